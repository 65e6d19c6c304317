"""Telling a table from the titles, units, totals and footnotes around it."""

import math
import re
from statistics import median_high

from simcore._errors import shown
from simcore._tables.dates import is_date
from simcore._tables.grid import Row, fold
from simcore._tables.numbers import is_missing, is_number, to_number

TIME_NAMES = ("time", "t", "day", "days", "week", "weeks", "month", "year", "hour", "step")
DATE_NAME = re.compile(
    r"^date|(?<!to )(?<!up)date$|datum|^data$|fecha|^time|^(day|dia|día|jour|tag)$"
)
TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|suma|gesamt|insgesamt):?")

_TOP_ROWS = 50
_NOTE = re.compile(
    r"[*#†‡©¹²³`_]|[(\[]\w[)\]]|\w\) |(foot)?not[ae]s?\b|(source|quelle|fuente|fonte)s?\b", re.I
)
_UNIT = re.compile(r"\(.*\)|\[.*\]|-|%|units?|counts?|days?|weeks?|years?|persons?|people|n", re.I)


def trim(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Return the header and the body, and a description of each row left out."""
    start = _find_header(rows)
    skipped = [(row, "title") for row in rows[:start]]
    header, body = rows[start], rows[start + 1 :]
    if header.cells[0].startswith("# "):
        header.cells[0] = header.cells[0][2:].strip()
    if body and _is_units(body[0], body[1:]):
        skipped.append((body.pop(0), "units"))
    end = _find_end(body)
    skipped += [(row, "footnote") for row in body[end:]]
    kept = []
    for row in body[:end]:
        if row.cells == header.cells and not all(map(is_number, filter(None, row.cells))):
            skipped.append((row, "repeated header"))
        elif row.cells[0].startswith("# ") and not _has_values(row):
            skipped.append((row, "comment"))
        else:
            kept.append(row)
    if len(kept) > 1 and _is_total(kept[-1], kept[:-1]):
        skipped.append((kept.pop(), "total"))
    return [header, *kept], [
        f"line {row.line}, {kind}: {shown(' '.join(filter(None, row.cells)), 50)}"
        for row, kind in sorted(skipped)
    ]


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _has_values(row: Row) -> bool:
    return any(map(_is_value, row.cells))


def _find_header(rows: list[Row]) -> int:
    sample = [row for row in rows[: 4 * _TOP_ROWS] if _has_values(row)] or rows[:_TOP_ROWS]
    usual = median_high(map(_filled, sample))
    for index, row in enumerate(rows[:_TOP_ROWS]):
        below = rows[index + 1 : index + _TOP_ROWS]
        if not below:
            return index
        first = row.cells[0]
        comment = first.startswith("#") and (_has_values(row) or not _has_values(below[0]))
        # A matrix or a saved index leaves the corner empty.
        narrow = _filled(row) + (not first) <= usual / 2
        if not (comment or narrow or first.startswith("```") or _heads_another(row, below)):
            return index
    return 0


def _heads_another(row: Row, below: list[Row]) -> bool:
    """Whether a better header follows: a fuller row of names, with values right under it."""
    for index, other in enumerate(below[:-1]):
        names = [cell for cell in other.cells if cell]
        if not any(_is_value(cell) or is_missing(cell) for cell in names):
            after_gap = other.line > (below[index - 1] if index else row).line + 1
            timed = any(fold(name) in ("date", *TIME_NAMES) for name in names)
            fuller = len(names) + (timed or (after_gap and _has_values(row))) > _filled(row)
            rest = below[index + 1 :]
            if _is_units(rest[0], rest[1:]):
                rest = rest[1:]
            if fuller and _has_values(rest[0]) and not _is_units(other, rest):
                return len(names) > 1 and all(_filled(r) <= len(names) for r in below[:index])
        elif _is_value(other.cells[0]) or _filled(other) > 2:
            return False
    return False


def _is_units(row: Row, below: list[Row]) -> bool:
    cells = [cell for cell in row.cells if cell]
    named = row.cells[0] and not _UNIT.fullmatch(row.cells[0])
    return bool(below) and not named and all(_UNIT.fullmatch(cell) for cell in cells)


def _find_end(body: list[Row]) -> int:
    """Where the footnotes start. A last row of a label and blanks is still part of the table."""
    if not body:
        return 0
    keyed = _is_value(body[0].cells[0])
    end = len(body)
    for index in range(len(body) - 1, 0, -1):
        row = body[index]
        first = next(filter(None, row.cells))
        if _NOTE.match(first) and (" " in first or first.endswith(":") or _filled(row) == 1):
            if sum(map(_is_value, row.cells)) > (":" in first):
                break
            end = index
        elif _has_values(row):
            break
        elif (keyed and re.search(r"[^\W\d]{2}", first)) or _is_prose(first, row):
            end = index
    return end


def _is_prose(text: str, row: Row) -> bool:
    sentence = text.endswith(".") or ": " in text or len(text) > 60 or len(row.cells) == 1
    return text.count(" ") > 1 and sentence


def _is_total(row: Row, above: list[Row]) -> bool:
    """Whether a last row is named as a total and, if it could be a label, adds up as one."""
    places = [index for index, cell in enumerate(row.cells) if TOTAL.fullmatch(fold(cell))]
    if not places or any(row.cells[places[0]] in other.cells for other in above):
        return False
    for index, cell in enumerate(row.cells):
        column = [other.cells[index] for other in above if index < len(other.cells)]
        if column and is_date(column[0]) and not is_date(cell):
            return True
        if index == places[0] and column and all(map(is_number, column)):
            return True
        for mark in ".,":
            added = sum(to_number(other, mark) or 0 for other in column)
            if added and math.isclose(added, to_number(cell, mark) or 0, rel_tol=1e-3):
                return True
    return False
