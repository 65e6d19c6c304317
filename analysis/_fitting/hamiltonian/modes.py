"""Finding the top of the posterior, where the chains start and the coordinates are measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from simcore.analysis._fitting.hamiltonian.coordinates import Density
from simcore.analysis._fitting.hamiltonian.layers import coordinates_around
from simcore.analysis._fitting.hamiltonian.posterior import Posterior, posterior_of
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.work import Arrays, Work

_TRIED, _CLIMBS, _MOST_BATCHES = 400, 4, 4
_MOST_ROUNDS, _STEPS_IN_A_ROUND, _LEVEL = 20, 30, 0.1
# On a log scale, a round goes no further than this, since equations far out can be very stiff.
_FARTHEST = 4.0
_ROUGH = 1e-6
# A top this much lower holds a twentieth as much of the posterior.
_SAME_TOP = 3.0


@dataclass(frozen=True)
class Tops:
    """The ends of the climbs that came near the highest, highest first, and how many there were."""

    points: np.ndarray
    climbs: int


def find_tops(work: Work) -> Tops:
    """Climb from the declared values, the priors' medians, and the likeliest of many draws."""
    problem, space = work.problem, work.problem.space
    middle = space.points(space.quantiles(np.full(space.size, 0.5)))
    declared = space.points(space.declared)
    guesses = [np.where(np.isfinite(declared), declared, middle), middle]
    points = np.concatenate([guesses, space.sample(work.random(), _TRIED)])
    points = points[np.isfinite(points).all(axis=1)]
    found = work.log_likelihoods("Trying the prior", points, 1) + space.log_prior(points)
    order = np.append([0, 1], 2 + np.argsort(-found[2:], kind="stable"))
    starts = points[order[np.isfinite(found[order])]]
    ends, heights = np.empty((0, space.size)), np.empty(0)
    for first in range(0, min(_MOST_BATCHES * _CLIMBS, len(starts)), _CLIMBS):
        tasks = [{"start": start} for start in starts[first : first + _CLIMBS]]
        new, reached = zip(*work.map("Climbing", _climb, tasks), strict=True)
        ends, heights = np.concatenate([ends, new]), np.append(heights, reached)
        if (heights > heights.max() - _SAME_TOP).sum() > 1:
            break
    if not np.isfinite(heights).any():
        raise problem.why_impossible(points, 1, work.seed())
    order = np.argsort(-heights, kind="stable")
    return Tops(ends[order[heights[order] > heights.max() - _SAME_TOP]], len(heights))


def rough_posterior(problem: Problem) -> Posterior:
    """Good enough to find a top and its shape."""
    return posterior_of(problem, max(problem.simulator.settings.tolerance or 0, _ROUGH))


def _climb(problem: Problem, seed: Path, start: np.ndarray) -> Arrays:
    """Return a top and its height, which also counts its width, as Laplace's approximation does.

    On the scales of the `Space` a hierarchy has no top, but an endless spike where all are equal.
    """
    posterior, point, height = rough_posterior(problem), start, -np.inf
    if not np.isfinite(posterior(start)[0]):
        return start, np.array(height)
    for _ in range(_MOST_ROUNDS):
        coordinates = coordinates_around(posterior.priors, posterior, point)
        position = coordinates.position(point)
        density = coordinates.density(_within_reach(posterior, point))
        before = density(position)[0]
        if not np.isfinite(before):
            break
        position, height = _ascend(density, position, before)
        point = coordinates.point(position)
        if height < before + _LEVEL:
            break
    return point, np.array(height)


def _within_reach(density: Density, origin: np.ndarray) -> Density:
    def near(point: np.ndarray) -> tuple[float, np.ndarray]:
        return density(point) if abs(point - origin).max() < _FARTHEST else (-np.inf, 0 * origin)

    return near


def _ascend(density: Density, start: np.ndarray, floor: float) -> tuple[np.ndarray, float]:
    best = start, floor

    def descent(position: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        height, gradient = density(position)
        if height > best[1]:
            best = position.copy(), height
        # A finite wall makes the line search step back, where infinity would end it.
        return (-height, -gradient) if np.isfinite(height) else (1 - floor, 0 * start)

    options = {"maxiter": _STEPS_IN_A_ROUND, "maxfun": 2 * _STEPS_IN_A_ROUND, "gtol": 0.01}
    minimize(descent, start, jac=True, method="L-BFGS-B", options=options | {"ftol": 0})
    return best
