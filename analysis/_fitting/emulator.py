"""A polynomial that stands in for the log-likelihood near its top, so that profiles are cheap.

It is fitted to points that were drawn anyway. A filter's likelihood is unbiased and its logarithm
is not, so the fit is a gamma regression of the likelihood itself, with a logarithmic link.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import ndtri

from simcore.analysis._fitting.exploring import Cloud
from simcore.analysis._fitting.maximum import Climber
from simcore.analysis._fitting.profiles import Profiles
from simcore.analysis._fitting.proposal import axes_within, moments
from simcore.analysis._fitting.surface import Scale
from simcore.analysis._fitting.work import Work

MOST_UNKNOWNS = 8
_DEGREES, _POINTS_FOR_A_TERM, _MOST_TERMS = (2, 3, 4, 5), 10, 210
# Points count down to this far below the ends of the intervals and the bulk of the posterior.
_DEPTH = 3.0
_LUCKIEST, _SCORING_STEPS = math.log(30), 15
_TRIALS, _STEPS_FOR_AN_UNKNOWN = 24, 8
# How vague an end may be, in each round. The first has no points that were put there on purpose.
_VAGUEST = (0.3, 0.5, 0.6, 0.7, 0.8, 0.8)
_ADDED_FOR_AN_UNKNOWN, _NEAR = 6, 0.6  # the second in standard deviations
# How far an emulated height may be from the truth, and the most that chance may move it.
_MISFIT, _ROUGHEST = 0.1, 0.5


def points_for(size: int) -> int:
    """How many it takes to fit a cubic in this many unknowns, since some will lie too deep."""
    return 2 * _POINTS_FOR_A_TERM * math.comb(size + 3, 3) if size <= MOST_UNKNOWNS else 0


def emulated_profiles(climber: Climber, draws: np.ndarray) -> Profiles | None:
    """None unless the emulator becomes sure of each interval's ends, and the likelihood agrees."""
    work, cloud, level = climber.work, climber.cloud, climber.effort.level
    points, heights, size = cloud.points, cloud.log_likelihoods, work.problem.space.size
    for vaguest in _VAGUEST if size <= MOST_UNKNOWNS else ():
        emulator = _Emulator(work, cloud, points, heights, ndtri((1 + level) / 2) ** 2 / 2)
        profiles = emulator.profiles(draws, level)
        ends = [point for profile in profiles.each for point in profile.outermost()]
        tried = np.array([profiles.best, *ends])
        errors = emulator.errors(tried, profiles.best)
        sure = (emulator.vagueness(tried) <= vaguest) & (errors <= _ROUGHEST)
        if sure.all():
            chance = 0.0 if work.problem.deterministic else 3 * np.hypot(errors, climber.error)
            sure = abs(climber.heights(tried) - emulator.heights(tried)) <= _MISFIT + chance
        if sure.all():
            return profiles
        new = emulator.around(tried[~sure], _ADDED_FOR_AN_UNKNOWN * size)
        found = work.log_likelihoods("Trying the ends of the intervals", new, cloud.particles)
        points, heights = np.concatenate([points, new]), np.append(heights, found)
    return None


class _Polynomial:
    def __init__(
        self,
        scale: Callable[[np.ndarray], np.ndarray],
        degree: int,
        natural: np.ndarray,
        heights: np.ndarray,
    ) -> None:
        self._scale, self._degree = scale, degree
        self._centre, covariance = moments(scale(natural), np.ones(len(natural)))
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        design = self.design(natural)
        gram = design @ design.T
        self._inverse = np.linalg.inv(gram + 1e-9 * len(heights) * np.eye(len(gram)))
        solver = self._inverse @ design
        self._terms = solver @ np.fmax(heights, heights[np.isfinite(heights)].min())
        for _ in range(_SCORING_STEPS):
            ratios = np.exp(np.minimum(heights - self._terms @ design, _LUCKIEST))
            step = solver @ (ratios - 1)
            self._terms = self._terms + step / max(1, abs(step @ design).max())
        fitted = self._terms @ design
        ratios = np.exp(np.minimum(heights - fitted, 2 * _LUCKIEST))
        self.size, self.loss = len(gram), float((ratios + fitted).sum())
        self.scatter = float(((ratios - 1) ** 2).sum() / max(len(heights) - self.size, 1))

    def design(self, natural: np.ndarray) -> np.ndarray:
        """(terms, points)."""
        offsets = self._whiten @ (self._scale(natural) - self._centre).T
        rows = {(): np.ones(len(natural))} | dict[tuple[int, ...], np.ndarray]()
        for degree in range(1, self._degree + 1):
            for key in itertools.combinations_with_replacement(range(len(offsets)), degree):
                rows[key] = rows[key[:-1]] * offsets[key[-1]]
        return np.array(list(rows.values()))

    @np.errstate(all="ignore")
    def __call__(self, natural: np.ndarray) -> np.ndarray:
        """It is made to fall where it has no points to go by, since a polynomial may soar there."""
        design = self.design(natural)
        found = self._terms @ design - (self.vagueness(design) ** 2 - 1).clip(0)
        return np.fmax(found, -np.inf)

    def vagueness(self, design: np.ndarray) -> np.ndarray:
        """Standard errors, in units of one point's scatter."""
        return np.sqrt((design * (self._inverse @ design)).sum(axis=0).clip(0))


def _best_polynomial(
    scales: Iterable[Callable[[np.ndarray], np.ndarray]], natural: np.ndarray, heights: np.ndarray
) -> _Polynomial:
    """The best of several degrees on these scales, by Akaike's criterion."""
    size, most = natural.shape[1], min(len(natural) / _POINTS_FOR_A_TERM, _MOST_TERMS)
    degrees = [n for n in _DEGREES if n <= 3 or math.comb(size + n, n) <= most]
    fits = [_Polynomial(scale, n, natural, heights) for scale in scales for n in degrees]
    scatter = min(fit.scatter for fit in fits)
    return min(fits, key=lambda fit: fit.loss + scatter * fit.size)


class _Emulator:
    def __init__(
        self, work: Work, cloud: Cloud, points: np.ndarray, heights: np.ndarray, drop: float
    ) -> None:
        space = self._space = work.problem.space
        self._random = work.random()
        self._covariance = moments(cloud.points, cloud.weights)[1]
        natural = space.natural(points)
        roots, positive = Scale(space).of, np.array([prior.low >= 0 for prior in space.priors])
        positive &= (natural > 0).all(axis=0)

        def logarithms(values: np.ndarray) -> np.ndarray:
            return np.log(values, out=values.copy(), where=positive)

        top = np.quantile(heights, 0.98, method="higher")
        floor = top - drop - space.size / 2 - _DEPTH - cloud.noise
        kept = heights > floor
        # To choose by the noisy heights alone would keep only the lucky among the deep ones.
        for _ in range(2):
            rough = _Polynomial(roots, 3, natural[kept], heights[kept])
            kept = (heights > floor) | (rough(natural) > floor)
        while True:
            self._fit = _best_polynomial((roots, logarithms), natural[kept], heights[kept])
            # It may soar among points that were left out as too deep. They must then hold it down.
            belied = ~kept & (self._fit(natural) > top - drop)
            if not belied.any():
                break
            kept, heights = kept | belied, np.where(belied, heights.clip(floor - _DEPTH), heights)

    def heights(self, points: np.ndarray) -> np.ndarray:
        return self._fit(self._space.natural(points))

    def errors(self, points: np.ndarray, top: np.ndarray) -> np.ndarray:
        """The standard errors of their distances below `top`."""
        fit, natural = self._fit, self._space.natural
        apart = fit.design(natural(points)) - fit.design(natural(top[None]))
        return math.sqrt(fit.scatter) * fit.vagueness(apart)

    def vagueness(self, points: np.ndarray) -> np.ndarray:
        return self._fit.vagueness(self._fit.design(self._space.natural(points)))

    def around(self, points: np.ndarray, count: int) -> np.ndarray:
        """`count` more near each of these."""
        steps = self._random.standard_normal((count, *points.shape))
        steps = steps @ np.linalg.cholesky(self._covariance).T
        return (points + _NEAR * steps).reshape(-1, self._space.size)

    def profiles(self, draws: np.ndarray, level: float) -> Profiles:
        ends, heights = self._climb(draws[:4], [-1] * 4)
        best = ends[np.argmax(heights)]

        def climb(starts: np.ndarray, held: list[int]) -> tuple[np.ndarray, np.ndarray]:
            ends, heights = self._climb(starts, held)
            # An end that is uncertain covers less often, by about as much as this gives back.
            return ends, heights + np.fmin(self.errors(ends, best), _ROUGHEST) ** 2

        given = self._space, draws, best, heights.max(), level
        return Profiles(*given, error=0.0, climb=climb, slack=_MISFIT + _ROUGHEST**2)

    def _climb(self, starts: np.ndarray, held: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The ends and their heights. Random steps need no slope, which whole numbers lack."""
        size, random, rows = self._space.size, self._random, np.arange(len(starts))
        free = np.arange(size) != np.array(held)[:, None]
        if not free.any():
            return starts, self.heights(starts)
        axes = np.stack([axes_within(self._covariance, columns) for columns in free])
        for _ in range(_STEPS_FOR_AN_UNKNOWN * size):
            steps = random.standard_normal((len(starts), _TRIALS, size)) @ axes
            steps *= 0.02 ** random.random((len(starts), _TRIALS, 1))
            steps[:, 0] = 0
            tried = starts[:, None] + steps
            found = self.heights(tried.reshape(-1, size)).reshape(len(starts), -1)
            starts = tried[rows, found.argmax(axis=1)]
        return starts, self.heights(starts)
