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
def _update_conditions(f: Frame, m: Tables) -> None:
    """A condition that is false even between two simultaneous events can turn true again."""
    run_program(f, m, CONDITIONS)
    for event in range(m.event_count):
        for cell in range(m.event_cells[event]):
            put(f, m.event_was[event] + cell, f[m.event_condition[event] + cell] == 0.0, 0.0)


@kernel
def _triggered(f: Frame, m: Tables, event: int) -> Mask:
    """Mark the strata in which an event happens now, and return the lanes with any."""
    lanes = nowhere(f)
    for cell in range(m.event_cells[event]):
        holds = f[m.event_condition[event] + cell] != 0.0
        was, spent = m.event_was[event] + cell, m.event_spent[event] + cell
        ready = f[m.event_due[event]] != 0.0 if m.event_times[event] else f[was] == 0.0
        go = running(f) & holds & ready & (f[spent] == 0.0)
        put(f, was, holds, 1.0)
        f[m.event_go[event] + cell] = where(go, 1.0, 0.0)
        f[m.event_counter[event] + cell] += where(go, 1.0, 0.0)
        if m.event_once[event]:
            put(f, spent, go, 1.0)
        lanes = lanes | go
    f[m.event_due[event]] = 0.0
    return lanes


@kernel
def _assign(f: Frame, m: Tables, event: int, lanes: Mask) -> None:
    if m.event_draw_start[event] < m.event_draw_start[event + 1]:
        forget_waiting_time(f, lanes)
        run_program(f, m, ARGUMENTS)
        f[LIVE] = where(lanes, 1.0, 0.0)
        for entry in range(m.event_draw_start[event], m.event_draw_start[event + 1]):
            call(m.redraw, f, m, m.event_draws[entry], LIVE, 0)
    run_program(f, m, ASSIGNMENTS + event)
    lanes = lanes & running(f)
    for entry in range(m.copy_start[event], m.copy_start[event + 1]):
        row, value = m.copy_target[entry], f[m.copy_source[entry]]
        valid = absolute(value) < INF
        if row < m.state_row + m.state_count:
            nearest = rint(value) + 0.0
            residue = absolute(value - nearest) <= 1e-9 + 1e-14 * absolute(nearest)
            if m.whole:
                valid = residue
            value = where(residue & ((value < 0.0) | (m.whole != 0)), nearest, value)
            valid = valid & (value >= 0.0) & (value <= MAX_COUNT)
        put(f, row, lanes, value)
        fail(f, lanes & ~valid, BAD_VALUE, entry)


@kernel
def _sets_counts(m: Tables, event: int) -> bool:
    found = False
    for entry in range(m.copy_start[event], m.copy_start[event + 1]):
        found |= m.copy_target[entry] < m.state_row + m.state_count
    return found


@inline
def _count_cascade(f: Frame, m: Tables, event: int, lanes: Mask) -> None:
    later = lanes & (f[TIME] - f[CASCADE_START] > m.instant * larger(absolute(f[TIME]), 1.0))
    put(f, CASCADE_START, later, f[TIME])
    put(f, CASCADE, lanes, where(later, 1.0, f[CASCADE] + 1.0))
    fail(f, lanes & (f[CASCADE] > MAX_CASCADE + m.event_count), ENDLESS, event)


def fire_events(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    """Fire whatever is due or has turned true, until nothing more does.

    Lanes in which anything fired are left with NEXT_KNOT at minus infinity, to start afresh.
    """
    f[AT] = f[TIME]
    _update_conditions(f, m)
    again = True
    while again:
        again = False
        for event in range(m.event_count):
            lanes = _triggered(f, m, event)
            if any_of(lanes):
                again = True
                _assign(f, m, event, lanes)
                _count_cascade(f, m, event, lanes)
                put(f, NEXT_KNOT, lanes, -INF)
                if m.event_stop[event]:
                    put(f, STATUS, lanes & running(f), float(ENDED))
                if m.reconcile and _sets_counts(m, event) and any_of(running(f)):
                    # Those whom the next event adds must not inherit clocks from those removed.
                    forget_waiting_time(f, lanes)
                    call(m.reconcile, f, m, 0, 0, 0)
                _update_conditions(f, m)
    soonest = filled(f, INF)
    for row in range(m.threshold_row, m.threshold_row + m.threshold_count):
        soonest = smaller(where(f[row] > f[TIME] + rounding(f[TIME]), f[row], INF), soonest)
    f[NEXT_THRESHOLD] = soonest
    return 0
