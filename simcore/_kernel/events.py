"""Firing events. They go in the order declared, and each sees what those before it did."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import (
    fail,
    forget_waiting_time,
    nowhere,
    put,
    rounding,
    run_program,
    running,
)
from simcore._kernel.lanes import (
    Frame,
    Mask,
    absolute,
    any_of,
    filled,
    inline,
    kernel,
    larger,
    rint,
    smaller,
    where,
)
from simcore._kernel.layout import (
    ARGUMENTS,
    ASSIGNMENTS,
    AT,
    BAD_VALUE,
    CASCADE,
    CASCADE_START,
    CONDITIONS,
    ENDED,
    ENDLESS,
    LIVE,
    MAX_CASCADE,
    MAX_COUNT,
    NEXT_KNOT,
    NEXT_THRESHOLD,
    STATUS,
    TIME,
)
from simcore._kernel.memory import Tables, call


@kernel
def _update_conditions(frame: Frame, tables: Tables) -> None:
    """A condition that is false even between two simultaneous events can turn true again."""
    run_program(frame, tables, CONDITIONS)
    for event in range(tables.event_count):
        for cell in range(tables.event_cells[event]):
            put(
                frame,
                tables.event_was[event] + cell,
                frame[tables.event_condition[event] + cell] == 0.0,
                0.0,
            )


@kernel
def _triggered(frame: Frame, tables: Tables, event: int) -> Mask:
    """Mark the strata in which an event happens now, and return the lanes with any."""
    lanes = nowhere(frame)
    for cell in range(tables.event_cells[event]):
        holds = frame[tables.event_condition[event] + cell] != 0.0
        was, spent = tables.event_was[event] + cell, tables.event_spent[event] + cell
        ready = (
            frame[tables.event_due[event]] != 0.0
            if tables.event_times[event]
            else frame[was] == 0.0
        )
        go = running(frame) & holds & ready & (frame[spent] == 0.0)
        put(frame, was, holds, 1.0)
        frame[tables.event_go[event] + cell] = where(go, 1.0, 0.0)
        frame[tables.event_counter[event] + cell] += where(go, 1.0, 0.0)
        if tables.event_once[event]:
            put(frame, spent, go, 1.0)
        lanes = lanes | go
    frame[tables.event_due[event]] = 0.0
    return lanes


@kernel
def _assign(frame: Frame, tables: Tables, event: int, lanes: Mask) -> None:
    if tables.event_draw_start[event] < tables.event_draw_start[event + 1]:
        forget_waiting_time(frame, lanes)
        run_program(frame, tables, ARGUMENTS)
        frame[LIVE] = where(lanes, 1.0, 0.0)
        for entry in range(tables.event_draw_start[event], tables.event_draw_start[event + 1]):
            draw = tables.event_draws[entry]
            call(tables.redraw[draw], frame, tables, draw, LIVE)
    run_program(frame, tables, ASSIGNMENTS + event)
    lanes = lanes & running(frame)
    for entry in range(tables.copy_start[event], tables.copy_start[event + 1]):
        row, value = tables.copy_target[entry], frame[tables.copy_source[entry]]
        valid = absolute(value) < INF
        if 0 <= row - tables.state_row < tables.state_count:
            nearest = rint(value) + 0.0
            residue = absolute(value - nearest) <= 1e-9 + 1e-14 * absolute(nearest)
            if tables.whole:
                valid = residue
            value = where(residue & ((value < 0.0) | (tables.whole != 0)), nearest, value)
            valid = valid & (value >= 0.0) & (value <= MAX_COUNT)
        put(frame, row, lanes, value)
        fail(frame, lanes & ~valid, BAD_VALUE, entry)


@kernel
def _sets_counts(tables: Tables, event: int) -> bool:
    found = False
    for entry in range(tables.copy_start[event], tables.copy_start[event + 1]):
        found |= 0 <= tables.copy_target[entry] - tables.state_row < tables.state_count
    return found


@inline
def _count_cascade(frame: Frame, tables: Tables, event: int, lanes: Mask) -> None:
    later = lanes & (
        frame[TIME] - frame[CASCADE_START] > tables.instant * larger(absolute(frame[TIME]), 1.0)
    )
    put(frame, CASCADE_START, later, frame[TIME])
    put(frame, CASCADE, lanes, where(later, 1.0, frame[CASCADE] + 1.0))
    fail(frame, lanes & (frame[CASCADE] > MAX_CASCADE + tables.event_count), ENDLESS, event)


def fire_events(frame: Frame, tables: Tables) -> int:
    """Fire whatever is due or has turned true, until nothing more does.

    Lanes in which anything fired are left with NEXT_KNOT at minus infinity, to start afresh.
    """
    frame[AT] = frame[TIME]
    _update_conditions(frame, tables)
    again = True
    while again:
        again = False
        for event in range(tables.event_count):
            lanes = _triggered(frame, tables, event) & (frame[tables.event_idle[event]] == 0.0)
            if any_of(lanes):
                again = True
                _assign(frame, tables, event, lanes)
                _count_cascade(frame, tables, event, lanes)
                put(frame, NEXT_KNOT, lanes, -INF)
                if tables.event_stop[event]:
                    put(frame, STATUS, lanes & running(frame), float(ENDED))
                if tables.reconcile and _sets_counts(tables, event) and any_of(running(frame)):
                    # Those whom the next event adds must not inherit clocks from those removed.
                    forget_waiting_time(frame, lanes)
                    call(tables.reconcile, frame, tables)
                _update_conditions(frame, tables)
    soonest = filled(frame, INF)
    for row in range(tables.threshold_row, tables.threshold_row + tables.threshold_count):
        soonest = smaller(
            where(frame[row] > frame[TIME] + rounding(frame[TIME]), frame[row], INF), soonest
        )
    frame[NEXT_THRESHOLD] = soonest
    return 0
