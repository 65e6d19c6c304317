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


_LONGEST_BOUNDS = 80
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SIGNS = str.maketrans({"≤": "<=", "≦": "<=", "≥": ">=", "≧": ">=", "＜": "<", "＞": ">"})
_LIMIT = re.compile(r"([<>]=?|=[<>])\s*(.+)")
_RANGE = re.compile(r"(-?[\d.,'’ ]*?\d(?:e[+-]\d+)?) ?(?:to|-|–) ?(-?\d.*)")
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


def limits_in(cell: str) -> tuple[str, ...]:
    """The numbers in a cell such as "<5" or "1-4", as text. Any other cell is its own."""
    if cell.isdigit() or isinstance(cell, StoredNumber) or len(cell) > _LONGEST_BOUNDS:
        return (cell,)
    if match := _LIMIT.fullmatch(cell.translate(_SIGNS)):
        return (match[2],)
    return match.groups() if (match := _RANGE.fullmatch(cell)) else (cell,)


def to_bounds(cell: str, decimal: str) -> tuple[float, float] | None:
    """Read "<5", "<=4", ">100", ">=100", "1-4" or "1 to 4", or return None.

    Both bounds are included, so the upper one of "<5" is the float just below 5.
    """
    if (parts := limits_in(cell)) == (cell,):
        return None
    limits = [limit for part in parts if (limit := to_number(part, decimal)) is not None]
    if len(limits) < len(parts):
        return None
    if len(limits) == 2:
        return (limits[0], limits[1]) if limits[0] < limits[1] else None
    sign = cell.translate(_SIGNS)[:2]
    end = -math.inf if "<" in sign else math.inf
    limit = limits[0] if "=" in sign else math.nextafter(limits[0], end)
    return min(limit, end), max(limit, end)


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
