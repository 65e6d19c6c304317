"""Reading edges, from a file or from Python, into each person's list of those whom they can infect.

The lists are sorted, so neither the order of rows nor the form that they came in changes a run.
"""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcore._declaration.columns import Columns
from simcore._declaration.long_tables import LongFile, find_column
from simcore._declaration.people.cells import Source, cells_of, open_source
from simcore._declaration.people.roster import NOBODY, People, unknown_id
from simcore._errors import InputError, SimcoreWarning, listing, shown

MAX_EDGES = 1_000_000_000
_ENDS = (("i", "j"), ("from", "to"), ("source", "target"))
_EXTRAS = ("weight", "start", "end")


@dataclass
class _Edges:
    sources: np.ndarray
    targets: np.ndarray
    extras: dict[str, np.ndarray]
    place: Callable[[int], str]


def read_edges(
    given: Any,
    people: People,
    directed: bool | None,
    period: float | None,
    start: datetime.date | None,
) -> Columns:
    if hasattr(given, "is_directed"):
        if directed not in (None, given.is_directed()):
            raise InputError("directed differs from the graph's own kind. Convert the graph.")
        directed, edges = given.is_directed(), _of_graph(given, people, start)
    elif hasattr(given, "tocoo"):
        edges = _of_matrix(given, people, bool(directed))
    else:
        edges = _of_table(open_source(_as_table(given)), people, start)
    rows = len(edges.sources)
    if rows > MAX_EDGES:
        raise InputError(f"there are more than the limit of {MAX_EDGES:,} edges.")
    if not rows and isinstance(given, Path):
        warnings.warn(f"{given.name} has no edges in it.", SimcoreWarning, stacklevel=2)
    _check_rows(edges, people, period)
    head = {"rows": rows, "people": people.size, "ids": people.id_key}
    head |= {"directed": bool(directed), "period": period, "timed": "start" in edges.extras}
    head["weighted"] = "weight" in edges.extras
    if head["timed"]:
        edges = _within_period(edges, period) if period else edges
        _check_overlaps(edges, people, bool(directed))
    return Columns.of(head, _by_source(edges, people, bool(directed)))


def _as_table(given: Any) -> Any:
    if isinstance(given, Path | Mapping | pd.DataFrame):
        return given
    if not isinstance(given, np.ndarray):
        try:
            given = pd.DataFrame([tuple(row) for row in given])
        except TypeError:
            raise InputError(
                "expected a file, a DataFrame, an array of pairs, a sparse matrix or a graph, "
                f"not {shown(given)}."
            ) from None
    if not len(given):
        return {"i": [], "j": []}
    if given.ndim != 2 or given.shape[1] not in (2, 3):
        raise InputError(
            "an array has a row for each edge: i, j and perhaps a weight. Give an adjacency "
            "matrix as a sparse one of SciPy's."
        )
    return pd.DataFrame(given, copy=False).set_axis(["i", "j", "weight"][: given.shape[1]], axis=1)


def _of_table(source: Source, people: People, start: datetime.date | None) -> _Edges:
    pairs = ([find_column(name, source.names) for name in pair] for pair in _ENDS)
    if not (ends := next(filter(all, pairs), None)):
        raise InputError(
            "the table needs the columns i and j. "
            f"It has {listing(map(shown, source.names)) or 'none'}."
        )
    named = {key: name for key in _EXTRAS if (name := find_column(key, source.names))}
    if ("start" in named) != ("end" in named):
        raise InputError("edges with times need both of the columns start and end.")
    if unused := [n for n in source.names if n.strip() and n not in (*ends, *named.values())]:
        message = f"edges have no use for {listing(map(shown, unused))}. Only i, j, weight, "
        warnings.warn(message + "start and end are read.", SimcoreWarning, stacklevel=2)
    extras = {key: _numbers(source, name, start, key != "weight") for key, name in named.items()}
    sources, targets = (_persons(source, name, people) for name in ends)
    return _Edges(sources, targets, extras, source.place)


def _persons(source: Source, name: str, people: People) -> np.ndarray:
    cells = cells_of(source, name)
    if (row := cells.first_blank) is not None:
        raise InputError(f"{source.place(row)}, column {name!r}: the id is blank.")
    if cells.labels is None:
        positions = people.find_numbers(cells.values)
    else:
        positions = people.find_texts(cells.labels)[cells.values.astype(int)]
    for row in np.flatnonzero(positions == NOBODY)[:1].tolist():
        text = cells.text(row) if cells.labels is None else shown(cells.text(row))
        raise InputError(f"{source.place(row)}, column {name!r}: {unknown_id(people, text)}")
    return positions


def _numbers(source: Source, name: str, start: datetime.date | None, timed: bool) -> np.ndarray:
    cells = cells_of(source, name)
    # Beside a start date, numbers may be dates too, and only the usual reader can tell.
    if timed and (cells.labels is not None or (start and isinstance(source, LongFile))):
        return source.times(name, start)
    if cells.labels is not None:
        raise InputError(f"{cells.why}.")
    if (row := cells.first_blank) is not None:
        raise InputError(f"{source.place(row)}, column {name!r} is blank.")
    return cells.values.astype(float) + 0.0


def _of_graph(graph: Any, people: People, start: datetime.date | None) -> _Edges:
    rows = [{"i": i, "j": j, **data} for i, j, data in graph.edges(data=True)]
    frame = pd.DataFrame(
        rows, columns=["i", "j", *(k for k in _EXTRAS if any(k in r for r in rows))]
    )
    if "weight" in frame:
        frame["weight"] = [row.get("weight", 1) for row in rows]
    return _of_table(open_source(frame), people, start)


def _of_matrix(given: Any, people: People, directed: bool) -> _Edges:
    if given.shape != (people.size, people.size):
        raise InputError(f"a matrix needs a row and a column for each of {people.size:,} people.")
    matrix = given.tocsr(copy=True).astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    rows, columns, weights = entries.row, entries.col, entries.data
    for at in np.flatnonzero(~np.isfinite(weights))[:1]:
        raise InputError(f"row {rows[at]}, column {columns[at]} is {weights[at]}.")
    if not directed:
        if (unlike := (matrix != matrix.T).tocoo()).nnz:
            raise InputError(
                f"row {unlike.row[0]}, column {unlike.col[0]} differs from its mirror image. "
                "If row i can infect column j and not the reverse, give directed = true."
            )
        rows, columns, weights = (each[rows <= columns] for each in (rows, columns, weights))
    return _Edges(
        rows, columns, {"weight": weights}, lambda at: f"row {rows[at]}, column {columns[at]}"
    )


def _check_rows(edges: _Edges, people: People, period: float | None) -> None:
    def refuse(faulty: np.ndarray, cause: Callable[[int], str]) -> None:
        for row in np.flatnonzero(faulty)[:1].tolist():
            raise InputError(f"{edges.place(row)}: {cause(row)}.")

    sources, extras = edges.sources, edges.extras
    refuse(sources == edges.targets, lambda r: f"it joins {people.id_text(sources[r])} to itself")
    if (weight := extras.get("weight")) is not None:
        refuse(weight < 0, lambda row: f"the weight {weight[row]:g} is negative")
        if (weight == 1).all():
            del extras["weight"]
    if "start" in extras:
        lengths = extras["end"] - extras["start"]
        refuse(lengths <= 0, lambda _: "its end must be after its start")
        refuse(lengths > (period or np.inf), lambda _: "it lasts longer than the period")
    elif period:
        raise InputError("only edges with the columns start and end can have a period.")


def _within_period(edges: _Edges, period: float) -> _Edges:
    """Edges that run past the end of the first period are cut in two."""
    shift = np.floor(edges.extras["start"] / period) * period
    opens, closes = edges.extras["start"] - shift, edges.extras["end"] - shift
    cut = np.flatnonzero(closes > period * (1 + 1e-12))
    rows = np.append(np.arange(len(opens)), cut)
    extras = {key: values[rows] for key, values in edges.extras.items()}
    extras["start"] = np.append(opens, np.zeros(len(cut)))
    extras["end"] = np.append(np.minimum(closes, period), closes[cut] - period)
    return _Edges(edges.sources[rows], edges.targets[rows], extras, lambda r: edges.place(rows[r]))


def _pairs(edges: _Edges, directed: bool) -> np.ndarray:
    a, b = edges.sources, edges.targets
    return _keys(a, b) if directed else _keys(np.minimum(a, b), np.maximum(a, b))


def _keys(sources: np.ndarray, targets: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    keys = np.left_shift(sources, 32, out=out, dtype=np.int64)
    keys |= targets
    return keys


def _check_overlaps(edges: _Edges, people: People, directed: bool) -> None:
    """An edge without times lasts for ever."""
    pairs, timed = _pairs(edges, directed), "start" in edges.extras
    order = (
        np.lexsort((edges.extras["start"], pairs)) if timed else np.argsort(pairs, kind="stable")
    )
    earlier, later = order[:-1], order[1:]
    clash = pairs[earlier] == pairs[later]
    if timed:
        ends = edges.extras["end"][earlier]
        clash &= edges.extras["start"][later] < ends - 1e-12 * abs(ends)
    if not clash.any():
        return
    at = np.flatnonzero(clash)[np.argmin(np.maximum(earlier, later)[clash])]
    first, second = sorted((int(earlier[at]), int(later[at])))
    advice = "List it once, with a weight, or give the times of contacts as start and end."
    if edges.sources[first] != edges.sources[second]:
        advice = "An edge works both ways. List it once, or give directed = true."
    a, b = (people.id_text(int(ends[second])) for ends in (edges.sources, edges.targets))
    raise InputError(
        f"{edges.place(second)}: the edge from {a} to {b} "
        + (
            f"overlaps that on {edges.place(first)} in time."
            if timed
            else f"repeats {edges.place(first)}. {advice}"
        )
    )


def _by_source(edges: _Edges, people: People, directed: bool) -> dict[str, np.ndarray]:
    count, ways, extras = len(edges.sources), 2 - directed, edges.extras
    keys = np.empty(count * ways, np.int64)
    _keys(edges.sources, edges.targets, keys[:count])
    if not directed:
        _keys(edges.targets, edges.sources, keys[count:])
    order = None
    if "start" in extras:
        order = np.lexsort((keys, np.tile(extras["start"], ways), keys >> 32))
    elif extras:
        order = np.argsort(keys)
    if order is None:
        keys.sort()
    else:
        keys = keys[order]
    if "start" not in extras and (keys[1:] == keys[:-1]).any():
        _check_overlaps(edges, people, directed)
    arrays = {}
    if order is not None:
        order %= max(count, 1)
        if "weight" in extras and not (kept := extras["weight"][order] > 0).all():
            keys, order = keys[kept], order[kept]
        arrays = {key: values[order] for key, values in extras.items()}
    members = keys.astype(np.int32)
    keys >>= 32
    first = np.searchsorted(keys, np.arange(people.size + 1)).astype(np.int32)
    return {"first": first, "members": members, **arrays}
