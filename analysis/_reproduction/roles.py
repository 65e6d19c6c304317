"""Who is susceptible and who is infected, from what the transitions do and not how they read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from simcore import InputError
from simcore._internals import Branch, Flow, Node, System
from simcore.analysis._reproduction.linear_rates import (
    drivers,
    free_compartments,
    linear_form,
    vanishes,
    zeroed,
)
from simcore.analysis._reproduction.modifiers import hold_modifiers
from simcore.analysis._reproduction.populations import hold_populations

Links = set[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Change:
    """One branch of a transition.

    Attributes:
        taken, given: What one firing takes and gives, catalysts aside.
        hosts: Those of `taken` to whom it happens. An infection may also use up its agent.
        rate: The flow's, with what causes nothing held.
        causes: The compartments, other than the hosts, whose members add to the rate.
    """

    name: str
    flow: Flow
    branch: Branch
    taken: dict[str, int]
    given: dict[str, int]
    hosts: frozenset[str]
    rate: Node | None = None
    causes: frozenset[str] = frozenset()

    @property
    def transmits(self) -> bool:
        return self.flow.infection and bool(self.causes)


class Roles:
    """The infected lie on a way from a new infection to a compartment that drives infection.

    `fixed` holds the parameters that keep their values: a way that they close is no way.

    Attributes:
        downstream: The compartments that infection feeds, in any way and however late.
        populations: The sums of compartments by which rates measure a population.
    """

    def __init__(self, system: System, fixed: Mapping[str, np.ndarray]) -> None:
        self.system, self.changes = system, _changes(system)
        self.populations: list[set[str]] = []
        marked = [change for change in self.changes if change.flow.infection]
        self._new = {name for change in marked for name in change.given}
        self._moves = {
            (a, b) for change in self.changes for a in change.hosts for b in change.given
        }
        self._after = reached(self._new, self._moves)
        self._routes = [change for change in marked if change.causes and change.hosts]
        self._find_causes({name for change in marked for name in change.hosts} - self._new)
        if vectors := self._unmarked_vectors():
            self._find_causes(self._exposed | vectors)
        spreading = [change for change in self.changes if change.transmits]
        hosts = {name for change in spreading for name in change.hosts} | vectors
        first = {name for change in spreading for name in change.given}
        self.susceptible = hosts - first - self._infectious(self.changes)
        self.downstream = reached(first, self.links(self.changes))
        infected = self._infected(self._open(fixed)) or self._infected(self.changes)
        if not infected:
            raise InputError(
                "the rate of no infection depends on those who have been infected, so there is no "
                "chain of transmission. Write it with the compartments that infect, as in "
                "beta * I / N."
            )
        self.infected = tuple(name for name in system.initial if name in infected)

    def links(self, changes: Iterable[Change]) -> Links:
        """Which compartment feeds which, short of a transmission or of the susceptibles."""
        return {
            (cause, effect)
            for change in changes
            if not change.transmits
            for cause in change.hosts | change.causes
            for effect in change.given.keys() - self.susceptible
        }

    def kin(self, name: str) -> set[str]:
        """The compartments with which this one exchanges individuals, directly or not."""
        return reached([name], self._moves | {(b, a) for a, b in self._moves})

    def susceptibles_of(self, group: set[str]) -> set[str]:
        """The susceptibles in a sum of compartments, if that is a population."""

        # Those who can be infected again may be infectious. A sum that has them is a population
        # only if it has where they come from, and both ends of each infection that it touches.
        whole = all(
            bool(group & change.hosts) == bool(group & {*change.given}) for change in self._routes
        )
        fed = {b for a, b in self._moves if a in group and a != b} if whole else set()
        found = group & self._exposed - (self._after - fed)
        if found and group not in self.populations:
            self.populations.append(group)
        return found

    def _find_causes(self, exposed: set[str]) -> None:
        self._exposed, everything = exposed, set(self.system.initial)
        left = {name for change in self.changes for name in change.taken}
        for position, change in enumerate(self.changes):
            if change.flow.rate:
                others = everything - change.hosts
                rate = hold_populations(change.flow.rate, self.susceptibles_of)
                rate = hold_modifiers(rate, self.system, others - exposed, everything - left)
                causes = frozenset(drivers(linear_form(rate, others)))
                # A factor that counts the susceptibles, as in S * I, is no cause.
                alone = not change.hosts and change.flow.infection and causes <= exposed
                causes -= exposed if alone else exposed - self._after
                self.changes[position] = replace(change, rate=rate, causes=causes)

    def _unmarked_vectors(self) -> set[str]:
        """Those of another kind whom the infected turn into carriers, marked or not."""
        carriers = reached(self._infectious(self.changes), {(b, a) for a, b in self._moves})
        touched = reached(self._new, self._moves | _caused(self.changes))
        return {
            name
            for change in self.changes
            if not change.flow.infection and change.causes & touched and carriers & {*change.given}
            for name in change.hosts - self._after
        }

    def _open(self, fixed: Mapping[str, np.ndarray]) -> list[Change]:
        found = []
        for change in self.changes:
            if chance := change.rate or change.branch.probability:
                chance = zeroed(chance, self.system.evaluator, fixed)
                if vanishes(chance, ()):
                    continue
                causes = change.causes & drivers(linear_form(chance, change.causes))
                if change.transmits and not causes:
                    continue
                change = replace(change, causes=causes)
            found.append(change)
        return found

    def _infectious(self, changes: Iterable[Change]) -> set[str]:
        return {name for change in changes if change.transmits for name in change.causes}

    def _infected(self, changes: list[Change]) -> set[str]:
        links = self.links(changes)
        first = {name for change in changes if change.transmits for name in change.given}
        infectious = self._infectious(changes)
        return reached(first, links) & reached(infectious, {(b, a) for a, b in links})


def reached(starts: Iterable[str], links: Links) -> set[str]:
    found = set(starts)
    while more := {end for start, end in links if start in found} - found:
        found |= more
    return found


def _caused(changes: list[Change]) -> Links:
    return {(a, b) for change in changes for a in change.causes for b in change.given}


def _changes(system: System) -> list[Change]:
    if not any(flow.infection for flow in system.flows.values()):
        raise InputError(
            "no transition is marked as an infection. Add infection = true to those that are."
        )
    changes = []
    for name, flow in system.flows.items():
        if flow.infection and flow.rate is None:
            raise InputError(f"transitions.{name}: an infection needs a hazard or a rate.")
        for branch in flow.branches:
            taken, given = flow.exchange(branch)
            causes = frozenset(free_compartments(flow.rate) - {*taken} if flow.rate else ())
            changes.append(Change(name, flow, branch, taken, given, frozenset(taken), None, causes))
    return [
        replace(change, hosts=change.hosts - _agents(change, changes))
        if change.flow.infection and len(change.taken) > 1
        else change
        for change in changes
    ]


def _agents(infection: Change, changes: list[Change]) -> set[str]:
    """What an infection uses up beside its host, as the virus V in `from = "T + V"`."""
    moves = {(a, b) for change in changes for a in change.taken for b in change.given}
    after = reached(infection.given, {(a, b) for a, b in moves if a not in infection.taken})
    shed = {
        name
        for change in changes
        if change.flow.rate and not change.taken
        if vanishes(change.flow.rate, after - infection.hosts)
        for name in change.given
    }
    for agents in (shed & infection.hosts, after & infection.hosts):
        if agents and agents < infection.hosts:
            return agents
    return set()
