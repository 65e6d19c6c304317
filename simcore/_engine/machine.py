"""A plan's tables, and the compiled functions that they point to."""

from __future__ import annotations

import ctypes
from dataclasses import replace
from typing import Any

import numpy as np

from simcore._codegen.batches import batches_source
from simcore._codegen.lockstep import lockstep_source
from simcore._codegen.plan import Plan
from simcore._compiler.native import generated_function, library_function
from simcore._declaration.settings import Settings
from simcore._description.gates import switches
from simcore._engine.people.tables import people_functions, people_tables
from simcore._engine.people.worlds import Worlds
from simcore._engine.tables.draws import clock_tables, draw_tables, samplers
from simcore._engine.tables.islands import island_tables
from simcore._engine.tables.network import network_tables
from simcore._engine.tables.places import place_tables
from simcore._engine.tables.programs import program_tables
from simcore._engine.tables.timetable import timetable_tables
from simcore._engine.tables.transfers import transfer_tables
from simcore._engine.tables.words import Tables
from simcore._expressions.tree import AGGREGATES, Node, fold, symbols
from simcore._kernel.layout import FIRST_KEPT, FIRST_KEPT_FOR_EVENTS, TREE_BRANCHING
from simcore._kernel.runge_kutta import COPIES

_PYTHON_CALLS = {
    "release_gil": "PyEval_SaveThread",
    "acquire_gil": "PyEval_RestoreThread",
    "check_signals": "PyErr_CheckSignals",
}
_HIGHEST_ORDER = 8.0
# A bracket reaches this many times the root of its count to each side, less half an individual.
_REACH = 0.8


class Machine:
    """Making one compiles what the plan needs under the method, or loads it from the cache."""

    def __init__(self, plan: Plan, settings: Settings, *, line_list: bool = False) -> None:
        self.plan, self.system, self.settings = plan, plan.system, settings
        self.method = method = plan.method
        singly = plan.individuals or plan.loop in ("queue", "islands")
        self.width = 1 if singly else method.lanes
        self.tables = tables = Tables()
        self.island: Machine | None = None
        for part in (program_tables, draw_tables, timetable_tables):
            tables.update(part(plan))
        if plan.islands:
            in_lanes = replace(method, lanes=plan.islands.lanes)
            self.island = Machine(Plan(plan.islands.system, in_lanes, island=True), settings)
            tables.update(island_tables(plan, plan.islands, self.island.plan))
            tables.update({"island_tables": self.island.tables.words})
            tables.update(dict.fromkeys(("base_count", "channel_count", "source_count"), 0))
        if plan.credits or not plan.islands:
            tables.update(network_tables(plan))
            if plan.groups:
                tables.update(place_tables(plan, tables["channel_start"]))
        self.worlds = Worlds(plan.system, plan.people) if plan.people else None
        if plan.people:
            tables.update(people_tables(plan, plan.people) | {"keeps_log": line_list})
        elif plan.individuals:
            tables.update(clock_tables(plan, tables["channel_start"], track_all=line_list))
        if method.fires_events and not method.only_events:
            tables.update({"state_order": _state_orders(plan)})
        self._transfers = transfer_tables(plan)
        addresses = [each.words.ctypes.data for each in self._transfers]
        tables.update({"transfer_count": len(addresses), "transfer_tables": addresses})
        tables.update(self._constants())
        tables.update(self._working_rows())
        tables.update(self._functions())

    def _constants(self) -> dict[str, Any]:
        plan, settings, tables, method = self.plan, self.settings, self.tables, self.method
        size = tables["channel_count"] + len(tables["sum_source"]) // 8
        return {
            **{key: getattr(plan, key) for key in ("kept_end", "state_row", "state_count")},
            **{key: getattr(plan, key) for key in ("flow_end", "counts_end", "varies_in_time")},
            **{key: getattr(plan, key) for key in ("rate_row", "lower_row", "upper_row")},
            "first_kept": FIRST_KEPT_FOR_EVENTS
            if method.fires_events or plan.islands
            else FIRST_KEPT,
            "watch_row": plan.watch_row,
            "watch_count": plan.watch_end - plan.watch_row,
            "threshold_row": plan.threshold_row,
            "threshold_count": plan.watch_row - plan.threshold_row,
            "dt": settings.dt or 0,
            "tolerance": settings.tolerance or 0,
            "max_events": settings.max_events,
            "whole": method.whole,
            "stops_at_knots": not method.fixed_step,
            # Events at a threshold that the ODE slides along are a hair apart, not simultaneous.
            "instant": 0 if method.whole else 1e-6,
            # A new window costs a pass over every rate, so large models may waste more in each.
            "slack": 4 + tables["base_count"] // 4,
            "leap_cost": 0 if plan.system.levels else 8 if plan.loop == "lockstep" else 1,
            "reach": _REACH * plan.bracketed,
            **{key: getattr(plan, key) for key in ("level_row", "change_row", "pace_row")},
            **{key: getattr(plan, key) for key in ("span_row", "span_count", "response_row")},
            "level_count": plan.state_row - plan.level_row,
            "levels_act": method.fires_events
            and bool(symbols([*plan.rates, *plan.watches], "level")),
            "each_step": bool(plan.watches) or plan.wrapped,
            "switches": bool(switches(plan.system)),
            "loop_row": plan.loop_row,
            "step_cost": 50 + 20 * size + plan.rows.end,
        }

    def _working_rows(self) -> dict[str, Any]:
        """Place the solver's own rows after the model's, and set the size of the frame."""
        plan, channels = self.plan, self.tables["channel_count"]
        scratch, fired_row = self.method.scratch_rows(self.tables.values), plan.rows.end
        scratch_row = fired_row + (0 if self.method.only_events and not plan.credits else channels)
        spread_row = claim_scratch = end = scratch_row + scratch
        if plan.system.levels:
            end += 1 + 2 * plan.state_count + plan.rate_count
            end += COPIES * (plan.state_row - plan.level_row)
        if "claim_channel" in self.tables.values:
            claim_scratch = end + plan.state_count
            end = claim_scratch + len(self.tables["claim_channel"])

        def whole_nodes(count: int) -> int:
            return -(-count // TREE_BRANCHING)

        levels = [whole_nodes(end) * TREE_BRANCHING]
        nodes = max(self.tables["base_count"], 1)
        while nodes > 1 or len(levels) == 1:
            nodes = whole_nodes(nodes)
            levels.append(levels[-1] + nodes * TREE_BRANCHING)
        # The tree is followed by as many rows again, for the sums before each child.
        size = levels[-1] + TREE_BRANCHING - levels[0]
        self.frame_rows = levels[0] + 2 * size
        return {
            "fired_row": fired_row,
            "scratch_row": scratch_row,
            "spread_row": spread_row,
            "level_scratch": spread_row + 1,
            "claim_scratch": claim_scratch,
            "tree_row": levels[0],
            "tree_size": size,
            "tree_start": levels,
            "tree_levels": len(levels) - 1,
        }

    def _functions(self) -> dict[str, Any]:
        """Only what the model needs is compiled."""
        plan, method, system = self.plan, self.method, self.system

        def library(module: str, name: str | None = None) -> int:
            return library_function(f"simcore._kernel.{module}", name or module, self.width)

        found: dict[str, Any] = {
            key: ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
            for key, name in _PYTHON_CALLS.items()
        }
        if plan.people:
            found |= people_functions(plan.people)
        elif self.island:
            found["solver"] = library("islands", "step_islands")
            kinds = ("frame", "tables", "floats", "tables")
            found["each_island"] = library_function(
                "simcore._kernel.islands", "each_island", self.island.width, kinds
            )
            restarts = system.transfers or system.schedules
            if restarts and method.only_events and not self.island.plan.varies_in_time:
                width, stages = self.island.width, self.island.plan.stages.source()
                found["sift"] = library_function("simcore._kernel.sifting", "sift", width, kinds)
                self.island.tables.update({"stages": generated_function(stages, width)})
        else:
            found["solver"] = library(f"solvers.{self.settings.method}", method.step.__name__)
        if plan.loop in ("lockstep", "sweep", "queue"):
            found["exact"] = library("solvers.exact", "exact")
            if plan.loop == "lockstep":
                found["fire"] = generated_function(lockstep_source(plan), self.width)
            else:
                found["fire"] = library(plan.loop)
        batches = method.only_events and plan.loop == "lockstep"
        if batches:
            found["fire_batches"] = generated_function(batches_source(plan), self.width)
            for name in ["plan_batches"] + ["candidate_times"] * plan.varies_in_time:
                found[name] = library("batches", name)
        if not batches or plan.varies_in_time or system.triggers or plan.wrapped:
            found["stages"] = generated_function(plan.stages.source(), self.width)
        if plan.groups and not (method.only_events or self.island):
            found["share_places"] = library("places", "share_places")
        if plan.wrapped:
            found["bare_solver"], found["solver"] = (
                found["solver"],
                library("wrapping", "wrapped_step"),
            )
            for name in ("plan_levels", "follow_levels") * bool(system.levels):
                found[name] = library("levels", name)
            for name in ["deliver", *["plan_doses"] * method.fires_events] * bool(plan.credits):
                found[name] = library("doses", name)
        if self.tables["sum_is_computed"].any():
            found["computed_sum"] = library("weights", "computed_sum")
        if plan.draws:
            found["redraw"] = samplers(plan, self.width)
        if system.transfers:
            found["transfer"] = library("transfers", "transfer")
        if system.schedules or system.transfers or any(t.timed for t in system.triggers.values()):
            found["follow_timetable"] = library("timetable", "follow_timetable")
        if system.triggers:
            found["fire_events"] = library("events", "fire_events")
        if plan.individuals and not plan.people:
            for name in ["reconcile", *(method.clocks or ())]:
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
    for nodes, order in [
        *uses,
        (symbols([*plan.watches, *plan.system.levels.values()], "compartment"), 1.0),
    ]:
        for node in nodes:
            orders[node.value[1]] = max(orders[node.value[1]], order)
    for flow in plan.system.flows.values():
        orders |= {name: max(orders[name], 1.0) for name in flow.reactants}
    by_row = np.zeros(plan.state_count)
    for node, order in zip(plan.states, orders.values(), strict=True):
        by_row[plan.rows.of(plan.slots[node]) - plan.state_row] = order
    return by_row
