"""The checked form of a model, from which every solver and analysis works."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simcore._declaration.distributions import Distribution
from simcore._declaration.events import Trigger
from simcore._declaration.flows import Flow
from simcore._declaration.observations import Observation
from simcore._declaration.people.society import Society
from simcore._declaration.quantities import Quantities
from simcore._declaration.transfers import Trade
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, symbol, symbols


@dataclass(eq=False)
class System(Quantities):
    """A model with every expression parsed and every name resolved.

    Attributes:
        compartments: The parts of each declared compartment: its stages, or itself.
        initial: The count at the start of each part.
        first_levels: The value at the start of each level.
        levels: The rate of change of each level.
        derivatives: The levels that only follow the derivatives of other states.
    """

    compartments: dict[str, tuple[str, ...]] = field(default_factory=dict)
    levels: dict[str, Node] = field(default_factory=dict)
    derivatives: frozenset[str] = frozenset()
    initial: dict[str, Node | np.ndarray] = field(default_factory=dict)
    first_levels: dict[str, Node | np.ndarray] = field(default_factory=dict)
    draws: dict[Node, Distribution] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    triggers: dict[str, Trigger] = field(default_factory=dict)
    transfers: dict[str, Trade] = field(default_factory=dict)
    observations: dict[str, Observation] = field(default_factory=dict)
    people: Society | None = None

    @property
    def counts(self) -> dict[str, Node]:
        """What each transition's name, and each branch's, means as a count."""
        counts: dict[str, Node] = {}
        for flow in self.flows.values():
            for branch in flow.branches:
                for name in branch.counted_as:
                    own = flow.counter(branch)
                    counts[name] = counts[name] + own if name in counts else own
        for flow in self.flows.values():
            if flow.reversible:
                counts[flow.transition] -= counts[f"{flow.transition}_backward"]
        return counts

    def declared(self, states: Collection[str]) -> list[str]:
        """The compartments and levels that these parts belong to, by the names that users know."""
        parts = self.compartments | {name: (name,) for name in self.levels}
        return [name for name, own in parts.items() if any(part in states for part in own)]

    @property
    def initial_expressions(self) -> list[Node]:
        """Those of counts and levels, and the arguments of their draws."""
        given = (self.initial | self.first_levels).values()
        return self.with_draws(each for each in given if isinstance(each, Node))

    @property
    def begins_at_random(self) -> bool:
        return any("draw" in node.uses for node in self.initial_expressions)

    def with_draws(self, roots: Iterable[Node]) -> list[Node]:
        """These expressions, and the arguments of the draws that they use."""
        roots = list(roots)
        return roots + [n for draw in symbols(roots, "draw") for n in self.draws[draw].arguments]

    @property
    def usual_outputs(self) -> tuple[str, ...]:
        responses = [*self.people.counters] if self.people else []
        lasting = [node.value[1] for node in self.people.in_force.values()] if self.people else []
        return (*self.compartments, *self.levels, *self.counts, *responses, *lasting)

    @property
    def reporting_scope(self) -> Scope:
        """The names of observations and outputs, where a transition's name is its count."""
        fired = {
            name: symbol("fired", name, trigger.condition.dims)
            for name, trigger in self.triggers.items()
        }
        fired |= {name: trade.counter for name, trade in self.transfers.items()}
        counts = self.counts | (self.people.counters if self.people else {})
        return replace(self.scope, names={**fired, **self.scope.names, **counts})


def event_names(system: System) -> list[str]:
    """What a line list calls its events: transitions or their branches, and responses."""
    branches = (branch for flow in system.flows.values() for branch in flow.branches)
    names = [name for branch in branches for name in branch.counted_as[-1:]]
    return [*dict.fromkeys(names), *(system.people.responses if system.people else ())]


def timetable_parameters(system: System) -> set[str]:
    """The parameters that schedules and the times of events are worked out from."""
    roots = [node for knots in system.schedules.values() for node in knots.expressions]
    for trigger in system.triggers.values():
        roots += [node for node in (*trigger.at, trigger.every, trigger.until) if node]
    return {node.value[1] for node in symbols(roots, "parameter")}


def initial_only(system: System) -> set[str]:
    """The parameters that matter only through the initial counts."""
    at_first, later = _parameters_used(system)
    return at_first - later | founding_parameters(system)


def founding_parameters(system: System) -> set[str]:
    """Those from which people's traits and contacts are drawn, once for each run."""
    nodes = symbols(system.people.founding, "parameter") if system.people else ()
    return {node.value[1] for node in nodes}


def only_in_priors(system: System) -> set[str]:
    """The parameters that matter only through the priors of others."""
    parents = {name for prior in system.priors.values() for name in prior.call.parents}
    delays = (each.delay.parameters for each in system.observations.values() if each.delay)
    return parents.difference(*_parameters_used(system), *delays)


def _parameters_used(system: System) -> tuple[set[str], set[str]]:
    """Those of the initial counts, and those of all that happens later."""
    flows, observations = system.flows.values(), system.observations.values()
    later: list[Any] = [node for flow in flows if flow.dwell for node in flow.dwell.arguments]
    later += [node for observation in observations for node in observation.expressions]
    later += [n for flow in flows for n in (flow.rate, flow.limit, flow.supply, flow.priority)]
    later += system.levels.values()
    later += [*system.people.running, *system.people.founding] if system.people else []
    later += [branch.probability for flow in flows for branch in flow.branches]
    for trigger in system.triggers.values():
        later += [trigger.condition, *trigger.assignments.values()]
    groups = system.initial_expressions, system.with_draws(filter(None, later))
    names = [{node.value[1] for node in symbols(roots, "parameter")} for roots in groups]
    return names[0], names[1] | timetable_parameters(system)
