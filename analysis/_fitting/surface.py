"""The top of a noisy log-likelihood that is a sum over blocks, found by fitting quadratics.

A block's term depends on the shared unknowns and its own, and hardly on those of other blocks. So
one filter tries new values in every block at once, and the number of filters that are needed does
not grow with the number of blocks.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear
from scipy.special import ndtri

from simcore.analysis._fitting.copies import SHARED
from simcore.analysis._fitting.proposal import moments
from simcore.analysis._fitting.space import Space

_FEWEST_POINTS, _POINTS_FOR_A_TERM = 32, 4
# Trials lie this many standard errors from the top, or further if the noise would hide the bend.
_WIDTH = 1.5
# More scatter than this comes of filters that get lost, and wider trials would only add to it.
_MOST_NOISE = 3.0
_FIRST_WIDTH, _WIDEST = 0.03, 0.3  # of the prior's range
_LONGEST_STEP = 2.5  # widths
# The factors by which the variance of the trials may change in a round, and may once it is right.
_MOST_CHANGE, _SETTLED_CHANGE = (1 / 9, 4.0), 4.0
_MOST_ERROR = 0.5  # of Monte Carlo, in standard errors
_DAMPING = 0.05
_OUTLYING = 2.0  # standard deviations, beyond which a residual counts for less


class Scale:
    """Square roots for what cannot be negative, on which most log-likelihoods are near parabolas.

    Unlike a logit, it keeps the bounds within reach, where a top may lie.
    """

    def __init__(self, space: Space) -> None:
        self._space, priors = space, space.priors
        self._logs = np.array([prior.logarithmic for prior in priors])
        self._roots = np.array([prior.low >= 0 for prior in priors]) & ~self._logs
        self._bounds = np.array([[prior.low, prior.high] for prior in priors]).T
        self.low, self.high = self.of(self._bounds)
        ends = self.of(np.array([prior.ppf([1e-3, 1 - 1e-3]) for prior in priors]).T)
        self.ranges = ends[1] - ends[0]

    @np.errstate(all="ignore")
    def of(self, natural: np.ndarray) -> np.ndarray:
        return np.select([self._logs, self._roots], [np.log(natural), np.sqrt(natural)], natural)

    @np.errstate(over="ignore")
    def natural(self, places: np.ndarray) -> np.ndarray:
        """Places beyond a bound, or within rounding of it, give exactly that bound."""
        values = np.select([self._logs, self._roots], [np.exp(places), places**2], places)
        slack = 1e-9 * self.ranges
        ends = [places <= self.low + slack, places >= self.high - slack]
        return np.select(ends, list(self._bounds), values)

    def reflected(self, places: np.ndarray) -> np.ndarray:
        places = np.where(places < self.low, 2 * self.low - places, places)
        places = np.where(places > self.high, 2 * self.high - places, places)
        return places.clip(self.low, self.high)


class Surface:
    """Ask for `trials`, and `add` what each block made of them, until it has `settled`.

    Attributes:
        noises: How far each block's terms lie from its quadratic.
    """

    def __init__(
        self,
        space: Space,
        owners: np.ndarray,
        labels: int,
        start: np.ndarray,
        earlier: np.ndarray | None = None,
    ) -> None:
        """The draws of an `earlier` fit give the first trials their spread."""
        self._space, self._scale, self._shared = space, Scale(space), owners == SHARED
        # With the shared columns first, a Cholesky factor gives the others' spread around them.
        self._order = order = np.argsort(~self._shared, kind="stable")
        self._blocks = [order[np.isin(owners[order], [SHARED, k])] for k in range(labels)]
        self._centre = self._top = self._scale.of(start)
        self._design = np.diag((_FIRST_WIDTH * self._scale.ranges) ** 2)
        if earlier is not None:
            self._design = _WIDTH**2 * moments(self._scale.of(earlier), np.ones(len(earlier)))[1]
        self._covariance, self._error = self._design, np.zeros_like(self._design)
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []
        self.settled, self.noises, self._owners = False, np.zeros(labels), owners

    @property
    def estimate(self) -> np.ndarray:
        return self._space.rounded(self._scale.natural(self._centre))

    @property
    def error(self) -> float:
        """The largest Monte Carlo error of an estimate, as a share of its standard error."""
        return float(np.sqrt(self._error.diagonal() / self._covariance.diagonal()).max())

    def trials(self, random: np.random.Generator) -> np.ndarray:
        """Natural values, in pairs on opposite sides of the centre. See `_regress`."""
        size = max(map(len, self._blocks))
        count = max(_FEWEST_POINTS, _POINTS_FOR_A_TERM * (size + 1) * (size + 2) // 2)
        order, normal = self._order, random.standard_normal((count // 2, len(self._order)))
        if self._shared.any():
            normal[::2, self._shared.sum() :] = 0
        offsets = np.empty(normal.shape)
        offsets[:, order] = normal @ np.linalg.cholesky(self._design[np.ix_(order, order)]).T
        return self._natural(self._centre + np.concatenate([offsets, -offsets]))

    def draws(self, random: np.random.Generator, count: int) -> np.ndarray:
        factor = np.linalg.cholesky(self._covariance + self._error)
        return self._natural(self._centre + random.standard_normal((count, len(factor))) @ factor.T)

    def intervals(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Where the quadratic has fallen from the estimates, widened for Monte Carlo error."""
        variances = (self._covariance + self._error).diagonal()
        reach = np.sqrt(ndtri((1 + level) / 2) ** 2 * variances + (self._top - self._centre) ** 2)
        return self._scale.natural(self._top - reach), self._scale.natural(self._top + reach)

    def add(self, trials: np.ndarray, terms: np.ndarray) -> None:
        """Take the (trials, labels) log-likelihoods, and move toward the top."""
        possible = np.isfinite(terms).all(axis=1)
        self._rounds.append((self._scale.of(trials[possible]), terms[possible]))
        if possible.mean() < 0.5:
            self._design, self.settled = self._design / 4, False
            return
        slope, bend, uncertainty = self._quadratic()
        floor = np.diag(self._scale.ranges**-2.0)  # keeps what the data leave open finite
        self._covariance = np.linalg.inv(bend + floor)
        self._error = self._covariance @ uncertainty @ self._covariance
        self._top = self._centre + self._covariance @ slope
        step = self._step(slope, bend + floor + _DAMPING * np.linalg.inv(self._design))
        near = (abs(step) <= np.sqrt(self._design.diagonal()) / _WIDTH).all()
        self._centre = self._centre + step
        changes, axes = eigh(self._wanted_design(), self._design)
        axes = self._design @ axes
        self._design = axes * changes.clip(*_MOST_CHANGE) @ axes.T
        steady = abs(np.log(changes)).max() <= math.log(_SETTLED_CHANGE)
        self.settled = bool(near and steady and self.error <= _MOST_ERROR)

    def _natural(self, places: np.ndarray) -> np.ndarray:
        return self._space.rounded(self._scale.natural(self._scale.reflected(places)))

    def _quadratic(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the centre: the slope, minus the second derivatives, and the slope's covariance."""
        size = len(self._centre)
        slope, (bend, uncertainty) = np.zeros(size), np.zeros((2, size, size))
        places, terms = map(np.concatenate, zip(*self._rounds, strict=True))
        rounds = np.repeat(np.arange(len(self._rounds)), [len(p) for p, _ in self._rounds])
        noises = []
        for own, heights in zip(self._blocks, terms.T, strict=True):
            cells = np.ix_(own, own)
            whiten = np.linalg.inv(np.linalg.cholesky(self._design[cells]))
            offsets = (places[:, own] - self._centre[own]) @ whiten.T
            # Earlier trials help if they lie among the latest.
            near = np.linalg.norm(offsets, axis=1) <= math.sqrt(len(own)) + 1.5
            near |= rounds == rounds[-1]
            first, second, covariance, noise = _regress(
                offsets[near], heights[near], rounds[near], self._shared.sum()
            )
            slope[own] += whiten.T @ first
            bend[cells] -= whiten.T @ second @ whiten
            uncertainty[cells] += whiten.T @ covariance @ whiten
            noises.append(noise)
        self.noises = np.array(noises)
        # Far from the top, or by noise, some direction may bend upward. It is taken as straight.
        sizes, axes = eigh(bend, metric := np.linalg.inv(self._design))
        axes = metric @ axes
        return slope, axes * sizes.clip(0) @ axes.T, uncertainty

    def _step(self, slope: np.ndarray, bend: np.ndarray) -> np.ndarray:
        """To the highest point that lies within the priors' bounds, and not far past the trials."""
        widths, scale = np.sqrt(self._design.diagonal()), self._scale
        factor = np.linalg.cholesky(bend * np.outer(widths, widths))
        low = np.maximum((scale.low - self._centre) / widths, -_LONGEST_STEP)
        high = np.minimum((scale.high - self._centre) / widths, _LONGEST_STEP)
        target = np.linalg.solve(factor, slope * widths)
        return widths * lsq_linear(factor.T, target, (low, high), method="bvls").x

    def _wanted_design(self) -> np.ndarray:
        """Shared unknowns face the noise of all the blocks, so they range further."""
        order, noises = self._order, self.noises.clip(max=_MOST_NOISE)
        noises = np.where(self._shared, np.linalg.norm(noises), noises[self._owners])[order]
        cells, wanted = np.ix_(order, order), np.empty_like(self._design)
        axes = np.linalg.cholesky(self._covariance[cells]) * _WIDTH * np.sqrt(noises.clip(1))
        wanted[cells] = axes @ axes.T
        return np.linalg.inv(np.linalg.inv(wanted) + np.diag((_WIDEST * self._scale.ranges) ** -2))


def _regress(
    offsets: np.ndarray, heights: np.ndarray, rounds: np.ndarray, shared: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The first and second derivatives, the covariance of the first, and the residuals' size.

    Each round has a height of its own, since the other blocks' values have changed in between.

    The first `shared` columns may change how sharply the others are known. Values of those that
    are off their best would then tilt the slope, alike in every block. So that has terms of its
    own, and half of the trials keep the others at their best.
    """
    size = offsets.shape[1]
    rows, columns = np.triu_indices(size)
    squares = offsets[:, rows] * offsets[:, columns]
    tilts = offsets[:, :shared] * (offsets[:, shared:] ** 2).sum(axis=1, keepdims=True)
    design = np.hstack([offsets, squares, tilts, rounds[:, None] == np.unique(rounds)])
    spare, weights = max(len(heights) - design.shape[1], 1), np.ones(len(heights))
    # Huber's weights keep a filter that collapsed from bending the whole surface.
    for _ in range(4):
        solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        found = solver @ heights
        residuals = heights - design @ found
        limit = _OUTLYING * 1.48 * np.median(abs(residuals)) * math.sqrt(len(heights) / spare)
        weights = (limit + 1e-9) / np.maximum(abs(residuals), limit + 1e-9)
    variance = weights @ residuals**2 / spare
    second = np.zeros((size, size))
    second[rows, columns] = found[size : size + len(rows)]
    return (
        found[:size],
        second + second.T,
        variance * solver[:size] @ solver[:size].T,
        variance**0.5,
    )
