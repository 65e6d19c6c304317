"""The mean-field equations, by the 5(4) Runge-Kutta pair of Dormand and Prince (1980).

Each lane chooses its own steps. Counts are integrated with the state, and since Runge-Kutta
methods keep linear invariants, totals are conserved to rounding.
"""

import numpy as np

from simcore._kernel.elementary import INF, exp, log
from simcore._kernel.firing import add_changes
from simcore._kernel.frame import (
    conditions_changed,
    fail,
    nowhere,
    put,
    rounding,
    running,
    update_rates,
)
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    filled,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import (
    BAD_RATE,
    EVENTS_PER_ODE_STEP,
    LIVE,
    NULLS_LEFT,
    SHORT,
    STALLED,
    STEP,
    STOP,
    TIME,
    WORK,
)
from simcore._kernel.memory import Tables
from simcore._kernel.method import Method
from simcore._kernel.windows import limit_step

_NODES = np.array([0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0])
# The rows of the Butcher tableau, one after another. The last gives the solution.
_WEIGHTS = np.array(
    [
        *(1 / 5,),
        *(3 / 40, 9 / 40),
        *(44 / 45, -56 / 15, 32 / 9),
        *(19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        *(9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        *(35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ]
)
_ERRORS = np.array([71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_FORCED_STEPS = 4.0
_STAGES = 7
# Errors are relative down to this size, so that a model in fractions of a population is right.
_SMALLEST_SCALE = 1e-6
# How far below zero truncation error may take a count or a rate.
_ROUNDED_ZERO = -1e-6


@kernel
def _slopes(frame: Frame, tables: Tables, stage: int, time: Lanes) -> Mask:
    size = tables.flow_end - tables.state_row
    offset = tables.scratch_row + (2 + stage) * size - tables.state_row
    valid = update_rates(frame, tables, time, _ROUNDED_ZERO)
    for row in range(tables.state_row, tables.flow_end):
        frame[row + offset] = 0.0
    for channel in range(tables.channel_count):
        flow = (
            frame[tables.rate_row + tables.channel_base[channel]] * tables.channel_weight[channel]
        )
        frame[tables.channel_counter[channel] + offset] += flow
        add_changes(frame, tables, channel, flow, offset)
    return valid


@kernel
def _attempt(frame: Frame, tables: Tables, step: Lanes, live: Mask) -> tuple[Lanes, Mask, Mask]:
    """Try a step. Return its error in tolerances, where rates were valid, and where short."""
    size = tables.flow_end - tables.state_row
    before, after, slopes = (
        tables.scratch_row,
        tables.scratch_row + size,
        tables.scratch_row + 2 * size,
    )
    for item in range(size):
        frame[before + item] = frame[tables.state_row + item]
    valid = _slopes(frame, tables, 0, frame[TIME])
    fail(frame, live & ~valid, BAD_RATE, 0)
    for item in range(tables.state_count):
        fail(frame, live & (frame[before + item] <= 0.0) & (frame[slopes + item] < -1e-9), SHORT, 0)
    for stage in range(1, _STAGES):
        # Nothing depends on the counts, so only the last stage needs them.
        count = size if stage == _STAGES - 1 else tables.state_count
        for item in range(count):
            frame[after + item] = 0.0
        for earlier in range(stage):
            weight = _WEIGHTS[stage * (stage - 1) // 2 + earlier] * step
            for item in range(count):
                frame[after + item] += weight * frame[slopes + earlier * size + item]
        for item in range(count):
            frame[after + item] += frame[before + item]
            frame[tables.state_row + item] = larger(0.0, frame[after + item])
        valid &= _slopes(frame, tables, stage, frame[TIME] + _NODES[stage] * step)
    worst, short = filled(frame, 0.0), nowhere(frame)
    for item in range(size):
        error = filled(frame, 0.0)
        for stage in range(_STAGES):
            error += _ERRORS[stage] * frame[slopes + stage * size + item]
        # Counts start again from zero at each output, where no relative error is possible.
        least = _SMALLEST_SCALE if item < tables.state_count else 1e-2
        scale = larger(larger(frame[before + item], frame[after + item]), least)
        worst = larger(absolute(error) / scale, worst)
        valid &= frame[after + item] < INF
        short |= frame[after + item] < _ROUNDED_ZERO
    return worst * step / tables.tolerance, valid, short


def ode_step(frame: Frame, tables: Tables) -> int:
    """Try one step of the LIVE lanes toward STOP, and return the work done."""
    live, span = frame[LIVE] != 0.0, frame[STOP] - frame[TIME]
    step = smaller(frame[STEP], span)
    if tables.varies_in_time:
        # The stages see a rate at six times only, and could step over a pulse.
        step = limit_step(frame, tables, step, live, 0.5, tables.tolerance)
    error, valid, short = _attempt(frame, tables, step, live)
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
    for item in range(tables.flow_end - tables.state_row):
        put(frame, tables.state_row + item, ~kept, frame[tables.scratch_row + item])
    factor = smaller(5.0, larger(0.2, 0.9 * exp(-0.2 * log(error))))
    factor = where(valid & ~short & ~crossed & (error == error), factor, 0.5)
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
    return _STAGES * tables.step_cost


METHOD = Method(
    ode_step,
    lambda tables: (2 + _STAGES) * (tables["flow_end"] - tables["state_row"]),
    first_step=1e-3,
    tolerance=1e-8,
    whole=False,
)
