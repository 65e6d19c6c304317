"""The checked form of a model, from which every solver and analysis works."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simcore._declaration.distributions import Distribution
from simcore._declaration.events import Trigger
from simcore._declaration.observations import Observation
from simcore._declaration.quantities import Quantities
from simcore._declaration.transitions import Flow
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, symbol, symbols


@dataclass(eq=False)
class System(Quantities):
    """A model with every expression parsed and every name resolved."""

    initial: dict[str, Node | np.ndarray] = field(default_factory=dict)
    draws: dict[Node, Distribution] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    triggers: dict[str, Trigger] = field(default_factory=dict)
    observations: dict[str, Observation] = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, Node]:
        """What each transition's name, and each branch's, means as a count."""
        counts: dict[str, Node] = {}
        for name, flow in self.flows.items():
            parts = {b.name: symbol("count", b.name, flow.dims) for b in flow.branches}
            first, *rest = parts.values()
            counts |= {name: sum(rest, first), **parts}
            if flow.reversible:
                counts[name] = first - symbol("count", f"{name}_backward", self.dims)
        return counts

    @property
    def reporting_scope(self) -> Scope:
        """The names of observations and outputs, where a transition's name is its count."""
        fired = {
            name: symbol("fired", name, trigger.condition.dims)
            for name, trigger in self.triggers.items()
        }
        return replace(self.scope, names={**fired, **self.scope.names, **self.counts})


def timetable_parameters(system: System) -> set[str]:
    """The parameters that schedules and the times of events are worked out from."""
    roots = [node for knots in system.schedules.values() for node in knots.expressions]
    for trigger in system.triggers.values():
        roots += [node for node in (*trigger.at, trigger.every, trigger.until) if node]
    return {node.value[1] for node in symbols(roots, "parameter")}


def initial_only(system: System) -> set[str]:
    """The parameters that matter only through the initial counts."""
    flows, observations = system.flows.values(), system.observations.values()
    pairs: list[Any] = [
        *system.draws.values(),
        *(flow.dwell for flow in flows if flow.dwell),
        *observations,
    ]
    later = [node for pair in pairs for node in pair.arguments]
    later += [flow.rate for flow in flows]
    later += [branch.probability for flow in flows for branch in flow.branches]
    for trigger in system.triggers.values():
        later += [trigger.condition, *trigger.assignments.values()]
    initial = [count for count in system.initial.values() if isinstance(count, Node)]
    names = [{n.value[1] for n in symbols(filter(None, r), "parameter")} for r in (initial, later)]
    return names[0] - names[1] - timetable_parameters(system)
