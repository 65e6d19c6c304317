"""Responses: what follows for a person, or for those around them, when something happens."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from simcore._declaration.distributions import WAITING_TIMES, Distribution
from simcore._declaration.people.society import (
    INFECTEES,
    INFECTOR,
    RELATIONS,
    SELF,
    START,
    Reaction,
    Society,
)
from simcore._declaration.people.traits import read_law
from simcore._declaration.values import freeze, from_table
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.personal import PeopleScope
from simcore._expressions.tree import Node, number

MAX_RESPONSES = 100
FOREVER = "forever"


@dataclass(frozen=True)
class Response:
    on: Any = None
    who: Any = SELF
    chance: Any = 1
    delay: Any = 0
    duration: Any = None
    capacity: Any = None
    patience: Any = FOREVER
    lookback: Any = FOREVER
    source: Any = field(default=None, metadata={"key": "from"})
    target: Any = field(default=None, metadata={"key": "to"})


def read_response(table: Any) -> Response:
    given = from_table(Response, table)
    values = {key: freeze(value) for key, value in vars(given).items()}
    return Response(**{k: FOREVER if v == math.inf else v for k, v in values.items()})


def check_response(
    declared: Response,
    society: Society,
    scope: PeopleScope,
    compartments: Mapping[str, tuple[str, ...]],
    happenings: Collection[str],
    personal: Callable[[Node], Node],
) -> Reaction:
    """`happenings` are what it can follow, and `personal` makes an expression ready to run."""

    def law(key: str) -> Distribution:
        with located(key):
            if (text := getattr(declared, key)) == FOREVER and key != "delay":
                return Distribution("fixed", number(math.inf))
            read = read_law(text, scope, WAITING_TIMES)
            read = replace(read, first=personal(read.first), second=personal(read.second))
            if min((*read.values, read.first.value if _is_number(read) else 0)) < 0:
                raise InputError("it cannot be negative.")
            return read

    def value(key: str, *, shared: bool = True) -> Node:
        read = law(key)
        if read.family != "fixed":
            raise InputError(f"{key}: expected a number or an expression, not a distribution.")
        if shared and (read.first.dims or read.first.uses - {"parameter", "time", "census"}):
            raise InputError(f"{key}: it is one number for everyone, so it cannot vary by person.")
        return read.first

    if declared.on is None:
        raise InputError('say what it follows, as in on = "onset".')
    on = _names("on", declared.on, "transition or response", [*happenings, START])
    who = _names("who", declared.who, "layer or relation", [*society.layers, *RELATIONS])
    for name in (name for name in who if name not in RELATIONS):
        if society.layers[name].kind == "matrix":
            raise InputError(f"who: in {name} everyone meets everyone, so nobody can be traced.")
    if declared.lookback != FOREVER and not any(
        n in society.layers and society.layers[n].timed for n in who
    ):
        raise InputError("lookback applies to a layer whose edges have times, named under who.")
    if declared.patience != FOREVER and declared.capacity is None:
        raise InputError("patience has no meaning without capacity.")
    if {INFECTEES, INFECTOR} & {*who} and not society.channels:
        raise InputError("who: nobody has an infector, since no hazard has mix(layer, ...) in it.")
    given = tuple(compartments) if declared.source is None else declared.source
    sources = _names("from", given, "compartment", compartments)
    if declared.target is not None and declared.source is None:
        raise InputError('with to, say whom it moves, as in from = "S".')
    if declared.target is not None and not isinstance(declared.target, str):
        raise InputError(f"to: expected one compartment, not {shown(declared.target)}.")
    targets = _names("to", declared.target, "compartment", compartments) if declared.target else ()
    chance = value("chance", shared=False)
    if chance.op == "number" and not chance.value <= 1:
        raise InputError(f"chance: it must be from 0 to 1, not {chance.value:g}.")
    return Reaction(
        on,
        who,
        tuple(part for name in sources for part in compartments[name]),
        compartments[targets[0]][0] if targets else None,
        chance,
        law("delay"),
        None if declared.duration is None else law("duration"),
        None if declared.capacity is None else value("capacity"),
        value("patience"),
        value("lookback"),
    )


def check_loops(responses: Mapping[str, Reaction]) -> None:
    """Refuse responses that would follow each other without end."""
    free = {
        name: each.on
        for name, each in responses.items()
        if not (each.duration or each.target) and each.chance.op == "number"
        if each.delay.first is number(0) and _is_number(each.delay)
    }
    try:
        TopologicalSorter({n: [o for o in on if o in free] for n, on in free.items()}).prepare()
    except CycleError as error:
        raise InputError(
            f"responses.{error.args[1][0]}: these follow each other without end: "
            f"{' -> '.join(error.args[1])}. Give one a duration, within which it cannot begin "
            "again."
        ) from None


def _is_number(law: Distribution) -> bool:
    return law.family == "fixed" and law.first.op == "number"


def _names(key: str, given: Any, kind: str, known: Collection[str]) -> tuple[str, ...]:
    names = given if isinstance(given, tuple) else (given,)
    with located(key):
        if not names:
            raise InputError("the list is empty.")
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise unknown(kind, name, known)
    return tuple(dict.fromkeys(names))
