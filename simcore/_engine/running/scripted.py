"""Runs whose random numbers follow a script, so that any line of descent can be run again."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simcore._engine.running.block import Block
from simcore._engine.seeds import Seed, side_seed, stream_words
from simcore._engine.simulator import Simulator
from simcore._expressions.tree import Node
from simcore._kernel import layout


class Scripted(Block):
    """On the way to each of `stops`, a run's stream depends only on that stop and its number.

    A resampled run inherits everything else. So a single run that is given the `numbers` which a
    particle's ancestors had, each at its time, repeats that particle's past exactly. The stops
    rise from t0, and include every time at which runs are resampled.

    Attributes:
        at_stop: Called at each stop with its position. Counts then cover the last stretch alone.
    """

    def __init__(
        self,
        simulator: Simulator,
        numbers: np.ndarray,
        seed: Seed,
        parameters: Mapping[str, Any],
        stops: np.ndarray,
    ) -> None:
        super().__init__(simulator, numbers, seed, parameters)
        self.at_stop: Callable[[int], object] | None = None
        self._script, self._stops = side_seed(seed, "script"), [*stops.tolist(), np.inf]
        self._passed, self._seeded = 0, -1
        plan = self._plan
        self._counts = self.rows[plan.state_row + plan.state_count : plan.counts_end]
        self._counted = np.zeros(self._counts.shape)
        self._all_rows = np.arange(layout.FIRST_KEPT_FOR_EVENTS, plan.kept_end)

    def advance(self, time: Any) -> None:
        self.record([time], {})

    def record(self, times: Sequence[float] | np.ndarray, into: Mapping[Node, np.ndarray]) -> None:
        self._counted[:] = 0
        for position, time in enumerate(times):
            self._go_to(float(time))
            self._counted += self._counts
            for node, array in into.items():
                array[:, position] = self.read(node).reshape(array[:, position].shape)

    def recount(self) -> None:
        """Make the counts cover the whole of the last call."""
        self._counts[:] = self._counted

    def _go_to(self, time: float) -> None:
        total, rounding = 0.0, layout.TIME_ROUNDING * max(abs(time), 1e-6)
        while True:
            if self._seeded < self._passed:
                words = stream_words((*self._script, self._passed), self.numbers)
                self.rows[layout.STREAM : layout.STREAM + 8] = words.view(float)
                self._start_afresh()
                self._seeded = self._passed
            stop = self._stops[self._passed]
            super().advance(time if stop >= time - rounding else stop)
            if stop <= time + rounding:
                if self.at_stop:
                    self.at_stop(self._passed)
                self._passed += 1
            total = total + self._counts
            if self.time == time:
                self._counts[:] = total
                return

    def _inherited_rows(self) -> np.ndarray:
        return self._all_rows
