import numpy as np
import pytest
from sampling import assert_mean

from simcore import load_model, simulate


def test_age_seir_has_reciprocal_contacts_and_meets_its_final_size_equation():
    given = load_model("age-seir").parameters
    size, contacts = np.array(given["N"].value), np.array(given["contacts"].value)
    assert size[:, None] * contacts == pytest.approx((size[:, None] * contacts).T)
    end = simulate("age-seir", method="ode", times=[0, 2000]).isel(run=0)
    first, last = end.S.values
    exposure = 0.05 * 4 * np.array(given["susceptibility"].value) * (contacts @ (1 - last / size))
    assert last == pytest.approx(first * np.exp(-exposure), rel=1e-6)


def test_metapopulation_spreads_by_travel_alone_and_towns_keep_their_size():
    end = simulate("metapopulation", method="ode").isel(run=0, time=-1)
    assert (end.S + end.I + end.R).values == pytest.approx([5e4, 2e4, 1e4, 5e3, 2e3, 1e3])
    assert (end.R > end.S).all()
    closed = simulate("metapopulation", method="ode", parameters={"mobility": 0})
    assert list(closed.town[closed.R[0, -1] > 0].values) == ["port"]


@pytest.mark.parametrize("method", ["exact", "tau", "binomial", "ode"])
def test_measles_runs_under_every_method(method):
    dt = 0.5 if method == "binomial" else None
    runs = simulate("measles", method=method, dt=dt, times=[0, 365.25], runs=20, seed=1)
    assert_mean(runs.birth[:, 1], 10_000, variance=10_000)
    assert (runs.infection[:, 1] > 1000).all()


def test_age_severity_runs_stochastically_and_conserves_people():
    runs = simulate("age-severity", method="binomial", dt=1, every=100, runs=8, seed=1)
    people = sum(runs[name] for name in load_model("age-severity").compartments)
    assert (people == people.isel(time=0)).all()
    assert runs.dead.isel(time=-1).sum("age").max() > 1000


def test_births_balance_background_deaths():
    runs = simulate("age-severity", times=[0, 700], parameters={"demography": 1, "beta": 0})
    assert runs.birth.sum().item() == pytest.approx(1e6 * 700 / (365.25 * 70), rel=1e-5)
    assert runs.S[0, 1].sum().item() == pytest.approx(1e6 - 1, abs=1)
    assert runs.S[0, 1, -1] > runs.S[0, 0, -1]
