"""Runs as simcore's own ensembles, filters and forecasts drive them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simcore._engine.running.block_tables import record_tables
from simcore._engine.running.run_values import as_declared, spread_runs
from simcore._engine.running.runs import Runs
from simcore._engine.running.splicing import Splice
from simcore._engine.seeds import Seed
from simcore._engine.simulator import Simulator
from simcore._errors import InputError
from simcore._expressions.tree import Node
from simcore._kernel import layout


class Block(Runs):
    """`Runs` that also record many times in one call, and carry on under another scenario.

    Attributes:
        tolerate: If set, a run that fails stops and shows in `failed`, instead of raising.
        history: The past counts that delayed reports need. Whoever advances the block renews it.
        former: In a branch, its ancestors' values of the parameters of reporting delays.
    """

    _sets_stages = True  # as a Kalman update does
    former: Mapping[str, np.ndarray] = {}

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """A copy of each run's plain parameters as they are now, (runs, *over)."""
        model, names = self.simulator.model, self._system.scope.names
        return {n: as_declared(model, n, self.read(names[n])).copy() for n in self._values}

    def varies(self, name: str) -> bool:
        """Whether a plain parameter was given for each run, or can be set by an event."""
        return self._system.scope.names[name] in self._varying_symbols()

    def is_steady(self, node: Node) -> bool:
        """Whether a symbol is a parameter that no advance can change."""
        kind, name = node.value
        assigned = any(node in trigger.assignments for trigger in self._system.triggers.values())
        return kind == "parameter" and name in self._values and not assigned

    def use_once(self) -> None:
        """Promise that the next advance is the last, so that runs of people can share memory."""
        self._tables.update({"disposable": True})

    def record(self, times: Sequence[float] | np.ndarray, into: Mapping[Node, np.ndarray]) -> None:
        """Advance through rising `times`, writing each symbol into its (run, time, *strata) array.

        The arrays are contiguous, of int64 or float64.
        """
        times = np.array(times, dtype=float)
        if not (times[0] >= self.time and (times[1:] >= times[:-1]).all() and times[-1] < np.inf):
            raise InputError(f"times must be finite and rise from {self.time:g}.")
        self._tables.update({"times": times, "time_count": len(times), "record_count": 0})
        if into:
            self._tables.update(record_tables(self._plan, self.size, len(times), into))
        self._run_to(float(times[-1]))

    def splice(self, splice: Splice) -> None:
        """Resample each label apart. Runs that are mixed must agree in all that has no label."""
        # Schedules and matrices are worked out from some parameters, and must follow them.
        inputs = {
            name: splice.of(self.read(self._system.scope.names[name]))
            for name in self._timetable_parameters | self._weight_parameters
            if self.varies(name) and splice.stratum in self._system.scope.names[name].dims
        }
        splice.gather(self._plan, self._padded, self._inherited_rows())
        self.history = self.history and splice.of_history(self.history)
        if inputs:
            self._set(inputs)
        self._start_afresh()

    def branch(
        self,
        simulator: Simulator,
        ancestors: np.ndarray,
        numbers: np.ndarray,
        seed: Seed,
        changed: Iterable[str] = (),
    ) -> Block:
        """Return new runs that carry on from some of these, under a variant of the model.

        A parameter keeps its ancestor's value if that was given for each run or can be set by
        an event, unless it is in `changed`. Otherwise it has the variant's value, and a walk
        reverts to that.
        """
        candidates = self._values.keys() & simulator.system.values.keys() - set(changed)
        block = Block(simulator, numbers, seed)
        block.time, own = self.time, self.parameters
        carried = {name: own[name][ancestors] for name in candidates if self.varies(name)}
        nodes = [n for n in self._varying_symbols() if n.value[0] != "parameter"]
        reset = [start for name, start in self._system.starts.items() if name not in candidates]
        nodes = [node for node in nodes if node in block._plan.slots and node not in reset]
        block.rows[block._rows_of(nodes)] = self.rows[self._rows_of(nodes)].take(ancestors, axis=1)
        block._set(
            {n: spread_runs(simulator.model, n, v, len(numbers)) for n, v in carried.items()}
        )
        block.rows[layout.HANDLED] = self.rows[layout.HANDLED, ancestors]
        names = self._system.scope.names
        delays = [o.delay for o in self._system.observations.values() if o.delay]
        block.former = {n: self.read(names[n])[ancestors] for d in delays for n in d.parameters}
        block._inherit_past(self, ancestors)
        return block
