"""Taking a block through all the times of its reports at once, and observing it there."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from simcore._declaration.observation import FROM_DATA
from simcore._declaration.observations import DAY_SHARES, Observation
from simcore._engine.observing.censored import score_censored
from simcore._engine.observing.delaying import RunDelays, check_delays
from simcore._engine.observing.families import Density, describe_invalid, draw, unknown_in
from simcore._engine.observing.windows import History, Windows, delayed
from simcore._engine.running.block import Block
from simcore._errors import InputError, SimulationError
from simcore._expressions.tree import TIME, Node, symbols

COUNTED_OVER_TIME = ("count", "fired")
_NOT_RECORDED = ("time", "index", "weekday", *FROM_DATA)


def reached_back(observations: Iterable[Observation], times: np.ndarray) -> np.ndarray:
    """The moments before the first of `times` at which later reports' windows open or close."""
    found = [np.empty(0)]
    for observation in observations:
        near = times[: np.searchsorted(times, times[0] + observation.reach) + 1]
        opens = near[1:] - observation.interval if observation.interval else near[:-1]
        lags = observation.delay.lags if observation.delay else np.zeros(1)
        found.append(np.subtract.outer(np.union1d(opens, near[1:]), lags).ravel())
    ends = np.unique(np.concatenate(found))
    return ends[ends < times[0]]


def open_windows(
    block: Block,
    observations: Collection[Observation],
    times: np.ndarray,
    stops: np.ndarray | None = None,
) -> Windows:
    """Plan the block's way to `times`, and give it a history if reports reach into the past.

    The history is also cut at `stops`, for the sake of reports that come after these.
    """
    check_delays(block, observations)
    if not (times[0] >= block.time and (times[1:] > times[:-1]).all()):
        raise InputError(f"times must rise from {block.time:g}.")
    if not any(observation.reach for observation in observations):
        block.history = None
        return Windows(observations, times, np.array([block.time]))
    past = block.history.edges if block.history else np.array([block.time])
    windows = Windows(observations, times, past, stops)
    if block.history is None and block.time == block.simulator.settings.t0:
        empty = {n: np.empty((block.size, 0, *block.shape(n))) for n in windows.nodes}
        block.history = History(past, empty)
    if block.history is None or not block.history.counts.keys() >= set(windows.nodes):
        raise InputError(
            f"reports with a delay or an interval need the counts before time {block.time:g}, "
            "which these runs have not kept."
        )
    return windows


class Recording:
    """Advances a block through `times`, filling `into` and keeping what observations need.

    The arrays of `into` are (run, time, *strata). It gains one for each symbol that is needed.
    `earlier` holds, by output, the observations whose delay was another until now. Events that
    have happened are reported after that delay, so none is lost or reported twice.
    """

    def __init__(
        self,
        block: Block,
        observations: Collection[Observation],
        times: np.ndarray,
        into: dict[Node, np.ndarray],
        earlier: Mapping[str, Observation] | None = None,
    ) -> None:
        self.block, self.times, self._into, self._begin = block, times, into, block.time
        self._earlier = earlier or {}
        followed = [*observations, *self._earlier.values()]
        self._windows = windows = open_windows(block, followed, times)
        lowered, history = block.simulator.plan.lowered, block.history
        needed = symbols(lowered(node) for o in observations for node in (*o.arguments, *o.drawn))
        self._delays = RunDelays(block)
        self._steady = {n: block.read(n) for n in needed if n not in into and block.is_steady(n)}
        for node in (*needed, *(history.counts if history else ())):
            if not (node in into or node in self._steady or node.value[0] in _NOT_RECORDED):
                into[node] = np.empty((block.size, len(times), *block.shape(node)))
        fine = into
        if len(windows.stops) > len(times):
            fine = {n: np.empty((block.size, len(windows.stops), *block.shape(n))) for n in into}
        block.record(windows.stops, fine)
        if fine is not into:
            self._coarsen(fine)
        self._counts: Mapping[Node, np.ndarray] = {
            node: array.reshape(*array.shape[:2], *block.shape(node))
            for node, array in fine.items()
            if node.value[0] in COUNTED_OVER_TIME
        }
        if history:
            history = history.extended(windows.stops, self._counts)
            self._counts = history.counts
            block.history = history.since(block.time - windows.reach)

    def evaluate(self, observation: Observation, roots: Iterable[Node]) -> list[np.ndarray]:
        """Some of its expressions, each (run, time, *strata)."""
        block, system = self.block, self.block.simulator.system
        over_time = (1, -1, *[1] * len(system.dims))
        known = {node: self._reported(observation, node) for node in observation.counts}
        known |= {node: values[None] for node, values in observation.data.items()}
        known[TIME] = self.times.reshape(over_time)
        if system.scope.start:
            shares = self._windows.day_shares(observation, system.scope.start)
            known |= {n: s.reshape(over_time) for n, s in zip(DAY_SHARES, shares, strict=True)}

        def lookup(node: Node) -> np.ndarray:
            if node in known:
                return known[node]
            values = self._steady[node] if node in self._steady else self._into[node]
            return values.reshape(block.size, -1, *block.shape(node))

        shape = (block.size, len(self.times), *system.evaluator.shape(observation.dims))
        nodes = map(block.simulator.plan.lowered, roots)
        return [np.broadcast_to(system.evaluator(node, lookup), shape) for node in nodes]

    def sample(self, observation: Observation) -> np.ndarray:
        """Synthetic (run, time, *strata) reports. A tolerated failure or a lack of data is NaN."""
        block, drawn = self.block, self.evaluate(observation, observation.drawn)
        strata = list(block.simulator.model.strata)
        values = draw(observation, drawn, block.seed, block.numbers, self._begin, strata)
        lacking = np.broadcast_to(unknown_in(observation), values.shape)
        check_valid(block, observation, self.times, np.where(lacking, 0, values), *drawn)
        values[lacking] = np.nan
        values[block.failed] = np.nan
        return values

    def log_density(
        self, observation: Observation, reported: np.ndarray, bounds: np.ndarray | None = None
    ) -> np.ndarray:
        """Of (time, *strata) reports, as (run, time). A tolerated failure gives -inf.

        `bounds`, (time, *strata, 2), are those of censored reports, and NaN for the others.
        """
        arguments = self.evaluate(observation, observation.arguments)
        values = Density(observation.family, arguments[0].shape)(reported, *arguments)
        if bounds is not None:
            score_censored(observation.family, bounds, values, *arguments)
        check_valid(self.block, observation, self.times, values, *arguments)
        total = values.reshape(*values.shape[:2], -1).sum(axis=2)
        return np.where(np.isnan(total) | self.block.failed[:, None], -np.inf, total)

    def _coarsen(self, fine: Mapping[Node, np.ndarray]) -> None:
        positions = self._windows.positions
        for node, array in fine.items():
            if node.value[0] in COUNTED_OVER_TIME:
                values = np.add.reduceat(array, np.append(0, positions[:-1] + 1), axis=1)
            else:
                values = array[:, positions]
            self._into[node].reshape(values.shape)[...] = values

    def _reported(self, observation: Observation, node: Node) -> np.ndarray:
        counts, shares = self._counts[node], self._delays.shares(observation)
        if (earlier := self._earlier.get(observation.output)) is None:
            return self._weighted(observation, counts, shares)
        past = counts.copy()
        past[:, self._windows.known :] = 0
        before = self._weighted(earlier, past, self._delays.inherited(earlier))
        return before + self._weighted(observation, counts - past, shares)

    def _weighted(
        self, observation: Observation, counts: np.ndarray, shares: np.ndarray | None
    ) -> np.ndarray:
        if shares is not None:
            return delayed(counts, self._windows.places(observation), shares)
        first, weights = self._windows.band(observation)
        total = np.zeros((len(counts), len(first), *counts.shape[2:]))
        # A matrix product would add in an order that depends on the number of runs.
        for offset, column in enumerate(weights.T):
            segments = counts.take(first + offset, axis=1, mode="clip")
            total += segments * column.reshape(-1, *[1] * (counts.ndim - 2))
        return total


def check_valid(
    block: Block,
    observation: Observation,
    times: np.ndarray,
    values: np.ndarray,
    *arguments: np.ndarray,
) -> None:
    """Explain the first NaN among (run, time, *strata) values, unless the block tolerates it."""
    if not block.tolerate and np.isnan(values).any():
        at = tuple(np.argwhere(np.isnan(values))[0])
        cause = describe_invalid(observation, [argument[at] for argument in arguments])
        raise SimulationError(f"in run {block.numbers[at[0]]} at time {times[at[1]]:.10g}, {cause}")
