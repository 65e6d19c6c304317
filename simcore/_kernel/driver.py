"""The kernel's one operation: advance a block of runs through some times, recording at each.

The block goes through the frame a few lanes at a time. Every lane has its own time, and what
happens in it depends on nothing outside it.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import fail, forget_waiting_time, put, rounding, running
from simcore._kernel.lanes import Frame, Mask, any_of, first_lane, kernel, mask_bits, smaller, where
from simcore._kernel.layout import (
    ENDED,
    LIVE,
    MOMENT,
    NEXT_EVENT,
    NEXT_KNOT,
    NEXT_STOP,
    NEXT_THRESHOLD,
    RUN,
    STATUS,
    STOP,
    TARGET,
    TIME,
    TOO_LONG,
    WINDOW_END,
    WORK,
)
from simcore._kernel.memory import (
    Pointer,
    Tables,
    as_floats,
    as_longs,
    call,
    load_lanes,
    prefetch,
    shifted,
    store_lanes,
    width,
)

# Solvers report their work in units of roughly a nanosecond.
_WORK_BETWEEN_SIGNAL_CHECKS = 30_000_000


@kernel
def _catch_up(frame: Frame, tables: Tables, due: Mask) -> None:
    """Apply transfers, and follow the timetable. The next transfer is a knot, and a stop."""
    frame[LIVE], frame[STOP] = where(due, 1.0, 0.0), INF
    for index in range(tables.transfer_count):
        call(tables.transfer, frame, tables.transfer_tables[index])
    call(tables.follow_timetable, frame, tables)
    frame[NEXT_KNOT] = smaller(frame[STOP], frame[NEXT_KNOT])
    frame[NEXT_STOP] = smaller(frame[STOP], frame[NEXT_STOP])


@kernel
def _settle(frame: Frame, tables: Tables) -> None:
    """Bring transfers, schedules and events up to now. After any change, start afresh."""
    # A threshold changes what conditions mean, and so what an open batch was checked against.
    changed = smaller(frame[NEXT_KNOT], frame[NEXT_THRESHOLD]) <= frame[TIME] + rounding(
        frame[TIME]
    )
    for first_pass in (True, False):
        changed = changed | (frame[NEXT_KNOT] == -INF)
        soonest = smaller(frame[NEXT_KNOT], frame[NEXT_EVENT])
        due = running(frame) & (soonest <= frame[TIME] + rounding(frame[TIME]))
        if any_of(due):
            put(frame, NEXT_KNOT, due, INF)
            if tables.follow_timetable:
                _catch_up(frame, tables, due)
        if not (first_pass and tables.fire_events):
            break
        call(tables.fire_events, frame, tables)
    changed = changed & running(frame)
    if any_of(changed):
        forget_waiting_time(frame, changed)
        put(frame, WINDOW_END, changed, -INF)
        if tables.reconcile:
            call(tables.reconcile, frame, tables)


@kernel
def _bring_along(frame: Frame, tables: Tables, ended: Mask) -> None:
    """A stopped run keeps its state, but time and schedules go on, and reports may use them."""
    put(frame, TIME, ended, frame[TARGET])
    if tables.schedule_count and any_of(ended):
        frame[LIVE] = where(ended, 1.0, 0.0)
        call(tables.follow_timetable, frame, tables)


@kernel
def _write(lane: Pointer, lanes: int, tables: Tables, item: int, position: int) -> None:
    values, cells = shifted(lane, tables.record_row[item] * lanes), tables.record_cells[item]
    address = tables.record_address[item] + 8 * position * cells
    step, whole = tables.record_step[item] * lanes, tables.record_whole[item]
    if cells == 1:  # as most are, and a loop would take longer to set up than to run
        prefetch(as_floats(address), 16)
        if whole:
            as_longs(address)[0] = int(values[0])
        else:
            as_floats(address)[0] = values[0]
        return
    for cell in range(cells):
        if whole:
            as_longs(address)[cell] = int(values[cell * step])
        else:
            as_floats(address)[cell] = values[cell * step]


@kernel
def _record(frame: Frame, tables: Tables, first: int, arrived: Mask) -> None:
    """Record the lanes that have reached their next output time, and aim them at the one after."""
    lanes, values = width(frame), as_floats(frame)
    waiting = mask_bits(arrived)
    while waiting:
        lane = first_lane(waiting)
        waiting &= waiting - 1
        moment = int(values[MOMENT * lanes + lane])
        position = (first + lane) * tables.time_count + moment
        for item in range(tables.record_count):
            _write(shifted(values, lane), lanes, tables, item, position)
        values[TARGET * lanes + lane] = tables.times[moment + (moment + 1 < tables.time_count)]
    put(frame, MOMENT, arrived, frame[MOMENT] + 1.0)
    # The last interval's counts stay, for the caller to read.
    going_on = arrived & (frame[MOMENT] < tables.time_count)
    for row in range(tables.state_row + tables.state_count, tables.counts_end):
        put(frame, row, going_on, 0.0)


@kernel
def _turn(frame: Frame, tables: Tables, first: int) -> int:
    """Take every lane a little further. Return the work done, or -1 when all have finished."""
    if tables.fire_events or any_of(frame[NEXT_KNOT] <= frame[TIME] + rounding(frame[TIME])):
        _settle(frame, tables)
    if not tables.tolerate and any_of(frame[STATUS] > ENDED):
        return -1
    arrived = (frame[MOMENT] < tables.time_count) & ~(
        running(frame) & (frame[TIME] < frame[TARGET])
    )
    if any_of(arrived):
        if tables.fire_events:
            _bring_along(frame, tables, arrived & (frame[STATUS] == ENDED))
        _record(frame, tables, first, arrived)
        if not any_of(frame[MOMENT] < tables.time_count):
            return -1
    live = running(frame) & (frame[TIME] < frame[TARGET])
    if not any_of(live):
        return tables.kept_end
    stop = smaller(frame[NEXT_STOP], frame[NEXT_THRESHOLD])
    frame[STOP] = where(stop < frame[TARGET] - rounding(frame[TARGET]), stop, frame[TARGET])
    frame[LIVE] = where(live, 1.0, 0.0)
    work = call(tables.solver, frame, tables)
    if any_of(frame[WORK] > tables.max_events):
        fail(frame, frame[WORK] > tables.max_events, TOO_LONG, 0)
    return work + tables.kept_end


def advance(frame: Frame, tables: Tables) -> int:
    """Called with the GIL, which it lets go of except to look for Ctrl-C."""
    thread = call(tables.release_gil, 0)
    work, lanes = 0, width(frame)
    for group in range((tables.runs + lanes - 1) // lanes):
        first = group * lanes
        for row in range(tables.first_kept, tables.kept_end):
            frame[row] = load_lanes(frame, tables.block, row * tables.stride + first)
            prefetch(tables.block, row * tables.stride + first + lanes)
            prefetch(tables.block, row * tables.stride + first + 2 * lanes - 1)
        for row in range(tables.state_row + tables.state_count, tables.counts_end):
            frame[row] = 0.0
        frame[RUN], frame[MOMENT], frame[TARGET] = float(first), 0.0, tables.times[0]
        for spare in range(tables.runs - first, lanes):
            as_floats(frame)[MOMENT * lanes + spare] = tables.time_count
        if tables.enter:
            call(tables.enter, frame, tables)
        done = 0
        while done >= 0:
            done = _turn(frame, tables, first)
            work += done
            if work > _WORK_BETWEEN_SIGNAL_CHECKS:
                work = 0
                call(tables.acquire_gil, thread)
                if call(tables.check_signals, 0) & 1:
                    return 0
                thread = call(tables.release_gil, 0)
        for row in range(tables.first_kept, tables.kept_end):
            store_lanes(tables.block, row * tables.stride + first, frame[row])
        if not tables.tolerate and any_of(frame[STATUS] > ENDED):
            break
    call(tables.acquire_gil, thread)
    return 0
