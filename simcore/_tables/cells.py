"""A table's columns of text, and the numbers in them."""

import copy
import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np

from simcore._errors import InputError, SimcoreWarning, shown, unknown
from simcore._tables import numbers
from simcore._tables.grid import MAX_CELLS, Grid, Row, fold
from simcore._tables.margins import trim
from simcore._tables.options import Format

Column = str | int
Same = TypeVar("Same", bound="Cells")


class Cells:
    """The header and body of a file. A column is given by its name, in any case, or its position.

    Attributes:
        columns: The header's cells. An unnamed column has "".
        width: How many of them are the file's own, and were not added.
        lines: The line in the file of each row of the body.
        skipped: The titles, footnotes and other rows that were left out.
        notes: How numbers and dates were read, so far.
        doubts: For each of the notes that is a guess, the advice that settles it.
    """

    row_word = "line"

    def __init__(self, grid: Grid, given: Format, name: str) -> None:
        self.encoding, self.separator, self.sheet = grid.encoding, grid.separator, grid.sheet
        self.given, self.name = given, name
        (header, *body), self.skipped = trim(grid.rows)
        self.notes: list[str] = []
        self.doubts: dict[str, str] = {}
        self.header_line = header.line
        self.lines = [row.line for row in body]
        if short := [row.line for row in body if len(row.cells) < len(header.cells)]:
            self.note(f"Short rows end in blanks: {len(short):,} in all, from line {short[0]}.")
        cells = _by_column(header, body)
        used = [i for i, name in enumerate(header.cells) if name or any(cells[i])]
        self.columns = tuple(header.cells[i] for i in used)
        self._cells, self.width = [cells[i] for i in used], len(used)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The file's spelling of a column's name, or None."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if fold(column) == fold(name)]
        if len(set(matches)) > 1:
            raise InputError(f"{name!r} could be the column {matches[0]!r} or {matches[1]!r}.")
        return matches[0] if matches else None

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        name = self.find(column)
        if name is None:
            raise unknown("column", column, self.columns)
        if self.columns.count(name) > 1:
            raise InputError(f"{self.header_place}: two columns are called {name!r}.")
        return self.columns.index(name)

    @property
    def header_place(self) -> str:
        return f"line {self.header_line}" if self.header_line else "the header"

    def add(self, name: str, cells: Sequence[str]) -> int:
        """Add a column that was worked out from others, and return its position."""
        self.columns += (name,)
        self._cells.append(tuple(cells))
        return len(self.columns) - 1

    def part(self: Same, rows: Sequence[int], positions: Sequence[int]) -> Same:
        """These rows and columns, to be understood as if there were no others."""
        part = copy.copy(self)
        vars(part).pop("_marks", None)
        part.notes, part.doubts = list(self.notes), dict(self.doubts)
        part.columns, part.width = tuple(self.columns[i] for i in positions), len(positions)
        part.lines = [self.lines[row] for row in rows]
        part._cells = [tuple(map(self._column(i).__getitem__, rows)) for i in positions]
        return part

    def place(self, row: int, column: Column) -> str:
        """Where a cell is, for a message. Row -1 is the header."""
        position = self.position(column)
        name = self.columns[position]
        line = self.header_place if row < 0 else f"{self.row_word} {self.lines[row]}"
        if row < 0 or not name or numbers.is_doubtful(name):
            return f"{line}, column {position + 1}"
        return f"{line}, column {shown(name, 40)}"

    def text(self, column: Column) -> list[str]:
        return list(self._column(self.position(column)))

    def is_numeric(self, column: Column, *, codes: bool = False) -> bool:
        """Whether most cells with a value are numbers. 05315 is one only with `codes`."""
        cells = [cell for cell in set(self.text(column)) if not self._is_missing(cell)]
        if not codes and any(len(cell) > 1 and cell[0] == "0" and cell.isdigit() for cell in cells):
            return False
        return 2 * sum(map(numbers.is_number, cells)) >= len(cells)

    def numbers(
        self, column: Column, *, rows: Sequence[int] | None = None, blanks: bool = True
    ) -> np.ndarray:
        """A column's numbers, with NaN for blanks. Row -1 is the header, for a file with none."""
        return self._read(column, rows, blanks=blanks, censored=False)[:, 0].copy()

    def ranges(self, column: Column, *, rows: Sequence[int] | None = None) -> np.ndarray:
        """As `numbers`, with the least and the most that each can be. They differ for "<5"."""
        return self._read(column, rows, blanks=True, censored=True)

    def _read(
        self, column: Column, rows: Sequence[int] | None, *, blanks: bool, censored: bool
    ) -> np.ndarray:
        position = self.position(column)
        cells = (*self._column(position), self.columns[position])
        rows = range(len(self)) if rows is None else rows
        first_rows = {cells[row]: row for row in reversed(rows)}
        limits = {
            part: row
            for cell, row in first_rows.items()
            if censored and not self._is_missing(cell)
            for part in numbers.limits_in(cell)
        }
        mark = self._decimal_mark(position, limits | first_rows)
        places: dict[str, int] = {}
        found: list[tuple[float, float]] = []
        for cell, row in sorted(first_rows.items(), key=lambda item: item[1]):
            value = np.nan if blanks and self._is_missing(cell) else numbers.to_number(cell, mark)
            ends = None if value is None else (value, value)
            if ends is None and censored:
                ends = numbers.to_bounds(cell, mark)
            if ends is None:
                cause = f"{self.place(row, position)}: {_not_a_number(cell, mark)}"
                if blanks and self.given.adjustable and not numbers.is_number(cell):
                    cause += " If it marks an unknown value, add it to missing (--missing)."
                raise InputError(cause)
            places[cell] = len(found)
            found.append(ends)
        return np.array(found, dtype=float).reshape(-1, 2)[[places[cells[row]] for row in rows]]

    def is_blank(self, column: Column) -> list[bool]:
        cells = self.text(column)
        return list(map(set(filter(self._is_missing, set(cells))).__contains__, cells))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _is_missing(self, cell: str) -> bool:
        return numbers.is_missing(cell) or cell in self.given.missing

    def _column(self, position: int) -> Sequence[str]:
        return self._cells[position]

    @cached_property
    def _marks(self) -> set[str]:
        cells = map(self._column, range(len(self.columns)))
        return numbers.shown_marks(set(chain(self.columns, *cells)))

    def _decimal_mark(self, position: int, first_rows: dict[str, int]) -> str:
        """Take the mark from the option, the column, the other columns or the separator."""
        mark = self.given.decimal
        if mark is None:
            doubtful = [cell for cell in first_rows if numbers.is_doubtful(cell)]
            marks = numbers.shown_marks({*first_rows, *self._column(position)})
            if doubtful and not marks:
                marks = self._marks
            if len(marks) == 1:
                (mark,) = marks
            elif doubtful:
                cell = min(doubtful, key=first_rows.__getitem__)
                return self._settle(cell, self.place(first_rows[cell], position), first_rows)
        if mark == ",":
            self.note("Numbers have a decimal comma.")
        return mark or "."

    def _settle(self, cell: str, place: str, column: dict[str, int]) -> str:
        """Decide on 1.234 or 1,234 when no other cell does. Only commas between cells can."""
        grouped = cell.replace(".", "").replace(",", "")
        cause = f"{place}: {shown(cell)} could be {cell.replace(',', '.')} or {grouped}."
        question = self.given.ask(cause, "decimal", '"." or ",", whichever starts a fraction')
        among_counts = any(other.isdecimal() and 9 < int(other[:4]) < 1000 for other in column)
        if self.separator not in (",", " ") or ("." in cell and among_counts):
            if self.given.adjustable or self.separator != ",":
                raise question
        elif "." in cell and not self.given.adjustable:
            return "."
        note = "Numbers such as 1.234 and 1,234 are taken to have a decimal point."
        if note not in self.notes:
            self.note(note)
            message = f"{self.name}: {place}: {cell} is read as {numbers.to_number(cell, '.'):g}."
            if self.given.adjustable:
                message += ' If that is wrong, set decimal (--decimal) to ",".'
            warnings.warn(message, SimcoreWarning, stacklevel=2)
        return "."


def _by_column(header: Row, body: list[Row]) -> list[tuple[str, ...]]:
    width = len(header.cells)
    if width * len(body) > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells.")
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header on line "
                f"{header.line} has {width}. Name every column, and put quotation marks "
                "around any cell that holds the separator."
            )
        row.cells[width:] = [""] * (width - len(row.cells))
    return list(zip(*(row.cells for row in body), strict=True)) if body else [()] * width


def _not_a_number(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is blank, but needs a number."
    if numbers.is_number(cell):
        name = "point" if mark == "." else "comma"
        return f"{shown(cell)} is not a number with a decimal {name}. Use one mark throughout."
    return f"{shown(cell)} is not a finite number."
