"""One step of the 5(4) pair of Dormand and Prince (1980), for the rows from the first level on."""

from typing import Any

import numpy as np

from simcore._kernel.elementary import INF, exp, log
from simcore._kernel.frame import nowhere, put, run_program
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    filled,
    inline,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import UNITS
from simcore._kernel.memory import Tables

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
_STAGES = 7
# A step needs this many scratch rows for each that it moves: before, after, and the slopes.
COPIES = 2 + _STAGES
# Errors are relative down to this size, so that a model in fractions of a population is right.
_SMALLEST_SCALE = 1e-6
# A level has that size in its own units. But no step gives a relative error to a level that leaves
# zero as a high power of time, nor one below rounding to any, so those keep the plain size.
_SHORT_STEP, _FINEST_TOLERANCE = 1e-8, 1e-13
# How far below zero truncation error may take a count or a rate.
BELOW_ZERO = -1e-6


@kernel
def attempt(
    frame: Frame, tables: Tables, slopes_at: Any, before: int, size: int, time: Lanes, step: Lanes
) -> tuple[Lanes, Mask, Mask, Mask]:
    """Move `size` rows a step, keeping their old values in the scratch rows from `before`.

    `slopes_at(frame, tables, row, time, step)` fills the rows from `row`, and says where they are
    valid. Return the relative error, where the first slopes were valid, where all were, and where
    a count fell below zero.
    """
    first, after, slopes = tables.level_row, before + size, before + 2 * size
    # Levels come first, then compartments, and then counts of transitions.
    levels, states = tables.level_count, tables.level_count + tables.state_count
    for item in range(size):
        frame[before + item] = frame[first + item]
    valid = began = ~nowhere(frame)
    plain = step < _SHORT_STEP * larger(absolute(time), 1.0)
    plain |= 0.0 < tables.tolerance < _FINEST_TOLERANCE
    for stage in range(_STAGES):
        if stage:
            # Nothing depends on the counts, so only the last stage needs them.
            count = size if stage == _STAGES - 1 or size < states else states
            for item in range(count):
                frame[after + item] = 0.0
            for earlier in range(stage):
                weight = _WEIGHTS[stage * (stage - 1) // 2 + earlier] * step
                for item in range(count):
                    frame[after + item] += weight * frame[slopes + earlier * size + item]
            for item in range(count):
                frame[after + item] += frame[before + item]
                frame[first + item] = larger(0.0 if item >= levels else -INF, frame[after + item])
        valid &= slopes_at(frame, tables, slopes + stage * size, time + _NODES[stage] * step, step)
        began = began if stage else valid
        if levels and not stage:
            run_program(frame, tables, UNITS)
    worst, short = filled(frame, 0.0), nowhere(frame)
    for item in range(size):
        error = filled(frame, 0.0)
        for stage in range(_STAGES):
            error += _ERRORS[stage] * frame[slopes + stage * size + item]
        # Counts start again from zero at each output, where no relative error is possible.
        least = filled(frame, _SMALLEST_SCALE if item < states else 1e-2)
        if item < levels:
            least *= where(plain, 1.0, frame[tables.change_row + levels + item])
        scale = larger(larger(absolute(frame[before + item]), absolute(frame[after + item])), least)
        worst = larger(absolute(error) / scale, worst)
        valid &= absolute(frame[after + item]) < INF
        short |= (frame[after + item] < BELOW_ZERO) & (item >= levels)
    return worst * step, began, valid, short


@kernel
def take_back(frame: Frame, tables: Tables, before: int, size: int, lanes: Mask) -> None:
    for item in range(size):
        put(frame, tables.level_row + item, lanes, frame[before + item])


@inline
def growth(error: Lanes) -> Lanes:
    """By how much to scale a step whose error was this many tolerances."""
    return smaller(5.0, larger(0.2, 0.9 * exp(-0.2 * log(error))))
