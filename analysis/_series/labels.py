"""Telling columns of labels, and a line list's case numbers, from columns of counts."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simcore._inputs import Table, fold, is_number, to_bounds

# Columns of numbers under these names are labels, not counts.
LABEL_NAME = re.compile(
    r"(.* )?(id|code|fips|ags|key|region|country|state|county|district|patch|age|group|sex)"
    r"|(id|code?) .*"
)
_PLACE_NAME = re.compile(r".+ (region|country|state|county|district)")
_CAMEL_CASE_ID = re.compile(r"Id[A-Z].*|.*[a-z]I[dD]|FID|UID")
_CODE = re.compile(r"\d+[A-Z]{1,2}\d*|[A-Z]{1,3}\d*")
_COUNT_NAME = re.compile(
    r"cases|deaths|count(?!r|y)|total|value|anzahl|f[aä]lle|casos|admissions|incidence|^n$|^new\b"
)
_PERSON = r"case|patient|person|subject|individual|record|fall|caso|cas"
_NUMBER = r"id|no|nr|num|number|#|code|ref"
_PERSON_ID = re.compile(rf"({_PERSON})[ .]?({_NUMBER})\.?|({_NUMBER})\.? ?({_PERSON})")
_ROW_NUMBER = re.compile(rf"({_PERSON}|{_NUMBER}|row|index|serial|obs|unnamed: 0)\.?")
# The share of the times at which each number must recur, for numbers to be taken for labels.
_RECURRING = 0.8


def is_label(table: Table, position: int) -> bool:
    name = table.columns[position]
    named = LABEL_NAME.fullmatch(fold(name)) or _CAMEL_CASE_ID.fullmatch(name)
    return bool(named) or not (table.is_numeric(position) or _is_censored(table, position))


def bounds_in(table: Table, position: int) -> list[tuple[float, float]] | None:
    """Those of a column's distinct censored cells, or None if it has other text."""
    found = []
    for cell in set(_filled(table, position)):
        if not is_number(cell):
            if not (bounds := to_bounds(cell, ".") or to_bounds(cell, ",")):
                return None
            found.append(bounds)
    return found


def _is_censored(table: Table, position: int) -> bool:
    """Whether cells such as "<5" are values. Bands of age have two ends, or go both ways."""
    if not (bounds := bounds_in(table, position)):
        return False
    if _COUNT_NAME.search(fold(table.columns[position])):
        return True
    one_way = np.isinf(bounds).all(axis=0).any()
    return bool(one_way and len(set(_filled(table, position))) > 1)


def codes_of(table: Table, positions: Sequence[int]) -> np.ndarray:
    """A number for each row, which is the same where all these columns are."""
    codes = np.zeros(len(table), dtype=int)
    for position in positions:
        own, labels = pd.factorize(np.array(table.text(position), dtype=object))
        codes = pd.factorize(codes * len(labels) + own)[0]
    return codes


def _distinct(table: Table, positions: Sequence[int]) -> int:
    return int(codes_of(table, positions).max()) + 1


def find_labels(table: Table, clock: int, free: list[int], taken: Sequence[int]) -> list[int]:
    """The free columns that hold labels: by name, as text, or as codes that tell rows apart."""
    labels = [i for i in free if is_label(table, i)]
    if (times := _distinct(table, [clock])) == len(table):
        return [i for i in labels if not _is_place(table, i)]
    labels += [i for i in free if i not in labels and is_identifier(table, i)]
    keys = [clock, *taken, *(i for i in labels if _distinct(table, [i]) < len(table))]
    numbered: list[int] = []
    for i in (i for i in free if i not in (*labels, *taken)):
        if (before := _distinct(table, [*keys, *numbered])) == len(table):
            break
        if _COUNT_NAME.search(fold(table.columns[i])):
            continue
        if _distinct(table, [*keys, *numbered, i]) > before:
            if any(map(_CODE.fullmatch, set(_filled(table, i)))):
                labels.append(i)
                keys.append(i)
            elif _distinct(table, [clock, i]) >= _RECURRING * times * _distinct(table, [i]):
                numbered.append(i)
    settled = times > 1 and _distinct(table, [*keys, *numbered]) == len(table)
    spare = set(free) - {*labels, *numbered, *taken}
    labels += numbered if settled and spare else []
    # A code beside its region's name, such as 2A beside Corse-du-Sud, is a label too.
    for i in spare if (named := keys[1:]) else ():
        if any(map(_CODE.fullmatch, set(_filled(table, i)))):
            labels += [i] * (_distinct(table, [*named, i]) == _distinct(table, named))
    return sorted(labels)


def _filled(table: Table, position: int) -> list[str]:
    pairs = zip(table.text(position), table.is_blank(position), strict=True)
    return [cell for cell, blank in pairs if not blank]


def _is_place(table: Table, position: int) -> bool:
    """Whether changing numbers stand under a name such as Free State or King County."""
    named = _PLACE_NAME.fullmatch(fold(table.columns[position]))
    return bool(named) and table.is_numeric(position) and _distinct(table, [position]) > 1


def is_identifier(table: Table, position: int) -> bool:
    """Whether a column gives each row a number or code of its own."""
    name, cells = fold(table.columns[position]), table.text(position)
    if _PERSON_ID.fullmatch(name):
        return not all(map(is_number, cells)) or len(set(cells)) > 0.9 * len(cells)
    if len(set(cells)) < len(cells):
        return False
    if is_label(table, position):
        return bool(_ROW_NUMBER.fullmatch(name) or re.search(r"id$", name))
    if not (_ROW_NUMBER.fullmatch(name) and all(cell.isdecimal() for cell in cells)):
        return False
    if name not in ("case", "no", "num", "number"):
        return True
    # These may head counts too, but counts do not fill a range of numbers or only ever rise.
    numbers = table.numbers(position)
    rising = len(cells) > 4 and (np.diff(numbers) > 0).all() and name in ("case", "no")
    return bool(rising or np.ptp(numbers) == len(cells) - 1 > 1)


def is_line_list(table: Table, clock: int, labels: list[int], series: list[int]) -> bool:
    """Whether each row is one case, so that the rows are to be counted."""
    if any(_COUNT_NAME.search(fold(table.columns[i])) for i in (*labels, *series)):
        return False
    rows_at_each_time = np.bincount(codes_of(table, [clock]))
    names = [fold(table.columns[i]) for i in labels if is_identifier(table, i)]
    if series:
        people = any(_PERSON_ID.fullmatch(name) or re.fullmatch(_PERSON, name) for name in names)
        others = [i for i in labels if not is_identifier(table, i)]
        alike = _distinct(table, [clock, *others]) < len(table) or "onset" in fold(
            table.columns[clock]
        )
        return bool((people or (names and alike)) and rows_at_each_time.max() > 1)
    if any(_is_mostly_digits(table, i) and not table.is_numeric(i, codes=True) for i in labels):
        return bool(names)  # counts such as "<5" or "12 cases" that could not be read
    return bool(names or np.ptp(rows_at_each_time))


def _is_mostly_digits(table: Table, position: int) -> bool:
    if LABEL_NAME.fullmatch(fold(table.columns[position])):
        return False
    return 2 * sum(bool(re.match(r"[<>~]?\s*\d", c)) for c in table.text(position)) > len(table)
