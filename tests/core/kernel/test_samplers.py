import numpy as np
import pytest
from compiled import compiled
from sampling import assert_distribution, assert_mean, assert_variance
from scipy import special, stats

from simcore._engine.seeds import stream_words
from simcore._kernel.discrete import INVERSION_BELOW
from simcore._kernel.elementary import ROUGH_LOG_ERROR

DRAWS = 400_000
BINOMIAL, POISSON = "binomial(stream, x, y, active)", "poisson(stream, x, active)"
EDGE = INVERSION_BELOW


def test_the_generator_is_xoshiro256_plus_plus():
    def rotated(word, count):
        return (word << count | word >> 64 - count) % 2**64

    a, b, c, d = map(int, stream_words(1, np.arange(1), 4)[:, 0])
    expected = []
    for _ in range(50):
        expected.append((((rotated((a + d) % 2**64, 23) + a) % 2**64 >> 12) + 0.5) / 2**52)
        shifted = (b << 17) % 2**64
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, rotated(d, 45)
    assert compiled("uniform(stream, active)", np.zeros(400))[::8].tolist() == expected


def test_neighbouring_runs_and_seeds_have_unrelated_streams():
    first, second = (stream_words(seed, np.arange(DRAWS), 1)[0] / 2**64 for seed in (1, 2))
    assert_distribution(first, stats.uniform())
    for a, b in ((first, second), (first[1:], first[:-1]), (first[1:], second[:-1])):
        assert_mean((a - 0.5) * (b - 0.5), 0)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (5, 0.9),
        (700, 0.1),
        (2 * EDGE - 1, 0.5),
        (2 * EDGE, 0.5),
        (100, 0.7),
        (1000, EDGE / 1000),
        (10**6, (EDGE - 0.01) / 10**6),
        (5000, 0.25),
        (10**9, 0.2),
        (10**12, 1e-12),
        (10**12, 1e-10),
        (10**6, 1 - 1e-6),
    ],
)
def test_binomial(n, p):
    sample = compiled(BINOMIAL, np.full(DRAWS, n), p)
    assert_mean(sample, n * p)
    assert_variance(sample, n * p * (1 - p))
    assert_distribution(sample, stats.binom(n, p))


def test_a_binomial_too_large_for_scipy_is_normal():
    assert_distribution(compiled(BINOMIAL, np.full(DRAWS, 1e14), 0.5), stats.norm(5e13, 5e6))


def test_binomial_at_its_limits():
    assert compiled(BINOMIAL, [0, 7, 7, 1e9], [0.5, 0, 1, 1]).tolist() == [0, 0, 7, 1e9]


def squeeze_encloses(exact, k, a, odds):
    # The three arguments travel as x, y and the row of flags.
    call = "log_mass(series(y, stream[row + 2 * count]), x)"
    value, error, in_reach = (
        compiled(part, k, a, active=odds)
        for part in (f"{call}[0]", f"{call}[1]", f"where({call}[2], 1.0, 0.0)")
    )
    return (exact <= value + error).all() and (exact >= value - error)[in_reach == 1].all()


@pytest.mark.parametrize("mean", [*np.arange(EDGE, EDGE + 2, 0.23), 50.5, 317.2, 3000])
def test_the_squeeze_encloses_the_log_mass(mean):
    k = np.arange(0, 4 * mean)
    exact = stats.poisson.logpmf(k, mean) + np.log(2 * np.pi * mean) / 2 - 1 / (24 * mean)
    assert squeeze_encloses(exact, k, mean, 0)
    for p in (0.5, 0.47, 0.3, 0.1, 0.01, 1e-3):
        n = np.ceil(mean / p)
        a, odds = (n + 1) * p, p / (1 - p)
        offset = (np.floor(a) + 0.5 - a) ** 2 * (1 + odds) / (2 * a)
        exact = stats.binom.logpmf(k, n, p) - stats.binom.logpmf(np.floor(a), n, p) - offset
        assert squeeze_encloses(exact, k, a, odds)


def test_the_rough_logarithm_keeps_its_promise():
    x = 10 ** np.linspace(-40, 5, 100_000)
    assert np.abs(compiled("rough_log(x)", x) - np.log(x)).max() < ROUGH_LOG_ERROR


@pytest.mark.parametrize("mean", [1e-3, 0.7, 9, EDGE - 0.01, EDGE, 100.5, 1e4, 1e9])
def test_poisson(mean):
    sample = compiled(POISSON, np.full(DRAWS, mean))
    assert_mean(sample, mean)
    assert_variance(sample, mean)
    assert_distribution(sample, stats.poisson(mean))


@pytest.mark.parametrize("shape", [0.05, 0.7, 1, 2.5, 1e4])
def test_gamma(shape):
    sample = compiled("gamma(stream, x, active)", np.full(DRAWS, shape))
    assert_distribution(sample, stats.gamma(shape))


def test_normal():
    assert_distribution(compiled("normal(stream, active)", np.zeros(DRAWS)), stats.norm())


@pytest.mark.parametrize("sampler", [BINOMIAL, POISSON])
def test_a_lane_ignores_its_neighbours(sampler):
    random = np.random.default_rng(1)
    n, p = np.floor(10 ** random.uniform(0, 5, 80_000)), random.random(80_000)
    active = random.random(80_000) < 0.7
    together = compiled(sampler, n, p, active=active)
    alone = compiled(sampler, n[::8], p[::8], active=active[::8], width=1)
    np.testing.assert_array_equal(together[::8], alone)


WIDE = np.concatenate([10 ** np.linspace(-320, 308, 3000), np.linspace(0.5, 2, 3000)])
SIGNED = np.concatenate([np.linspace(-745, 709, 3000), np.linspace(-2, 2, 3001), WIDE[:1400]])
SPECIAL = [0, -1, 1, np.inf, -np.inf, np.nan, 1e300, -1e300]


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("log", WIDE),
        ("log1p", np.concatenate([WIDE, -WIDE[:1500]])),
        ("exp", SIGNED),
        ("expm1", SIGNED),
        ("tanh", SIGNED),
    ],
)
def test_elementary_functions_are_right_to_the_last_bits(name, x):
    x = np.concatenate([x, SPECIAL])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(compiled(f"{name}(x)", x), expected, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_waves(name):
    x = np.concatenate([np.linspace(-10, 10, 5000), np.linspace(-1e6, 1e6, 5000)])
    np.testing.assert_allclose(compiled(f"{name}(x)", x), getattr(np, name)(x), rtol=0, atol=4e-16)


def test_lgamma():
    x = 10 ** np.linspace(-8, 8, 2000)
    np.testing.assert_allclose(compiled("lgamma(x)", x), special.gammaln(x), rtol=1e-14, atol=1e-13)


def test_power():
    x, y = (a.ravel() for a in np.meshgrid([0, 1, -1, 2, -2, 0.3, 17.5], [0, 1, -3, 0.5, 10, 101]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("power(x, y)", x, y), x**y, rtol=1e-13)
    assert compiled("power(x, y)", [2, 10], [10, 15]).tolist() == [1024, 1e15]
