"""Compiled pieces that several log densities share."""

from simcore._kernel.elementary import lgamma, log, log1p, stirling_error
from simcore._kernel.lanes import Lanes, Mask, any_of, inline, kernel, where
from simcore._kernel.layout import MAX_COUNT

HALF_LOG_TWO_PI = 0.9189385332046728
# An ODE can leave an empty compartment this far below zero.
RESIDUE = 1e-6


@inline
def is_amount(x: Lanes) -> Mask:
    return (x >= -RESIDUE) & (x <= MAX_COUNT)


@inline
def times_log(y: Lanes, x: Lanes) -> Lanes:
    return where(y == 0.0, 0.0, y * log(x))


@kernel
def stirling_rest(z: Lanes) -> Lanes:
    """`stirling_error` for any positive number."""
    rest = stirling_error(z)
    if any_of(z < 8.0):
        rest = where(z < 8.0, lgamma(z) - ((z - 0.5) * log(z) - z + HALF_LOG_TWO_PI), rest)
    return rest


@kernel
def log_ways(k: Lanes, y: Lanes) -> Lanes:
    """lgamma(k + y) - lgamma(k) - y log(k + y), in terms that do not cancel for a large k."""
    return (k - 0.5) * log1p(y / k) - y + (stirling_rest(k + y) - stirling_rest(k))
