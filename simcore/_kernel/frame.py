"""What every solver does to a frame: run the model's programs, fail, and start afresh."""

from simcore._kernel.elementary import INF
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    filled,
    inline,
    kernel,
    larger,
    where,
)
from simcore._kernel.layout import (
    AT,
    BATCH_LEFT,
    CLOCK,
    DETAIL,
    RUNNING,
    STATUS,
    STREAM,
    TIME,
    TIME_ROUNDING,
    WATCH,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.streams import uniform_pair


@inline
def put(frame: Frame, row: int, lanes: Mask, value: Lanes) -> None:
    frame[row] = where(lanes, value, frame[row])


@inline
def running(frame: Frame) -> Mask:
    return frame[STATUS] == RUNNING


@inline
def nowhere(frame: Frame) -> Mask:
    return filled(frame, 0.0) > 0.0


@inline
def fail(frame: Frame, lanes: Mask, status: int, detail: int) -> None:
    """End these lanes. Their rows stay as they are, for Python to describe."""
    lanes = lanes & running(frame)
    put(frame, DETAIL, lanes, detail)
    put(frame, STATUS, lanes, status)


@inline
def rounding(time: Lanes) -> Lanes:
    """How far another time may be from this one and still be the same moment."""
    return TIME_ROUNDING * larger(absolute(time), 1e-6)


@kernel
def sparse_sum(frame: Frame, tables: Tables, index: int) -> Lanes:
    if tables.computed_sum and tables.sum_is_computed[index]:
        call(tables.computed_sum, frame, tables, index)
        return frame[tables.sum_row[index]]
    total = filled(frame, 0.0)
    for entry in range(tables.sum_start[index], tables.sum_start[index + 1]):
        total += tables.sum_weight[entry] * frame[tables.sum_source[entry]]
    return total


@kernel
def run_program(frame: Frame, tables: Tables, program: int) -> None:
    for step in range(tables.program_start[program], tables.program_start[program + 1]):
        if tables.step_stage[step] >= 0:
            call(
                tables.stages,
                frame,
                tables,
                tables.step_stage[step],
                tables.step_first[step],
                tables.step_last[step],
            )
        else:
            for index in range(tables.step_first[step], tables.step_last[step]):
                frame[tables.sum_row[index]] = sparse_sum(frame, tables, index)


@kernel
def all_valid(frame: Frame, tables: Tables, first: int, least: float) -> Mask:
    """Where the rows from `first`, one for each base, are all finite and at least `least`."""
    valid = ~nowhere(frame)
    for row in range(first, first + tables.base_count):
        valid = valid & (frame[row] >= least) & (frame[row] < INF)
    return valid


@kernel
def update_rates(frame: Frame, tables: Tables, time: Lanes, least: float, program: int) -> Mask:
    """Run RATES or STEP_RATES at this time, and say where the rates are valid."""
    frame[AT] = time
    run_program(frame, tables, program)
    return all_valid(frame, tables, tables.rate_row, least)


@kernel
def conditions_changed(frame: Frame, tables: Tables) -> Mask:
    """Where an event's condition is no longer as it was last seen."""
    changed = nowhere(frame)
    if tables.watch_count:
        run_program(frame, tables, WATCH)
        for row in range(tables.watch_row, tables.watch_row + tables.watch_count):
            changed = changed | (frame[row] != 0.0)
    return changed


@inline
def forget_waiting_time(frame: Frame, lanes: Mask) -> None:
    """Draw the next event afresh from now.

    An exact solver that stops short of its next event leaves the two uniforms for that event in
    the stream, so that stopping changes nothing. They are known to give a late event, though,
    so once anything else happens they must be thrown away. So must the rest of an open batch.
    """
    uniform_pair(shifted(frame, STREAM), lanes)
    put(frame, CLOCK, lanes, frame[TIME])
    put(frame, BATCH_LEFT, lanes, 0.0)
