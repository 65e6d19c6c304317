"""Updated fits against exact answers, and the cases in which an update is not enough."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sampling import STANDARD_ERRORS, assert_mean
from scipy import optimize, stats

from simcore import InputError, SimcoreWarning
from simcore.analysis import fit, forecast, open_fit, smooth
from simcore.analysis._fitting import emulator, uncentred, work
from simcore.analysis._fitting.proposal import Mixture
from simcore.analysis._fitting.space import Space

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


def test_the_neck_of_a_hierarchy_is_reached_or_else_missed_aloud(steady, monkeypatch):
    parameters = {
        "mu": {"value": 0, "prior": "normal(mean=0, sd=5)"},
        "tau": {"value": 1, "prior": "halfnormal(2)"},
        "k": {"over": "site", "value": 0, "prior": "normal(mean=mu, sd=tau)"},
    }
    sections = {"transitions": {"never": {"to": "X", "rate": 0}}, "strata": {"site": 6}}
    model = steady(parameters=parameters, observations={"y": "normal(k, 3)"}, **sections)
    random, grid = np.random.default_rng(1), np.linspace(1e-3, 8, 800)
    columns = [f"y[{site}]" for site in model.strata["site"]]
    data = pd.DataFrame(random.normal(0, 3, (5, 6)), range(1, 6), columns)

    def spread_given(rows):
        covariances = (25 + np.eye(6) * (tau**2 + 9 / len(rows)) for tau in grid)
        density = [stats.multivariate_normal.pdf(rows.mean(), cov=each) for each in covariances]
        density *= stats.norm.pdf(grid, 0, 2)
        return np.cumsum(density) / np.sum(density)

    # Exact draws stand in for those of a long chain.
    tau = np.interp(random.random((1000, 1)), spread_given(data[:4]), grid)
    means, variance = data[:4].mean().to_numpy(), tau**2 + 9 / 4
    precision = 1 / 25 + 6 / variance
    mu = random.normal(means.sum() / variance / precision, precision**-0.5)
    k = random.normal(mu + tau**2 / variance * (means - mu), tau * np.sqrt(9 / 4 / variance))
    options = {"algorithm": "pmcmc", "iterations": 20, **ONE}
    with pytest.warns(SimcoreWarning, match="not converged"):
        short = fit(model, data[:4], **options)
    draws = pd.DataFrame(np.hstack([mu, tau, k]), columns=short.draws.columns)
    earlier = replace(short, draws=draws, converged=True, estimates=short.estimates.assign(ess=999))
    found, exact = fit(model, data, update=earlier, **options), spread_given(data)
    assert_updated_to(found, lambda tau: np.interp(tau, grid, exact), "tau")
    monkeypatch.setattr(uncentred, "_FARTHEST", 0)
    for previous, cause in ((earlier, "would miss"), (short, "had not converged")):
        with pytest.warns(SimcoreWarning, match="not converged"):
            assert cause in " ".join(fit(model, data, update=previous, **options).warnings)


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


@pytest.mark.parametrize("seed", range(8))
def test_a_polynomial_that_soars_is_held_down_by_the_points_there(steady, seed):
    """Near its top the log-likelihood is a quartic that turns up again. Further out it is tiny."""
    space, random = Space(steady(), whole=False), np.random.default_rng(seed)
    offsets = np.append(random.uniform(-2, 2, 300), np.linspace(-3, 3, 40))
    points = space.points((5 + offsets[:, None] / 4) ** 2)
    heights = offsets**4 / 2 - 2.5 * offsets**2 + random.normal(-0.5, 1, len(offsets))
    heights[abs(offsets) > 2] = -50
    cloud = SimpleNamespace(points=points, weights=np.exp(heights), noise=1.0)
    given = SimpleNamespace(problem=SimpleNamespace(space=space), random=lambda: random)
    found = emulator._Emulator(given, cloud, points, heights, drop=1.92).heights(points)
    assert abs(offsets[found.argmax()]) < 2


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


def test_the_uncentred_proposal_has_the_density_that_it_claims(steady):
    priors = {
        "low": "loguniform(1, 9)",
        "mu": "normal(mean=0, sd=5, low=4)",
        "k": "gamma(mean=mu + low, sd=3, low=low)",
    }
    parameters = {name: {"value": 5, "prior": prior} for name, prior in priors.items()}
    space = Space(steady(parameters=parameters), whole=False)
    proposal = uncentred.Uncentred(space, Mixture.around(np.full(3, 0.3), 0.8 * np.eye(3)))
    points = proposal.sample(np.random.default_rng(1), 4000)
    weights = np.exp(space.log_prior(points) - proposal.log_density(points))
    assert_mean(weights, 1)
    assert_mean(weights * np.log(space.natural(points)[:, 0]), np.log(3))
