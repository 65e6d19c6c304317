"""Weeks, months and quarters that are numbered within their year, and so start again."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Table, fold, is_number, listing, month_number, unit_named
from simcore.analysis._series.calendar import DAYS_IN
from simcore.analysis._series.log import Log

_MOST = {"quarter": 4, "month": 12, "week": 53, "day": 31}
_JOINED = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"))
_MARKED = re.compile(r"(?:[ke]?w|wk|week|[qm])[ .]?(\d\d?)", re.I)


def ordinals(table: Table, position: int) -> np.ndarray:
    """A column's numbers, where W05, Q2 and May are numbers too. Anything else is NaN."""
    cells, unit = table.text(position), unit_named(table.columns[position])
    plain = set(filter(is_number, set(cells)))
    rows = [row for row, cell in enumerate(cells) if cell in plain]
    named = {}
    for cell in set(cells) - plain if unit else ():
        marked = _MARKED.fullmatch(cell)
        named[cell] = int(marked[1]) if marked else unit == "month" and month_number(cell)
    numbers = np.array([named.get(cell) or np.nan for cell in cells], dtype=float)
    numbers[rows] = table.numbers(position, rows=rows, blanks=False)
    return numbers


def check_ordinals(table: Table, position: int, rows: list[int]) -> None:
    """Refuse the first of these cells that holds no number."""
    unread = np.array(rows)[np.isnan(ordinals(table, position)[rows])]
    table.numbers(position, rows=unread.tolist(), blanks=False)


def are_years(numbers: np.ndarray) -> bool:
    return _within(numbers, 1700, 2200)


def _within(numbers: np.ndarray, least: int, most: int) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(known.size and ((known >= least) & (known <= most) & (known % 1 == 0)).all())


def in_range(table: Table, position: int, rows: list[int]) -> bool:
    unit, numbers = unit_named(table.columns[position]), ordinals(table, position)[rows]
    return are_years(numbers) if unit == "year" else _within(numbers, 1, _MOST.get(unit or "", 0))


def find_parts(table: Table, counted: list[int], time: Sequence[int], rows: list[int]) -> list[int]:
    """The columns that make up a date, from the year down to `time` if that is given."""
    units = {i: unit_named(table.columns[i]) for i in counted}
    varying = {units[i] for i in counted if len(set(table.text(i))) > 1}
    for wanted in _JOINED:
        finer = {unit for unit in varying if unit and DAYS_IN[unit] < DAYS_IN[wanted[-1]]}
        for last in (i for i in time or counted if units.get(i) == wanted[-1]):
            # MMWR_WEEK goes with MMWR_YEAR, where ISO_YEAR is there too.
            prefix = fold(table.columns[last])[:3]
            nearest = sorted(counted, key=lambda i: fold(table.columns[i])[:3] != prefix)
            parts = [i for u in wanted[:-1] for i in [j for j in nearest if units[j] == u][:1]]
            parts.append(last)
            whole = len(parts) == len(wanted) and (time or not finer)
            if whole and all(in_range(table, i, rows) for i in parts):
                return parts
            years, numbers = (ordinals(table, i)[rows] for i in (parts[0], last))
            if whole and len(wanted) == 2 and (years[numbers == 0] > years.min()).any():
                raise zero_error(table.columns[last])
    return [] if time else _days_of_years(table, units, rows)


def _days_of_years(table: Table, units: dict[int, str | None], rows: list[int]) -> list[int]:
    """A year and a day alone, if the days pass the 31st and start again with the year."""
    if sorted(map(str, units.values())) != ["day", "year"]:
        return []
    day, year = sorted(units, key=lambda i: str(units[i]))
    days, years = ordinals(table, day)[rows], ordinals(table, year)[rows]
    if not (are_years(years) and _within(days, 1, 366)):
        return []
    later = days[years > np.nanmin(years)]
    return [year, day] if later.size and np.nanmin(later) < 32 < np.nanmax(days) else []


def named_parts(table: Table, time: Sequence[int], rows: list[int]) -> list[int]:
    if len(parts := find_parts(table, list(time), (), rows)) == len(time):
        return parts
    raise InputError(
        f"the columns {listing(repr(table.columns[i]) for i in time)} do not make up dates. They "
        "must be named as a year and a week (1 to 53), month or quarter, or a year, month and day."
    )


def join(table: Table, parts: Sequence[int]) -> int:
    """Add a column of dates such as 2020-53, whose name says what they count."""
    numbers = np.column_stack([ordinals(table, i) for i in parts])
    unit = unit_named(table.columns[parts[-1]])
    if unit == "week":
        _mend_years(table, *numbers.T)
    cells = ["-".join(f"{n:02.0f}" for n in row) if row.sum() > 0 else "" for row in numbers]
    if unit == "day" and len(parts) == 2:
        cells = [cell and _day_of_year(cell) for cell in cells]
    return table.add(_name(" and ".join(table.columns[i] for i in parts), unit), cells)


def _day_of_year(cell: str) -> str:
    try:
        date = datetime.datetime.strptime(cell, "%Y-%j")
    except ValueError:
        return f"day {cell}"
    return f"{date:%Y-%m-%d}" if cell.startswith(str(date.year)) else f"day {cell}"


def _mend_years(table: Table, years: np.ndarray, weeks: np.ndarray) -> None:
    """A week at New Year often has the year of its date, as in 2019-52, 2019-1, 2020-2."""
    firsts = np.flatnonzero(np.append(True, (np.diff(years) != 0) | (np.diff(weeks) != 0)))
    year, week, ends = years[firsts], weeks[firsts], np.append(firsts[1:], len(years))
    if 2 * (np.diff(week) == 1).sum() < len(week) - 3:
        return  # the order of the rows says nothing
    for at in range(1, len(firsts) - 1):
        turns = week[at - 1] >= 51 and week[at + 1] <= 2 and year[at + 1] == year[at - 1] + 1
        right = year[at + 1] if week[at] == 1 else year[at - 1] if week[at] >= 52 else year[at]
        if turns and abs(right - year[at]) == 1:
            years[firsts[at] : ends[at]] = right
            note = (
                f"Week {week[at]:.0f} of {year[at]:.0f} stands at the turn of {year[at + 1]:.0f}, "
                f"so it is taken to be that of {right:.0f}."
            )
            table.note(note)
            table.doubts[note] = "Give each week the year in which most of its days fall."


def in_years(
    table: Table, column: int, rows: np.ndarray, years: np.ndarray, numbers: np.ndarray
) -> int:
    cells = np.full(len(table), "", dtype=object)
    cells[rows] = [f"{year}-{number:02.0f}" for year, number in zip(years, numbers, strict=True)]
    return table.add(_name(table.columns[column], unit_named(table.columns[column])), list(cells))


def _name(source: str, unit: str | None) -> str:
    return "date of year, and the rest" if unit == "day" else f"{source} (the {unit})"


def counted_on(
    table: Table, parts: Sequence[int], joined: int, chosen: list[int], log: Log
) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a date, and their last part's numbers, which go on rising past the year."""
    numbers, name = ordinals(table, parts[-1]), table.columns[parts[-1]]
    above = np.column_stack([ordinals(table, i) for i in parts[:-1]])
    rows = np.union1d(chosen, np.flatnonzero(table.has_date(joined)))
    if (same := (above == above[chosen[0]]).all(axis=1))[chosen].all():
        return rows[same[rows]], numbers[rows[same[rows]]]
    dates = pd.DatetimeIndex(table.dates(joined, rows=rows.tolist(), period_end=True))
    steps = np.rint((dates - dates.min()).days.to_numpy() / DAYS_IN[unit_named(name) or "day"])
    log.repair(f"{name!r} starts again, so it is counted on by {table.columns[parts[-2]]!r}.")
    return rows, numbers[rows[dates.argmin()]] + steps


def unwrap(
    table: Table,
    column: int,
    rows: np.ndarray,
    numbers: np.ndarray,
    groups: np.ndarray,
    repeats: bool,
    log: Log,
) -> tuple[np.ndarray | None, np.ndarray]:
    """Tell from the order of the rows where bare weeks or months pass New Year.

    Returns each row's year from 0, if the numbers could be a calendar's, and rising numbers.
    """
    name = table.columns[column]
    unit = unit_named(name) or ""
    if unit in ("", "day", "year") or not _within(numbers, 0, _MOST[unit]):
        return None, numbers
    usual = 52 if unit == "week" else _MOST[unit]
    members = list(pd.Series(groups).groupby(groups).indices.values())
    turns = [turns_of(numbers[own], usual) for own in members]
    years = np.zeros(len(rows), dtype=int)
    if (numbers == 0).any():
        if any(np.any(each) for each in turns):
            raise zero_error(name)
        return None, numbers
    if any(each is None for each in turns) and np.diff(np.unique(numbers)).max() > usual / 2:
        log.repair(
            f"{name!r} may pass New Year, but the rows are in no order that shows it.",
            "If it does, put them in the order of time, or add a column called year.",
        )
    if any(each is None for each in turns) or not any(np.any(each) for each in turns):
        return years, numbers
    for own, each in zip(members, turns, strict=True):
        years[own] = each
    lengths = [np.ptp(years[own] * usual + numbers[own]) for own in members]
    longest = members[int(np.argmax(lengths))]
    begins = numbers[longest][years[longest] == 0].min()
    ends = numbers[longest][years[longest] == years.max()].max(initial=0)
    if years.max() == 1 and ends < begins:
        years = (numbers < (begins + ends) / 2).astype(int)
    elif repeats and len(members) == 1:
        return np.zeros_like(years), numbers
    elif (
        np.ptp(lengths) > usual / 4
        or len({numbers[own][years[own] == 0].min() for own in members}) > 1
    ):
        raise InputError(
            f"{name!r} starts again each year, and the series begin or end at different times, so "
            "their years are unknown. Add a column called year."
        )
    sizes = [max(usual, numbers[years == year].max(initial=0)) for year in range(years.max())]
    counted = numbers + np.append(0, np.cumsum(sizes))[years]
    if table.given.year is None:
        log.repair(
            f"{name!r} starts again at New Year, so it is counted on to {counted.max():g}.",
            "To date the rows, set year (--year) to that of the earliest.",
        )
    return years, counted


def zero_error(name: str) -> InputError:
    unit = unit_named(name)
    return InputError(
        f"{name!r} has a {unit} 0, which could be a whole {unit} or the first days of a year. "
        f"Give the rows dates, or number the {unit}s of each year from 1."
    )


def turns_of(numbers: np.ndarray, length: int) -> np.ndarray | None:
    """Each row's year from 0, if the rows run forwards or backwards in time."""
    for way in (1, -1):
        steps = np.diff(numbers[::way])
        falls = steps < 0
        short = (steps[falls] + length <= max(length / 4, 1)).all()
        if (short and (steps[~falls] <= length / 2).all()) or (not falls.any() and way < 0):
            return np.append(0, np.cumsum(falls))[::way]
    return np.zeros(len(numbers), dtype=int) if (np.diff(numbers) >= 0).all() else None


def warn_of_restart(
    table: Table, column: int, rows: np.ndarray, times: pd.Index, groups: np.ndarray, log: Log
) -> None:
    """Rows such as days 30, 31, 1, 2 are in order as they stand, and sorting spoils that."""
    own = np.flatnonzero(groups == groups[0])
    values = times.to_numpy()[own]
    steps = np.diff(values).astype(float)
    falls = np.flatnonzero(steps < 0)
    beyond = np.asarray(values[0] - values[-1]).astype(float) > steps.max(initial=0)
    if len(falls) == 1 and (steps > 0).sum() > 1 and beyond:
        log.repair(
            f"The times start again at {table.place(rows[own[falls[0] + 1]], column)}, and "
            "the rows are sorted by them.",
            "If a new month or year begins there, give the rows dates.",
        )
