"""A supply that also reaches the infected, as the hazard of being served while the state holds."""

from collections.abc import Callable

import numpy as np

from simcore import InputError
from simcore._internals import Node, System, number


def inputs_of(system: System, transition: str) -> list[Node]:
    """A supply, its priority, its limit, and the number of those whom it is for."""
    flows = [flow for flow in system.flows.values() if flow.transition == transition]
    sources = [system.scope.names[name] for flow in flows for name in flow.reactants]
    assert flows[0].supply
    given = [flows[0].supply, flows[0].priority or number(0), flows[0].limit or number(1)]
    return [*given, sum(sources[1:], sources[0])]


def serving_hazard(
    system: System, served: Node, lookup: Callable[[Node], np.ndarray], *, stepped: bool
) -> np.ndarray:
    """Those first in line share the supply. It is (points or 1, *strata)."""
    evaluator, nodes = system.evaluator, inputs_of(system, served.value[1])
    supply, priority, limit, people, _ = np.broadcast_arrays(
        *(evaluator(node, lookup) for node in nodes), np.ones((1, *evaluator.shape(served.dims)))
    )
    axes = tuple(1 + at for at, name in enumerate(evaluator.sizes) if name not in nodes[0].dims)
    priority = np.where((limit > 1e-6) & (supply > 0), priority, np.inf)
    first = np.where(people > 0, priority, np.inf).min(axis=axes, keepdims=True)
    sharing = (people * (priority == first)).sum(axis=axes, keepdims=True)
    if stepped and np.isfinite(priority).any():
        cause = "that is not worked out for steps, but may be in continuous time"
    elif (priority < first).any():
        cause = "the first case in some stratum would be served at once, ahead of everyone else"
    else:
        return np.where(np.isfinite(priority) & (priority == first), supply / sharing, 0)
    raise InputError(
        f"transitions.{served.value[1]}: its supply reaches the infected, and {cause}. "
        "Give them a hazard instead, or set the supply to 0 for the number without it."
    )
