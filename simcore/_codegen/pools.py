"""Limits and supplies as groups of flows that draw on the same places."""

import math
from dataclasses import dataclass

from simcore._declaration.flows import Flow
from simcore._declaration.system import System
from simcore._expressions.tree import STEP, TIME, Node, apply, make, number, substitute, walk

_MOMENT = 1e-7


@dataclass(frozen=True)
class Group:
    """It has a pool of places in each combination of `dims`."""

    flows: dict[str, Flow]
    limit: Node | None
    supply: Node | None = None

    @property
    def dims(self) -> frozenset[str]:
        places = self.supply or self.limit
        return places.dims if places else frozenset()


def groups_of(system: System) -> list[Group]:
    """Transitions with the very same limit share it. Supplies follow, each by itself."""
    limits: dict[Node, Group] = {}
    supplies: dict[str, Group] = {}
    for name, flow in system.flows.items():
        if flow.supply:
            pooled = flow.limit if flow.limit and flow.limit.dims == flow.supply.dims else None
            supplies.setdefault(flow.transition, Group({}, pooled, flow.supply)).flows[name] = flow
        elif flow.limit:
            limits.setdefault(flow.limit, Group({}, flow.limit)).flows[name] = flow
    return [*limits.values(), *supplies.values()]


def a_step_ahead(limit: Node, slopes: dict[Node, Node]) -> Node:
    """A limit after dt more of its present drift with time, and with levels of these slopes."""
    if not limit.uses & {"time", "level"}:
        return limit
    moment = apply("maximum", apply("absolute", TIME), 1) * _MOMENT
    later = {level: level + slope * moment for level, slope in slopes.items()}
    drift = (substitute(limit, later | {TIME: TIME + moment}) - limit) / moment
    return limit + apply(
        "where", apply("less", apply("absolute", drift), math.inf), drift * STEP, 0
    )


def time_tests(roots: list[Node]) -> list[Node]:
    """The comparisons in these expressions that depend on time, and not on the state."""
    tests = (node for node in walk(roots) if node.op in ("less", "less_equal"))
    return [n for n in tests if "time" in n.uses and not n.uses & {"compartment", "level"}]


def response_to_waiting(system: System, rates: list[Node]) -> Node:
    """The events in a unit of time that one more person in each supply's source would change."""
    names = {name: None for f in system.flows.values() if f.supply for name in f.reactants}
    if any(flow.dwell and names.keys() & flow.reactants for flow in system.flows.values()):
        return number(math.inf)
    response = number(0)
    for source in (system.scope.names[name] for name in names):
        cells = math.prod(system.evaluator.shape(source.dims))
        for rate in rates:
            if (more := substitute(rate, {source: source + 1})) is not rate:
                change = apply("absolute", more - rate) / cells
                response += make("total", (change,), None, frozenset()) if change.dims else change
    return response
