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
    RATES,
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
def put(f: Frame, row: int, lanes: Mask, value: Lanes) -> None:
    f[row] = where(lanes, value, f[row])


@inline
def running(f: Frame) -> Mask:
    return f[STATUS] == RUNNING


@inline
def nowhere(f: Frame) -> Mask:
    return filled(f, 0.0) > 0.0


@inline
def fail(f: Frame, lanes: Mask, status: int, detail: int) -> None:
    """End these lanes. Their rows stay as they are, for Python to describe."""
    lanes = lanes & running(f)
    put(f, DETAIL, lanes, detail)
    put(f, STATUS, lanes, status)


@inline
def rounding(time: Lanes) -> Lanes:
    """How far another time may be from this one and still be the same moment."""
    return TIME_ROUNDING * larger(absolute(time), 1e-6)


@kernel
def sparse_sum(f: Frame, m: Tables, index: int) -> Lanes:
    total = filled(f, 0.0)
    for entry in range(m.sum_start[index], m.sum_start[index + 1]):
        total += m.sum_weight[entry] * f[m.sum_source[entry]]
    return total


@kernel
def run_program(f: Frame, m: Tables, program: int) -> None:
    for step in range(m.program_start[program], m.program_start[program + 1]):
        if m.step_stage[step] >= 0:
            call(m.stages, f, m, m.step_stage[step], m.step_first[step], m.step_last[step])
        else:
            for index in range(m.step_first[step], m.step_last[step]):
                f[m.sum_row[index]] = sparse_sum(f, m, index)


@kernel
def all_valid(f: Frame, m: Tables, first: int, least: float) -> Mask:
    """Where the rows from `first`, one for each base, are all finite and at least `least`."""
    valid = ~nowhere(f)
    for row in range(first, first + m.base_count):
        valid = valid & (f[row] >= least) & (f[row] < INF)
    return valid


@kernel
def update_rates(f: Frame, m: Tables, time: Lanes, least: float) -> Mask:
    """Compute the rates at this time, and say where they are valid."""
    f[AT] = time
    run_program(f, m, RATES)
    return all_valid(f, m, m.rate_row, least)


@kernel
def conditions_changed(f: Frame, m: Tables) -> Mask:
    """Where an event's condition is no longer as it was last seen."""
    changed = nowhere(f)
    if m.watch_count:
        run_program(f, m, WATCH)
        for row in range(m.watch_row, m.watch_row + m.watch_count):
            changed = changed | (f[row] != 0.0)
    return changed


@inline
def forget_waiting_time(f: Frame, lanes: Mask) -> None:
    """Draw the next event afresh from now.

    An exact solver that stops short of its next event leaves the two uniforms for that event in
    the stream, so that stopping changes nothing. They are known to give a late event, though,
    so once anything else happens they must be thrown away. So must the rest of an open batch.
    """
    uniform_pair(shifted(f, STREAM), lanes)
    put(f, CLOCK, lanes, f[TIME])
    put(f, BATCH_LEFT, lanes, 0.0)
