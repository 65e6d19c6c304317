"""Importance sampling in generations, each of which may have a better proposal."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp

from simcore.analysis._fitting.proposal import Mixture, effective_size, normalized
from simcore.analysis._fitting.uncentred import Uncentred
from simcore.analysis._fitting.work import Work

LEAST_DRAWS = 200


class Pool:
    """All points are weighed as draws from the mixture of the proposals (Cornuet et al. 2012).

    Attributes:
        size: That of a full generation.
        weights: Truncated (Ionides 2008), so that one lucky filter cannot take over.
        trimmed: The share of the weight that was lost by that.
        worth: The number of independent draws that they are worth.
    """

    def __init__(self, work: Work, size: int, particles: int, generations: int = 16) -> None:
        self._work, self.size, self._particles = work, size, particles
        self._generations = generations
        self._proposals: list[tuple[Mixture | Uncentred, float]] = []
        self.points = np.empty((0, work.problem.space.size))
        self.log_likelihoods = self.log_weights = self.weights = np.empty(0)
        self.worth = self.trimmed = 0.0

    def add(self, label: str, proposal: Mixture | Uncentred) -> bool:
        """Draw about as many as are still needed. Return whether any point so far is possible."""
        work, size = self._work, self.size
        needed = len(self.points) * (LEAST_DRAWS / self.worth - 1) if self.worth else size // 2
        new = proposal.sample(work.random(), int(np.clip(needed, size // 4, size)))
        found = work.log_likelihoods(label, new, self._particles)
        self._proposals.append((proposal, math.log(len(new))))
        self.points = points = np.concatenate([self.points, new])
        self.log_likelihoods = np.append(self.log_likelihoods, found)
        self.log_weights = self._log_weights(points, self.log_likelihoods)
        if not np.isfinite(self.log_weights).any():
            return False
        weights = np.minimum(normalized(self.log_weights), 1 / math.sqrt(len(points)))
        self.weights, self.trimmed = weights / weights.sum(), 1 - weights.sum()
        self.worth = effective_size(weights)
        return True

    def overlooks(self, points: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
        """Which of some other points lie where the proposals go too seldom for their weight."""
        most = logsumexp(self.log_weights) - math.log(len(self.points)) / 2
        return self._log_weights(points, log_likelihoods) > most

    def _log_weights(self, points: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
        density = logsumexp([each.log_density(points) + n for each, n in self._proposals], axis=0)
        heights = self._work.problem.space.log_prior(points) + log_likelihoods
        return heights - np.where(np.isfinite(heights), density, 0)

    @property
    def spent(self) -> bool:
        """Whether the generations have run out, or `LEAST_DRAWS` is plainly out of their reach."""
        done = len(self.points) / self.size
        hopeless = done > 2 and self.worth * self._generations < LEAST_DRAWS * done / 2
        return hopeless or done >= self._generations
