"""The Weibull distribution."""

import numpy as np

from simcore._distributions.arithmetic import gamma_function
from simcore._distributions.family import AsPrior, Draw, Family, Wait, as_given
from simcore._distributions.gamma import allows
from simcore._expressions.tree import Node, apply
from simcore._kernel.continuous import exponential
from simcore._kernel.elementary import exp, log_positive
from simcore._kernel.lanes import Frame, Lanes, Mask, kernel


@kernel
def _sample(stream: Frame, active: Mask, shape: Lanes, scale: Lanes) -> Lanes:
    return scale * exp(log_positive(exponential(stream, active)) / shape)


def _moments(shape: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import gamma

    mean = scale * gamma(1 + 1 / shape)
    return mean, scale * scale * gamma(1 + 2 / shape) - mean * mean


def _shortfall(time: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    from scipy.special import gamma, gammainc

    x = (time / scale) ** shape
    return -time * np.expm1(-x) - scale * gamma(1 + 1 / shape) * gammainc(1 + 1 / shape, x)


def _log_prior(x: Node, shape: Node, scale: Node) -> Node:
    exponent = shape * apply("log", x / scale)
    return apply("log", shape / x) + exponent - apply("exp", exponent)


FAMILY = Family(
    "weibull",
    ("shape", "scale"),
    {
        ("shape", "scale"): as_given,
        ("mean", "shape"): lambda mean, shape: (shape, mean / gamma_function(1 / shape + 1)),
    },
    moments=_moments,
    law=lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    draw=Draw(allows, _sample),
    wait=Wait(
        tail=lambda shape, scale: np.select([shape > 1, shape == 1], [np.inf, 1 / scale], 0),
        shortfall=_shortfall,
    ),
    prior=AsPrior(_log_prior),
)
