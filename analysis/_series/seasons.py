"""Seasons such as 2019-20, which give the years of the weeks or months beside them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Table, fold, unit_named
from simcore.analysis._series.numbering import in_range, ordinals, turns_of

_NAME = re.compile(r"(.* )?(season|saison|temporada|stagione|seizoen)")
_TWO_YEARS = re.compile(r"([12]\d{3}) ?[-–/_] ?(\d\d|\d{4})")
_IN_A_YEAR = {"week": 52, "month": 12}


def season_column(table: Table) -> int | None:
    return next((i for i in range(table.width) if _NAME.fullmatch(fold(table.columns[i]))), None)


def season_parts(
    table: Table, season: int, counted: list[int], by: Collection[int], rows: list[int]
) -> list[int]:
    """A new column of years and the column that it dates, or nothing if the years are unknown."""
    units = [unit_named(table.columns[i]) or "" for i in counted]
    if len(units) != 1 or units[0] not in _IN_A_YEAR or not in_range(table, counted[0], rows):
        return []
    numbers, cells = ordinals(table, counted[0]), table.text(season)
    firsts = np.array([_first_year(cell) for cell in cells])
    if season not in by and not np.isnan(firsts[rows]).any():
        years = firsts + _years_in(firsts, numbers, _IN_A_YEAR[units[0]])
        if not np.isnan(years[rows]).any():
            texts = ["" if np.isnan(year) else f"{year:.0f}" for year in years]
            return [table.add(f"year of {table.columns[season]}", texts), counted[0]]
    pairs = {(cells[row], numbers[row]) for row in rows}
    if table.given.year is not None and len(pairs) > len({number for _, number in pairs}):
        raise InputError(
            f"year would date every {table.columns[season]!r} alike. Choose one with where "
            f"(--where), or add a column called year, with the calendar year of each {units[0]}."
        )
    return []


def _first_year(cell: str) -> float:
    found = _TWO_YEARS.fullmatch(cell)
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else np.nan


def _years_in(seasons: np.ndarray, numbers: np.ndarray, length: int) -> np.ndarray:
    """0 before a season's New Year and 1 after it, or NaN where the rows do not show which."""
    known, found = ~np.isnan(seasons + numbers), np.full(len(numbers), np.nan)
    for season in np.unique(seasons[known]):
        own = known & (seasons == season)
        order = pd.unique(numbers[own])
        turns = turns_of(order, length)
        if turns is not None and turns.max() == 1:
            found[own] = turns[pd.Index(order).get_indexer(numbers[own])]
    late, early = numbers[found == 0], numbers[found == 1]
    if not late.size:
        # Rows in any order can be placed if they hold both ends of the year, and no summer.
        late, early = numbers[numbers > 0.75 * length], numbers[numbers <= length / 2]
        if not (late.size and early.size) or late.size + early.size < (numbers > 0).sum():
            return found
    is_late, is_early = numbers >= late.min(), numbers <= early.max()
    if late.min() - early.max() > length / 4:
        is_late = numbers > (late.min() + early.max()) / 2
        is_early = ~is_late
    return np.where(np.isnan(found) & (is_late != is_early), is_early, found)
