"""Densities and samplers of observations, against SciPy and exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_distribution, assert_frequencies
from scipy import special, stats

from simcore import SimulationError, simulate
from simcore._distributions import REPORTS
from simcore._distributions.traced import log_density_tree
from simcore._engine.observing.censored import log_probability
from simcore._engine.observing.families import Density, moments
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.tree import symbol


def log_density(family, y, *arguments):
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (y, *arguments)))
    return Density(family, arrays[0].shape)(*arrays).copy()


COUNTS = np.array([0, 1, 2, 7, 8, 50, 1000, 10**6])[:, None, None]
MEANS = np.array([0, 1e-9, 0.3, 1, 7.5, 1000, 10**6])[:, None]


def test_poisson():
    np.testing.assert_allclose(
        log_density("poisson", COUNTS, MEANS), stats.poisson.logpmf(COUNTS, MEANS), rtol=1e-9
    )


def test_negbin():
    size = np.array([0.01, 0.5, 1, 7.9, 10, 1000])
    expected = (
        special.gammaln(COUNTS + size) - special.gammaln(size) - special.gammaln(COUNTS + 1)
    ) + (special.xlogy(COUNTS, MEANS / (MEANS + size)) - size * np.log1p(MEANS / size))
    np.testing.assert_allclose(log_density("negbin", COUNTS, MEANS, size), expected, rtol=1e-9)


@pytest.mark.parametrize("size", [1e15, 1e200, np.inf])
def test_negbin_of_a_huge_size_is_poisson(size):
    y = np.array([0, 3, 40])
    np.testing.assert_allclose(log_density("negbin", y, 5, size), stats.poisson.logpmf(y, 5))


def test_binomial():
    n, p = np.array([0, 1, 7, 8, 50, 10**6])[:, None], np.array([0, 1e-9, 0.3, 1])
    expected = stats.binom.logpmf(COUNTS, n, p)
    np.testing.assert_allclose(log_density("binomial", COUNTS, n, p), expected, 1e-9, 1e-8)


def test_binomial_of_a_huge_population():
    n, p = 10**14, Fraction(1, 10**14)
    expected = math.log(math.comb(n, 3) * p**3) + (n - 3) * math.log1p(-p)
    assert log_density("binomial", 3, n, float(p)) == pytest.approx(expected, rel=1e-12)


def test_normal():
    y = np.array([-3.5, 0, 2, 1e6])
    np.testing.assert_allclose(log_density("normal", y, 2, 0.5), stats.norm.logpdf(y, 2, 0.5))


@given(st.integers(0, 10**5), st.floats(-50, 1e5), st.floats(0.01, 1e4))
def test_rounded_normal_in_both_tails(y, mean, sd):
    gap = abs(y - mean)
    near, far = stats.norm.logsf([(gap - 0.5) / sd, (gap + 0.5) / sd])
    expected = near + np.log(-np.expm1(far - near)) if y else stats.norm.logcdf(0.5, mean, sd)
    assert log_density("rounded_normal", y, mean, sd) == pytest.approx(expected, 1e-9, 1e-9)


@given(st.floats(-5, 100), st.floats(0, 30))
def test_rounded_normal_adds_up_to_one(mean, sd):
    total = np.exp(log_density("rounded_normal", np.arange(500), mean, sd)).sum()
    assert total == pytest.approx(1, abs=1e-11)


def test_a_very_wide_rounded_normal_is_a_density():
    expected = stats.norm.logpdf(5, 2, 1e18)
    assert log_density("rounded_normal", 5, 2, 1e18) == pytest.approx(expected)


def beta_binomial(n, p, rho):
    return stats.betabinom(n, p * (1 - rho) / rho, (1 - p) * (1 - rho) / rho)


LAWS = {
    "poisson": ((6.5,), stats.poisson(6.5)),
    "negbin": ((6, 2), stats.nbinom(2, 2 / 8)),
    "binomial": ((40, 0.2), stats.binom(40, 0.2)),
    "betabinomial": ((40, 0.2, 0.1), beta_binomial(40, 0.2, 0.1)),
    "normal": ((6, 2), stats.norm(6, 2)),
    "lognormal": ((6, 0.5), stats.lognorm(0.5, scale=6)),
    "gamma": ((6, 3), stats.gamma(3, scale=2)),
    "student_t": ((6, 2, 4), stats.t(4, 6, 2)),
}


def test_betabinomial():
    n, p = np.array([0, 1, 7, 8, 50, 10**6])[:, None], np.array([1e-9, 0.3, 0.999])
    for rho in (1e-4, 0.01, 0.5, 0.999):
        expected = np.where(n < COUNTS, -np.inf, beta_binomial(n, p, rho).logpmf(COUNTS))
        found = log_density("betabinomial", COUNTS, n, p, rho)
        np.testing.assert_allclose(found, expected, 1e-9, 1e-7)


def test_betabinomial_at_its_edges():
    y, p = np.arange(9)[:, None], np.array([0, 0.3, 1])
    for rho in (0, 1e-14):
        found = log_density("betabinomial", y, 7, p, rho)
        np.testing.assert_allclose(found, stats.binom.logpmf(y, 7, p), atol=1e-11)
    all_or_none = np.exp(log_density("betabinomial", [0, 3, 7], 7, 0.3, 1))
    np.testing.assert_allclose(all_or_none, [0.7, 0, 0.3], atol=1e-12)


def test_continuous_families():
    y, centre = np.array([1e-8, 0.4, 3, 1e7])[:, None, None], np.array([1e-5, 2.5, 1e6])[:, None]
    spread = np.array([0.05, 0.7, 1, 9, 300])
    for family, arguments, law in (
        ("lognormal", (centre, spread), stats.lognorm(spread, scale=centre)),
        ("gamma", (centre, spread), stats.gamma(spread, scale=centre / spread)),
        ("student_t", (-centre, 2, spread), stats.t(spread, -centre, 2)),
        ("student_t", (centre, 2, np.inf), stats.norm(centre, 2)),
    ):
        np.testing.assert_allclose(
            log_density(family, y, *arguments),
            law.logpdf(y),
            1e-6 if law.dist.name == "norm" else 1e-10,
        )


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_a_positive_report_of_nothing_is_zero(family):
    found = log_density(family, [0, 0, 3, 0], [0, -1e-9, 0, 2], 0.5)
    assert found.tolist() == [0, 0, -np.inf, -np.inf]
    nothing = np.zeros(1), np.full(1, 0.5)
    assert log_probability(family, -np.inf, 5, *nothing) == 0
    assert log_probability(family, 5, np.inf, *nothing) == -np.inf


@pytest.mark.parametrize("family", LAWS)
def test_moments(family):
    arguments, law = LAWS[family]
    assert moments(family, *np.array(arguments, float)) == pytest.approx(law.stats())


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("bounds", [(0, 4), (2, 9), (12, 30), (3, np.inf), (39, np.inf)])
def test_censored_reports(family, bounds):
    (arguments, law), (low, high) = LAWS[family], bounds
    if REPORTS[family].whole:
        expected = special.logsumexp(law.logpmf(np.arange(low, min(high, 999) + 1)))
    else:
        expected = np.log(law.sf(low) - law.sf(high))
    found = log_probability(family, low, high, *np.array(arguments, float)[:, None])
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_censored_reports_far_in_a_tail():
    def chance(family, low, high, *arguments):
        return log_probability(family, low, high, *np.array(arguments, float)[:, None]).item()

    assert chance("poisson", 0, 1, 1e6) == pytest.approx(-1e6 + np.log1p(1e6))
    assert chance("poisson", 500, np.inf, 1e-3) == pytest.approx(stats.poisson.logpmf(500, 1e-3))
    assert chance("lognormal", -np.inf, 1, 1e9, 0.1) == pytest.approx(
        special.log_ndtr(-np.log(1e9) / 0.1)
    )
    assert chance("gamma", 4000, np.inf, 2, 2) == pytest.approx(-4000 + np.log(4001))
    below = special.logsumexp(stats.poisson.logpmf(np.arange(400, 500), 4))
    assert chance("gamma", -np.inf, 1, 100, 400) == pytest.approx(below)
    assert np.isnan([chance("gamma", 1, 2, 1, -1), chance("negbin", 1, np.inf, 1, -1)]).all()


@pytest.mark.parametrize("family", REPORTS)
def test_the_tree_of_a_log_density_is_the_compiled_one(family):
    random, kind = np.random.default_rng(1), REPORTS[family]
    choices = [-1, 0, 1e-3, 0.2, 0.9, 1, 3, 12, 50, 4000]
    y, *given = random.choice(choices, (1 + len(kind.arguments), 5000))
    y = np.rint(abs(y)) if kind.whole else abs(y)
    values = {symbol("given", str(k)): array for k, array in enumerate((y, *given))}
    found = Evaluator({}, {})(log_density_tree(kind.report, *values), values.get)
    np.testing.assert_allclose(found, log_density(family, y, *given), 1e-10, 1e-10)


@pytest.mark.parametrize("family", ["normal", "rounded_normal"])
def test_no_spread_is_a_point_mass(family):
    assert log_density(family, [0, 3, 4], 3, 0).tolist() == [-np.inf, 0, -np.inf]


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("poisson", [-1]),
        ("poisson", [np.nan]),
        ("poisson", [np.inf]),
        ("negbin", [1, 0]),
        ("binomial", [5, 1.1]),
        ("normal", [0, -1]),
        ("betabinomial", [5, 0.5, 1.1]),
        ("lognormal", [-1, 1]),
        ("gamma", [1, 0]),
        ("student_t", [0, 1, 0]),
        ("rounded_normal", [1, np.nan]),
    ],
)
def test_invalid_arguments_give_nan_unless_the_report_is_missing(family, arguments):
    found = log_density(family, [1, np.nan], *arguments)
    assert np.isnan(found[0]) and found[1] == 0


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("poisson(3)", stats.poisson(3)),
        ("poisson(mean=400)", stats.poisson(400)),
        ("negbin(mean=6, size=0.5)", stats.nbinom(0.5, 0.5 / 6.5)),
        ("negbin(200, 10)", stats.nbinom(10, 10 / 210)),
        ("binomial(n=X, p=0.3)", stats.binom(90, 0.3)),
        ("normal(mean=-X, sd=2)", stats.norm(-90, 2)),
        ("betabinomial(n=X, p=0.3, rho=0.05)", beta_binomial(90, 0.3, 0.05)),
        ("betabinomial(n=X, p=0.02, rho=0.99)", beta_binomial(90, 0.02, 0.99)),
        ("betabinomial(n=X, p=0.3, rho=0)", stats.binom(90, 0.3)),
        ("lognormal(median=X, sdlog=0.5)", stats.lognorm(0.5, scale=90)),
        ("lognormal(meanlog=-1, sdlog=2)", stats.lognorm(2, scale=np.exp(-1))),
        ("lognormal(mean=4, sd=3)", stats.lognorm(np.log(25 / 16) ** 0.5, scale=16 / 5)),
        ("gamma(mean=X, sd=30)", stats.gamma(9, scale=10)),
        ("gamma(shape=0.3, rate=2)", stats.gamma(0.3, scale=0.5)),
        ("student_t(mean=X, scale=2, df=1.5)", stats.t(1.5, 90, 2)),
    ],
)
def test_samplers(arrivals, text, law):
    runs = simulate(arrivals(text, k=0, X=90), until=19, runs=2003, seed=1)
    assert_distribution(runs["y"].values, law)


def test_rounded_normal_sampler_has_its_density(arrivals):
    runs = simulate(arrivals("rounded_normal(2, 3)"), until=19, runs=2000, seed=1)
    masses = np.exp(log_density("rounded_normal", np.arange(40), 2, 3))
    assert_frequencies(np.bincount(runs["y"].values.ravel(), minlength=40), masses)


def test_an_invalid_argument_names_the_observation(arrivals):
    with pytest.raises(SimulationError, match=r"run 0 at time 2, .*'y' is binomial\(n=5, p=1.2\)"):
        simulate(arrivals("binomial(5, 0.6 * t)"), until=3, seed=1)
