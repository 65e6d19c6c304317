"""The times of a forecast: the data's own calendar, or whole weeks of it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_whole, listing, shown
from simcore._internals import MAX_OUTPUT_TIMES, WEEKDAYS, Observation, Settings, system_of
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.result import Fit
from simcore.analysis._forecasting.rhythms import (
    SAME,
    calendar_of_lumps,
    calendar_of_rows,
    calendar_of_values,
    is_on,
    is_same,
    is_within,
    steps_to,
)
from simcore.analysis._series.calendar import Calendar

HORIZON = 4


@dataclass(frozen=True)
class Timetable:
    """When a forecast is recorded.

    Attributes:
        times: The output times, from the origin.
        reported: The same, with the time of every report that they sum.
        opens: When the first output's reports start, which is at or before the origin.
        step: The time from one report to the next.
        cut_short: Whether the last time falls inside an interval.
        own: The times of the observations that are reported less often than the others.
        intervals: For each region, the series that are drawn as one count of so long a time.
    """

    times: np.ndarray
    reported: np.ndarray
    opens: float
    step: float
    cut_short: bool
    own: Mapping[str, list[float]]
    intervals: Mapping[str, Mapping[str, float]]


def plan_times(
    fit: Fit,
    reports: Mapping[str, Reports],
    horizon: int | None,
    until: float | None,
    every: float | None,
    week_ending: str | None,
) -> Timetable:
    """`reports` are those of each region, which share their rows."""
    rows, observations = next(iter(reports.values())), system_of(fit.model).observations
    origin = float(rows.times[-1])
    _check_end(origin, horizon, until)
    base = calendar_of_rows(rows, fit.settings.t0)
    names = dict.fromkeys(name for each in reports.values() for name in each.values)
    own = {n: _own_calendar(observations[n], n, list(reports.values()), base) for n in names}
    series = {
        (region, name): own[name]
        if observations[name].interval
        else calendar_of_lumps(each, name, base)
        for region, each in reports.items()
        for name in each.values
    }
    lumped = {
        key: c for key, c in series.items() if c != base and not observations[key[1]].interval
    }
    first, *others = series.values()
    data = first if all(is_same(c, first) for c in others) else base
    if lumped and data == base and every is None and week_ending is None:
        out = _shared_calendar(lumped, base)
    else:
        out = _output_calendar(fit, data, list(series.values()), origin, until, every, week_ending)
    passed = steps_to(out, origin)
    if until is None:
        steps = check_whole("horizon", HORIZON if horizon is None else horizon, 1, MAX_OUTPUT_TIMES)
        until = float(out.at(passed + steps))
    times = np.append(origin, _between(out, origin, until))
    if cut_short := not is_on(out, until):
        times = np.append(times, until)
    times[-1] = until
    reported = times
    if out != data and is_within(out, data):
        steps_ahead = _between(data, origin, until)
        reported = np.union1d(times, steps_ahead[_apart(steps_ahead, times, data)])
    rarer = {
        observations[name].output: times[1:][~_apart(times[1:], ends, out)].tolist()
        for name, calendar in own.items()
        if every is None and calendar.step > out.step * (1 + SAME)
        for ends in [_between(calendar, origin, until)]
    }
    opens = origin if is_on(out, origin) else float(out.at(passed))
    intervals: dict[str, dict[str, float]] = {region: {} for region in reports}
    for (region, name), calendar in lumped.items():
        if not cut_short and is_within(out, calendar) and calendar.step in (out.step, data.step):
            intervals[region][name] = calendar.step
    return Timetable(times, reported, opens, data.step, cut_short, rarer, intervals)


def with_times(settings: Settings, table: Timetable) -> Settings:
    """Settings that give the forecast's times: by `every` where that can, and else as a list."""
    times, origin = table.times, float(table.times[0])
    every = settings.every or float(times[1] - origin)
    even = replace(settings, t0=origin, times=None, until=float(times[-1]), every=every)
    if np.array_equal(even.output_times(), times):
        return even
    return replace(even, times=tuple(times.tolist()), until=None, every=None)


def _check_end(origin: float, horizon: int | None, until: float | None) -> None:
    if until is not None and horizon is not None:
        raise InputError("give horizon or until, not both.")
    if until is not None and until <= origin:
        raise InputError(
            f"until ({until:g}) must be after the end of the data, at time {origin:g}. "
            "To count from there, give horizon (--horizon)."
        )


def _own_calendar(
    observation: Observation, name: str, reports: Sequence[Reports], base: Calendar
) -> Calendar:
    if not observation.interval:
        return base
    present = np.any([each.present[name] for each in reports if name in each.values], axis=0)
    return calendar_of_values(reports[0].times, present, base, observation.interval)


def _shared_calendar(lumped: Mapping[tuple[str, str], Calendar], base: Calendar) -> Calendar:
    """Results have one axis of time. Days add up to a week's report, but it has no days."""
    longest = max(lumped.values(), key=lambda calendar: calendar.step)
    agree = all(is_within(longest, calendar) for calendar in lumped.values())
    out = longest if agree else base
    which = listing((f"{name} in {region}" if region else name for region, name in lumped), 6)
    advice = f"every = {base.step:g} (--every)" if agree else "week_ending (--week-ending)"
    if any(region for region, _ in lumped):
        advice += ", or forecast one region (--region)"
    cause = "cover several rows each" + ", and end on different days" * (not agree)
    message = (
        f"the reports of {which} {cause}, so everything is forecast in intervals of "
        f"{out.step:g}. For others, give {advice}."
    )
    warnings.warn(message, SimcoreWarning, stacklevel=4)
    return out


def _output_calendar(
    fit: Fit,
    data: Calendar,
    own: list[Calendar],
    origin: float,
    until: float | None,
    every: float | None,
    week_ending: str | None,
) -> Calendar:
    if week_ending is not None:
        weeks = Calendar(_time_of_a(week_ending, fit, origin), every or 7.0)
        if weeks.step % 7:
            raise InputError("with week_ending, every must be whole weeks: 7, 14 and so on.")
        if not is_within(weeks, data):
            raise InputError(
                f"the data's reports do not add up to weeks that end on {week_ending}. "
                "Leave out week_ending (--week-ending) to go on as the data do."
            )
        return weeks
    if every is None:
        return data
    if not is_within(sums := Calendar(data.anchor, every), data):
        return Calendar(origin, every)
    if every % 7 == 0 and until is not None and is_on(data, until):
        return replace(sums, anchor=until)
    return next((calendar for calendar in own if calendar.step == every), sums)


def _time_of_a(weekday: str, fit: Fit, origin: float) -> float:
    """The latest time, up to the origin, that falls on this day of the week."""
    text = weekday.lower() if isinstance(weekday, str) else ""
    days = [day for day, name in enumerate(WEEKDAYS) if len(text) > 2 and name.startswith(text)]
    if not days:
        raise InputError(f"week_ending must be a day such as saturday, not {shown(weekday)}.")
    if fit.model.start is None:
        raise InputError("week_ending needs the model's start, such as start = 2020-03-01.")
    return origin - (math.floor(origin) + fit.model.start.weekday() - days[0]) % 7


def _between(calendar: Calendar, after: float, through: float) -> np.ndarray:
    first, last = steps_to(calendar, after) + 1, steps_to(calendar, through)
    if last - first >= MAX_OUTPUT_TIMES:
        raise InputError(
            f"the forecast would have {last - first + 1:.3g} times; the limit is "
            f"{MAX_OUTPUT_TIMES:,}. End it sooner."
        )
    return calendar.at(np.arange(first, last + 1))


def _apart(times: np.ndarray, others: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Which of some times are none of the rising others."""
    slack = SAME * calendar.step
    return np.searchsorted(others, times - slack) == np.searchsorted(others, times + slack)
