"""The log-normal distribution."""

from typing import Any

import numpy as np

from simcore._distributions.arithmetic import SLIVER, exp, log, log1p, sqrt
from simcore._distributions.family import AsPrior, Draw, Family, Wait, as_given
from simcore._distributions.normal import allows, sample
from simcore._kernel.elementary import exp as compiled_exp
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    kernel,
)


def _from_moments(mean: Any, sd: Any) -> tuple[Any, Any]:
    variance = log1p((sd / mean) * (sd / mean))
    return log(mean) - variance / 2, sqrt(variance)


def _moments(meanlog: np.ndarray, sdlog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(meanlog + sdlog * sdlog / 2)
    return mean, mean * mean * np.expm1(sdlog * sdlog)


@kernel
def _sample(stream: Frame, active: Mask, meanlog: Lanes, sdlog: Lanes) -> Lanes:
    return compiled_exp(sample(stream, active, meanlog, sdlog))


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
    wait=Wait(tail=lambda meanlog, sdlog: 0.0),
    prior=AsPrior(signed=("meanlog",)),
)
