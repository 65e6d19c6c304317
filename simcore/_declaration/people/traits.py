"""Checking traits and layers: all that is settled before a run begins."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from simcore._declaration.distributions import DRAWS, Distribution, read_distribution
from simcore._declaration.people.contacts import Contacts
from simcore._declaration.people.society import Layer, Society
from simcore._errors import InputError, listing, located, shown, unknown
from simcore._expressions.functions import FUNCTIONS
from simcore._expressions.parser import parse
from simcore._expressions.personal import PeopleScope
from simcore._expressions.tree import Node, number, symbol, symbols, walk
from simcore._tables.labels import Labels

MAX_MATRIX_LABELS = 2000
# Shares that are rounded for print may miss 1 by this much.
_ROUNDING = 0.0105


def name_columns(society: Society, scope: PeopleScope, taken: set[str]) -> None:
    """Make the traits of the table of people known."""
    rows = society.people.rows
    if "id" not in taken and (rows is None or rows.head["numbered"]):
        scope.names["id"] = symbol("trait", "id")
    for name, column in rows.head["traits"].items() if rows else ():
        notes = rows.notes.get(name, {})
        blank = column["blank"] and (notes.get("blank") or f"the column {name!r} has blanks")
        if name in scope.strata:
            society.positions[name] = _positions(name, column, notes, blank, scope)
        elif name in taken or name == "t":
            raise InputError(f"its column {name!r} has a name that the model uses. Rename one.")
        elif not column["numeric"]:
            if column["labels"] is not None:
                scope.labels[name] = tuple(column["labels"])
            scope.faults[name] = _not_numbers(name, scope, notes.get("why", ""))
        elif blank:
            scope.faults[name] = f"the trait {name!r} is not known for everyone: {blank}."
        else:
            scope.names[name] = symbol("trait", name)


def _not_numbers(name: str, scope: PeopleScope, why: str = "") -> str:
    labels = scope.labels.get(name)
    use = (
        f"Compare it with one, as in {name} == {labels[0]!r}." if labels else "It can make groups."
    )
    return f"the trait {name!r} has labels{why and f' ({why})'}. {use}"


def _positions(
    name: str, column: Mapping[str, Any], notes: Mapping[str, Any], blank: Any, scope: PeopleScope
) -> tuple[int, ...]:
    if blank:
        raise InputError(f"everyone needs a label of the stratum {name}, but {blank}.")
    if column["labels"] is None:
        raise InputError(
            f"the column {name!r} has fractions or too many values to be a stratum. Give the "
            'stratum another name, and a trait such as band = "min(floor(age / 20), 3)".'
        )
    labels, places = Labels(name, scope.strata[name]), notes.get("places")
    found = []
    for index, text in enumerate(column["labels"]):
        if (position := labels.find(text)) is None:
            with located(places[index] if places else f"the column {name!r}"):
                raise unknown(f"{name} label", text, labels.labels)
        found.append(position)
    return tuple(found)


def add_trait(society: Society, scope: PeopleScope, name: str, declared: Any) -> None:
    if name in society.positions:
        raise InputError("the table of people has this trait already.")
    if isinstance(declared, Mapping) and (name in scope.strata or not _are_numbers(declared)):
        labels = scope.strata.get(name, tuple(declared))
        for label in declared.keys() - {*labels}:
            raise unknown(f"{name} label", label, labels)
        law = _shares({float(at): declared.get(label, 0) for at, label in enumerate(labels)})
        if name not in scope.strata:
            scope.names.pop(name, None)
            scope.labels[name] = labels
            scope.faults[name] = _not_numbers(name, scope)
    else:
        law = _drawn(declared, scope)
        if name not in scope.strata:
            scope.names[name] = law.first if law.family == "fixed" else symbol("trait", name)
    if name in scope.strata and symbol("index", name, [name]) in society.behind([*law.arguments]):
        raise InputError("it is worked out from something that varies over itself.")
    if name in scope.strata or law.family != "fixed":
        society.traits[name] = law


def read_law(text: Any, scope: PeopleScope, families: tuple[str, ...]) -> Distribution:
    """A distribution, or an expression as the distribution of one value."""
    scope = replace(scope, of_person=True)
    call = parse(text) if isinstance(text, str) else None
    if call and call.kind == "call" and call.value not in (*FUNCTIONS, "mix", "total", "since"):
        return read_distribution(text, scope, families)
    for piece in walk([call]) if call else ():
        if piece.kind == "call" and piece.value in DRAWS:
            raise InputError(
                f"{piece.value}() is a distribution, so it must stand alone. Make it a trait, and "
                "use that trait's name here. For the sizes of groups, give shares."
            )
    return Distribution("fixed", scope.read(text))


def check_layer(declared: Contacts, scope: PeopleScope) -> Layer:
    if declared.edges is not None:
        return Layer("edges", edges=declared.edges)
    if declared.matrix is not None:
        if not isinstance(declared.matrix, str) or declared.matrix not in scope.matrices:
            raise unknown("matrix", declared.matrix, scope.matrices)
        if len(scope.strata[stratum := scope.matrices[declared.matrix]]) > MAX_MATRIX_LABELS:
            raise InputError(f"its matrix has more than the limit of {MAX_MATRIX_LABELS:,} rows.")
        return Layer("matrix", matrix=declared.matrix, stratum=scope.names[stratum])
    among = None
    if declared.among is not None:
        with located("among"):
            among = _steady(replace(scope, of_person=True).read(declared.among), scope)
    if declared.degree is not None:
        with located("degree"):
            return Layer("degree", _drawn(declared.degree, scope), among)
    with located("groups"):
        return Layer(*_groups(declared.groups, scope), among)


def _groups(given: Any, scope: PeopleScope) -> tuple[str, Distribution]:
    if isinstance(given, Mapping):
        for size in given:
            if not (size.isascii() and size.isdigit() and int(size) > 0):
                raise InputError(f"a size must be a whole number above 0, not {shown(size)}.")
        return "sizes", _shares({float(size): share for size, share in given.items()})
    if not isinstance(given, str):
        raise InputError(
            'expected a trait, "all", or shares of groups by size such as { 4 = 1 }, '
            f"not {shown(given)}."
        )
    if given == "all":
        return "groups", Distribution("fixed", number(0))
    if given in scope.faults and given not in scope.timed:
        return "groups", Distribution("fixed", symbol("trait", given))
    if given.isidentifier() and given not in {*scope.names, *scope.faults}:
        traits = [name for name, node in scope.names.items() if "trait" in node.uses]
        known = dict.fromkeys(["all", *traits, *scope.strata, *scope.faults.keys() - scope.timed])
        raise InputError(
            f"{unknown('trait', given, sorted(known))} Give the table of people a column of that "
            "name, or draw the groups from shares by size, such as { 1 = 0.3, 2 = 0.7 }."
        )
    law = _drawn(given, scope)
    personal = any("trait" in node.uses or node.dims for node in law.arguments)
    if personal and law.family != "fixed":
        raise InputError("the sizes of groups cannot depend on traits or strata. Use among.")
    return "groups" if personal else "sizes", law


def _shares(shares: Mapping[float, Any]) -> Distribution:
    for share in shares.values():
        if not isinstance(share, Real) or isinstance(share, bool) or not float(share) >= 0:
            raise InputError(f"a share must be a number of at least 0, not {shown(share)}.")
    if not abs((total := sum(shares.values())) - 1) <= _ROUNDING:
        raise InputError(f"the shares add up to {total:.6g}, not 1.")
    values = tuple(sorted(shares))
    return Distribution(
        "empirical", values=values, probabilities=tuple(shares[v] / total for v in values)
    )


def _are_numbers(labels: Iterable[str]) -> bool:
    return all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) for label in labels)


def _drawn(declared: Any, scope: PeopleScope) -> Distribution:
    """Shares by value, a distribution or an expression, which is settled before the run."""
    if isinstance(declared, Mapping) and _are_numbers(declared):
        return _shares({float(value): share for value, share in declared.items()})
    law = read_law(declared, scope, DRAWS)
    for node in law.arguments:
        _steady(node, scope)
    return law


def _steady(node: Node, scope: PeopleScope) -> Node:
    moving = [
        {"time": "t", "contact": "mix()", "since": "since()"}.get(kind, name or kind)
        for kind, name in (leaf.value for leaf in symbols([node]))
        if kind not in ("trait", "index", "parameter") or name in scope.changing
    ]
    if moving:
        raise InputError(
            f"it is settled before the run, so it cannot use {listing(dict.fromkeys(moving))}. "
            "Multiply by what changes in the hazard itself."
        )
    return node
