"""SBML reactions and events as transitions and events."""

from collections import Counter
from typing import Any

import libsbml

from simcore._declaration.events import Event
from simcore._declaration.transitions import Transition
from simcore._errors import InputError, located
from simcore._expressions.tree import Node, symbols, walk
from simcore._loading.sbml.document import unsupported
from simcore._loading.sbml.quantities import Quantities
from simcore._model import Model


def translate(source: Any, default_name: str) -> Model:
    quantities = Quantities(source)
    transitions = {}
    for id, reaction in quantities.reactions.items():
        with located(f"reaction {id!r}"):
            taken = _side(reaction.getListOfReactants(), quantities)
            given = _side(reaction.getListOfProducts(), quantities)
            if taken or given:
                transitions[quantities.name(id)] = Transition(
                    taken, given, rate=quantities.rate(id).text
                )
    events, originals = {}, {}
    for original in source.getListOfEvents():
        with located(f"event {original.getId()!r} at line {original.getLine()}"):
            if event := _event(original, quantities):
                name = quantities.fresh(original.getId() or "event")
                events[name], originals[name] = event, original
    if not quantities.compartments:
        raise InputError("the model has no species whose amount is counted.")
    recorded = map(quantities.name, {**quantities.species, **quantities.rules})
    model = Model(
        quantities.compartments,
        transitions,
        parameters=quantities.parameters,
        derived=quantities.derived,
        events=events,
        simulation={"record": [*recorded, *transitions]},
        name=source.getId() or default_name,
        description=source.getName(),
    )
    for id, reaction in quantities.reactions.items():
        flow = model._system.flows.get(quantities.name(id))
        if flow and flow.rate and reaction.getReversible() and _is_net_rate(flow.rate):
            raise unsupported(
                f"the reversible reaction {id!r}",
                "A net rate is not a propensity: split it into two reactions, or if it runs one "
                'way, give it reversible="false".',
            )
    return _in_two_steps(model, originals, quantities) if _events_interact(model) else model


def _side(references: Any, quantities: Quantities) -> str | None:
    counts: Counter[str] = Counter()
    for reference in references:
        id, count = reference.getSpecies(), reference.getStoichiometry()
        if reference.isSetStoichiometryMath():
            raise unsupported(f"the stoichiometryMath of {id!r}")
        if quantities.reacts(id):
            if not (count >= 0 and count % 1 == 0):
                raise InputError(
                    f"the stoichiometry of {id!r} must be a whole number, not {count}."
                )
            counts[quantities.name(id)] += int(count)
    return " + ".join(f"{n} {c}" if n > 1 else c for c, n in counts.items() if n) or None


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
