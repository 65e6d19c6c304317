"""The binomial method's steps, as the rates that move as many individuals in each unit of time.

Of those in a compartment whose exits have the total hazard h, a share 1 - exp(-h dt) leaves in a
step. So each exit's rate is in effect multiplied by (1 - exp(-h dt)) / (h dt). With those rates,
the mean of the infected follows x + dt (F - V) x from one step to the next.
"""

import math
from collections.abc import Mapping

import numpy as np

from simcore._internals import STEP_ROUNDING, Distribution, Node, Settings, apply, number


def step_taken(settings: Settings) -> float:
    """The way between outputs is cut into equal steps, so they may be shorter than dt."""
    assert settings.dt
    span = settings.every or 1.0
    if settings.times is not None or settings.until is not None:
        spans = np.diff(np.unique([settings.t0, *settings.output_times()]))
        span = np.sort(spans)[len(spans) // 2] if len(spans) > 2 else max(spans, default=span)
    return float(span / max(math.ceil(span / settings.dt - STEP_ROUNDING), 1))


def slowing(hazard: Node, step: float) -> Node:
    """The factor on each exit of a compartment whose exits have this total hazard."""
    exponent = hazard * step
    return apply("where", apply("less", 0, exponent), -apply("expm1", -exponent) / exponent, 1)


def lag_of_levels(slopes: np.ndarray, step: float) -> np.ndarray:
    """How solving levels over a step departs from adding step times their slopes.

    `slopes` is [B, A] as (points, levels, states), where w' = A w + B x and x changes evenly. With
    p = phi_1(A dt) and q = phi_2(A dt), the functions of exponential integrators, a step gives
    (dw - dt q B dx) / (p dt) = A w + B x. This returns the factors of dx / dt and of dw / dt there,
    less the identity.
    """
    from scipy.linalg import expm

    count = slopes.shape[1]
    joint = np.tile(np.eye(3 * count, k=count), (len(slopes), 1, 1))
    joint[:, :count, :count] = slopes[..., -count:] * step
    _, p, q = np.split(expm(joint)[:, :count], 3, axis=2)
    inverse = np.linalg.inv(p)
    return np.concatenate([-step * inverse @ q @ slopes[..., :-count], inverse - np.eye(count)], 2)


def with_noise_as_gamma(
    draws: Mapping[Node, Distribution], step: float
) -> dict[Node, Distribution]:
    """Over one step, white noise is a gamma factor of mean 1 and variance sigma^2 / dt."""
    found = dict(draws)
    for name, draw in draws.items():
        if draw.family == "noise":
            variance = apply("maximum", draw.first * draw.first / step, 1e-10)
            found[name] = Distribution("gamma", number(1) / variance, variance)
    return found
