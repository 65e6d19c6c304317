"""Finding the times, labels and values in a table, whichever way it is laid out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import (
    TIME_NAMES,
    Table,
    fold,
    is_date,
    is_number,
    listing,
    set_option,
    to_number,
)
from simcore.analysis._series.censored import filled
from simcore.analysis._series.clock import (
    date_index,
    find_clock,
    first_days,
    number_index,
    read_times,
    year_ends,
)
from simcore.analysis._series.labels import (
    bounds_in,
    codes_of,
    find_labels,
    is_identifier,
    is_label,
    is_line_list,
)
from simcore.analysis._series.log import Log
from simcore.analysis._series.numbering import check_ordinals

COUNT = "count"


@dataclass(frozen=True)
class Choice:
    """What the caller says of a table's columns, by their positions.

    Attributes:
        taken: Those that serve as labels, `by` among them.
        series: Those that hold values, whatever their names.
        needed: Whether other columns that cannot be read may be left out.
        count: Whether to count rows, or None to tell from the table.
        repeats: Whether rows are expected to share a time and labels.
        prefer_numbers: Whether dates would be of no use, since the model has no start.
    """

    time: Sequence[int]
    columns: Mapping[str, str] | None
    by: Sequence[int]
    taken: Sequence[int]
    series: Sequence[int]
    needed: bool
    count: bool | None
    repeats: bool
    prefer_numbers: bool


@dataclass(frozen=True)
class Records:
    """One entry for each time in each row of a table.

    Attributes:
        rows: The table's row for each entry.
        times: The time or date of each entry.
        all_times: The distinct times in the whole table, in rows that were not chosen too.
        ranges: For each series, the least and the most that each entry's value can be.
        labels: The columns that could tell rows apart.
        period: The week, month or longer period that each time names, if it names one.
        dates: Where the times are numbers, the date that the file gives beside each.
        clock: The name of the column of times.
        counted: Whether each row is one case.
        firsts: The first day of each entry, where the table has that too.
        beside: The names of the other columns of times.
    """

    layout: str
    rows: np.ndarray
    times: pd.Index
    all_times: pd.Index
    ranges: dict[str, np.ndarray]
    labels: list[int]
    period: str | None
    dates: dict[float, pd.Timestamp] = field(default_factory=dict)
    clock: str = ""
    counted: bool = False
    firsts: pd.DatetimeIndex | None = None
    beside: Sequence[str] = ()

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """For each series, the value of each entry, or a number between its bounds."""
        return {
            name: filled(ends[:, 0], np.where(ends[:, :1] < ends[:, 1:], ends, np.nan))
            for name, ends in self.ranges.items()
        }


def read_records(table: Table, rows: list[int], choice: Choice, log: Log) -> Records:
    if not choice.time and (across := time_headings(table)):
        return _read_across(table, rows, across, choice.columns, log)
    columns = choice.columns
    series = [
        *choice.series,
        *(() if choice.count else map(table.position, (columns or {}).values())),
    ]
    series = [i for i in series if i not in choice.time]
    clock = find_clock(
        table, choice.time, rows, choice.by, series, prefer_numbers=choice.prefer_numbers
    )
    key = clock.column if clock.joined is None else clock.joined
    if others := [i for i in clock.others if i not in (*clock.parts, clock.season, *choice.by)]:
        names = listing(repr(table.columns[i]) for i in others)
        log.notes.append(f"Times come from {table.columns[clock.column]!r}, not from {names}.")
    free = [i for i in range(table.width) if i not in (clock.column, *clock.others)]
    found = find_labels(table, key, free, choice.taken)
    labels = [i for i in found if i not in series]
    rest = [i for i in free if i not in (*labels, *choice.taken)]
    counted = choice.count
    if counted is None:
        counted = not (columns or series) and is_line_list(table, key, labels, rest)
    if counted:
        rows = _with_times(table, key, rows, log)
        values = _counted(table, rows, labels, rest, choice, log)
    elif columns is None:
        values = _values(table, rows, _series_columns(table, rest, log), choice, log)
    else:
        values = {name: table.ranges(column, rows=rows) for name, column in columns.items()}
    for part in clock.parts:
        check_ordinals(table, part, rows)
    apart = [i for i in (*labels, *choice.taken) if 2 * len(set(table.text(i))) <= len(table)]
    groups = codes_of(table, [] if counted else apart)
    read = read_times(table, clock, rows, groups, log, repeats=choice.repeats)
    times = read.times
    if counted and isinstance(times, pd.DatetimeIndex):
        times = times.normalize()
    return Records(
        "times in rows",
        np.array(rows),
        times[np.searchsorted(read.rows, rows)],
        times.unique().sort_values(),
        values,
        labels,
        read.period,
        read.dates,
        table.columns[clock.column],
        counted,
        None if counted else first_days(table, clock, rows),
        [table.columns[i] for i in clock.others],
    )


def _values(
    table: Table, rows: list[int], columns: Mapping[str, int], choice: Choice, log: Log
) -> dict[str, np.ndarray]:
    values = {}
    for name, position in columns.items():
        try:
            values[name] = table.ranges(position, rows=rows)
        except InputError:
            if not choice.needed or position in choice.series:
                raise
            log.notes.append(f"{name!r} is left out, since not all of it is numbers.")
    return values


def _with_times(table: Table, clock: int, rows: list[int], log: Log) -> list[int]:
    blank = table.is_blank(clock)
    timed = [row for row in rows if not blank[row]]
    if not timed:
        raise InputError(f"no row has a time under {table.columns[clock]!r}.")
    if len(timed) < len(rows):
        log.repair(
            f"Cases with nothing under {table.columns[clock]!r} are not counted: "
            f"{len(rows) - len(timed):,} of {len(rows):,}.",
            "Fill in their times, or count by another column with time (--time).",
        )
    return timed


def _counted(
    table: Table, rows: list[int], labels: list[int], numeric: list[int], choice: Choice, log: Log
) -> dict[str, np.ndarray]:
    name, *more = choice.columns or [COUNT]
    if more:
        raise InputError("counting rows gives one series, so columns can only name it.")
    advice = "If that is right, set count (--count). If not, name the counts in columns (--column)."
    plain = not numeric and any(is_identifier(table, i) for i in labels)
    asked = choice.count or choice.repeats or plain
    log.repair(f"Each row is counted as one case: {len(rows):,} in all.", None if asked else advice)
    values = {name: np.ones((len(rows), 2))}
    if choice.repeats and not choice.count and numeric:
        return values | _values(table, rows, _series_columns(table, numeric, log), choice, log)
    if numeric:
        log.notes.append(f"Columns left out: {listing(table.columns[i] for i in numeric)}.")
    return values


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
            f"no column holds counts. The columns are {listing(table.columns[: table.width])}. "
            + set_option("columns", "the column of counts")
            + " Or, if each row is one case, set count (--count)."
        )
    if len(names) < len(positions):
        log.notes.append("The unnamed first column is left out.")
    return {name: table.position(name) for name in names}


def time_headings(table: Table) -> list[int]:
    """The columns headed by times, if the table has its times across the top."""
    dated = [i for i, name in enumerate(table.columns) if is_date(name)]
    if len(dated) > 1 and all(table.is_numeric(i) or bounds_in(table, i) for i in dated):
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
    labelled = any(is_label(table, i) for i in rest)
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
    labels = [i for i in rest if is_label(table, i)]
    if unused := [table.columns[i] for i in rest if i not in labels]:
        log.notes.append(f"Columns left out: {listing(unused)}.")
    dates = {}
    if _heading_dates(table, across):
        times = date_index(table.header_dates(across, period_end=True), table)
    else:
        times = number_index(np.array([table.numbers(i, rows=[-1])[0] for i in across]), "time")
        dates = year_ends(times)
    ranges = np.stack([table.ranges(i, rows=rows) for i in across], axis=1).reshape(-1, 2)
    return Records(
        "times in columns",
        np.repeat(rows, len(across)),
        times[np.tile(np.arange(len(across)), len(rows))],
        times.unique().sort_values(),
        {next(iter(columns or ["value"])): ranges},
        labels,
        "year" if dates else table.period(),
        dates,
    )
