"""How runs begin, and how the kernel takes them on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcore._declaration.initial import (
    initial_counts,
    initial_levels,
)
from simcore._declaration.people.checking import head_counts
from simcore._declaration.quantities import WEIGHTS
from simcore._declaration.system import timetable_parameters
from simcore._engine.observing.windows import History
from simcore._engine.people.crowds import Crowds
from simcore._engine.running.block_tables import block_tables
from simcore._engine.running.failures import describe_failure
from simcore._engine.running.idle_events import idle_events
from simcore._engine.running.population import Population
from simcore._engine.running.run_values import spread_runs
from simcore._engine.running.state import State
from simcore._engine.seeds import Seed, side_seed, stream_words
from simcore._engine.simulator import Simulator
from simcore._engine.tables.timetable import Timetable
from simcore._engine.tables.weights import weights_of_runs
from simcore._engine.tables.words import aligned_zeros
from simcore._errors import SimulationError, located
from simcore._expressions.tree import Node, symbol
from simcore._kernel import layout

_LEAST_CAPACITY = 256
_INHERITED_ROWS = [layout.TIME, layout.STATUS, layout.DETAIL, layout.WORK]


class Course(State):
    """What `Runs` does behind its public methods."""

    time: float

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
        self._unfinished = False
        self.crowds: Crowds | None = None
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
        if worlds := self.simulator.worlds:
            self._house(
                Crowds(self.simulator.tables, worlds.of_runs(self.seed, self.numbers, self._values))
            )
            assert self.crowds
            self.crowds.set_quotas(head_counts(system, counts))
        elif self._plan.individuals:
            tracked = self._tables["tracked"].ravel() @ states
            capacity = _LEAST_CAPACITY + int(tracked.max(initial=0))
            log_capacity = capacity if self.simulator.line_list else 0
            self.population = Population.empty(self.size, len(states), capacity, log_capacity)

    def _house(self, crowds: Crowds) -> None:
        self.crowds = crowds
        self._tables.update(crowds.fields)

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

    def _inherited_rows(self) -> np.ndarray:
        """The rows that a run takes from its ancestor."""
        if self._inherited is None:
            idle = [symbol("idle", name) for name in self._system.triggers]
            idle += [WEIGHTS] * bool(self._system.computed)
            counts = np.arange(self._plan.state_row + self._plan.state_count, self._plan.counts_end)
            self._inherited = np.append(self._rows_of([*self._varying_symbols(), *idle]), counts)
        return self._inherited

    def _inherit_past(self, source: Course, ancestors: np.ndarray) -> None:
        if source.population is not None:
            self.population = source.population.copy(ancestors)
        if self.crowds and source.crowds:
            self._unfinished = True  # which it stays, if their memory cannot be had
            self.crowds.inherit(source.crowds, ancestors)
            self._unfinished = False
        self.history = source.history and source.history.of(ancestors)
        self._start_afresh()

    def _varying_symbols(self) -> list[Node]:
        """What can differ between runs and carries over to the next advance."""
        system = self._system
        rank, names = len(system.dims), system.scope.names
        nodes = [*(names[name] for name in (*system.initial, *system.levels)), *self._plan.credits]
        nodes += [names[name] for name, value in self._values.items() if value.ndim > rank]
        nodes += [*system.starts.values(), *self._plan.in_force]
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
        self._check_in_step()
        self._timetable.check_covers(self.time, time)
        if self.crowds:
            self.crowds.draw_worlds()
        self._unfinished = True
        if self._tables.values.get("tolerate") != self.tolerate:
            self._tables.update({"tolerate": self.tolerate})
        if self.population is None:
            self._call_kernel()
        else:
            self._call_with_room(self.population)
        self.time, self.history = time, None
        if not self.tolerate and self.rows[layout.STATUS].max() > layout.ENDED:
            raise SimulationError(describe_failure(self, int(np.argmax(self.failed))))
        self._unfinished = False

    def _check_in_step(self) -> None:
        if self._unfinished:
            raise SimulationError(
                "the last step failed or was interrupted, and left the runs at different "
                "times. Start again, or go on from an earlier copy()."
            )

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
