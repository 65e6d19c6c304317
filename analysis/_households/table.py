"""Reading a table of households by their size and the number infected."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, Model
from simcore._inputs import Format, FrameTable, Table, listing, located, read_table, shown
from simcore._internals import system_of
from simcore.analysis._series.grouping import select_rows
from simcore.analysis._series.log import Log

SUSCEPTIBLES, INFECTIVES, INFECTED, HOUSEHOLDS = COLUMNS = (
    "susceptibles",
    "infectives",
    "infected",
    "households",
)
KIND, CELL = [SUSCEPTIBLES, INFECTIVES], [SUSCEPTIBLES, INFECTIVES, INFECTED]
LARGEST_HOUSEHOLD, _MOST_HOUSEHOLDS = 100, 10**12
_NEEDED = (SUSCEPTIBLES, INFECTED, HOUSEHOLDS)
_OF_FILES = ("encoding", "separator", "sheet", "decimal")


def household_table(
    model: Model, data: Any, options: Mapping[str, Any] | None = None
) -> pd.DataFrame | None:
    """A row for every outcome of each kind of household, or None if these are other data.

    `options` are those of `read_series`. The table's `attrs["doubts"]` are warnings on it.
    """
    system, options = system_of(model), dict(options or {})
    if not system.people:
        return None
    is_file = isinstance(data, str | os.PathLike)
    saved = {key: options.pop(key) for key in _OF_FILES if key in options}
    with located(data if is_file else "the data"):
        if is_file:
            table = read_table(os.path.expanduser(data), Format(**saved))
        elif isinstance(data, pd.DataFrame):
            named = any(name in COLUMNS for name in data.index.names)
            table = FrameTable(data.reset_index() if named else data, Format())
        elif system.observations:
            return None
        else:
            raise InputError(f"expected a DataFrame or a file, not {shown(type(data).__name__)}.")
        if absent := [name for name in _NEEDED if not table.find(name)]:
            if system.observations:
                return None
            raise InputError(
                "a model of people with no [observations] is fitted to a table of households, with "
                f"the columns {listing(_NEEDED)}. This lacks {listing(absent)}."
            )
        chosen = (options.pop(key, {}) for key in ("where", "exclude"))
        found = _counts(table, *chosen)
    for key in (key for key, value in options.items() if value):
        flag = "column" if key == "columns" else key.replace("_", "-")
        raise InputError(f"--{flag} does not apply to a table of households.")
    found.attrs["doubts"] += [] if is_file else data.attrs.get("doubts", [])
    found.attrs["path"] = str(data) if is_file else data.attrs.get("path")
    return found


def _counts(table: Table, where: Mapping[str, Any], exclude: Mapping[str, Any]) -> pd.DataFrame:
    if not len(table):
        raise InputError("the table has no rows.")
    rows = np.flatnonzero(select_rows(table, where, exclude, Log())).tolist()
    given = pd.DataFrame({name: _whole(table, name, rows) for name in COLUMNS}, rows)
    for row in given.index[given[INFECTED] > given[SUSCEPTIBLES]]:
        raise InputError(
            f"{table.place(row, INFECTED)}: more were infected than were susceptible. Count "
            f"those who were infected at the start apart, in a column {INFECTIVES}."
        )
    for row in given.index[given[KIND].sum(axis=1) > LARGEST_HOUSEHOLD]:
        raise InputError(
            f"{table.place(row, SUSCEPTIBLES)}: a household may have at most "
            f"{LARGEST_HOUSEHOLD} members."
        )
    given = given[(given[HOUSEHOLDS] > 0) & (given[SUSCEPTIBLES] > 0)]
    if given.empty:
        raise InputError("there is no household with anyone susceptible.")
    kinds = sorted(set(zip(given[SUSCEPTIBLES], given[INFECTIVES], strict=True)))
    cells = [(size, first, k) for size, first in kinds for k in range(size + 1)]
    sums = given.groupby(CELL)[HOUSEHOLDS].sum()
    found = sums.reindex(pd.MultiIndex.from_tuples(cells, names=CELL), fill_value=0).reset_index()
    found.attrs = {"doubts": _doubts(table, given)}
    return found


def _whole(table: Table, name: str, rows: list[int]) -> np.ndarray:
    if not table.find(name):
        return np.zeros(len(rows), dtype=np.int64)
    values = table.numbers(name, rows=rows, blanks=False)
    for at in np.flatnonzero((values < 0) | (values % 1 != 0) | (values > _MOST_HOUSEHOLDS)):
        raise InputError(f"{table.place(rows[at], name)}: {values[at]:g} is not a count.")
    return values.astype(np.int64)


def _doubts(table: Table, given: pd.DataFrame) -> list[str]:
    doubts, own = [], {table.position(name) for name in COLUMNS if table.find(name)}
    others = {at: repr(name) for at, name in enumerate(table.columns) if name and at not in own}
    varying = [n for at, n in others.items() if len(set(np.array(table.text(at))[given.index])) > 1]
    numeric = [name for at, name in others.items() if table.is_numeric(at)]
    if numeric and not table.find(INFECTIVES):
        doubts.append(
            f"The numbers in {listing(numeric, 4)} were not used. If they count those infected at "
            f"the start, call the column {INFECTIVES}."
        )
    if varying:
        doubts.append(
            f"Rows that differ in {listing(varying, 4)} were pooled, as households that share all "
            "parameters. To fit some alone, choose their rows (--where)."
        )
    unseeded = given[given[INFECTIVES] == 0]
    if len(unseeded) and unseeded[INFECTED].all():
        doubts.append(
            "No household escaped. If they were chosen for having a case, the estimates are "
            f"wrong: count that case under {INFECTIVES}, and not as susceptible or infected."
        )
    return doubts
