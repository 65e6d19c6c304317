"""Adaptive tau-leaping, with the step and the critical channels of Cao et al. (2006).

A leap is made in two halves, the second at rates extrapolated from the first (the trapezoidal
rule of Anderson and Mattingly 2011), so its error is of second order in the step. A leap that
would overdraw a compartment is tried again at half the length. Where a leap would gain little,
exact events are fired instead.
"""

from simcore._kernel.continuous import exponential
from simcore._kernel.discrete import poisson
from simcore._kernel.elementary import INF
from simcore._kernel.firing import add_changes, channel_rate, finish_step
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
from simcore._kernel.layout import (
    BAD_RATE,
    CLOCK,
    DT,
    LIVE,
    ROUNDED_ZERO,
    STEP,
    STEP_RATES,
    STOP,
    STREAM,
    TIME,
    WINDOW_END,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.method import Method
from simcore._kernel.streams import uniform
from simcore._kernel.windows import limit_step

_CRITICAL_FIRINGS = 10.0
# In a steady state the net change is small even when turnover is not, and long leaps are
# unstable. So a leap replaces at most this many tolerances of any compartment.
_TURNOVER = 5.0


@inline
def _rows(tables: Tables) -> tuple[int, int, int, int]:
    """Offsets from the state to three working copies of it, and the rows of starting rates."""
    first = tables.scratch_row - tables.state_row
    count = tables.state_count
    return first, first + count, first + 2 * count, tables.scratch_row + 3 * count


@kernel
def _plan(frame: Frame, tables: Tables) -> tuple[Lanes, Lanes, Lanes]:
    """Return the longest leap, the total rate and the critical rate.

    Each channel's starting rate is stored, negated if it is critical.
    """
    drift, spread, outflow, starting = _rows(tables)
    for row in range(tables.scratch_row, starting):
        frame[row] = 0.0
    total = critical_total = filled(frame, 0.0)
    for channel in range(tables.channel_count):
        rate = channel_rate(frame, tables, channel)
        critical = nowhere(frame)
        for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
            if tables.term_change[term] < 0:
                critical |= (
                    frame[tables.term_row[term]] < _CRITICAL_FIRINGS * tables.term_need[term]
                )
        frame[starting + channel] = where(critical, -rate, rate)
        total += rate
        critical_total += where(critical, rate, 0.0)
        rate = where(critical, 0.0, rate)
        for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
            row, change = tables.term_row[term], float(tables.term_change[term])
            frame[row + drift] += change * rate
            frame[row + spread] += change * change * rate
            frame[row + outflow] += max(-change, 0.0) * rate
    pace = filled(frame, 0.0)
    for row in range(tables.state_row, tables.state_row + tables.state_count):
        if tables.state_order[row - tables.state_row] > 0.0:
            share = tables.tolerance / tables.state_order[row - tables.state_row]
            per_allowed = 1.0 / larger(share * frame[row], 1.0)
            speed = (
                larger(absolute(frame[row + drift]), frame[row + spread] * per_allowed)
                * per_allowed
            )
            turnover = frame[row + outflow] / larger(
                (_TURNOVER * tables.tolerance) * frame[row], 1.0
            )
            pace = larger(larger(speed, turnover), pace)
    return 1.0 / pace, total, critical_total


@kernel
def _add_critical(frame: Frame, tables: Tables, critical_total: Lanes, lanes: Mask) -> None:
    starting = _rows(tables)[3]
    pick, passed = uniform(shifted(frame, STREAM), lanes) * critical_total, filled(frame, 0.0)
    for channel in range(tables.channel_count):
        passed += larger(-frame[starting + channel], 0.0)
        chosen = lanes & (pick < passed)
        frame[tables.fired_row + channel] += where(chosen, 1.0, 0.0)
        lanes = lanes & ~chosen


@kernel
def _try_state(frame: Frame, tables: Tables, time: Lanes) -> Mask:
    """Compute the rates after the firings so far, and say where that state is possible."""
    saved, _, taken, _ = _rows(tables)
    for row in range(tables.state_row, tables.state_row + tables.state_count):
        frame[row + saved], frame[row + taken] = frame[row], 0.0
    possible = ~nowhere(frame)
    for channel in range(tables.channel_count):
        count = frame[tables.fired_row + channel]
        add_changes(frame, tables, channel, count, 0)
        for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
            row = tables.term_row[term]
            if tables.term_need[term]:
                possible &= (count == 0.0) | (frame[row + saved] >= tables.term_need[term])
                frame[row + taken] += max(-tables.term_change[term], 0) * count
                possible &= frame[row + taken] <= frame[row + saved]
    possible &= update_rates(frame, tables, time, 0.0, STEP_RATES)
    for row in range(tables.state_row, tables.state_row + tables.state_count):
        frame[row] = frame[row + saved]
    return possible


@kernel
def _leap(frame: Frame, tables: Tables, step: Lanes, critical_total: Lanes, lanes: Mask) -> None:
    stream, starting = shifted(frame, STREAM), _rows(tables)[3]
    wait = filled(frame, INF)
    if any_of(lanes & (critical_total > 0.0)):
        wait = exponential(stream, lanes & (critical_total > 0.0)) / critical_total
    critical = lanes & (wait < step)
    step = where(critical, wait, step)
    end = where(step < frame[STOP] - frame[TIME], frame[TIME] + step, frame[STOP])
    accepted = lanes
    for half in range(2):
        for channel in range(tables.channel_count):
            rate, fired = frame[starting + channel], filled(frame, 0.0)
            if half:
                midway = channel_rate(frame, tables, channel)
                rate = where(rate < 0.0, 0.0, 2.0 * midway - rate)
                fired = frame[tables.fired_row + channel]
            frame[tables.fired_row + channel] = fired + poisson(
                stream, rate * (0.5 * step), accepted
            )
        if half and any_of(critical):
            _add_critical(frame, tables, critical_total, critical & accepted)
        if tables.limit_count:
            frame[LIVE] = where(accepted, 1.0, 0.0)
            call(tables.share_places, frame, tables)
        accepted &= _try_state(frame, tables, end if half else frame[TIME] + 0.5 * step)
        if tables.move_individuals and not half:
            # The midway rates must allow for the clocks that ring in the first half.
            finish_step(frame, tables, accepted, frame[TIME] + 0.5 * step)
            accepted &= running(frame) & update_rates(frame, tables, frame[TIME], 0.0, STEP_RATES)
            for channel in range(tables.channel_count):
                frame[tables.fired_row + channel] = 0.0
    put(frame, STEP, lanes, where(accepted, INF, 0.5 * step))
    finish_step(frame, tables, accepted, end)


def tau_step(frame: Frame, tables: Tables) -> int:
    """Take the LIVE lanes one leap, or a burst of exact events, toward STOP. Return the work."""
    live, stop = frame[LIVE] != 0.0, frame[STOP]
    fail(
        frame,
        live
        & ~update_rates(
            frame, tables, frame[TIME], ROUNDED_ZERO * tables.varies_in_time, STEP_RATES
        ),
        BAD_RATE,
        0,
    )
    live = live & running(frame)
    step, total, critical_total = _plan(frame, tables)
    step = smaller(smaller(step, frame[STEP]), stop - frame[TIME])
    # A leap costs about as much as this many exact events.
    worthwhile = 10.0 + tables.leap_cost * tables.channel_count
    if tables.varies_in_time:
        step = limit_step(frame, tables, step, live, 2.0 * tables.tolerance, tables.tolerance)
    if tables.limit_leap and any_of(live & (total * step > worthwhile)):
        frame[DT] = step
        call(tables.limit_leap, frame, tables)
        step = frame[DT]
    leaping = live & (total * step > worthwhile) & (total > worthwhile * critical_total)
    work = tables.step_cost
    if any_of(leaping):
        _leap(frame, tables, step, critical_total, leaping)
    stepping = live & ~leaping
    if any_of(stepping):
        frame[LIVE], frame[STOP] = where(stepping, 1.0, 0.0), stop
        put(frame, CLOCK, stepping, frame[TIME])
        put(frame, STEP, stepping, INF)
        frame[WINDOW_END] = -INF
        # Levels follow the counts event by event.
        events = 1 if tables.level_count else 100 + 4 * int(worthwhile)
        work += call(tables.exact, frame, tables, events)
        if tables.level_count:
            put(frame, tables.spread_row, stepping, 0.0)
        forget_waiting_time(frame, stepping)
    return work


METHOD = Method(
    tau_step,
    lambda tables: 3 * tables["state_count"] + tables["channel_count"],
    first_step=INF,
    tolerance=0.03,
    fires_events=True,
    clocks=("ring", "follow_firing", "move_individuals", "limit_leap"),
)
