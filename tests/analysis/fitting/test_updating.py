"""Updated fits against exact answers, and the cases in which an update is not enough."""

import shutil

import numpy as np
import pandas as pd
import pytest
from sampling import STANDARD_ERRORS
from scipy import optimize, stats

from simcore import InputError
from simcore.analysis import fit, forecast, open_fit, smooth
from simcore.analysis._fitting import emulator, work

GAMMA = "gamma(shape=4, rate=0.2)"
ONE = {"seed": 2, "jobs": 1}


def table(*values, name="cases"):
    return pd.DataFrame({name: values}, pd.Index(np.arange(1.0, len(values) + 1), name="time"))


def longer(counts, *values):
    return table(*counts["cases"], *values)


def posterior(data):
    return stats.gamma(4 + data["cases"].sum(), scale=1 / (0.2 + data["cases"].count() / 2))


def assert_updated_to(found, cdf, name="k", updates=1):
    assert found.converged and found.diagnostics["updates"] == updates
    worth = found.diagnostics["draws_ess"]
    assert worth >= 200
    for share in (0.05, 0.25, 0.5, 0.75, 0.95):
        error = np.sqrt(share * (1 - share) * (1 / worth + 1 / len(found.draws)))
        assert abs((cdf(found.draws[name]) < share).mean() - share) < STANDARD_ERRORS * error


def exact_interval(counts):
    def gap(k):
        heights = stats.poisson.logpmf(counts[:, None], [counts.mean(), k / 2]).sum(axis=0)
        return heights[0] - heights[1] - stats.chi2.ppf(0.95, 1) / 2

    best = 2 * counts.mean()
    return np.array([best, optimize.brentq(gap, 1, best), optimize.brentq(gap, best, 99)])


def test_a_chain_of_new_revised_and_removed_rows_stays_exact(conjugate, half_reported, counts):
    found, data = conjugate, counts
    for week, values in enumerate([(16, 15), (14, 17), (13,)], 1):
        data = longer(data, *values)
        data.iloc[week, 0] = np.nan if week == 2 else data.iloc[week, 0] + 5
        found = fit(half_reported(GAMMA), data, update=found, **ONE)
        assert_updated_to(found, posterior(data).cdf, updates=week)
    assert "Update 3 since the last search" in repr(found) and len(found.predictions) == len(data)
    ahead = forecast(found, horizon=1, runs=400, **ONE)["cases"].values[0, :, -1]
    error = ahead.std() * np.sqrt(1 / 200)
    assert abs(ahead.mean() - posterior(data).mean() / 2) < STANDARD_ERRORS * error
    assert smooth(found, runs=4, **ONE).sizes["time"] == len(data) + 1


def test_censored_cells_and_covariates_count(steady):
    model = steady(GAMMA, observations={"cases": "poisson(arrival / 2 * data.effort)"})
    data = table(10, 12, 9, "<5", 25, "<9").assign(effort=[1, 1, 1, 0.5, 2, 1])
    found = fit(model, data, update=fit(model, data[:4], **ONE), **ONE)
    grid = np.linspace(1, 60, 5000)
    density = stats.gamma.pdf(grid, 4 + 56, scale=1 / (0.2 + 5 / 2))
    density *= stats.poisson.cdf(4, grid / 4) * stats.poisson.cdf(8, grid / 2)
    assert_updated_to(found, lambda k: np.interp(k, grid, density.cumsum() / density.sum()))


def test_a_hierarchy_sampled_by_nuts(steady):
    parameters = {
        "mu": {"value": 20, "prior": "normal(mean=20, sd=3)"},
        "k": {"value": 20, "prior": "normal(mean=mu, sd=2)"},
    }
    model = steady(parameters=parameters, observations={"cases": "normal(k, 4)"})
    data = table(24.0, 19, 27, 22, 26, 29)
    earlier = fit(model, data[:4], chains=2, iterations=300, **ONE)
    found = fit(model, data, update=earlier, **ONE)
    variance = 1 / (1 / 13 + 6 / 16)
    mean = variance * (20 / 13 + data["cases"].sum() / 16)
    assert found.algorithm == "nuts"
    assert_updated_to(found, stats.norm(mean, variance**0.5).cdf)
    spread = np.sqrt(36 / 13 + (9 / 13) ** 2 * variance)
    assert_updated_to(found, stats.norm(20 + 9 / 13 * (mean - 20), spread).cdf, "mu")


@pytest.mark.parametrize("emulated", [True, False])
def test_the_profile_of_an_exact_likelihood(steady, counts, monkeypatch, emulated):
    monkeypatch.setattr(emulator, "MOST_UNKNOWNS", int(emulated))
    data = longer(counts, 16, 15)
    found = fit(steady(), data, update=fit(steady(), counts, **ONE), **ONE)
    assert found.diagnostics["emulated_profiles"] == emulated
    exact = exact_interval(data["cases"].to_numpy())
    np.testing.assert_allclose(found.estimates.loc["k"], exact, rtol=1e-3)


def test_the_profile_of_a_noisy_likelihood(half_reported, counts):
    earlier, data = fit(half_reported(), counts, iterations=12, **ONE), longer(counts, 16, 15)
    found = fit(half_reported(), data, update=earlier, particles=20, **ONE)
    assert found.diagnostics["emulated_profiles"] and found.diagnostics["filter_noise"] > 0.3
    exact = exact_interval(data["cases"].to_numpy())
    # A height has an error of about noise * sqrt(terms / points), where the slope is 1.96 / sd.
    error = found.diagnostics["filter_noise"] * np.sqrt(6 / found.diagnostics["evaluations"])
    error *= np.ptp(exact) / 3.92 / 1.96
    assert (abs(found.estimates.loc["k"] - exact) < STANDARD_ERRORS * 2 * error).all()


def test_abc(half_reported, counts):
    model, data, options = half_reported(GAMMA), longer(counts, 16, 15), {"algorithm": "abc", **ONE}
    earlier = fit(model, counts, particles=400, **options)
    found = fit(model, data, update=earlier, particles=400, **options)
    assert found.diagnostics["iterations"] < earlier.diagnostics["iterations"]
    assert_updated_to(found, posterior(data).cdf)


@pytest.mark.parametrize(
    ("more", "cause"),
    [((45, 45, 45, 45), "moved k beyond"), ((10,) * 9, "saw 8 rows, and there are now 17")],
)
def test_where_it_is_not_enough_a_new_fit_is_made(steady, counts, more, cause):
    model, data = steady(GAMMA), longer(counts, *more)
    found = fit(model, data, update=fit(model, counts, **ONE), **ONE)
    assert "An update was not enough" in found.warnings[0] and cause in found.warnings[0]
    assert "updates" not in found.diagnostics
    pd.testing.assert_frame_equal(found.draws, fit(model, data, **ONE).draws)


def test_a_top_that_the_earlier_data_ruled_out_is_noticed(steady):
    """The first reports see k, and the later ones fit only near 40, or else equally badly."""
    mean = "where(t < 6.5, k / 10, where(abs(k - 40) < 2, 30, 5))"
    model, data = steady(observations={"cases": f"normal({mean}, 1)"}), table(*[1.0] * 6, 30.0)
    found = fit(model, data, update=fit(model, data[:6], **ONE), **ONE)
    assert "An update was not enough" in found.warnings[0] and found.parameters["k"] > 37


def test_anything_but_the_data_that_has_changed_is_named(conjugate, half_reported, counts):
    changes = {
        "prior": (half_reported("gamma(shape=5, rate=0.2)"), {}),
        "dt": (half_reported(GAMMA), {"dt": 0.5}),
        "algorithm": (half_reported(GAMMA), {"algorithm": "abc"}),
        "observations": (half_reported(GAMMA, observations={"cases": "poisson(arrival)"}), {}),
    }
    for name, (model, options) in changes.items():
        with pytest.raises(InputError, match=f"update: the earlier fit differs.*{name}"):
            fit(model, counts, update=conjugate, **options)
    with pytest.raises(InputError, match="update: expected a fit"):
        fit(half_reported(GAMMA), counts, update=True)


def test_regions_are_matched_by_name(steady, counts):
    def wide(**regions):
        return pd.concat({f"cases[{k}]": v["cases"] for k, v in regions.items()}, axis=1)

    model, north = steady(GAMMA), longer(counts, 16, 15)
    earlier = fit(model, wide(south=counts + 9, north=counts), **ONE)
    found = fit(model, wide(north=north, south=north + 9, east=north), update=earlier, **ONE)
    assert_updated_to(found["north"], posterior(north).cdf)
    assert_updated_to(found["south"], posterior(north + 9).cdf)
    assert found.warnings == ("east: The earlier fit lacks this region, so this is a new fit.",)
    with pytest.raises(InputError, match="these data have no regions"):
        fit(model, north, update=earlier)


def test_a_file_of_the_first_format_is_updated_in_place_and_resumes(
    repository, tmp_path, monkeypatch
):
    path = shutil.copy(repository / "tests" / "fixtures" / "fit-v1.h5", tmp_path / "fit.h5")
    earlier = open_fit(path)
    given = earlier.model, longer(earlier.data, 16, 15)
    unbroken, perform, calls = fit(*given, update=path, **ONE), work._perform, []

    def interrupted(problem, task):
        calls.append(task.seed)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return perform(problem, task)

    monkeypatch.setattr(work, "_perform", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(*given, update=path, out=path, overwrite=True, **ONE)
    with pytest.raises(InputError, match="fit to update"):
        fit(*given, out=path, resume=True, **ONE)
    fit(*given, update=path, out=path, resume=True, **ONE)
    assert calls.count(calls[0]) == 1 and open_fit(path).diagnostics["updates"] == 1
    pd.testing.assert_frame_equal(open_fit(path).draws, unbroken.draws)
    exact = exact_interval(given[1]["cases"].to_numpy())
    np.testing.assert_allclose(unbroken.estimates.loc["k"], exact, rtol=1e-3)
