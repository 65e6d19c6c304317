"""Levels beside random counts. After each step, their equations are solved over that step.

The counts are taken to change evenly over a step or a leap, and at the end of a single event.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import (
    conditions_changed,
    fail,
    nowhere,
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
    any_of,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import AT, BAD_LEVEL, CHANGES, DT, LIVE, RATES, STOP, TIME
from simcore._kernel.memory import Tables, shifted
from simcore._kernel.runge_kutta import COPIES, attempt, growth, take_back
from simcore._kernel.windows import limit_span

_TOLERANCE = 1e-7
_MOST_STEPS = 100_000
# A leap sees the levels of its start, so they may move a rate by only this share of a tolerance.
_LAG_SHARE = 0.1


@kernel
def _changes(frame: Frame, tables: Tables, first: int, time: Lanes, _step: Lanes) -> Mask:
    """The scratch rows hold the counts before the step, and then their changes over it."""
    counts = shifted(frame, tables.level_scratch)
    passed = 1.0 - (frame[TIME] - time) / frame[DT]
    passed = where(frame[DT] > 0.0, passed * frame[tables.spread_row], 0.0)
    for item in range(tables.state_count):
        frame[tables.state_row + item] = larger(
            counts[item] + passed * counts[tables.state_count + item], 0.0
        )
    frame[AT] = time
    run_program(frame, tables, CHANGES)
    for level in range(tables.level_count):
        frame[first + level] = frame[tables.change_row + level]
    return ~nowhere(frame)


@kernel
def _try(frame: Frame, tables: Tables, time: Lanes, step: Lanes) -> tuple[Lanes, Mask]:
    before = tables.level_scratch + 2 * tables.state_count
    error, _, valid, _ = attempt(frame, tables, _changes, before, tables.level_count, time, step)
    return where(valid, error / _TOLERANCE, INF), valid


def plan_levels(frame: Frame, tables: Tables) -> int:
    """Remember the counts. Before a leap, bring STOP forward so that levels move little."""
    counts, live = shifted(frame, tables.level_scratch), frame[LIVE] != 0.0
    for item in range(tables.state_count):
        counts[item], counts[tables.state_count + item] = frame[tables.state_row + item], 0.0
    frame[tables.spread_row], frame[DT] = 1.0, 0.0
    if not tables.levels_act:
        return 0
    before, share = tables.level_scratch + 2 * tables.state_count, _LAG_SHARE * tables.tolerance
    rates, pace = shifted(frame, before + COPIES * tables.level_count), frame[tables.pace_row]
    update_rates(frame, tables, frame[TIME], 0.0, RATES)
    for base in range(tables.base_count):
        rates[base] = frame[tables.rate_row + base]
    step, loose = smaller(where(pace > 0.0, pace, INF), frame[STOP] - frame[TIME]), live
    if tables.span_count:
        step = limit_span(frame, tables, frame[TIME], step, live, 0.5, _TOLERANCE)
    longest = step
    while any_of(loose):
        error, _ = _try(frame, tables, frame[TIME], step)
        update_rates(frame, tables, frame[TIME], 0.0, RATES)
        moved = ~(error <= 1.0) | conditions_changed(frame, tables)
        for base in range(tables.base_count):
            gap = absolute(frame[tables.rate_row + base] - rates[base])
            moved |= ~((gap <= share * rates[base]) | (gap * step <= share * share))
        take_back(frame, tables, before, tables.level_count, ~nowhere(frame))
        loose = loose & moved & (step > 1e6 * rounding(larger(absolute(frame[TIME]), 1.0)))
        step = where(loose, 0.5 * step, step)
    put(frame, tables.pace_row, live & ((step < longest) | (step == pace)), 1.25 * step)
    put(frame, STOP, live & (frame[TIME] + step < frame[STOP]), frame[TIME] + step)
    return 0


def follow_levels(frame: Frame, tables: Tables) -> int:
    """Take the levels over the last DT."""
    counts, before = (
        shifted(frame, tables.level_scratch),
        tables.level_scratch + 2 * tables.state_count,
    )
    for item in range(tables.state_count):
        counts[tables.state_count + item] = frame[tables.state_row + item] - counts[item]
    step = left = where((frame[LIVE] != 0.0) & running(frame), frame[DT], 0.0)
    steps = 0
    while any_of(left > 0.0):
        going, time, step = left > 0.0, frame[TIME] - left, smaller(step, left)
        if tables.span_count:
            step = limit_span(frame, tables, time, step, going, 0.5, _TOLERANCE)
        error, valid = _try(frame, tables, time, step)
        shortest = step <= 100.0 * rounding(time)
        accepted = going & valid & ((error <= 1.0) | shortest)
        take_back(frame, tables, before, tables.level_count, ~accepted)
        steps += 1
        fail(frame, going & ((shortest & ~valid) | (steps > _MOST_STEPS)), BAD_LEVEL, 0)
        left = where(running(frame), where(accepted, left - step, left), 0.0)
        step = larger(step * growth(error), 100.0 * rounding(time))
    for item in range(tables.state_count):
        frame[tables.state_row + item] = counts[item] + counts[tables.state_count + item]
    return steps * COPIES * tables.step_cost
