"""The Poisson distribution."""

import numpy as np

from simcore._distributions.densities import is_amount, times_log
from simcore._distributions.family import Draw, Family, Report, as_given
from simcore._kernel.discrete import poisson
from simcore._kernel.elementary import lgamma
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger


@inline
def _allows(mean: Lanes) -> Mask:
    return mean >= 0.0


@kernel
def _sample(stream: Frame, active: Mask, mean: Lanes) -> Lanes:
    return poisson(stream, mean, active)


@kernel
def _shared(y: Lanes) -> Lanes:
    return -lgamma(y + 1.0)


@kernel
def _log_density(y: Lanes, mean: Lanes) -> Lanes:
    mean = larger(mean, 0.0)
    return times_log(y, mean) - mean


FAMILY = Family(
    "poisson",
    ("mean",),
    {("mean",): as_given},
    moments=lambda mean: (mean, mean),
    law=lambda stats, mean: stats.poisson(mean),
    whole=True,
    draw=Draw(_allows, _sample, certain=lambda mean: np.where(mean == 0, 0, np.nan)),
    report=Report("a finite mean of at least 0", is_amount, _sample, _log_density, _shared),
)
