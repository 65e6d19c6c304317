"""A file's cells as text, before anything is known about their meaning."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

MAX_CELLS = 50_000_000

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff]")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, and how the file was saved."""

    rows: list[Row]
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its point is beyond doubt."""


def clean(cell: str) -> str:
    """Drop what cannot be seen, and give accents one spelling."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def fold(name: str) -> str:
    """The form in which names are compared when no exact match exists."""
    return " ".join(clean(name).casefold().replace("_", " ").split())
