"""All that changes a model's state, in one form: its flows, and the equations of its levels."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from simcore import InputError
from simcore._internals import (
    Branch,
    Flow,
    Node,
    System,
    apply,
    number,
    over,
    substitute,
    symbol,
    symbols,
)
from simcore.analysis._reproduction.linear_rates import (
    free_compartments,
    linear_form,
    remainder,
    vanishes,
)

Links = set[tuple[str, str]]

# The ODE comes only so near to filling its places.
_NEARLY_FULL = 1e-6


@dataclass(frozen=True, eq=False)
class Change:
    """One branch of a flow. A level counts as a compartment, which one change feeds and one drains.

    Attributes:
        name: The flow's, which users never see. They see `place`.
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
    of_level: bool = False

    @property
    def transmits(self) -> bool:
        return self.flow.infection and bool(self.causes)

    @property
    def place(self) -> str:
        return f"{'levels' if self.of_level else 'transitions'}.{self.flow.transition}"


def changes_of(system: System, *, whole: bool) -> list[Change]:
    """With `whole`, a limit of less than one leaves no place."""
    if not any(flow.infection for flow in system.flows.values()):
        raise InputError(
            "no transition is marked as an infection. Add infection = true to those that are."
        )
    changes: list[Change] = []
    for name, flow in system.flows.items():
        if flow.infection and flow.rate is None:
            raise InputError(
                f"transitions.{flow.transition}: an infection needs a hazard or a rate."
            )
        changes += _of_flow(name, replace(flow, rate=_rate_of(name, system, whole)))
    for name in system.levels:
        for flow in _flows_of_level(name, system):
            changes += [replace(c, of_level=True) for c in _of_flow(flow.branches[0].name, flow)]
    return [
        replace(change, hosts=change.hosts - _agents(change, changes))
        if change.flow.infection and len(change.taken) > 1
        else change
        for change in changes
    ]


def reached(starts: Iterable[str], links: Links) -> set[str]:
    found = set(starts)
    while more := {end for start, end in links if start in found} - found:
        found |= more
    return found


def unlimited_rate(flow: Flow) -> Node | None:
    """The rate of a flow's attempts. Out of a stage, a total rate is that of all the stages."""
    flow = flow.attempts or flow
    rate = flow.rate
    if flow.shared:
        rate = flow.shared * flow.noise_symbol if flow.noise else flow.shared
    return rate and _levels_as_compartments(rate)


def _rate_of(name: str, system: System, whole: bool) -> Node | None:
    flow = system.flows[name]
    if flow.supply:
        (source,) = flow.reactants
        return symbol("served", flow.transition, flow.dims) * system.scope.names[source]
    limited = system.flows[flow.overflow_of or name]
    rate, limit = unlimited_rate(limited), limited.limit
    if not (rate and limit):
        return rate
    nobody = {node: over(number(0), node.dims) for node in symbols([limit], "compartment")}
    places = apply("absolute", substitute(limit, nobody))
    room = apply("less", 1 - _NEARLY_FULL if whole else places * _NEARLY_FULL, limit)
    ways = (number(0), rate) if flow.overflow_of else (rate, number(0))
    return apply("where", _levels_as_compartments(room), *ways)


def _of_flow(name: str, flow: Flow) -> Iterator[Change]:
    for branch in flow.branches:
        taken, given = flow.exchange(branch)
        causes = frozenset(free_compartments(flow.rate) - {*taken} if flow.rate else ())
        yield Change(name, flow, branch, taken, given, frozenset(taken), None, causes)


def _flows_of_level(name: str, system: System) -> Iterator[Flow]:
    """Only the part of the drain's rate that is due to the level counts. It has either sign."""
    change, dims = _levels_as_compartments(system.levels[name]), system.scope.names[name].dims
    yield Flow(name, dims, {}, (Branch(f"feed of {name}", {name: 1}),), remainder(change, {name}))
    if linear_form(change, {name}):
        yield Flow(name, dims, {name: 1}, (Branch(f"drain of {name}", {}),), -change)


def _levels_as_compartments(node: Node) -> Node:
    levels = symbols([node], "level")
    return substitute(node, {n: symbol("compartment", n.value[1], n.dims) for n in levels})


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
