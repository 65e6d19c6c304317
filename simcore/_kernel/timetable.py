"""Following schedules and timed events. Each run may have its own times, so lanes go singly."""

import math

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import (
    HANDLED,
    LIVE,
    NEXT_EVENT,
    NEXT_KNOT,
    NEXT_STOP,
    RUN,
    RUNNING,
    STATUS,
    TIME,
)
from simcore._kernel.memory import Pointer, Tables, as_floats, shifted, width


@kernel
def count_up_to(values: Pointer, count: int, limit: float) -> int:
    """How many of these rising values are at most `limit`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _next_occasion(tables: Tables, event: int, table: Pointer, after: float) -> float:
    times = shifted(table, tables.event_offset[event])
    if tables.event_repeats[event]:
        first, every, last = times[0], times[1], times[2]
        time = first + every * max(0, math.floor((after - first) / every) + 1)
        time += every if time <= after else 0.0
        return time if time <= last + rounding(last) else INF
    passed = count_up_to(times, tables.event_times[event], after)
    return times[passed] if passed < tables.event_times[event] else INF


@kernel
def _follow_schedule(
    lane: Pointer, lanes: int, tables: Tables, schedule: int, table: Pointer, now: float
) -> float:
    """Put the current piece of a schedule in its rows, and return when the piece ends."""
    knots, cells = tables.schedule_knots[schedule], tables.schedule_cells[schedule]
    times = shifted(table, tables.schedule_offset[schedule])
    values = shifted(times, knots)
    passed = count_up_to(times, knots, now)
    left = max(passed - 1, 0)
    ends = times[passed] if passed < knots else INF
    right = passed if ends < INF else left
    line = tables.schedule_line[schedule]
    for cell in range(cells):
        lane[(tables.schedule_row[schedule] + cell) * lanes] = values[left * cells + cell]
    if line >= 0:
        lane[line * lanes] = times[left] if right > left else 0.0
        lane[(line + 1) * lanes] = times[right] - times[left] if right > left else INF
        for cell in range(cells):
            lane[(line + 2 + cell) * lanes] = values[right * cells + cell]
    return ends


@kernel
def _count_passed(
    lane: Pointer, lanes: int, tables: Tables, event: int, table: Pointer, now: float
) -> None:
    """Count the occasions of an event that no step stopped for, since it changes nothing."""
    time = _next_occasion(tables, event, table, lane[HANDLED * lanes])
    while time <= now and lane[STATUS * lanes] == RUNNING:
        lane[tables.event_counter[event] * lanes] += 1.0
        time = _next_occasion(tables, event, table, time + rounding(time))


def follow_timetable(frame: Frame, tables: Tables) -> int:
    """In the live lanes, update schedules, mark the events that are due, and find the next."""
    lanes = width(frame)
    for index in range(lanes):
        lane = shifted(as_floats(frame), index)
        if lane[LIVE * lanes] == 0.0:
            continue
        table = shifted(
            tables.timetable, (int(lane[RUN * lanes]) + index) * tables.timetable_stride
        )
        now = lane[TIME * lanes] + rounding(lane[TIME * lanes])
        next_stop = next_knot = next_event = INF
        for schedule in range(tables.schedule_count):
            ends = _follow_schedule(lane, lanes, tables, schedule, table, now)
            next_knot = min(next_knot, ends)
            # A line has no jump to stop for, so fixed steps keep their length across its knots.
            if tables.stops_at_knots or tables.schedule_line[schedule] < 0:
                next_stop = min(next_stop, ends)
        for event in range(tables.event_count):
            if tables.event_times[event]:
                coming = _next_occasion(tables, event, table, now)
                next_event = min(next_event, coming)
                if tables.event_sure[event] and lane[tables.event_idle[event] * lanes] != 0.0:
                    _count_passed(lane, lanes, tables, event, table, now)
                    continue
                due = _next_occasion(tables, event, table, lane[HANDLED * lanes]) <= now
                lane[tables.event_due[event] * lanes] = 1.0 if due else 0.0
                next_stop = min(next_stop, coming)
        lane[HANDLED * lanes] = now
        lane[NEXT_STOP * lanes] = next_stop
        lane[NEXT_KNOT * lanes] = next_knot
        lane[NEXT_EVENT * lanes] = next_event
    return 0
