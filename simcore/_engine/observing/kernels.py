"""Compiled log densities and samplers of observations.

Arrays hold whole groups of lanes. An argument that its family does not allow gives NaN.
"""

import math

from simcore._kernel.continuous import gamma, normal
from simcore._kernel.discrete import binomial, poisson
from simcore._kernel.elementary import (
    INF,
    NAN,
    exp,
    expm1,
    lgamma,
    log,
    log1p,
    polynomial,
    stirling_error,
)
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    inline,
    kernel,
    larger,
    rint,
    smaller,
    where,
)
from simcore._kernel.layout import MAX_COUNT
from simcore._kernel.memory import Pointer, load_lanes, store_lanes, width

_POISSON, _NEGBIN, _BINOMIAL, _NORMAL, _ROUNDED_NORMAL = range(5)
_HALF_LOG_TWO_PI = 0.9189385332046728
# An ODE can leave an empty compartment this far below zero.
_RESIDUE = 1e-6
_TINY, _HUGE = 1e-100, 1e100
_FRACTION_FROM, _FRACTION_TERMS = 3.0, 40
_CENTRAL_MASS = tuple(1 / math.prod(range(1, 2 * n + 2, 2)) for n in range(32))


@kernel
def _valid(family: int, a: Lanes, b: Lanes) -> Mask:
    if family >= _NORMAL:
        return (absolute(a) < (INF if family == _NORMAL else MAX_COUNT)) & (b >= 0.0) & (b < INF)
    valid = (a >= -_RESIDUE) & (a <= MAX_COUNT)
    if family == _NEGBIN:
        return valid & (b > 0.0)
    # The days of a week make a probability of 1 only to rounding.
    return valid & (b >= 0.0) & (b <= 1.0 + 1e-12)


@inline
def _times_log(y: Lanes, x: Lanes) -> Lanes:
    return where(y == 0.0, 0.0, y * log(x))


@kernel
def _stirling_rest(z: Lanes) -> Lanes:
    """`stirling_error` for any positive number."""
    rest = stirling_error(z)
    if any_of(z < 8.0):
        rest = where(z < 8.0, lgamma(z) - ((z - 0.5) * log(z) - z + _HALF_LOG_TWO_PI), rest)
    return rest


@kernel
def _log_ways(k: Lanes, y: Lanes) -> Lanes:
    """lgamma(k + y) - lgamma(k) - y log(k + y), in terms that do not cancel for a large k."""
    return (k - 0.5) * log1p(y / k) - y + (_stirling_rest(k + y) - _stirling_rest(k))


@kernel
def _log_upper_tail(z: Lanes) -> Lanes:
    """The log chance that a standard normal exceeds z, which is at least 0."""
    square = z * z
    value = log_height = -0.5 * square - _HALF_LOG_TWO_PI
    near = z < _FRACTION_FROM
    if any_of(near):
        inner = where(near, square, 0.0)
        height = exp(-0.5 * inner - _HALF_LOG_TWO_PI)
        value = log(0.5 - height * z * polynomial(inner, _CENTRAL_MASS))
    if any_of(~near):
        # Laplace's continued fraction for Mills's ratio, kept as one quotient.
        inverse = 1.0 / larger(square, _FRACTION_FROM**2)
        above = below = where(near, 1.0, 1.0)
        for n in range(_FRACTION_TERMS, 0, -1):
            above, below = above + float(n) * inverse * below, above
        value = where(near, value, log_height + log(below / (above * z)))
    return value


@kernel
def _log_rounded_normal(y: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    per_sd = 1.0 / larger(sd, _TINY)
    # The cell is mirrored to the upper side. Zero's cell takes in all that is below it.
    gap = where(y == 0.0, mean, absolute(y - mean))
    low, high = (gap - 0.5) * per_sd, (gap + 0.5) * per_sd
    value = _log_upper_tail(absolute(low))
    if any_of(low < 0.0):
        value = where(low < 0.0, log1p(-exp(value)), value)
    if any_of(y > 0.0):
        inside = value + log(-expm1(_log_upper_tail(absolute(high)) - value))
        narrow = per_sd * larger(high, 1.0) < 1e-5
        if any_of(narrow):
            middle = gap * per_sd
            inside = where(narrow, log(per_sd) - 0.5 * middle * middle - _HALF_LOG_TWO_PI, inside)
        value = where(y > 0.0, inside, value)
    return where((sd <= _TINY) & (low > 0.0), -INF, value)


@kernel
def _shared_part(family: int, y: Lanes, b: Lanes) -> Lanes:
    """The terms without the first argument, which most often are the same in all runs."""
    value = -lgamma(y + 1.0)
    return value + _log_ways(smaller(b, _HUGE), y) if family == _NEGBIN else value


@kernel
def _own_part(family: int, y: Lanes, a: Lanes, b: Lanes) -> Lanes:
    a = larger(a, 0.0)
    if family == _POISSON:
        return _times_log(y, a) - a
    if family == _NEGBIN:
        size = smaller(b, _HUGE)
        return _times_log(y, a * ((size + y) / (size + a))) - size * log1p(a / size)
    p, rest = smaller(b, 1.0), larger(a - y, 0.0)
    value = _log_ways(rest + 1.0, y) + _times_log(y, (a + 1.0) * p)
    return where(y > a + _RESIDUE, -INF, value + where(rest > 0.0, rest * log1p(-p), 0.0))


def log_density(frame: Frame, family: int, count: int, table: Pointer) -> int:
    """From the rows y, first and second, fill a fourth. A missing y gives 0. Says if any is NaN."""
    last_y = last_b = shared = filled(frame, NAN)
    faulty = 0
    for at in range(0, count, width(frame)):
        given = load_lanes(frame, table, at)
        a, b = load_lanes(frame, table, count + at), load_lanes(frame, table, 2 * count + at)
        y = where(given == given, given, 0.0)
        if family == _NORMAL:
            z = (y - a) / b
            point = where(y == a, 0.0, -INF)
            value = where(b > 0.0, -0.5 * z * z - log(b) - _HALF_LOG_TWO_PI, point)
        elif family == _ROUNDED_NORMAL:
            value = _log_rounded_normal(y, a, b)
        else:
            if any_of((y != last_y) | (b != last_b)):
                last_y, last_b, shared = y, b, _shared_part(family, y, b)
            value = shared + _own_part(family, y, a, b)
        value = where(given == given, where(_valid(family, a, b), value, NAN), 0.0)
        faulty |= any_of(value != value)
        store_lanes(table, 3 * count + at, value)
    return faulty


def sample(
    frame: Frame, family: int, runs: int, draws: int, streams: Pointer, table: Pointer
) -> int:
    """Replace the first of two (draws, runs) arguments by samples, from each run's own stream."""
    for run in range(0, runs, width(frame)):
        for word in range(4):
            frame[word] = load_lanes(frame, streams, word * runs + run)
        for at in range(run, draws * runs, runs):
            a, b = load_lanes(frame, table, at), load_lanes(frame, table, draws * runs + at)
            valid = _valid(family, a, b)
            if family >= _NORMAL:
                value = a + b * normal(frame, valid)
                if family == _ROUNDED_NORMAL:
                    value = larger(rint(value), 0.0)
            elif family == _BINOMIAL:
                value = binomial(frame, rint(larger(a, 0.0)), smaller(b, 1.0), valid)
            else:
                if family == _NEGBIN:
                    size = smaller(b, 1e20)
                    a = a * (gamma(frame, size, valid & (a > 0.0)) / size)
                value = poisson(frame, a, valid)
            valid = valid & ((family == _NORMAL) | (value <= MAX_COUNT))
            store_lanes(table, at, where(valid, value, NAN))
    return 0
