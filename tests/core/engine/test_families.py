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
from simcore._engine.observing.families import Density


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
