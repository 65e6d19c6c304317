"""The equations of the infected, x' = F x - V x, as linear forms in the declared rates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcore import InputError
from simcore._inputs import located
from simcore._internals import (
    AGGREGATES,
    Node,
    Plan,
    Routes,
    System,
    apply,
    number,
    routes_of,
    substitute,
    symbol,
    symbols,
    walk,
)
from simcore.analysis._reproduction.linear_rates import linear_form, members, over
from simcore.analysis._reproduction.roles import Change, Roles
from simcore.analysis._reproduction.steps import slowing, with_noise_as_gamma

MOST_DRAWS = 2  # each multiplies the work by the 65 nodes of a quadrature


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
    """A model's structure. State c * cells + i is infected compartment c in cell i.

    `fixed` holds the parameters that are the same at every point. With `step`, the rates are
    those that binomial steps of that length have in effect.
    """

    def __init__(
        self, system: System, fixed: Mapping[str, np.ndarray], step: float | None = None
    ) -> None:
        self.system, self.roles, self.step = system, Roles(system, fixed), step
        self._plan = Plan(system)
        self.cells = self._plan.rows.cells(system.dims)
        self.first = {name: at * self.cells for at, name in enumerate(self.roles.infected)}
        self.size = len(self.first) * self.cells
        self.draws = with_noise_as_gamma(system.draws, step) if step else system.draws
        self.constants: dict[Node, np.ndarray] = {}  # the weights of moves, by stratum
        self.infections: list[Term] = []
        self.transfers: list[Term] = []
        self.dwells: dict[str, dict[str, list[Term]]] = {}  # by compartment, then transition
        self._slowings: dict[str, Node] = {}
        for change in self.roles.changes:
            with located(f"transitions.{change.name}"):
                self._add(change)
        rows = [term.effect.row for term in self.infections]
        self.new = np.unique(np.concatenate([np.zeros(0, int), *rows]))

    @property
    def symbols(self) -> list[Node]:
        """The compartments, parameters and other symbols that the equations use."""
        roots = [term.form for term in (*self.infections, *self.transfers)]
        laws = [self.draws[draw] for draw in symbols(roots, "draw")]
        for dwells in self.dwells.values():
            roots += [term.form for terms in dwells.values() for term in terms]
            laws += filter(None, (self.system.flows[name].dwell for name in dwells))
        return symbols([*roots, *(node for law in laws for node in (law.first, law.second))])

    def _add(self, change: Change) -> None:
        name, flow, branch, infected = change.name, change.flow, change.branch, self.first.keys()
        if not infected & {*change.taken, *change.given}:
            return
        if flow.reversible:
            raise InputError("a net rate hides who moves. Write each way as a transition.")
        routes = routes_of(self._plan, flow, branch)
        gain = self._effect(change.given, routes.destination, routes)
        losses = {
            source: self._effect({source: -count}, routes.origin, routes)
            for source, count in change.taken.items()
            if source in infected
        }
        if flow.dwell:
            for source, loss in losses.items():
                chance = branch.probability or number(1)
                terms = self.dwells.setdefault(source, {}).setdefault(name, [])
                terms += [Term(name, chance, loss, True), Term(name, chance, gain, False)]
            return
        for source, loss in losses.items():
            if form := self._form(change, {source}):
                self.transfers.append(Term(name, form, loss, True))
        if gain.nnz and (form := self._form(change, self._causes(change))):
            term = Term(name, form, gain, False, keeps_clock=flow.reactants == branch.products)
            (self.infections if flow.infection else self.transfers).append(term)

    def _causes(self, change: Change) -> set[str]:
        """The infected to whom the products of a change are put down."""
        own = self.first.keys() & change.hosts
        return own if own and not change.transmits else self.first.keys() - change.hosts

    def _effect(self, counts: dict[str, int], at: np.ndarray, routes: Routes) -> sparse.coo_array:
        total = sparse.coo_array((self.size, self.cells))
        for name, count in counts.items():
            if name in self.first:
                places = (self.first[name] + at, routes.origin)
                total += sparse.coo_array((count * routes.weight, places), shape=total.shape)
        return total.tocoo()

    def _form(self, change: Change, compartments: set[str]) -> Node | None:
        form = linear_form(self._rate(change), compartments)
        if form is None:
            return None
        if self.step and change.taken:
            slowed = self._slowing(change)
            noise = self.system.flows[change.name].noise_symbol
            form = (form if noise in symbols([slowed]) else _at_mean_noise(form, noise)) * slowed
        else:
            form = _at_mean_noise(form, self.system.flows[change.name].noise_symbol)
        if "dt" in form.uses:
            raise InputError(
                "a rate that uses dt has no reproduction number in continuous time. For that of "
                'its steps, give method="binomial".'
            )
        most = MOST_DRAWS if self.step else 1
        for draw in (draws := symbols([form], "draw")):
            pooled = any(n.op in AGGREGATES and "draw" in n.uses for n in walk([form]))
            if len(draws) > most or pooled or self.draws[draw].kind.whole:
                who = "The exits of a compartment" if self.step else "It"
                raise InputError(
                    f"the rate cannot be averaged over the draw {draw.value[1]!r}. {who} may use "
                    f"{most} at most, not poisson or binomial, outside mix() and total()."
                )
        return form

    def _rate(self, change: Change) -> Node:
        assert change.rate
        return substitute(change.rate, {symbol("dt"): number(self.step)} if self.step else {})

    def _slowing(self, change: Change) -> Node:
        """What a step does to the rate of a change, given the other exits of its source."""
        assert self.step
        if list(change.taken.values()) != [1]:
            raise InputError("binomial steps cannot take several individuals at once.")
        (source,) = change.taken
        if source not in self._slowings:
            exits = [c for c in self.roles.changes if c.rate and c.taken == {source: 1}]
            hazard = sum((self._hazard(each, source) for each in exits), number(0))
            self._slowings[source] = slowing(hazard, self.step)
        return self._slowings[source]

    def _hazard(self, change: Change, source: str) -> Node:
        names, rate = self.system.scope.names, self._rate(change)
        if source not in self.first and self.first.keys() & change.given.keys():
            # Imported cases are left out here too.
            form = linear_form(rate, self._causes(change)) or number(0)
            due = substitute(form, {members(names[name]): names[name] for name in self.first})
            hazard = apply("where", apply("less", 0, names[source]), due / names[source], 0)
        else:
            form = linear_form(rate, {source}) or number(0)
            one = over(number(1), self.system.dims)
            hazard = substitute(form, {members(names[source]): one})
        if change.flow.move is None:
            return hazard
        routes = routes_of(self._plan, change.flow, change.branch)
        weight = symbol("weight", change.name, self.system.dims)
        shape = self.system.evaluator.shape(self.system.dims)
        self.constants[weight] = np.bincount(routes.origin, routes.weight, self.cells).reshape(
            shape
        )
        return hazard * weight


def _at_mean_noise(form: Node, noise: Node) -> Node:
    return substitute(form, {noise: number(1)})
