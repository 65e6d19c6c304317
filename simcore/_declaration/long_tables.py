"""A table of many rows, from a file or from columns, read a column at a time."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simcore._dates import to_time
from simcore._errors import InputError, located, shown
from simcore._tables.dates import SERIAL_DAYS, from_serial
from simcore._tables.grid import fold
from simcore._tables.long import read_long_table
from simcore._tables.numbers import to_number


class LongFile:
    word = "line"

    def __init__(self, path: Path, wanted: Sequence[str] | None) -> None:
        self.long = read_long_table(path, None if wanted is None else [*wanted, "date"])
        self.table, self.lines = self.long.sample, self.long.lines
        self.names: Sequence[str] = self.table.columns

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def each(self, name: str, read: Callable[[Any], float]) -> np.ndarray:
        cells = self.table.text(name)
        values = _read_once(cells, read, lambda row: self.table.place(row, name))
        return self.long.expand(name, values)

    def numbers(self, name: str) -> np.ndarray:
        return self.long.expand(name, self.table.numbers(name, blanks=False))

    def times(self, name: str, start: datetime.date | None) -> np.ndarray:
        if not self.table.is_dated(name):
            times = self.numbers(name)
            if start and len(times) and _could_be_serial(times, start):
                raise InputError(
                    f"{self.table.place(0, name)}: {times[0]:g} is many years after the start, and "
                    "may be a spreadsheet's number for a date. If so, name the column date. "
                    "Otherwise give dates in the form 2020-03-01."
                )
            return times
        dates = dict(zip(self.table.text(name), self.table.dates(name), strict=True))
        return self.each(name, lambda cell: to_time(dates[cell], start))


class LongFrame:
    """`first_line` is that of the first row, if the columns were read from a file."""

    def __init__(self, given: Any, first_line: int | None = None) -> None:
        import pandas as pd

        self.word, self._first = ("line", first_line) if first_line else ("row", 1)
        if not isinstance(given, pd.DataFrame | Mapping):
            raise InputError(f"rows must be a DataFrame or a table of columns, not {shown(given)}.")
        try:
            self.frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(dict(given))
        except (ValueError, TypeError):
            raise InputError("the columns of rows must be lists of one length.") from None
        self.names: Sequence[str] = [str(name) for name in self.frame.columns]

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def lines(self) -> np.ndarray:
        return np.arange(len(self)) + self._first

    def place(self, row: int) -> str:
        return f"{self.word} {row + self._first}"

    def column(self, name: str) -> Any:
        return self.frame.iloc[:, self.names.index(name)]

    def each(self, name: str, read: Callable[[Any], float]) -> np.ndarray:
        try:
            codes, cells = self.column(name).factorize()
        except TypeError:
            raise InputError(f"the column {name!r} must have one value in each row.") from None
        distinct = [*cells, *[""] * bool((codes < 0).any())]
        codes[codes < 0] = len(cells)
        return _read_once(
            distinct,
            read,
            lambda code: f"{self.place(int(np.argmax(codes == code)))}, column {name!r}",
        )[codes]

    def numbers(self, name: str) -> np.ndarray:
        return self.each(name, _number)

    def times(self, name: str, start: datetime.date | None) -> np.ndarray:
        return self.each(name, lambda cell: to_time(cell, start))


def _could_be_serial(times: np.ndarray, start: datetime.date) -> bool:
    """Whether they are far from the start as days, and within ten years of it as dates."""
    first, begins = times.min(), -to_time(from_serial(0), start)
    return bool(first >= SERIAL_DAYS[0] and first - 3653 < begins < times.max() + 3653)


def find_column(wanted: str, names: Sequence[str]) -> str:
    found = [name for name in names if fold(name) == fold(wanted)]
    if len(found) > 1:
        raise InputError(f"two columns are called {wanted!r}.")
    return found[0] if found else ""


def _read_once(
    cells: Sequence[Any], read: Callable[[Any], float], place: Callable[[int], str]
) -> np.ndarray:
    values: dict[Any, float] = {}
    for row, cell in enumerate(cells):
        if cell not in values:
            try:
                values[cell] = read(cell)
            except InputError:
                with located(place(row)):
                    raise
    return np.array([values[cell] for cell in cells], float)


def _number(cell: Any) -> float:
    value = to_number(str(cell).strip(), ".") if isinstance(cell, str | Real) else None
    if value is None:
        raise InputError(f"{shown(cell)} is not a finite number.")
    return value
