"""From the sections of a declaration to its `System`, refusing what makes no sense."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from simcore._declaration.compartments import Count, strata_of
from simcore._declaration.distributions import DRAWS, read_distribution
from simcore._declaration.events import check_event
from simcore._declaration.expansion import flows_of
from simcore._declaration.flows import Flow
from simcore._declaration.initial_draws import read_initial
from simcore._declaration.observations import check_observations
from simcore._declaration.parameters import Parameter, Schedule
from simcore._declaration.people.checking import check_people, name_people
from simcore._declaration.people.roster import Chosen
from simcore._declaration.people.traits import add_trait
from simcore._declaration.prior_calls import Surroundings
from simcore._declaration.priors import read_priors
from simcore._declaration.rules import within, without
from simcore._declaration.schedules import check_schedule
from simcore._declaration.sections import Sections
from simcore._declaration.stages import parts_of
from simcore._declaration.strata import build_matrix, is_matrix, spread
from simcore._declaration.system import System, timetable_parameters
from simcore._declaration.transfers import check_transfer
from simcore._declaration.walks import add_walk
from simcore._errors import InputError, located
from simcore._expressions.computed import computed_matrices
from simcore._expressions.parser import Syntax, parse
from simcore._expressions.personal import PeopleScope
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number, symbol, walk

MAX_OPERATIONS = 100_000
_RESULT_DIMENSIONS = ("scenario", "run", "time", "date")


def build_system(model: Sections) -> System:
    _check_names(model)
    kind = PeopleScope if model.people else Scope
    scope = kind(strata=model.strata, start=model.start, transitions=frozenset(model.transitions))
    system = System(scope, matrices=scope.weights)
    scope.changing = _changing(model)
    scope.names |= {name: symbol("index", name, [name]) for name in model.strata}
    _add_states(system, model)
    for name, declared in model.parameters.items():
        with located(f"parameters.{name}"):
            _add_parameter(system, name, declared)
    if model.people:
        name_people(system, model)
    _add_definitions(system, model)
    scheduled = {name for name, p in model.parameters.items() if isinstance(p, Schedule)}
    for name, declared in model.parameters.items():
        with located(f"parameters.{name}"):
            if isinstance(declared, Schedule):
                system.schedules[name] = check_schedule(declared, scope, scheduled)
            elif isinstance(declared, Parameter) and declared.walk is not None:
                add_walk(system, name, declared)
    _add_priors(system, model, scheduled)
    for name, count in model.compartments.items():
        with located(f"compartments.{name}"):
            first, *later = system.compartments[name]
            system.initial[first] = _read_initial(system, name, count)
            system.initial |= dict.fromkeys(later, number(0))
    for name, level in model.levels.items():
        with located(f"levels.{name}"):
            dims, value = scope.names[name].dims, level.value
            value = Parameter(value, over=level.over) if isinstance(value, tuple) else value
            system.first_levels[name] = _read_initial(system, name, value)
            with located("change"):
                change = without(scope.read(level.change), "draw", "dt", because="it has no step")
                system.levels[name] = within(change, dims)
    of_people = check_people(system, model) if model.people else {}
    taken = {*model.transitions, *model.compartments, *model.levels, *model.strata}
    for name, transition in model.transitions.items():
        with located(f"transitions.{name}"):
            _add_flows(system, taken, of_people.get(name) or flows_of(name, transition, system))
    for name, event in model.events.items():
        with located(f"events.{name}"):
            system.triggers[name] = check_event(
                event, scope, scheduled, [*model.compartments, *model.levels]
            )
    for name, transfer in model.transfers.items():
        with located(f"transfers.{name}"):
            if name in system.reporting_scope.names or name in ("t", *_RESULT_DIMENSIONS):
                raise InputError("the name is taken, and its count needs one. Rename it.")
            system.transfers[name] = check_transfer(
                name, transfer, scope, system.compartments, system.flows.values()
            )
    system.observations = check_observations(model.observations, system.reporting_scope, system)
    _check_timetable_is_fixed(system)
    _check_size(system)
    system.computed = computed_matrices(system.matrices, system.values)
    return system


def _check_names(model: Sections) -> None:
    """Names in expressions must differ, and so must names in results."""
    in_expressions = ("strata", "parameters", "compartments", "levels", "derived", "draws")
    in_results = ("strata", "compartments", "levels", "transitions")
    for sections, reserved, meaning in (
        (in_expressions, ("t",), "the time"),
        (in_results, ("t", *_RESULT_DIMENSIONS), "a dimension of the results"),
    ):
        owners: dict[str, str] = {}
        for section in sections:
            for name in getattr(model, section):
                if name in reserved:
                    raise InputError(f"{section}.{name}: {name!r} is {meaning}. Rename it.")
                if owners.setdefault(name, section) != section:
                    raise InputError(
                        f"{section}.{name}: the name is also under [{owners[name]}]. Rename one."
                    )
    if not (model.compartments or model.levels):
        raise InputError("a model needs at least one compartment, under [compartments].")


def _add_states(system: System, model: Sections) -> None:
    names = system.scope.names
    system.compartments = parts_of(model.compartments, model.transitions)
    if model.people:  # Everyone has a label of every stratum.
        strata = dict.fromkeys(model.compartments, system.dims)
    else:
        strata = strata_of(model.compartments, model.transitions, model.strata)
    for name, dims in strata.items():
        parts = {part: symbol("compartment", part, dims) for part in system.compartments[name]}
        names |= parts
        names[name] = reduce(Node.__add__, parts.values())
    names |= {name: symbol("level", name, level.over) for name, level in model.levels.items()}


def _add_flows(system: System, taken: set[str], flows: dict[str, Flow]) -> None:
    system.flows |= flows
    for flow in flows.values():
        if flow.noise:
            system.draws[flow.noise_symbol] = flow.noise
        for name in (name for branch in flow.branches for name in branch.counted_as):
            if name != flow.transition and name in taken:
                raise InputError(f"part of it is counted as {name!r}, which is taken.")
    taken.update(n for f in flows.values() for b in f.branches for n in b.counted_as)


def _add_parameter(system: System, name: str, declared: Any) -> None:
    scope = system.scope
    parameter = declared if isinstance(declared, Parameter | Schedule) else Parameter(declared)
    if isinstance(parameter, Parameter) and is_matrix(parameter.over):
        stratum = scope.matrices[name] = parameter.over[0]
        matrix = build_matrix(parameter.value, parameter.entries, stratum, scope.strata)
        system.matrices[name] = matrix
        return
    scope.names[name] = symbol("parameter", name, parameter.over)
    if isinstance(parameter, Parameter):
        values = np.array(parameter.value, dtype=float)
        system.values[name] = spread(values, parameter.over, scope.strata)


def _add_priors(system: System, model: Sections, scheduled: set[str]) -> None:
    overs = {name: getattr(model.parameters[name], "over", ()) for name in system.values}
    around = Surroundings(system.scope, system.evaluator, system.values, overs, scheduled)
    declared = {name: getattr(model.parameters[name], "prior", None) for name in system.values}
    system.priors = read_priors({n: p for n, p in declared.items() if p is not None}, around)


def _add_definitions(system: System, model: Sections) -> None:
    """Resolve derived expressions, draws and traits, each after those that it uses."""
    scope = system.scope
    sections = dict.fromkeys(model.derived, "derived") | dict.fromkeys(model.draws, "draws")
    sections |= dict.fromkeys(model.traits, "traits")
    texts: dict[str, Any] = {**model.derived, **model.draws, **model.traits}
    needs = {}
    for name, text in texts.items():
        with located(f"{sections[name]}.{name}"):
            used = _names_in(parse(text)) if isinstance(text, str) else []
        needs[name] = [other for other in used if other in texts]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"{sections[cycle[0]]}.{cycle[0]}: these form a cycle, each defined by the next: "
            f"{' -> '.join(cycle)}. Define one of them without the others."
        ) from None
    # Placeholders let a misspelt name suggest a definition that is not resolved yet.
    scope.names |= {name: number(0) for name in texts if name not in model.strata}
    for name in order:
        with located(f"{sections[name]}.{name}"):
            if name in model.derived:
                scope.define(name, texts[name])
                continue
            if system.people and isinstance(scope, PeopleScope) and name in model.traits:
                add_trait(system.people, scope, name, texts[name])
                continue
            draw = read_distribution(texts[name], scope, DRAWS)
            without(draw.first + draw.second, "draw", because="draws are made all at once")
            scope.names[name] = symbol("draw", name, draw.dims)
            system.draws[scope.names[name]] = draw


def _names_in(tree: Syntax) -> list[str]:
    names, waiting = [], [tree]
    while waiting:
        for piece in walk([waiting.pop()]):
            waiting += piece.keywords.values()
            if piece.kind == "name":
                names.append(piece.value)
    return names


def _changing(model: Sections) -> frozenset[str]:
    """The parameters that change during a run, and whatever else events set."""
    tables = [event.set for event in model.events.values() if isinstance(event.set, Mapping)]
    return frozenset(
        name
        for name, declared in model.parameters.items()
        if isinstance(declared, Schedule) or getattr(declared, "walk", None) is not None
    ).union(*tables)


def _read_initial(system: System, name: str, count: Any) -> Node | np.ndarray:
    if isinstance(count, Parameter):
        return spread(np.array(count.value, dtype=float), count.over, system.scope.strata)
    if isinstance(count, Chosen):
        return number(len(count.people))
    over = getattr(count, "over", ()) if system.people else None
    return read_initial(system, name, count.value if isinstance(count, Count) else count, over)


def _check_size(system: System) -> None:
    rates = [flow.rate for flow in system.flows.values() if flow.rate]
    if (size := len(walk([*rates, *system.scope.names.values()]))) > MAX_OPERATIONS:
        raise InputError(
            f"the model's expressions have {size:,} operations; the limit is {MAX_OPERATIONS:,}. "
            "Strata describe repeated structure once."
        )


def _check_timetable_is_fixed(system: System) -> None:
    fixed = timetable_parameters(system)
    for name, trigger in system.triggers.items():
        for target in trigger.assignments:
            if target.value[1] in fixed:
                raise InputError(
                    f"events.{name}: it sets {target.value[1]!r}, which a schedule or an event's "
                    "time uses, but those are fixed before the run. Write that event with "
                    'when = "t >= ...", or that schedule as where(t >= ..., a, b) under [derived].'
                )
