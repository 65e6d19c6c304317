"""The mean-field equations.

Each lane chooses its own steps. Counts are integrated with the state, and since Runge-Kutta
methods keep linear invariants, totals are conserved to rounding.
"""

from simcore._kernel.firing import add_changes, channel_rate
from simcore._kernel.frame import (
    conditions_changed,
    fail,
    put,
    rounding,
    run_program,
    running,
    update_rates,
)
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    floor,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import (
    BAD_RATE,
    CHANGES,
    DT,
    EVENTS_PER_ODE_STEP,
    LIVE,
    NULLS_LEFT,
    SHORT,
    STALLED,
    STEP,
    STEP_RATES,
    STOP,
    TIME,
    TOO_LONG,
    WORK,
)
from simcore._kernel.memory import Tables, call
from simcore._kernel.method import Method
from simcore._kernel.runge_kutta import BELOW_ZERO, COPIES, attempt, growth, take_back
from simcore._kernel.windows import limit_span, limit_step

_FORCED_STEPS = 4.0
# Places are handed out as if over this many times the shortest step, or over a longer step.
_LEAST_HORIZON = 1e4
_WORK_BETWEEN_LOOKS = 20_000.0 * EVENTS_PER_ODE_STEP


@kernel
def _slopes(frame: Frame, tables: Tables, first: int, time: Lanes, step: Lanes) -> Mask:
    offset = first - tables.level_row
    valid = update_rates(frame, tables, time, BELOW_ZERO, STEP_RATES)
    if tables.level_count:
        run_program(frame, tables, CHANGES)
        for level in range(tables.level_count):
            frame[first + level] = frame[tables.change_row + level]
    for row in range(tables.state_row, tables.flow_end):
        frame[row + offset] = 0.0
    if tables.group_count:
        # A flow that finds no place slows to the pace at which places come free. Looking a step
        # ahead for those makes that smooth, and no stiffer than the step can bear.
        frame[DT] = larger(step, _LEAST_HORIZON * 100.0 * rounding(larger(absolute(time), 1.0)))
        for channel in range(tables.channel_count):
            frame[tables.fired_row + channel] = channel_rate(frame, tables, channel) * frame[DT]
        call(tables.share_places, frame, tables)
    for channel in range(tables.channel_count):
        if tables.group_count:
            flow = frame[tables.fired_row + channel] / frame[DT]
        else:
            flow = channel_rate(frame, tables, channel)
        frame[tables.channel_counter[channel] + offset] += flow
        add_changes(frame, tables, channel, flow, offset)
    return valid


@kernel
def _give_up_on_chatter(frame: Frame, tables: Tables, live: Mask) -> None:
    """Stop now the lanes that, at their recent pace, would pass max_events before their end."""
    looks = frame[WORK] / _WORK_BETWEEN_LOOKS
    due = live & (looks == floor(looks))
    covered, left = (
        frame[TIME] - frame[tables.loop_row],
        tables.times[tables.time_count - 1] - frame[TIME],
    )
    hopeless = (covered > 0.0) & (left * _WORK_BETWEEN_LOOKS > covered * tables.max_events)
    fail(frame, due & hopeless & (looks > 1.0), TOO_LONG, 0)
    put(frame, tables.loop_row, due, frame[TIME])


def ode_step(frame: Frame, tables: Tables) -> int:
    """Try one step of the LIVE lanes toward STOP, and return the work done."""
    live, span = frame[LIVE] != 0.0, frame[STOP] - frame[TIME]
    step = smaller(frame[STEP], span)
    if tables.varies_in_time:
        # The stages see a rate at six times only, and could step over a pulse.
        step = limit_step(frame, tables, step, live, 0.5, tables.tolerance)
    if tables.span_count:
        step = limit_span(frame, tables, frame[TIME], step, live, 0.5, tables.tolerance)
    before, size = tables.scratch_row, tables.flow_end - tables.level_row
    error, began, valid, short = attempt(frame, tables, _slopes, before, size, frame[TIME], step)
    error = error / tables.tolerance
    fail(frame, live & ~began, BAD_RATE, 0)
    for row in range(before + tables.level_count, before + tables.level_count + tables.state_count):
        fail(frame, live & (frame[row] <= 0.0) & (frame[row + 2 * size] < -1e-9), SHORT, 0)
    live = live & running(frame)
    shortest = step <= 100.0 * rounding(frame[TIME])
    # The moment at which a condition changes is found by halving the steps that cross it.
    crossed = conditions_changed(frame, tables) & ~shortest
    # A jump in a rate has an error that no step removes, but that a very short one makes harmless.
    accurate = (error <= 1.0) | (shortest & (frame[NULLS_LEFT] > 0.0))
    accepted = live & valid & ~short & ~crossed & accurate
    put(frame, NULLS_LEFT, accepted, where(error <= 1.0, _FORCED_STEPS, frame[NULLS_LEFT] - 1.0))
    stuck = live & shortest & ~accepted
    fail(frame, stuck & ~valid, BAD_RATE, 0)
    fail(frame, stuck, STALLED, 0)
    kept = accepted | (live & ~running(frame))
    take_back(frame, tables, before, size, ~kept)
    factor = where(valid & ~short & ~crossed & (error == error), growth(error), 0.5)
    # A step cut short by a stop says little about the next.
    put(
        frame,
        STEP,
        live,
        where(accepted & (step == span), larger(frame[STEP], step), step * factor),
    )
    put(frame, STEP, accepted, larger(frame[STEP], 100.0 * rounding(frame[TIME])))
    put(frame, TIME, kept, where(step < span, frame[TIME] + step, frame[STOP]))
    put(frame, WORK, live, frame[WORK] + EVENTS_PER_ODE_STEP)
    if tables.switches:
        _give_up_on_chatter(frame, tables, live)
    return COPIES * tables.step_cost


METHOD = Method(
    ode_step,
    lambda tables: COPIES * (tables["flow_end"] - tables["level_row"]),
    first_step=1e-3,
    tolerance=1e-8,
    whole=False,
)
