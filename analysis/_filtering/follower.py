"""Taking a block from one report to the next, for filters that act in between."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from simcore._internals import (
    COUNTED_OVER_TIME,
    DAY_SHARES,
    TIME,
    Block,
    Density,
    Formula,
    Node,
    RunDelays,
    check_valid,
    delayed,
    draw,
    open_windows,
    score_censored,
    unknown_in,
)
from simcore.analysis._filtering.reports import Reports


class Follower:
    """After `advance(row)`, the block's counts cover that row's interval.

    The block also stops at `stops`, where reports after the data need its counts to be cut.
    """

    def __init__(self, block: Block, reports: Reports, stops: np.ndarray | None = None) -> None:
        self.block, self.reports = block, reports
        system, plan = block.simulator.system, block.simulator.plan
        self.observations = reports.timed(system.observations, block.simulator.settings.t0)
        # Observations without data are followed too, so that they can be forecast.
        windows = open_windows(block, self.observations.values(), reports.times, stops)
        self._windows = windows
        self.counters = [node for node in plan.slots if _is_counter(node)]
        self._firsts = [0, *(windows.positions + 1).tolist()]
        present = reports.present
        self.names = [[n for n in present if present[n][row]] for row in range(len(reports.times))]
        self._delays, self._partway = RunDelays(block), False
        self._formulas, self._day_shares, self.densities = {}, {}, {}
        for name, values in reports.values.items():
            observation = self.observations[name]
            self.densities[name] = Density(observation.family, (block.size, *values.shape[1:]))
            roots = list(map(plan.lowered, observation.arguments))
            self._formulas[name] = Formula(system.evaluator, roots)
            if any("weekday" in root.uses for root in roots) and system.scope.start:
                self._day_shares[name] = windows.day_shares(observation, system.scope.start)

    def is_direct(self, row: int) -> bool:
        """Whether the way to this row is one advance, all of whose counts belong to it."""
        return not self.block.history and self._firsts[row + 1] == self._firsts[row] + 1

    def advance_partway(self, time: float) -> None:
        """Toward the next row, whose counts will include these. That row must be direct."""
        block = self.block
        earlier = [block.read(node).copy() for node in self.counters] if self._partway else []
        block.advance(time)
        for node, counts in zip(self.counters, earlier, strict=False):
            block.read(node)[...] += counts
        self._partway = True

    def advance(self, row: int) -> None:
        if self._partway:
            self.advance_partway(float(self.reports.times[row]))
            self._partway = False
            return
        block, windows, history = self.block, self._windows, self.block.history
        stops = windows.stops[self._firsts[row] : self._firsts[row + 1]]
        if history:
            history = history.since(block.time - windows.reach)
        if len(stops) == 1:
            block.advance(stops[0])
            if history:
                latest = {node: block.read(node)[:, None] for node in history.counts}
                block.history = history.extended(stops, latest)
            return
        into = {n: np.empty((block.size, len(stops), *block.shape(n))) for n in self.counters}
        block.record(stops, into)
        inside = stops > windows.opens[row] + windows.slack
        for node, counts in into.items():
            block.read(node)[...] = counts[:, inside].sum(axis=1)
        block.history = history and history.extended(stops, into)

    def arguments(self, name: str, row: int) -> list[np.ndarray]:
        """The arguments of an observation's distribution, broadcastable to (runs, *strata)."""
        return self._formulas[name](self._lookup(name, row))

    def sample(self, name: str, row: int, runs: np.ndarray) -> np.ndarray:
        """Synthetic (runs, *strata) reports of some runs, or NaN where none can be drawn."""
        block, observation = self.block, self.observations[name]
        shape = self.densities[name].result.shape
        if observation.report.sample is None:
            return np.full((len(runs), *shape[1:]), np.nan)
        lookup, simulator = self._lookup(name, row), block.simulator
        found = (
            simulator.system.evaluator(simulator.plan.lowered(n), lookup) for n in observation.drawn
        )
        drawn = [np.broadcast_to(each, shape)[runs] for each in found]
        values = draw(
            observation, drawn, block.seed, runs, block.time, list(simulator.model.strata)
        )
        lacking = np.broadcast_to(unknown_in(observation), self.reports.values[name].shape)
        return np.where(lacking[row], np.nan, values)

    def _lookup(self, name: str, row: int) -> Callable[[Node], Any]:
        block, observation = self.block, self.observations[name]
        known: dict[Node, Any] = {node: values[row] for node, values in observation.data.items()}
        known[TIME] = self.reports.times[row]
        if name in self._day_shares:
            known.update(zip(DAY_SHARES, self._day_shares[name][:, row], strict=True))
        if block.history and (own := self._delays.shares(observation)) is not None:
            places = self._windows.places(observation)[..., row, None]
            now = self._windows.known + self._firsts[row + 1]
            for node in observation.counts:
                counts = block.history.counts[node]
                known[node] = delayed(counts, places - (now - counts.shape[1]), own)[:, 0]
        elif block.history and observation.reach:
            firsts, weights = self._windows.band(observation)
            behind = self._windows.known + self._firsts[row + 1] - firsts[row]
            for node in observation.counts:
                counts = block.history.counts[node]
                first = counts.shape[1] - behind
                # Segments that have been forgotten, or are still to come, have no weight.
                counts = counts[:, max(first, 0) : first + weights.shape[1]]
                shares = weights[row, max(-first, 0) :][: counts.shape[1]]
                known[node] = np.einsum("rs...,s->r...", counts, shares)
        return lambda n: known[n] if n in known else block.read(n)

    def log_density(self, name: str, row: int, arguments: list[np.ndarray]) -> np.ndarray:
        """Of a report, as (runs, *strata). Invalid arguments give NaN if the block tolerates it."""
        density, family = self.densities[name], self.observations[name].family
        values = density(self.reports.values[name][row], *arguments)
        if name in self.reports.bounds:
            bounds = self.reports.bounds[name][row]
            density.faulty |= score_censored(family, bounds, values, *arguments)
        if density.faulty:
            arrays = (array[:, None] for array in np.broadcast_arrays(values, *arguments))
            check_valid(self.block, self.observations[name], self.reports.times[row:], *arrays)
        return values


def _is_counter(node: Node) -> bool:
    return node.op == "symbol" and node.value[0] in COUNTED_OVER_TIME
