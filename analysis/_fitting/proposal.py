"""Proposals that take the shape of a weighted cloud of points."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

# Tails this heavy outlast those of any posterior that a logit or a logarithm has stretched.
_FREEDOM = 5
_MOST_COMPONENTS = 4
_EM_STEPS = 25
_MOST_POINTS = 2000


def normalized(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def systematic(random: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """Rows in a random order, each as nearly as often as its weight says as can be."""
    marks = (np.arange(count) + random.random()) / count
    return random.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))


def moments(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean, and a covariance that is always positive definite."""
    mean = weights @ points / weights.sum()
    offsets = points - mean
    covariance = offsets.T @ (offsets * weights[:, None]) / weights.sum()
    # Too few points to span the space would otherwise confine every later one to their plane.
    share = 0.1 if effective_size(weights) < len(mean) + 2 else 1e-8
    return mean, covariance + np.diag(share * covariance.diagonal() + 1e-16 * (1 + mean**2))


def axes_within(covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Rows that span the `free` columns, of one standard deviation while the others stay still."""
    axes, cells = np.zeros_like(covariance), np.ix_(free, free)
    axes[cells] = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(covariance)[cells]))
    return axes


@dataclass(frozen=True)
class Mixture:
    """Student t components: their shares, centres, and the Cholesky factors of their scales."""

    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray

    @classmethod
    def around(cls, centre: np.ndarray, covariance: np.ndarray) -> Mixture:
        return cls(np.ones(1), centre[None], np.linalg.cholesky(covariance)[None])

    @classmethod
    def fitted(cls, points: np.ndarray, weights: np.ndarray, worth: float | None = None) -> Mixture:
        """Follow curved ridges and separate modes, as far as `worth` independent points allow."""
        worth = worth or effective_size(weights)
        stride = -(-len(points) // _MOST_POINTS)
        points, weights = points[::stride], weights[::stride] / weights[::stride].sum()
        size = points.shape[1]
        unknowns = 1 + size * (size + 3) / 2
        best = whole = cls.around(*moments(points, weights))
        for count in range(2, min(_MOST_COMPONENTS, int(worth / (2 * unknowns))) + 1):
            candidate = _expectation_maximization(points, weights, count, worth)
            gain = worth * weights @ (candidate.log_density(points) - best.log_density(points))
            if gain > unknowns * (count - len(best.shares)):
                best = candidate
        if best is whole:
            return whole
        # The single component stays in, to cover whatever the others miss.
        return cls(
            np.append(0.85 * best.shares, 0.15),
            np.concatenate([best.centres, whole.centres]),
            np.concatenate([best.factors, whole.factors]),
        )

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.shares, self.centres, self.factors * factor)

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        chosen = random.choice(len(self.shares), count, p=self.shares)
        stretch = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return self.centres[chosen] + stretch * self._normal(random, chosen)

    def steps(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Symmetric steps, each shaped like one of the components."""
        return self._normal(random, random.choice(len(self.shares), count, p=self.shares))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self._log_terms(points), axis=0)

    def _normal(self, random: np.random.Generator, chosen: np.ndarray) -> np.ndarray:
        noise = random.standard_normal((len(chosen), self.centres.shape[1]))
        return np.einsum("nij,nj->ni", self.factors[chosen], noise)

    def _log_terms(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        offsets = np.linalg.inv(self.factors) @ (points.T - self.centres[:, :, None])
        constant = (
            math.lgamma((_FREEDOM + size) / 2)
            - math.lgamma(_FREEDOM / 2)
            - size / 2 * math.log(_FREEDOM * math.pi)
        )
        heights = np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(axis=1)
        falls = (_FREEDOM + size) / 2 * np.log1p((offsets**2).sum(axis=1) / _FREEDOM)
        return constant + heights[:, None] - falls


def _expectation_maximization(
    points: np.ndarray, weights: np.ndarray, count: int, worth: float
) -> Mixture:
    """Start from equal slices across the cloud's longest axis, so that no seed is needed."""
    mean, covariance = moments(points, weights)
    spread = np.sqrt(covariance.diagonal())
    axis = np.linalg.eigh(covariance / np.outer(spread, spread))[1][:, -1]
    order = np.argsort((points - mean) / spread @ axis, kind="stable")
    slices = np.empty(len(points), dtype=int)
    slices[order] = np.minimum((np.cumsum(weights[order]) * count).astype(int), count - 1)
    memberships = (slices == np.arange(count)[:, None]) + 1e-6
    for _ in range(_EM_STEPS):
        masses = memberships * weights + 1e-30
        shares = masses.sum(axis=1) / masses.sum()
        centres, covariances = map(
            np.array, zip(*(moments(points, m) for m in masses), strict=True)
        )
        # One point's worth of the whole cloud keeps a component from closing on a few points.
        pull = (1 / (1 + worth * shares))[:, None, None]
        factors = np.linalg.cholesky((1 - pull) * covariances + pull * covariance)
        mixture = Mixture(shares, centres, factors)
        terms = mixture._log_terms(points)
        memberships = np.exp(terms - terms.max(axis=0))
        memberships /= memberships.sum(axis=0)
    return mixture
