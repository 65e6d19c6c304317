"""The uniform distribution."""

import math

import numpy as np

from simcore._distributions.arithmetic import SLIVER
from simcore._distributions.family import AsPrior, Draw, Family, Wait, as_given
from simcore._kernel.lanes import Frame, Lanes, Mask, inline
from simcore._kernel.streams import uniform


@inline
def _allows(low: Lanes, high: Lanes) -> Mask:
    return low <= high


@inline
def _sample(stream: Frame, active: Mask, low: Lanes, high: Lanes) -> Lanes:
    return low + (high - low) * uniform(stream, active)


def _shortfall(time: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    inside = np.clip(time, low, high) - low
    return inside * inside / (2 * (high - low)) + np.maximum(time - high, 0)


FAMILY = Family(
    "uniform",
    ("low", "high"),
    {("low", "high"): as_given},
    moments=lambda low, high: ((low + high) / 2, (high - low) ** 2 / 12),
    law=lambda stats, low, high: stats.uniform(low, high - low),
    draw=Draw(
        _allows, _sample, widened=lambda low, high: (low, np.maximum(high, low + SLIVER * abs(low)))
    ),
    wait=Wait(corners=lambda low, high: [low, high], shortfall=_shortfall),
    prior=AsPrior(low=-math.inf, signed=("low", "high"), flat=True),
)
