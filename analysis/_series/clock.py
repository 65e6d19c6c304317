"""Finding a table's times: in one column, or in several such as a year and a week."""

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import (
    DATE_NAME,
    TIME_NAMES,
    Table,
    fold,
    is_date,
    is_number,
    listing,
    set_option,
    unit_named,
)
from simcore.analysis._series import numbering, seasons
from simcore.analysis._series.labels import is_label
from simcore.analysis._series.log import Log

_MODEL_CLOCKS = ("time", "t", "day", "days")
STARTS = re.compile(r"start|begin|commenc|^w/c$|^week of$|^from$|(?<=date )from$|^from date$")
ENDS = re.compile(r"(\b|week|month|period)end(s|ing|date)?\b|^w/e$|^to$|^date to$|^to date$")


@dataclass(frozen=True)
class Clock:
    """The column of times.

    Attributes:
        others: The other columns that hold times of some kind.
        parts: The columns, from the year down, of which `joined` spells out the dates.
        season: The column of seasons, if the years come from that.
    """

    column: int
    others: list[int]
    joined: int | None = None
    parts: Sequence[int] = ()
    season: int | None = None


@dataclass(frozen=True)
class Times:
    """The `times` of some `rows`, and where they are numbers, the `dates` that they stand for."""

    rows: np.ndarray
    times: pd.Index
    period: str | None = None
    dates: dict[float, pd.Timestamp] = field(default_factory=dict)


def time_columns(table: Table, series: Collection[int] = ()) -> tuple[list[int], list[int]]:
    """The columns of dates, and those of numbers that are named as times."""
    positions = [i for i in range(len(table.columns)) if i not in series]
    dated = [i for i in positions if table.is_dated(i)]
    return dated, [i for i in positions if i not in dated and _is_counted(table, i)]


def _is_counted(table: Table, position: int) -> bool:
    name = table.columns[position]
    if fold(name) in TIME_NAMES and table.is_numeric(position, codes=True):
        return True
    return unit_named(name) is not None and not np.isnan(numbering.ordinals(table, position)).all()


def find_clock(
    table: Table,
    time: Sequence[int],
    rows: list[int],
    by: Collection[int],
    series: Collection[int],
    *,
    prefer_numbers: bool,
) -> Clock:
    """`time` are the columns that the user named, and `series` those known to hold values."""
    dated, counted = time_columns(table, series)
    others = sorted({*dated, *counted, *time})
    free = [i for i in counted if i not in by]
    season = seasons.season_column(table)
    if season is not None and {*dated} <= {season} and {*time} - {season} <= {*free}:
        numbers = [i for i in time if i != season] or free
        has_year = any(unit_named(table.columns[i]) == "year" for i in free)
        if not has_year and (parts := seasons.season_parts(table, season, numbers, by, rows)):
            joined = numbering.join(table, parts)
            numbered = len(time) == 1 or not (time or _varies(table, season, rows))
            column = parts[-1] if numbered and table.given.year is None else joined
            others = [i for i in sorted({*others, season}) if i != column]
            return Clock(column, others, joined, parts, season)
    if len(time) > 1:
        parts = numbering.named_parts(table, time, rows)
    elif time or not (dated or _called(table, _varying(table, free), _MODEL_CLOCKS[:2])):
        parts = numbering.find_parts(table, free, time, rows)
    else:
        parts = []
    if parts:
        joined = numbering.join(table, parts)
        # Numbers that rise by themselves stay the index, for models that have no start.
        rising = len(_varying(table, parts, rows)) == 1 and _varies(table, parts[-1], rows)
        column = parts[-1] if len(time) == 1 or (rising and not time) else joined
        return Clock(column, [i for i in others if i != column], joined, parts)
    column = time[0] if time else _choose(table, dated, free or counted, prefer_numbers)
    if is_date(table.columns[column]) or is_number(table.columns[column]):
        raise InputError(f"{table.header_place} must name the columns, as in date,cases.")
    return Clock(column, [i for i in others if i != column])


def _varies(table: Table, position: int, rows: list[int] | None = None) -> bool:
    cells = table.text(position)
    return len(set(cells) if rows is None else {cells[row] for row in rows}) > 1


def _varying(table: Table, positions: Sequence[int], rows: list[int] | None = None) -> list[int]:
    return [i for i in positions if _varies(table, i, rows)] or list(positions[:1])


def _called(table: Table, positions: list[int], names: Sequence[str]) -> list[int]:
    return [i for i in positions if fold(table.columns[i]) in names]


def _choose(table: Table, dated: list[int], counted: list[int], prefer_numbers: bool) -> int:
    choices = _varying(table, dated or counted)
    choices = (
        _called(table, choices, ["date"])
        or _called(table, choices, _MODEL_CLOCKS[:2])
        or _ends_among(table, choices)
        or choices
    )
    if len(choices) > 1:
        names = listing(repr(table.columns[i]) for i in choices)
        raise InputError(
            f"the columns {names} all hold {'dates' if dated else 'times'}. "
            + "Join them into one, such as 2020-03-01 or 2020-W10. Or: " * (not dated)
            + set_option("time", "one of them")
        )
    if dated:
        # A model needs no start to be compared with numbers, so they are the safer index.
        numbers = _called(table, counted, _MODEL_CLOCKS) + counted * prefer_numbers
        return next((i for i in numbers if _keeps_pace(table, i, choices[0])), choices[0])
    if choices:
        return choices[0]
    named = [i for i, name in enumerate(table.columns) if DATE_NAME.search(fold(name))]
    if named or (len(table.columns) > 1 and counts_evenly(table)):
        return (named or [0])[0]
    raise InputError(
        f"no column holds dates or is called time, day or week. The columns are "
        f"{listing(table.columns)}. " + set_option("time", "the column of times")
    )


def _ends_among(table: Table, positions: list[int]) -> list[int]:
    """Of a period's name, first day and last day, the one that best says when it ends."""
    names = {i: fold(table.columns[i]) for i in positions}
    ends = [i for i in positions if ENDS.search(names[i])]
    starts = [i for i in positions if STARTS.search(names[i])]
    rest = [i for i in positions if i not in (*ends, *starts)]
    return (ends or starts) if all(map(table.period, rest)) else []


def _keeps_pace(table: Table, number: int, date: int) -> bool:
    """Whether a column of numbers is the dates on another scale."""
    try:
        times = table.numbers(number, blanks=False)
        days = pd.DatetimeIndex(table.dates(date)).to_julian_date().to_numpy()
    except InputError:
        return len(set(table.text(number))) == len(set(table.text(date)))
    if not (np.ptp(times) > 0 and np.ptp(days) > 0):
        return False
    scaled = days.min() + (times - times.min()) / np.ptp(times) * np.ptp(days)
    monthly = unit_named(table.columns[number]) in ("month", "quarter", "year")
    return bool(np.abs(scaled - days).max() < (4 if monthly else 1))


def counts_evenly(table: Table) -> bool:
    cells = table.text(0)
    if not (table.columns[0] and all(map(is_number, cells))) or is_label(table, 0):
        return False
    steps = np.diff(np.unique(table.numbers(0)))
    return len(steps) > 1 and bool(np.allclose(steps, steps[0]))


def read_times(
    table: Table, clock: Clock, chosen: list[int], groups: np.ndarray, log: Log, *, repeats: bool
) -> Times:
    """The times of the chosen rows, and of any others that have one.

    Those others can still show the order of day and month. `groups` tells the rows of different
    series apart, and `repeats` says whether the user expects a series to repeat its times.
    """
    column, unit = clock.column, unit_named(table.columns[clock.column])
    dated = table.is_dated(column) or not (unit or table.is_numeric(column, codes=True))
    if dated or np.isnan(numbers := numbering.ordinals(table, column)).all():
        rows = np.union1d(chosen, np.flatnonzero(table.has_date(column)))
        found = Times(rows, _dates(table, column, rows), table.period(column))
        if clock.parts:
            numbering.warn_of_restart(table, column, rows, found.times, groups[rows], log)
        return found
    numbering.check_ordinals(table, column, chosen)
    rows, name = np.flatnonzero(~np.isnan(numbers)), table.columns[column].lower() or "time"
    if clock.joined is not None:
        rows, numbers = numbering.counted_on(table, clock.parts, clock.joined, chosen, log)
        times = number_index(numbers, name)
        numbering.warn_of_restart(table, column, rows, times, groups[rows], log)
        return _with_dates(rows, times, _dates(table, clock.joined, rows), unit)
    beside = [i for i in clock.others if table.is_dated(i) and _varies(table, i)]
    numbers = numbers[rows]
    years, counted = numbering.unwrap(
        table, column, rows, numbers, groups[rows], repeats, Log() if beside else log
    )
    if table.given.year is not None and years is not None and not beside:
        joined = numbering.in_years(table, column, rows, table.given.year + years, numbers)
        return Times(rows, _dates(table, joined, rows), unit)
    if table.given.year is not None and not beside and unit in ("week", "month") and 0 in numbers:
        raise numbering.zero_error(table.columns[column])
    times = number_index(counted, name)
    numbering.warn_of_restart(table, column, rows, times, groups[rows], log)
    if len(beside) == 1:
        try:
            return _with_dates(rows, times, _dates(table, beside[0], rows), None)
        except InputError:
            pass  # the numbers serve, so unreadable dates beside them do no harm
    elif unit == "year" and (ends := year_ends(times)):
        return Times(rows, times, unit, ends)
    return Times(rows, times)


def first_days(table: Table, clock: Clock, rows: list[int]) -> pd.DatetimeIndex | None:
    """Where a table has the first day of each report beside its last."""
    dated = [i for i in clock.others if table.is_dated(i) and not table.period(i)]
    starts = [i for i in dated if STARTS.search(fold(table.columns[i]))]
    if len(starts) != 1 or not ENDS.search(fold(table.columns[clock.column])):
        return None
    try:
        return pd.DatetimeIndex(table.dates(starts[0], rows=rows))
    except InputError:
        return None


def year_ends(times: pd.Index) -> dict[float, pd.Timestamp]:
    years = sorted(set(times.tolist())) if numbering.are_years(times.to_numpy(float)) else []
    return {year: pd.Timestamp(year, 12, 31) for year in years}


def _dates(table: Table, column: int, rows: np.ndarray) -> pd.Index:
    return date_index(table.dates(column, rows=rows.tolist(), period_end=True), table)


def _with_dates(rows: np.ndarray, times: pd.Index, dates: pd.Index, period: str | None) -> Times:
    pairs = set(zip(times.tolist(), dates, strict=True))
    return Times(rows, times, period, dict(sorted(pairs)) if len(pairs) == times.nunique() else {})


def number_index(times: np.ndarray, name: str) -> pd.Index:
    whole = (times == np.rint(times)).all() and np.abs(times).max() < 2**53
    return pd.Index(times.astype(int) if whole else times, name=name)


def date_index(dates: list[datetime.datetime], table: Table) -> pd.Index:
    index = pd.DatetimeIndex(dates, name="date")
    days = index.normalize()
    if (index != days).any() and index.nunique() == days.nunique():
        table.note("No day has two times of day, so the times of day are dropped.")
        return days
    return index
