"""Runs in progress. Ensembles, filters, forecasts and users' own programs all drive these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from simcore._codegen.restaging import restaged
from simcore._compiler.compiled import compiled
from simcore._dates import Time, to_time
from simcore._declaration.initial import (
    check_counts,
    initial_counts,
    initial_levels,
    parameter_lookup,
)
from simcore._declaration.quantities import WEIGHTS
from simcore._declaration.rules import without
from simcore._declaration.system import initial_only, timetable_parameters
from simcore._engine.observing.families import side_seed
from simcore._engine.observing.windows import History
from simcore._engine.running.block_tables import block_tables
from simcore._engine.running.failures import describe_failure
from simcore._engine.running.idle_events import idle_events
from simcore._engine.running.population import Population
from simcore._engine.running.run_values import as_declared, for_each_run, spread_runs
from simcore._engine.running.state import State
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.simulator import Simulator
from simcore._engine.tables.timetable import Timetable
from simcore._engine.tables.weights import weights_of_runs
from simcore._engine.tables.words import aligned_zeros
from simcore._errors import InputError, SimulationError, located, shown, unknown
from simcore._expressions.tree import Node, is_count, symbol
from simcore._kernel import layout

_LEAST_CAPACITY = 256
_INHERITED_ROWS = [layout.TIME, layout.STATUS, layout.DETAIL, layout.WORK]
_GATHER = ("simcore._engine.running.gather_kernel", "gather", "floats int longs int longs int")


class Runs(State):
    """Runs in progress, each with its own state, parameters and random stream. See `start`.

    `runs["I"]` is a new array of shape (runs, *strata). Any name or expression of the model will
    do. A transition or an event gives its count in the last advance, and a plain parameter has its
    strata in the order of its `over`. `len(runs)` is their number.

    Attributes:
        time: The time that every run has reached.
    """

    time: float
    _sets_stages = False

    def __init__(
        self,
        simulator: Simulator,
        runs: int | Sequence[int] | np.ndarray,
        seed: Seed,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        """Begin these runs (a count, or their numbers). Events at t0 happen in the first advance.

        `parameters` gives plain parameters a value for each run: arrays of shape (runs, *over).
        """
        super().__init__(simulator, np.arange(runs) if isinstance(runs, int) else np.asarray(runs))
        system = self._system
        self.time, self.seed, self.tolerate = simulator.settings.t0, seed, False
        self._whole = simulator.settings.whole
        self._allocate()
        self._inherited: np.ndarray | None = None
        self.history: History | None = None
        self.population: Population | None = None
        for row, value in (
            (layout.STEP, simulator.method.first_step),
            (layout.NEXT_STOP, np.inf),
            (layout.NEXT_EVENT, np.inf),
            (layout.NEXT_THRESHOLD, np.inf),
            (layout.WINDOW_WIDTH, 1.0),
            (layout.NULLS_LEFT, 1.0),
        ):
            self.rows[row] = value
        self.rows[layout.STREAM : layout.STREAM + 8] = stream_words(seed, self.numbers).view(float)
        self._timetable_parameters = timetable_parameters(system)
        # Once runs have begun, only the timetable's parameters are kept up to date here.
        self._values = dict(system.values)
        self._weight_parameters = {n.value[1] for each in system.computed for n in each.inputs}
        for name, value in (parameters or {}).items():
            with located(name):
                self._values[name] = spread_runs(simulator.model, name, value, self.size)
        for name, values in self._values.items():
            self._write(system.scope.names[name], values)
        self._plan_timetable()
        if system.computed:
            self._point_to(*weights_of_runs(system, self._values, self._padded.shape[1]))
        self._begin()

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        return f"<Runs: {self.size:,} of {self.simulator.model.name!r}, at time {self.time:g}>"

    def __getitem__(self, text: str) -> np.ndarray:
        system = self._system
        if not isinstance(text, str):
            raise InputError(f'expected a name, as in runs["I"], not {shown(text)}.')
        if text in system.observations and text not in system.reporting_scope.names:
            raise InputError(f"{text!r} is an observation. Read what its distribution is made of.")
        node = without(system.reporting_scope.read(text), "draw", "dt", because="it is not kept")
        # The kernel brings schedules up to date only when it runs.
        scheduled = parameter_lookup(system, self._values, self.time)

        def lookup(leaf: Node) -> Any:
            kind, name = leaf.value
            return (
                scheduled(leaf)
                if kind == "parameter" and name in system.schedules
                else self.read(leaf)
            )

        values = np.broadcast_to(system.evaluator(node, lookup), (self.size, *self.shape(node)))
        if text in system.values:
            return as_declared(self.simulator.model, text, values).copy()
        sizes = [size for name, size in system.evaluator.sizes.items() if name in node.dims]
        return values.reshape(self.size, *sizes).astype(
            int if self._whole and is_count(node) else float
        )

    def advance(self, time: Time) -> None:
        """Take every run on to this time or date. Events at that very time happen too."""
        if type(time) is not float:
            time = to_time(time, self._system.scope.start)
        if not self.time <= time < np.inf:
            raise InputError(f"the runs are at time {self.time:g}, and cannot advance to {time:g}.")
        self._target[0] = time
        if self._tables.values.get("times") is not self._target:
            self._tables.update({"times": self._target, "time_count": 1, "record_count": 0})
        self._run_to(float(time))

    def set(self, values: Mapping[str, Any]) -> None:
        """Give compartments, levels or plain parameters new values, from now on.

        Each is one number, or an array with the shape of `runs[name]`. Setting a parameter leaves
        the counts as they are. People who are added begin their dwell now, and those removed are
        chosen at random. A run whose values stay the same goes on as it would have.
        """
        checked: dict[str, np.ndarray] = {}
        for name, value in values.items():
            with located(name):
                checked |= self._by_stage(name, self._checked(name, value))
        self._set(checked)

    def resample(self, ancestors: Sequence[int] | np.ndarray) -> None:
        """Make run k a copy of run `ancestors[k]`, with its counts, parameters and clocks.

        Every run keeps its own random stream, so copies of one ancestor soon part.
        """
        if self._inherited is None:
            idle = [symbol("idle", name) for name in self._system.triggers]
            idle += [WEIGHTS] * bool(self._system.computed)
            counts = np.arange(self._plan.state_row + self._plan.state_count, self._plan.counts_end)
            self._inherited = np.append(self._rows_of([*self._varying_symbols(), *idle]), counts)
        rows, given = self._inherited, np.asarray(ancestors)
        usable = given.shape == (self.size,) and given.dtype.kind in "iu"
        ancestors = np.ascontiguousarray(given if usable else [-1], np.int64)
        block = self._padded.ctypes.data, self._padded.shape[1]
        if not usable or compiled(*_GATHER)(
            *block, rows.ctypes.data, len(rows), ancestors.ctypes.data, self.size
        ):
            raise InputError(
                f"ancestors must be {self.size:,} whole numbers from 0 to {self.size - 1:,}."
            )
        self._inherit_past(self, ancestors)
        for name in self._timetable_parameters:
            if self._values[name].ndim > len(self._system.dims):
                self._values[name] = self._values[name][ancestors]
        if len(self._timetable.array) > 1:
            self._plan_timetable()

    def copy(self) -> Self:
        """Return runs that can go their own way from here.

        They have these runs' random streams, so the two stay the same until one is changed.
        """
        other = copy(self)
        State.__init__(other, self.simulator, self.numbers)
        other._padded[:], other._values = self._padded, dict(self._values)
        other._allocate()
        other._plan_timetable()
        return other

    def _checked(self, name: str, value: Any) -> np.ndarray:
        system = self._system
        if name in system.schedules:
            raise InputError("a schedule cannot be set. Multiply it by a parameter, and set that.")
        if name in self.simulator.model.derived:
            raise InputError("it is derived. Set the parameters that it is made of.")
        known = [*system.compartments, *system.levels, *system.values]
        if name not in known and not (self._sets_stages and name in system.initial):
            raise unknown("compartment, level or plain parameter", name, known)
        if name in self._initial_only:
            raise InputError(
                "only the initial counts use it. Set those, or give start a value for each run."
            )
        if name in system.values:
            return spread_runs(
                self.simulator.model, name, value, self.size, finite=not self.tolerate
            )
        node = system.scope.names[name]
        sizes = [size for stratum, size in system.evaluator.sizes.items() if stratum in node.dims]
        array = for_each_run(value, (self.size, *sizes)).reshape(self.size, *self.shape(node))
        if name not in system.levels:
            return check_counts(array, whole=self._whole)
        if not (self.tolerate or np.isfinite(array).all()):
            raise InputError("a level must be finite.")
        return array

    def _by_stage(self, name: str, counts: np.ndarray) -> dict[str, np.ndarray]:
        """New values for the rows behind a name, as an event would set them."""
        system = self._system
        if len(parts := system.compartments.get(name, ())) < 2:
            return {name: counts}
        count, offset = symbol("new", "count"), symbol("new", "offset")
        words = stream_words(
            side_seed(self.seed, f"{name} at {self.time!r}"), self.numbers, counts[0].size
        )
        given = {count: counts, offset: (words.T >> np.uint64(11)).reshape(counts.shape) / 2**53}
        nodes = restaged(
            [system.scope.names[part] for part in parts], count, offset if self._whole else None
        )
        found = (
            system.evaluator(n, lambda leaf: given[leaf] if leaf in given else self.read(leaf))
            for n in nodes
        )
        return dict(zip(parts, found, strict=True))

    @cached_property
    def _initial_only(self) -> frozenset[str]:
        return frozenset(initial_only(self._system))

    def _set(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Either all of these take effect, or none."""
        system = self._system
        parameters = {name: array for name, array in arrays.items() if name in system.values}
        values = self._values | parameters
        weights = None
        if parameters.keys() & self._weight_parameters:
            now = {name: self.read(system.scope.names[name]) for name in self._weight_parameters}
            weights = weights_of_runs(system, now | parameters, self._padded.shape[1])
        if parameters.keys() & self._timetable_parameters:
            self._plan_timetable(values)
        if weights:
            self._point_to(*weights)
        if any(self._values[name].ndim < array.ndim for name, array in parameters.items()):
            self._inherited = None
        self._values, changed = values, np.zeros(self.size, bool)
        for name, array in arrays.items():
            view = self.read(system.scope.names[name])
            changed |= (view != array).reshape(self.size, -1).any(axis=1)
            view[...] = array
        idle = [event.idle.first for event in self._plan.events.values()]
        if parameters and idle and self.rows[idle].any():
            now = {name: self.read(system.scope.names[name]) for name in values}
            now |= {start.value[1]: self.read(start) for start in system.starts.values()}
            for row, still in zip(
                idle, idle_events(system, now, whole=self._whole).values(), strict=True
            ):
                self.rows[row] *= still
        self._start_afresh(changed)

    def _allocate(self) -> None:
        self._frame = aligned_zeros(self.simulator.frame_rows * self.simulator.width)
        self._tables = block_tables(self.simulator, self._padded, self.size)
        self._addresses = self._frame.ctypes.data, self._tables.words.ctypes.data
        self._target = np.zeros(1)

    def _begin(self) -> None:
        system = self._system
        self._timetable.check_covers(self.time, self.time)
        counts = initial_counts(
            system, self._values, self.time, whole=self._whole, shares=self._shares
        )
        levels = initial_levels(system, self._values, self.time, self._shares)
        for name, count in (counts | levels).items():
            self._write(system.scope.names[name], count)
        states = self.rows[self._plan.state_row :][: self._plan.state_count]
        if any("draw" in getattr(count, "uses", ()) for count in system.initial.values()):
            self.rows[layout.STATUS, (states < 0).any(axis=0)] = layout.BAD_START
        starts = {start.value[1]: self._values[name] for name, start in system.starts.items()}
        for start in system.starts.values():
            self._write(start, starts[start.value[1]])
        for name, trigger in system.triggers.items():
            self._write(symbol("was", name, trigger.condition.dims), float(not trigger.at_start))
        for name, idle in idle_events(system, self._values | starts, whole=self._whole).items():
            self.rows[self._plan.events[name].idle.first] = idle
        self.rows[[layout.TIME, layout.CASCADE_START]] = self.time
        self.rows[layout.HANDLED] = self.time - self._rounding()
        self.rows[layout.NEXT_KNOT] = -np.inf
        if self._plan.individuals:
            tracked = self._tables["tracked"].ravel() @ states
            capacity = _LEAST_CAPACITY + int(tracked.max(initial=0))
            log_capacity = capacity if self.simulator.line_list else 0
            self.population = Population.empty(self.size, len(states), capacity, log_capacity)

    def _shares(self, draw: Node) -> np.ndarray:
        """Uniform numbers for a draw in the initial counts, from a stream of its own."""
        seed, cells = side_seed(self.seed, draw.value[1]), self._plan.rows.cells(draw.dims)
        words = stream_words(seed, self.numbers, cells).T.reshape(self.size, *self.shape(draw))
        return ((words >> np.uint64(12)) + 0.5) / 2**52

    def _point_to(self, weights: np.ndarray, addresses: np.ndarray) -> None:
        self._weights, self._padded[self._plan.slots[WEIGHTS].first] = weights, addresses

    def _rows_of(self, nodes: list[Node]) -> np.ndarray:
        rows = [self._plan.rows.of(self._plan.slots[node]).ravel() for node in nodes]
        return np.concatenate([_INHERITED_ROWS, *rows], dtype=np.int64)

    def _inherit_past(self, source: Runs, ancestors: np.ndarray) -> None:
        if source.population is not None:
            self.population = source.population.copy(ancestors)
        self.history = source.history and source.history.of(ancestors)
        self._start_afresh()

    def _varying_symbols(self) -> list[Node]:
        """What can differ between runs and carries over to the next advance."""
        system = self._system
        rank, names = len(system.dims), system.scope.names
        nodes = [*(names[name] for name in (*system.initial, *system.levels)), *self._plan.credits]
        nodes += [names[name] for name, value in self._values.items() if value.ndim > rank]
        nodes += system.starts.values()
        for name, trigger in system.triggers.items():
            nodes += [symbol(kind, name, trigger.condition.dims) for kind in ("was", "spent")]
            nodes += self._plan.assignments[name]
        return list(dict.fromkeys(nodes))

    def _start_afresh(self, runs: np.ndarray | slice = slice(None)) -> None:
        """Have the kernel drop pending waiting times and look at the timetable again."""
        t0 = self.simulator.settings.t0
        if self.time > t0 or (self.rows[layout.HANDLED] >= t0).any():
            self.rows[layout.HANDLED] = self.time + self._rounding()
        self.rows[layout.NEXT_KNOT][runs] = -np.inf

    def _rounding(self) -> float:
        return layout.TIME_ROUNDING * max(abs(self.time), 1e-6)

    def _write(self, node: Node, value: Any) -> None:
        self.read(node)[...] = value

    def _plan_timetable(self, values: Mapping[str, np.ndarray] | None = None) -> None:
        self._timetable = Timetable(
            self._system, values or self._values, self.simulator.settings.t0
        )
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
