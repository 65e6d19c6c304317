"""The equations of the infected, x' = F x - V x, as linear forms in the declared rates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcore import InputError
from simcore._inputs import located
from simcore._internals import (
    AGGREGATES,
    Flow,
    Node,
    Plan,
    Routes,
    System,
    noise_symbol,
    number,
    routes_of,
    substitute,
    symbols,
    walk,
)
from simcore.analysis._reproduction.disease_free import exchange, find_roles
from simcore.analysis._reproduction.linear_rates import linear_form
from simcore.analysis._reproduction.waiting_times import INTEGRABLE


@dataclass(frozen=True, eq=False)
class Term:
    """What one transition does to the infected.

    `form` is its rate in each cell, or for a dwell, the chance of its branch. `effect` has a row
    for each infected state and a column for each cell.
    """

    name: str
    form: Node
    effect: sparse.coo_array
    loss: bool
    keeps_clock: bool = False

    @property
    def local(self) -> bool:
        """Whether its rate in a cell is due to the infected of that cell alone."""
        return not any(n.op in AGGREGATES and "members" in n.uses for n in walk([self.form]))


class Transmission:
    """A model's structure. State c * cells + i is infected compartment c in cell i."""

    def __init__(self, system: System) -> None:
        self.system, self.roles = system, find_roles(system)
        self._plan = Plan(system)
        self.cells = self._plan.rows.cells(system.dims)
        self.first = {name: at * self.cells for at, name in enumerate(self.roles.infected)}
        self.size = len(self.first) * self.cells
        self.infections: list[Term] = []
        self.transfers: list[Term] = []
        self.dwells: dict[str, dict[str, list[Term]]] = {}  # by compartment, then transition
        for name, flow in system.flows.items():
            with located(f"transitions.{name}"):
                self._add(name, flow)
        rows = [term.effect.row for term in self.infections]
        self.new = np.unique(np.concatenate([np.zeros(0, int), *rows]))

    @property
    def symbols(self) -> list[Node]:
        """The compartments, parameters and other symbols that the equations use."""
        roots = [term.form for term in (*self.infections, *self.transfers)]
        laws = [self.system.draws[draw] for draw in symbols(roots, "draw")]
        for dwells in self.dwells.values():
            roots += [term.form for terms in dwells.values() for term in terms]
            laws += filter(None, (self.system.flows[name].dwell for name in dwells))
        return symbols([*roots, *(node for law in laws for node in (law.first, law.second))])

    def _add(self, name: str, flow: Flow) -> None:
        infected = self.first.keys()
        for branch in flow.branches:
            taken, given = exchange(flow, branch)
            taken_here = [c for c in taken if c in infected]
            caused = not flow.dwell and name not in self.roles.background
            if not taken_here and not (caused and infected & given.keys()):
                continue
            routes = routes_of(self._plan, flow, branch)
            gain = self._effect(given, routes.destination, routes)
            losses = {c: self._effect({c: -taken[c]}, routes.origin, routes) for c in taken_here}
            if flow.rate is None:
                ((source, loss),), chance = losses.items(), branch.probability or number(1)
                terms = self.dwells.setdefault(source, {}).setdefault(name, [])
                terms += [Term(name, chance, loss, True), Term(name, chance, gain, False)]
                continue
            rate = substitute(flow.rate, {noise_symbol(name, self.system.scope): number(1)})
            for source, loss in losses.items():
                if form := self._form(rate, {source}):
                    self.transfers.append(Term(name, form, loss, True))
            causes = infected - {*taken} if flow.infection or not taken_here else {taken_here[0]}
            if gain.nnz and (form := self._form(rate, causes)):
                term = Term(name, form, gain, False, keeps_clock=flow.reactants == branch.products)
                (self.infections if flow.infection else self.transfers).append(term)

    def _effect(self, counts: dict[str, int], at: np.ndarray, routes: Routes) -> sparse.coo_array:
        total = sparse.coo_array((self.size, self.cells))
        for name, count in counts.items():
            if name in self.first:
                places = (self.first[name] + at, routes.origin)
                total += sparse.coo_array((count * routes.weight, places), shape=total.shape)
        return total.tocoo()

    def _form(self, rate: Node, compartments: set[str]) -> Node | None:
        form = linear_form(rate, compartments)
        if form is None:
            return None
        if "dt" in form.uses:
            raise InputError("a rate that uses dt has no reproduction number in continuous time.")
        for draw in (draws := symbols([form], "draw")):
            pooled = any(n.op in AGGREGATES and "draw" in n.uses for n in walk([form]))
            if len(draws) > 1 or pooled or self.system.draws[draw].family not in INTEGRABLE:
                raise InputError(
                    f"the rate cannot be averaged over the draw {draw.value[1]!r}. It may use one "
                    "draw, not poisson or binomial, outside mix() and total()."
                )
        return form
