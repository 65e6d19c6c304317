"""The normal distribution."""

import math
from typing import Any

import numpy as np

from simcore._distributions.densities import HALF_LOG_TWO_PI
from simcore._distributions.family import AsPrior, Draw, Family, Report, as_given
from simcore._expressions.tree import Node, apply
from simcore._kernel.continuous import normal
from simcore._kernel.elementary import INF, log
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, where

NEEDS = "a finite mean and a finite sd of at least 0"


@inline
def allows(mean: Lanes, sd: Lanes) -> Mask:
    return (mean > -INF) & (mean < INF) & (sd >= 0.0) & (sd < INF)


@inline
def sample(stream: Frame, active: Mask, mean: Lanes, sd: Lanes) -> Lanes:
    return mean + sd * normal(stream, active)


@kernel
def _log_density(y: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    z, point = (y - mean) / sd, where(y == mean, 0.0, -INF)
    return where(sd > 0.0, -0.5 * z * z - log(sd) - HALF_LOG_TWO_PI, point)


def standardized(y: Any, mean: Any, sd: Any) -> Any:
    """With no spread, all the mass counts as lying up to the mean."""
    return np.where(sd > 0, (y - mean) / sd, np.where(y < mean, -np.inf, np.inf))


def log_tails(y: Any, mean: Any, sd: Any) -> tuple[Any, Any]:
    from scipy.special import log_ndtr

    z = standardized(y, mean, sd)
    return log_ndtr(z), log_ndtr(-z)


def log_prior(x: Node, mean: Node, sd: Node) -> Node:
    z = (x - mean) / sd
    return z * z * -0.5 - apply("log", sd) - HALF_LOG_TWO_PI


FAMILY = Family(
    "normal",
    ("mean", "sd"),
    {("mean", "sd"): as_given},
    moments=lambda mean, sd: (mean, sd * sd),
    law=lambda stats, mean, sd: stats.norm(mean, sd),
    draw=Draw(
        allows,
        sample,
        certain=lambda mean, sd: np.where(sd == 0, mean, np.nan),
        widened=lambda mean, sd: (mean, np.where(sd == 0, 1e-300, sd)),
    ),
    report=Report(NEEDS, allows, sample, _log_density, log_tails=log_tails),
    prior=AsPrior(log_prior, low=-math.inf, signed=("mean",)),
)
