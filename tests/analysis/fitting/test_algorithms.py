"""Each algorithm against an answer that is known."""

import numpy as np
import pandas as pd
import pytest
from sampling import STANDARD_ERRORS, assert_mean
from scipy import optimize, stats

from simcore import Model, Parameter, Transition, load_model, simulate
from simcore.analysis import fit, read_series
from simcore.analysis._fitting.convergence import bulk_ess, r_hat
from simcore.analysis._fitting.profiles import Profile
from simcore.analysis._fitting.proposal import Mixture
from simcore.analysis._fitting.space import Space

POSTERIOR = stats.gamma(88, scale=1 / 4.2)


def assert_follows(draws, distribution, worth):
    """The share of draws below each of five quantiles, within its error for `worth` draws."""
    for share in (0.05, 0.25, 0.5, 0.75, 0.95):
        error = np.sqrt(share * (1 - share) / worth)
        assert abs((draws < distribution.ppf(share)).mean() - share) < STANDARD_ERRORS * error


def poisson_profile(counts, level):
    """The maximum of the likelihood of k, its height, and the ends of the exact interval."""
    best = 2 * counts.mean()

    def height(k):
        return stats.poisson.logpmf(counts, k / 2).sum()

    def gap(k):
        return height(best) - height(k) - stats.chi2.ppf(level, 1) / 2

    return best, height(best), optimize.brentq(gap, 1, best), optimize.brentq(gap, best, 99)


def test_pmcmc_recovers_a_gamma_posterior(conjugate):
    assert conjugate.algorithm == "pmcmc"
    assert conjugate.converged and conjugate.warnings == ()
    assert_follows(conjugate.draws["k"], POSTERIOR, conjugate.estimates.ess["k"])


def test_pmcmc_stays_exact_with_a_noisy_filter(half_reported, counts):
    model = half_reported("gamma(shape=4, rate=0.2)")
    found = fit(model, counts, particles=8, iterations=2000, seed=2, jobs=1)
    assert found.diagnostics["filter_noise"] > 0.5
    assert_follows(found.draws["k"], POSTERIOR, found.estimates.ess["k"])


def test_abc_recovers_a_gamma_posterior(half_reported, counts):
    found = fit(half_reported("gamma(shape=4, rate=0.2)"), counts, algorithm="abc", seed=3, jobs=1)
    assert found.converged
    # Resampling to equal weights can double the variance.
    assert_follows(found.draws["k"], POSTERIOR, found.diagnostics["draws_ess"] / 2)


def test_enkf_recovers_a_normal_posterior(half_reported):
    model = half_reported(
        parameters={"k": 0, "level": Parameter(0, prior="normal(0, 2)")},
        observations={"y": "normal(mean=X + level, sd=1)"},
    )
    data = pd.DataFrame({"y": [1.2, 0.3, 2.1, 1.4]}, pd.Index([1, 2, 3, 4], name="time"))
    found = fit(model, data, algorithm="enkf", particles=10, iterations=400, seed=4, jobs=1)
    exact = stats.norm(5 / 4.25, 4.25**-0.5)
    assert_follows(found.draws["level"], exact, found.estimates.ess["level"])


def test_trajectory_gives_the_exact_maximum_and_profile_interval(steady, counts):
    found = fit(steady(), counts, level=0.9, seed=5, jobs=1)
    best, height, lower, upper = poisson_profile(counts["cases"], 0.9)
    assert found.algorithm == "trajectory" and found.warnings == ()
    np.testing.assert_allclose(found.estimates.loc["k"], [best, lower, upper], rtol=1e-3)
    assert found.log_likelihood == pytest.approx(height, abs=1e-5)


def test_a_profile_maximises_over_the_other_parameters(steady):
    """For a straight line with known noise, it is the interval of least squares."""
    times, values = np.arange(1.0, 7), np.array([2.9, 5.4, 6.6, 9.3, 11.2, 12.6])
    model = steady(
        parameters={n: Parameter(1, prior="uniform(0, 9)") for n in ("k", "base")},
        observations={"y": "normal(mean=base + X, sd=0.3)"},
    )
    found = fit(model, pd.Series(values, times, name="y"), seed=6, jobs=1)
    line, covariance = np.polyfit(times, values, 1, cov="unscaled")
    margins = stats.norm.ppf(0.975) * 0.3 * np.sqrt(covariance.diagonal())
    expected = np.column_stack([line, line - margins, line + margins])
    np.testing.assert_allclose(found.estimates, expected, atol=2e-3)


def test_if2_is_the_default_and_nears_the_exact_interval(half_reported, counts):
    found = fit(half_reported(), counts, seed=7, jobs=1)
    best, height, lower, upper = poisson_profile(counts["cases"], 0.95)
    assert found.algorithm == "if2" and found.converged
    # A quarter of a standard error costs 0.03 in log-likelihood at the top.
    error = (upper - lower) / 3.92
    np.testing.assert_allclose(found.estimates.loc["k"], [best, lower, upper], atol=error / 4)
    assert found.log_likelihood == pytest.approx(height, abs=0.03 + 4 * 0.02)


def test_if2_from_dispersed_starts_reaches_the_top_on_consett(data, repository):
    model = load_model(repository / "examples" / "consett.toml")
    cases = read_series(data / "outbreaks" / "consett_1948.csv", through=42)
    far = {"beta": (15, "loguniform(1, 50)"), "rho": (0.5, "loguniform(0.01, 1)")}
    far["eta"] = (0.06, "loguniform(0.02, 1)")
    parameters = {name: Parameter(value, prior=prior) for name, (value, prior) in far.items()}
    found = fit(model, cases, algorithm="if2", parameters=parameters | {"mu": 2}, seed=8, jobs=1)
    beta, rho, eta = (found.parameters[name] for name in far)
    assert found.converged and found.log_likelihood >= -105
    assert beta * eta == pytest.approx(2.22, rel=0.1)
    assert rho * eta == pytest.approx(0.034, rel=0.2)


def test_initial_counts_are_estimated_as_whole_numbers(half_reported):
    """X starts at n and never changes, so a uniform prior gives a posterior on the integers."""
    model = half_reported(
        parameters={"k": 0, "n": Parameter(5, prior="uniform(0.5, 30.5)")},
        compartments={"X": "n"},
        observations={"seen": "binomial(n=X, p=0.5)"},
    )
    data = pd.Series([4, 7, 5], [1, 2, 3], name="seen")
    found = fit(model, data, algorithm="pmcmc", particles=2, seed=9, jobs=1)
    sizes = np.arange(1, 31)
    weights = stats.binom.pmf(data.to_numpy()[:, None], sizes, 0.5).prod(axis=0)
    draws, worth = found.draws["n"], found.estimates.ess["n"]
    assert (draws % 1 == 0).all() and draws.min() == 7
    assert_mean(draws, sizes @ weights / weights.sum(), draws.var() * len(draws) / worth)


def test_a_share_of_a_population_is_rounded_and_impossible_values_are_rejected(half_reported):
    model = half_reported(
        parameters={"k": 0, "share": Parameter(0.5, prior="uniform(0, 2)")},
        compartments={"X": "100 - 100 * share"},
        observations={"seen": "poisson(X)"},
    )
    data = pd.Series([38, 45, 37], [1, 2, 3], name="seen")
    found = fit(model, data, particles=50, iterations=20, chains=2, seed=10, jobs=1)
    assert found.estimates.lower["share"] < 0.6 < found.estimates.upper["share"] < 0.75
    assert simulate(found.model, until=1)["X"][0, 0] == round(100 - 100 * found.parameters["share"])


def test_schedule_values_are_estimated_and_give_a_path(steady):
    rates = {name: Parameter(20, prior="loguniform(1, 500)") for name in ("early", "late")}
    model = steady(parameters={**rates, "k": {"at": [0, 3], "values": ["early", "late"]}})
    data = pd.Series([48, 55, 47, 9, 12, 9], range(1, 7), name="cases")
    found = fit(model, data, seed=11, jobs=1)
    assert found.parameters == pytest.approx({"early": 100, "late": 20}, rel=1e-3)
    path = found.paths.set_index("time")
    assert path.lower[1] < 100 < path.upper[1] and path.lower[5] < 20 < path.upper[5] < 30


def test_a_random_walk_follows_a_change_in_the_data(half_reported):
    model = half_reported(parameters={"k": Parameter(100, prior="uniform(20, 400)", walk=0.3)})
    data = pd.Series([101, 97, 104, 80, 61, 40, 31, 29, 30], range(1, 10), name="cases")
    found = fit(model, data, particles=300, iterations=20, chains=2, seed=12, jobs=1)
    path = found.paths.set_index("time")
    assert path.lower[2] < 200 < path.upper[2] and path.lower[9] < 60 < path.upper[9] < 150


def test_each_element_of_an_array_is_estimated():
    arviz = pytest.importorskip("arviz")
    model = Model(
        {"X": 0},
        {"arrival": Transition(None, "X", rate="k")},
        strata={"age": ["young", "old"]},
        parameters={"k": Parameter(9, over="age", prior="gamma(shape=2, rate=0.1)")},
        observations={"cases": "poisson(arrival)"},
        simulation={"method": "ode"},
    )
    data = pd.DataFrame({"cases[old]": [30, 34], "cases[young]": [3, np.nan]}, [1, 2])
    found = fit(model, data, seed=13, jobs=1)
    for label, shape, rate in (("k[young]", 5, 1.1), ("k[old]", 66, 2.1)):
        exact = stats.gamma(shape, scale=1 / rate)
        assert_follows(found.draws[label], exact, found.estimates.ess[label])
    assert list(found.predictions["age"]) == ["young", "old"] * 2
    np.testing.assert_array_equal(found.predictions["observed"], [3, 30, np.nan, 34])
    old = arviz.rhat(found.to_arviz())["k"].sel(age="old")
    assert old == pytest.approx(found.estimates.r_hat["k[old]"], abs=1e-3)


def test_predictions_are_of_the_data_given_the_parameters_uncertainty(conjugate):
    expected, predictions = stats.nbinom(88, 4.2 / 4.7), conjugate.predictions
    # The 200 draws of k, which every row shares, make most of the error.
    error = np.sqrt(
        POSTERIOR.var() / 4 * (1 / 200 + 1 / conjugate.estimates.ess["k"]) + 10.5 / 2000
    )
    np.testing.assert_allclose(predictions["mean"], expected.mean(), atol=STANDARD_ERRORS * error)
    np.testing.assert_allclose(predictions["upper"], expected.ppf(0.975), atol=1)


@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (0.9, 0), (0.5, 0.4)])
def test_diagnostics_agree_with_arviz(memory, offset):
    arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(14).standard_normal((4, 1000))
    for step in range(1, 1000):
        draws[:, step] += memory * draws[:, step - 1]
    draws[0] += offset
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-9)
    assert bulk_ess(draws) == pytest.approx(arviz.ess(draws), rel=0.03)


def test_a_mixture_samples_from_the_density_that_it_reports():
    random = np.random.default_rng(15)
    cloud = random.standard_normal((2000, 2))
    cloud[:, 1] += cloud[:, 0] ** 2
    mixture = Mixture.fitted(cloud, np.ones(2000))
    points = mixture.sample(random, 40_000)
    assert len(mixture.shares) > 1
    target = stats.multivariate_normal([0, 1], 0.5).logpdf(points)
    assert_mean(np.exp(target - mixture.log_density(points)), 1)


def test_times_of_change_that_are_out_of_order_are_rejected(steady):
    times = {name: Parameter(3, prior="uniform(0, 6)") for name in ("close", "open")}
    schedule = {"at": [0, "close", "open"], "values": [200, 20, 200]}
    data = pd.Series([100, 55, 10, 10, 82, 100], range(1, 7), name="cases")
    found = fit(steady(parameters={**times, "k": schedule}), data, chains=3, seed=16, jobs=1)
    assert found.parameters == pytest.approx({"close": 1.5, "open": 4.2}, abs=1e-3)


def test_smoothing_keeps_the_shape_of_a_skewed_profile(steady):
    """A cliff beside a long slope, as where an outbreak dies out below some value."""

    def height(k):
        return -((k - 12) ** 2) * (0.5 if k < 12 else 0.005)

    space, random = Space(steady(), whole=False), np.random.default_rng(17)
    draws = space.points(random.uniform(11, 35, (500, 1)))
    profile = Profile(space, 0, draws, space.points(np.array([12.0])), 0.95, error=0.05)
    for _ in range(5):
        for point in profile.wanted():
            profile.add(point, height(space.natural(point)[0]) + random.normal(0, 0.05))
    lower, upper = profile.interval()
    # Each end may be off by four errors of two heights.
    assert [height(lower), height(upper)] == pytest.approx([-1.92] * 2, abs=4 * 0.05 * 2**0.5)
