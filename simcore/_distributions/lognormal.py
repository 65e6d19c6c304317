"""The log-normal distribution."""

from dataclasses import replace
from typing import Any

import numpy as np

from simcore._distributions.arithmetic import SLIVER, exp, log, log1p, sqrt
from simcore._distributions.densities import HALF_LOG_TWO_PI, RESIDUE
from simcore._distributions.family import AsPrior, Draw, Family, Report, Wait, as_given
from simcore._distributions.normal import allows, log_prior, log_tails, sample
from simcore._expressions.tree import Node, apply
from simcore._kernel.continuous import normal
from simcore._kernel.elementary import INF
from simcore._kernel.elementary import exp as compiled_exp
from simcore._kernel.elementary import log as compiled_log
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger, where


def _from_moments(mean: Any, sd: Any) -> tuple[Any, Any]:
    variance = log1p((sd / mean) * (sd / mean))
    return log(mean) - variance / 2, sqrt(variance)


def _moments(meanlog: np.ndarray, sdlog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(meanlog + sdlog * sdlog / 2)
    return mean, mean * mean * np.expm1(sdlog * sdlog)


@kernel
def _sample(stream: Frame, active: Mask, meanlog: Lanes, sdlog: Lanes) -> Lanes:
    return compiled_exp(sample(stream, active, meanlog, sdlog))


def _shortfall(time: Any, meanlog: Any, sdlog: Any) -> Any:
    from scipy.special import ndtr

    z = (np.log(time) - meanlog) / sdlog
    return time * ndtr(z) - np.exp(meanlog + sdlog * sdlog / 2) * ndtr(z - sdlog)


FAMILY = Family(
    "lognormal",
    ("meanlog", "sdlog"),
    {
        ("mean", "sd"): _from_moments,
        ("median", "sdlog"): lambda median, sdlog: (log(median), sdlog),
        ("meanlog", "sdlog"): as_given,
    },
    moments=_moments,
    law=lambda stats, meanlog, sdlog: stats.lognorm(sdlog, scale=exp(meanlog)),
    draw=Draw(
        allows,
        _sample,
        certain=lambda meanlog, sdlog: np.where((meanlog == 0) & (sdlog == 0), 1, np.nan),
        widened=lambda meanlog, sdlog: (meanlog, np.where(sdlog == 0, SLIVER, sdlog)),
    ),
    wait=Wait(tail=lambda meanlog, sdlog: 0.0, shortfall=_shortfall),
    prior=AsPrior(lambda x, *given: log_prior(log(x), *given) - log(x), signed=("meanlog",)),
)


def _median_from_moments(mean: Node, sd: Node) -> tuple[Node, Node]:
    (meanlog, sdlog), some = _from_moments(mean, sd), apply("less", 0, mean)
    # A negative sd is passed on, to be refused.
    spread = apply("where", apply("less", sd, 0), sd, sdlog)
    return apply("where", some, exp(meanlog), mean), apply("where", some, spread, 0)


@inline
def _allows_report(median: Lanes, sdlog: Lanes) -> Mask:
    return (median >= -RESIDUE) & allows(median, sdlog)


@kernel
def _sample_report(stream: Frame, active: Mask, median: Lanes, sdlog: Lanes) -> Lanes:
    return larger(median, 0.0) * compiled_exp(sdlog * normal(stream, active))


@kernel
def _log_density(y: Lanes, median: Lanes, sdlog: Lanes) -> Lanes:
    z = (compiled_log(y) - compiled_log(median)) / sdlog
    value = -0.5 * z * z - compiled_log(y * sdlog) - HALF_LOG_TWO_PI
    point = where(y == larger(median, 0.0), 0.0, -INF)
    return where((y > 0.0) & (median > 0.0) & (sdlog > 0.0), value, point)


def _log_tails(y: Any, median: Any, sdlog: Any) -> tuple[Any, Any]:
    ratio = np.where(median > 0, np.log(np.maximum(y, 0) / median), np.where(y < 0, -INF, INF))
    return log_tails(ratio, 0, sdlog)


# The median of a report is 0 once an epidemic is over, and has no logarithm then.
REPORTED = replace(
    FAMILY,
    arguments=("median", "sdlog"),
    forms={
        ("mean", "sd"): _median_from_moments,
        ("median", "sdlog"): as_given,
        ("meanlog", "sdlog"): lambda meanlog, sdlog: (exp(meanlog), sdlog),
    },
    moments=lambda median, sdlog: _moments(np.log(np.maximum(median, 0)), sdlog),
    law=None,
    report=Report(
        "a finite median and a finite sdlog of at least 0",
        _allows_report,
        _sample_report,
        _log_density,
        positive=True,
        log_tails=_log_tails,
    ),
)
