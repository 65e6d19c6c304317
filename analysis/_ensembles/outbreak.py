"""Which parts of a model make up its outbreak."""

from dataclasses import dataclass, replace
from functools import lru_cache

from simcore import InputError, Model
from simcore._internals import System, system_of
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
