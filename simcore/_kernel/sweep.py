"""The event loop for a few strata that all affect each other.

An event there changes many rates, so little is saved by finding which. Every rate is recomputed
at each event, for all lanes at once. It is the direct method with nothing left out.
"""

from simcore._kernel.elementary import INF, log_positive
from simcore._kernel.firing import choose_channel, fire_once
from simcore._kernel.frame import conditions_changed, fail, put, run_program, running, update_rates
from simcore._kernel.lanes import Frame, Lanes, Mask, any_of, filled, kernel, larger, where
from simcore._kernel.layout import (
    AT,
    BAD_RATE,
    CLOCK,
    LIVE,
    NULLS_LEFT,
    RATES,
    ROUNDED_ZERO,
    SHORT,
    STATUS,
    STOP,
    STREAM,
    TIME,
    UPPER_RATES,
    WINDOW_END,
    WORK,
)
from simcore._kernel.memory import Tables, as_floats, shifted, width
from simcore._kernel.streams import keep, next_uniform


@kernel
def _fire_chosen(frame: Frame, tables: Tables, bases: Lanes, offsets: Lanes, firing: Mask) -> None:
    lanes = width(frame)
    frame[LIVE], frame[AT] = where(firing, bases, -1.0), offsets
    for index in range(lanes):
        lane = shifted(as_floats(frame), index)
        base = int(lane[LIVE * lanes])
        if base < 0:
            continue
        position = lane[AT * lanes] / lane[(tables.rate_row + base) * lanes]
        if tables.varies_in_time and not position < tables.base_weight[base]:
            lane[NULLS_LEFT * lanes] -= 1.0
        elif not fire_once(lane, lanes, tables, choose_channel(tables, base, position)):
            lane[STATUS * lanes] = SHORT


def sweep(frame: Frame, tables: Tables, budget: int, _patience: int) -> int:
    live, stop, stream = frame[LIVE] != 0.0, frame[STOP], shifted(frame, STREAM)
    work = 0
    for _ in range(budget):
        work += tables.step_cost
        run_program(frame, tables, UPPER_RATES)
        total, valid = filled(frame, 0.0), live
        for base in range(tables.base_count):
            valid = valid & (frame[tables.upper_row + base] >= 0.0)
            total += frame[tables.upper_row + base] * tables.base_weight[base]
            frame[tables.tree_row + base] = total
        valid = valid & (total < INF)
        if tables.varies_in_time:
            valid = valid & (frame[NULLS_LEFT] > 0.0)
            put(frame, WINDOW_END, live & ~valid, -INF)
        else:
            fail(frame, live & ~valid, BAD_RATE, 0)
        u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
        v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        when = frame[CLOCK] - log_positive(u) / total
        live = valid & (when <= stop)
        put(frame, TIME, valid, where(live, larger(when, frame[TIME]), stop))
        if not any_of(live):
            break
        keep(stream, live, s0, s1, s2, s3)
        put(frame, CLOCK, live, when)
        put(frame, WORK, live, frame[WORK] + 1.0)
        pick = v * total
        bases = before = filled(frame, 0.0)
        for base in range(tables.base_count - 1):
            passed = frame[tables.tree_row + base] <= pick
            bases = where(passed, float(base + 1), bases)
            before = where(passed, frame[tables.tree_row + base], before)
        if tables.varies_in_time:
            fail(frame, live & ~update_rates(frame, tables, when, ROUNDED_ZERO, RATES), BAD_RATE, 0)
            for row in range(tables.rate_row, tables.rate_row + tables.base_count):
                frame[row] = larger(frame[row], 0.0)
        _fire_chosen(frame, tables, bases, pick - before, live & running(frame))
        frame[AT] = frame[TIME]
        live = live & running(frame) & ~conditions_changed(frame, tables)
    return work
