"""The rows that a regular series ought to have, and whether their dates start or end them."""

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import MAX_CELLS, MONTHS_IN, fold, set_option, unit_mentioned, unit_named
from simcore.analysis._series.calendar import Calendar, day_of_month, model_times, months_between
from simcore.analysis._series.clock import ENDS, STARTS
from simcore.analysis._series.layout import Records
from simcore.analysis._series.log import Log, show_time

DATED = ("start", "end")
UNEVEN = "The times are uneven, so each count covers all the time since the row before."
STATED = "The reports differ in length, and each covers its own first to last day."
# How far a gap may be from a whole number of steps, since fractions of a year come rounded.
_STEP_TOLERANCE = 0.05


def is_uneven(log: Log) -> bool:
    return UNEVEN in log.repairs or STATED in log.repairs


def complete_times(times: pd.Index, absent: str | None, period: str | None, log: Log) -> pd.Index:
    """Add the times that a regular series leaves out. Uneven times are left as they are."""
    if absent == "skip" or len(times) < 2:
        return times
    dated = isinstance(times, pd.DatetimeIndex)
    if dated and (months := _months(times, period)) is not None:
        return months
    ticks = (
        times.to_numpy().astype("datetime64[us]").astype(np.int64) if dated else times.to_numpy()
    )
    gaps = np.diff(ticks)
    step = gaps.min()
    if absent is not None and gaps.dtype.kind == "i":
        step = np.gcd.reduce(gaps)
    if period in ("day", "week") and gaps.dtype.kind == "i":
        step, absent = (86_400 * 10**6 * (7 if period == "week" else 1) if dated else 1), "missing"
    step = gaps[gaps < 1.5 * step].mean() if gaps.dtype.kind == "f" else step
    steps = np.rint(gaps / step)
    regular = np.abs(gaps / step - steps).max() < (
        _STEP_TOLERANCE if gaps.dtype.kind == "f" else 1e-9
    )
    if not regular or (absent is None and 2 * (steps == 1).sum() < len(steps)):
        advice = set_option("absent", '"missing" or "zero" if times were left out, or else "skip"')
        if not regular and gaps.dtype.kind == "i" and step > 3 * np.gcd.reduce(gaps):
            # Filling in the days between weekly reports would make each of them a day's count.
            advice = set_option("absent", '"skip" if that is so')
        log.repair(UNEVEN, advice if absent is None else "No times were added.")
        return times
    if steps.sum() > MAX_CELLS // 50:
        last = show_time(times[int(np.argmax(gaps)) + 1])
        raise InputError(
            f"over {MAX_CELLS // 50:,} times are absent, most of them just before {last}. "
            "Correct that time. Or: " + set_option("absent", '"skip"')
        )
    added = [
        times[i] + (times[i + 1] - times[i]) // int(steps[i]) * k
        if gaps.dtype.kind == "i"
        else times[i] + gaps[i] * k / steps[i]
        for i in np.flatnonzero(steps > 1)
        for k in range(1, int(steps[i]))
    ]
    return times.union(pd.Index(added, dtype=times.dtype, name=times.name)) if added else times


def _months(times: pd.DatetimeIndex, period: str | None) -> pd.Index | None:
    """The whole calendar of a monthly, quarterly or yearly series, or None for any other."""
    if (times != times.normalize()).any() or not (months := months_between(times, period)):
        return None
    months, first = np.gcd(months, MONTHS_IN.get(period or "", months)), times[0]
    count = (12 * (times[-1].year - first.year) + times[-1].month - first.month) // months
    days = Calendar(0, 0, months, day_of_month(times), first.date()).at(np.arange(count + 1))
    return _after(times, days)


def _after(times: pd.DatetimeIndex, days: np.ndarray) -> pd.Index:
    return (times[0] + pd.to_timedelta(days, unit="D")).as_unit(times.unit).rename(times.name)


def period_of_cases(times: pd.Index) -> str:
    """A line list goes by days, unless its dates are all the ends of weeks or the like."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 4:
        return "day"
    return (
        "month"
        if months_between(times, None)
        else "week"
        if times.day_of_week.nunique() == 1
        else "day"
    )


def _first_weekday(times: pd.DatetimeIndex, weekly: bool) -> str | None:
    """The day of weekly dates, if weeks begin on it. Sunday does only under some rules."""
    days = {*times.day_of_week}
    if np.median((times[1:] - times[:-1]).days) != 7 if len(times) > 1 else not weekly:
        return None
    return "a Monday" if days == {0} else "a Sunday" if days == {6} and weekly else None


def to_last_days(
    times: pd.Index, records: Records, dated: str | None, cumulative: bool, log: Log
) -> pd.Index:
    """Date each report by its last day, where the table gives its first."""
    clock, period, name = records.clock, records.period, fold(records.clock)
    if not isinstance(times, pd.DatetimeIndex) or period not in (None, "day"):
        if dated == "start" and period is None:
            raise InputError("dated is about dates, and the times are numbers. Leave it out.")
        return times
    unit = unit_mentioned(clock) or unit_named(clock)
    days = model_times(times.to_frame(), times[0].date())
    calendar = Calendar.of(days, times[0].date(), unit)
    if calendar.step <= 1:
        return times
    firsts = bool(calendar.months) and calendar.day == 1
    weekly = "week" in map(unit_mentioned, (clock, *records.beside))
    if dated is None and not ENDS.search(name):
        if STARTS.search(name) or (firsts and unit in MONTHS_IN):
            dated = "start"
        elif not cumulative and (day := "the 1st" if firsts else _first_weekday(times, weekly)):
            text = f"Each count is taken to end on its date, {day}."
            advice = set_option("dated", '"start" if it begins on that day, or else "end"')
            if firsts or unit or weekly:
                log.repair(text, advice)
            else:
                log.notes.append(f"{text} {advice}")
    if dated != "start":
        return times
    log.repair("The dates are first days, and each count is now dated by its last day.")
    return _after(times, np.append(days[1:], calendar.at(1)) - 1)
