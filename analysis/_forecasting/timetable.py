"""The times of a forecast: the data's own calendar, or whole weeks of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcore import InputError
from simcore._inputs import check_whole, shown
from simcore._internals import MAX_OUTPUT_TIMES, WEEKDAYS, Observation, Settings, system_of
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.result import Fit
from simcore.analysis._series.calendar import Calendar

HORIZON = 4
# Times in files are rounded, so those within this share of a step are the same.
_SAME = 1e-4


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
    """

    times: np.ndarray
    reported: np.ndarray
    opens: float
    step: float
    cut_short: bool
    own: Mapping[str, list[float]]


def plan_times(
    fit: Fit,
    reports: Sequence[Reports],
    horizon: int | None,
    until: float | None,
    every: float | None,
    week_ending: str | None,
) -> Timetable:
    """`reports` are those of each region, which share their rows."""
    rows, observations = reports[0].times, system_of(fit.model).observations
    origin = float(rows[-1])
    _check_end(origin, horizon, until)
    base = Calendar.of(rows, fit.model.start, reports[0].period, rows[0] - fit.settings.t0 or 1.0)
    names = dict.fromkeys(name for each in reports for name in each.values)
    own = {name: _own_calendar(observations[name], name, reports, base) for name in names}
    first, *others = own.values()
    data = first if all(_is_within(c, first) and _is_within(first, c) for c in others) else base
    out = _output_calendar(fit, data, list(own.values()), origin, until, every, week_ending)
    passed = _steps_to(out, origin)
    if until is None:
        steps = check_whole("horizon", HORIZON if horizon is None else horizon, 1, MAX_OUTPUT_TIMES)
        until = float(out.at(passed + steps))
    times = np.append(origin, _between(out, origin, until))
    if cut_short := not _is_on(out, until):
        times = np.append(times, until)
    times[-1] = until
    reported = times
    if out != data and _is_within(out, data):
        steps_ahead = _between(data, origin, until)
        reported = np.union1d(times, steps_ahead[_apart(steps_ahead, times, data)])
    rarer = {
        observations[name].output: times[1:][~_apart(times[1:], ends, out)].tolist()
        for name, calendar in own.items()
        if every is None and calendar.step > out.step * (1 + _SAME)
        for ends in [_between(calendar, origin, until)]
    }
    opens = origin if _is_on(out, origin) else float(out.at(passed))
    return Timetable(times, reported, opens, data.step, cut_short, rarer)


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
    """A weekly series in a daily table goes on once a week."""
    present = np.any([each.present[name] for each in reports if name in each.values], axis=0)
    if not observation.interval or base.months or not present.any():
        return base
    ends = reports[0].times[present]
    step = rhythm(present) * base.step if len(ends) > 1 else observation.interval
    own = Calendar(float(ends[-1]), step)
    return own if step > base.step and _is_within(own, base) else base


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
        if not _is_within(weeks, data):
            raise InputError(
                f"the data's reports do not add up to weeks that end on {week_ending}. "
                "Leave out week_ending (--week-ending) to go on as the data do."
            )
        return weeks
    if every is None:
        return data
    if not _is_within(sums := Calendar(data.anchor, every), data):
        return Calendar(origin, every)
    if every % 7 == 0 and until is not None and _is_on(data, until):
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


def _steps_to(calendar: Calendar, time: float) -> int:
    """The number of the last report that ends by this time."""
    near = round((time - calendar.anchor) / calendar.step)
    return near - int(calendar.at(near) > time + _SAME * calendar.step)


def _is_on(calendar: Calendar, time: float) -> bool:
    return bool(abs(calendar.at(_steps_to(calendar, time)) - time) <= _SAME * calendar.step)


def _is_within(coarse: Calendar, fine: Calendar) -> bool:
    """Whether each of one calendar's intervals is made of whole intervals of the other."""
    if coarse.months or fine.months:
        return coarse == fine
    whole = coarse.step > fine.step / 2 and _is_on(fine, coarse.anchor + coarse.step)
    return whole and _is_on(fine, coarse.anchor)


def _between(calendar: Calendar, after: float, through: float) -> np.ndarray:
    first, last = _steps_to(calendar, after) + 1, _steps_to(calendar, through)
    if last - first >= MAX_OUTPUT_TIMES:
        raise InputError(
            f"the forecast would have {last - first + 1:.3g} times; the limit is "
            f"{MAX_OUTPUT_TIMES:,}. End it sooner."
        )
    return calendar.at(np.arange(first, last + 1))


def _apart(times: np.ndarray, others: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Which of some times are none of the rising others."""
    slack = _SAME * calendar.step
    return np.searchsorted(others, times - slack) == np.searchsorted(others, times + slack)
