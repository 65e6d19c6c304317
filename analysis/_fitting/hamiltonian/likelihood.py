"""The log-likelihood of an ODE and its gradient, from one run along each direction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from simcore._internals import (
    DAY_SHARES,
    TIME,
    Block,
    Directions,
    Equations,
    Extension,
    Formula,
    Node,
    Observation,
    Simulator,
    added,
    apply,
    as_declared,
    function_of,
    number,
    open_windows,
    score_censored,
    substitute,
    symbol,
    symbols,
    tangent,
)
from simcore.analysis._fitting.problem import Problem

# A leap of the sampler can make the equations so stiff that they would run for minutes.
_MOST_STEPS, _STEPS_FOR_EACH_STOP, _EVENTS_IN_A_STEP = 100_000, 100, 100
_DIFFERENCE = 1e-6
_WORKED_OUT = ("index", "by delay")


class Likelihood:
    """Values of parameters, and gradients, have a trailing axis for each stratum."""

    def __init__(self, problem: Problem, tolerance: float | None) -> None:
        model, system = problem.simulator.model, problem.simulator.system
        settings, reports = problem.simulator.settings, problem.reports
        timed = reports.timed(system.observations, settings.t0)
        observations = {name: timed[name] for name in reports.values}
        delays = [each.delay for each in observations.values() if each.delay]
        roots = [node for each in observations.values() for node in each.arguments]
        roots += [node for delay in delays for node in delay.arguments]
        equations = Equations(system, system.priors, roots)
        self.directions = Directions(equations, {n for each in delays for n in each.parameters})
        self.extension = extension = Extension(model, equations, settings.t0)
        # The model itself refuses, as in any fit, a delay that cannot be estimated.
        trial = Block(problem.simulator, 1, 0, problem.space.by_name(problem.space.declared[None]))
        self.windows = open_windows(trial, list(observations.values()), reports.times)
        most = _EVENTS_IN_A_STEP * (_MOST_STEPS + _STEPS_FOR_EACH_STOP * len(self.windows.stops))
        limited = replace(settings, max_events=min(settings.max_events, most))
        self.simulator = Simulator(
            extension.model, replace(limited, tolerance=tolerance or settings.tolerance)
        )
        names = system.scope.names
        self._seeds = {
            extension.seeds[names[name]]: seeds
            for name, seeds in self.directions.seeds.items()
            if names[name] in extension.seeds
        }
        assigned = {n for each in extension.system.triggers.values() for n in each.assignments}
        self.steady = {
            node: values[None, None]
            for name, values in extension.system.values.items()
            if (node := extension.system.scope.names[name]) not in assigned
        }
        self._unknown = {name: names[name] for name in system.priors if names[name] in self.steady}
        for node in self._unknown.values():
            del self.steady[node]
        self.steady |= {n: seeds[:, None] for n, seeds in self._seeds.items() if n in self.steady}
        self._terms = [_Terms(self, problem, *each) for each in observations.items()]
        read = (node for terms in self._terms for node in terms.reads)
        self._recorded = [n for n in dict.fromkeys(read) if n not in self._unknown.values()]
        self._slopes = {n for n in self._recorded if n not in problem.simulator.plan.slots}
        # The pieces of a line are not simply 0 along the directions that move no state.
        plain = self._slopes <= set(extension.seeds.values())
        self._runs = max(self.directions.simulated if plain else self.directions.count, 1)
        self._given = {
            node.value[1]: as_declared(extension.model, node.value[1], seeds[: self._runs])
            for node, seeds in self._seeds.items()
        }

    def __call__(self, values: Mapping[str, np.ndarray]) -> tuple[float, dict[str, np.ndarray]]:
        """It is -inf where a run fails, and an `InputError` where none can start."""
        model, runs, stops = self.extension.model, self._runs, self.windows.stops
        given = {name: as_declared(model, name, value[None]) for name, value in values.items()}
        block = Block(self.simulator, runs, 0, given | self._given)
        block.tolerate = True
        found = {n: np.empty((runs, len(stops), *block.shape(n))) for n in self._recorded}
        block.record(stops, found)
        total, gradient = 0.0, {name: np.zeros(value.shape) for name, value in values.items()}
        if block.failed.any():
            return -np.inf, gradient
        for node, array in found.items():
            if node in self._slopes:
                rest = np.zeros((self.directions.count - runs, *array.shape[1:]))
                found[node] = np.concatenate([array, rest])
            else:
                found[node] = array[:1]
        found |= {node: values[name][None, None] for name, node in self._unknown.items()}
        for terms in self._terms:
            value, slopes = terms(found)
            total += value
            for name in gradient:
                gradient[name] += self.directions.gradient(name, slopes)
        return total, gradient


class _Terms:
    """The log densities of one observation's reports. Arrays are (directions, rows, *strata)."""

    def __init__(
        self, likelihood: Likelihood, problem: Problem, name: str, observation: Observation
    ) -> None:
        extension, reports, windows = likelihood.extension, problem.reports, likelihood.windows
        system, lowered = extension.system, likelihood.simulator.plan.lowered
        self._likelihood, self._observation = likelihood, observation
        self._present = reports.known(name)
        reported, over_time = (
            symbol("reported", name, observation.dims),
            (-1, *[1] * len(system.dims)),
        )
        fixed = {node: values[None] for node, values in observation.data.items()}
        fixed |= {reported: reports.values[name][None], TIME: reports.times.reshape(1, *over_time)}
        if system.scope.start:
            shares = windows.day_shares(observation, system.scope.start)
            fixed |= dict(zip(DAY_SHARES, shares.reshape(7, 1, *over_time), strict=True))
        roots = _density(observation, reported, reports.bounds.get(name), extension)
        roots = [lowered(root) for root in roots]
        self._formula = Formula(system.evaluator, roots, fixed | likelihood.steady)
        used = [n for n in symbols(roots) if n not in fixed and n not in likelihood.steady]
        self._counts = {n: extension.seeds.get(n) for n in observation.counts if n in used}
        counted = [node for pair in self._counts.items() for node in pair if node]
        self._others = [n for n in used if n not in counted and n.value[0] not in _WORKED_OUT]
        self.reads = [*counted, *self._others]
        self._by_lag = _by_lag(windows.places(observation), len(windows.stops)) if counted else None
        delay = observation.delay
        self._moving = [name for name in delay.parameters if name in system.priors] if delay else []
        if counted and not self._moving:
            shares = delay.shares if delay else np.ones(1)
            self._by_lag = sparse.kron(shares[None], sparse.eye(len(reports.times))) @ self._by_lag

    def __call__(self, found: Mapping[Node, np.ndarray]) -> tuple[float, np.ndarray]:
        """Their sum, and their (directions, *strata) slopes."""
        positions, count = self._likelihood.windows.positions, self._likelihood.directions.count
        # An unknown has one value for all times.
        known = {n: found[n] for n in self._others}
        known |= {n: each[:, positions] for n, each in known.items() if each.shape[1] > 1}
        shares, changes = self._shares(found)
        for node, total in self._counts.items():
            each_lag = self._reported(found[node], len(shares))
            known[node] = np.tensordot(shares, each_lag, 1)
            if total:
                own = self._reported(np.diff(found[total], axis=1, prepend=0), len(shares))
                known[total] = np.tensordot(shares, own, 1)
            if self._moving:
                known[_by_delay(node)] = np.tensordot(changes, each_lag[:, 0], 1)
        density, slope = self._formula(known.__getitem__)
        slope = np.broadcast_to(np.where(self._present, slope, 0), (count, *self._present.shape))
        return float(np.where(self._present, density, 0).sum()), slope.sum(axis=1)

    def _reported(self, counts: np.ndarray, lags: int) -> np.ndarray:
        """(lags, directions, rows, *strata), from (directions, segments, *strata)."""
        directions, segments, *strata = counts.shape
        found = self._by_lag @ counts.swapaxes(0, 1).reshape(segments, -1)
        return found.reshape(lags, -1, directions, *strata).swapaxes(1, 2)

    def _shares(self, found: Mapping[Node, np.ndarray]) -> tuple[np.ndarray, Any]:
        """Of an unknown delay, those at each lag, and their (directions, lags) differences."""
        delay, likelihood = self._observation.delay, self._likelihood
        if not (delay and self._moving):
            return np.ones(1), None
        system, seeds = likelihood.extension.system, likelihood.directions.seeds
        steps = np.zeros(likelihood.directions.count)
        values = dict(system.values)
        for name in self._moving:
            values[name] = found[system.scope.names[name]][0, 0]
            sizes = seeds[name] * np.maximum(abs(values[name]), 1e-3)
            steps += _DIFFERENCE * sizes.reshape(len(steps), -1).sum(axis=1)
        for name in self._moving:
            moves = (seeds[name].T * steps).T
            values[name] = values[name] + np.concatenate([0 * moves[:1], moves, -moves])
        shares = delay.shares_of_runs(system.evaluator, lambda node: values[node.value[1]])
        above, below = np.split(shares[1:], 2)
        return shares[0], (above - below) / (2 * np.where(steps > 0, steps, 1))[:, None]


def _density(
    observation: Observation, reported: Node, bounds: np.ndarray | None, extension: Extension
) -> list[Node]:
    """A report's log density and its slope. What all directions share is worked out once."""
    blanks = [symbol("argument", str(k), a.dims) for k, a in enumerate(observation.arguments)]
    density = replace(observation, arguments=tuple(blanks)).log_density(reported)
    if bounds is not None:
        censored = function_of(partial(_censored, observation.family, bounds), *blanks)
        density = apply("where", apply("equal", reported, reported), density, censored)
    seeds = dict(extension.seeds)
    if observation.delay and set(observation.delay.parameters) & extension.system.priors.keys():
        for node in observation.counts:
            seeds[node] = _by_delay(node) + seeds.get(node, number(0))
    given, terms = dict(zip(blanks, observation.arguments, strict=True)), []
    for blank, argument in given.items():
        change = tangent(argument, seeds, extension.system.matrices)
        slope = change and tangent(density, {blank: number(1)}, {})
        terms.append(slope and change and substitute(slope, given) * change)
    return [substitute(density, given), added(*terms) or number(0)]


def _by_delay(count: Node) -> Node:
    """The part of a reported count's slope that is due to the delay."""
    return symbol("by delay", count.value[1], count.dims)


def _censored(family: str, bounds: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    found = np.zeros((1, *bounds.shape[:-1]))
    score_censored(family, bounds, found, *arguments)
    return found


def _by_lag(places: np.ndarray, segments: int) -> Any:
    """The share of each segment that counts in each report at each lag: (lags * rows, segments)."""
    low, high = places.reshape(2, -1)
    first, spans = np.floor(low).astype(int), (np.ceil(high) - np.floor(low)).astype(int)
    rows = np.repeat(np.arange(len(low)), spans)
    columns = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(spans) - spans, spans)
    weights = np.clip(high[rows] - columns, 0, 1) - np.clip(low[rows] - columns, 0, 1)
    return sparse.csr_array((weights, (rows, columns)), (len(low), segments))
