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
def _slopes(f: Frame, m: Tables, stage: int, time: Lanes) -> Mask:
    size = m.flow_end - m.state_row
    offset = m.scratch_row + (2 + stage) * size - m.state_row
    valid = update_rates(f, m, time, _ROUNDED_ZERO)
    for row in range(m.state_row, m.flow_end):
        f[row + offset] = 0.0
    for channel in range(m.channel_count):
        flow = f[m.rate_row + m.channel_base[channel]] * m.channel_weight[channel]
        f[m.channel_counter[channel] + offset] += flow
        add_changes(f, m, channel, flow, offset)
    return valid


@kernel
def _attempt(f: Frame, m: Tables, step: Lanes, live: Mask) -> tuple[Lanes, Mask, Mask]:
    """Try a step. Return its error in tolerances, where rates were valid, and where short."""
    size = m.flow_end - m.state_row
    before, after, slopes = m.scratch_row, m.scratch_row + size, m.scratch_row + 2 * size
    for item in range(size):
        f[before + item] = f[m.state_row + item]
    valid = _slopes(f, m, 0, f[TIME])
    fail(f, live & ~valid, BAD_RATE, 0)
    for item in range(m.state_count):
        fail(f, live & (f[before + item] <= 0.0) & (f[slopes + item] < -1e-9), SHORT, 0)
    for stage in range(1, _STAGES):
        # Nothing depends on the counts, so only the last stage needs them.
        count = size if stage == _STAGES - 1 else m.state_count
        for item in range(count):
            f[after + item] = 0.0
        for earlier in range(stage):
            weight = _WEIGHTS[stage * (stage - 1) // 2 + earlier] * step
            for item in range(count):
                f[after + item] += weight * f[slopes + earlier * size + item]
        for item in range(count):
            f[after + item] += f[before + item]
            f[m.state_row + item] = larger(0.0, f[after + item])
        valid &= _slopes(f, m, stage, f[TIME] + _NODES[stage] * step)
    worst, short = filled(f, 0.0), nowhere(f)
    for item in range(size):
        error = filled(f, 0.0)
        for stage in range(_STAGES):
            error += _ERRORS[stage] * f[slopes + stage * size + item]
        # Counts start again from zero at each output, where no relative error is possible.
        least = _SMALLEST_SCALE if item < m.state_count else 1e-2
        scale = larger(larger(f[before + item], f[after + item]), least)
        worst = larger(absolute(error) / scale, worst)
        valid &= f[after + item] < INF
        short |= f[after + item] < _ROUNDED_ZERO
    return worst * step / m.tolerance, valid, short


def ode_step(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    live, span = f[LIVE] != 0.0, f[STOP] - f[TIME]
    step = smaller(f[STEP], span)
    if m.varies_in_time:
        # The stages see a rate at six times only, and could step over a pulse.
        step = limit_step(f, m, step, live, 0.5, m.tolerance)
    error, valid, short = _attempt(f, m, step, live)
    live = live & running(f)
    shortest = step <= 100.0 * rounding(f[TIME])
    # The moment at which a condition changes is found by halving the steps that cross it.
    crossed = conditions_changed(f, m) & ~shortest
    # A jump in a rate has an error that no step removes, but that a very short one makes harmless.
    accurate = (error <= 1.0) | (shortest & (f[NULLS_LEFT] > 0.0))
    accepted = live & valid & ~short & ~crossed & accurate
    put(f, NULLS_LEFT, accepted, where(error <= 1.0, _FORCED_STEPS, f[NULLS_LEFT] - 1.0))
    stuck = live & shortest & ~accepted
    fail(f, stuck & ~valid, BAD_RATE, 0)
    fail(f, stuck, STALLED, 0)
    kept = accepted | (live & ~running(f))
    for item in range(m.flow_end - m.state_row):
        put(f, m.state_row + item, ~kept, f[m.scratch_row + item])
    factor = smaller(5.0, larger(0.2, 0.9 * exp(-0.2 * log(error))))
    factor = where(valid & ~short & ~crossed & (error == error), factor, 0.5)
    # A step cut short by a stop says little about the next.
    put(f, STEP, live, where(accepted & (step == span), larger(f[STEP], step), step * factor))
    put(f, STEP, accepted, larger(f[STEP], 100.0 * rounding(f[TIME])))
    put(f, TIME, kept, where(step < span, f[TIME] + step, f[STOP]))
    put(f, WORK, live, f[WORK] + EVENTS_PER_ODE_STEP)
    return _STAGES * m.step_cost
