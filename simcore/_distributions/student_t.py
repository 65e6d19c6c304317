"""Student's t distribution, shifted and scaled."""

from typing import Any

import numpy as np

from simcore._distributions.densities import HALF_LOG_TWO_PI, log_ways
from simcore._distributions.family import Family, Report, as_given
from simcore._distributions.normal import allows, standardized
from simcore._kernel.continuous import gamma, normal
from simcore._kernel.elementary import INF, log, log1p
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger, smaller, sqrt, where

_HUGE = 1e20


@inline
def _allows(mean: Lanes, scale: Lanes, df: Lanes) -> Mask:
    return allows(mean, scale) & (df > 0.0)


@kernel
def _sample(stream: Frame, active: Mask, mean: Lanes, scale: Lanes, df: Lanes) -> Lanes:
    half = 0.5 * smaller(df, _HUGE)
    precision = larger(gamma(stream, half, active) / half, 1e-300)
    return mean + scale * normal(stream, active) / sqrt(precision)


@kernel
def _shared(y: Lanes, scale: Lanes, df: Lanes) -> Lanes:
    df = smaller(df, _HUGE)
    height = log_ways(0.5 * df, 0.0 * df + 0.5) + 0.5 * log1p(1.0 / df) - HALF_LOG_TWO_PI
    return where(scale > 0.0, height - log(scale), 0.0)


@kernel
def _log_density(y: Lanes, mean: Lanes, scale: Lanes, df: Lanes) -> Lanes:
    z, df, point = (y - mean) / scale, smaller(df, _HUGE), where(y == mean, 0.0, -INF)
    return where(scale > 0.0, -0.5 * (df + 1.0) * log1p(z * z / df), point)


def _log_tails(y: Any, mean: Any, scale: Any, df: Any) -> tuple[Any, Any]:
    from scipy.special import log_ndtr, stdtr

    z = standardized(y, mean, scale)
    # Only a tail that is nearly normal can underflow, and it is no lighter than the normal's.
    below, above = (np.maximum(np.log(stdtr(df, x)), log_ndtr(-abs(x))) for x in (z, -z))
    return below, above


FAMILY = Family(
    "student_t",
    ("mean", "scale", "df"),
    {("mean", "scale", "df"): as_given},
    moments=lambda mean, scale, df: (mean, np.where(df > 2, scale * scale / (1 - 2 / df), np.inf)),
    report=Report(
        "a finite mean, a finite scale of at least 0 and a df above 0",
        _allows,
        _sample,
        _log_density,
        _shared,
        log_tails=_log_tails,
    ),
)
