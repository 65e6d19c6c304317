"""Schedules and events as the kernel reads them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from simcore._codegen.plan import Plan
from simcore._declaration.curves import Curve
from simcore._declaration.events import Trigger
from simcore._declaration.system import System
from simcore._engine.tables.ragged import joined, starts
from simcore._errors import InputError, located
from simcore._expressions.tree import Node, number, symbol, symbols


def _time_count(trigger: Trigger) -> int:
    """A repeating event has three: its first time, its interval and its last."""
    return len(trigger.at) if trigger.every is None else 3


def timetable_tables(plan: Plan) -> dict[str, Any]:
    system, rows = plan.system, plan.rows
    schedules, triggers = system.schedules, list(system.triggers.values())
    cells = [rows.cells(knots.dims) for knots in schedules.values()]
    knots = [len(knots.at) - knots.periodic for knots in schedules.values()]
    terms = [3 if knots.between == "spline" else 1 for knots in schedules.values()]
    lengths = [1 + n * (1 + each * size) for n, each, size in zip(knots, terms, cells, strict=True)]
    offsets = starts([*lengths, *map(_time_count, triggers)])
    origins = [plan.slots.get(symbol("origin", name)) for name in schedules]
    copies = list(plan.copies.values())
    return {
        "schedule_count": len(schedules),
        "schedule_offset": offsets,
        "schedule_knots": knots,
        "schedule_terms": terms,
        "schedule_cells": cells,
        "schedule_row": [plan.slots[system.scope.names[name]].first for name in schedules],
        "schedule_line": [origin.first if origin else -1 for origin in origins],
        "event_count": len(triggers),
        "event_offset": offsets[len(schedules) :],
        "event_times": list(map(_time_count, triggers)),
        "event_repeats": [trigger.every is not None for trigger in triggers],
        "event_cells": [rows.cells(trigger.condition.dims) for trigger in triggers],
        "event_once": [trigger.once for trigger in triggers],
        "event_sure": [t.condition is number(1) and not t.once for t in triggers],
        "event_stop": [trigger.stop for trigger in triggers],
        "event_counter": [event.fired.first for event in plan.events.values()],
        **{
            f"event_{key}": [getattr(event, key).first for event in plan.events.values()]
            for key in ("due", "condition", "was", "spent", "idle", "go")
        },
        "copy_start": starts(sum(rows.cells(slot.dims) for slot, _ in each) for each in copies),
        "copy_source": joined(rows.of(slot) for each in copies for slot, _ in each),
        "copy_target": joined(rows.of(plan.slots[node]) for each in copies for _, node in each),
    }


class Timetable:
    """The times and values of every schedule and timed event, for one set of parameters."""

    def __init__(self, system: System, values: Mapping[str, np.ndarray], t0: float) -> None:
        evaluator = system.evaluator

        def lookup(node: Node) -> np.ndarray:
            return values[node.value[1]]

        self._curves = {}
        parts = [np.empty((1, 0))]
        for name, knots in system.schedules.items():
            with located(f"parameters.{name}"):
                self._curves[name] = knots.evaluate(evaluator, lookup)
            parts += _as_table(self._curves[name])
        for name, trigger in system.triggers.items():
            if trigger.timed:
                with located(f"events.{name}"):
                    parts.append(_event_times(trigger, t0, lambda n: evaluator(n, lookup).ravel()))
        runs = max(map(len, parts))
        self.array = np.hstack([np.broadcast_to(part, (runs, part.shape[1])) for part in parts])

    def check_covers(self, first: float, last: float) -> None:
        for name, curve in self._curves.items():
            with located(f"parameters.{name}"):
                curve.check_covers(first, last)


def _as_table(curve: Curve) -> list[np.ndarray]:
    """Each run's period or 0, its times, and for each time the values and any bends.

    Knots at which nothing changes are put off for ever, so that no run stops for them.
    """
    at, values = curve.at, curve.values.reshape(*curve.at.shape, -1)
    steps = (values[:, 1:] != values[:, :-1]).any(axis=2)
    changes = np.zeros(at.shape, bool)
    changes[:, 1:] = steps
    if curve.between == "spline":
        changes[:] = steps.any(axis=1, keepdims=True)
        values = np.dstack([values, *(bend.reshape(values.shape) for bend in curve.bends)])
    elif curve.between == "linear":
        changes[:, :-1] |= steps
    elif not curve.periodic:
        changes[:, 0], at = True, np.where(np.arange(at.shape[1]), at, -np.inf)
    period = np.zeros(len(at))
    if curve.periodic:
        changes[:, 0] |= changes[:, -1]
        at, values, changes = at[:, :-1], values[:, :-1], changes[:, :-1]
        period = curve.period * changes.any(axis=1)
    if not changes.all():
        order = np.argsort(~changes, axis=1, kind="stable")
        at = np.take_along_axis(np.where(changes, at, np.inf), order, 1)
        values = np.take_along_axis(values, order[:, :, None], 1)
    return [period[:, None], at, values.reshape(len(at), -1)]


def flat_schedules(system: System, varying: Collection[str] | None) -> set[str]:
    """Lines and splines that keep one value, whatever the `varying` parameters (or any) are."""
    flat = set()
    for name, knots in system.schedules.items():
        used = {node.value[1] for node in symbols(knots.value_expressions.values(), "parameter")}
        if knots.between != "step" and not (used if varying is None else used & {*varying}):
            curve = knots.evaluate(system.evaluator, lambda node: system.values[node.value[1]])
            if (curve.values == curve.values[:, :1]).all():
                flat.add(name)
    return flat


def _event_times(trigger: Trigger, t0: float, evaluate: Any) -> np.ndarray:
    columns = [evaluate(node) for node in trigger.at]
    if trigger.every is not None:
        every = evaluate(trigger.every)
        if not (every > 0).all():
            raise InputError(f"every must be above 0, not {every.min():g}.")
        last = np.array([np.finfo(float).max]) if trigger.until is None else evaluate(trigger.until)
        columns = [columns[0] if columns else t0 + every, every, last]
    times = np.stack(np.broadcast_arrays(*columns), axis=1)
    if not np.isfinite(times).all():
        raise InputError("its time is not a finite number.")
    return times if trigger.every is not None else np.sort(times, axis=1)
