"""Coordinates in which a posterior is nearly a standard normal, even if it is a hierarchy.

Near one point, the data are taken to be a normal observation of the parameters. Given the
parameters that their priors use, the parameters then have a normal posterior, and are measured
from its mean in units of its spread. That is the non-centred form where the data say little, the
centred one where they say much, and it has no funnel in between (Osmundsen, Kleppe and Liesenfeld
2021 do the like). A poor approximation costs time, and never accuracy: it only changes variables.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from simcore.analysis._fitting.hamiltonian.priors import Priors

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
DIFFERENCE = 1e-5


@dataclass(frozen=True)
class Members:
    """The parameters whose priors are centred on a layer. The closer they lie, the more they say.

    Attributes:
        slopes: (members, columns): how their centres follow the layer, at the `reference` point.
        curvature, pull: What the data say of each alone, as in a `Layer`.
        share: How much of all that holds for each column. Errors that members share make it less.
    """

    names: tuple[str, ...]
    reference: np.ndarray
    slopes: np.ndarray
    curvature: np.ndarray
    pull: np.ndarray
    share: np.ndarray


@dataclass(frozen=True)
class Layer:
    """Parameters whose priors use none of each other. Those that they do use are `above`.

    All else adds `pull @ x - x @ curvature @ x / 2` to the log density of their free values x.
    """

    names: tuple[str, ...]
    columns: np.ndarray
    above: np.ndarray
    curvature: np.ndarray
    pull: np.ndarray
    members: Members | None = None

    def spreads(self, priors: Priors, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each free value's centre and precision, by its prior and its members, at some points."""
        centre, precision = priors.spreads(self.names, points)
        if (members := self.members) is None:
            return centre, precision
        held = np.tile(members.reference, (len(points), 1))
        held[:, self.above] = points[:, self.above]
        their_centre, theirs = priors.spreads(members.names, held)
        passed = theirs / (theirs + members.curvature)
        more = (passed * members.curvature) @ members.slopes**2 * members.share
        pull = (passed * (members.pull - members.curvature * their_centre)) @ members.slopes
        pull = pull * members.share + more * members.reference[self.columns]
        return (precision * centre + pull) / (precision + more), precision + more

    def normal(self, centre: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the inverse of the precision's Cholesky factor. They are NaN if none."""
        factor, failed = dpotrf(self.curvature + np.diag(precision), lower=True)
        inverse = np.full(factor.shape, np.nan) if failed else dtrtri(factor, lower=True)[0]
        return inverse.T @ (inverse @ (self.pull + precision * centre)), inverse


class _Step:
    """A layer's change of variables, at the values of what is above it."""

    def __init__(self, layer: Layer, priors: Priors, point: np.ndarray) -> None:
        self.layer, count = layer, len(layer.above)
        points = np.tile(point, (1 + 2 * count, 1))
        points[1:, layer.above] += DIFFERENCE * np.concatenate([np.eye(count), -np.eye(count)])
        both = layer.spreads(priors, points)
        self._centre, self._precision = (each[0] for each in both)
        self._slopes = [(x[1 : 1 + count] - x[1 + count :]) / (2 * DIFFERENCE) for x in both]
        self.mean, self.inverse = layer.normal(self._centre, self._precision)
        self.log_slope = np.log(self.inverse.diagonal()).sum()

    def pulled_back(self, gradient: np.ndarray, position: np.ndarray) -> None:
        """Turn a gradient in the layer's free values into one in its coordinates, in place."""
        layer, inverse = self.layer, self.inverse
        own = gradient[layer.columns] = inverse @ gradient[layer.columns]
        if layer.above.size:
            shift = inverse.T @ own
            # How a Cholesky factor, and with it the determinant, follows the diagonal.
            lower = np.tril(np.outer(position[layer.columns], own))
            np.fill_diagonal(lower, (lower.diagonal() + 1) / 2)
            narrowing = shift * (self._centre - self.mean)
            narrowing -= (inverse * (lower @ inverse)).sum(axis=0)
            pulls = self._slopes[0] @ (self._precision * shift) + self._slopes[1] @ narrowing
            gradient[layer.above] += np.where(np.isfinite(pulls), pulls, 0)


class Coordinates:
    """Positions are in these coordinates, and points on the scales of the `Space`.

    `layers` go from the bottom of the hierarchy to its top.
    """

    def __init__(self, priors: Priors, layers: tuple[Layer, ...]) -> None:
        self._priors, self.layers = priors, layers
        self._steady: dict[int, _Step] = {}

    def point(self, position: np.ndarray) -> np.ndarray:
        return self._descend(position)[0]

    @np.errstate(all="ignore")
    def position(self, point: np.ndarray) -> np.ndarray:
        position = point.copy()
        for index, layer in enumerate(self.layers):
            step = self._step(index, point)
            offset = point[layer.columns] - step.mean
            position[layer.columns] = np.linalg.solve(step.inverse.T, offset)
        return position

    def density(self, density: Density) -> Density:
        """The density of positions, from that of points."""

        @np.errstate(all="ignore")
        def mapped(position: np.ndarray) -> tuple[float, np.ndarray]:
            point, steps = self._descend(position)
            if not np.isfinite(point).all():
                return -np.inf, np.zeros(len(point))
            height, gradient = density(point)
            for step in steps:
                step.pulled_back(gradient, position)
            return height + sum(step.log_slope for step in steps), gradient

        return mapped

    @np.errstate(all="ignore")
    def _descend(self, position: np.ndarray) -> tuple[np.ndarray, list[_Step]]:
        point, steps = position.copy(), list[_Step]()
        for index, layer in reversed(list(enumerate(self.layers))):
            steps.insert(0, step := self._step(index, point))
            point[layer.columns] = step.mean + step.inverse.T @ position[layer.columns]
        return point, steps

    def _step(self, index: int, point: np.ndarray) -> _Step:
        step = self._steady.get(index) or _Step(self.layers[index], self._priors, point)
        if not step.layer.above.size:
            self._steady[index] = step
        return step
