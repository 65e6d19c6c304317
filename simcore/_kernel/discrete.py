"""Exact binomial and Poisson samplers for all lanes at once.

Small means use inversion. Large ones use Hörmann's (1993) transformed rejection, BTRS and PTRS,
whose cost does not grow with the mean. Neither approximates the distribution.
"""

import math

from simcore._kernel.elementary import exp_moderate, log1p, log_positive, stirling_error
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    floor,
    inline,
    kernel,
    smaller,
    sqrt,
    where,
)
from simcore._kernel.squeeze import series, verdict
from simcore._kernel.streams import uniform, uniform_pair

INVERSION_BELOW = 20.0
# Rounding can leave a uniform above the sum of all the masses, about once in 10^15 draws.
_NEGLIGIBLE_MASS = 1e-30


@kernel
def _invert(u: Lanes, mass: Lanes, ratio: Lanes, decline: Lanes, active: Mask) -> Lanes:
    """Search masses that follow mass(k) = mass(k - 1) * (ratio / k - decline)."""
    count = where(active, 0.0, 0.0)
    k = 0.0
    # What is left of u once its count is found is negative, and stays so.
    u = where(active, u, 0.0) - mass
    while any_of(u > 0.0):
        # Several terms to a test, since the loop's end is the costly, unpredictable part.
        for _ in range(4):
            count = where(u > 0.0, count + 1.0, count)
            k += 1.0
            mass = mass * (ratio * (1.0 / k) - decline)
            u = u - mass
        u = where(mass > _NEGLIGIBLE_MASS, u, -1.0)
    return count


@inline
def _log_mass_ratio(n: Lanes, odds: Lanes, mode: Lanes, k: Lanes) -> Lanes:
    """log(P(k) / P(mode)) of a binomial, in terms that do not cancel."""
    return (
        (k - mode) * log_positive(odds * (n - k + 1.0) / (k + 1.0))
        + (mode + 0.5) * log1p((mode - k) / (k + 1.0))
        + (n - mode + 0.5) * log1p((k - mode) / (n - k + 1.0))
        + (stirling_error(mode + 1.0) - stirling_error(k + 1.0))
        + (stirling_error(n - mode + 1.0) - stirling_error(n - k + 1.0))
    )


@inline
def _candidate(
    stream: Frame, a: Lanes, b: Lanes, centre: Lanes, waiting: Mask
) -> tuple[Lanes, Lanes]:
    """Draw a point under the hat: its count, and its height as a share of the hat's scale."""
    u, v = uniform_pair(stream, waiting)
    u = u - 0.5
    edge = 0.5 - absolute(u)
    square = edge * edge
    return floor((2.0 * a / edge + b) * u + centre), v * square / (a + b * square)


@kernel
def _reject_binomial(stream: Frame, n: Lanes, p: Lanes, odds: Lanes, waiting: Mask) -> Lanes:
    mean = n * p
    sd = sqrt(mean * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    scale = (2.83 + 5.1 / b) * sd
    terms = series(mean + p, odds)
    result = mode = floor(mean + p)
    from_mode = mode + 0.5 - (mean + p)
    offset = from_mode * from_mode * terms[1] * terms[2]
    while any_of(waiting):
        k, height = _candidate(stream, a, b, mean + 0.5, waiting)
        accepted, rejected = verdict(terms, k, height * scale, offset)
        unsure = waiting & ~(accepted | rejected) & (k >= 0.0) & (k <= n)
        if any_of(unsure):
            # Masking the mode keeps LLVM from hoisting this rare work out of the loop.
            ratio = _log_mass_ratio(n, odds, where(unsure, mode, 0.0), k)
            accepted |= unsure & (log_positive(height * scale) <= ratio)
        result = where(waiting, k, result)
        waiting = waiting & ~accepted
    return result


@kernel
def binomial_given_log(stream: Frame, n: Lanes, p: Lanes, log_q: Lanes, active: Mask) -> Lanes:
    """Binomial(n, p) in the active lanes and 0 in the others, given log_q = log(1 - p)."""
    active = active & (n > 0.0) & (p > 0.0)
    count = where(active, 0.0, 0.0)
    flipped = active & (p > 0.5)
    if any_of(flipped):
        log_q = where(flipped, log_positive(p), log_q)
        p = where(flipped, 1.0 - p, p)
    odds = p / (1.0 - p)
    small = active & (n * p < INVERSION_BELOW)
    if any_of(small):
        # Idle lanes get zeros, since stray denormal numbers would slow the others.
        decline = where(small, odds, 0.0)
        mass = exp_moderate(where(small, n * log_q, 0.0))
        count = _invert(uniform(stream, small), mass, (n + 1.0) * decline, decline, small)
        count = smaller(count, n)
    large = active & ~small
    if any_of(large):
        count = where(large, _reject_binomial(stream, n, p, odds, large), count)
    return where(flipped, n - count, count)


@kernel
def binomial(stream: Frame, n: Lanes, p: Lanes, active: Mask) -> Lanes:
    return binomial_given_log(stream, n, p, log1p(-p), active)


@kernel
def _reject_poisson(stream: Frame, mean: Lanes, waiting: Mask) -> Lanes:
    sd = sqrt(mean)
    b = 0.931 + 2.53 * sd
    a = -0.059 + 0.02483 * b
    # Masses are measured against the peak of the normal curve.
    scale = (1.1239 + 1.1328 / (b - 3.4)) * sd * math.sqrt(2 * math.pi)
    terms = series(mean, 0.0 * mean)
    result = mean
    while any_of(waiting):
        k, height = _candidate(stream, a, b, mean + 0.43, waiting)
        accepted, rejected = verdict(terms, k, height * scale, terms[1] * (1 / 24))
        unsure = waiting & ~(accepted | rejected) & (k >= 0.0)
        if any_of(unsure):
            gap = k + 1.0 - mean
            log_mass = gap - (k + 0.5) * log1p(gap / mean) - stirling_error(k + 1.0)
            accepted |= unsure & (log_positive(height * scale) <= log_mass)
        result = where(waiting, k, result)
        waiting = waiting & ~accepted
    return result


@kernel
def poisson(stream: Frame, mean: Lanes, active: Mask) -> Lanes:
    """Poisson(mean) in the active lanes and 0 in the others."""
    active = active & (mean > 0.0)
    # A mean too large to count is passed on as it is, for the caller to refuse.
    count = where(active, floor(mean), 0.0)
    small = active & (mean < INVERSION_BELOW)
    if any_of(small):
        ratio = where(small, mean, 0.0)
        found = _invert(uniform(stream, small), exp_moderate(-ratio), ratio, 0.0 * ratio, small)
        count = where(small, found, count)
    large = active & ~small & (mean < 2.0**54)
    if any_of(large):
        count = where(large, _reject_poisson(stream, mean, large), count)
    return count
