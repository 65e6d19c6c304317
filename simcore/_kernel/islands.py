"""Advancing one run's islands, a group of lanes at a time, by the solver of one island's model.

Each island has a random stream and a clock of its own, kept in the whole model's frame. Whenever
that starts afresh they all do, with new streams that branch off the run's.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding, run_program, running
from simcore._kernel.lanes import Frame, Lanes, any_of, filled, first_lane, kernel, mask_bits, where
from simcore._kernel.layout import (
    AT,
    BAD_DRAW,
    BATCH_LEFT,
    CLOCK,
    DETAIL,
    DIRECT_LEFT,
    LIVE,
    NEXT_KNOT,
    NULLS_LEFT,
    OFFER,
    RATES,
    RUNNING,
    STATUS,
    STEP,
    STOP,
    STREAM,
    TIME,
    WINDOW_END,
    WINDOW_WIDTH,
    WORK,
)
from simcore._kernel.memory import (
    Pointer,
    Tables,
    as_floats,
    call,
    gather_lanes,
    lane_numbers,
    load_lanes,
    shifted,
    store_lanes,
    width,
)
from simcore._kernel.solvers.binomial import begin_step, cut_into_steps
from simcore._kernel.streams import branch_off

WORK_LIMIT = 30_000_000
# A working row of the whole model: the islands before this one are at STOP already.
FINISHED = OFFER
# After a fresh start, batches are not tried before this many events.
_FIRST_DIRECT_EVENTS = 16.0


def step_islands(frame: Frame, tables: Tables) -> int:
    """The whole model's solver: bring the inputs up to date, and take every island toward STOP."""
    frame[AT] = frame[TIME]
    if tables.one_step:
        steps = cut_into_steps(frame, tables, True)
        frame[STOP] -= (steps - 1.0) * frame[STEP]
        begin_step(frame, tables, True)
    run_program(frame, tables, RATES)
    if not running(frame):
        return 0
    return call(tables.each_island, tables.island_frame, tables.island_tables, frame, tables)


@kernel
def load_inputs(frame: Frame, whole: Pointer, tables: Tables, group: int) -> None:
    for item in range(tables.input_count):
        sources = shifted(tables.input_source, item * tables.island_places + group * width(frame))
        if group < tables.consecutive_groups:
            value = load_lanes(frame, whole, sources[0])
        else:
            value = gather_lanes(frame, whole, sources)
        frame[tables.input_row[tables.shared_count + item]] = value


@kernel
def clear_counts(frame: Frame, own: Tables) -> None:
    for row in range(own.state_row + own.state_count, own.flow_end):
        frame[row] = 0.0
    frame[STATUS], frame[WORK] = float(RUNNING), 0.0


@kernel
def begin_afresh(frame: Frame, whole: Pointer, tables: Tables, numbers: Lanes) -> None:
    branch_off(shifted(frame, STREAM), shifted(whole, STREAM), numbers)
    frame[TIME], frame[CLOCK], frame[STEP] = whole[TIME], whole[TIME], tables.first_step
    frame[WINDOW_END], frame[WINDOW_WIDTH] = -INF, 1.0
    frame[BATCH_LEFT], frame[NULLS_LEFT], frame[DIRECT_LEFT] = 0.0, 1.0, _FIRST_DIRECT_EVENTS


@kernel
def add_work(frame: Frame, whole: Pointer, work: Lanes) -> None:
    frame[WORK] = work
    for index in range(width(frame)):
        whole[WORK] += as_floats(frame)[WORK * width(frame) + index]


@kernel
def _leave(frame: Frame, own: Tables, whole: Pointer, tables: Tables, group: int) -> None:
    lanes, count, places = width(frame), own.flow_end - own.state_row, tables.island_places
    targets = shifted(tables.output_target, group * lanes)
    if group < tables.consecutive_groups:
        for item in range(count):
            value = frame[own.state_row + item]
            if item >= own.state_count:
                value += load_lanes(frame, whole, targets[item * places])
            store_lanes(whole, targets[item * places], value)
        return
    # An island that did no work has nothing new, and spare lanes do none.
    busy = mask_bits(frame[WORK] > 0.0)
    while busy:
        index = first_lane(busy)
        busy &= busy - 1
        lane = shifted(as_floats(frame), own.state_row * lanes + index)
        for item in range(own.state_count):
            whole[targets[item * places + index]] = lane[item * lanes]
        for item in range(own.state_count, count):
            whole[targets[item * places + index]] += lane[item * lanes]


def each_island(frame: Frame, own: Tables, whole: Pointer, tables: Tables) -> int:
    """`frame` and `own` are the islands' frame and tables, and `whole` is the whole model's frame.

    The run's time moves only once every island has arrived, which may take several calls.
    """
    lanes, stop, work = width(frame), whole[STOP], 0
    afresh, whole[WINDOW_END] = whole[WINDOW_END] == -INF, INF
    for item in range(tables.shared_count):
        frame[tables.input_row[item]] = whole[tables.shared_source[item]]
    whole[FINISHED] = 0.0
    if tables.sift and afresh and whole[NEXT_KNOT] <= stop + rounding(stop):
        work = call(tables.sift, frame, own, whole, tables)
        if whole[FINISHED] == tables.island_count:
            whole[TIME] = stop
            return work
    arrived, events = True, filled(frame, 0.0)
    for group in range((tables.island_count + lanes - 1) // lanes):
        load_inputs(frame, whole, tables, group)
        clear_counts(frame, own)
        kept = shifted(whole, tables.loop_row + group * tables.kept_count * lanes)
        numbers = lane_numbers(frame) + float(group * lanes)
        if afresh:
            begin_afresh(frame, whole, tables, numbers)
            frame[TIME] = where(numbers < whole[FINISHED], stop, frame[TIME])
        else:
            for item in range(tables.kept_count):
                frame[tables.kept_row[item]] = load_lanes(frame, kept, item * lanes)
        live = (numbers < tables.island_count) & (frame[TIME] < stop)
        while any_of(live) and (tables.one_step or work < WORK_LIMIT):
            frame[LIVE], frame[STOP] = where(live, 1.0, 0.0), stop
            work += call(own.solver, frame, own)
            live = live & running(frame) & (frame[TIME] < stop)
        for item in range(tables.kept_count):
            store_lanes(kept, item * lanes, frame[tables.kept_row[item]])
        _leave(frame, own, whole, tables, group)
        events += frame[WORK]
        arrived &= not any_of(live)
        failed = mask_bits(~running(frame) & (numbers < tables.island_count))
        if failed:
            lane = shifted(as_floats(frame), first_lane(failed))
            whole[STATUS], whole[TIME] = lane[STATUS * lanes], lane[TIME * lanes]
            if whole[STATUS] == BAD_DRAW:
                draws = shifted(
                    tables.island_draws, int(lane[DETAIL * lanes]) * tables.island_places
                )
                whole[DETAIL] = draws[group * lanes + first_lane(failed)]
            return work
        if not (arrived or afresh):
            break
    add_work(frame, whole, events if own.dt == 0.0 else events / float(tables.island_count))
    if arrived:
        whole[TIME] = stop
    return work
