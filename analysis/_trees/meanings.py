"""What each name in a model's line list means for a case."""

from collections import defaultdict
from dataclasses import dataclass

from simcore import InputError, Model
from simcore._internals import symbols, system_of
from simcore.analysis._ensembles.outbreak import find_outbreak


@dataclass(frozen=True)
class Meanings:
    """
    Attributes:
        infections: These begin a case.
        endings: After these, a person can infect nobody without being infected again.
        symptoms: These happen only to the infected, and so reveal a first case.
        uncredited: Infections that cases may cause through `total`, which names no infector.
    """

    infections: frozenset[str]
    endings: frozenset[str]
    symptoms: frozenset[str]
    uncredited: frozenset[str]


def meanings_of(model: Model) -> Meanings:
    system = system_of(model)
    if not (society := system.people):
        raise InputError(
            "only a model with [people] knows who infected whom. To mix everyone as counts do, "
            'give it a layer with groups = "all".'
        )
    outbreak, flows = find_outbreak(model), society.flows
    met = {name for channel in society.channels for name in channel.factors}
    marked = {n for n in flows if flows[n].transition in outbreak.infections} if outbreak else met
    if not marked:
        raise InputError("no transition is an infection. Mark one with infection = true.")
    moves: dict[str, set[tuple[str, str]]] = defaultdict(set)  # stages pass under no name
    infections, uncredited = set(), set()
    for name, flow in flows.items():
        for branch in flow.branches:
            called = branch.counted_as[-1] if branch.counted_as else ""
            moves[called] |= {(a, b) for a in flow.reactants for b in branch.products}
            if called and name in marked:
                infections.add(called)
    for name, response in society.responses.items():
        if response.target:
            moves[name] = {(source, response.target) for source in response.sources}

    infected = {part for name in marked for part in society.spreaders(name) if name in met}
    infected |= {p for name in getattr(outbreak, "infected", ()) for p in system.compartments[name]}
    # Responses open ways that transitions alone do not show, such as back from isolation.
    exposed = {a for name in infections for a, _ in moves[name]}
    ways = {way for name, own in moves.items() if name not in infections for way in own}
    while more := {a for a, b in ways if b in infected} - exposed - infected:
        infected |= more
    for name, own in moves.items():  # Imports are often left unmarked.
        if name and all(a not in infected and b in infected for a, b in own):
            infections.add(name)
    ill = infected | {b for name in infections for _, b in moves[name]}
    symptoms = {name for name, own in moves.items() if all(a in ill for a, _ in own)}
    for name, hazard in society.hazards.items():
        counted = symbols([society.census[n] for n in symbols([hazard], "census")], "compartment")
        if infected & {node.value[1] for node in counted}:
            uncredited |= {n for b in flows[name].branches for n in b.counted_as[-1:]} & infections
    endings = {name for name, own in moves.items() if not any(b in infected for _, b in own)}
    return Meanings(*map(frozenset, (infections, endings, symptoms, uncredited)))
