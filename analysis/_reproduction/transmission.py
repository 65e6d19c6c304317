"""The equations of the infected, x' = F x - V x, as linear forms in the declared rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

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
    apply,
    make,
    number,
    over,
    routes_of,
    substitute,
    symbol,
    symbols,
    walk,
)
from simcore.analysis._reproduction.changes import Change, unlimited_rate
from simcore.analysis._reproduction.linear_rates import drivers, linear_form, members
from simcore.analysis._reproduction.roles import Roles
from simcore.analysis._reproduction.steps import slowing, with_noise_as_gamma
from simcore.analysis._reproduction.supplies import inputs_of

MOST_DRAWS = 2  # each multiplies the work by the 65 nodes of a quadrature


@dataclass(frozen=True, eq=False)
class Term:
    """What one transition does to the infected.

    `form` is its rate in each cell of its flow, or for a dwell, the chance of its branch. `effect`
    has a row for each infected state and a column for each of those cells.
    """

    change: Change
    form: Node
    effect: sparse.coo_array
    loss: bool
    keeps_clock: bool = False

    @property
    def local(self) -> bool:
        """Whether its rate in a cell is due to the infected of that cell alone."""
        return not any(n.op in AGGREGATES and "members" in n.uses for n in walk([self.form]))


class Transmission:
    """A model's structure. `states` gives the numbers of each infected compartment's cells.

    `fixed` holds the parameters that are the same at every point. With `step`, the rates are
    those that binomial steps of that length have in effect. `whole` is false for the ODE.
    """

    def __init__(
        self,
        system: System,
        fixed: Mapping[str, np.ndarray],
        step: float | None = None,
        *,
        whole: bool = True,
    ) -> None:
        if system.people:
            raise InputError(
                "with [people], the reproduction number depends on who meets whom, and has no "
                "formula here. Count the offspring of early cases in a line list, with "
                "transmission_tree (`simcore tree`)."
            )
        self.system, self.roles, self.step = system, Roles(system, fixed, whole=whole), step
        self._plan = Plan(system)
        self.states: dict[str, slice] = {}
        self.size = 0
        for name in self.roles.infected:
            self.states[name] = slice(self.size, self.size + math.prod(self.shape(name)))
            self.size = self.states[name].stop
        self.draws = with_noise_as_gamma(system.draws, step) if step else system.draws
        self.constants: dict[Node, np.ndarray] = {}  # the weights of moves, by stratum
        self.infections: list[Term] = []
        self.transfers: list[Term] = []
        self.dwells: dict[str, dict[str, list[Term]]] = {}  # by compartment, then transition
        self._slowings: dict[str, Node] = {}
        for change in self.roles.changes:
            with located(change.place):
                self._add(change)
        rows = [term.effect.row for term in self.infections]
        self.new = np.unique(np.concatenate([np.zeros(0, int), *rows]))

    @property
    def symbols(self) -> list[Node]:
        """The compartments, parameters and other symbols that the equations use."""
        roots = [term.form for term in (*self.infections, *self.transfers)]
        laws = [self.draws[draw] for draw in symbols(roots, "draw")]
        for served in symbols(roots, "served"):
            roots += inputs_of(self.system, served.value[1])
        for dwells in self.dwells.values():
            roots += [term.form for terms in dwells.values() for term in terms]
            laws += filter(None, (self.system.flows[name].dwell for name in dwells))
        return symbols([*roots, *(node for law in laws for node in (law.first, law.second))])

    def shape(self, name: str) -> tuple[int, ...]:
        return self.system.evaluator.shape(self.system.scope.names[name].dims)

    def states_in(self, name: str, dims: frozenset[str]) -> np.ndarray:
        """A compartment's state in each cell over `dims`, which has at least its strata."""
        own = np.arange(self.states[name].start, self.states[name].stop).reshape(self.shape(name))
        return np.broadcast_to(own, self.system.evaluator.shape(dims)).ravel()

    def _add(self, change: Change) -> None:
        flow, branch, infected = change.flow, change.branch, self.states.keys()
        if not infected & {*change.taken, *change.given}:
            return
        if flow.reversible:
            raise InputError("a net rate hides who moves. Write each way as a transition.")
        routes = routes_of(self._plan, flow, branch)
        gain = self._effect(flow, change.given, routes.destination, routes)
        losses = {
            source: self._effect(flow, {source: -count}, routes.origin, routes)
            for source, count in change.taken.items()
            if source in infected
        }
        if flow.dwell:
            for source, loss in losses.items():
                chance = branch.probability or number(1)
                terms = self.dwells.setdefault(source, {}).setdefault(change.name, [])
                terms += [Term(change, chance, loss, True), Term(change, chance, gain, False)]
            return
        for source, loss in losses.items():
            if form := self._form(change, {source}):
                self.transfers.append(Term(change, form, loss, True))
        if gain.nnz and (form := self._form(change, self._causes(change))):
            own = (f for f in self.system.flows.values() if f.transition == flow.transition)
            if not losses and any(not each.branches[0].counted_as for each in own):
                raise InputError(
                    "with stages, it takes several exposures to infect anyone, so a few cases "
                    "have no reproduction number. Put the stages on the wait that follows."
                )
            term = Term(change, form, gain, False, keeps_clock=flow.reactants == branch.products)
            (self.infections if flow.infection else self.transfers).append(term)

    def _causes(self, change: Change) -> set[str]:
        """The infected to whom the products of a change are put down."""
        own = self.states.keys() & change.hosts
        others = self.states.keys() - self.roles.stages_of(change.hosts)
        return own if own and not change.transmits else others

    def _effect(
        self, flow: Flow, counts: dict[str, int], at: np.ndarray, routes: Routes
    ) -> sparse.coo_array:
        total = sparse.coo_array((self.size, self._plan.rows.cells(flow.dims)))
        for name, count in counts.items():
            if name in self.states:
                places = (self.states_in(name, flow.dims)[at], routes.origin)
                total += sparse.coo_array((count * routes.weight, places), shape=total.shape)
        return total.tocoo()

    def _form(self, change: Change, compartments: set[str]) -> Node | None:
        form = self._linear(change, compartments)
        if form is None:
            return None
        noise = change.flow.noise_symbol
        if self.step and change.taken and not (change.of_level or change.flow.supply):
            slowed = self._slowing(change)
            form = (form if noise in symbols([slowed]) else _at_mean_noise(form, noise)) * slowed
        else:
            form = _at_mean_noise(form, noise)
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

    def _linear(self, change: Change, compartments: set[str]) -> Node | None:
        """The part of a change's rate that is due to these compartments."""
        assert change.rate
        rate = substitute(change.rate, {symbol("dt"): number(self.step)} if self.step else {})
        if not change.flow.shared:
            return linear_form(rate, compartments)
        # The rate is that of all the stages. Each has what is due to itself, and shares the rest.
        system, names = self.system, self.system.scope.names
        staged = [n for n in system.declared(change.flow.reactants) if names[n].op != "symbol"]
        parts, total = system.compartments[staged[0]], names[staged[0]]
        part = next(name for name in reversed(parts) if name in change.flow.reactants)
        form = linear_form(rate, self.roles.stages_of(compartments))
        if form is None:
            return None
        share = apply("where", apply("less", 0, total), names[part] / total, part == parts[0])
        own, rest = drivers(form) & {part}, drivers(form) - {*parts}
        pieces = [_only(form, own)] * bool(own) + [_only(form, rest) * share] * bool(rest)
        return sum(pieces[1:], pieces[0]) if pieces else None

    def _slowing(self, change: Change) -> Node:
        """What a step does to the rate of a change, given the other exits of its source."""
        assert self.step
        if list(change.taken.values()) != [1]:
            raise InputError("binomial steps cannot take several individuals at once.")
        (source,) = change.taken
        if source not in self._slowings:
            # Attempts compete whether or not they find a place. Doses come after the step.
            exits = [
                replace(c, rate=unlimited_rate(c.flow)) if c.flow.attempts else c
                for c in self.roles.changes
                if c.rate and c.taken == {source: 1} and not (c.flow.overflow_of or c.flow.supply)
            ]
            hazard = sum((self._hazard(each, source) for each in exits), number(0))
            self._slowings[source] = slowing(hazard, self.step)
        return self._slowings[source]

    def _hazard(self, change: Change, source: str) -> Node:
        names, dims = self.system.scope.names, change.flow.dims
        if source not in self.states and self.states.keys() & change.given.keys():
            # Imported cases are left out here too.
            form = self._linear(change, self._causes(change)) or number(0)
            due = substitute(form, {members(names[name]): names[name] for name in self.states})
            hazard = apply("where", apply("less", 0, names[source]), due / names[source], 0)
        else:
            form = self._linear(change, {source}) or number(0)
            one = over(number(1), names[source].dims)
            hazard = substitute(form, {members(names[source]): one})
        if change.flow.move is not None:
            routes = routes_of(self._plan, change.flow, change.branch)
            weight, cells = symbol("weight", change.name, dims), self._plan.rows.cells(dims)
            totals = np.bincount(routes.origin, routes.weight, cells)
            self.constants[weight] = totals.reshape(self.system.evaluator.shape(dims))
            hazard = hazard * weight
        if dims == names[source].dims:
            return hazard
        return make("total", (over(hazard, dims),), None, names[source].dims)


def _only(form: Node, compartments: set[str]) -> Node:
    others = [node for node in symbols([form], "members") if node.value[1] not in compartments]
    return substitute(form, {node: over(number(0), node.dims) for node in others})


def _at_mean_noise(form: Node, noise: Node) -> Node:
    return substitute(form, {noise: number(1)})
