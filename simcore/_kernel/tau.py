"""Adaptive tau-leaping, with the step and the critical channels of Cao et al. (2006).

A leap is made in two halves, the second at rates extrapolated from the first (the trapezoidal
rule of Anderson and Mattingly 2011), so its error is of second order in the step. A leap that
would overdraw a compartment is tried again at half the length. Where a leap would gain little,
exact events are fired instead.
"""

from simcore._kernel.continuous import exponential
from simcore._kernel.discrete import poisson
from simcore._kernel.elementary import INF
from simcore._kernel.firing import add_changes, finish_step
from simcore._kernel.frame import fail, forget_waiting_time, nowhere, put, running, update_rates
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    inline,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import BAD_RATE, CLOCK, DT, LIVE, STEP, STOP, STREAM, TIME, WINDOW_END
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.streams import uniform
from simcore._kernel.windows import limit_step

_CRITICAL_FIRINGS = 10.0
# In a steady state the net change is small even when turnover is not, and long leaps are
# unstable. So a leap replaces at most this many tolerances of any compartment.
_TURNOVER = 5.0


@inline
def _rows(m: Tables) -> tuple[int, int, int, int]:
    """Offsets from the state to three working copies of it, and the rows of starting rates."""
    first = m.scratch_row - m.state_row
    count = m.state_count
    return first, first + count, first + 2 * count, m.scratch_row + 3 * count


@kernel
def _plan(f: Frame, m: Tables) -> tuple[Lanes, Lanes, Lanes]:
    """Return the longest leap, the total rate and the critical rate.

    Each channel's starting rate is stored, negated if it is critical.
    """
    drift, spread, outflow, starting = _rows(m)
    for row in range(m.scratch_row, starting):
        f[row] = 0.0
    total = critical_total = filled(f, 0.0)
    for channel in range(m.channel_count):
        rate = f[m.rate_row + m.channel_base[channel]] * m.channel_weight[channel]
        critical = nowhere(f)
        for term in range(m.term_start[channel], m.term_start[channel + 1]):
            if m.term_change[term] < 0:
                critical |= f[m.term_row[term]] < _CRITICAL_FIRINGS * m.term_need[term]
        f[starting + channel] = where(critical, -rate, rate)
        total += rate
        critical_total += where(critical, rate, 0.0)
        rate = where(critical, 0.0, rate)
        for term in range(m.term_start[channel], m.term_start[channel + 1]):
            row, change = m.term_row[term], float(m.term_change[term])
            f[row + drift] += change * rate
            f[row + spread] += change * change * rate
            f[row + outflow] += max(-change, 0.0) * rate
    pace = filled(f, 0.0)
    for row in range(m.state_row, m.state_row + m.state_count):
        if m.state_order[row - m.state_row] > 0.0:
            share = m.tolerance / m.state_order[row - m.state_row]
            per_allowed = 1.0 / larger(share * f[row], 1.0)
            speed = larger(absolute(f[row + drift]), f[row + spread] * per_allowed) * per_allowed
            turnover = f[row + outflow] / larger((_TURNOVER * m.tolerance) * f[row], 1.0)
            pace = larger(larger(speed, turnover), pace)
    return 1.0 / pace, total, critical_total


@kernel
def _add_critical(f: Frame, m: Tables, critical_total: Lanes, lanes: Mask) -> None:
    starting = _rows(m)[3]
    pick, passed = uniform(shifted(f, STREAM), lanes) * critical_total, filled(f, 0.0)
    for channel in range(m.channel_count):
        passed += larger(-f[starting + channel], 0.0)
        chosen = lanes & (pick < passed)
        f[m.fired_row + channel] += where(chosen, 1.0, 0.0)
        lanes = lanes & ~chosen


@kernel
def _try_state(f: Frame, m: Tables, time: Lanes) -> Mask:
    """Compute the rates after the firings so far, and say where that state is possible."""
    saved, _, taken, _ = _rows(m)
    for row in range(m.state_row, m.state_row + m.state_count):
        f[row + saved], f[row + taken] = f[row], 0.0
    possible = ~nowhere(f)
    for channel in range(m.channel_count):
        count = f[m.fired_row + channel]
        add_changes(f, m, channel, count, 0)
        for term in range(m.term_start[channel], m.term_start[channel + 1]):
            row = m.term_row[term]
            if m.term_need[term]:
                possible &= (count == 0.0) | (f[row + saved] >= m.term_need[term])
                f[row + taken] += max(-m.term_change[term], 0) * count
                possible &= f[row + taken] <= f[row + saved]
    possible &= update_rates(f, m, time, 0.0)
    for row in range(m.state_row, m.state_row + m.state_count):
        f[row] = f[row + saved]
    return possible


@kernel
def _leap(f: Frame, m: Tables, step: Lanes, critical_total: Lanes, lanes: Mask) -> None:
    stream, starting = shifted(f, STREAM), _rows(m)[3]
    wait = filled(f, INF)
    if any_of(lanes & (critical_total > 0.0)):
        wait = exponential(stream, lanes & (critical_total > 0.0)) / critical_total
    critical = lanes & (wait < step)
    step = where(critical, wait, step)
    end = where(step < f[STOP] - f[TIME], f[TIME] + step, f[STOP])
    accepted = lanes
    for half in range(2):
        for channel in range(m.channel_count):
            rate, fired = f[starting + channel], filled(f, 0.0)
            if half:
                midway = f[m.rate_row + m.channel_base[channel]] * m.channel_weight[channel]
                rate = where(rate < 0.0, 0.0, 2.0 * midway - rate)
                fired = f[m.fired_row + channel]
            f[m.fired_row + channel] = fired + poisson(stream, rate * (0.5 * step), accepted)
        if half and any_of(critical):
            _add_critical(f, m, critical_total, critical & accepted)
        accepted &= _try_state(f, m, end if half else f[TIME] + 0.5 * step)
        if m.move_individuals and not half:
            # The midway rates must allow for the clocks that ring in the first half.
            finish_step(f, m, accepted, f[TIME] + 0.5 * step)
            accepted &= running(f) & update_rates(f, m, f[TIME], 0.0)
            for channel in range(m.channel_count):
                f[m.fired_row + channel] = 0.0
    put(f, STEP, lanes, where(accepted, INF, 0.5 * step))
    finish_step(f, m, accepted, end)


def tau_step(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    live, stop = f[LIVE] != 0.0, f[STOP]
    fail(f, live & ~update_rates(f, m, f[TIME], -1e-12 * m.varies_in_time), BAD_RATE, 0)
    live = live & running(f)
    step, total, critical_total = _plan(f, m)
    step = smaller(smaller(step, f[STEP]), stop - f[TIME])
    # A leap costs about as much as this many exact events.
    worthwhile = 10.0 + m.leap_cost * m.channel_count
    if m.varies_in_time:
        step = limit_step(f, m, step, live, 2.0 * m.tolerance, m.tolerance)
    if m.limit_leap and any_of(live & (total * step > worthwhile)):
        f[DT] = step
        call(m.limit_leap, f, m, 0, 0, 0)
        step = f[DT]
    leaping = live & (total * step > worthwhile) & (total > worthwhile * critical_total)
    work = m.step_cost
    if any_of(leaping):
        _leap(f, m, step, critical_total, leaping)
    stepping = live & ~leaping
    if any_of(stepping):
        f[LIVE], f[STOP] = where(stepping, 1.0, 0.0), stop
        put(f, CLOCK, stepping, f[TIME])
        put(f, STEP, stepping, INF)
        f[WINDOW_END] = -INF
        work += call(m.exact, f, m, 100 + 4 * int(worthwhile), 0, 0)
        forget_waiting_time(f, stepping)
    return work
