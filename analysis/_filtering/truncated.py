"""What the Kalman filter learns from a censored report."""

import numpy as np


@np.errstate(all="ignore")
def within_bounds(
    mean: np.ndarray, variance: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log chance that a normal is in bounds, and then its mean's shift and variance's fall.

    The fall is a share of the variance, so an exact report would give 1.
    """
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
