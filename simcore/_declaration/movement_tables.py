"""Reading the rows of a table of transfers, from a file or from columns."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simcore._declaration.long_tables import LongFile, LongFrame, find_column
from simcore._declaration.movements import MAX_MOVED, MAX_ROWS, OUTSIDE, Movements
from simcore._declaration.strata import Strata
from simcore._errors import InputError, listing, shown, unknown
from simcore._tables.grid import clean, fold
from simcore._tables.labels import Labels
from simcore._tables.numbers import is_missing

_NEEDED = ("time", "from", "to", "n")


def read_movements(
    source: Any, stratum: str, strata: Strata, start: datetime.date | None
) -> Movements:
    """`source` is a file's path, a DataFrame or a table of columns."""
    others = [name for name in strata if name != stratum and fold(name) not in _NEEDED]
    table = LongFile(source, [*_NEEDED, *others]) if isinstance(source, Path) else LongFrame(source)
    names = {wanted: find_column(wanted, table.names) for wanted in (*_NEEDED, *others)}
    names["time"] = names["time"] or find_column("date", table.names)
    if missing := [wanted for wanted in _NEEDED if not names[wanted]]:
        raise InputError(
            f"the table needs the columns time, from, to and n, and lacks {listing(missing)}. "
            f"It has {listing(map(shown, table.names)) or 'none'}."
        )
    if len(table.lines) > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows.")

    def positions(column: str, of: str) -> np.ndarray:
        labels = Labels(of, strata[of])
        return table.each(names[column], lambda cell: _position(cell, labels)).astype(np.int32)

    time, count = table.times(names["time"], start), table.numbers(names["n"])
    origin, target = positions("from", stratum), positions("to", stratum)
    for row in np.flatnonzero((count < 0) | (count > MAX_MOVED) | (count != np.floor(count)))[:1]:
        raise InputError(
            f"{table.word} {table.lines[row]}: n must be a whole number from 0 to "
            f"{MAX_MOVED:.0e}, not {count[row]:.10g}."
        )
    for row in np.flatnonzero((origin == OUTSIDE) & (target == OUTSIDE))[:1]:
        raise InputError(f"{table.word} {table.lines[row]}: from and to are both empty.")
    picked = {other: positions(other, other) for other in others if names[other]}
    choices, choice = _choices(picked, strata, len(time))
    order = np.argsort(time, kind="stable") if (time[1:] < time[:-1]).any() else slice(None)
    columns = (column[order] for column in (time, origin, target, count, choice, table.lines))
    return Movements(strata[stratum], choices, table.word, *columns)


def _position(cell: Any, labels: Labels) -> int:
    text = str(cell)
    position = labels.find(text)
    if position is None and not is_missing(clean(text)):
        raise unknown(f"{labels.stratum} label", text, labels.labels)
    return OUTSIDE if position is None else position


def _choices(
    picked: Mapping[str, np.ndarray], strata: Strata, rows: int
) -> tuple[tuple[dict[str, str], ...], np.ndarray]:
    """The distinct combinations of labels that rows pick, and which each row has."""
    if not picked:
        return ({},), np.zeros(rows, np.int32)
    sizes = [len(strata[name]) + 1 for name in picked]
    combined = np.ravel_multi_index([column + 1 for column in picked.values()], sizes)
    distinct, choice = np.unique(combined, return_inverse=True)
    choices = tuple(
        {name: strata[name][i - 1] for name, i in zip(picked, each, strict=True) if i}
        for each in zip(*np.unravel_index(distinct, sizes), strict=True)
    )
    return choices, choice
