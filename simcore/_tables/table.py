"""A table of text cells, whose columns become numbers or dates only when asked."""

import datetime
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np

from simcore._errors import InputError, SimcoreWarning, shown, unknown
from simcore._tables import dates, numbers, periods
from simcore._tables.delimited import read_delimited
from simcore._tables.grid import MAX_CELLS, Grid, Row, fold
from simcore._tables.margins import DATE_NAME, TIME_NAMES, trim
from simcore._tables.options import FIXED, Format, set_option
from simcore._tables.workbook import read_workbook
from simcore._text import read_bytes

MAX_TABLE_BYTES = 512 * 2**20

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or password-protected workbook",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}

Column = str | int


def read_table(path: str | os.PathLike[str], given: Format = FIXED) -> "Table":
    """Read a CSV or xlsx file. Errors name the line; the caller adds the file with `located`."""
    return parse_table(read_content(Path(path)), given, Path(path).name)


def read_content(path: Path) -> bytes:
    content = read_bytes(path, limit=MAX_TABLE_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unpack(content)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"this is {kind}. Save the table as CSV or xlsx.")
    return content


def parse_table(content: bytes, given: Format, name: str) -> "Table":
    grid = (read_workbook if content.startswith(b"PK\3\4") else read_delimited)(content, given)
    if not grid.rows:
        raise InputError("the file is empty.")
    return Table(grid, given, name)


def _unpack(content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short.") from None
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"the file unpacks to more than the limit of {MAX_TABLE_BYTES >> 20} MB.")
    return content


class Table:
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

    def is_dated(self, column: Column) -> bool:
        """Whether most cells are dates. Under a name like "date", 20200301 and 43891 are too."""
        cells = self._date_cells(self.position(column))
        cells = [cell for cell in islice(dict.fromkeys(cells), 100) if not self._is_missing(cell)]
        if 2 * sum(map(dates.is_date, cells)) > len(cells):
            return True
        name = fold(self.columns[self.position(column)])
        if not cells or not (DATE_NAME.search(name) or periods.unit_mentioned(name)):
            return False
        return _are_compact(cells) or (name not in TIME_NAMES and _are_serial(cells))

    def has_coded_dates(self, positions: Sequence[int]) -> bool:
        """Whether these columns are headed by dates such as 20200301 or 43891."""
        cells = self._headings(positions)
        return _are_compact(cells) or _are_serial(cells) or all(map(periods.read_period, cells))

    def numbers(
        self, column: Column, *, rows: Sequence[int] | None = None, blanks: bool = True
    ) -> np.ndarray:
        """A column's numbers, with NaN for blanks. Row -1 is the header, for a file with none."""
        position = self.position(column)
        cells = (*self._column(position), self.columns[position])
        rows = range(len(self)) if rows is None else rows
        first_rows = {cells[row]: row for row in reversed(rows)}
        mark = self._decimal_mark(position, first_rows)
        values = {}
        for cell, row in sorted(first_rows.items(), key=lambda item: item[1]):
            value = np.nan if blanks and self._is_missing(cell) else numbers.to_number(cell, mark)
            if value is None:
                cause = f"{self.place(row, position)}: {_not_a_number(cell, mark)}"
                if blanks and self.given.adjustable and not numbers.is_number(cell):
                    cause += " If it marks an unknown value, add it to missing (--missing)."
                raise InputError(cause)
            values[cell] = value
        return np.array([values[cells[row]] for row in rows], dtype=float)

    def dates(
        self, column: Column, *, rows: Sequence[int] | None = None, period_end: bool = False
    ) -> list[datetime.datetime]:
        position = self.position(column)
        cells = self._date_cells(position)
        rows = range(len(self)) if rows is None else rows
        places: dict[str, str] = {}
        for row in rows:
            if cells[row] not in places:
                places[cells[row]] = self.place(row, position)
        read = self._read_dates(places, period_end, position)
        return [read[cells[row]] for row in rows]

    def header_dates(
        self, positions: Sequence[int], *, period_end: bool = False
    ) -> list[datetime.datetime]:
        cells = self._headings(positions)
        places = {cell: self.place(-1, i) for cell, i in zip(cells, positions, strict=True)}
        read = self._read_dates(places, period_end)
        return [read[cell] for cell in cells]

    def period(self, column: Column | None = None) -> str | None:
        """The week, month or quarter that a column's dates name, or else the header's."""
        cells = (
            self._headings(range(len(self.columns)))
            if column is None
            else self._date_cells(self.position(column))
        )
        units = {dates.period_of(cell) for cell in set(cells) if dates.is_date(cell)}
        return units.pop() if len(units) == 1 else None

    def has_date(self, column: Column) -> list[bool]:
        cells = self._date_cells(self.position(column))
        readable = {cell for cell in set(cells) if dates.is_date(cell) or numbers.is_number(cell)}
        return [cell in readable for cell in cells]

    def is_blank(self, column: Column) -> list[bool]:
        return list(map(self._is_missing, self.text(column)))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _is_missing(self, cell: str) -> bool:
        return numbers.is_missing(cell) or cell in self.given.missing

    def _column(self, position: int) -> Sequence[str]:
        return self._cells[position]

    def _headings(self, positions: Sequence[int]) -> Sequence[str]:
        cells = periods.spelled_out([self.columns[i] for i in positions], "", dated=True)
        return dates.with_full_years(cells, monthly=False)

    def _date_cells(self, position: int) -> Sequence[str]:
        name = fold(self.columns[position])
        dated = bool(DATE_NAME.search(name)) or name == "period"
        cells = periods.spelled_out(self._column(position), name, dated=dated)
        return dates.with_full_years(cells, monthly=periods.unit_mentioned(name) == "month")

    def _weeks(self, cells: Iterable[str], position: int | None) -> str:
        found = {p for p in map(periods.read_period, cells) if p and p.unit == "week"}
        if not found:
            return "iso"
        name = "" if position is None else self.columns[position]
        written = self.columns if position is None else self._column(position)
        marked = any("W" in cell and cell[:4].isdigit() for cell in written)
        weeks, doubtful = periods.choose_weeks(found, name, self.columns, marked=marked)
        note = f"The weeks are read as {periods.WEEKS[self.given.weeks or weeks]}."
        self.note(note)
        if doubtful and not self.given.weeks:
            self.doubts[note] = set_option("weeks", '"cdc" for MMWR weeks, or else "iso"')
        return self.given.weeks or weeks

    def _read_dates(
        self, places: dict[str, str], period_end: bool, position: int | None = None
    ) -> dict[str, datetime.datetime]:
        if _are_serial(list(places)):
            self.note("Dates are spreadsheet serial numbers, counted from 1899-12-30.")
            return {cell: dates.from_serial(_serial(cell)) for cell in places}
        weeks = self._weeks(places, position)
        read, notes = dates.read_dates(places, self.given, weeks, period_end=period_end)
        for note in notes:
            self.note(note)
        return read

    @cached_property
    def _marks(self) -> set[str]:
        return numbers.shown_marks(set(chain(self.columns, *self._cells)))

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


def _are_compact(cells: Sequence[str]) -> bool:
    return all(len(cell) == 8 and cell.isdigit() and cell[:2] in ("19", "20") for cell in cells)


def _serial(cell: str) -> float:
    return numbers.to_number(cell.replace(",", "."), ".") or 0


def _are_serial(cells: Sequence[str]) -> bool:
    low, high = dates.SERIAL_DAYS
    return all(low <= _serial(cell) < high for cell in cells)


def _not_a_number(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is blank, but needs a number."
    if numbers.is_number(cell):
        name = "point" if mark == "." else "comma"
        return f"{shown(cell)} is not a number with a decimal {name}. Use one mark throughout."
    return f"{shown(cell)} is not a finite number."
