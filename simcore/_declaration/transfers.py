"""Transfers: recorded movements between the labels of a stratum, arrivals and departures."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simcore._declaration.flows import Flow
from simcore._declaration.movements import Movements
from simcore._declaration.parameters import file_path
from simcore._declaration.strata import Strata
from simcore._declaration.values import check_choice, check_flag, freeze, from_table
from simcore._errors import InputError, listing, located, shown, unknown
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, symbol


@dataclass(frozen=True)
class Transfer:
    """As declared. Once it has been read, `rows` are `Movements` and there is no `file`."""

    file: Any = None
    stratum: Any = None
    among: Any = ()
    into: Any = None
    partial: Any = False
    rows: Any = None


@dataclass(frozen=True, eq=False)
class Trade:
    """A checked transfer. `among` has a symbol for each stage, and `into` is a first stage."""

    stratum: str
    among: tuple[Node, ...]
    into: Node | None
    partial: bool
    rows: Movements
    counter: Node


def read_transfer(
    table: Any, strata: Strata, start: datetime.date | None, folder: Path
) -> Transfer:
    given = from_table(Transfer, table)
    if given.stratum is None and len(strata) != 1:
        raise InputError('name the stratum that from and to are labels of, as in stratum = "herd".')
    stratum = check_choice("stratum", given.stratum or next(iter(strata), None), tuple(strata))
    among = (given.among,) if isinstance(given.among, str) else freeze(given.among)
    if not (isinstance(among, tuple) and all(isinstance(name, str) for name in among)):
        raise InputError(f'among must be a list such as ["S", "I"], not {shown(given.among)}.')
    if not isinstance(given.into, str | None):
        raise InputError(f"into must be one compartment, not {shown(given.into)}.")
    partial = check_flag("partial", given.partial)
    rows = _read_rows(given, stratum, strata, start, folder).over(stratum, strata[stratum])
    return Transfer(None, stratum, among, given.into, partial, rows)


def _read_rows(
    given: Transfer, stratum: str, strata: Strata, start: datetime.date | None, folder: Path
) -> Movements:
    if (given.file is None) == (given.rows is None):
        raise InputError("give exactly one of file and rows.")
    if isinstance(given.rows, Movements):
        return given.rows
    if isinstance(given.rows, str | Path):
        return Movements.from_text(str(given.rows))
    from simcore._declaration.movement_tables import read_movements

    if given.file is None:
        return read_movements(given.rows, stratum, strata, start)
    if isinstance(given.file, Mapping) or hasattr(given.file, "columns"):
        raise InputError("file is for a path. Give a DataFrame or columns as rows.")
    path = file_path(folder, given.file)
    with located(given.file):
        return read_movements(path, stratum, strata, start)


def check_transfer(
    name: str,
    declared: Transfer,
    scope: Scope,
    compartments: Mapping[str, tuple[str, ...]],
    flows: Iterable[Flow],
) -> Trade:
    if len({*declared.among}) < len(declared.among):
        raise InputError(f"among has a compartment twice: {listing(declared.among)}.")
    waits = {part: flow.transition for flow in flows if flow.dwell for part in flow.reactants}
    used = [*declared.among, *[declared.into] * (declared.into is not None)]
    for each in used:
        if each not in compartments:
            raise unknown("compartment", each, compartments)
        if declared.stratum not in scope.names[each].dims:
            raise InputError(
                f"{each} does not have the stratum {declared.stratum}. Add that to its over, or "
                "name a parameter as its count."
            )
        if each in waits:
            raise InputError(
                f"a transfer cannot carry the clocks of the dwell {waits[each]!r} in {each}. "
                'Write a gamma wait of shape k as hazard = "1 / mean" with stages = k.'
            )
    for (choice, way), row in sorted(declared.rows.first_rows.items(), key=lambda item: item[1]):
        with located(declared.rows.place(row)):
            _check_row(declared, declared.rows.choices[choice], way == "arrive", scope)
    dims = frozenset(scope.strata).intersection(*(scope.names[each].dims for each in used))
    return Trade(
        declared.stratum,
        tuple(scope.names[part] for each in declared.among for part in compartments[each]),
        scope.names[compartments[declared.into][0]] if declared.into else None,
        declared.partial,
        declared.rows,
        symbol("fired", name, dims),
    )


def _check_row(declared: Transfer, picked: Mapping[str, str], arrives: bool, scope: Scope) -> None:
    if arrives and declared.into is None:
        raise InputError('from is empty, so name the compartment of arrivals, as in into = "S".')
    if not (arrives or declared.among):
        raise InputError('name the compartments that it draws from, as in among = ["S", "I"].')
    for name in [declared.into] if arrives else declared.among:
        dims = scope.names[name].dims - {declared.stratum}
        for stratum, label in picked.items():
            if stratum not in dims:
                raise InputError(f"it picks {stratum} {label!r}, but {name} has no {stratum}.")
            check_choice(f"{stratum} label", label, scope.strata[stratum])
        for stratum, labels in scope.strata.items() if arrives else ():
            if stratum in dims and stratum not in picked and len(labels) > 1:
                raise InputError(
                    f"an arrival into {name} needs its {stratum}, in a column named {stratum!r}."
                )
