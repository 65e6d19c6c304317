"""What a worker does: simulate some runs of one scenario, and compress them."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from simcore import Schedule, SimulationError
from simcore._inputs import located
from simcore._internals import Events, Output, Simulator, choose_outputs, join_events, record_runs
from simcore.runners._store.chunks import pack
from simcore.runners._store.coverage import Span
from simcore.runners._store.events import pack_events
from simcore.runners._store.layout import Arrays
from simcore.runners._store.pieces import Pieces
from simcore.runners._store.request import DRAWN, Request

LONGEST_SECONDS = 4.0
_GROWTH = 32  # from one batch to the next, in case the first runs were unusually short
_MOST_EVENTS = 2**20  # in a piece, unless its last runs are far larger than those before
_SCENARIOS_KEPT = 4


class Task(NamedTuple):
    span: Span
    drawn: Mapping[str, np.ndarray]


class Done(NamedTuple):
    """The start of a task, or all of it. `packed` is None if the worker committed it."""

    span: Span
    seconds: float
    packed: bytes | None


class Runner:
    """Does tasks. With `pieces` it commits them too, which needs the job's disk."""

    def __init__(self, request: Request, pieces: Pieces | None = None) -> None:
        self._request, self._pieces = request, pieces
        self._ready: dict[int | None, tuple[Simulator, dict[str, Output]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self._request, self._pieces)

    def __call__(self, task: Task) -> Done:
        self.prepared(task.span.scenario)
        began = time.thread_time()
        events: list[Events] | None = [] if self._request.line_list else None
        span, arrays = self.simulate(task, events)
        packed = pack(self._request.layout, span.runs, arrays)
        if events:
            packed += pack_events(join_events(events))
        if self._pieces:
            self._pieces.commit(span.name, packed)
        return Done(span, time.thread_time() - began, None if self._pieces else packed)

    def prepared(self, scenario: int) -> tuple[Simulator, dict[str, Output]]:
        """Scenarios that set only plain values share one simulator. See `parameters`."""
        request, chosen = self._request, self._request.scenarios[scenario]
        key = scenario if chosen.plain_values(request.model) is None else None
        if (found := self._ready.get(key)) is None:
            model = request.model if key is None else chosen.apply(request.model)
            simulator = Simulator(
                model, request.settings, request.line_list, varying=request.sampled
            )
            found = simulator, choose_outputs(model, request.settings)
            # A new dict, since the threads of a Dask worker share this object.
            self._ready = dict([*self._ready.items(), (key, found)][-_SCENARIOS_KEPT:])
        return found

    def parameters(self, task: Task) -> dict[str, np.ndarray]:
        """What each run must be given, beyond what its simulator holds."""
        (scenario, runs), request = task.span, self._request
        own = request.scenarios[scenario].plain_values(request.model) or {}
        spread = {name: np.broadcast_to(v, (len(runs), *v.shape)) for name, v in own.items()}
        return {**spread, **task.drawn}

    def simulate(self, task: Task, events: list[Events] | None = None) -> tuple[Span, Arrays]:
        """Do as much of a task as fits in a few seconds, which is all that a crash can lose.

        A line list is added to `events`, and ends the task early too if it grows long.
        """
        (scenario, runs), request = task.span, self._request
        (simulator, outputs), given = self.prepared(scenario), self.parameters(task)
        batches, count, size, began = [], 0, simulator.width, time.perf_counter()
        while count < len(runs) and size:
            part = slice(count, count + size)
            own = {name: values[part] for name, values in given.items()}
            numbers, seed = np.array(runs[part]), request.settings.seed
            with self.naming(scenario):
                try:
                    batch = record_runs(
                        simulator, outputs, request.times, numbers, seed, own, events
                    )
                except SimulationError as error:
                    if len(request.scenarios) > 1:
                        error.args = (f"scenario {request.scenarios[scenario].name!r}: {error}",)
                    raise
            batches.append(batch)
            count += len(numbers)
            spent = max(time.perf_counter() - began, 1e-9)
            size = int(min(count * _GROWTH, max(count * (LONGEST_SECONDS / spent - 1), 0)))
            if events:
                # Only doubling, since runs that died out say nothing of one that takes off.
                rows = max(sum(len(each["time"]) for each in events), 1)
                size = int(min(size, count, max(count * (_MOST_EVENTS / rows - 1), 0)))
            size -= size % simulator.width
        arrays = {name: np.concatenate([batch.pop(name) for batch in batches]) for name in outputs}
        for name in request.sampled:
            arrays[DRAWN + name] = self._values(name, simulator, given, len(runs))[:count]
        return Span(scenario, runs[:count]), arrays

    def naming(self, scenario: int) -> Any:
        scenarios = self._request.scenarios
        several = len(scenarios) > 1
        return located(f"scenario {scenarios[scenario].name!r}") if several else nullcontext()

    def _values(self, name: str, simulator: Simulator, given: Arrays, runs: int) -> np.ndarray:
        """A sampled parameter's value in each run, even where the scenario has fixed it."""
        declared = simulator.model.parameters[name]
        fixed = np.nan if isinstance(declared, Schedule) else getattr(declared, "value", declared)
        shape = (runs, *self._request.layout.variables[DRAWN + name].shape)
        return np.broadcast_to(np.asarray(given.get(name, fixed), dtype=float), shape)
