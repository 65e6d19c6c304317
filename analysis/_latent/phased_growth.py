"""Latent growth rates around a mean for each phase, fitted by expectation-maximisation.

A region's path is its log prevalence on the first day followed by its daily growth rates, so the
running sum of a path is the log prevalence. Prevalence counts only those who will be reported:
the reporting probability is a scale, and plays no part in the fit.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.linalg import block_diag, convolution_matrix

# New infections are a difference and can be negative, so expected counts need a floor.
_FLOOR = 1e-3
# Keeps a smooth covariance invertible.
_NUGGET = 1e-6
# The posterior can have several maxima, so fits start from a fast and from a steady epidemic.
# The second must win by more than a tie in log evidence.
_FIRST_GROWTH, _FIRST_DAYS, _TIE = (0.2, 0.0), 30, 0.5
_MAX_ROUNDS, _MAX_STEPS, _MAX_HALVINGS = 200, 30, 20
# A start that is degenerate or losing after this many rounds is given up.
_ROUNDS_OF_GRACE = 6
# The fewest later infections, for each of the first stock, in a fit that is not degenerate.
_LEAST_SPREAD = 0.05
# Information added to steady the M-step, and its limit: a long one could leap to another maximum.
_DAMPING, _LONGEST_STEP = (10, 1000), 0.1
# Rounds stop when the log posterior gains less than this for each region.
_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fitted mean growth of each phase with its covariance, and each region's path."""

    growth: np.ndarray
    covariance: np.ndarray
    paths: np.ndarray
    evidence: float  # Laplace's approximation of the log likelihood, up to a constant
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
        best: Posterior | None = None
        with np.errstate(all="ignore"):
            for growth in _FIRST_GROWTH:
                rival = best.evidence + _TIE if best else -np.inf
                found = self._climb(counts, *self._start(counts, growth), rival)
                if best is None or found.evidence > rival:
                    best = found
        assert best
        return best

    def is_degenerate(self, paths: np.ndarray) -> bool:
        """Whether the fit explains the counts as small changes in a vast first stock.

        With R near 0, new infections are a fine balance of large numbers, and can take any shape
        at almost no cost to the prior. Such a maximum is high but narrow: its evidence is low.
        """
        infections = np.exp(paths.cumsum(axis=1)) @ self.to_infections.T
        return not infections[:, 1:].sum() > _LEAST_SPREAD * infections[:, 0].sum()

    def _start(self, counts: np.ndarray, first_growth: float) -> tuple[np.ndarray, np.ndarray]:
        """Paths that grow for up to a month of the first phase, then hold, at the right scale."""
        growth = first_growth * self._design[1]
        path = self._design @ growth
        path[_FIRST_DAYS:] = 0
        paths = np.tile(path, (len(counts), 1))
        paths[:, 0] = np.log(np.nansum(counts, axis=1) / (~np.isnan(counts) @ self.expected(path)))
        return paths, growth

    def _climb(
        self, counts: np.ndarray, paths: np.ndarray, growth: np.ndarray, rival: float
    ) -> Posterior:
        paths, height = self._expectation(counts, paths, growth)
        complete, converged = len(counts) * self._design.T @ self._pull, False
        unit = np.eye(len(growth))
        for rounds in count():
            responses, width = self._curvature(counts, paths)
            observed = complete - self._pull.T @ responses.sum(axis=0)
            hopeless = height + width < rival or self.is_degenerate(paths)
            if converged or rounds >= (_ROUNDS_OF_GRACE if hopeless else _MAX_ROUNDS):
                break
            score = self._pull.T @ (paths - self._design @ growth).sum(axis=0)
            # The plain M-step divides the score by the complete information, and crawls where the
            # counts say little. The observed information leads to the same limit sooner.
            for divisor in (*(observed + damping * unit for damping in _DAMPING), complete):
                step = np.linalg.solve(divisor, score).clip(-_LONGEST_STEP, _LONGEST_STEP)
                start = paths if divisor is complete else paths + responses @ step
                moved, reached = self._expectation(counts, start, growth + step)
                if reached >= height:
                    break
            converged = bool(reached - height < _SETTLED * len(counts))
            paths, growth, height = moved, growth + step, reached
        # A phase that no count has seen gets a vast variance.
        covariance = np.linalg.inv(observed + _NUGGET * unit)
        return Posterior(growth, covariance, paths, height + width, converged)

    def expected(self, path: np.ndarray) -> np.ndarray:
        return np.maximum(self._to_counts @ np.exp(np.cumsum(path)), _FLOOR)

    def prevalence(self, counts: np.ndarray, path: np.ndarray) -> np.ndarray:
        """The posterior mean, with the phases' growth and the level's prior as fitted."""
        covariance = np.linalg.inv(self._slopes(counts, path)[1] + self._precision + self._level)
        variance = np.diag(covariance.cumsum(axis=0).cumsum(axis=1))
        return np.exp(np.cumsum(path) + variance / 2)

    def uncertainty(self, counts: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of log prevalence at fixed phase growth, and its derivative by that."""
        covariance = np.linalg.inv(self._path_precision(counts, path)).cumsum(axis=0)
        return covariance.cumsum(axis=1), covariance @ self._pull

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
            score -= self._precision @ (path - mean)
            step = np.linalg.solve(information + self._precision + self._level, score)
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

    def _path_precision(self, counts: np.ndarray, path: np.ndarray) -> np.ndarray:
        """A path's posterior precision when its level is free."""
        return self._slopes(counts, path)[1] + self._precision + _NUGGET * self._level

    def _curvature(self, counts: np.ndarray, paths: np.ndarray) -> tuple[np.ndarray, float]:
        """How each region's mode moves with the phases' growth, and the log width of them all."""
        responses, width = [], 0.0
        for region in zip(counts, paths, strict=True):
            precision = self._path_precision(*region)
            responses.append(np.linalg.solve(precision, self._pull))
            width -= np.linalg.slogdet(precision)[1] / 2
        return np.array(responses), width
