"""Tables of daily counts, indexed by date or by day number."""

import datetime
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import shown, to_time
from simcore.analysis._incidence.spreading import in_days
from simcore.analysis._series.calendar import has_dates, lump_starts
from simcore.analysis._series.censored import refuse_censored
from simcore.analysis._series.log import NEGATIVE_ADVICE, first_of
from simcore.analysis._series.read import as_series

MAX_DAYS = 3000
_ANY_START = datetime.date(2000, 1, 1)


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


def read_counts(data: Any) -> pd.DataFrame:
    frame = as_series(data).rename(columns={"": "count"})
    refuse_censored(frame, "this method needs exact counts")
    for name, infinite in np.isinf(frame).any().items():
        if infinite:
            raise InputError(f"the column {name!r} must hold finite numbers or blanks.")
    _warn_of_blank_rows(frame)
    return frame


def _warn_of_blank_rows(frame: pd.DataFrame) -> None:
    """A blank is missing, so a week's count among blank days is taken for one day's."""
    lumped = np.isfinite(lump_starts(frame, _ANY_START if has_dates(frame) else None)).any(axis=0)
    for name, present in zip(
        frame.columns[~lumped], frame.notna().to_numpy().T[~lumped], strict=True
    ):
        gaps = np.diff(np.flatnonzero(present))
        if len(gaps) > 1 and gaps.min() > 1 and not (gaps % gaps.min()).any():
            message = (
                f"{name!r} has a value only every {gaps.min()} rows, and each is taken to cover "
                "its own row. If it covers them all, take out its blank rows."
            )
            warnings.warn(message, SimcoreWarning, stacklevel=4)
            return


def daily_table(data: Any) -> tuple[pd.DataFrame, Calendar]:
    """Read daily counts, and give them a row, numbered from 0, for every day."""
    frame = read_counts(data)
    days, first = in_days(frame), frame.index[0]
    if len(frame) > 1 and (apart := np.diff(days.ends).min()) > 1:
        raise InputError(f"the counts must be daily, but the rows are {apart} days apart.")
    if (span := days.ends[-1] - days.ends[0] + 1) > MAX_DAYS:
        raise InputError(f"the data span {span:,} days; the limit is {MAX_DAYS:,}.")
    lumps = (days.ends[:, None] - days.starts > 1) & ~np.isnan(days.counts)
    if (unused := pd.DataFrame(lumps | days.backlogs, frame.index, frame.columns)).any(axis=None):
        message = f"counts of more than one day are left out: {first_of(unused)}."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    table = pd.DataFrame(
        np.where(lumps, np.nan, days.counts), days.ends - days.ends[0], frame.columns
    )
    return table.reindex(range(span)), Calendar(
        first if isinstance(first, pd.Timestamp) else int(first)
    )


def as_list(given: Any) -> list[Any]:
    """Take None, one date or name, or several."""
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def refuse_negative(table: pd.DataFrame, calendar: Calendar) -> None:
    for day, column in np.argwhere(table.to_numpy() < 0)[:1]:
        raise InputError(
            f"{table.columns[column]!r} is {table.iat[day, column]:g} on {calendar.text(day)}, "
            f"and a count cannot be negative. {NEGATIVE_ADVICE}."
        )
