"""From the sections on people to a system's `Society`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simcore._declaration.expansion import flows_of
from simcore._declaration.flows import Flow
from simcore._declaration.people.hazards import Splitter, as_counts, for_part
from simcore._declaration.people.responses import MAX_RESPONSES, check_loops, check_response
from simcore._declaration.people.roster import Chosen, find_chosen
from simcore._declaration.people.society import RELATIONS, Society
from simcore._declaration.people.traits import check_layer, name_columns
from simcore._declaration.sections import Sections
from simcore._declaration.system import System
from simcore._declaration.transitions import Transition, ways_of
from simcore._errors import InputError, located
from simcore._expressions.personal import PeopleScope
from simcore._expressions.tree import Node, apply, symbol

MAX_PARTS = 255
_REFUSED = {
    "noise": "People move in continuous time. Let a parameter walk instead.",
    "move": "A person's strata are traits, which never change.",
    "limit": "Multiply the hazard by a test such as (total(H) < beds).",
    "supply": 'Write a response with on = "start", from, to and a capacity.',
    "reversible": "Write each way as a transition.",
}


def name_people(system: System, model: Sections) -> None:
    """Make traits, layers and responses known, so that definitions can use them."""
    scope = system.scope
    assert isinstance(scope, PeopleScope) and model.people
    for section in ("levels", "transfers"):
        for name in getattr(model, section):
            raise InputError(f"{section}.{name}: a model with [people] cannot have {section}.")
    if sum(map(len, system.compartments.values())) > MAX_PARTS:
        raise InputError(f"with [people], the limit is {MAX_PARTS} compartments and stages in all.")
    if len(model.responses) > MAX_RESPONSES:
        raise InputError(f"responses: there are more than the limit of {MAX_RESPONSES}.")
    system.people = society = Society(model.people)
    taken = {*scope.names, *scope.matrices, *model.derived, *model.draws}
    for name in model.traits.keys() & taken - {*model.strata} | {"t"} & {*model.traits}:
        raise InputError(f"traits.{name}: the name is taken. Rename it.")
    for name in model.contacts.keys() & {*scope.matrices, *RELATIONS}:
        raise InputError(f"contacts.{name}: the name is taken. Rename it.")
    scope.layers, scope.timed = tuple(model.contacts), (*model.compartments, *model.responses)
    taken |= {*model.traits}
    for name, response in model.responses.items():
        used = {*taken, *model.transitions, *model.events, "t", "scenario", "run", "time", "date"}
        for each in {name, f"{name}_now"} & used | {f"{name}_now"} & {*model.responses}:
            raise InputError(f"responses.{name}: the name {each!r} is taken. Rename one.")
        society.counters[name] = symbol("fired", name, system.dims)
        if response.duration is None:
            scope.faults[name] = f"the response {name!r} has no duration, so it is never in force."
        else:
            scope.names[name] = symbol("flag", name)
            society.in_force[name] = scope.names[f"{name}_now"] = symbol(
                "active", f"{name}_now", system.dims
            )
    with located("people"):
        name_columns(society, scope, {*taken, *model.responses})
    for name in model.strata.keys() - {*society.positions, *model.traits}:
        raise InputError(
            f"strata.{name}: everyone needs a label, from a column of that name in the table of "
            f"people, or from shares under [traits], as in {name} = {{ a = 0.4, b = 0.6 }}."
        )


def check_people(system: System, model: Sections) -> dict[str, dict[str, Flow]]:
    """Return each transition's flows as they are counted, with nothing that says how fast."""
    society, scope = system.people, system.scope
    assert society and isinstance(scope, PeopleScope)
    for name, declared in model.contacts.items():
        with located(f"contacts.{name}"):
            society.layers[name] = check_layer(declared, scope)
    for name, count in model.compartments.items():
        first = system.initial[part := system.compartments[name][0]]
        society.counted_over[part] = frozenset(getattr(count, "over", getattr(first, "dims", ())))
    society.chosen = {n: c for n, c in model.compartments.items() if isinstance(c, Chosen)}
    if society.people.rows is None or society.people.rows.at_hand:
        find_chosen(society.people, society.chosen)
    lines = [name for name, knots in system.schedules.items() if knots.between != "step"]
    splitter = Splitter(society, scope, system.initial, lines)
    flows, own = {}, replace(system, scope=replace(scope, of_person=True))
    for name, transition in model.transitions.items():
        with located(f"transitions.{name}"):
            _check_keys(transition, system)
            flows[name] = flows_of(name, transition, own)
    met = [
        f
        for each in flows.values()
        for f in each.values()
        if f.hazard and "contact" in f.hazard.uses
    ]
    for name, each in flows.items():
        with located(f"transitions.{name}"):
            for key, flow in each.items():
                alike = [*each.values(), *(met if flow in met else ())]
                _add_flow(
                    society, splitter, key, flow, [part for f in alike for part in f.reactants]
                )
    counted = {n: None for f in society.flows.values() for b in f.branches for n in b.counted_as}
    for name, response in model.responses.items():
        with located(f"responses.{name}"):
            if name in counted:
                raise InputError("part of a transition is counted under this name. Rename it.")
            society.responses[name] = check_response(
                response,
                society,
                scope,
                system.compartments,
                [*counted, *model.responses],
                splitter.without_contacts,
            )
    check_loops(society.responses)
    society.late = _late_traits(society, system)
    return {name: {key: _bare(flow) for key, flow in each.items()} for name, each in flows.items()}


def head_counts(system: System, counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each part's initial counts as (1 or runs, its own strata), if they come to everyone."""
    assert system.people
    size, found = system.people.people.size, {}
    for part, count in counts.items():
        shape = system.evaluator.shape(system.people.counted_over.get(part, frozenset()))
        spread = np.broadcast_to(count, np.broadcast_shapes(np.shape(count), shape))
        found[part] = spread.reshape(-1, math.prod(shape))
    totals = np.sum(np.broadcast_arrays(*(each.sum(axis=1) for each in found.values())), axis=0)
    for total in totals[abs(totals - size) > 1e-6][:1]:
        advice = " A plain number is a total over the strata." * bool(system.dims)
        raise InputError(
            f"compartments: the counts add up to {total:,.10g}, but there are {size:,} people."
            f'{advice} To vary one, give the rest to another, as in S = "{size} - seeds".'
        )
    return found


def _check_keys(declared: Transition, system: System) -> None:
    for key, advice in _REFUSED.items():
        if (value := getattr(declared, key)) is not None and value is not False:
            raise InputError(f"a model with [people] cannot have {key}. {advice}")
    for taken, branches in ways_of(declared, system.compartments):
        if any([*each.values()] != [1] for each in (taken, *branches)):
            raise InputError(
                "with [people], everyone is in exactly one compartment, so 'from' and 'to' each "
                "name one. For deaths, add a compartment of the dead."
            )


def _add_flow(
    society: Society, splitter: Splitter, name: str, flow: Flow, allowed: list[str]
) -> None:
    (part,) = flow.reactants
    if flow.dwell:

        def own(node: Node) -> Node:
            return for_part(splitter.without_contacts(node), part)

        dwell = replace(flow.dwell, first=own(flow.dwell.first), second=own(flow.dwell.second))
        branches = (
            replace(b, probability=b.probability and own(b.probability)) for b in flow.branches
        )
        flow = replace(flow, dwell=dwell, branches=tuple(branches))
    elif flow.hazard:
        splitter.add_hazard(name, flow.hazard, part, allowed)
    elif flow.rate:
        if flow.rate.uses & {"trait", "contact", "since", "flag"}:
            raise InputError("a rate is a total over people. For each person, write hazard.")
        size = apply("maximum", as_counts(symbol("compartment", part, flow.dims)), 1)
        splitter.add_hazard(name, as_counts(flow.rate) / size, part, ())
    society.flows[name] = flow


def _late_traits(society: Society, system: System) -> tuple[str, ...]:
    """The rest are needed for everyone at once: to link people, or to bound a factor."""
    roots = [node for channel in society.channels for node in channel.factors.values()]
    roots += [symbol("layer", name) for name in society.layers]
    roots += [symbol("trait", name) for name in society.sums]
    roots += [system.scope.names[name] for name in system.scope.strata]
    early = {node.value[1] for node in society.behind(roots) if node.value[0] in ("trait", "index")}
    return tuple(name for name in society.traits if name not in early)


def _bare(flow: Flow) -> Flow:
    branches = tuple(replace(branch, probability=None) for branch in flow.branches)
    return replace(flow, rate=None, hazard=None, dwell=None, shared=None, branches=branches)
