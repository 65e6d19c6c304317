"""A table of text cells, whose columns become dates only when asked."""

import datetime
from collections.abc import Iterable, Sequence
from itertools import islice

from simcore._tables import dates, numbers, periods
from simcore._tables.cells import Cells, Column
from simcore._tables.coded_dates import are_compact, are_serial, serial
from simcore._tables.grid import fold
from simcore._tables.margins import DATE_NAME, TIME_NAMES
from simcore._tables.options import set_option


class Table(Cells):
    """Cells that may hold dates or periods too, down a column or across the header."""

    def is_dated(self, column: Column) -> bool:
        """Whether most cells are dates. Under a name like "date", 20200301 and 43891 are too."""
        cells = self._date_cells(self.position(column))
        cells = [cell for cell in islice(dict.fromkeys(cells), 100) if not self._is_missing(cell)]
        if 2 * sum(map(dates.is_date, cells)) > len(cells):
            return True
        name = fold(self.columns[self.position(column)])
        if not cells or not (DATE_NAME.search(name) or periods.unit_mentioned(name)):
            return False
        return are_compact(cells) or (name not in TIME_NAMES and are_serial(cells))

    def has_coded_dates(self, positions: Sequence[int]) -> bool:
        """Whether these columns are headed by dates such as 20200301 or 43891."""
        cells = self._headings(positions)
        return are_compact(cells) or are_serial(cells) or all(map(periods.read_period, cells))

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
        if are_serial(list(places)):
            self.note("Dates are spreadsheet serial numbers, counted from 1899-12-30.")
            return {cell: dates.from_serial(serial(cell)) for cell in places}
        weeks = self._weeks(places, position)
        read, notes = dates.read_dates(places, self.given, weeks, period_end=period_end)
        for note in notes:
            self.note(note)
        return read
