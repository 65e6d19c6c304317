"""The profile likelihood of one parameter: where to work it out, and the interval that it gives.

A noisy profile is smoothed, and its cut-off is lowered to allow for the noise, as in the Monte
Carlo adjusted profile of Ionides et al. (2017), doi:10.1098/rsif.2017.0126.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit, ndtri

from simcore.analysis._fitting.space import Space

_POINTS, _EXTRA_POINTS = 11, 3
_FEWEST_NEAR_TOP = 6
_NEIGHBOURS = 50
_SPAN = 0.75
_SMALL_GAP = 0.05  # of the interval
# Points further than this below the cut-off say nothing about the shape of the top.
_RELEVANT = 3.0
_DEEPEST = 12.0
_MOST_MOVED = 1.5  # standard errors
# The widening grows without limit as a top flattens, when where it lies no longer matters.
_MOST_WIDENING = 2.0
# Above this standard error, noise misleads more than a parabola's shape does.
ROUGH = 0.3
_EDGE = 1e-4
_FINE = 1001
_ROUNDS = 5
_NEARLY_OUT = 0.1


class Profiles:
    """Those of all the columns, traced by `climb(starts, held)`, which gives ends and heights.

    The `best` point gives way to one that they find to be higher by more than `slack`.
    """

    def __init__(
        self,
        space: Space,
        draws: np.ndarray,
        best: np.ndarray,
        top: float,
        level: float,
        *,
        error: float,
        climb: Callable[[np.ndarray, list[int]], tuple[np.ndarray, np.ndarray]],
        slack: float = 0.0,
    ) -> None:
        self._space, self.best, self.top = space, best, top
        self.each = [Profile(space, k, draws, best, level, error=error) for k in range(space.size)]
        for _ in range(_ROUNDS):
            wanted = [(profile, start) for profile in self.each for start in profile.wanted()]
            if not wanted:
                break
            found = climb(np.array([s for _, s in wanted]), [p.column for p, _ in wanted])
            for (profile, _), end, height in zip(wanted, *found, strict=True):
                profile.add(end, height)
        highest = max(self.each, key=lambda profile: profile.top)
        if highest.top > top + slack:
            self.best, self.top = highest.best_point, highest.top

    def estimates(self) -> dict[str, np.ndarray]:
        estimate = self._space.natural(self.best)
        lower, upper = np.array([profile.interval() for profile in self.each]).T
        lower, upper = np.where(
            self._space.whole, [np.ceil(lower), np.floor(upper)], [lower, upper]
        )
        return {
            "estimate": estimate,
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        }

    def table(self) -> pd.DataFrame:
        return pd.concat([profile.table() for profile in self.each], ignore_index=True)


class Profile:
    """Positions run from 0 to 1 between two bounds, and are otherwise on the unbounded scale.

    `error` is the standard error of a height, and is 0 if heights are exact.
    """

    def __init__(
        self,
        space: Space,
        column: int,
        draws: np.ndarray,
        best: np.ndarray,
        level: float,
        *,
        error: float,
    ) -> None:
        self.column, self._space, self._draws, self._error = column, space, draws, error
        self._prior, self._best = space.priors[column], best
        self._bounded = math.isfinite(self._prior.low) and math.isfinite(self._prior.high)
        self._limits = (-math.inf, math.inf)
        if self._bounded:
            # The whole posterior may lie very near a bound, as 1e-6 does in uniform(0, 1).
            middle = np.clip(np.median(self._position(draws)), 1e-200, 1 - 1e-11)
            self._limits = (_EDGE * middle, 1 - _EDGE * (1 - middle))
        self._drop = ndtri((1 + level) / 2) ** 2 / 2
        self._points: list[np.ndarray] = []
        self._heights: list[float] = []

    def add(self, point: np.ndarray, height: float) -> None:
        self._points.append(point)
        self._heights.append(height)

    @property
    def top(self) -> float:
        """The greatest height, smoothed if heights are noisy."""
        noisy = self._error and np.isfinite(self._heights).any()
        return float(self._curve()[1].max()) if noisy else max(self._heights)

    @property
    def best_point(self) -> np.ndarray:
        return self._points[np.argmax(self._heights)]

    def outermost(self) -> list[np.ndarray]:
        """The points that settle the ends: the nearest, or if that is well inside, the next out."""
        if not np.isfinite(self._heights).any():
            return self._points[:1]
        (grid, inside), positions = self._inside(), self._position(np.array(self._points))
        high, found = np.array(self._heights) > self.top - self._drop + _NEARLY_OUT, []
        for side, end in zip((-1, 1), grid[inside][[0, -1]], strict=True):
            nearest, beyond = np.argmin(abs(positions - end)), side * (positions - end) > 0
            if high[nearest] and beyond.any():
                nearest = np.argmin(np.where(beyond, abs(positions - end), np.inf))
            found.append(self._points[nearest])
        return found

    def wanted(self) -> list[np.ndarray]:
        """Points to climb from next, with this column held. There are none when it is done."""
        known = self._sorted()[0] if self._points else np.empty(0)
        positions = np.unique(np.clip(self._next_positions(), *self._limits))
        slack = 1e-3 * np.ptp(known) if known.size else 0
        return [self._start(at) for at in positions if (abs(at - known) > slack).all()]

    def interval(self) -> tuple[float, float]:
        """An end that the profile does not close is the prior's bound."""
        if not np.isfinite(self._heights).any():
            return self._prior.low, self._prior.high
        grid, inside = self._inside()
        low, high = self._value(grid[inside][[0, -1]])
        return self._prior.low if inside[0] else low, self._prior.high if inside[-1] else high

    def table(self) -> pd.DataFrame:
        positions, heights = self._sorted()
        smoothed = np.full(len(heights), np.nan)
        if np.isfinite(heights).any():
            smoothed = np.interp(positions, *self._curve()[:2], left=np.nan, right=np.nan)
            smoothed[heights < heights.max() - _DEEPEST] = np.nan
        return pd.DataFrame(
            {
                "parameter": self._space.labels[self.column],
                "value": self._value(positions),
                "log_likelihood": heights,
                "smoothed": smoothed,
            }
        )

    def _next_positions(self) -> np.ndarray:
        if not self._points:
            low, middle, high = np.quantile(self._position(self._draws), [0.16, 0.5, 0.84])
            reach = math.sqrt(2 * self._drop) + 1
            ends = middle + reach * (low - middle), middle + reach * (high - middle)
            least = 1e-6 * (min(middle, 1 - middle) if self._bounded else 1 + abs(middle))
            low, high = np.clip([ends[0] - least, ends[1] + least], *self._limits)
            return np.append(np.linspace(low, high, _POINTS), self._position(self._best))
        positions, heights = self._sorted()
        if not np.isfinite(heights).any():
            return np.empty(0)
        (grid, inside), onward = self._inside(), np.arange(1, 1 + _EXTRA_POINTS) / _EXTRA_POINTS
        wanted = [np.empty(0)]
        for end, direction in ((0, -1), (-1, 1)):
            if inside[end]:
                wanted.append(positions[end] + direction * np.ptp(positions) * onward)
        low, high = grid[inside][[0, -1]]
        if ((positions >= low) & (positions <= high)).sum() < _FEWEST_NEAR_TOP:
            margin = 0.2 * (high - low)
            wanted.append(np.linspace(low - margin, high + margin, _FEWEST_NEAR_TOP))
        elif not self._error:
            wanted.append(np.array([low, high]))
        elif self._error <= ROUGH:
            # Where the profile falls off a cliff, or a climb failed, halve the gap at the end.
            deep = heights < heights.max() - self._drop - _RELEVANT / 2
            for after in np.searchsorted(positions, [low, high]).clip(1, len(positions) - 1):
                gap = slice(after - 1, after + 1)
                if deep[gap].any() and np.ptp(positions[gap]) > _SMALL_GAP * (high - low):
                    wanted.append(positions[gap].mean(keepdims=True))
        return np.concatenate(wanted)

    def _start(self, position: float) -> np.ndarray:
        """The other columns start where the draws nearest to this position have them."""
        distances = abs(self._position(self._draws) - position)
        start = np.median(self._draws[np.argsort(distances, kind="stable")[:_NEIGHBOURS]], axis=0)
        if np.isfinite(self._heights).any():
            # Later climbs go on from the nearest one that ended well.
            floor = max(self._heights) - self._drop - _RELEVANT
            climbed = np.array(self._points)[np.array(self._heights) >= floor]
            start = min(climbed, key=lambda point: abs(self._position(point) - position)).copy()
        start[self.column] = logit(position) if self._bounded else position
        return start

    def _position(self, points: np.ndarray) -> np.ndarray:
        return expit(points[..., self.column]) if self._bounded else points[..., self.column]

    def _value(self, positions: np.ndarray) -> np.ndarray:
        return self._prior.constrain(logit(positions) if self._bounded else positions)

    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        positions, first = np.unique(self._position(np.array(self._points)), return_index=True)
        return positions, np.array(self._heights)[first]

    def _inside(self) -> tuple[np.ndarray, np.ndarray]:
        grid, curve, drop = self._curve()
        return grid, curve >= curve.max() - drop

    def _curve(self) -> tuple[np.ndarray, np.ndarray, float]:
        """A fine grid, the profile on it, and how far below its top the interval reaches."""
        positions, heights = self._sorted()
        floor, drop = heights.max() - self._drop - _RELEVANT, self._drop
        # The highest of rough heights is a lucky one, and the lowest are unlucky.
        near = heights >= floor - (4 * self._error if self._error > ROUGH else 0)
        if self._error and near.sum() >= _FEWEST_NEAR_TOP:
            heights[near], widening = _smoothed(positions[near], heights[near], self._error)
            drop *= widening
        first, last = np.flatnonzero(near)[[0, -1]]
        span = slice(max(first - 1, 0), last + 2)
        positions, heights = positions[span], np.maximum(heights[span], floor - _DEEPEST)
        grid = np.linspace(positions[0], positions[-1], _FINE)
        if len(positions) == 1:
            return grid, np.full(_FINE, heights[0]), drop
        return grid, PchipInterpolator(positions, heights)(grid), drop


def _smoothed(positions: np.ndarray, heights: np.ndarray, error: float) -> tuple[np.ndarray, float]:
    """The heights without their noise, and the factor by which that noise lowers the cut-off."""
    fits = [_local_parabola(positions, heights, position) for position in positions]
    # A parabola overshoots the top of a skewed profile, so no point moves further than noise can.
    reach = _MOST_MOVED * error if error <= ROUGH else math.inf
    moves = np.array([coefficients[0] for coefficients, _ in fits]) - heights
    fitted = heights + np.clip(moves, -reach, reach)
    top = int(np.argmax(fitted))
    (_, slope, bend), covariance = fits[top]
    if bend >= 0 or top in (0, len(fitted) - 1):
        return fitted, 1.0
    gradient = np.array([0, -1, slope / bend]) / (2 * bend)
    return fitted, min(1 - 2 * bend * gradient @ covariance @ gradient, _MOST_WIDENING)


def _local_parabola(
    positions: np.ndarray, heights: np.ndarray, centre: float
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a parabola through the points near `centre`, and their covariance."""
    offsets = positions - centre
    count = max(_FEWEST_NEAR_TOP, math.ceil(_SPAN * len(positions)))
    offsets = offsets / (1.05 * np.sort(abs(offsets))[count - 1])
    weights, design = (1 - np.minimum(abs(offsets), 1) ** 3) ** 3, np.vander(offsets, 3, True)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    coefficients = solver @ heights
    leftover = np.eye(len(heights)) - design @ solver
    variance = weights @ (leftover @ heights) ** 2 / (weights @ (leftover**2).sum(axis=1))
    return coefficients, variance * solver @ solver.T
