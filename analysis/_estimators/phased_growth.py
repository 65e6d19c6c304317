"""Latent growth rates around a mean for each phase, fitted by expectation-maximisation.

A region's path is its log prevalence on the first day followed by its daily growth rates, so the
running sum of a path is the log prevalence. Prevalence counts only those who will be reported:
the reporting probability is a scale, and plays no part in the fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, convolution_matrix

# New infections are a difference and can be negative, so expected counts need a floor.
_FLOOR = 1e-3
# Keeps a smooth covariance invertible.
_NUGGET = 1e-6
# The posterior can have several maxima, so fits start from a steady and from a fast epidemic.
_FIRST_GROWTH, _FIRST_DAYS = (0.0, 0.2), 30
_MAX_ROUNDS, _MAX_STEPS, _MAX_HALVINGS = 200, 30, 20
# Rounds stop when the log posterior gains less than this for each region.
_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fitted mean growth of each phase with its covariance, and each region's path."""

    growth: np.ndarray
    covariance: np.ndarray
    paths: np.ndarray
    height: float
    converged: bool


class PhasedGrowth:
    """The model for the days that `phase_of_day` covers, and one day more."""

    def __init__(
        self,
        phase_of_day: np.ndarray,
        delay: np.ndarray,
        *,
        recovery: float,
        growth_sd: float,
        correlation_time: float,
        size: float,
    ) -> None:
        days = len(phase_of_day) + 1
        apart = np.subtract.outer(*[np.arange(days - 1) / correlation_time] * 2)
        covariance = growth_sd**2 * (np.exp(-(apart**2) / 2) + _NUGGET * np.eye(days - 1))
        self._size = size
        self._precision = block_diag(0, np.linalg.inv(covariance))
        self._design = np.eye(phase_of_day.max() + 1)[np.append(0, phase_of_day)]
        self._design[0] = 0
        self._pull = self._precision @ self._design
        self._level = np.diag(np.eye(days)[0])
        self.to_infections = np.eye(days) - (1 - recovery) * np.eye(days, k=-1)
        self._to_counts = convolution_matrix(delay, days)[:days] @ self.to_infections

    def fit(self, counts: np.ndarray) -> Posterior:
        """Fit counts of shape (regions, days), in which NaN is unobserved."""
        maxima = (self._climb(counts, *self._start(counts, growth)) for growth in _FIRST_GROWTH)
        return max(maxima, key=lambda found: (self.is_possible(found), found.height))

    def is_possible(self, posterior: Posterior) -> bool:
        """Whether negative infections are the small artefact that they should be.

        Where counts begin late, a vast first stock that negative infections then cancel can fit
        better than any real epidemic.
        """
        infections = np.exp(posterior.paths.cumsum(axis=1)) @ self.to_infections[1:].T
        return bool(-infections[infections < 0].sum() < infections[infections > 0].sum() / 2)

    def _start(self, counts: np.ndarray, first_growth: float) -> tuple[np.ndarray, np.ndarray]:
        """Paths that grow for up to a month of the first phase, then hold, at the right scale."""
        growth = first_growth * self._design[1]
        path = self._design @ growth
        path[_FIRST_DAYS:] = 0
        paths = np.tile(path, (len(counts), 1))
        paths[:, 0] = np.log(np.nansum(counts, axis=1) / (~np.isnan(counts) @ self.expected(path)))
        return paths, growth

    def _climb(self, counts: np.ndarray, paths: np.ndarray, growth: np.ndarray) -> Posterior:
        paths, height = self._expectation(counts, paths, growth)
        for _ in range(_MAX_ROUNDS):
            score = self._pull.T @ (paths - self._design @ growth).sum(axis=0)
            responses = np.array([self._response(*p)[1] for p in zip(counts, paths, strict=True)])
            complete = len(counts) * self._design.T @ self._pull
            observed = complete - self._pull.T @ responses.sum(axis=0)
            # The plain M-step divides the score by the complete information, and crawls where the
            # counts say little. Dividing by the observed information reaches the same limit.
            bold = np.linalg.lstsq(observed, score)[0]
            steps = [bold, bold / 2, bold / 4, bold / 8, np.linalg.solve(complete, score)]
            for step in steps:
                start = paths if step is steps[-1] else paths + responses @ step
                moved, reached = self._expectation(counts, start, growth + step)
                if reached >= height:
                    break
            paths, growth, gain, height = moved, growth + step, reached - height, reached
            if gain < _SETTLED * len(counts):
                break
        converged = gain < _SETTLED * len(counts)
        return Posterior(growth, _covariance(observed, complete), paths, height, converged)

    def expected(self, path: np.ndarray) -> np.ndarray:
        return np.maximum(self._to_counts @ np.exp(np.cumsum(path)), _FLOOR)

    def prevalence(self, counts: np.ndarray, path: np.ndarray) -> np.ndarray:
        """The posterior mean, with the phases' growth and the level's prior as fitted."""
        covariance = np.linalg.inv(self._slopes(counts, path)[1] + self._precision + self._level)
        variance = np.diag(covariance.cumsum(axis=0).cumsum(axis=1))
        return np.exp(np.cumsum(path) + variance / 2)

    def uncertainty(self, counts: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of log prevalence at fixed phase growth, and its derivative by that."""
        factor, response = self._response(counts, path)
        covariance = cho_solve(factor, np.eye(len(path)))
        return covariance.cumsum(axis=0).cumsum(axis=1), response.cumsum(axis=0)

    def _expectation(
        self, counts: np.ndarray, paths: np.ndarray, growth: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Every region's most probable path, and the log posterior that they reach together."""
        mean = self._design @ growth
        modes = [self._mode(*pair, mean) for pair in zip(counts, paths, strict=True)]
        return np.array([path for path, _ in modes]), sum(height for _, height in modes)

    def _mode(
        self, counts: np.ndarray, path: np.ndarray, mean: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Fisher scoring with step halving. The level's prior is re-centred at every step."""
        height = self._height(counts, path, mean)
        for _ in range(_MAX_STEPS * np.isfinite(height)):
            score, information = self._slopes(counts, path)
            factor = cho_factor(information + self._precision + self._level, check_finite=False)
            step = cho_solve(factor, score - self._precision @ (path - mean), check_finite=False)
            for _ in range(_MAX_HALVINGS):
                if (reached := self._height(counts, path + step, mean)) > height:
                    break
                step /= 2
            else:
                break
            path, gain, height = path + step, reached - height, reached
            if gain < _SETTLED / 10:
                break
        return path, height

    def _height(self, counts: np.ndarray, path: np.ndarray, mean: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            mu, seen = self.expected(path), ~np.isnan(counts)
            terms = counts * np.log(mu) - (counts + self._size) * np.log(mu + self._size)
            height = terms[seen].sum() - (path - mean) @ self._precision @ (path - mean) / 2
        return height if np.isfinite(height) else -np.inf

    def _slopes(self, counts: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the Fisher information of a region's counts."""
        shares = self._to_counts * np.exp(np.cumsum(path))
        jacobian = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        scored = ~np.isnan(counts) & (jacobian[:, 0] > _FLOOR)
        jacobian, counts = jacobian[scored], counts[scored]
        expected = jacobian[:, 0]
        weighted = jacobian.T / (expected + expected**2 / self._size)
        return weighted @ (counts - expected), weighted @ jacobian

    def _response(self, counts: np.ndarray, path: np.ndarray) -> tuple[tuple, np.ndarray]:
        """The factored precision of a path, and how its mode moves with the phases' growth."""
        precision = self._slopes(counts, path)[1] + self._precision + _NUGGET * self._level
        factor = cho_factor(precision, check_finite=False)
        return factor, cho_solve(factor, self._pull, check_finite=False)


def _covariance(observed: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Invert the information. A phase that no count has seen gets a vast variance."""
    return np.linalg.inv(observed + 1e-12 * complete)
