"""Priors that use other parameters, wherever priors are used."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simcore import InputError, Model, Parameter
from simcore._internals import doubts
from simcore.analysis import fit, forecast, open_fit, reproduction_number
from simcore.analysis._fitting.space import Space
from simcore.runners import open_results, run_ensemble

STRATA = {"age": ["young", "old"], "town": ["a", "b", "c"]}
SEEN = np.array([0.2, 1.5, 2.3])


def model_of(**parameters):
    return Model({"X": 1}, parameters=parameters, strata=STRATA, simulation={"until": 1})


def drawn(model, folder, runs=4000, **options):
    run_ensemble(model, out=folder / "r.h5", runs=runs, seed=1, sample="lhs", jobs=1, **options)
    with open_results(folder / "r.h5") as results:
        return results.load()


def test_draws_follow_their_parents_in_each_scenario(tmp_path):
    model = model_of(
        k=Parameter(1, over=["town", "age"], prior="lognormal(meanlog=mu + shift, sdlog=0.2)"),
        shift=Parameter([0, 3], over="age"),
        mu=Parameter(0, prior="normal(mean=-1, sd=0.5)"),
    )
    scenarios = {"base": {}, "known": {"mu": 2}, "moved": {"shift": [1, 1]}}
    found = drawn(model, tmp_path, scenarios=scenarios)
    rest = np.log(found["parameter_k"]) - found["parameter_mu"]
    for name, means in (("base", [0, 3]), ("known", [0, 3]), ("moved", [1, 1])):
        own = rest.sel(scenario=name)
        np.testing.assert_allclose(own.mean(["run", "town"]), means, atol=1e-3)
        np.testing.assert_allclose(own.std("run"), 0.2, rtol=0.01)
    assert (found["parameter_mu"].sel(scenario="known") == 2).all()


def test_each_element_may_have_a_prior_of_its_own(tmp_path):
    priors = {"c": "uniform(5, 6)", "a": "uniform(0, 1)", "b": "uniform(0, 2 * top)"}
    model = model_of(k=Parameter(1, over="town", prior=priors), top=2)
    assert Model.from_dict(model.to_dict()) == model
    assert "uniform(5, 6)" in str(model)
    means = drawn(model, tmp_path, 500)["parameter_k"].mean("run").squeeze()
    np.testing.assert_allclose(means, [0.5, 2, 5.5], atol=1e-3)


def test_r0_uses_the_values_drawn(tmp_path):
    model = Model(
        {"S": 999, "I": 1},
        {
            "infection": {"from": "S", "to": "I", "hazard": "beta * I / 1000", "infection": True},
            "recovery": {"from": "I", "hazard": 0.5},
        },
        parameters={
            "mu": Parameter(0, prior="normal(0, 1)"),
            "beta": Parameter(1, prior="lognormal(meanlog=mu, sdlog=0.1)"),
        },
        simulation={"until": 1},
    )
    found = drawn(model, tmp_path, 20)
    first = reproduction_number(found).isel(time=0)
    np.testing.assert_allclose(first, found["parameter_beta"] * 0.999 / 0.5)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "normal(b, 1)", "b": "normal(c, 1)", "c": "normal(a, 1)"}, "cycle.*a -> b -> c"),
        ({"a": "normal(by_age, 1)"}, "mean: the shape does not match"),
        ({"a": "normal(steps, 1)"}, "cannot use the schedule 'steps'"),
        ({"a": "normal(t, 1)"}, "cannot use the time"),
        ({"a": "normal(mew, 1)"}, "unknown name 'mew'"),
        ({"a": ["normal(0, 1)"]}, "expected a distribution"),
        ({"q": "normal(0, by_age)"}, r"for q\[old\], sd must be above 0, not -1"),
        ({"q": ["normal(0, 1)", "uniform(0, 1)"]}, "of one family"),
        ({"q": {"young": "normal(0, 1)"}}, "no value for age 'old'"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(parameters, message):
    known = {"by_age": Parameter([1, -1], over="age"), "steps": {"at": [0], "values": [1]}}
    own = {n: Parameter(1, prior=p, over="age" if n == "q" else ()) for n, p in parameters.items()}
    with pytest.raises(InputError, match=message):
        model_of(**known, **own)


def test_a_parent_that_can_leave_no_prior_is_named(tmp_path):
    model = model_of(s=Parameter(1, prior="normal(1, 0.5)"), k=Parameter(1, prior="normal(0, s)"))
    message = "sd must be above 0, not -.* Narrow the prior of s"
    assert sum("Narrow the prior of s" in doubt for doubt in doubts(model)) == 1
    with pytest.raises(InputError, match=f"parameters.k: prior: {message}"):
        drawn(model, tmp_path)
    space = Space(model, whole=False)
    assert space.log_prior(space.points(np.array([-1.0, 0]))) == -np.inf
    assert space.natural(space.sample(np.random.default_rng(1), 500))[:, 0].min() > 0


@given(st.lists(st.floats(-3, 3), min_size=5, max_size=5))
def test_the_density_of_points_is_that_of_their_values_times_the_jacobian(point):
    model = model_of(
        late=Parameter(9, prior="uniform(early, 10)"),
        early=Parameter(1, prior="uniform(0, 10)"),
        k=Parameter(1, over="age", prior="normal(mean=early, sd=s, low=age, high=late + 2)"),
        s=Parameter(1, prior="halfnormal(2)"),
    )
    space, point = Space(model, whole=False), np.array(point)
    late, early, *k, s = natural = space.natural(point)
    ends = (np.arange(2) - early) / s, (late + 2 - early) / s
    density = stats.truncnorm(*ends, early, s).logpdf(k).sum() + stats.halfnorm(0, 2).logpdf(s)
    steps = 1e-5 * np.eye(5)
    slopes = (space.natural(point + steps) - space.natural(point - steps)) / 2e-5
    expected = density - np.log(10 * (10 - early)) + np.linalg.slogdet(slopes)[1]
    assert space.log_prior(point) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(space.points(natural), point, atol=1e-9)


@pytest.fixture(scope="module")
def towns():
    model = Model(
        {"X": 1},
        strata={"town": STRATA["town"]},
        parameters={
            "mu": Parameter(0, prior="normal(0, 2)"),
            "k": Parameter(1, over="town", prior="normal(mu, 0.5)"),
        },
        observations={"y": "normal(k, 1)"},
        simulation={"method": "ode"},
    )
    columns = [f"y[{town}]" for town in STRATA["town"]]
    return model, pd.DataFrame([SEEN], pd.Index([1.0], name="time"), columns)


@pytest.mark.parametrize("algorithm", ["pmcmc", "abc", "enkf"])
def test_each_posterior_is_that_of_the_conjugate_hierarchy(towns, algorithm, tmp_path):
    prior = 4 + np.diag([0, 0.25, 0.25, 0.25])
    gain = prior[:, 1:] @ np.linalg.inv(prior[1:, 1:] + np.eye(3))
    mean, sd = gain @ SEEN, np.sqrt((prior - gain @ prior[1:]).diagonal())
    fit(*towns, algorithm=algorithm, seed=1, jobs=1, out=tmp_path / "fit.h5")
    found = open_fit(tmp_path / "fit.h5")
    assert found.converged and not found.warnings
    # Over 12 seeds, the means of abc varied twice as much as its weights imply: it also regresses.
    size = found.diagnostics.get("draws_ess", 0) / 2 or found.estimates["ess"].min()
    assert (abs(found.draws.mean() - mean) < 4 * sd / np.sqrt(size)).all()
    assert (abs(found.draws.std() / sd - 1) < 4 / np.sqrt(2 * size)).all()
    ahead = forecast(found, horizon=1, runs=400, seed=1)
    assert abs(ahead["parameter_mu"].mean() - mean[0]) < 4 * sd[0] * np.sqrt(1 / 400 + 1 / size)


def test_maximum_likelihood_pools_nothing_and_says_so(towns):
    found = fit(*towns, algorithm="trajectory", seed=1, jobs=1)
    np.testing.assert_allclose(found.estimates["estimate"], SEEN, atol=1e-2)
    assert "cannot estimate mu, which only priors use" in found.warnings[0]
    nested = {"k": Parameter(1, over="town", prior="uniform(mu - 1, mu + 1)")}
    with pytest.raises(InputError, match="those of k depend on mu"):
        fit(*towns, algorithm="trajectory", parameters=nested)
