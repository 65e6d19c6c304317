"""Opening a table's file, whichever format it has."""

import gc
import gzip
import io
import os
import zlib
from pathlib import Path

from simcore._errors import InputError
from simcore._tables.delimited import read_delimited
from simcore._tables.grid import Grid
from simcore._tables.options import FIXED, Format
from simcore._tables.table import Table
from simcore._tables.workbook import read_workbook
from simcore._text import read_bytes

MAX_TABLE_BYTES = 512 * 2**20

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or password-protected workbook",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


def read_table(path: str | os.PathLike[str], given: Format = FIXED) -> Table:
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


def parse_table(content: bytes, given: Format, name: str) -> Table:
    # Rows hold no cycles, and searching them for some would take half of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return Table(_grid(content, given), given, name)
    finally:
        if collecting:
            gc.enable()


def _grid(content: bytes, given: Format) -> Grid:
    grid = (read_workbook if content.startswith(b"PK\3\4") else read_delimited)(content, given)
    if not grid.rows:
        raise InputError("the file is empty.")
    return grid


def _unpack(content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short.") from None
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"the file unpacks to more than the limit of {MAX_TABLE_BYTES >> 20} MB.")
    return content
