"""Reports of weeks, months or gaps, spread over their days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcore import InputError
from simcore.analysis._series.calendar import (
    DAYS_IN,
    EVER,
    Calendar,
    has_dates,
    is_backlog,
    lump_starts,
    model_times,
    unit_of,
)

_EPOCH = pd.Timestamp("2000-01-01").date()


@dataclass(frozen=True)
class Days:
    """Counts between whole days, of which 0 is the end of the day before the first row starts.

    Attributes:
        ends: The last day of each row.
        starts: (rows, columns) days after which each count starts.
        counts: (rows, columns), with NaN for those that are missing.
        backlogs: The first totals that were left out, since they hold earlier cases too.
        step: The usual number of days in a row.
    """

    ends: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    backlogs: np.ndarray
    step: float


def in_days(frame: pd.DataFrame) -> Days:
    dated = has_dates(frame)
    start = _EPOCH if dated else None
    unit = 1.0 if dated else _days_in(str(frame.index.name))
    times, lumps = model_times(frame, start) * unit, lump_starts(frame, start) * unit
    if unit == 1 and (times % 1).any():
        raise InputError("the counts must cover whole days, but their times are not whole days.")
    calendar = Calendar.of(times, start, frame.attrs.get("period"), unit)
    before, first = calendar.at(np.arange(2) - len(times))
    if not (calendar.months or calendar.marks) or (calendar.marks and first != times[0]):
        before = times[0] - np.diff(times).min(initial=calendar.step)
    starts = np.where(np.isfinite(lumps), lumps, np.append(before, times[:-1])[:, None])
    counts = frame.to_numpy(dtype=float, copy=True)
    backlogs = np.zeros(counts.shape, dtype=bool)
    for row, column in np.argwhere(lumps == EVER):
        backlogs[row, column] = is_backlog(counts[row, column], counts[row + 1 :, column])
    counts[backlogs] = np.nan
    origin = np.rint(starts.min())
    ends, starts = (np.rint(days - origin).astype(int) for days in (times, starts))
    return Days(ends, starts, counts, backlogs, calendar.step)


def _days_in(name: str) -> float:
    if name.rstrip("s") == "hour":
        raise InputError("the counts must cover whole days, but their times are hours.")
    return DAYS_IN[unit_of(name) or "day"]


def spread(starts: np.ndarray, ends: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each day's count, or NaN. A report's days grow at the rate that its neighbours show."""
    daily, known = np.full(ends[-1], np.nan), ~np.isnan(counts)
    starts, ends, counts = starts[known], ends[known], counts[known]
    lengths = ends - starts
    daily[ends - 1] = counts
    growth = np.zeros(len(counts))
    if len(counts) > 1:
        growth = np.gradient(np.log(counts.clip(0.5) / lengths), ends - lengths / 2)
    for report in np.flatnonzero(lengths > 1):
        shape = np.exp(growth[report] * np.arange(lengths[report]))
        daily[starts[report] : ends[report]] = counts[report] * shape / shape.sum()
    return daily
