"""Filters, fits and forecasts allow for reports that are not yet complete."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean
from scipy import stats
from shared.revisions import arrivals, as_changes, revised

from simcore import SimcoreWarning
from simcore._internals import moments, system_of
from simcore.analysis import fit, forecast, kalman_filter, open_fit, particle_filter, read_series
from simcore.analysis._filtering.late import as_reported


@pytest.fixture(scope="module")
def late():
    random = np.random.default_rng(1)
    seen, _ = revised(random, random.poisson(700, (8, 2)), [[0.4], [0.9]], sd=0.04)
    return read_series(as_changes(seen), late=True)


def shares_of(data, series):
    table = pd.DataFrame(data.attrs["completeness"]).query("series == @series")
    return (np.append([usual] * 6, table[key]) for key, usual in (("share", 1), ("sd", 0)))


@pytest.mark.parametrize(
    ("distribution", "thinned"),
    [
        ("poisson(40)", True),
        ("negbin(mean=40, size=3)", True),
        ("binomial(n=100, p=0.4)", True),
        ("betabinomial(n=100, p=0.4, rho=0.1)", True),
        ("normal(40, 6)", False),
        ("gamma(mean=40, shape=3)", False),
        ("lognormal(mean=40, sd=9)", False),
    ],
)
def test_a_late_report_has_the_moments_of_a_random_share(distribution, thinned):
    system = system_of(arrivals(distribution))
    plain, share, sd = system.observations["cases"], 0.7, 0.1

    def moments_of(each):
        arguments = (system.evaluator(node, each.data.get) for node in each.arguments)
        return np.ravel(moments(each.family, *arguments))

    mean, variance = moments_of(plain)
    square = share**2 + sd**2
    expected = square * variance + (sd * mean) ** 2 + thinned * (share - square) * mean
    assert np.allclose(
        moments_of(as_reported(plain, np.array([[share, sd]]))), [share * mean, expected]
    )


def test_filters_scale_and_widen_the_latest_reports(late):
    def exact(series):
        share, sd = shares_of(late, series)
        size = (share[6:] / sd[6:]) ** 2
        y, mean = late[series].to_numpy(), 700 * share[6:]
        recent = stats.nbinom.logpmf(y[6:], size, size / (size + mean))
        return stats.poisson.logpmf(y[:6], 700).sum() + recent.sum()

    one, model = late["r1"].rename("cases"), arrivals("poisson(arrival)")
    assert particle_filter(model, one, particles=2, seed=1).log_likelihood == pytest.approx(
        exact("r1")
    )
    share, sd = shares_of(late, "r1")
    normal = stats.norm.logpdf(one, 700 * share, np.sqrt(700 * share + (700 * sd) ** 2)).sum()
    assert kalman_filter(model, one, seed=1).log_likelihood == pytest.approx(normal)
    both = model.replace(strata={"region": ["r1", "r0"]})
    found = particle_filter(both, late, particles=2, blocks="region", seed=1).log_likelihood
    assert found == pytest.approx(exact("r0") + exact("r1"))


@pytest.mark.filterwarnings("ignore:the fit has not converged")
def test_a_stored_fit_and_its_forecast_are_of_final_values(late, tmp_path):
    effort = {"algorithm": "nuts", "chains": 2, "iterations": 200}
    model, path = arrivals("poisson(arrival)"), tmp_path / "fit.h5"
    fit(model, late, regions=["r1"], seed=1, jobs=1, out=path, **effort)
    found = open_fit(path)["r1"]
    # Without the allowance it would be 91. Six final reports alone give a standard error of 1.5.
    assert abs(found.estimates["estimate"]["k"] - 100) < 4 * 1.5
    assert found.data.attrs["completeness"]["share"] == late.attrs["completeness"]["share"][2:]
    assert found.predictions["median"].iloc[-1] < 350
    runs = forecast(found, horizon=1, runs=400, seed=1, jobs=1).isel(scenario=0, time=1)
    assert_mean(runs["cases"], 7 * found.draws["k"].mean())


def test_what_cannot_be_allowed_for_is_named(late):
    one = late["r0"].rename("cases")
    with pytest.warns(SimcoreWarning, match="not those that were read"):
        particle_filter(arrivals("poisson(arrival)"), one * 2, particles=2)
    both = late.set_axis(["cases", "tested"], axis=1)
    with pytest.warns(SimcoreWarning, match="measured against are late too"):
        particle_filter(arrivals("poisson(data.tested * k / 100)"), both, particles=2)
