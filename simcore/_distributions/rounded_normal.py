"""A normal variable rounded to a whole number, and raised to zero if it is below."""

import math

from simcore._distributions.densities import HALF_LOG_TWO_PI
from simcore._distributions.family import Family, Report, as_given
from simcore._distributions.normal import NEEDS, allows, sample
from simcore._kernel.elementary import INF, exp, expm1, log, log1p, polynomial
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    inline,
    kernel,
    larger,
    rint,
    where,
)
from simcore._kernel.layout import MAX_COUNT

_TINY = 1e-100
_FRACTION_FROM, _FRACTION_TERMS = 3.0, 40
_CENTRAL_MASS = tuple(1 / math.prod(range(1, 2 * n + 2, 2)) for n in range(32))


@inline
def _allows(mean: Lanes, sd: Lanes) -> Mask:
    return allows(mean, sd) & (absolute(mean) < MAX_COUNT)


@inline
def _sample(stream: Frame, active: Mask, mean: Lanes, sd: Lanes) -> Lanes:
    return larger(rint(sample(stream, active, mean, sd)), 0.0)


@kernel
def _log_upper_tail(z: Lanes) -> Lanes:
    """The log chance that a standard normal exceeds z, which is at least 0."""
    square = z * z
    value = log_height = -0.5 * square - HALF_LOG_TWO_PI
    near = z < _FRACTION_FROM
    if any_of(near):
        inner = where(near, square, 0.0)
        height = exp(-0.5 * inner - HALF_LOG_TWO_PI)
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
def _log_density(y: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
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
            inside = where(narrow, log(per_sd) - 0.5 * middle * middle - HALF_LOG_TWO_PI, inside)
        value = where(y > 0.0, inside, value)
    return where((sd <= _TINY) & (low > 0.0), -INF, value)


FAMILY = Family(
    "rounded_normal",
    ("mean", "sd"),
    {("mean", "sd"): as_given},
    # These leave out the floor at zero.
    moments=lambda mean, sd: (mean, sd * sd + 1 / 12),
    whole=True,
    report=Report(NEEDS, _allows, _sample, _log_density),
)
