"""Limits and supplies as groups of flows that draw on the same places."""

from dataclasses import dataclass

from simcore._declaration.flows import Flow
from simcore._declaration.system import System
from simcore._expressions.tree import Node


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
