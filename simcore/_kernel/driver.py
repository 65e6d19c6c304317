"""The kernel's one operation: advance a block of runs through some times, recording at each.

The block goes through the frame a few lanes at a time. Every lane has its own time, and what
happens in it depends on nothing outside it.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import fail, forget_waiting_time, put, rounding, running
from simcore._kernel.lanes import Frame, any_of, kernel, smaller, where
from simcore._kernel.layout import (
    ENDED,
    FIRST_KEPT,
    LIVE,
    NEXT_KNOT,
    NEXT_STOP,
    NEXT_THRESHOLD,
    RUN,
    STATUS,
    STOP,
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
    call_c,
    load_lanes,
    store_lanes,
    width,
)

# Solvers report their work in units of roughly a nanosecond.
_WORK_BETWEEN_SIGNAL_CHECKS = 30_000_000


@kernel
def _settle(f: Frame, m: Tables) -> None:
    """Bring schedules and events up to each lane's time. After any change, start afresh."""
    changed = running(f) & (f[NEXT_KNOT] <= f[TIME] + rounding(f[TIME]))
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
def _record(f: Frame, m: Tables, first: int, moment: int) -> None:
    lanes = min(width(f), m.runs - first)
    for item in range(m.record_count):
        source, stride = m.record_row[item] * width(f), m.record_run_stride[item]
        start = first * stride + moment * m.record_time_stride[item]
        if m.record_whole[item]:
            for lane in range(lanes):
                value = as_floats(f)[source + lane]
                as_longs(m.record_address[item])[start + lane * stride] = int(value)
        else:
            for lane in range(lanes):
                value = as_floats(f)[source + lane]
                as_floats(m.record_address[item])[start + lane * stride] = value


def advance(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    """Called with the GIL, which it lets go of except to look for Ctrl-C."""
    thread = call_c(m.release_gil, 0)
    work = 0
    for group in range((m.runs + width(f) - 1) // width(f)):
        first = group * width(f)
        f[RUN] = float(first)
        for row in range(FIRST_KEPT, m.kept_end):
            f[row] = load_lanes(f, m.block, row * m.stride + first)
        for moment in range(m.time_count):
            target = m.times[moment]
            for row in range(m.state_row + m.state_count, m.counts_end):
                f[row] = 0.0
            work += m.kept_end
            while True:
                if work > _WORK_BETWEEN_SIGNAL_CHECKS:
                    work = 0
                    call_c(m.acquire_gil, thread)
                    if call_c(m.check_signals, 0) & 1:
                        return 0
                    thread = call_c(m.release_gil, 0)
                _settle(f, m)
                if not m.tolerate and any_of(f[STATUS] > ENDED):
                    break
                live = running(f) & (f[TIME] < target)
                if not any_of(live):
                    break
                stop = smaller(f[NEXT_STOP], f[NEXT_THRESHOLD])
                f[STOP] = where(stop < target - rounding(target), stop, target)
                f[LIVE] = where(live, 1.0, 0.0)
                work += call(m.solver, f, m, 0, 0, 0)
                fail(f, f[WORK] > m.max_events, TOO_LONG, 0)
            if not m.tolerate and any_of(f[STATUS] > ENDED):
                break
            _record(f, m, first, moment)
        for row in range(FIRST_KEPT, m.kept_end):
            store_lanes(m.block, row * m.stride + first, f[row])
        if not m.tolerate and any_of(f[STATUS] > ENDED):
            break
    call_c(m.acquire_gil, thread)
    return 0
