"""Numbers with either decimal mark and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Iterable

from simcore._tables.grid import StoredNumber

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "-", "--", "–", "—", "."}
    | {"..", "...", "…", ":", "?"}
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    body = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{body})(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_DIGITS = re.compile(r"[^\deE+-]")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """Read a finite number with the given decimal mark, or return None."""
    if isinstance(cell, StoredNumber) or (cell.isascii() and cell.isdigit()):
        value = float(cell)
    else:
        if not cell.isascii():
            # Superscripts are footnote marks, and must not become digits.
            cell = re.sub("[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
            cell = cell.replace("−", "-")
        if not _PATTERNS[decimal].fullmatch(cell) or (decimal == "," and cell.count(",") > 1):
            return None
        value = float(".".join(_NOT_DIGITS.sub("", part) for part in cell.split(decimal)))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_doubtful(cell: str) -> bool:
    """Whether the decimal mark decides the value, as in 1.234."""
    if cell.isdigit():
        return False
    point, comma = to_number(cell, "."), to_number(cell, ",")
    return point is not None and comma is not None and point != comma


def shown_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells can only be read with."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks
