"""Comparisons of samples with known answers, at tolerances that come from standard errors."""

import numpy as np
from scipy import stats

STANDARD_ERRORS = 4
# The two-sided chance of a normal statistic lying beyond that many standard errors.
LEVEL = 2 * stats.norm.sf(STANDARD_ERRORS)


def assert_mean(sample, expected, variance=None):
    sample = np.asarray(sample, dtype=float)
    variance = sample.var(ddof=1) if variance is None else variance
    error = np.sqrt(variance / sample.size)
    assert abs(sample.mean() - expected) <= STANDARD_ERRORS * error, (
        sample.mean(),
        expected,
        error,
    )


def assert_variance(sample, expected):
    sample = np.asarray(sample, dtype=float)
    assert_mean((sample - sample.mean()) ** 2 * sample.size / (sample.size - 1), expected)


def assert_same_mean(first, second):
    first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    error = np.sqrt(first.var(ddof=1) / first.size + second.var(ddof=1) / second.size)
    difference = first.mean() - second.mean()
    assert abs(difference) <= STANDARD_ERRORS * error, (first.mean(), second.mean(), error)


def assert_same_distribution(first, second):
    assert stats.ks_2samp(np.ravel(first), np.ravel(second)).pvalue > LEVEL


def assert_frequencies(counts, probabilities):
    """A chi-square test, with neighbouring cells pooled until each expects 20."""
    counts, probabilities = np.asarray(counts), np.asarray(probabilities)
    assert not counts[probabilities == 0].any(), "an impossible value was seen"
    expected = probabilities * counts.sum()
    cells, held = [0], 0.0
    for index, amount in enumerate(expected):
        held += amount
        if held >= 20 and expected[index + 1 :].sum() >= 20:
            cells.append(index + 1)
            held = 0.0
    seen, expected = np.add.reduceat(counts, cells), np.add.reduceat(expected, cells)
    statistic = ((seen - expected) ** 2 / expected).sum()
    assert len(cells) == 1 or stats.chi2.sf(statistic, len(cells) - 1) > LEVEL, (seen, expected)


def assert_distribution(sample, distribution, cells=100):
    """Test a sample against a frozen SciPy distribution, discrete or continuous."""
    tails = np.logspace(-6, -2.5, 8)
    edges = np.unique(distribution.ppf([*tails, *np.arange(1, cells) / cells, *(1 - tails)]))
    counts = np.bincount(np.searchsorted(edges, np.ravel(sample)), minlength=len(edges) + 1)
    assert_frequencies(counts, np.diff([0, *distribution.cdf(edges), 1]))
