"""Finding the times, labels and values in a table, whichever way it is laid out."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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
    to_number,
)
from simcore.analysis._series.log import Log

# Columns of numbers under these names are labels, not counts.
LABEL_NAME = re.compile(
    r"(.* )?(id|code|fips|ags|key|region|country|state|county|district|patch|age|group|sex)"
    r"|(id|code?) .*"
)
_CAMEL_CASE_ID = re.compile(r"Id[A-Z].*|.*[a-z]I[dD]|FID|UID")
_MODEL_CLOCKS = ("time", "t", "day", "days")


@dataclass(frozen=True)
class Records:
    """One entry for each time in each row of a table.

    Attributes:
        rows: The table's row for each entry.
        times: The time or date of each entry.
        all_times: The distinct times in the whole table, in rows that were not chosen too.
        values: For each series, the value of each entry.
        labels: The columns that could tell rows apart.
        dates: Where the times are numbers, the date that the file gives beside each.
    """

    layout: str
    rows: np.ndarray
    times: pd.Index
    all_times: pd.Index
    values: dict[str, np.ndarray]
    labels: list[int]
    dates: dict[float, pd.Timestamp]


def read_records(
    table: Table,
    rows: list[int],
    time: str | None,
    columns: Mapping[str, str] | None,
    taken: Sequence[int],
    log: Log,
) -> Records:
    """Read the chosen rows. Columns in `taken` serve as labels, so are not series."""
    if time is None and (across := _time_headings(table)):
        return _read_across(table, rows, across, columns, log)
    clock, others = _find_clock(table, time)
    if others:
        names = listing(repr(table.columns[i]) for i in others)
        log.notes.append(f"Times come from {table.columns[clock]!r}, not from {names}.")
    free = [i for i in range(len(table.columns)) if i not in (clock, *others)]
    labels = [i for i in free if _is_label(table, i)]
    if columns is None:
        chosen = _series_columns(table, [i for i in free if i not in (*labels, *taken)], log)
    else:
        chosen = {name: table.position(column) for name, column in columns.items()}
    # Rows that were not chosen can still show the order of day and month.
    has_time = _has_time(table, clock)
    has_time[rows] = True
    timed = np.flatnonzero(has_time).tolist()
    all_times = _read_times(table, clock, timed)
    times = all_times[np.searchsorted(timed, rows)]
    return Records(
        "times in rows",
        np.array(rows),
        times,
        all_times.unique().sort_values(),
        {name: table.numbers(i, rows=rows) for name, i in chosen.items()},
        [i for i in labels if i not in chosen.values()],
        _dates_beside(table, all_times, others, timed),
    )


def _is_label(table: Table, position: int) -> bool:
    name = table.columns[position]
    named = LABEL_NAME.fullmatch(fold(name)) or _CAMEL_CASE_ID.fullmatch(name)
    return bool(named) or not table.is_numeric(position)


def _series_columns(table: Table, positions: list[int], log: Log) -> dict[str, int]:
    for position in positions:
        if not table.columns[position] and position > 0:
            raise InputError(
                f"{table.place(-1, position)} has no name, but there are numbers below it. "
                "Name it, or check for separators inside numbers."
            )
    names = [table.columns[i] for i in positions if table.columns[i]]
    if not names:
        raise InputError(
            f"no column holds counts. The columns are {listing(table.columns)}. "
            + set_option("columns", "the column of counts")
        )
    if len(names) < len(positions):
        log.notes.append("The unnamed first column is left out.")
    return {name: table.position(name) for name in names}


def _time_headings(table: Table) -> list[int]:
    """The columns headed by times, if the table has its times across the top."""
    dated = [i for i, name in enumerate(table.columns) if is_date(name)]
    if len(dated) > 1 and all(map(table.is_numeric, dated)):
        return dated
    numbered = [i for i, name in enumerate(table.columns) if is_number(name)]
    if len(numbered) < 3 or len(numbered) == len(table.columns) or dated:
        return []
    rest = [i for i in range(len(table.columns)) if i not in numbered]
    if any(fold(table.columns[i]) in TIME_NAMES or table.is_dated(i) for i in rest):
        return []
    if _heading_dates(table, numbered):
        return numbered
    steps = np.diff([to_number(table.columns[i], ".") or 0 for i in numbered])
    labelled = any(_is_label(table, i) for i in rest)
    return numbered if labelled and steps[0] and np.allclose(steps, steps[0]) else []


def _heading_dates(table: Table, positions: list[int]) -> bool:
    return all(is_date(table.columns[i]) for i in positions) or table.has_coded_dates(positions)


def _read_across(
    table: Table, rows: list[int], across: list[int], columns: Mapping[str, str] | None, log: Log
) -> Records:
    rest = [i for i in range(len(table.columns)) if i not in across]
    for position in rest:
        name = table.columns[position]
        if across[0] < position < across[-1] or (name[:1].isdigit() and table.is_numeric(position)):
            raise InputError(
                f"{table.place(-1, position)}: {name!r} is not a date like the others."
            )
    if columns is not None and len(columns) > 1:
        raise InputError(
            "the times run across the top, so there is one series, and columns can only name "
            "it. " + set_option("where", "the rows that you want")
        )
    labels = [i for i in rest if _is_label(table, i)]
    if unused := [table.columns[i] for i in rest if i not in labels]:
        log.notes.append(f"Columns left out: {listing(unused)}.")
    if _heading_dates(table, across):
        times = _date_index(table.header_dates(across, period_end=True), table)
    else:
        times = _number_index(np.array([table.numbers(i, rows=[-1])[0] for i in across]), "time")
    values = np.column_stack([table.numbers(i, rows=rows) for i in across])
    return Records(
        "times in columns",
        np.repeat(rows, len(across)),
        times[np.tile(np.arange(len(across)), len(rows))],
        times.unique().sort_values(),
        {next(iter(columns or ["value"])): values.ravel()},
        labels,
        {},
    )


def _find_clock(table: Table, time: str | None) -> tuple[int, list[int]]:
    """The column of times, and the other columns that hold times of some kind."""
    positions = range(len(table.columns))
    names = [fold(name) for name in table.columns]
    dated = [i for i in positions if table.is_dated(i)]
    counted = [i for i in positions if names[i] in TIME_NAMES and i not in dated]
    counted = [i for i in counted if table.is_numeric(i, codes=True)]
    clock = _choose_clock(table, dated, counted) if time is None else table.position(time)
    if is_date(table.columns[clock]) or is_number(table.columns[clock]):
        raise InputError(f"line {table.header_line} must name the columns, as in date,cases.")
    return clock, [i for i in sorted(dated + counted) if i != clock]


def _choose_clock(table: Table, dated: list[int], counted: list[int]) -> int:
    def varying(positions: list[int]) -> list[int]:
        return [i for i in positions if len(set(table.text(i))) > 1] or positions[:1]

    def called(positions: list[int], names: Sequence[str]) -> list[int]:
        return [i for i in positions if fold(table.columns[i]) in names]

    choices = varying(dated or counted)
    choices = called(choices, ["date"]) or called(choices, _MODEL_CLOCKS[:2]) or choices
    if len(choices) > 1 and dated:
        names = listing(repr(table.columns[i]) for i in choices)
        raise InputError(
            f"the columns {names} all hold dates. " + set_option("time", "one of them")
        )
    if dated:
        # A model needs no start to be compared with numbers, so they are the safer index.
        keeping_pace = [
            i for i in called(counted, _MODEL_CLOCKS) if _keeps_pace(table, i, choices[0])
        ]
        return (keeping_pace or choices)[0]
    if len(choices) > 1:
        names = listing(repr(table.columns[i]) for i in choices)
        raise InputError(
            f"the columns {names} all hold times. Join them into one, such as 2020-03-01 or "
            "2020-W10. Or: " + set_option("time", "one of them")
        )
    if choices:
        return choices[0]
    named = [i for i, name in enumerate(table.columns) if DATE_NAME.search(fold(name))]
    if named or (len(table.columns) > 1 and _counts_evenly(table)):
        return (named or [0])[0]
    raise InputError(
        f"no column holds dates or is called time, day or week. The columns are "
        f"{listing(table.columns)}. " + set_option("time", "the column of times")
    )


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
    return bool(np.abs(scaled - days).max() < 1)


def _counts_evenly(table: Table) -> bool:
    cells = table.text(0)
    if not (table.columns[0] and all(map(is_number, cells))) or _is_label(table, 0):
        return False
    steps = np.diff(np.unique(table.numbers(0)))
    return len(steps) > 1 and bool(np.allclose(steps, steps[0]))


def _has_time(table: Table, clock: int) -> np.ndarray:
    cells = table.text(clock)
    kind = is_number if table.is_numeric(clock, codes=True) else is_date
    readable = set(filter(kind, set(cells)))
    return np.array([cell in readable for cell in cells])


def _read_times(table: Table, clock: int, rows: list[int]) -> pd.Index:
    if table.is_dated(clock) or not table.is_numeric(clock, codes=True):
        return _date_index(table.dates(clock, rows=rows, period_end=True), table)
    times = table.numbers(clock, rows=rows, blanks=False)
    return _number_index(times, table.columns[clock].lower() or "time")


def _number_index(times: np.ndarray, name: str) -> pd.Index:
    whole = (times == np.rint(times)).all() and np.abs(times).max() < 2**53
    return pd.Index(times.astype(int) if whole else times, name=name)


def _date_index(dates: list[datetime.datetime], table: Table) -> pd.Index:
    index = pd.DatetimeIndex(dates, name="date")
    days = index.normalize()
    if (index != days).any() and index.nunique() == days.nunique():
        table.note("No day has two times of day, so the times of day are dropped.")
        return days
    return index


def _dates_beside(
    table: Table, times: pd.Index, others: list[int], rows: list[int]
) -> dict[float, pd.Timestamp]:
    dated = [i for i in others if table.is_dated(i) and len(set(table.text(i))) > 1]
    if isinstance(times, pd.DatetimeIndex) or len(dated) != 1:
        return {}
    try:
        dates = _date_index(table.dates(dated[0], rows=rows, period_end=True), table)
    except InputError:
        return {}  # the numbers serve, so unreadable dates beside them do no harm
    pairs = set(zip(times.tolist(), dates, strict=True))
    return dict(sorted(pairs)) if len(pairs) == times.nunique() else {}
