"""Exact samplers of continuous distributions for all lanes at once."""

import math

from simcore._kernel.elementary import cos, exp, log_positive
from simcore._kernel.lanes import Frame, Lanes, Mask, any_of, inline, kernel, sqrt, where
from simcore._kernel.streams import uniform, uniform_pair


@inline
def exponential(stream: Frame, active: Mask) -> Lanes:
    return -log_positive(uniform(stream, active))


@inline
def normal(stream: Frame, active: Mask) -> Lanes:
    """Box and Muller's method, which has no rejections to hold up the lanes."""
    u, v = uniform_pair(stream, active)
    return sqrt(-2.0 * log_positive(u)) * cos((2 * math.pi) * v)


@kernel
def gamma(stream: Frame, shape: Lanes, active: Mask) -> Lanes:
    """Gamma of unit scale, by Marsaglia and Tsang's (2000) rejection."""
    boosted = active & (shape < 1.0)
    d = where(boosted, shape + 1.0, shape) - 1 / 3
    c = 1.0 / sqrt(9.0 * d)
    result, waiting = d, active
    while any_of(waiting):
        z = normal(stream, waiting)
        root = 1.0 + c * z
        cube = root * root * root
        u = uniform(stream, waiting)
        accepted = u < 1.0 - 0.0331 * (z * z) * (z * z)
        if any_of(waiting & ~accepted):
            limit = 0.5 * z * z + d * (1.0 - cube + log_positive(cube))
            accepted = accepted | (log_positive(u) < limit)
        accepted = waiting & accepted & (root > 0.0)
        result = where(accepted, d * cube, result)
        waiting = waiting & ~accepted
    if any_of(boosted):
        result = where(boosted, result * exp(-exponential(stream, boosted) / shape), result)
    return result
