"""The negative binomial distribution."""

from simcore._distributions.densities import is_amount, log_ways, times_log
from simcore._distributions.family import Draw, Family, Report, as_given
from simcore._kernel.continuous import gamma
from simcore._kernel.discrete import poisson
from simcore._kernel.elementary import lgamma, log1p
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger, smaller

_HUGE = 1e100


@inline
def _allows(mean: Lanes, size: Lanes) -> Mask:
    return is_amount(mean) & (size > 0.0)


@inline
def _can_draw(mean: Lanes, size: Lanes) -> Mask:
    return (mean >= 0.0) & (size > 0.0)


@kernel
def _sample(stream: Frame, active: Mask, mean: Lanes, size: Lanes) -> Lanes:
    size = smaller(size, 1e20)
    return poisson(stream, mean * (gamma(stream, size, active & (mean > 0.0)) / size), active)


@kernel
def _shared(y: Lanes, size: Lanes) -> Lanes:
    return -lgamma(y + 1.0) + log_ways(smaller(size, _HUGE), y)


@kernel
def _log_density(y: Lanes, mean: Lanes, size: Lanes) -> Lanes:
    mean, size = larger(mean, 0.0), smaller(size, _HUGE)
    return times_log(y, mean * ((size + y) / (size + mean))) - size * log1p(mean / size)


FAMILY = Family(
    "negbin",
    ("mean", "size"),
    {("mean", "size"): as_given},
    moments=lambda mean, size: (mean, mean + mean * mean / size),
    law=lambda stats, mean, size: stats.nbinom(size, size / (size + mean)),
    whole=True,
    draw=Draw(_can_draw, _sample),
    report=Report(
        "a finite mean of at least 0 and a size above 0", _allows, _sample, _log_density, _shared
    ),
)
