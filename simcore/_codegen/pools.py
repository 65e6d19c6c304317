"""Limits and supplies as groups of flows that draw on the same places."""

import math
from dataclasses import dataclass

from simcore._declaration.flows import Flow
from simcore._declaration.system import System
from simcore._expressions.tree import STEP, TIME, Node, apply, substitute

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
