"""Runs in progress. Ensembles, filters, forecasts and users' own programs all drive these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from simcore._codegen.restaging import restaged
from simcore._compiler.compiled import compiled
from simcore._dates import Time, to_time
from simcore._declaration.initial import (
    check_counts,
    parameter_lookup,
)
from simcore._declaration.rules import without
from simcore._declaration.system import founding_parameters, initial_only
from simcore._engine.running.course import Course
from simcore._engine.running.idle_events import idle_events
from simcore._engine.running.run_values import as_declared, for_each_run, spread_runs
from simcore._engine.running.splicing import GATHER
from simcore._engine.running.state import State
from simcore._engine.seeds import side_seed, stream_words
from simcore._engine.tables.weights import weights_of_runs
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.tree import Node, is_count, symbol


class Runs(Course):
    """Runs in progress, each with its own state, parameters and random stream. See `start`.

    `runs["I"]` is a new array of shape (runs, *strata). Any name or expression of the model will
    do. A transition or an event gives its count in the last advance, and a plain parameter has its
    strata in the order of its `over`. `len(runs)` is their number.

    Attributes:
        time: The time that every run has reached.
    """

    time: float
    _sets_stages = False

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        return f"<Runs: {self.size:,} of {self.simulator.model.name!r}, at time {self.time:g}>"

    # The tables hold addresses, so a copy made in the usual ways would advance the original.
    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, _: object) -> Self:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise TypeError("runs in progress cannot be pickled. Start them in each process.")

    def __getitem__(self, text: str) -> np.ndarray:
        self._check_in_step()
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
        if self.crowds:
            self._check_same_people(checked)
        self._set(checked)

    def resample(self, ancestors: Sequence[int] | np.ndarray) -> None:
        """Make run k a copy of run `ancestors[k]`, with its counts, parameters and clocks.

        Every run keeps its own random stream, so copies of one ancestor soon part.
        """
        self._check_in_step()
        rows, given = self._inherited_rows(), np.asarray(ancestors)
        usable = given.shape == (self.size,) and given.dtype.kind in "iu"
        ancestors = np.ascontiguousarray(given if usable else [-1], np.int64)
        block = self._padded.ctypes.data, self._padded.shape[1]
        if not usable or compiled(*GATHER)(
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
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        State.__init__(other, self.simulator, self.numbers)
        other._padded[:], other._values = self._padded, dict(self._values)
        other._allocate()
        other._plan_timetable()
        if self.crowds:
            other._house(self.crowds.copy())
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
        if name in founding_parameters(system):
            raise InputError("people's traits or contacts were drawn with it, once and for all.")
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

    def _check_same_people(self, arrays: Mapping[str, np.ndarray]) -> None:
        names = self._system.scope.names
        gains = (
            new - self.read(names[n]) for n, new in arrays.items() if n in self._system.initial
        )
        if np.any(sum(gains)):
            raise InputError(
                "these counts would change the number of people in a stratum or in all. Set "
                "together the compartments that gain and those that lose."
            )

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
