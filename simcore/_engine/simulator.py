"""A model made ready to run under one method."""

from __future__ import annotations

import ctypes
from collections.abc import Collection
from typing import Any

import numpy as np

from simcore._codegen.batches import batches_source
from simcore._codegen.lockstep import lockstep_source
from simcore._codegen.plan import Plan
from simcore._declaration.settings import Settings
from simcore._engine.draws import clock_tables, draw_tables
from simcore._engine.native import generated_function, library_function
from simcore._engine.network import network_tables
from simcore._engine.programs import program_tables
from simcore._engine.support import check_supported
from simcore._engine.tables import Tables
from simcore._engine.timetable import flat_schedules, timetable_tables
from simcore._errors import InputError
from simcore._expressions.tree import AGGREGATES, Node, fold, symbols
from simcore._kernel.layout import FIRST_KEPT, FIRST_KEPT_FOR_EVENTS, TREE_BRANCHING
from simcore._model import Model

LANES = {"exact": 8, "tau": 8, "binomial": 16, "ode": 8}
_SOLVERS = {
    "exact": "exact_step",
    "tau": "tau_step",
    "binomial": "binomial_step",
    "ode": "ode_step",
}
_PYTHON_CALLS = {
    "release_gil": "PyEval_SaveThread",
    "acquire_gil": "PyEval_RestoreThread",
    "check_signals": "PyErr_CheckSignals",
}
_HIGHEST_ORDER = 8.0

# PYFUNCTYPE keeps the GIL for the call, and raises what a signal handler raised during it.
_Kernel = ctypes.PYFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 2)


class Simulator:
    """Checks that the method suits the model, then compiles its kernel or loads it from the cache.

    It never changes, serves any number of blocks, and is pickled as its model and settings.
    If `varying` is given, runs may differ from the model in only those parameters of schedules.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        line_list: bool = False,
        varying: Collection[str] | None = None,
    ) -> None:
        self._varying = varying
        self.model, self.settings, self.line_list = model, settings, line_list
        self.system, method = model._system, settings.method
        if line_list and method != "exact":
            raise InputError(f"the method {method!r} has no single events for a line list.")
        self.plan = plan = Plan(
            self.system, line_list=line_list, flat=flat_schedules(self.system, varying)
        )
        check_supported(plan, method)
        fires_events = method in ("exact", "tau")
        singly = plan.individuals or (fires_events and plan.loop == "queue")
        self.width = 1 if singly else LANES[method]
        self.tables = tables = Tables()
        for part in (network_tables, program_tables, draw_tables, timetable_tables):
            tables.update(part(plan))
        if plan.individuals:
            tables.update(clock_tables(plan, tables["channel_start"], track_all=line_list))
        if method == "tau":
            tables.update({"state_order": _state_orders(plan)})
        tables.update(self._constants())
        tables.update(self._working_rows())
        tables.update(self._functions())
        self.kernel = _Kernel(library_function("simcore._kernel.driver", "advance", self.width))

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.model, self.settings, self.line_list, self._varying)

    def _constants(self) -> dict[str, Any]:
        plan, settings, tables = self.plan, self.settings, self.tables
        size = tables["channel_count"] + len(tables["sum_source"]) // 8
        return {
            **{key: getattr(plan, key) for key in ("kept_end", "state_row", "state_count")},
            **{key: getattr(plan, key) for key in ("flow_end", "counts_end", "varies_in_time")},
            **{key: getattr(plan, key) for key in ("rate_row", "lower_row", "upper_row")},
            "first_kept": FIRST_KEPT_FOR_EVENTS
            if settings.method in ("exact", "tau")
            else FIRST_KEPT,
            "watch_row": plan.watch_row,
            "watch_count": plan.watch_end - plan.watch_row,
            "threshold_row": plan.threshold_row,
            "threshold_count": plan.watch_row - plan.threshold_row,
            "dt": settings.dt or 0,
            "tolerance": settings.tolerance or 0,
            "max_events": settings.max_events,
            "whole": settings.method != "ode",
            "stops_at_knots": settings.method != "binomial",
            # Events at a threshold that the ODE slides along are a hair apart, not simultaneous.
            "instant": 1e-6 if settings.method == "ode" else 0,
            # A new window costs a pass over every rate, so large models may waste more in each.
            "slack": 4 + tables["base_count"] // 4,
            "leap_cost": {"lockstep": 8, "sweep": 1, "queue": 1}[plan.loop],
            "aggregates_vary": any("time" in node.uses for node in plan.aggregates),
            "step_cost": 50 + 20 * size + plan.rows.end,
        }

    def _working_rows(self) -> dict[str, Any]:
        """Place the solver's own rows after the model's, and set the size of the frame."""
        plan, channels = self.plan, self.tables["channel_count"]
        scratch = {
            "exact": 0,
            "binomial": 2 * self.tables["source_count"],
            "tau": 3 * plan.state_count + channels,
            "ode": 9 * (plan.flow_end - plan.state_row),
        }[self.settings.method]
        fired_row = plan.rows.end
        scratch_row = fired_row + (channels if self.settings.method in ("binomial", "tau") else 0)

        def whole_nodes(count: int) -> int:
            return -(-count // TREE_BRANCHING)

        levels = [whole_nodes(scratch_row + scratch) * TREE_BRANCHING]
        nodes = max(self.tables["base_count"], 1)
        while nodes > 1 or len(levels) == 1:
            nodes = whole_nodes(nodes)
            levels.append(levels[-1] + nodes * TREE_BRANCHING)
        self.frame_rows = levels[-1] + 1
        return {
            "fired_row": fired_row,
            "scratch_row": scratch_row,
            "tree_row": levels[0],
            "tree_start": levels,
            "tree_levels": len(levels) - 1,
        }

    def _functions(self) -> dict[str, Any]:
        """Only what the model needs is compiled."""
        plan, method, system = self.plan, self.settings.method, self.system

        def library(module: str, name: str | None = None) -> int:
            return library_function(f"simcore._kernel.{module}", name or module, self.width)

        found = {
            key: ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
            for key, name in _PYTHON_CALLS.items()
        }
        found["solver"] = library(method, _SOLVERS[method])
        if method in ("exact", "tau"):
            found["exact"] = library("exact")
            if plan.loop == "lockstep":
                found["fire"] = generated_function(lockstep_source(plan), self.width)
            else:
                found["fire"] = library(plan.loop)
        if method == "exact" and plan.loop == "lockstep":
            found["fire_batches"] = generated_function(batches_source(plan), self.width)
            for name in ["plan_batches"] + ["candidate_times"] * plan.varies_in_time:
                found[name] = library("batches", name)
        if method != "exact" or plan.loop != "lockstep" or plan.varies_in_time or system.triggers:
            found["stages"] = generated_function(plan.stages.source(), self.width)
        if plan.draws:
            found["redraw"] = library("draws", "redraw")
        if system.schedules or any(trigger.timed for trigger in system.triggers.values()):
            found["follow_timetable"] = library("timetable", "follow_timetable")
        if system.triggers:
            found["fire_events"] = library("events", "fire_events")
        if plan.individuals:
            needed = {"binomial": ["move_individuals"], "tau": ["move_individuals", "limit_leap"]}
            for name in ["reconcile", *needed.get(method, [])]:
                found[name] = library("individuals", name)
        return found


def _state_orders(plan: Plan) -> np.ndarray:
    """For tau-leaping: how strongly rates respond to each compartment, or 0 if nothing does."""

    def degree(node: Node, args: list[float]) -> float:
        if node.op in ("symbol", "number"):
            return float("compartment" in node.uses)
        if node.op in ("multiply", "divide"):
            return min(sum(args), _HIGHEST_ORDER)
        if node.op == "power" and node.args[1].op == "number":
            return min(args[0] * max(abs(node.args[1].value), 1), _HIGHEST_ORDER)
        gentle = ("add", "subtract", "negative", "where", "less", "minimum", "maximum", *AGGREGATES)
        return min(max(args) * (1 if node.op in gentle else 2), _HIGHEST_ORDER)

    orders = dict.fromkeys(plan.system.initial, 0.0)
    uses = [(symbols([r], "compartment"), fold(r, degree)) for r in plan.rates]
    for nodes, order in [*uses, (symbols(plan.watches, "compartment"), 1.0)]:
        for node in nodes:
            orders[node.value[1]] = max(orders[node.value[1]], order)
    for flow in plan.system.flows.values():
        orders |= {name: max(orders[name], 1.0) for name in flow.reactants}
    return np.tile(list(orders.values()), plan.rows.cells(plan.system.dims))
