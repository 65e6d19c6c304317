"""Layers of contacts, as declared."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simcore._declaration.columns import Columns
from simcore._declaration.parameters import file_path
from simcore._declaration.people.roster import People
from simcore._declaration.values import check_flag, check_positive, freeze, from_table
from simcore._errors import InputError, located, shown

_KINDS = ("file", "edges", "groups", "degree", "matrix")
_ONLY_WITH = {
    "directed": ("file", "edges"),
    "period": ("file", "edges"),
    "among": ("groups", "degree"),
}


@dataclass(frozen=True)
class Contacts:
    """As declared. Once it has been read, any `edges` are `Columns` and there is no `file`."""

    file: Any = None
    edges: Any = None
    directed: Any = None
    period: Any = None
    groups: Any = None
    degree: Any = None
    matrix: Any = None
    among: Any = None


def read_contacts(
    table: Any, people: People, start: datetime.date | None, folder: Path
) -> Contacts:
    if isinstance(table, str):
        raise InputError(f"expected a table such as {{ file = ... }}, not {shown(table)}.")
    # SciPy's dictionary of keys is a mapping too.
    named = isinstance(table, Mapping | Contacts) and not hasattr(table, "tocoo")
    given = from_table(Contacts, table) if named else Contacts(edges=table)
    kinds = [key for key in _KINDS if getattr(given, key) is not None]
    if len(kinds) != 1:
        raise InputError(
            "give exactly one of file or edges (a list of pairs), groups, degree (a random "
            f"graph) and matrix; it has {' and '.join(kinds) or 'none'}."
        )
    for key, allowed in _ONLY_WITH.items():
        if getattr(given, key) is not None and kinds[0] not in allowed:
            raise InputError(f"{key} applies to {' or '.join(allowed)}, not to {kinds[0]}.")
    if kinds[0] not in ("file", "edges"):
        return replace(given, groups=freeze(given.groups), degree=freeze(given.degree))
    directed = None if given.directed is None else check_flag("directed", given.directed)
    period = None if given.period is None else check_positive("period", given.period)
    edges = _read_edges(replace(given, directed=directed, period=period), people, start, folder)
    head = edges.head
    if (head["people"], head["ids"]) != (people.size, people.id_key):
        raise InputError("its edges were read for other people. Give them again with [people].")
    if directed not in (None, head["directed"]) or period not in (None, head["period"]):
        raise InputError("directed and period cannot change once edges are read. Give them again.")
    return Contacts(edges=edges, directed=head["directed"] or None, period=head["period"])


def _read_edges(
    given: Contacts, people: People, start: datetime.date | None, folder: Path
) -> Columns:
    if isinstance(given.edges, Columns):
        return given.edges
    if isinstance(given.edges, str | Path):
        return Columns.from_text(str(given.edges))
    from simcore._declaration.people.edge_tables import read_edges

    if given.file is None:
        return read_edges(given.edges, people, given.directed, given.period, start)
    if isinstance(given.file, Mapping) or hasattr(given.file, "shape"):
        raise InputError("file is for a path. Give a DataFrame, an array or a graph as edges.")
    with located(given.file):
        return read_edges(
            file_path(folder, given.file), people, given.directed, given.period, start
        )
