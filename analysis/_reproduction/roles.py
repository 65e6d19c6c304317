"""Who is susceptible and who is infected, from what the transitions do and not how they read."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from simcore import InputError
from simcore._internals import Node, System, substitute, symbols
from simcore.analysis._reproduction.changes import Change, Links, changes_of, reached
from simcore.analysis._reproduction.linear_rates import (
    drivers,
    free_compartments,
    held,
    linear_form,
    remainder,
    vanishes,
    zeroed,
)
from simcore.analysis._reproduction.modifiers import hold_modifiers
from simcore.analysis._reproduction.populations import hold_populations


class Roles:
    """The infected lie on a way from a new infection to a compartment that drives infection.

    `fixed` holds the parameters that keep their values: a way that they close is no way.

    Attributes:
        states: Every stage of a compartment, and every level. The other names are among these.
        infectious: The infected that drive the infection of hosts, or of vectors.
        downstream: The compartments that infection feeds, in any way and however late.
        populations: The sums of compartments by which rates measure a population.
    """

    def __init__(
        self, system: System, fixed: Mapping[str, np.ndarray], *, whole: bool = True
    ) -> None:
        self.system, self.changes = system, changes_of(system, whole=whole)
        self.states = (*system.initial, *system.levels)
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
        self.infected = tuple(name for name in self.states if name in infected)
        biting = [change for change in self.changes if change.hosts & vectors]
        self.infectious = infected & {name for c in spreading + biting for name in c.causes}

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

    def stages_of(self, states: Collection[str]) -> set[str]:
        """These, with the other stages of their compartments."""
        parts = self.system.compartments
        return {part for name in self.system.declared(states) for part in parts.get(name, [name])}

    def susceptibles_of(self, group: set[str]) -> set[str]:
        """The susceptibles in a sum of compartments, if that is a population."""
        if len(self.system.declared(group)) == 1:  # the stages of one compartment
            return set()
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
        self._exposed, everything = exposed, set(self.states)
        left = {name for change in self.changes for name in change.taken}
        for position, change in enumerate(self.changes):
            if change.of_level and change.taken:
                self.changes[position] = replace(change, rate=change.flow.rate, causes=frozenset())
            elif change.flow.rate:
                others = everything - self.stages_of(change.hosts)
                rate = self._hold_scaling_levels(change.flow.rate)
                rate = hold_populations(rate, self.susceptibles_of)
                rate = hold_modifiers(rate, self.system, others - exposed, everything - left)
                causes = frozenset(drivers(linear_form(rate, others)))
                # A factor that counts the susceptibles, as in S * I, is no cause.
                alone = not change.hosts and change.flow.infection and causes <= exposed
                causes -= exposed if alone else exposed - self._after
                self.changes[position] = replace(change, rate=rate, causes=causes)

    def _hold_scaling_levels(self, rate: Node) -> Node:
        """A level is no reservoir if it acts only while someone is infected, as in warmth * I."""
        if not (used := free_compartments(rate) & {*self.system.levels}):
            return rate
        idle = used - free_compartments(remainder(rate, self._after - self._exposed))
        found = symbols([rate], "compartment")
        return substitute(rate, {node: held(node) for node in found if node.value[1] in idle})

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


def _caused(changes: list[Change]) -> Links:
    return {(a, b) for change in changes for a in change.causes for b in change.given}
