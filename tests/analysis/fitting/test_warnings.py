"""A fit says when it should not be trusted, and refuses what it cannot do."""

import pandas as pd
import pytest
from sampling import assert_mean

from simcore import InputError, Parameter, SimcoreWarning
from simcore.analysis import fit, summarize


def said(found, words):
    return any(words in warning for warning in found.warnings) and "Warning:" in repr(found)


def test_short_chains_have_not_converged(steady, counts):
    with pytest.warns(SimcoreWarning, match="has not converged"):
        found = fit(steady(), counts, algorithm="pmcmc", iterations=20, seed=1, jobs=1)
    assert not found.converged and said(found, "have not converged for k")
    assert "NOT converged" in repr(found)


@pytest.mark.parametrize("algorithm", ["trajectory", "pmcmc"])
def test_an_estimate_on_a_bound_is_named(steady, counts, algorithm):
    found = fit(steady("uniform(5, 16)"), counts, algorithm=algorithm, seed=2, jobs=1)
    assert said(found, "k sits on the upper bound of its prior, 16")


@pytest.mark.parametrize("algorithm", ["trajectory", "pmcmc"])
def test_a_parameter_that_the_data_ignore_is_named(steady, counts, algorithm):
    idle = {name: Parameter(15, prior="uniform(5, 50)") for name in ("k", "idle")}
    found = fit(steady(parameters=idle), counts, algorithm=algorithm, seed=3, jobs=1)
    assert said(found, "do not narrow down idle:") and len(found.warnings) == 1


def test_a_prior_that_is_ignored_or_contradicted_is_named(steady, counts):
    model = steady("gamma(mean=8, sd=1)")
    assert said(fit(model, counts, seed=4, jobs=1), "the prior and the data disagree")
    assert said(fit(model, counts, algorithm="trajectory", seed=4, jobs=1), "only the bounds")


def test_a_poor_fit_is_named(steady):
    data = pd.Series([2, 40, 1, 35, 0, 44], range(1, 7), name="cases")
    assert said(fit(steady(), data, seed=5, jobs=1), "6 of 6 reports lie outside")


@pytest.mark.filterwarnings("ignore:the fit has not converged")
def test_a_collapsed_filter_names_the_report(half_reported):
    model = half_reported(observations={"cases": "normal(mean=arrival, sd=0.5)"})
    data = pd.Series([20, 22, 19, 21, 90, 20], range(1, 7), name="cases")
    found = fit(model, data, particles=50, iterations=5, chains=2, seed=6, jobs=1)
    assert said(found, "The filter collapses") and said(found, "time 5")


@pytest.mark.parametrize("algorithm", ["if2", "pmcmc"])
def test_data_that_the_model_cannot_produce_are_named(half_reported, algorithm, tmp_path):
    model = half_reported(
        compartments={"X": 5}, observations={"seen": "binomial(n=min(X, 5), p=0.5)"}
    )
    data = pd.Series([2, 6, 3], [1, 2, 3], name="seen")
    with pytest.raises(InputError, match=r"cannot produce the data .* seen = 6 at time 2"):
        fit(model, data, algorithm=algorithm, particles=20, seed=7, out=tmp_path / "fit.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "mcmc"}, "Did you mean 'pmcmc'"),
        ({"parameters": {"k": 3}}, "nothing to estimate"),
        ({"parameters": {"kk": 3}}, "unknown parameter 'kk'"),
        ({"level": 95}, "level is a share"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"algorithm": "pmcmc", "iterations": 3}, "at least 20"),
        ({"algorithm": "abc", "chains": 2}, "has no chains"),
        ({"algorithm": "trajectory", "method": "exact"}, "uses the method 'ode'"),
        ({"resume": True}, "only a fit that is stored"),
    ],
)
def test_bad_arguments_are_refused(half_reported, counts, options, message):
    with pytest.raises(InputError, match=message):
        fit(half_reported(), counts, **options)


def test_trajectory_refuses_a_random_model(steady, counts):
    model = steady(parameters={"k": Parameter(15, prior="uniform(5, 50)", walk=0.1)})
    with pytest.raises(InputError, match="'ode' does not support the draw 'walk of k'"):
        fit(model, counts, algorithm="trajectory")


def scaled(steady, rate, prior):
    return steady(
        parameters={"k": Parameter(0.01, prior=prior)},
        transitions={"arrival": {"to": "X", "rate": rate}},
    )


@pytest.mark.parametrize("rate", ["k * scale", "(1 - k) * scale"])
@pytest.mark.parametrize("scale", [1e3, 1e6, 1e9])
def test_an_interval_very_near_a_bound_is_the_same_as_anywhere(steady, counts, rate, scale):
    usual = fit(steady(), counts, seed=1, jobs=1).estimates.loc["k"]
    model = steady(
        parameters={"k": Parameter(0.01, prior="uniform(0, 1)"), "scale": scale},
        transitions={"arrival": {"to": "X", "rate": rate}},
    )
    found = fit(model, counts, seed=1, jobs=1)
    k = found.estimates.loc["k"]
    rates = scale * (k if rate.startswith("k") else 1 - k)
    assert sorted(rates) == pytest.approx(sorted(usual), rel=0.005) and not found.warnings


def test_a_prior_crowded_against_zero_is_narrowed_down_by_an_ode(steady, counts):
    found = fit(scaled(steady, "k * 2e6", "beta(a=4e-4, b=2)"), counts, seed=1, jobs=1)
    assert not found.warnings and "by MCMC on the ODE" in repr(found)
    assert_mean(found.draws["k"].mean(), 84 / 8e6, 84 / 8e6**2 / found.estimates["ess"].item())


def test_a_loguniform_prior_is_narrowed_down_on_its_own_scale(steady, counts):
    model = scaled(steady, "21 * min(10 * k, 1)", "loguniform(1e-8, 1)")
    found = fit(model, counts, seed=1, jobs=1)
    assert said(found, "ends at a bound") and not said(found, "do not narrow")


def test_a_head_count_at_its_largest_value_is_named(half_reported, counts):
    model = half_reported(
        parameters={"k": 0, "n": Parameter(3, prior="uniform(0.5, 5.5)")},
        compartments={"X": "n"},
        observations={"cases": "poisson(X)"},
    )
    assert said(fit(model, counts[:3], iterations=8, seed=1, jobs=1), "n sits on the upper bound")


def test_an_ode_is_not_told_to_use_more_particles(steady, counts):
    with pytest.raises(InputError, match="the ODE cannot produce cases = 11") as refusal:
        fit(scaled(steady, "k * (t > 3)", "uniform(0, 50)"), counts, seed=1, jobs=1)
    assert "particles" not in str(refusal.value)


def test_resuming_a_finished_fit_repeats_its_warning(steady, counts, tmp_path):
    options = {"algorithm": "pmcmc", "iterations": 20, "seed": 1, "jobs": 1, "resume": True}
    for _ in range(2):
        with pytest.warns(SimcoreWarning, match="has not converged"):
            fit(steady(), counts, out=tmp_path / "fit.h5", **options)
    with pytest.raises(InputError, match=r"this is a fit.*simcore forecast"):
        summarize(tmp_path / "fit.h5")
