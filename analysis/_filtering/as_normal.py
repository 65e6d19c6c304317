"""A predicted report as the Kalman filter takes it: a normal, which the data then narrow.

What it learns is the log-likelihood, the shift of the normal's mean, and the share by which its
variance falls.
"""

import numpy as np

from simcore import InputError
from simcore._internals import Observation, moments

Learnt = tuple[np.ndarray, np.ndarray, np.ndarray]


@np.errstate(all="ignore")
def checked_moments(
    name: str, observation: Observation, arguments: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    if observation.kind.moments is None:
        raise InputError(
            f"the Kalman filter needs the mean and variance of {name!r}, which a "
            f"{observation.family} does not give. Use the particle filter."
        )
    if observation.family == "student_t" and np.any(arguments[2] <= 2):
        raise InputError(
            f"the Kalman filter needs the variance of {name!r}, so its df must be above 2."
        )
    return moments(observation.family, *arguments)


def widened(observation: Observation, bounds: np.ndarray) -> np.ndarray:
    """(n, 2) bounds that take in all of the normal which rounds to them, or is below 0."""
    if observation.whole or observation.report.positive:
        bounds = np.where(bounds <= 0, [-np.inf, 0], bounds)
    return bounds + np.array([-0.5, 0.5]) * observation.whole


def is_certain(variance: np.ndarray, y: float) -> np.ndarray:
    return variance <= (1e-14 * y) ** 2


@np.errstate(all="ignore")
def at_value(mean: np.ndarray, variance: np.ndarray, y: float) -> Learnt:
    surprise = y - mean
    score = -0.5 * (surprise * surprise / variance + np.log(2 * np.pi * variance))
    point = np.where(abs(surprise) <= 1e-12 * abs(y), 0.0, -np.inf)
    return np.where(is_certain(variance, y), point, score), surprise, np.ones(len(mean))


@np.errstate(all="ignore")
def within_bounds(mean: np.ndarray, variance: np.ndarray, low: float, high: float) -> Learnt:
    from scipy.special import erfcx, log_ndtr

    sd = np.sqrt(variance)
    ends = (np.array([[low], [high]]) - mean) / sd
    # Mirrored to the upper side, where the nearer end has most of the tail.
    side = np.where(ends[0] < -ends[1], -1.0, 1.0)
    near, far = np.sort(side * ends, axis=0)
    inside = -np.expm1(log_ndtr(-far) - log_ndtr(-near))
    score = log_ndtr(-near) + np.log(inside)
    first = np.sqrt(2 / np.pi) / erfcx(near / np.sqrt(2)) / inside
    second = np.where(
        np.isinf(far), 0, np.sqrt(2 / np.pi) / erfcx(far / np.sqrt(2)) * (1 - inside) / inside
    )
    shift = first - second
    learnt = (
        shift * shift - np.where(first > 0, near * first, 0) + np.where(second > 0, far * second, 0)
    )
    certain = ~(variance > 0) | ~np.isfinite(score)
    score = np.where(certain, np.where((mean >= low) & (mean <= high), 0.0, -np.inf), score)
    return score, np.where(certain, 0, side * shift * sd), np.where(certain, 0, learnt.clip(0, 1))
