"""A model's structure laid out for the kernel: its rows and its programs.

Nothing here depends on a parameter's value, an initial count or a setting, so changing those
never changes the generated source.
"""

from collections.abc import Collection, Iterable

import numpy as np

from simcore._codegen.bounds import WINDOW_END, WINDOW_START, bounds, bracket
from simcore._codegen.draws import lay_out_draws
from simcore._codegen.events import EventPlan, assignments_by_stage
from simcore._codegen.islands import Islands, find_islands
from simcore._codegen.kept import KeptRows
from simcore._codegen.people import PeoplePlan
from simcore._codegen.pools import a_step_ahead, response_to_waiting, time_tests
from simcore._codegen.regroup import regroup
from simcore._codegen.rows import Slot
from simcore._codegen.stages import Output, Program, Stages
from simcore._codegen.units import unit_of
from simcore._declaration.flows import Flow
from simcore._declaration.system import System
from simcore._expressions.tree import (
    AGGREGATES,
    TIME,
    Node,
    apply,
    number,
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


def sole_source(flow: Flow) -> str | None:
    """The compartment that a transition takes one individual from, if it takes just that."""
    products = {} if flow.move else flow.branches[0].products
    taken = [name for name, count in flow.reactants.items() if count > products.get(name, 0)]
    return taken[0] if len(taken) == 1 and flow.reactants[taken[0]] == 1 else None


class Plan(KeptRows):
    """`loop` names the exact event loop that suits the model: lockstep, sweep, queue or
    people. It is "islands" where the method is left to the plan of one of the `islands`, and
    "none" where the method fires no events.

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
        super().__init__(system, flat)
        self.method, self._island = method, island

        flows = system.flows.values()
        self.rates = [regroup(self.lowered(flow.rate or number(0))) for flow in flows]
        ends = [bounds(rate) for rate in self.rates]
        self.lower, self.upper = [low for low, _ in ends], [high for _, high in ends]
        self.varies_in_time = any("time" in rate.uses for rate in self.rates)
        self.individuals = line_list or any(flow.dwell for flow in flows) or bool(system.people)
        self.rate_count = sum(self.rows.cells(flow.dims) for flow in flows)
        # Otherwise the queue works from the rates themselves, and gives the other loops' runs.
        self.bracketed = bool(system.dims) and self.rate_count > _MOST_SWEPT_RATES
        self.islands: Islands | None = None
        self.loop = self._choose_loop()
        self._lay_out_rows_of_loop()
        self.people = PeoplePlan(self) if system.people else None
        self.kept_end = self.rows.end

        self.stages = Stages(self.rows, self.slots)
        self.programs: dict[int, Program] = {}
        self._plan_rates()
        self._plan_levels_and_places()
        self._plan_draws_and_events()

    @property
    def wrapped(self) -> bool:
        """Whether levels or supplies go on beside a random method's steps."""
        return self.method.whole and bool(self.system.levels or self.credits)

    def bases(self, flow: int) -> np.ndarray:
        """The numbers of a transition's rates, one for each of its strata."""
        return self.rows.of(self.rate_slots[flow]).ravel() - self.rate_row

    def _choose_loop(self) -> str:
        count = self.rate_count
        if self.system.people:
            return "people"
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
                self.take_interleaved(list(ends))
        if self.islands:
            # Islands go into the lanes together, so each quantity is laid out again by itself.
            lanes, self.rows.end = self.islands.lanes, self.state_row
            for node in (*self.states, *self.counters):
                self.take(node)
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
        if self.people:
            programs[layout.RATES] = stages.program(self.people.census)
            return
        if self.islands:
            inputs = list(self.islands.inputs.values())
            indices = [
                (n, self.take(n)) for n in inputs if n.op == "symbol" and n not in self.slots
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
        slopes = {names[n]: symbol("change", n, names[n].dims) for n in self.system.levels}
        changes = [
            (self.lowered(change), self.take(slope))
            for change, slope in zip(self.system.levels.values(), slopes.values(), strict=True)
        ]
        # Derivatives go at the pace of their states, so they need no units or bounds of their own.
        levels, derivatives = self.system.levels, self.system.derivatives
        declared = (self.lowered(levels[name]) for name in levels if name not in derivatives)
        own = {change: unit_of(change) for change in declared}
        # The rows of the units follow those of the changes.
        units = [(own.get(change, number(1)), self.rows.take(s.dims)) for change, s in changes]
        self.programs[layout.CHANGES] = self.stages.program(changes)
        self.programs[layout.UNITS] = self.stages.program(units)
        flows = [flow for group in self.groups for flow in group.flows.values()]
        needed = dict.fromkeys(n for f in flows for n in (f.limit, f.supply, f.priority) if n)
        limits = () if self.method.whole else {flow.limit for flow in flows}
        # Under the ODE, each row of a limit is followed by one for the places that are free now.
        self.places = {
            node: self.rows.take_interleaved([node.dims] * (1 + (node in limits)))[0]
            for node in needed
        }
        self.programs[layout.PLACES] = self.stages.program(
            [
                (a_step_ahead(self.lowered(n), slopes) if n in limits else self.lowered(n), slot)
                for n, slot in self.places.items()
            ]
        )
        supplies = [self.lowered(group.supply) for group in self.groups if group.supply]
        scaled = [change / unit for change, unit in own.items()]
        # The ODE must not step over a spell in which a limit or a priority is different.
        tests = [] if self.method.whole else time_tests(list(map(self.lowered, needed)))
        timed = [
            node for node in dict.fromkeys([*scaled, *supplies, *tests]) if "time" in node.uses
        ]
        self.span_row, span = self.rows.end, (symbol("span's", "start"), symbol("span's", "end"))
        self.take_interleaved(list(span))
        ends = [
            (bounds(node, {TIME: span})[end], self.rows.take(node.dims))
            for end in (0, 1)
            for node in timed
        ]
        self.span_count = (self.rows.end - self.span_row) // 2 - 1
        self.most_in_span = dict(zip(timed, (slot for _, slot in ends[len(timed) :]), strict=True))
        self.response_row = 0
        if supplies and self.method.fires_events and not self.method.only_events:
            self.response_row = self.rows.end
            ends.append((response_to_waiting(self.system, self.rates), self.rows.take()))
        self.programs[layout.SPAN_BOUNDS] = self.stages.program(ends)

    def _plan_draws_and_events(self) -> None:
        self.assignments, roundings = assignments_by_stage(self.system, whole=self.method.whole)
        self.draws, self.probabilities, arguments = lay_out_draws(self, roundings)
        self.draws.update(self.people.draws if self.people else {})
        self.programs[layout.ARGUMENTS] = self.stages.program(arguments)
        planned = EventPlan(self, self.stages, self.assignments)
        self.programs |= planned.programs
        self.events, self.copies, self.watches = planned.events, planned.copies, planned.watches
        self.needs_continuous_time = planned.needs_continuous_time
        self.threshold_row, self.watch_row = planned.threshold_row, planned.watch_row
        self.watch_end = planned.watch_end
