import numpy as np
import pytest
from sampling import assert_mean

from simcore import load_model, simulate
from simcore.analysis import reproduction_number
from simcore.models import dengue, town, vaccine_rollout
from simcore.runners import run_ensemble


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


def test_the_rollout_serves_the_oldest_first_and_never_passes_its_beds():
    model = vaccine_rollout.model
    size, contacts = (np.array(model.parameters[name].value) for name in ("N", "contacts"))
    assert size[:, None] * contacts == pytest.approx((size[:, None] * contacts).T)
    assert reproduction_number(model) == pytest.approx(0.18 * np.linalg.eigvals(contacts).max())
    runs = simulate(model, runs=8, seed=1)
    assert (runs.vaccination.sel(time=slice(31, 60)) == [0, 0, 800]).all()
    assert (np.array([0.5, 0.7, 0.9]) * size >= runs.V).all()
    assert (runs.H.sum("age").max("time") == 100).all() and runs.admission_overflow.any()
    assert (sum(runs[name] for name in model.compartments) == size).all()


def test_the_rollout_trades_deaths_against_infections_and_wanes_as_a_gamma():
    model = vaccine_rollout.model
    none, oldest, adults = (
        simulate(model, method="ode", parameters=values).isel(run=0, time=-1).sum("age")
        for values in model.scenarios.values()
    )
    assert oldest.D < adults.D < none.D and adults.R < oldest.R < none.R
    given = {"beta": 0, "doses": 0, "V": 1000}
    left = simulate(model, method="ode", times=[240], parameters=given).V.values
    assert left == pytest.approx(1000 * np.exp(-3) * (1 + 3 + 9 / 2), rel=1e-6)


def test_dengue_has_the_ross_macdonald_number_and_a_whole_sampled_pool(tmp_path):
    size, attraction = np.array([15_000, 35_000]), np.array([0.6, 1])
    bitten, surviving = 0.5 * attraction / (attraction @ size), (1 + 1 / 4) ** -4
    number = 0.5 * 0.5 * 100_000 * (size @ bitten**2) * 5 * surviving * 10
    assert reproduction_number(dengue.model) == pytest.approx(number)
    options = {"runs": 40, "seed": 1, "until": 50, "sample": "lhs", "jobs": 1}
    with run_ensemble(dengue.model, tmp_path / "runs.h5", **options) as runs:
        first = runs.parameter_mosquitoes.values[0]
        assert (runs.Sm[0, :, 0] == first).all()
        assert_mean((runs.Sm + runs.Em + runs.Im)[0, :, -1] - first, 0)


def test_the_town_has_an_epidemic_that_tracing_slows_within_its_capacity():
    model = town.model
    none, traced, closed = (
        simulate(model, parameters=model.scenarios[name], seed=1).isel(run=0)
        for name in ("baseline", "test and trace", "schools close at 200")
    )
    size = sum(traced[name] for name in model.compartments)
    assert (size == [24_000, 56_800, 19_200]).all()
    meetings = size.values[0, :, None] * np.array(model.parameters["meetings"].value)
    assert meetings == pytest.approx(meetings.T, rel=1e-3)
    assert none.infection.sum() > traced.infection.sum() > closed.infection.sum() > 10_000
    assert traced.tested.sum("age").max() == 100 and traced.traced.sum("age").max() == 500
    assert not none.quarantined.any() and not traced.traced.sel(age="senior").any()
