"""A proposal for hierarchies, whose funnel no mixture of ellipses can follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from simcore.analysis._fitting.proposal import Mixture, effective_size
from simcore.analysis._fitting.space import Space

_FARTHEST = 7.0  # standard deviations, beyond which shares lose their precision


@dataclass(frozen=True)
class Uncentred:
    """A mixture over the normal scores that values have in their priors, given their parents."""

    space: Space
    mixture: Mixture

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        """The few draws that are too far out, or leave some prior undefined, are dropped."""
        scores = self.mixture.sample(random, count)
        scores = scores[(abs(scores) < _FARTHEST).all(axis=1)]
        points = self.space.points(self.space.quantiles(ndtr(scores)))
        return points[np.isfinite(points).all(axis=1)]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        scores = _scores(self.space, points)
        near, found = (abs(scores) < _FARTHEST).all(axis=1), np.full(len(points), -np.inf)
        # Under the prior the scores are standard normal, which gives the change of variables.
        normal = -(scores[near] ** 2 + math.log(2 * math.pi)).sum(axis=1) / 2
        stretch = self.space.log_prior(points[near]) - normal
        found[near] = self.mixture.log_density(scores[near]) + stretch
        return found


def best_proposal(
    space: Space,
    points: np.ndarray,
    weights: np.ndarray,
    plain: Mixture,
    worth: float | None = None,
) -> Mixture | Uncentred:
    """`plain`, unless the uncentred form suits these weighted points better."""
    if not any(space.parents.values()) or space.whole.any():
        return plain
    counted = weights > 1e-6 * weights.max()
    points, weights = points[counted], weights[counted]
    scores = _scores(space, points)
    if not (abs(scores) < _FARTHEST - 1).all() or effective_size(weights) < space.size + 2:
        return plain
    other = Uncentred(space, Mixture.fitted(scores, weights, worth))
    return other if weights @ (other.log_density(points) - plain.log_density(points)) > 0 else plain


def _scores(space: Space, points: np.ndarray) -> np.ndarray:
    known = space.in_rows(space.natural(points))
    shares = [space.by_parameter[name].given(known).cdf(known[name]) for name in known]
    return ndtri(np.concatenate(shares, axis=-1))
