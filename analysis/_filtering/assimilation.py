"""The ensemble Kalman update, by one report after another."""

import numpy as np

from simcore.analysis._filtering.as_normal import at_value, is_certain, within_bounds

# Each update adds a matrix of rank one. So many are worked out from their own predictions, and
# then added together, which passes over the large state once for them all.
_REPORTS_AT_ONCE = 16


def assimilate(
    state: np.ndarray,
    means: np.ndarray,
    reported: np.ndarray,
    noise: np.ndarray,
    least: np.ndarray,
    bounds: np.ndarray,
    *,
    halved: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the new state, and each group's log-likelihood of the reports.

    Args:
        state: (variables, groups, members).
        means: (reports, groups, members): what each member expects.
        reported: The reports, or NaN for those that have `bounds`.
        noise: (reports, groups): the variance of a report around its mean.
        least: The floor of each report's whole variance.
        halved: Whether to update by the half gain.
    """
    variables, groups, members = state.shape
    values = np.empty((groups, variables + len(means), members))
    values[:, :variables], values[:, variables:] = state.swapaxes(0, 1), means.swapaxes(0, 1)
    scores = np.zeros(groups)
    for first in range(0, len(reported), _REPORTS_AT_ONCE):
        expected = values[:, variables + first :][:, :_REPORTS_AT_ONCE].copy()
        weights, moves = np.empty_like(expected), np.empty_like(expected)
        for own in range(size := expected.shape[1]):
            report = (each[first + own] for each in (reported, noise, least, bounds))
            score, weights[:, own], moves[:, own] = _by_one(expected[:, own], halved, *report)
            scores += score
            later = expected[:, own + 1 :]
            later += _gains(later, weights[:, [own]]) * moves[:, [own]]
        gains = _gains(values, weights)
        if size == 1:
            values += gains * moves
            continue
        # A gain is that of the state as the earlier reports left it.
        overlaps = moves @ weights.mT
        for own in range(1, size):
            gains[..., [own]] += gains[..., :own] @ overlaps[:, :own, [own]]
        values += gains @ moves
    return values[:, :variables].swapaxes(0, 1), scores


def _gains(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=2, keepdims=True)) @ weights.mT


def _by_one(
    expected: np.ndarray,
    halved: bool,
    y: float,
    noise: np.ndarray,
    least: float,
    bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The score, the members' weights in a variable's gain, and their moves for a gain of 1."""
    mean, freedom = expected.mean(axis=1), expected.shape[1] - 1
    centred = expected - mean[:, None]
    spread = np.einsum("gm,gm->g", centred, centred) / freedom
    total = np.maximum(spread + noise, least)
    censored = np.isnan(y)
    score, shift, learnt = (
        within_bounds(mean, total, *bounds) if censored else at_value(mean, total, y)
    )
    total[is_certain(total, 0.0 if censored else y)] = 1.0
    kept = np.maximum(1 - learnt * spread / total, 0)
    shrink = learnt / (2 if halved else 1 + np.sqrt(kept))
    return score, centred / (freedom * total[:, None]), shift[:, None] - shrink[:, None] * centred
