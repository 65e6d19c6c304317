"""What a model of people says about one household, or why the final-size formula cannot say it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from simcore import InputError
from simcore._inputs import listing
from simcore._internals import Flow, Node, System, number, symbols

_ZERO = number(0)


def refusal(cause: str) -> InputError:
    return InputError(f"the final sizes of households have no formula for this model: {cause}")


@dataclass(frozen=True)
class Stage:
    """A compartment or stage from which a case can still infect. Exits lead to other parts."""

    infectiousness: Node
    hazards: list[tuple[Node, str]]
    dwells: list[Flow]

    @property
    def expressions(self) -> list[Node]:
        nodes = [self.infectiousness, *(hazard for hazard, _ in self.hazards)]
        for flow in self.dwells:
            nodes += flow.dwell.arguments if flow.dwell else ()
            nodes += filter(None, (branch.probability for branch in flow.branches))
        return nodes


@dataclass(frozen=True)
class Course:
    """How someone is infected, and what they then go through.

    Attributes:
        susceptible: The compartment of those at risk.
        community: The hazard that needs no contact, by the part that it leads to.
        contacts: The same for the factor of each `mix` that changes.
        stages: Each comes after those that it leads to.
        cases: Every part that infection can lead to.
        others: The traits that stand for `mix(layer, c)`, and each one's c.
    """

    susceptible: str
    community: dict[str, Node]
    contacts: list[dict[str, Node]]
    stages: dict[str, Stage]
    cases: frozenset[str]
    others: dict[str, float]

    @property
    def expressions(self) -> list[Node]:
        nodes = [node for way in (self.community, *self.contacts) for node in way.values()]
        return nodes + [node for stage in self.stages.values() for node in stage.expressions]


def course_of(system: System) -> Course:
    society = system.people
    assert society
    layer, flows = _one_layer(system), society.flows
    met = [name for name in flows if any(name in each.factors for each in society.channels)]
    at_risk = list(dict.fromkeys(part for name in met for part in flows[name].reactants))
    if len(at_risk) > 1:
        raise refusal(
            f"contacts act on people in {listing(at_risk)}, and it has one kind of susceptible."
        )
    (susceptible,) = at_risk
    leaving = {name: flow for name, flow in flows.items() if susceptible in flow.reactants}
    entries = {target for name in met for target in _targets(flows[name])}
    for flow in leaving.values():
        if flow.dwell or not (flow.infection or entries.issuperset(_targets(flow))):
            raise refusal(
                f"{flow.transition} takes people out of {susceptible} other than by a hazard of "
                "infection."
            )

    def by_target(rates: dict[str, Node]) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name in (name for name in leaving if name in rates):
            (target,) = _targets(flows[name])
            found[target] = found[target] + rates[name] if target in found else rates[name]
        return found

    contacts = [by_target(channel.factors) for channel in society.channels]
    cases = _cases(flows.values(), susceptible)
    infectiousness: dict[str, Node] = {}
    for channel, factors in zip(society.channels, contacts, strict=True):
        for part, source in channel.sources.items():
            if part not in cases:
                raise refusal(f"people in {part} infect others without having been infected.")
            own = source * sum(factors.values(), _ZERO)
            infectiousness[part] = infectiousness.get(part, _ZERO) + own
    others = {
        name: operand.value
        for name, (over, operand) in society.sums.items()
        if over == layer and operand.op == "number"
    }
    stages = _stages(system, cases, infectiousness)
    community = by_target(society.hazards)
    course = Course(susceptible, community, contacts, stages, frozenset(cases), others)
    _check_steady(course, system)
    return course


def _one_layer(system: System) -> str:
    society = system.people
    assert society
    sections = {"strata": system.scope.strata, "events": system.triggers}
    for section, names in (sections | {"responses": society.responses}).items():
        if names:
            raise refusal(f"it has {section} ({listing(names, 4)}).")
    layers = list(dict.fromkeys(channel.layer for channel in society.channels))
    if not layers:
        raise refusal("no hazard has a term for cases at home, such as rate * mix(home, I).")
    if len(layers) > 1:
        raise refusal(
            f"infection passes over {listing(layers)}. Keep the layer of households, and write "
            "the rest as a constant hazard."
        )
    if not (layer := society.layers[layers[0]]).grouped or layer.among:
        raise refusal(f"{layers[0]} must be a layer of groups, with no among.")
    return layers[0]


def _targets(flow: Flow) -> list[str]:
    return [part for branch in flow.branches for part in branch.products]


def _cases(flows: Iterable[Flow], susceptible: str) -> dict[str, list[str]]:
    """The parts that infection leads to, and where each leads in turn."""
    flows, found, waiting = list(flows), dict[str, list[str]](), [susceptible]
    while waiting:
        if (part := waiting.pop()) in found:
            continue
        exits = [flow for flow in flows if part in flow.reactants]
        for flow in (flow for flow in exits if susceptible in _targets(flow)):
            raise refusal(f"{flow.transition} makes people susceptible again.")
        found[part] = [target for flow in exits for target in _targets(flow)]
        waiting += found[part]
    return {part: targets for part, targets in found.items() if part != susceptible}


def _stages(
    system: System, cases: dict[str, list[str]], infectiousness: dict[str, Node]
) -> dict[str, Stage]:
    society, active = system.people, set(infectiousness)
    assert society
    while more := {part for part in cases.keys() - active if active.intersection(cases[part])}:
        active |= more
    graph = {part: [t for t in cases[part] if t in active] for part in cases if part in active}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        raise refusal(f"a case can return to {listing(system.declared(error.args[1]))}.") from None
    stages = {}
    for part in order:
        exits = {name: flow for name, flow in society.flows.items() if part in flow.reactants}
        hazards = [
            (society.hazards[n], _targets(f)[0]) for n, f in exits.items() if n in society.hazards
        ]
        dwells = [flow for flow in exits.values() if flow.dwell]
        if not hazards and not dwells:
            raise refusal(f"nobody leaves {part}, so an outbreak has no end.")
        stages[part] = Stage(infectiousness.get(part, _ZERO), hazards, dwells)
    return stages


def _check_steady(course: Course, system: System) -> None:
    assert system.people
    for kind, name in (leaf.value for leaf in symbols(course.expressions)):
        if kind == "parameter" and name in system.scope.changing:
            raise refusal(f"{name} changes during the season. Give its mean.")
        if kind == "trait" and name not in course.others:
            summed = system.people.sums.get(name)
            used = f"a sum over {summed[0]}" if summed else f"the trait {name!r}"
            raise refusal(f"it uses {used}, and the formula has everyone alike.")
        if kind == "census":
            raise refusal(
                "it counts everyone, by total() or a rate, which ties households together. Write "
                "infection from the community as a constant hazard."
            )
        if kind not in ("parameter", "trait"):
            used = f"since({name})" if kind == "since" else "t" if kind == "time" else name
            raise refusal(f"it uses {used}. Within a compartment or stage, rates must be constant.")
