"""Resampling in which each label of a stratum has ancestors of its own."""

from __future__ import annotations

import numpy as np

from simcore._codegen.plan import Plan
from simcore._compiler.compiled import compiled
from simcore._declaration.system import System
from simcore._engine.observing.windows import History

GATHER = ("simcore._engine.running.gather_kernel", "gather", "floats int longs int longs int")


class Splice:
    """New runs that are pieced together, label by label, from old ones.

    `ancestors` is (labels, runs), and may be refilled between uses. Whatever lacks the stratum
    comes from the first label's ancestor.
    """

    def __init__(self, system: System, stratum: str, ancestors: np.ndarray) -> None:
        self.stratum, self.ancestors = stratum, np.ascontiguousarray(ancestors, np.int64)
        strata = list(system.scope.strata)
        self._axis = strata.index(stratum) - len(strata)
        self._shared_out: tuple[np.ndarray, list[np.ndarray]] | None = None

    def of(self, values: np.ndarray) -> np.ndarray:
        """The new runs' values, from the old ones' (runs, ..., *strata)."""
        if values.shape[self._axis] == 1:
            return values[self.ancestors[0]]
        by_label = np.moveaxis(values, self._axis, 1)
        labels = np.arange(len(self.ancestors))
        return np.moveaxis(by_label[self.ancestors.T, labels], 1, self._axis)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each label's sum of (runs, *strata) values, as (labels, runs)."""
        by_label = np.moveaxis(values, self._axis, 0).reshape(*self.ancestors.shape, -1)
        return by_label[..., 0] if by_label.shape[2] == 1 else by_label.sum(axis=2)

    def of_history(self, history: History) -> History:
        return History(history.edges, {node: self.of(a) for node, a in history.counts.items()})

    def gather(self, plan: Plan, padded: np.ndarray, rows: np.ndarray) -> None:
        """In these rows of a block, give each run the value of the right ancestor."""
        if self._shared_out is None or self._shared_out[0] is not rows:
            owners = self._owners(plan)[rows]
            self._shared_out = rows, [rows[owners == k] for k in range(len(self.ancestors))]
        gather, memory = compiled(*GATHER), (padded.ctypes.data, padded.shape[1])
        for own, ancestors in zip(self._shared_out[1], self.ancestors, strict=True):
            if gather(*memory, own.ctypes.data, len(own), ancestors.ctypes.data, len(ancestors)):
                raise IndexError("an ancestor is not among the runs")

    def _owners(self, plan: Plan) -> np.ndarray:
        """The label of each kept row."""
        owners = np.zeros(plan.kept_end, np.int64)
        for slot in plan.slots.values():
            if self.stratum in slot.dims and slot.first < plan.kept_end:
                rows = np.moveaxis(plan.rows.of(slot), self._axis, -1)
                owners[rows] = np.arange(len(self.ancestors))
        return owners
