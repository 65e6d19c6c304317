"""Cells from an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from simcore._errors import InputError, listing, unknown
from simcore._tables.grid import MAX_CELLS, Grid, Row, StoredNumber, clean, fold
from simcore._tables.numbers import is_number
from simcore._tables.options import Format

MAX_UNPACKED_BYTES = 2**30


def read_workbook(content: bytes, given: Format) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "reading xlsx needs openpyxl. Install simcore[excel], or save the sheet as CSV."
        ) from None

    def load(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError("the workbook unpacks to more than the limit of 1 GB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            name, rows, blanks = _choose_sheet(load(values=True), given)
            if blanks:
                _refuse_unsaved_formulas(load(values=False)[name], blanks)
    except InputError:
        raise
    except Exception:  # openpyxl has no one error for a damaged file
        raise InputError(
            "this is a damaged workbook, or an archive of another kind. Save it as xlsx or CSV."
        ) from None
    return Grid(rows, sheet=name)


def _choose_sheet(book: Any, given: Format) -> tuple[str, list[Row], set[str]]:
    """Read the sheet that was asked for, or the only one with numbers in it."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if given.sheet is not None:
        sheets = [sheet for sheet in book.worksheets if fold(sheet.title) == fold(str(given.sheet))]
        if not sheets:
            raise unknown("sheet", given.sheet, book.sheetnames)
    read = [(sheet.title, *_read_sheet(sheet)) for sheet in sheets]
    tables = [
        (name, rows, blanks)
        for name, rows, blanks in read
        if sum(any(map(is_number, row.cells)) for row in rows) > 1
    ]
    if len(tables) > 1:
        names = listing(repr(name) for name, _, _ in tables)
        raise given.ask(f"the sheets {names} all hold tables.", "sheet", "one of them")
    return tables[0] if tables else max(read, key=lambda sheet: len(sheet[1]))


def _read_sheet(sheet: Any) -> tuple[list[Row], set[str]]:
    """Return the rows, and the places of cells that are stored but have no value."""
    sheet.reset_dimensions()  # some programs record a wrong size
    blanks: set[str] = set()
    rows, width = [], 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        blanks.update(
            cell.coordinate
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        )
        texts = list(map(_text, cells))
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(Row(line, texts))
            width = max(width, len(texts))
        if width * len(rows) > MAX_CELLS:
            raise InputError(f"the sheet has more than the limit of {MAX_CELLS:,} cells.")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows, blanks


def _refuse_unsaved_formulas(sheet: Any, blanks: set[str]) -> None:
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in blanks:
                raise InputError(
                    f"cell {cell.coordinate} has a formula whose result was not saved. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return clean(str(value))
    digits = repr(value).removesuffix(".0")
    if re.fullmatch("00+", cell.number_format or ""):  # a code such as 05315
        digits = digits.zfill(len(cell.number_format))
    return StoredNumber(digits)
