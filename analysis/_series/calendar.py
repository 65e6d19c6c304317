"""When each report starts and ends, and how the reports would go on.

A frame of series is indexed by the time at which each report ends, and a report starts where the
row before it ends. The exceptions are *lumps*, which the reader lists in `attrs["lumps"]`.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore._inputs import MONTHS_IN, fold, to_dates, to_time, unit_mentioned, unit_named
from simcore.analysis._series.censored import filled, split_censored

DAYS_IN = {"day": 1.0, "week": 7.0} | {unit: n * 365.25 / 12 for unit, n in MONTHS_IN.items()}
# The start of a first running total, which holds every case so far.
EVER = -np.inf
_LATEST = 9


@dataclass(frozen=True)
class Calendar:
    """Reports end at `anchor`, and every `step` before and after it.

    With `months`, they follow the calendar months of dates that count from `start`: on `day`, or
    on the last day of a month that is too short for that.

    With `marks`, each week or month has several reports, and `step` is their mean length. The
    marks are the days from the anchor, or the days of the month, on which they end.
    """

    anchor: float
    step: float
    months: int = 0
    day: int = 31
    start: datetime.date | None = None
    marks: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, times: np.ndarray, start: datetime.date | None, period: str | None, alone: float = 1
    ) -> Calendar:
        """The calendar of rows at rising `times`. A single row covers its `period`, or `alone`."""
        last, gaps = float(times[-1]), np.diff(times)
        if start is not None:
            dates = pd.DatetimeIndex(to_dates(times, start))
            if months := months_between(dates, period):
                return cls(last, months * DAYS_IN["month"], months, day_of_month(dates), start)
            alone = DAYS_IN.get(period or "", alone)
        for calendar in cls._cycles(times, start):
            latest = times[-2 * len(calendar.marks) - 1 :]
            follows = np.array_equal(calendar.at(np.arange(1 - len(latest), 1)), latest)
            if follows and np.ptp(np.diff(latest)):
                return calendar
        return cls(last, settled(gaps) or float(np.median(gaps[-_LATEST:]) if len(gaps) else alone))

    @classmethod
    def _cycles(cls, times: np.ndarray, start: datetime.date | None) -> Iterator[Calendar]:
        """What the latest rows would follow if there were two or three in each week or month."""
        last = float(times[-1])
        for count in (n for n in (2, 3) if len(times) >= 2 * n and not (times[-2 * n :] % 1).any()):
            if last - times[-1 - count] == 7:
                marks = tuple(int(time - last + 7) for time in times[-1 - count : -1])
                yield cls(last, 7 / count, marks=marks)
            elif start is not None:
                dates = pd.DatetimeIndex(to_dates(times[-2 * count - 1 :], start))
                days = sorted(day_of_month(dates[first::count]) for first in range(count))
                yield cls(last, DAYS_IN["month"] / count, 1, start=start, marks=tuple(days))

    def at(self, steps: Any) -> np.ndarray:
        """The ends of the reports that are so many steps from the anchor."""
        if self.marks and not self.months:
            weeks, places = np.divmod(steps, len(self.marks))
            return self.anchor + 7 * weeks + np.take(self.marks, places)
        if not self.months:
            times = self.anchor + self.step * np.asarray(steps, dtype=float)
            # Three steps of 0.1 should be the 0.3 that users type when they select a time.
            digits = 14 - int(np.ceil(np.log10(np.abs(np.append(times, self.step)).max())))
            return np.where(steps, times.round(digits), self.anchor)
        assert self.start
        anchor = to_dates(self.anchor, self.start)
        marks = self.marks or (self.day,)
        own = np.searchsorted(marks, pd.Timestamp(anchor[()]).day) if self.marks else 0
        cycles, places = np.divmod(own + np.asarray(steps), len(marks))
        month, day = np.timedelta64(1, "M"), np.timedelta64(1, "D")
        months = anchor.astype("datetime64[M]") + self.months * cycles * month
        days = np.minimum(months + np.take(marks, places) * day, months + month) - day
        return self.anchor + (days - anchor.astype("datetime64[D]")).astype(float)


def settled(lengths: np.ndarray) -> float | None:
    """The length of the last three reports, if it is the same: daily data may turn weekly."""
    latest = lengths[-3:]
    return float(latest[0]) if len(latest) == 3 and not np.ptp(latest) else None


def unit_of(name: str) -> str | None:
    """What the numbers in a column of times count, as in "week" or "weeks since onset"."""
    by_day = re.search(r"\bdays?\b", fold(name))
    return unit_named(name) or (None if by_day else unit_mentioned(name))


def day_of_month(dates: pd.DatetimeIndex) -> int:
    return 31 if dates.is_month_end.all() else int(dates.day.max())


def months_between(dates: pd.DatetimeIndex, period: str | None) -> int:
    """The months that each report covers, or 0 for dates that do not go by months."""
    day = day_of_month(dates)
    if (dates.day != np.minimum(day, dates.days_in_month)).any():
        return 0
    gaps = np.diff(dates.year * 12 + dates.month)
    if not len(gaps):
        return MONTHS_IN.get(period or "", 0)
    if not gaps.all() or (day < 28 and (np.diff(dates.values) == np.timedelta64(28, "D")).all()):
        return 0
    return int(np.gcd.reduce(gaps))


def model_times(data: pd.DataFrame | pd.Series, start: datetime.date | None) -> np.ndarray:
    """The model time of each row. With a `start`, a file's dates outrank its numbers."""
    return _in_model_time(list(data.index), data, start)


def has_dates(data: pd.DataFrame | pd.Series) -> bool:
    dates = data.attrs.get("dates", {})
    return isinstance(data.index, pd.DatetimeIndex) or all(time in dates for time in data.index)


def _in_model_time(labels: list[Any], data: Any, start: datetime.date | None) -> np.ndarray:
    if start is not None and not isinstance(data.index, pd.DatetimeIndex) and has_dates(data):
        dates = data.attrs["dates"]
        known = np.array([to_time(date, start) for date in dates.values()])
        return _extended(np.array(labels, dtype=float), np.array(list(dates)), known)
    return np.array([to_time(label, start) for label in labels], dtype=float)


def _extended(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Interpolate, and go on straight before the first point."""
    slope = (ys[1] - ys[0]) / (xs[1] - xs[0]) if len(xs) > 1 else 1
    return np.interp(x, xs, ys) + slope * np.minimum(x - xs[0], 0)


def lump(series: str, start: Any, end: Any, value: float) -> dict[str, Any]:
    """An entry of `attrs["lumps"]`, in types that JSON holds. A first total has no start."""
    return {
        "series": series,
        "start": plain_time(start),
        "end": plain_time(end),
        "value": float(value),
    }


def plain_time(time: Any) -> str | float | None:
    if isinstance(time, pd.Timestamp):
        return str(time).removesuffix(" 00:00:00")
    return None if time is None else float(time)


def lump_starts(frame: pd.DataFrame, start: datetime.date | None) -> np.ndarray:
    """(rows, columns) model times at which lumps start, with NaN for ordinary reports.

    A lump whose column has since been renamed is known by its time and value.
    """
    starts, lumps = np.full(frame.shape, np.nan), frame.attrs.get("lumps")
    if not lumps:
        return starts
    rows = {plain_time(label): row for row, label in enumerate(frame.index)}
    columns = {name: column for column, name in enumerate(frame.columns)}
    values, times = filled(*split_censored(frame)), model_times(frame, start)
    lumps = [each for each in lumps if each["end"] in rows]
    labels = [each["end"] if each["start"] is None else each["start"] for each in lumps]
    for each, begins in zip(lumps, _in_model_time(labels, frame, start), strict=True):
        row = rows[each["end"]]
        own = columns.get(each["series"], values[row] == each["value"])
        # Rows that have since been summed into longer ones may have taken the lump in.
        if each["start"] is None or not row or begins <= times[row - 1]:
            starts[row, own] = EVER if each["start"] is None else begins
    return np.where(np.isnan(values), np.nan, starts)


def is_backlog(first: float, later: np.ndarray) -> bool:
    """Whether a first total is too large to be one report like those that follow it."""
    usual = np.append(later[~np.isnan(later)][:3], 0).max()
    return bool(first > 2 * usual + 3 * np.sqrt(usual + 1))
