"""When events happen and what schedules hold, on either side of the end of the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._internals import TIME, Node, System, symbols, walk
from simcore.analysis._filtering.states import changing_parameters

_ROUNDING = 1e-10
_PROBES = 500


@dataclass(frozen=True)
class Occasions:
    """One event's occasions in each run. Times are infinite where there is none.

    Attributes:
        past: (runs, n) times up to the origin. Of a repeating event, only the first.
        count: How many there have been.
        next: The first after the origin.
    """

    past: np.ndarray
    count: np.ndarray
    next: np.ndarray


@dataclass(frozen=True)
class Timeline:
    """A model from `t0` to `origin` and beyond. `values` may have a first axis of `runs`."""

    system: System
    values: Mapping[str, np.ndarray]
    runs: int
    t0: float
    origin: float

    def of_each_run(self, node: Node) -> np.ndarray:
        return np.broadcast_to(self.system.evaluator(node, self._lookup).ravel(), self.runs)

    def occasions(self, event: str) -> Occasions | None:
        """None for an event whose times depend on the course of a run."""
        trigger = self.system.triggers[event]
        if not trigger.timed:
            return self._by_condition(event) if self._only_of_time(trigger.condition) else None
        slack = _ROUNDING * max(abs(self.origin), abs(self.t0), 1)
        begin, now = self.t0 - slack, self.origin + slack
        listed = [self.of_each_run(node) for node in trigger.at]
        if trigger.every is None:
            times = np.stack(listed, axis=1)
            past = np.where((times >= begin) & (times <= now), times, np.inf)
            later = np.where(times > now, times, np.inf)
            return Occasions(past, np.isfinite(past).sum(axis=1), later.min(axis=1))
        every = self.of_each_run(trigger.every)
        last = np.inf if trigger.until is None else self.of_each_run(trigger.until) + slack
        first = listed[0] if listed else self.t0 + every
        first = first + every * np.ceil((begin - first) / every).clip(0)
        count = (np.floor((np.minimum(now, last) - first) / every) + 1).clip(0)
        following = first + every * (np.floor((now - first) / every) + 1).clip(0)
        past = np.where(count > 0, first, np.inf)[:, None]
        return Occasions(past, count, np.where(following <= last, following, np.inf))

    def has_same_future(self, other: Timeline, schedule: str) -> bool:
        """Whether a schedule has the same values in both, from the origin on."""
        both = [each.system.schedules.get(schedule) for each in (self, other)]
        if both[0] is None or both[1] is None:
            return False
        curves = [
            knots.evaluate(each.system.evaluator, each._lookup)
            for knots, each in zip(both, (self, other), strict=True)
            if knots
        ]
        later = (curve.knots_after(self.origin) for curve in curves)
        times = np.unique(np.concatenate([[self.origin], *later]))
        # Four points settle a cubic.
        thirds = (times[:-1] + np.diff(times) * share for share in (1 / 3, 2 / 3))
        for time in np.concatenate([times, *thirds]):
            ours, theirs = (curve.value_at(time) for curve in curves)
            if not np.allclose(ours, theirs, rtol=_ROUNDING, atol=0):
                return False
        return True

    def holds_now(self, condition: Node) -> np.ndarray:
        """In each run, whether a condition of time and parameters is true in any stratum."""
        evaluator = self.system.evaluator
        found = evaluator(condition, lambda n: self.origin if n is TIME else self._lookup(n))
        found = np.broadcast_to(found, (self.runs, *evaluator.shape(condition.dims)))
        return np.count_nonzero(found.reshape(self.runs, -1), axis=1) > 0

    def _lookup(self, node: Node) -> np.ndarray:
        return self.values[node.value[1]]

    def _only_of_time(self, condition: Node) -> bool:
        steady = self.values.keys() - changing_parameters(self.system)
        return (
            "time" in condition.uses
            and condition.uses <= {"time", "parameter", "index"}
            and all(node.value[1] in steady for node in symbols([condition], "parameter"))
        )

    def _by_condition(self, event: str) -> Occasions:
        """A condition such as t >= day is tried on a grid, and at each value that t is held to."""
        trigger, evaluator = self.system.triggers[event], self.system.evaluator
        grid = np.linspace(self.t0, self.origin, _PROBES)
        grid = np.append(grid, self.origin + np.geomspace(1e-3, 1e9, _PROBES))
        columns = [np.broadcast_to(grid, (self.runs, len(grid)))]
        for node in walk([trigger.condition]):
            if "time" not in node.uses:
                shape = (self.runs, *evaluator.shape(node.dims))
                values = np.broadcast_to(evaluator(node, self._lookup), shape)
                columns.append(np.nan_to_num(values.reshape(self.runs, -1)).clip(self.t0))
        times = np.sort(np.hstack(columns), axis=1).T
        axes = (*times.shape, *[1] * len(self.system.dims))

        def lookup(node: Node) -> Any:
            return times.reshape(axes) if node is TIME else self._lookup(node)

        holds = (evaluator(trigger.condition, lookup) != 0).reshape(*times.shape, -1)
        before = np.concatenate([np.full_like(holds[:1], not trigger.at_start), holds[:-1]])
        turns, passed = (holds & ~before).sum(axis=2), times <= self.origin
        past = np.where((turns > 0) & passed, times, np.inf).min(axis=0)[:, None]
        later = np.where((turns > 0) & ~passed, times, np.inf).min(axis=0)
        return Occasions(past, (turns * passed).sum(axis=0), later)
