"""Which compartments are infected, and the population as it would be without the infection."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from simcore import InputError
from simcore._internals import Branch, Flow, System
from simcore.analysis._reproduction.linear_rates import drivers, linear_form, vanishes

Links = set[tuple[str, str]]


@dataclass(frozen=True)
class Roles:
    """What the compartments and transitions have to do with the infection.

    Attributes:
        origins: For each compartment that follows infection, the susceptibles that it comes from.
        background: Transitions that the susceptibles drive too, as they drive births.
    """

    infected: tuple[str, ...]
    origins: dict[str, list[str]]
    background: set[str]

    def disease_free(self, counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return everyone who has been infected to the susceptibles, in proportion to those."""
        free = dict(counts)
        for name, origins in self.origins.items():
            total = sum(counts[origin] for origin in origins)
            for origin in origins:
                with np.errstate(invalid="ignore"):
                    share = np.where(total > 0, counts[origin] / total, origin == origins[0])
                free[origin] = free[origin] + share * counts[name]
            free[name] = np.zeros_like(counts[name])
        return free


def exchange(flow: Flow, branch: Branch) -> tuple[dict[str, int], dict[str, int]]:
    """What one firing takes and gives, catalysts aside."""
    if flow.move or flow.dwell:
        return flow.reactants, branch.products
    taken, given = (
        {name: count - other.get(name, 0) for name, count in own.items()}
        for own, other in ((flow.reactants, branch.products), (branch.products, flow.reactants))
    )
    return {c: n for c, n in taken.items() if n > 0}, {c: n for c, n in given.items() if n > 0}


def find_roles(system: System) -> Roles:
    """The infected lie on a way from a new infection to a compartment that drives infection."""
    if not any(flow.infection for flow in system.flows.values()):
        raise InputError(
            "no transition is marked as an infection. Add infection = true to those that are."
        )
    exposed: set[str] = set()
    new: set[str] = set()
    infectious: set[str] = set()
    others: list[tuple[str, set[str], set[str], set[str]]] = []
    walks: Links = set()
    for name, flow in system.flows.items():
        if flow.infection and flow.rate is None:
            raise InputError(f"transitions.{name}: an infection needs a hazard or a rate.")
        for branch in flow.branches:
            taken, given = exchange(flow, branch)
            driving = drivers(flow.rate and linear_form(flow.rate, set(system.initial) - {*taken}))
            # The first individual taken becomes the first one given.
            walks |= set(zip(list(taken)[:1], given, strict=False))
            if flow.infection:
                exposed, new, infectious = exposed | {*taken}, new | {*given}, infectious | driving
            else:
                others.append((name, set(taken), driving, set(given)))
    for name, sources, _, _ in others:
        # A vector that only the infected can infect is susceptible, even if that is not marked.
        if (rate := system.flows[name].rate) and vanishes(rate, (new | infectious) - sources):
            exposed |= sources
    susceptible = exposed - new - infectious
    background = {name for name, _, driving, _ in others if driving & susceptible}
    links = {
        (cause, effect)
        for name, taken, driving, given in others
        for cause in taken | (set() if name in background else driving)
        for effect in given - susceptible
    }
    infected = _reached(new, links) & _reached(infectious, {(b, a) for a, b in links})
    if not infected:
        raise InputError(
            "the rate of no infection depends on those who have been infected, so there is no "
            "chain of transmission."
        )
    walks = {(a, b) for a, b in walks if b not in susceptible}
    descendants = {name: _reached([name], walks) for name in system.initial if name in susceptible}
    after = _reached(new, walks)
    origins = {name: [s for s in descendants if name in descendants[s]] for name in system.initial}
    return Roles(
        tuple(name for name in system.initial if name in infected),
        {name: found for name, found in origins.items() if name in infected | after},
        background,
    )


def _reached(starts: Iterable[str], links: Links) -> set[str]:
    reached = set(starts)
    while more := {end for start, end in links if start in reached} - reached:
        reached |= more
    return reached
