"""The gamma distribution."""

from dataclasses import replace
from typing import Any

import numpy as np

from simcore._distributions.densities import HALF_LOG_TWO_PI, RESIDUE, stirling_rest
from simcore._distributions.family import AsPrior, Draw, Family, Report, Wait, as_given
from simcore._expressions.tree import Node, apply
from simcore._kernel.continuous import gamma
from simcore._kernel.elementary import INF, log
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, where


@inline
def allows(shape: Lanes, scale: Lanes) -> Mask:
    return (shape > 0.0) & (scale >= 0.0)


@kernel
def _sample(stream: Frame, active: Mask, shape: Lanes, scale: Lanes) -> Lanes:
    return scale * gamma(stream, shape, active)


def _shortfall(time: Any, shape: Any, scale: Any) -> Any:
    from scipy.special import gammainc, gammaln

    x = time / scale
    return scale * (
        (x - shape) * gammainc(shape, x) + np.exp(shape * np.log(x) - x - gammaln(shape))
    )


def _log_prior(x: Node, shape: Node, scale: Node) -> Node:
    return shape * apply("log", x / scale) - x / scale - apply("log", x) - apply("lgamma", shape)


FAMILY = Family(
    "gamma",
    ("shape", "scale"),
    {
        ("mean", "shape"): lambda mean, shape: (shape, mean / shape),
        ("mean", "sd"): lambda mean, sd: ((mean / sd) * (mean / sd), sd * sd / mean),
        ("shape", "scale"): as_given,
        ("shape", "rate"): lambda shape, rate: (shape, 1 / rate),
    },
    moments=lambda shape, scale: (shape * scale, shape * scale * scale),
    law=lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    draw=Draw(allows, _sample),
    wait=Wait(tail=lambda shape, scale: 1 / scale, shortfall=_shortfall),
    prior=AsPrior(_log_prior),
)


@inline
def _allows_report(mean: Lanes, shape: Lanes) -> Mask:
    # Where the mean is 0, a shape that was worked out from it is of no account.
    return (mean >= -RESIDUE) & (mean < INF) & ((mean <= 0.0) | ((shape > 0.0) & (shape < INF)))


@kernel
def _sample_report(stream: Frame, active: Mask, mean: Lanes, shape: Lanes) -> Lanes:
    some = active & (mean > 0.0)
    return where(some, mean * (gamma(stream, shape, some) / shape), 0.0)


@kernel
def _log_density(y: Lanes, mean: Lanes, shape: Lanes) -> Lanes:
    height = 0.5 * log(shape) - HALF_LOG_TWO_PI - stirling_rest(shape)
    ratio = y / mean
    value = height + shape * (log(ratio) - (ratio - 1.0)) - log(y)
    point = where((y == 0.0) & (mean <= 0.0), 0.0, -INF)
    return where((ratio > 0.0) & (ratio < INF) & (y > 0.0), value, point)


def _log_tails(y: Any, mean: Any, shape: Any) -> tuple[Any, Any]:
    from scipy.special import gammainc, gammaincc, gammaln

    x = np.maximum(y, 0) * shape / mean
    below, above = gammainc(shape, x), gammaincc(shape, x)
    # Where those underflow, the first terms of their continued fractions are enough.
    height = shape * np.log(x) - x - gammaln(shape)
    below = np.where(
        below > 1e-290, np.log(below), height - np.log(shape - shape * x / (shape + 1))
    )
    above = np.where(above > 1e-290, np.log(above), height - np.log(x + 1 - shape))
    spread, reached = (mean > 0) & (x < INF), y >= 0
    return np.where(spread, below, np.log(reached * 1.0)), np.where(
        spread, above, np.log(1.0 - reached)
    )


REPORTED = replace(
    FAMILY,
    arguments=("mean", "shape"),
    forms={
        ("mean", "shape"): as_given,
        # The shape takes the sign of the sd, so that a negative one is refused.
        ("mean", "sd"): lambda mean, sd: (mean, (mean / sd) * (mean / apply("absolute", sd))),
        ("shape", "scale"): lambda shape, scale: (shape * scale, shape),
        ("shape", "rate"): lambda shape, rate: (shape / rate, shape),
    },
    moments=lambda mean, shape: (mean, np.where(mean > 0, mean * mean / shape, 0)),
    law=None,
    report=Report(
        "a finite mean of at least 0 and a finite shape above 0",
        _allows_report,
        _sample_report,
        _log_density,
        positive=True,
        log_tails=_log_tails,
    ),
)
