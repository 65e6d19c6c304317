"""The memory of some runs, and the values that it holds."""

from __future__ import annotations

import numpy as np

from simcore._engine.simulator import Simulator
from simcore._engine.tables.words import aligned_zeros
from simcore._expressions.tree import Node
from simcore._kernel import layout


class State:
    """A row for each quantity, with a column for each run.

    Values come out with one trailing axis for each of the model's strata, of length 1 where they
    do not vary.
    """

    def __init__(self, simulator: Simulator, numbers: np.ndarray) -> None:
        self.simulator, self.numbers, self.size = simulator, numbers, len(numbers)
        self._system, self._plan = simulator.system, simulator.plan
        # Spare lanes in the last group hold runs that have ended.
        stride = -(-self.size // simulator.width) * simulator.width
        self._padded = aligned_zeros(self._plan.kept_end * stride).reshape(-1, stride)
        self._padded[layout.STATUS, self.size :] = layout.ENDED
        self.rows = self._padded[:, : self.size]
        self._views: dict[Node, np.ndarray] = {}

    @property
    def failed(self) -> np.ndarray:
        return self.rows[layout.STATUS] > layout.ENDED

    def read(self, node: Node) -> np.ndarray:
        """A symbol's current value in each run, as a view."""
        if node not in self._views:
            slot, cells = self._plan.slots[node], self._plan.rows.cells(node.dims)
            first = layout.TIME if node.value[0] == "time" else slot.first
            rows = self.rows[first : first + cells * slot.stride : slot.stride]
            self._views[node] = rows.T.reshape(self.size, *self.shape(node))
        return self._views[node]

    def shape(self, node: Node) -> tuple[int, ...]:
        return self._system.evaluator.shape(node.dims)

    def evaluate(self, node: Node) -> np.ndarray:
        """Any expression of `System.reporting_scope`, now, in each run."""
        values = self._system.evaluator(self._plan.lowered(node), self.read)
        return np.broadcast_to(values, (self.size, *self.shape(node)))
