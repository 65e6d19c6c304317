"""Learning a guide for the filter, from one pass at parameters that the data allow.

The guide at a point should be the mean of the next point's weight, given a particle's state. That
is a regression with a logarithmic link, made at each point from the last backward.
"""

from __future__ import annotations

import math

import numpy as np

from simcore._internals import STEP_ROUNDING, Block, Settings, System
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.guide import ROUGH, Guide, Steering, feature_nodes, within
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.work import Arrays, Work

MOST_FEATURES = 16
_FILTERS, _FEWEST_FILTERS, _PARTICLES, _MOST_VALUES = 80, 20, 200, 2**24
# A report is approached in so many parts for each factor of e by which it thins the particles.
_PARTS_FOR_A_FOLD, _MOST_PARTS = 1.3, 6
_TAIL, _RIDGE, _NEWTON_STEPS, _ENOUGH_GAIN = 0.001, 1.0, 12, 2e-3
_ROUNDING = 1e-5  # keeps features that move together from making a step singular
_ON_GRID = 1e-6


def learn_guide(work: Work, points: np.ndarray) -> Guide | None:
    """From at least `_FILTERS` points. None where the model is too large, or has no use for one."""
    problem, unknowns = work.problem, tuple(work.problem.space.columns)
    simulator, times = problem.simulator, problem.reports.times
    if problem.kalman or problem.stratum or simulator.plan.individuals:
        return None
    nodes = [node for kind in feature_nodes(simulator.system, unknowns) for node in kind]
    size = sum(simulator.plan.rows.cells(node.dims) for node in nodes)
    filters = min(_FILTERS, _MOST_VALUES // (3 * len(times) * size * _PARTICLES))
    if size > MOST_FEATURES or filters < _FEWEST_FILTERS or not simulator.settings.whole:
        return None
    natural = problem.space.natural(points[:filters])
    natural = natural[problem.can_start(natural)]
    if len(natural) < _FEWEST_FILTERS:
        return None
    (arrays,) = work.map("Learning to guide the filter", _learnt, [{"natural": natural}])
    return Guide(unknowns, *arrays) if len(arrays[-1]) else None


class _Recorder(Steering):
    def __init__(self, guide: Guide, block: Block) -> None:
        super().__init__(guide, block)
        self.seen: list[np.ndarray] = []
        self.scores: list[np.ndarray] = []
        self.ancestors: list[np.ndarray] = []

    def weigh(self, log_weights: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            self.seen.append(np.nan_to_num(self.features()))
            self.scores.append(log_weights.astype(ROUGH))

    def follow(self, ancestors: np.ndarray) -> None:
        self.ancestors.append(ancestors.astype(np.int32))


def _learnt(problem: Problem, seed: Path, natural: np.ndarray) -> Arrays:
    trial = problem.start(natural[:_FEWEST_FILTERS], _PARTICLES, (*seed, 0))
    sizes = np.nan_to_num(problem.particle_pass(trial, _FEWEST_FILTERS).effective_sizes)
    folds = -np.log(np.maximum(np.median(sizes, axis=0), 1) / _PARTICLES)
    parts = np.clip(np.ceil(_PARTS_FOR_A_FOLD * folds), 1, _MOST_PARTS).astype(int)
    follower = Follower(problem.start(natural[:1], 1, seed), problem.reports)
    stops = _stops(problem, np.where([*map(follower.is_direct, range(len(parts)))], parts, 1))
    block, blank = problem.start(natural, _PARTICLES, (*seed, 1)), np.empty(0)
    recorder = _Recorder(Guide(tuple(problem.space.columns), stops, blank, blank, blank), block)
    problem.particle_pass(block, len(natural), steering=recorder)
    count, size = len(stops) + len(problem.reports.times) - 1, len(recorder.seen[0])
    if len(recorder.seen) <= count:  # every filter was lost on the way
        return stops, blank, blank, blank
    bounds, forms = np.zeros((count, 2, size)), np.zeros((count, size + 1, size))
    guide = Guide((), stops, bounds, forms, np.zeros(count))
    cut = int(_TAIL * block.size)
    for point in reversed(range(count)):
        scores = recorder.scores[point + 1] + guide.value(point + 1, recorder.seen[point + 1])
        parents = recorder.seen[point].take(recorder.ancestors[point], axis=1)
        bounds[point] = np.sort(parents)[:, [cut, -1 - cut]].T
        if np.isfinite(scores).any():
            weights = np.exp(scores - scores.max())
            forms[point], guide.caps[point] = _regression(within(parents, bounds[point]), weights)
    return stops, bounds, forms, guide.caps


def _regression(scaled: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The form whose exponential is nearest to the weights' mean, and its cap."""
    size, count = scaled.shape
    rows, columns = np.triu_indices(size)
    design = np.concatenate([np.ones((1, count), ROUGH), scaled, scaled[rows] * scaled[columns]])
    weights = (weights / weights.mean()).astype(ROUGH)
    # The fewer particles carry the weight, the more is held back. Slopes are held back least.
    penalty = _RIDGE * (weights @ weights) / count**2 * design.var(axis=1) + 1e-10
    penalty[1 + size :] *= 10

    def loss(terms: np.ndarray) -> float:
        logs = np.minimum(terms.astype(ROUGH) @ design, 50)
        return np.mean(np.exp(logs) - weights * logs) + penalty @ terms**2 / 2

    terms = np.zeros(len(design))
    least = loss(terms)
    for _ in range(_NEWTON_STEPS):
        means = np.exp(np.minimum(terms.astype(ROUGH) @ design, 50))
        weighted = design * np.sqrt(means / count)
        slope = design @ (weights - means) / count - penalty * terms
        bend = weighted @ weighted.T
        step = np.linalg.solve(bend + np.diag(penalty + _ROUNDING * bend.diagonal()), slope)
        while (tried := loss(terms + step)) > least and abs(step).max() > 1e-9:
            step /= 2
        terms, gain, least = terms + step, least - tried, tried
        if gain < _ENOUGH_GAIN:
            break
    form = np.zeros((size + 1, size))
    form[0], form[1 + rows, columns] = terms[1 : 1 + size], terms[1 + size :]
    return form, float(np.quantile(terms[1:].astype(ROUGH) @ design[1:], 1 - _TAIL))


def _stops(problem: Problem, parts: np.ndarray) -> np.ndarray:
    """Times between reports. A fixed step must end there anyway, or the model would change."""
    settings, system = problem.simulator.settings, problem.simulator.system
    ends, cuts, stops = problem.reports.times, _cuts(system, settings), [np.empty(0)]
    for begin, end, count in zip([settings.t0, *ends], ends, parts, strict=False):
        shares = np.arange(1, count) / count
        if settings.dt and end > begin:
            aligned = _on_grid([begin - settings.t0, end - settings.t0, *cuts], settings.dt)
            if cuts and not aligned:
                continue
            steps = max(math.ceil((end - begin) / settings.dt - STEP_ROUNDING), 1)
            shares = np.unique(np.rint(shares * steps)) / steps
        stops.append(begin + (end - begin) * shares[(shares > 0) & (shares < 1) & (end > begin)])
    return np.concatenate(stops)


def _cuts(system: System, settings: Settings) -> list[float]:
    """Times since the start, and periods, at which steps are cut short. NaN for any not known."""
    found = [math.nan] * bool(system.transfers)
    for trigger in system.triggers.values():
        found += [math.nan] * ("time" in trigger.condition.uses)
        for node in filter(None, (*trigger.at, trigger.every)):
            origin = settings.t0 * (node is not trigger.every or node in trigger.at)
            found.append(node.value - origin if node.op == "number" else math.nan)
    for knots in system.schedules.values():
        found += [math.nan] * (bool(knots.at_expressions) or knots.periodic)
        found += [time - settings.t0 for time in knots.at]
    return found


def _on_grid(times: list[float], step: float) -> bool:
    steps = np.array(times) / step
    return bool((abs(steps - np.rint(steps)) < _ON_GRID).all())
