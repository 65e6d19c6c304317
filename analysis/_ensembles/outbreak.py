"""Which parts of a model make up its outbreak."""

from dataclasses import dataclass, replace
from functools import lru_cache

from simcore import InputError, Model
from simcore._internals import Distribution, System, number, system_of
from simcore.analysis._reproduction.roles import Roles


@dataclass(frozen=True)
class Outbreak:
    """The transitions that infect, the compartments and levels that drive them, and all that lead
    there."""

    infections: tuple[str, ...]
    infectious: tuple[str, ...] = ()
    infected: tuple[str, ...] = ()


def find_outbreak(model: Model) -> Outbreak | None:
    """Start from the transitions marked `infection`, or else from the one of that name."""
    marked = tuple(name for name, declared in model.transitions.items() if declared.infection)
    if not marked and "infection" not in model.transitions:
        return None
    return _outbreak(system_of(model), marked or ("infection",))


@lru_cache(maxsize=1)  # a report asks many times
def _outbreak(system: System, infections: tuple[str, ...]) -> Outbreak:
    system = _as_counts(system) if system.people else system
    flows = {
        name: replace(flow, infection=True)
        if flow.transition in infections and flow.branches[0].counted_as
        else flow
        for name, flow in system.flows.items()
    }
    try:
        # No parameter is taken as fixed, since a scenario may open a way that it closes.
        roles = Roles(replace(system, flows=flows), {})
    except InputError:  # infections that nobody passes on can still be counted
        return Outbreak(infections)
    return Outbreak(
        infections, *(tuple(system.declared(r)) for r in (roles.infectious, roles.infected))
    )


def _as_counts(system: System) -> System:
    """A model of counts with the same roles, though not the same speed."""
    assert system.people
    names, flows = system.scope.names, {}
    for name, flow in system.flows.items():
        own, spreaders = system.people.flows[name], sorted(system.people.spreaders(name))
        hazard = sum((names[part] for part in spreaders), number(not spreaders))
        if own.rate and not own.hazard:
            flows[name] = replace(flow, rate=own.rate)
        elif own.dwell:
            branches = tuple(replace(b, probability=b.probability and hazard) for b in own.branches)
            flows[name] = replace(flow, dwell=Distribution("fixed", number(1)), branches=branches)
        else:
            flows[name] = replace(
                flow, hazard=hazard, rate=hazard * names[next(iter(flow.reactants))]
            )
    return replace(system, flows=flows, people=None)
