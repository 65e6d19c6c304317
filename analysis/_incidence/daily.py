"""Tables of daily counts, indexed by date or by day number."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import shown, to_time

MAX_DAYS = 3000


@dataclass(frozen=True)
class Calendar:
    """Turns dates, or day numbers, into days since the first row of data, and back."""

    first: Any

    @property
    def dated(self) -> bool:
        return isinstance(self.first, pd.Timestamp)

    def day(self, when: object) -> int:
        if isinstance(when, int | float | np.number) and self.dated:
            raise InputError(f"the data have dates, so give a date such as {self.text(0)}.")
        try:
            day = to_time(when, self.first.date() if self.dated else None)
        except InputError:
            day = np.nan
        if not self.dated:
            day -= self.first
        elif isinstance(when, str) and when.strip().replace(".", "").lstrip("-").isdigit():
            day = np.nan  # a bare number could count from day 0 or from day 1
        if not day.is_integer():
            kind = "a date" if self.dated else "a day number"
            raise InputError(f"expected {kind} such as {self.text(0)}, not {shown(when)}.")
        return int(day)

    def labels(self, days: Any) -> pd.Index:
        days = np.asarray(days)
        if self.dated:
            return pd.DatetimeIndex(self.first + pd.to_timedelta(days, unit="D"), name="date")
        return pd.Index(self.first + days, name="time")

    def label(self, day: int) -> datetime.date | int:
        return self.first.date() + datetime.timedelta(int(day)) if self.dated else self.first + day

    def text(self, day: int) -> str:
        return str(self.label(day))


def daily_table(data: Any) -> tuple[pd.DataFrame, Calendar]:
    """Check a table of counts, and give it a row, numbered from 0, for every day."""
    if isinstance(data, pd.Series):
        data = data.to_frame("count" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            "data must be a pandas table indexed by date or day, such as read_series returns, "
            f"not {shown(data)}."
        )
    if data.empty:
        raise InputError("the data are empty.")
    data = data.rename(columns=str)
    if data.columns.has_duplicates:
        raise InputError(f"two columns are named {data.columns[data.columns.duplicated()][0]!r}.")
    days, calendar = _days(data.index)
    for name, column in data.items():
        if column.dtype.kind not in "iuf" or np.isinf(column).any():
            raise InputError(f"the column {name!r} must hold finite numbers or blanks.")
    table = data.astype(float).set_axis(days).reindex(range(days.max() + 1))
    return table, calendar


def as_list(given: Any) -> list[Any]:
    """Take None, one date or name, or several."""
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def refuse_negative(table: pd.DataFrame, calendar: Calendar) -> None:
    for day, column in np.argwhere(table.to_numpy() < 0)[:1]:
        raise InputError(
            f"{table.columns[column]!r} is {table.iat[day, column]:g} on {calendar.text(day)}, "
            "and a count cannot be negative. Correct it or leave it blank."
        )


def _days(index: pd.Index) -> tuple[np.ndarray, Calendar]:
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if index.dtype.kind not in "Miuf" or index.hasnans:
        raise InputError("every row of the data must have a date or a day number as its index.")
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).normalize()
        days, calendar = (index - index.min()).days.to_numpy(), Calendar(index.min())
    elif (index.to_numpy() % 1 == 0).all():
        days, calendar = (index - index.min()).to_numpy(int), Calendar(int(index.min()))
    else:
        raise InputError("the counts must be daily, but their times are not whole days.")
    if days.max() >= MAX_DAYS:
        raise InputError(f"the data span {days.max() + 1:,} days; the limit is {MAX_DAYS:,}.")
    gaps = np.diff(np.sort(days))
    if not gaps.all():
        repeated = np.sort(days)[gaps.argmin()]
        raise InputError(f"the counts must be daily, but {calendar.text(repeated)} has two rows.")
    if len(gaps) and gaps.min() > 1:
        raise InputError(f"the counts must be daily, but the rows are {gaps.min()} days apart.")
    return days, calendar
