"""A pandas DataFrame as a table, so that it is understood as its file would be."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from simcore._tables.cells import Column
from simcore._tables.grid import Grid, Row, StoredNumber, clean
from simcore._tables.options import Format
from simcore._tables.table import Table


class FrameTable(Table):
    """Columns of numbers are used as they are, and become text only if that is asked for."""

    row_word = "row"

    def __init__(self, frame: Any, given: Format) -> None:
        super().__init__(Grid([Row(0, [""])]), given, "the data")
        self.columns = tuple(map(_text, frame.columns))
        self.lines, self.width = list(range(len(frame))), len(self.columns)
        self._columns = [column for _, column in frame.items()]
        self._cells = [() for _ in self.columns]

    def part(self, rows: Sequence[int], positions: Sequence[int]) -> "FrameTable":
        part = super().part(rows, positions)
        part._columns = [self._columns[i].iloc[list(rows)] for i in positions]
        return part

    def is_stored(self, column: Column) -> bool:
        """Whether the frame holds this column as numbers."""
        position = self.position(column)
        return position < len(self._columns) and self._columns[position].dtype.kind in "iufb"

    def is_numeric(self, column: Column, *, codes: bool = False) -> bool:
        return self.is_stored(column) or super().is_numeric(column, codes=codes)

    def numbers(
        self, column: Column, *, rows: Sequence[int] | None = None, blanks: bool = True
    ) -> np.ndarray:
        if not (self.is_stored(column) and blanks) or self.given.missing:
            return super().numbers(column, rows=rows, blanks=blanks)
        values = self._columns[self.position(column)].to_numpy(dtype=float, na_value=np.nan)
        return values if rows is None else values[rows]

    def ranges(self, column: Column, *, rows: Sequence[int] | None = None) -> np.ndarray:
        if not self.is_stored(column) or self.given.missing:
            return super().ranges(column, rows=rows)
        return np.repeat(self.numbers(column, rows=rows)[:, None], 2, axis=1)

    def _column(self, position: int) -> Sequence[str]:
        if not self._cells[position]:
            column = self._columns[position]
            if column.dtype.kind != "O" or column.dtype == "str":
                codes, distinct = column.factorize()
                texts = [*map(_text, distinct.tolist()), ""]
                self._cells[position] = tuple(map(texts.__getitem__, codes.tolist()))
                return self._cells[position]
            pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
            self._cells[position] = tuple("" if blank else _text(cell) for cell, blank in pairs)
        return self._cells[position]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    if isinstance(cell, int | float | np.integer | np.floating) and np.isfinite(float(cell)):
        whole = isinstance(cell, int | np.integer)
        return StoredNumber(int(cell) if whole else repr(float(cell)).removesuffix(".0"))
    if hasattr(cell, "end_time"):  # a pandas Period
        return _period_text(cell)
    return clean(str(cell))


def _period_text(period: Any) -> str:
    last = period.end_time
    if period.freqstr == "M":
        return f"{last:%Y-%m}"
    if (last - period.start_time).total_seconds() < 86_399:
        return _text(period.start_time)
    return f"{last:%Y-%m-%d}"
