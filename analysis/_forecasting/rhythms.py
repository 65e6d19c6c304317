"""The calendars of a fit's rows, and of each series in them that is reported less often."""

from dataclasses import replace

import numpy as np

from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._series.calendar import Calendar, settled

# Times in files are rounded, so those within this share of a step are the same.
SAME = 1e-4


def calendar_of_rows(reports: Reports, t0: float) -> Calendar:
    """A last row that is shorter than the even ones before it is a report under way."""
    rows = reports.times
    found = Calendar.of(rows, reports.start, reports.period, rows[0] - t0 or 1.0)
    gaps = np.diff(rows)
    if not found.months and settled(gaps[:-1]) == found.step and gaps[-1] < 0.9 * found.step:
        return replace(found, anchor=float(rows[-2]))
    return found


def calendar_of_values(
    times: np.ndarray, present: np.ndarray, base: Calendar, alone: float | None = None
) -> Calendar:
    """A weekly series in a daily table goes on once a week. One value goes on by `alone`."""
    ends = times[present]
    if base.months or not len(ends):
        return base
    step = rhythm(present) * base.step if len(ends) > 1 else alone or base.step
    return _if_rarer(Calendar(float(ends[-1]), step), base)


def calendar_of_lumps(reports: Reports, name: str, base: Calendar) -> Calendar:
    """That of a series whose latest counts each cover the same several rows."""
    if base.months or name not in reports.starts:
        return base
    present = reports.present[name]
    ends, lengths = reports.times[present], (reports.times - reports.starts[name])[present]
    step = settled(lengths)
    return _if_rarer(Calendar(float(ends[-1]), step), base) if step else base


def _if_rarer(own: Calendar, base: Calendar) -> Calendar:
    return own if own.step > 1.5 * base.step and is_within(own, base) else base


def is_same(one: Calendar, other: Calendar) -> bool:
    return is_within(one, other) and is_within(other, one)


def steps_to(calendar: Calendar, time: float) -> int:
    """The number of the last report that ends by this time."""
    near = round((time - calendar.anchor) / calendar.step)
    around = calendar.at(np.arange(near - 2, near + 3))
    return near + 2 - int((around > time + SAME * calendar.step).sum())


def is_on(calendar: Calendar, time: float) -> bool:
    return bool(abs(calendar.at(steps_to(calendar, time)) - time) <= SAME * calendar.step)


def is_within(coarse: Calendar, fine: Calendar) -> bool:
    """Whether each of one calendar's intervals is made of whole intervals of the other."""
    if coarse.months or fine.months or coarse.marks:
        return coarse == fine
    if fine.marks and coarse.step % 7:
        return False
    whole = coarse.step > fine.step / 2 and is_on(fine, coarse.anchor + coarse.step)
    return whole and is_on(fine, coarse.anchor)
