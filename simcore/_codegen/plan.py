"""A model's structure laid out for the kernel: its rows and its programs.

Nothing here depends on a parameter's value, an initial count or a setting, so changing those
never changes the generated source.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from simcore._codegen.bounds import WINDOW_END, WINDOW_START, bounds, bracket
from simcore._codegen.islands import Islands, find_islands
from simcore._codegen.regroup import regroup
from simcore._codegen.rows import Rows, Slot
from simcore._codegen.stages import Output, Program, Stages
from simcore._codegen.thresholds import find_thresholds
from simcore._declaration.distributions import Distribution
from simcore._declaration.events import Trigger
from simcore._declaration.system import System
from simcore._declaration.transitions import Flow
from simcore._expressions.tree import (
    AGGREGATES,
    STEP,
    TIME,
    Node,
    apply,
    number,
    substitute,
    symbol,
    walk,
)
from simcore._kernel import layout
from simcore._kernel.method import Method
from simcore._kernel.solvers import METHODS

# Measured limits, past which updating only the affected rates is faster than all in lanes.
_MOST_LOCKSTEP_TRANSITIONS = 64
_MOST_SWEPT_RATES = 16
# A method that also leaps would lose the lanes for its leaps.
_MOST_SWEPT_BETWEEN_LEAPS = 256


@dataclass(frozen=True)
class EventRows:
    """Rows that an event keeps (fired, was, spent, idle) and works in."""

    fired: Slot
    was: Slot
    spent: Slot
    idle: Slot
    due: Slot
    go: Slot
    condition: Slot


@dataclass(frozen=True)
class DrawRows:
    distribution: Distribution
    first: Slot
    second: Slot
    result: Slot


def sole_source(flow: Flow) -> str | None:
    """The compartment that a transition takes one individual from, if it takes just that."""
    products = {} if flow.move else flow.branches[0].products
    taken = [name for name, count in flow.reactants.items() if count > products.get(name, 0)]
    return taken[0] if len(taken) == 1 and flow.reactants[taken[0]] == 1 else None


class Plan:
    """`loop` names the exact event loop that suits the model: lockstep, sweep or queue. It is
    "islands" where the method is left to the plan of one of the `islands`, and "none" where the
    method fires no events.

    `flat` names linear schedules that are known to keep one value, and so need no line. An
    `island` is itself one of several, and so runs in lanes.
    """

    def __init__(
        self,
        system: System,
        method: Method = METHODS["exact"],
        *,
        line_list: bool = False,
        flat: Collection[str] = (),
        island: bool = False,
    ) -> None:
        self.system, self.method, self._flat, self._island = system, method, flat, island
        self.rows = Rows(system.evaluator.sizes)
        self.slots: dict[Node, Slot] = {
            TIME: Slot(layout.AT),
            STEP: Slot(layout.DT),
            WINDOW_START: Slot(layout.WINDOW_START),
            WINDOW_END: Slot(layout.WINDOW_END),
        }
        self._lines: dict[Node, Node] = {}
        self._lay_out_kept_rows()

        flows = system.flows.values()
        self.rates = [regroup(self.lowered(flow.rate or number(0))) for flow in flows]
        self.lower = [bounds(rate)[0] for rate in self.rates]
        self.upper = [bounds(rate)[1] for rate in self.rates]
        self.varies_in_time = any("time" in rate.uses for rate in self.rates)
        self.individuals = line_list or any(flow.dwell for flow in flows)
        self.rate_count = sum(self.rows.cells(flow.dims) for flow in flows)
        # Otherwise the queue works from the rates themselves, and gives the other loops' runs.
        self.bracketed = bool(system.dims) and self.rate_count > _MOST_SWEPT_RATES
        self.islands: Islands | None = None
        self.loop = self._choose_loop()
        self._lay_out_rows_of_loop()
        self.kept_end = self.rows.end

        self.stages = Stages(self.rows, self.slots)
        self.programs: dict[int, Program] = {}
        self._plan_rates()
        self._plan_draws()
        self._plan_events()

    def lowered(self, node: Node) -> Node:
        """The expression with each linear schedule written out in terms of t."""
        return substitute(node, self._lines)

    def bases(self, flow: int) -> np.ndarray:
        """The numbers of a transition's rates, one for each of its strata."""
        return self.rows.of(self.rate_slots[flow]).ravel() - self.rate_row

    def _take(self, node: Node) -> Slot:
        self.slots[node] = self.rows.take(node.dims)
        return self.slots[node]

    def _take_interleaved(self, nodes: list[Node]) -> None:
        self.slots |= zip(nodes, self.rows.take_interleaved([n.dims for n in nodes]), strict=True)

    def _lay_out_kept_rows(self) -> None:
        system, names = self.system, self.system.scope.names
        self.counters = [
            symbol("count", b.name, f.dims) for f in system.flows.values() for b in f.branches
        ]
        self.states = [names[name] for name in system.initial]
        for group in (self.states, self.counters):
            self._take_interleaved(group)
        self.state_row = layout.FIRST_MODEL_ROW
        self.state_count = sum(self.rows.cells(node.dims) for node in self.states)
        self.flow_end = self.rows.end
        for name, trigger in system.triggers.items():
            self._take(symbol("fired", name, trigger.condition.dims))
        self.counts_end = self.rows.end
        for name, trigger in system.triggers.items():
            for kind in ("was", "spent"):
                self._take(symbol(kind, name, trigger.condition.dims))
            self._take(symbol("idle", name))
        for node in (*(names[name] for name in (*system.values, *system.schedules)), *system.draws):
            self._take(node)
        for name, knots in system.schedules.items():
            if knots.linear and name not in self._flat:
                left, right = names[name], symbol("next", name, knots.dims)
                origin, span = symbol("origin", name), symbol("span", name)
                for node in (origin, span, right):
                    self._take(node)
                line = left + (right - left) * ((TIME - origin) / span)
                # Rounding must not take a line past its ends, least of all below zero.
                line = apply("maximum", line, apply("minimum", left, right))
                self._lines[left] = apply("minimum", line, apply("maximum", left, right))

    def _choose_loop(self) -> str:
        count = self.rate_count
        if not (self._island or self.individuals):
            self.islands = find_islands(self.system, self.method, self.lowered)
            if self.islands:
                return "islands"
        if not self.method.fires_events:
            return "none"
        if self.individuals:
            return "queue"
        if not self.system.dims and 0 < count <= _MOST_LOCKSTEP_TRANSITIONS:
            return "lockstep"
        if self._island or not count:
            return "sweep"
        aggregates = (node for node in walk(self.rates) if node.op in AGGREGATES)
        coupled = any("compartment" in node.uses for node in aggregates)
        most = _MOST_SWEPT_RATES if self.method.only_events else _MOST_SWEPT_BETWEEN_LEAPS
        return "sweep" if coupled and count <= most else "queue"

    def _lay_out_rows_of_loop(self) -> None:
        """What a loop remembers of its own, so that stopping for an output changes no run."""
        self.loop_row = self.rows.end
        if self.loop == "queue":
            for ends in zip(*map(bracket, self.states), strict=True):
                self._take_interleaved(list(ends))
        if self.islands:
            self.rows.end += self.islands.groups * len(self.islands.kept) * self.method.lanes

    def _plan_rates(self) -> None:
        def block() -> list[Slot]:
            return self.rows.take_interleaved([flow.dims for flow in self.system.flows.values()])

        def outputs(nodes: Iterable[Node], slots: list[Slot]) -> list[Output]:
            return list(zip(nodes, slots, strict=True))

        self.rate_row = self.lower_row = self.upper_row = self.rows.end
        stages, programs = self.stages, self.programs
        if self.islands:
            inputs = list(self.islands.inputs.values())
            indices = [
                (n, self._take(n)) for n in inputs if n.op == "symbol" and n not in self.slots
            ]
            programs[layout.RATES] = stages.aggregates(inputs) + stages.program(indices)
            return
        self.rate_slots = lower = upper = block()
        if self.varies_in_time or self.loop == "queue":
            self.lower_row, lower = self.rows.end, block()
            self.upper_row, upper = self.rows.end, block()
        if self.method.fixed_step:
            hazards = map(self._hazard, self.system.flows.values(), self.rates)
            programs[layout.HAZARDS] = stages.program(outputs(hazards, self.rate_slots))
            return
        if self.varies_in_time:
            both = outputs([*self.lower, *self.upper], [*lower, *upper])
            programs[layout.BOUNDS] = stages.program(both)
        rates = outputs(self.rates, self.rate_slots)
        if self.loop != "queue":
            programs[layout.RATES] = stages.program(rates)
            if self.loop == "sweep":
                programs[layout.UPPER_RATES] = stages.program(outputs(self.upper, upper))
            return
        programs[layout.RATES] = stages.in_groups([[output] for output in rates])
        ranges = {node: bracket(node) for node in self.states if self.bracketed}
        ranges[TIME] = WINDOW_START, WINDOW_END
        ends = zip((bounds(rate, ranges) for rate in self.rates), lower, upper, strict=True)
        programs[layout.UPPER_RATES] = stages.in_groups(
            [[(most, above), (least, below)] for (least, most), below, above in ends]
        )

    def _hazard(self, flow: Flow, rate: Node) -> Node:
        """For binomial steps: the rate for each individual of the source, if there is one."""
        source = sole_source(flow)
        if source is None or flow.dwell:
            return rate
        size = self.system.scope.names[source]
        if flow.hazard is None:
            return apply("where", apply("equal", rate, 0), 0, rate / size)
        return apply("where", apply("less", 0, size), regroup(self.lowered(flow.hazard)), 0)

    def _plan_draws(self) -> None:
        """Draws are known by their symbol, and dwells by their transition's name."""
        outputs: list[Output] = []

        def argument(node: Node) -> Slot:
            outputs.append((self.lowered(node), self.rows.take(node.dims)))
            return outputs[-1][1]

        def draw(distribution: Distribution, result: Slot) -> DrawRows:
            first, second = argument(distribution.first), argument(distribution.second)
            return DrawRows(distribution, first, second, result)

        self.draws: dict[Node | str, DrawRows] = {}
        self.probabilities: dict[str, Slot] = {}
        for node, distribution in self.system.draws.items():
            self.draws[node] = draw(distribution, self.slots[node])
        for name, flow in self.system.flows.items():
            if flow.dwell:
                self.draws[name] = draw(flow.dwell, self.rows.take(flow.dwell.dims))
            for branch in flow.branches:
                if branch.probability:
                    self.probabilities[branch.name] = argument(branch.probability)
        self.programs[layout.ARGUMENTS] = self.stages.program(outputs)

    def _plan_events(self) -> None:
        self.events: dict[str, EventRows] = {}
        self.copies: dict[str, list[tuple[Slot, Node]]] = {}
        self.watches: list[Node] = []
        self.needs_continuous_time: list[str] = []
        conditions: list[Output] = []
        thresholds: list[Node] = []
        for index, (name, trigger) in enumerate(self.system.triggers.items()):
            condition, dims = self.lowered(trigger.condition), trigger.condition.dims
            fired, was, spent, go = (symbol(k, name, dims) for k in ("fired", "was", "spent", "go"))
            idle = symbol("idle", name)
            kept = self.slots[fired], self.slots[was], self.slots[spent], self.slots[idle]
            rows = EventRows(*kept, self.rows.take(), self._take(go), self.rows.take(dims))
            self.events[name] = rows
            if not trigger.timed:
                condition, found, complete = find_thresholds(condition)
                self.needs_continuous_time += [] if complete else [name]
                watch = apply("where", spent, 0, apply("not_equal", condition, was))
                if complete and len(found) == 1 and "compartment" not in condition.uses:
                    # It changes only once, so if it does nothing it can be seen at the next stop.
                    watch = apply("where", idle, 0, watch)
                    found = [apply("where", idle, math.inf, found[0])]
                thresholds += found
                self.watches.append(watch)
            conditions.append((condition, rows.condition))
            self.programs[layout.ASSIGNMENTS + index] = self._assignments(name, trigger, go)
        self.threshold_row = self.rows.end
        conditions += [(node, self.rows.take(node.dims)) for node in thresholds]
        self.watch_row = self.rows.end
        watched = [(node, self.rows.take(node.dims)) for node in self.watches]
        self.watch_end = self.rows.end
        self.programs[layout.CONDITIONS] = self.stages.program(conditions)
        self.programs[layout.WATCH] = self.stages.in_groups([[output] for output in watched])

    def _assignments(self, name: str, trigger: Trigger, go: Node) -> Program:
        outputs = [
            (apply("where", go, self.lowered(value), target), self.rows.take(target.dims))
            for target, value in trigger.assignments.items()
        ]
        self.copies[name] = list(zip((s for _, s in outputs), trigger.assignments, strict=True))
        return self.stages.program(outputs)
