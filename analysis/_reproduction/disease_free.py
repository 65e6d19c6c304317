"""The population as it would be without the infection."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing
from simcore._internals import System, initial_counts, initial_levels, walk
from simcore.analysis._reproduction.changes import Change, Links, reached
from simcore.analysis._reproduction.halves import with_halves_joined
from simcore.analysis._reproduction.linear_rates import free_compartments, vanishes
from simcore.analysis._reproduction.populations import hold_populations
from simcore.analysis._reproduction.roles import Roles

Counts = Mapping[str, np.ndarray]
Origins = dict[str, list[str]]

_MOST_READINGS = 256
_FEW = 0.01  # a share of the susceptibles too small to matter


class DiseaseFree:
    """Whoever has been infected is susceptible again, and what counts them is back at zero.

    Attributes:
        origins: For each compartment that is emptied, the susceptibles that take its members.
            A counter or a reservoir has none. Other levels than reservoirs keep their values.
        counts: The state that results.
    """

    def __init__(self, roles: Roles, values: Counts, t0: float) -> None:
        if (joined := with_halves_joined(roles.system)) is not roles.system:
            roles = Roles(joined, {})
        self._roles, self._values, system = roles, values, roles.system
        self._initial = initial_counts(system, values, t0, whole=False)
        self._initial |= initial_levels(system, values, t0)
        self._changes = [change for change in roles.changes if change.hosts and change.given]
        self._left = {name for change in roles.changes for name in change.taken}
        # A stock such as free beds is taken along with someone.
        self._stocks = {
            n for change in roles.changes if len(change.taken) > 1 for n in change.taken
        }
        self._stocks -= {*roles.infected}
        self._arrived_in = {n for c in self._changes if len(c.given) == 1 for n in c.given}
        self._people = self._surely_people()
        self._fed = self._fed_by_infection_alone()
        self.origins = self._likeliest_reading()
        self.counts = self._returned(self.origins)
        self._refuse_halves()

    def _refuse_halves(self) -> None:
        """An exit and an arrival whose rates differ do not say who becomes whom."""
        roles = self._roles
        arrivals = [c for c in roles.changes if c.transmits and c.rate and not c.taken]
        used = {name for c in arrivals if c.rate for name in free_compartments(c.rate)}
        drained = {
            name
            for change in roles.changes
            if not (change.given or change.of_level) and change.causes & {*roles.infected}
            for name in change.hosts & used - {*roles.infected}
        }
        lost = [n for n, sources in self.origins.items() if not sources and self._initial[n].any()]
        if drained and sum(self._initial[n].sum() for n in lost) > _FEW * sum(
            self._initial[n].sum() for n in drained
        ):
            declared = roles.system.declared
            raise InputError(
                "the infection has no source, and no exit has the same rate, so nothing says "
                f"whether those in {listing(declared(lost))} return to "
                f"{listing(declared(drained))} for R0. Write the infection as one transition "
                "with both from and to, or start them at 0."
            )

    def _surely_people(self) -> set[str]:
        """Those whom the model adds up with the susceptibles, or who can become one."""
        roles = self._roles
        in_rates = list(roles.populations)
        for named in roles.system.scope.names.values():
            hold_populations(named, roles.susceptibles_of)
        people = set()
        for name in roles.susceptible:
            groups = [group for group in roles.populations if name in group]
            people |= max(groups, key=lambda g: (g in in_rates, len(g), sorted(g)), default=set())
        back = {
            (b, a) for c in self._changes if len(c.taken) == 1 for a in c.taken for b in c.given
        }
        return people | reached(roles.susceptible, back)

    def _fed_by_infection_alone(self) -> set[str]:
        roles = self._roles
        beside = {n for c in roles.changes if c.given.keys() & {*roles.infected} for n in c.given}
        found = (roles.downstream | beside) - self._stocks - roles.susceptible

        def follows_infection(change: Change) -> bool:
            if change.flow.infection or change.given.keys() & {*roles.infected}:
                return True
            cause = found | {*roles.infected}
            return bool(change.hosts & cause or (change.rate and vanishes(change.rate, cause)))

        while others := found & {
            name
            for change in roles.changes
            if not follows_infection(change)
            for name in change.given
        }:
            found = found - others
        return found - {*roles.system.levels} | {*roles.infected}

    def _likeliest_reading(self) -> Origins:
        """In `to = "R + C"` one is a person and one a counter, whichever is written first."""
        choices = sorted({self._heirs(change) for change in self._changes})
        choices = [names for names in choices if len(names) > 1 and not self._people & {*names}]
        readings = [
            self._origins(dict(zip(choices, chosen, strict=True)))
            for chosen in islice(product(*choices), _MOST_READINGS)
        ]
        if not choices:
            return readings[0]
        best, confirmed = max(((r, self._adding_up(r)) for r in readings), key=lambda p: len(p[1]))
        for names in choices:
            rivals = [name for name in names if self._rank(name) == self._rank(names[0])]
            differ = any(np.any(self._initial[name] != self._initial[names[0]]) for name in rivals)
            if differ and {*best.get(names[0], ())} - confirmed:
                declared = self._roles.system.declared
                warnings.warn(
                    f"nothing says which of {listing(sorted(declared(rivals)))} holds individuals "
                    f"and which only counts them. For R0, those in {declared(names[:1])[0]} are "
                    "returned to the susceptibles. To settle it, add up the population under "
                    '[derived], as in everyone = "S + I + R".',
                    SimcoreWarning,
                    stacklevel=5,
                )
        return best

    def _heirs(self, change: Change) -> tuple[str, ...]:
        """What a change's host may become, with the likeliest first."""
        given = {*change.given}
        names = given & self._people or given - self._stocks or given
        return tuple(sorted(names, key=lambda n: (self._rank(n), -self._initial[n].sum(), n)))

    def _rank(self, name: str) -> list[bool]:
        return [name not in signs for signs in (self._roles.infected, self._arrived_in, self._left)]

    def _origins(self, chosen: Mapping[tuple[str, ...], str]) -> Origins:
        roles = self._roles
        moves, infections = set(), set()
        for change in self._changes:
            heirs = self._heirs(change)
            found = set(product(change.hosts, [chosen[heirs]] if heirs in chosen else heirs))
            moves |= found
            if change.transmits or (change.causes and {*change.given} & {*roles.infected}):
                infections |= found
        onward = {(a, b) for a, b in moves if b not in roles.susceptible}
        onward -= _sideways(moves, infections, roles.susceptible)
        entries = {name: {b for a, b in infections if a == name} for name in roles.susceptible}
        heirs_of = {name: reached(first, onward) for name, first in entries.items()}
        # People may also be made outright, as the children of the immune are.
        made = self._people & self._fed - set().union(*heirs_of.values())
        for name, first in entries.items():
            heirs_of[name] |= made & reached(first, roles.links(roles.changes))
        origins = {
            name: sorted(origin for origin, heirs in heirs_of.items() if name in heirs)
            for name in roles.states
        }
        return {name: found for name, found in origins.items() if found or name in self._fed}

    def _adding_up(self, origins: Origins) -> set[str]:
        """The susceptibles whose population this reading makes equal to a constant of a rate."""
        roles, counts = self._roles, self._returned(origins)
        people = self._people | self._arrived_in | roles.susceptible
        constants = list(self._constants())

        def matches(names: set[str]) -> bool:
            sizes = [
                sum(_summed(roles.system, counts, name, kept) for name in names & people)
                for kept in (_common_strata(roles.system, names & people), frozenset())
            ]
            return any(np.allclose(a, b, rtol=1e-12) for a in sizes for b in constants)

        return {name for name in roles.susceptible if matches(roles.kin(name))}

    def _constants(self) -> Iterator[np.ndarray]:
        for node in walk(c.rate for c in self._roles.changes if c.transmits):
            if node.op == "number":
                yield node.value
            elif node.op == "symbol" and node.value[1] in self._values:
                yield self._values[node.value[1]]

    def _returned(self, origins: Origins) -> dict[str, np.ndarray]:
        """Share each emptied compartment among its susceptibles, in proportion to those."""
        counts, system = self._initial, self._roles.system
        free = dict(counts)
        for name, sources in origins.items():
            kept = _common_strata(system, [name, *sources])
            total = sum(_summed(system, counts, source, kept) for source in sources)
            for source in sources:
                cells = math.prod(system.evaluator.shape(system.scope.names[source].dims - kept))
                with np.errstate(invalid="ignore"):
                    evenly = self._share(source, sources) / cells
                    share = np.where(total > 0, counts[source] / total, evenly)
                free[source] = free[source] + share * _summed(system, counts, name, kept)
            free[name] = np.zeros_like(counts[name])
        return free

    def _share(self, source: str, sources: list[str]) -> float:
        """Where no susceptible is left: those that no other leads to, as S does to V, share all."""
        links = {(a, b) for c in self._changes for a in c.hosts for b in c.given if a != b}
        feeders = {name: sum((other, name) in links for other in sources) for name in sources}
        ranks = {n: (feeders[n], n in reached(self._roles.infected, links)) for n in sources}
        first = [name for name in sources if ranks[name] == min(ranks.values())]
        return (source in first) / len(first)


def _common_strata(system: System, names: Iterable[str]) -> frozenset[str]:
    return system.dims.intersection(*(system.scope.names[name].dims for name in names))


def _summed(system: System, counts: Counts, name: str, kept: frozenset[str]) -> np.ndarray:
    """A compartment's count, added up over all but the `kept` strata."""
    spread = counts[name] * np.ones(system.evaluator.shape(system.scope.names[name].dims))
    strata = enumerate(system.scope.strata, -len(system.dims))
    return spread.sum(axis=tuple(at for at, each in strata if each not in kept), keepdims=True)


def _sideways(moves: Links, infections: Links, susceptible: set[str]) -> Links:
    """Moves that the susceptibles make too, such as ageing between classes that are written out."""
    found: Links = set()
    pairs = {(a, b) for a, b in moves if a != b and {a, b} <= susceptible}
    steps = infections
    while pairs:
        after = {name: {b for a, b in steps if a == name} for pair in pairs for name in pair}
        pairs = {
            (a, b)
            for one, other in pairs
            for a in after[one] - {other}
            for b in after[other]
            if a not in after[other] and (a, b) in moves and b not in susceptible
        } - found
        found |= pairs
        steps = moves - found
    return found
