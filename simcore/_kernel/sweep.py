"""The event loop for a few strata that all affect each other.

An event there changes many rates, so little is saved by finding which. Every rate is recomputed
at each event, for all lanes at once. It is the direct method with nothing left out.
"""

from simcore._kernel.elementary import INF, log_positive
from simcore._kernel.exact import ROUNDED_ZERO
from simcore._kernel.firing import choose_channel, fire_once
from simcore._kernel.frame import conditions_changed, fail, put, run_program, running, update_rates
from simcore._kernel.lanes import Frame, Lanes, Mask, any_of, filled, kernel, larger, where
from simcore._kernel.layout import (
    AT,
    BAD_RATE,
    CLOCK,
    LIVE,
    NULLS_LEFT,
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
def _fire_chosen(f: Frame, m: Tables, bases: Lanes, offsets: Lanes, firing: Mask) -> None:
    lanes = width(f)
    f[LIVE], f[AT] = where(firing, bases, -1.0), offsets
    for index in range(lanes):
        lane = shifted(as_floats(f), index)
        base = int(lane[LIVE * lanes])
        if base < 0:
            continue
        position = lane[AT * lanes] / lane[(m.rate_row + base) * lanes]
        if m.varies_in_time and not position < m.base_weight[base]:
            lane[NULLS_LEFT * lanes] -= 1.0
        elif not fire_once(lane, lanes, m, choose_channel(m, base, position)):
            lane[STATUS * lanes] = SHORT


def sweep(f: Frame, m: Tables, budget: int, _b: int, _c: int) -> int:
    live, stop, stream = f[LIVE] != 0.0, f[STOP], shifted(f, STREAM)
    work = 0
    for _ in range(budget):
        work += m.step_cost
        run_program(f, m, UPPER_RATES)
        total, valid = filled(f, 0.0), live
        for base in range(m.base_count):
            valid = valid & (f[m.upper_row + base] >= 0.0)
            total += f[m.upper_row + base] * m.base_weight[base]
            f[m.tree_row + base] = total
        valid = valid & (total < INF)
        if m.varies_in_time:
            valid = valid & (f[NULLS_LEFT] > 0.0)
            put(f, WINDOW_END, live & ~valid, -INF)
        else:
            fail(f, live & ~valid, BAD_RATE, 0)
        u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
        v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        when = f[CLOCK] - log_positive(u) / total
        live = valid & (when <= stop)
        put(f, TIME, valid, where(live, larger(when, f[TIME]), stop))
        if not any_of(live):
            break
        keep(stream, live, s0, s1, s2, s3)
        put(f, CLOCK, live, when)
        put(f, WORK, live, f[WORK] + 1.0)
        pick = v * total
        bases = before = filled(f, 0.0)
        for base in range(m.base_count - 1):
            passed = f[m.tree_row + base] <= pick
            bases = where(passed, float(base + 1), bases)
            before = where(passed, f[m.tree_row + base], before)
        if m.varies_in_time:
            fail(f, live & ~update_rates(f, m, when, ROUNDED_ZERO), BAD_RATE, 0)
            for row in range(m.rate_row, m.rate_row + m.base_count):
                f[row] = larger(f[row], 0.0)
        _fire_chosen(f, m, bases, pick - before, live & running(f))
        f[AT] = f[TIME]
        live = live & running(f) & ~conditions_changed(f, m)
    return work
