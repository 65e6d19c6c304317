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
from simcore._codegen.lines import lay_out_lines
from simcore._codegen.pools import groups_of
from simcore._codegen.regroup import regroup
from simcore._codegen.restaging import restaged
from simcore._codegen.rows import Rows, Slot
from simcore._codegen.stages import Output, Program, Stages
from simcore._codegen.thresholds import find_thresholds
from simcore._declaration.distributions import Distribution
from simcore._declaration.events import Trigger
from simcore._declaration.flows import Flow
from simcore._declaration.quantities import WEIGHTS
from simcore._declaration.system import System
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

    `flat` names schedules that are known to keep one value, and so need no line. An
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
        self._own_draws: dict[Node, Distribution] = {}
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
        self._plan_levels_and_places()
        self.assignments = {name: self._by_part(t) for name, t in system.triggers.items()}
        self._plan_draws()
        self._plan_events()

    def lowered(self, node: Node) -> Node:
        """The expression with each linear or spline schedule written out in terms of t."""
        return substitute(node, self._lines)

    @property
    def wrapped(self) -> bool:
        """Whether levels or supplies go on beside a random method's steps."""
        return self.method.whole and bool(self.system.levels or self.credits)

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
        self.counters = [f.counter(b) for f in system.flows.values() for b in f.branches]
        self.states = [names[name] for name in system.initial]
        self.level_row = self.rows.end
        for name in system.levels:
            self._take(names[name])
        self.state_row = self.rows.end
        for group in (self.states, self.counters):
            self._take_interleaved(group)
        self.state_count = sum(self.rows.cells(node.dims) for node in self.states)
        self.flow_end = self.rows.end
        for name, trigger in system.triggers.items():
            self._take(symbol("fired", name, trigger.condition.dims))
        for trade in system.transfers.values():
            self._take(trade.counter)
        self.counts_end = self.rows.end
        self.groups = groups_of(system)
        # What has been supplied and not yet handed out.
        self.credits = [
            symbol("credit", next(iter(g.flows)), g.dims) for g in self.groups if g.supply
        ]
        for node in self.credits:
            self._take(node)
        for name, trigger in system.triggers.items():
            for kind in ("was", "spent"):
                self._take(symbol(kind, name, trigger.condition.dims))
            self._take(symbol("idle", name))
        for node in (*(names[name] for name in (*system.values, *system.schedules)), *system.draws):
            self._take(node)
        for node in (*system.starts.values(), *[WEIGHTS] * bool(system.computed)):
            self._take(node)
        self._lines = lay_out_lines(system, self._flat, self._take)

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
        self.pace_row = self.rows.take().first if self.system.levels else 0
        self.loop_row = self.rows.end
        if not self.method.whole:
            self.rows.take()  # the time of the ODE's last look at its progress
        if self.loop == "queue":
            for ends in zip(*map(bracket, self.states), strict=True):
                self._take_interleaved(list(ends))
        if self.islands:
            # Islands go into the lanes together, so each quantity is laid out again by itself.
            lanes, self.rows.end = self.islands.lanes, self.state_row
            for node in (*self.states, *self.counters):
                self._take(node)
            self.loop_row += -self.loop_row % lanes
            self.rows.end = self.loop_row + self.islands.groups * len(self.islands.kept) * lanes

    def _plan_rates(self) -> None:
        def block() -> list[Slot]:
            return self.rows.take_interleaved([flow.dims for flow in self.system.flows.values()])

        def outputs(nodes: Iterable[Node], slots: list[Slot]) -> list[Output]:
            return list(zip(nodes, slots, strict=True))

        self.rate_row = self.lower_row = self.upper_row = self.rows.end
        stages, programs = self.stages, self.programs
        self.rate_slots = lower = upper = block()
        if self.islands:
            inputs = list(self.islands.inputs.values())
            indices = [
                (n, self._take(n)) for n in inputs if n.op == "symbol" and n not in self.slots
            ]
            programs[layout.RATES] = stages.aggregates(inputs) + stages.program(indices)
            return
        if self.varies_in_time or self.loop == "queue":
            self.lower_row, lower = self.rows.end, block()
            self.upper_row, upper = self.rows.end, block()
        if not self.method.only_events:
            step_rates = outputs(map(self._step_rate, self.system.flows.values()), self.rate_slots)
            programs[layout.STEP_RATES] = stages.program(step_rates)
        if self.method.fixed_step:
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

    def _step_rate(self, flow: Flow) -> Node:
        """What a step works from: attempts, before any limit. For a fixed step it is the rate for
        each individual of the source, if there is one."""
        if flow.overflow_of or not flow.rate:
            return number(0)
        flow = flow.attempts or flow
        rate, source = regroup(self.lowered(flow.rate or number(0))), sole_source(flow)
        if source is None or not self.method.fixed_step:
            return rate
        size = self.system.scope.names[source]
        if flow.hazard is None:
            return apply("where", apply("equal", rate, 0), 0, rate / size)
        return apply("where", apply("less", 0, size), regroup(self.lowered(flow.hazard)), 0)

    def _plan_levels_and_places(self) -> None:
        names = self.system.scope.names
        self.change_row = self.rows.end
        changes = [
            (self.lowered(c), self.rows.take(names[n].dims)) for n, c in self.system.levels.items()
        ]
        self.programs[layout.CHANGES] = self.stages.program(changes)
        flows = [flow for group in self.groups for flow in group.flows.values()]
        needed = dict.fromkeys(n for f in flows for n in (f.limit, f.supply, f.priority) if n)
        self.places = {node: self.rows.take(node.dims) for node in needed}
        self.programs[layout.PLACES] = self.stages.program(
            [(self.lowered(node), slot) for node, slot in self.places.items()]
        )
        supplies = [self.lowered(group.supply) for group in self.groups if group.supply]
        timed = [
            n for n in dict.fromkeys([*(c for c, _ in changes), *supplies]) if "time" in n.uses
        ]
        self.span_row, span = self.rows.end, (symbol("span's", "start"), symbol("span's", "end"))
        self._take_interleaved(list(span))
        ends = [
            (bounds(node, {TIME: span})[end], self.rows.take(node.dims))
            for end in (0, 1)
            for node in timed
        ]
        self.span_count = (self.rows.end - self.span_row) // 2 - 1
        self.most_in_span = dict(zip(timed, (slot for _, slot in ends[len(timed) :]), strict=True))
        self.programs[layout.SPAN_BOUNDS] = self.stages.program(ends)

    def _by_part(self, trigger: Trigger) -> dict[Node, Node]:
        """An event's assignments, with a compartment that has stages set stage by stage."""
        system, assignments = self.system, {}
        for target, value in trigger.assignments.items():
            parts = [
                system.scope.names[part] for part in system.compartments.get(target.value[1], ())
            ]
            if len(parts) < 2:
                assignments[target] = value
                continue
            offset = (
                symbol("draw", f"rounding of {target.value[1]}", target.dims)
                if self.method.whole
                else None
            )
            if offset:
                self._own_draws[offset] = Distribution("uniform", number(0), number(1))
            assignments |= zip(parts, restaged(parts, value, offset), strict=True)
        return assignments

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
        for node, distribution in self._own_draws.items():
            self.draws[node] = draw(distribution, self._take(node))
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
                if complete and len(found) == 1 and not condition.uses & {"compartment", "level"}:
                    # It changes only once, so if it does nothing it can be seen at the next stop.
                    watch = apply("where", idle, 0, watch)
                    found = [apply("where", idle, math.inf, found[0])]
                thresholds += found
                self.watches.append(watch)
            conditions.append((condition, rows.condition))
            self.programs[layout.ASSIGNMENTS + index] = self._assigning(name, go)
        self.threshold_row = self.rows.end
        conditions += [(node, self.rows.take(node.dims)) for node in thresholds]
        self.watch_row = self.rows.end
        watched = [(node, self.rows.take(node.dims)) for node in self.watches]
        self.watch_end = self.rows.end
        self.programs[layout.CONDITIONS] = self.stages.program(conditions)
        self.programs[layout.WATCH] = self.stages.in_groups([[output] for output in watched])

    def _assigning(self, name: str, go: Node) -> Program:
        outputs = [
            (apply("where", go, self.lowered(value), target), self.rows.take(target.dims))
            for target, value in self.assignments[name].items()
        ]
        self.copies[name] = list(zip((s for _, s in outputs), self.assignments[name], strict=True))
        return self.stages.program(outputs)
