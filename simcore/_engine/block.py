"""A block of runs in progress. Ensembles, filters and forecasts are all loops around `advance`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._declaration.initial import check_counts, initial_counts
from simcore._declaration.system import timetable_parameters
from simcore._engine.block_tables import block_tables, record_tables
from simcore._engine.compiled import compiled
from simcore._engine.failures import describe_failure
from simcore._engine.population import Population
from simcore._engine.run_values import as_declared, spread_runs
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.tables import aligned_zeros
from simcore._engine.timetable import Timetable
from simcore._errors import InputError, SimulationError, located
from simcore._expressions.tree import Node, symbol
from simcore._kernel import layout

if TYPE_CHECKING:
    from simcore._engine.observing.windows import History
    from simcore._engine.simulator import Simulator

_FIRST_STEP = {"exact": 0.0, "tau": np.inf, "binomial": 0.0, "ode": 1e-3}
_LEAST_CAPACITY = 256
_INHERITED_ROWS = [layout.TIME, layout.STATUS, layout.DETAIL, layout.WORK]
_GATHER = ("simcore._engine.gather_kernel", "gather", "floats int longs int longs int")


class Block:
    """Runs that each have their own state, parameters and random stream. See `Simulator.start`.

    Values go in as (runs, *over) arrays. They come out of `evaluate` and `record` with one
    trailing axis for each of the model's strata, of length 1 where they do not vary.

    Attributes:
        time: The time that every run has reached.
        tolerate: If set, a run that fails stops and shows in `failed`, instead of raising.
        history: The past counts that delayed reports need. Whoever advances the block renews it.
    """

    def __init__(
        self, simulator: Simulator, numbers: np.ndarray, seed: Seed, parameters: Mapping[str, Any]
    ) -> None:
        self.simulator, self.numbers, self.size = simulator, numbers, len(numbers)
        self.time, self.tolerate = simulator.settings.t0, False
        self._system, self._plan = system, plan = simulator.system, simulator.plan
        self._whole = simulator.settings.method != "ode"
        # Spare lanes in the last group hold runs that have ended.
        stride = -(-self.size // simulator.width) * simulator.width
        self._padded = aligned_zeros(plan.kept_end * stride).reshape(plan.kept_end, stride)
        self._padded[layout.STATUS, self.size :] = layout.ENDED
        self.rows = self._padded[:, : self.size]
        self._frame = aligned_zeros(simulator.frame_rows * simulator.width)
        self._tables = block_tables(simulator, self._padded, self.size)
        self._addresses = self._frame.ctypes.data, self._tables.words.ctypes.data
        self._target = np.zeros(1)
        self._views: dict[Node, np.ndarray] = {}
        self._inherited: np.ndarray | None = None
        self.history: History | None = None
        self.population: Population | None = None
        for row, value in (
            (layout.STEP, _FIRST_STEP[simulator.settings.method]),
            (layout.NEXT_STOP, np.inf),
            (layout.NEXT_THRESHOLD, np.inf),
            (layout.WINDOW_WIDTH, 1.0),
            (layout.NULLS_LEFT, 1.0),
        ):
            self.rows[row] = value
        self.reseed(seed)
        self._timetable_parameters = timetable_parameters(system)
        # Once runs have begun, only the timetable's parameters are kept up to date here.
        self._values = dict(system.values)
        for name, value in parameters.items():
            self._values[name] = spread_runs(simulator.model, name, value, self.size)
        for name, values in self._values.items():
            self._write(system.scope.names[name], values)
        self._plan_timetable()

    def begin(self) -> Block:
        """Put the runs in their initial state. Events at t0 happen in the first `advance`."""
        system = self._system
        self._timetable.check_covers(self.time, self.time)
        counts = initial_counts(system, self._values, self.time, whole=self._whole)
        for name, count in counts.items():
            self._write(system.scope.names[name], count)
        for name, trigger in system.triggers.items():
            self._write(symbol("was", name, trigger.condition.dims), float(not trigger.at_start))
        self.rows[[layout.TIME, layout.CASCADE_START]] = self.time
        self.rows[layout.HANDLED] = self.time - self._rounding()
        self.rows[layout.NEXT_KNOT] = -np.inf
        if self._plan.individuals:
            states = self.rows[self._plan.state_row :][: self._plan.state_count]
            tracked = self._tables["tracked"].ravel() @ states
            capacity = _LEAST_CAPACITY + int(tracked.max())
            log_capacity = capacity if self.simulator.line_list else 0
            self.population = Population.empty(self.size, len(states), capacity, log_capacity)
        return self

    @property
    def failed(self) -> np.ndarray:
        return self.rows[layout.STATUS] > layout.ENDED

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

    def advance(self, time: float) -> None:
        """Advance every run to `time`. Counts then cover the interval since the last advance."""
        if not self.time <= time < np.inf:
            raise InputError(f"times must be finite and rise from {self.time:g}.")
        self._target[0] = time
        if self._tables.values.get("times") is not self._target:
            self._tables.update({"times": self._target, "time_count": 1, "record_count": 0})
        self._run_to(float(time))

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

    def set(self, values: Mapping[str, Any]) -> None:
        """Give each run new counts, (runs, *strata), or new plain parameters, (runs, *over)."""
        system = self._system
        for name, value in values.items():
            if name in system.initial:
                with located(name):
                    value = check_counts(np.asarray(value, dtype=float), whole=self._whole)
            else:
                value = spread_runs(self.simulator.model, name, value, self.size)
                if self._values[name].ndim < value.ndim:
                    self._inherited = None
                self._values[name] = value
            self._write(system.scope.names[name], value)
        if values.keys() & self._timetable_parameters:
            self._plan_timetable()
        self._start_afresh()

    def reseed(self, seed: Seed) -> None:
        self.seed = seed
        self.rows[layout.STREAM : layout.STREAM + 8] = stream_words(seed, self.numbers).view(float)

    def resample(self, ancestors: np.ndarray) -> None:
        """Make each run a copy of its ancestor. Every run keeps its own stream."""
        if self._inherited is None:
            self._inherited = self._rows_of(self._varying_symbols())
        rows, ancestors = self._inherited, np.ascontiguousarray(ancestors, np.int64)
        block = self._padded.ctypes.data, self._padded.shape[1]
        if ancestors.shape != (self.size,) or compiled(*_GATHER)(
            *block, rows.ctypes.data, len(rows), ancestors.ctypes.data, self.size
        ):
            raise IndexError("each run needs one ancestor from this block")
        self._inherit_past(self, ancestors)
        for name in self._timetable_parameters:
            if self._values[name].ndim > len(self._system.dims):
                self._values[name] = self._values[name][ancestors]
        if len(self._timetable.array) > 1:
            self._plan_timetable()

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
        an event, unless it is in `changed`. Otherwise it has the variant's value.
        """
        candidates = self._values.keys() & simulator.system.values.keys() - set(changed)
        block = Block(simulator, numbers, seed, {}).begin()
        block.time, own = self.time, self.parameters
        block.set({name: own[name][ancestors] for name in candidates if self.varies(name)})
        nodes = [n for n in self._varying_symbols() if n.value[0] != "parameter"]
        nodes = [node for node in nodes if node in block._plan.slots]
        block.rows[block._rows_of(nodes)] = self.rows[self._rows_of(nodes)].take(ancestors, axis=1)
        block.rows[layout.HANDLED] = self.rows[layout.HANDLED, ancestors]
        block._inherit_past(self, ancestors)
        return block

    def _rows_of(self, nodes: list[Node]) -> np.ndarray:
        rows = [self._plan.rows.of(self._plan.slots[node]).ravel() for node in nodes]
        return np.concatenate([_INHERITED_ROWS, *rows], dtype=np.int64)

    def _inherit_past(self, source: Block, ancestors: np.ndarray) -> None:
        if source.population is not None:
            self.population = source.population.copy(ancestors)
        self.history = source.history and source.history.of(ancestors)
        self._start_afresh()

    def _varying_symbols(self) -> list[Node]:
        """What can differ between runs and carries over to the next advance."""
        system = self._system
        rank, names = len(system.dims), system.scope.names
        nodes = [names[name] for name in system.initial]
        nodes += [names[name] for name, value in self._values.items() if value.ndim > rank]
        for name, trigger in system.triggers.items():
            nodes += [symbol(kind, name, trigger.condition.dims) for kind in ("was", "spent")]
            nodes += trigger.assignments
        return list(dict.fromkeys(nodes))

    def _start_afresh(self) -> None:
        """Have the kernel drop pending waiting times and look at the timetable again."""
        t0 = self.simulator.settings.t0
        if self.time > t0 or (self.rows[layout.HANDLED] >= t0).any():
            self.rows[layout.HANDLED] = self.time + self._rounding()
        self.rows[layout.NEXT_KNOT] = -np.inf

    def _rounding(self) -> float:
        return layout.TIME_ROUNDING * max(abs(self.time), 1e-6)

    def _write(self, node: Node, value: Any) -> None:
        self.read(node)[...] = value

    def _plan_timetable(self) -> None:
        self._timetable = Timetable(self._system, self._values, self.simulator.settings.t0)
        array = self._timetable.array
        self._tables.update(
            {"timetable": array, "timetable_stride": array.shape[1] * (len(array) > 1)}
        )

    def _run_to(self, time: float) -> None:
        self._timetable.check_covers(self.time, time)
        if self._tables.values.get("tolerate") != self.tolerate:
            self._tables.update({"tolerate": self.tolerate})
        if self.population is None:
            self._call_kernel()
        else:
            self._call_with_room(self.population)
        self.time, self.history = time, None
        if not self.tolerate and self.rows[layout.STATUS].max() > layout.ENDED:
            raise SimulationError(describe_failure(self, int(np.argmax(self.failed))))

    def _call_kernel(self) -> None:
        self.simulator.kernel(*self._addresses)

    def _call_with_room(self, population: Population) -> None:
        """Compiled code cannot allocate, so a call that runs out of room is repeated with more."""
        before, (people, log) = self._padded.copy(), population.capacities
        while True:
            self.population = population.copy(capacities=(people, log))
            self._tables.update(self.population.tables())
            self._call_kernel()
            cramped = self.rows[layout.STATUS] == layout.NO_ROOM
            if not cramped.any():
                return
            if self.rows[layout.DETAIL][cramped].any():
                log *= 4
            else:
                people *= 4
            self._padded[:] = before
