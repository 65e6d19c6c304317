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
    Tables,
    as_floats,
    as_longs,
    call,
    load_lanes,
    prefetch,
    store_lanes,
    width,
)

# Solvers report their work in units of roughly a nanosecond.
_WORK_BETWEEN_SIGNAL_CHECKS = 30_000_000


@kernel
def _settle(f: Frame, m: Tables) -> None:
    """Bring schedules and events up to each lane's time. After any change, start afresh."""
    # A threshold changes what conditions mean, and so what an open batch was checked against.
    changed = smaller(f[NEXT_KNOT], f[NEXT_THRESHOLD]) <= f[TIME] + rounding(f[TIME])
    for first_pass in (True, False):
        due = running(f) & (f[NEXT_KNOT] <= f[TIME] + rounding(f[TIME]))
        if any_of(due):
            changed = changed | due
            put(f, NEXT_KNOT, due, INF)
            if m.follow_timetable:
                f[LIVE] = where(due, 1.0, 0.0)
                call(m.follow_timetable, f, m, 0, 0, 0)
        if not (first_pass and m.fire_events):
            break
        call(m.fire_events, f, m, 0, 0, 0)
    changed = changed & running(f)
    if any_of(changed):
        forget_waiting_time(f, changed)
        put(f, WINDOW_END, changed, -INF)
        if m.reconcile:
            call(m.reconcile, f, m, 0, 0, 0)


@kernel
def _bring_along(f: Frame, m: Tables, ended: Mask) -> None:
    """A stopped run keeps its state, but time and schedules go on, and reports may use them."""
    put(f, TIME, ended, f[TARGET])
    if m.schedule_count and any_of(ended):
        f[LIVE] = where(ended, 1.0, 0.0)
        call(m.follow_timetable, f, m, 0, 0, 0)


@kernel
def _record(f: Frame, m: Tables, first: int, arrived: Mask) -> None:
    """Record the lanes that have reached their next output time, and aim them at the one after."""
    lanes, values = width(f), as_floats(f)
    waiting = mask_bits(arrived)
    while waiting:
        lane = first_lane(waiting)
        waiting &= waiting - 1
        moment = int(values[MOMENT * lanes + lane])
        position = (first + lane) * m.time_count + moment
        for item in range(m.record_count):
            value = values[m.record_row[item] * lanes + lane]
            address, index = m.record_address[item], position * m.record_stride[item]
            if m.record_whole[item]:
                as_longs(address)[index] = int(value)
            else:
                as_floats(address)[index] = value
        values[TARGET * lanes + lane] = m.times[min(moment + 1, m.time_count - 1)]
    put(f, MOMENT, arrived, f[MOMENT] + 1.0)
    # The last interval's counts stay, for the caller to read.
    going_on = arrived & (f[MOMENT] < m.time_count)
    for row in range(m.state_row + m.state_count, m.counts_end):
        put(f, row, going_on, 0.0)


@kernel
def _turn(f: Frame, m: Tables, first: int) -> int:
    """Take every lane a little further. Return the work done, or -1 when all have finished."""
    if m.fire_events or any_of(f[NEXT_KNOT] <= f[TIME] + rounding(f[TIME])):
        _settle(f, m)
    if not m.tolerate and any_of(f[STATUS] > ENDED):
        return -1
    arrived = (f[MOMENT] < m.time_count) & ~(running(f) & (f[TIME] < f[TARGET]))
    if any_of(arrived):
        if m.fire_events:
            _bring_along(f, m, arrived & (f[STATUS] == ENDED))
        _record(f, m, first, arrived)
        if not any_of(f[MOMENT] < m.time_count):
            return -1
    live = running(f) & (f[TIME] < f[TARGET])
    if not any_of(live):
        return m.kept_end
    stop = smaller(f[NEXT_STOP], f[NEXT_THRESHOLD])
    f[STOP] = where(stop < f[TARGET] - rounding(f[TARGET]), stop, f[TARGET])
    f[LIVE] = where(live, 1.0, 0.0)
    work = call(m.solver, f, m, 0, 0, 0)
    if any_of(f[WORK] > m.max_events):
        fail(f, f[WORK] > m.max_events, TOO_LONG, 0)
    return work + m.kept_end


def advance(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    """Called with the GIL, which it lets go of except to look for Ctrl-C."""
    thread = call(m.release_gil, 0)
    work, lanes = 0, width(f)
    for group in range((m.runs + lanes - 1) // lanes):
        first = group * lanes
        for row in range(m.first_kept, m.kept_end):
            f[row] = load_lanes(f, m.block, row * m.stride + first)
            prefetch(m.block, row * m.stride + first + lanes)
            prefetch(m.block, row * m.stride + first + 2 * lanes - 1)
        for row in range(m.state_row + m.state_count, m.counts_end):
            f[row] = 0.0
        f[RUN], f[MOMENT], f[TARGET] = float(first), 0.0, m.times[0]
        for spare in range(m.runs - first, lanes):
            as_floats(f)[MOMENT * lanes + spare] = m.time_count
        done = 0
        while done >= 0:
            done = _turn(f, m, first)
            work += done
            if work > _WORK_BETWEEN_SIGNAL_CHECKS:
                work = 0
                call(m.acquire_gil, thread)
                if call(m.check_signals, 0) & 1:
                    return 0
                thread = call(m.release_gil, 0)
        for row in range(m.first_kept, m.kept_end):
            store_lanes(m.block, row * m.stride + first, f[row])
        if not m.tolerate and any_of(f[STATUS] > ENDED):
            break
    call(m.acquire_gil, thread)
    return 0
