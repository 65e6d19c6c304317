"""Following schedules and timed events. Each run may have its own times, so lanes go singly."""

import math

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding
from simcore._kernel.lanes import Frame, floor, kernel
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
def _count_shifted(values: Pointer, count: int, limit: float, shift: float) -> int:
    """How many of these rising values are at most `limit`, once `shift` is added."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if values[middle] + shift <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def count_up_to(values: Pointer, count: int, limit: float) -> int:
    return _count_shifted(values, count, limit, -0.0)  # which the optimiser need not add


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
    period, terms = table[tables.schedule_offset[schedule]], tables.schedule_terms[schedule]
    times = shifted(table, tables.schedule_offset[schedule] + 1)
    shift, next_cycle = 0.0, INF
    if period > 0.0:
        cycle = floor((now - times[0]) / period)
        # The quotient may be rounded across the beginning of a cycle.
        cycle += 1.0 if times[0] + (cycle + 1.0) * period <= now else 0.0
        cycle -= 1.0 if times[0] + cycle * period > now else 0.0
        shift, next_cycle = cycle * period, times[0] + (cycle + 1.0) * period
    passed = _count_shifted(times, knots, now, shift)
    left, right = max(passed - 1, 0), passed
    ends = times[passed] + shift if passed < knots else INF
    if ends == INF:
        right, ends = 0, next_cycle
    moves, begins = passed > 0 and ends < INF, times[left] + shift
    values = shifted(times, knots + left * terms * cells)
    following = shifted(times, knots + (right if moves else left) * terms * cells)
    line = tables.schedule_line[schedule]
    for cell in range(cells):
        lane[(tables.schedule_row[schedule] + cell) * lanes] = values[cell]
    if line >= 0:
        lane[line * lanes] = begins if moves else 0.0
        lane[(line + 1) * lanes] = ends - begins if moves else INF
        for item in range(terms * cells):
            lane[(line + 2 + item) * lanes] = following[item] if item < cells else values[item]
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
