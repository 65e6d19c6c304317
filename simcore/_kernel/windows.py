"""Stretches of time over which time-varying rates are bounded.

Thinning is exact for any true upper bound, and for windows chosen from the past alone. The
choice here affects only how many candidates are wasted.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import (
    all_valid,
    fail,
    forget_waiting_time,
    nowhere,
    put,
    rounding,
    run_program,
)
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    floor,
    kernel,
    smaller,
    where,
)
from simcore._kernel.layout import (
    BOUNDS,
    NULLS_LEFT,
    SPAN_BOUNDS,
    TIME,
    UNBOUNDED,
    WINDOW_END,
    WINDOW_START,
    WINDOW_WIDTH,
)
from simcore._kernel.memory import Tables, shifted

_WASTED_SHARE = 0.005


@kernel
def renew_windows(frame: Frame, tables: Tables, lanes: Mask) -> None:
    """Open the widest window, up to twice the last, whose bounds are tight enough.

    Windows end at multiples of their width, a power of two, so lanes tend to end them together.
    """
    time = frame[TIME]
    forget_waiting_time(frame, lanes)
    put(frame, WINDOW_START, lanes, time)
    put(frame, NULLS_LEFT, lanes, 16.0 * tables.slack)
    put(frame, WINDOW_WIDTH, lanes, smaller(4.0 * frame[WINDOW_WIDTH], 2.0**60))
    while any_of(lanes):
        size = 0.5 * frame[WINDOW_WIDTH]
        end = (floor(time / size) + 1.0) * size
        put(frame, WINDOW_WIDTH, lanes, size)
        put(frame, WINDOW_END, lanes, end)
        run_program(frame, tables, BOUNDS)
        upper = lower = filled(frame, 0.0)
        for base in range(tables.base_count):
            upper += frame[tables.upper_row + base] * tables.base_weight[base]
            lower += frame[tables.lower_row + base] * tables.base_weight[base]
        bounded = all_valid(frame, tables, tables.upper_row, 0.0) & (upper < INF)
        tight = ((1.0 - _WASTED_SHARE) * upper - lower) * (end - time) <= tables.slack
        narrowest = size <= rounding(time)
        fail(frame, lanes & narrowest & ~bounded, UNBOUNDED, 0)
        lanes = lanes & ~(narrowest | (bounded & tight))


@kernel
def limit_step(
    frame: Frame, tables: Tables, step: Lanes, lanes: Mask, share: float, events: float
) -> Lanes:
    """Halve a step until time moves no rate by both this share of it and this many events."""
    frame[WINDOW_START] = frame[TIME]
    while any_of(lanes):
        frame[WINDOW_END] = frame[TIME] + step
        run_program(frame, tables, BOUNDS)
        loose = nowhere(frame)
        for base in range(tables.base_count):
            upper = frame[tables.upper_row + base]
            gap = upper - frame[tables.lower_row + base]
            loose = loose | ~(
                (gap < share * upper) | (gap * tables.base_weight[base] * step <= events)
            )
        lanes = lanes & loose & (step > 1000.0 * rounding(frame[TIME]))
        step = where(lanes, 0.5 * step, step)
    return step


@kernel
def limit_span(
    frame: Frame, tables: Tables, time: Lanes, step: Lanes, lanes: Mask, share: float, amount: float
) -> Lanes:
    """The same for supplies and the changes of levels, over a step that begins at `time`."""
    span = shifted(frame, tables.span_row)
    span[0] = time
    while any_of(lanes):
        span[1] = time + step
        run_program(frame, tables, SPAN_BOUNDS)
        loose = nowhere(frame)
        for item in range(2, 2 + tables.span_count):
            most = span[item + tables.span_count]
            gap = most - span[item]
            loose = loose | ~((gap < share * absolute(most)) | (gap * step <= amount))
        lanes = lanes & loose & (step > 10.0 * rounding(time))
        step = where(lanes, 0.5 * step, step)
    return step
