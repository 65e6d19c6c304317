"""A block of runs in progress. Ensembles, filters and forecasts are all loops around `advance`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._declaration.initial import check_counts, initial_counts
from simcore._declaration.strata import spread
from simcore._declaration.system import timetable_parameters
from simcore._engine.failures import describe_failure
from simcore._engine.population import Population
from simcore._engine.ragged import joined
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.tables import Tables, aligned_zeros
from simcore._engine.timetable import Timetable
from simcore._errors import InputError, SimulationError, located, unknown
from simcore._expressions.tree import Node, symbol
from simcore._kernel import layout

if TYPE_CHECKING:
    from simcore._engine.simulator import Simulator

_FIRST_STEP = {"exact": 0.0, "tau": np.inf, "binomial": 0.0, "ode": 1e-3}
_LEAST_CAPACITY = 256


class Block:
    """Runs that each have their own state, parameters and random stream. See `Simulator.start`.

    Values go in as (runs, *over) arrays. They come out of `evaluate` and `record` with one
    trailing axis for each of the model's strata, of length 1 where they do not vary.

    Attributes:
        time: The time that every run has reached.
        tolerate: If set, a run that fails stops and shows in `failed`, instead of raising.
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
        self._padded = np.zeros((plan.kept_end, stride))
        self._padded[layout.STATUS, self.size :] = layout.ENDED
        self.rows = self._padded[:, : self.size]
        self._frame = aligned_zeros(simulator.frame_rows * simulator.width)
        self._tables = Tables(simulator.tables)
        self._tables.update({"block": self._padded, "runs": self.size, "stride": stride})
        if plan.loop == "queue":
            self._tables.update(
                {
                    "worklist": np.zeros(self._tables["worklist_size"], np.int32),
                    "queued": np.zeros(plan.rows.end, np.int32),
                    "sum_wear": np.zeros(self._tables["sum_count"]),
                }
            )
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
        self._values = dict(system.values)
        self._values |= {name: self._per_run(name, value) for name, value in parameters.items()}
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

    def advance(self, time: float) -> None:
        """Advance every run to `time`. Counts then cover the interval since the last advance."""
        self.record([time], {})

    def record(self, times: Sequence[float] | np.ndarray, into: Mapping[Node, np.ndarray]) -> None:
        """Advance through rising `times`, writing each symbol into its (run, time, *strata) array.

        The arrays are contiguous, of int64 or float64.
        """
        times = np.array(times, dtype=float)
        if not (times[0] >= self.time and (times[1:] >= times[:-1]).all() and times[-1] < np.inf):
            raise InputError(f"times must be finite and rise from {self.time:g}.")
        self._timetable.check_covers(self.time, times[-1])
        self._tables.update(
            {"times": times, "time_count": len(times), "tolerate": self.tolerate, "record_count": 0}
        )
        if into:
            self._tables.update(self._record_tables(len(times), into))
        if self.population is None:
            self._call_kernel()
        else:
            self._call_with_room(self.population)
        self.time = float(times[-1])
        if not self.tolerate and self.failed.any():
            raise SimulationError(describe_failure(self, int(np.argmax(self.failed))))

    def read(self, node: Node) -> np.ndarray:
        """A symbol's current value in each run, as a view."""
        if node.value[0] == "time":
            return self.rows[layout.TIME].reshape(self.size, *self._shape(node))
        slot, cells = self._plan.slots[node], self._plan.rows.cells(node.dims)
        rows = self.rows[slot.first : slot.first + cells * slot.stride : slot.stride]
        return rows.T.reshape(self.size, *self._shape(node))

    def evaluate(self, node: Node) -> np.ndarray:
        """Any expression of `System.reporting_scope`, now, in each run."""
        values = self._system.evaluator(self._plan.lowered(node), self.read)
        return np.broadcast_to(values, (self.size, *self._shape(node)))

    def set(self, values: Mapping[str, Any]) -> None:
        """Give each run new counts, (runs, *strata), or new plain parameters, (runs, *over)."""
        system = self._system
        for name, value in values.items():
            if name in system.initial:
                with located(name):
                    value = check_counts(np.asarray(value, dtype=float), whole=self._whole)
            else:
                value = self._values[name] = self._per_run(name, value)
            self._write(system.scope.names[name], value)
        if values.keys() & timetable_parameters(system):
            self._plan_timetable()
        self._start_afresh()

    def reseed(self, seed: Seed) -> None:
        self.rows[layout.STREAM : layout.STREAM + 8] = stream_words(seed, self.numbers).view(float)

    def resample(self, ancestors: np.ndarray) -> None:
        """Make each run a copy of its ancestor. Every run keeps its own stream."""
        self._copy_runs(self, ancestors, self._varying_symbols())
        self._values = {
            name: value[ancestors] if value.ndim > len(self._system.dims) else value
            for name, value in self._values.items()
        }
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
        names, new = self._system.scope.names, simulator.system
        kept = [
            name
            for name in self._values.keys() & new.values.keys() - set(changed)
            if names[name] in self._varying_symbols()
        ]
        block = Block(simulator, numbers, seed, {}).begin()
        block.time = self.time
        block.set({name: self._over(name, self.read(names[name])[ancestors]) for name in kept})
        nodes = [n for n in self._varying_symbols() if n.value[0] != "parameter"]
        block._copy_runs(self, ancestors, [node for node in nodes if node in block._plan.slots])
        return block

    def _copy_runs(self, source: Block, ancestors: np.ndarray, nodes: list[Node]) -> None:
        pairs = [(row, row) for row in (layout.TIME, layout.STATUS, layout.DETAIL, layout.WORK)]
        for node in nodes:
            own, theirs = (b._plan.rows.of(b._plan.slots[node]).ravel() for b in (self, source))
            pairs += zip(own, theirs, strict=True)
        own, theirs = np.array(pairs).T
        self.rows[own] = source.rows[theirs].take(ancestors, axis=1)
        if source.population is not None:
            self.population = source.population.copy(ancestors)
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
        begun = self.rows[layout.HANDLED] >= self.simulator.settings.t0
        if begun.any() or self.time > self.simulator.settings.t0:
            self.rows[layout.HANDLED] = self.time + self._rounding()
        self.rows[layout.NEXT_KNOT] = -np.inf

    def _rounding(self) -> float:
        return layout.TIME_ROUNDING * max(abs(self.time), 1e-6)

    def _shape(self, node: Node) -> tuple[int, ...]:
        return self._system.evaluator.shape(node.dims)

    def _write(self, node: Node, value: Any) -> None:
        rows = self._plan.rows.of(self._plan.slots[node])
        self.rows[rows.ravel()] = (
            np.broadcast_to(value, (self.size, *rows.shape)).reshape(self.size, -1).T
        )

    def _declared_over(self, name: str) -> tuple[str, ...]:
        return getattr(self.simulator.model.parameters[name], "over", ())

    def _over(self, name: str, values: np.ndarray) -> np.ndarray:
        """The inverse of `_per_run`."""
        strata, over = self._system.scope.strata, self._declared_over(name)
        present = [stratum for stratum in strata if stratum in over]
        values = values.reshape(len(values), *(len(strata[stratum]) for stratum in present))
        return values.transpose(0, *(1 + present.index(stratum) for stratum in over))

    def _per_run(self, name: str, value: Any) -> np.ndarray:
        if name not in self._system.values:
            raise unknown("plain parameter", name, self._system.values)
        strata, over = self._system.scope.strata, self._declared_over(name)
        array, shape = np.array(value, dtype=float), (self.size, *(len(strata[s]) for s in over))
        if array.shape != shape:
            raise InputError(f"{name}: expected values of shape {shape}, not {array.shape}.")
        return spread(array, over, strata)

    def _plan_timetable(self) -> None:
        self._timetable = Timetable(self._system, self._values, self.simulator.settings.t0)
        array = self._timetable.array
        self._tables.update(
            {"timetable": array, "timetable_stride": array.shape[1] * (len(array) > 1)}
        )

    def _record_tables(self, times: int, into: Mapping[Node, np.ndarray]) -> dict[str, Any]:
        rows = [self._plan.rows.of(self._plan.slots[node]).ravel() for node in into]
        cells = np.array([len(each) for each in rows])
        for array, count in zip(into.values(), cells, strict=True):
            assert array.flags.c_contiguous and array.nbytes == 8 * self.size * times * count
        arrays = zip(into.values(), cells, strict=True)
        return {
            "record_count": cells.sum(),
            "record_row": joined(rows),
            "record_address": joined(a.ctypes.data + 8 * np.arange(count) for a, count in arrays),
            "record_run_stride": np.repeat(times * cells, cells),
            "record_time_stride": np.repeat(cells, cells),
            "record_whole": np.repeat([a.dtype.kind == "i" for a in into.values()], cells),
        }

    def _call_kernel(self) -> None:
        self.simulator.kernel(self._frame.ctypes.data, self._tables.words.ctypes.data, 0, 0, 0)

    def _call_with_room(self, population: Population) -> None:
        """Compiled code cannot allocate, so a call that runs out of room is made again with more."""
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
