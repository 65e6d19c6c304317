"""SBML reactions and events as transitions and events."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import libsbml

from simcore._declaration.events import Event
from simcore._declaration.initial import initial_counts, initial_levels
from simcore._declaration.transitions import Transition
from simcore._errors import InputError, located
from simcore._expressions.tree import Node, symbols, walk
from simcore._loading.sbml.mathml import Text, infix, number
from simcore._loading.sbml.quantities import Quantities
from simcore._model import Model

Side = list[tuple[str, float | Text]]  # species, and their stoichiometries


def translate(source: Any, default_name: str) -> Model:
    quantities = Quantities(source)
    transitions: dict[str, Transition] = {}
    for id, reaction in quantities.reactions.items():
        with located(f"reaction {id!r}"):
            transitions |= _transitions(id, reaction, quantities)
    events, originals = {}, {}
    for original in source.getListOfEvents():
        with located(f"event {original.getId()!r} at line {original.getLine()}"):
            if event := _event(original, quantities):
                name = quantities.fresh(original.getId() or "event")
                events[name], originals[name] = event, original
    if not (quantities.compartments or quantities.levels):
        raise InputError("the model has no species whose amount is counted, and no rate rule.")
    recorded = map(quantities.name, quantities.species | quantities.rules | quantities.rate_rules)
    model = Model(
        quantities.compartments,
        transitions,
        levels=quantities.levels,
        parameters=quantities.parameters,
        derived=quantities.derived,
        events=events,
        simulation={"record": [*recorded, *transitions]},
        name=source.getId() or default_name,
        description=source.getName(),
    )
    reactions = {quantities.name(id): each for id, each in quantities.reactions.items()}
    net = {
        name: replace(transition, reversible=True)
        for name, transition in transitions.items()
        if name in reactions and reactions[name].getReversible() and _runs_both_ways(name, model)
    }
    model = model.replace(transitions=transitions | net) if net else model
    return _in_two_steps(model, originals, quantities) if _events_interact(model) else model


def _transitions(id: str, reaction: Any, quantities: Quantities) -> dict[str, Transition]:
    """One transition; or where a stoichiometry is not a whole number, one for each species."""
    name, sides = quantities.name(id), (reaction.getListOfReactants(), reaction.getListOfProducts())
    taken, given = (_side(references, quantities) for references in sides)
    if not any(count for _, count in taken + given):
        return {}
    rate = quantities.rate(id)
    if all(isinstance(n, float) and n >= 0 and n % 1 == 0 for _, n in taken + given):
        return {name: Transition(_sum(taken), _sum(given), rate=rate.text)}
    changes: dict[str, Text] = {}
    for sign, side in (("+", given), ("-", taken)):
        for species, count in side:
            amount = number(count) if isinstance(count, float) else count
            changes[species] = infix(sign, changes.get(species, number(0)), amount)
    return {
        quantities.fresh(f"{name}_{species}"): Transition(
            None, species, rate=infix("*", change, rate).text, reversible=True
        )
        for species, change in changes.items()
    }


def _side(references: Any, quantities: Quantities) -> Side:
    side: Side = []
    for reference in references:
        id, count = reference.getSpecies(), reference.getStoichiometry()
        if reference.isSetStoichiometryMath():
            count = quantities.write(reference.getStoichiometryMath().getMath())
        if quantities.reacts(id):
            if isinstance(count, float) and not math.isfinite(count):
                raise InputError(f"the stoichiometry of {id!r} is not given.")
            side.append((quantities.name(id), count))
    return side


def _sum(side: Side) -> str | None:
    counts: Counter[str] = Counter()
    for name, count in side:
        assert isinstance(count, float)
        counts[name] += int(count)
    return " + ".join(f"{n} {c}" if n > 1 else c for c, n in counts.items() if n) or None


def _runs_both_ways(name: str, model: Model) -> bool:
    """Level 2 calls every reaction reversible by default, so its law has to say."""
    system = model._system
    rate = system.flows[name].rate
    assert rate
    if _is_net_rate(rate):
        return True
    start = system.values | initial_counts(system, system.values, 0.0, whole=False)
    start |= initial_levels(system, system.values, 0.0)
    return bool(system.evaluator(rate, lambda node: start.get(node.value[1], 0.0)) < 0)


def _is_net_rate(rate: Node) -> bool:
    """Whether a factor is a difference, other than the X - 1 of identical reactants."""
    arithmetic = ("add", "subtract", "multiply", "divide", "where")
    return any(
        node.op == "negative"
        or (node.op == "number" and node.value < 0)
        or (node.op == "subtract" and [arg.op for arg in node.args] != ["symbol", "number"])
        for node in walk([rate], stop=lambda node: node.op not in arithmetic)
    )


def _event(event: Any, quantities: Quantities) -> Event | None:
    trigger = event.getTrigger()
    assignments = {a.getVariable(): a.getMath() for a in event.getListOfEventAssignments()}
    if trigger is None or not trigger.isSetMath() or not assignments:
        return None
    changes: dict[str, str] = {}
    for id, tree in assignments.items():
        changes |= quantities.assignment(id, tree, set(assignments))
    condition = quantities.write(trigger.getMath()).text
    at_start = event.getLevel() > 2 and not trigger.getInitialValue()
    if not at_start and _is_after(trigger.getMath(), quantities):
        # t > 0 is false at the start and true straight after, which events take to be one moment.
        initially = quantities.write(trigger.getMath(), initially=True).text
        condition, at_start = f"{condition} and not ({initially})", True
    return Event(when=condition, set=changes, at_start=at_start)


def _is_after(tree: Any, quantities: Quantities) -> bool:
    """Whether a trigger is `time > x`, where x never changes."""
    side = {libsbml.AST_RELATIONAL_GT: 0, libsbml.AST_RELATIONAL_LT: 1}.get(tree.getType())
    if side is None or tree.getNumChildren() != 2:
        return False
    limit = tree.getChild(1 - side)
    steady = quantities.write(limit) == quantities.write(limit, initially=True)
    return steady and tree.getChild(side).getType() == libsbml.AST_NAME_TIME


def _events_interact(model: Model) -> bool:
    """Whether an event reads what one before it sets."""
    changed: set[Node] = set()
    for trigger in model._system.triggers.values():
        if changed.intersection(symbols([trigger.condition, *trigger.assignments.values()])):
            return True
        changed.update(trigger.assignments)
    return False


def _in_two_steps(model: Model, originals: dict[str, Any], quantities: Quantities) -> Model:
    """Let every event note that it is due, and its values, before any of them acts.

    Our events each see what those before them did. In SBML, events that are triggered together
    take their values from that moment, and happen even if another has undone their trigger.
    """
    noting, acting = {}, {}
    notes: dict[str, float] = {}
    for name, event in model.events.items():
        original, changes = originals[name], dict(event.set or {})
        due = quantities.fresh(f"{name}_due")
        noted: dict[str, str | float] = {due: 1}
        if original.getUseValuesFromTriggerTime():
            held = {target: quantities.fresh(f"{name}_{target}") for target in changes}
            noted |= {held[target]: value for target, value in changes.items()}
            changes = dict(held)
        notes |= dict.fromkeys(noted, 0)
        noting[quantities.fresh(f"{name}_trigger")] = Event(
            when=event.when, set=noted, at_start=event.at_start
        )
        persists = original.getLevel() == 2 or original.getTrigger().getPersistent()
        acting[name] = Event(
            when=due if persists else f"{due} and ({event.when})", set={**changes, due: 0}
        )
    return model.replace(parameters={**model.parameters, **notes}, events=noting | acting)
