"""A short cut for islands between one fresh start and the next, as from day to day of a trade.

Most have no event in so short a time. An event loop's first waiting time is -log(u) / rate, where
u is the first uniform of the stream, and -log(u) is at least 2 (1 - u) / (1 + u). That shows
which islands stay as they are, and only the others go into the lanes. The runs are the very same.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding, run_program, running
from simcore._kernel.islands import (
    FINISHED,
    WORK_LIMIT,
    add_work,
    begin_afresh,
    clear_counts,
    load_inputs,
)
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    any_of,
    filled,
    first_lane,
    inline,
    kernel,
    mask_bits,
    where,
)
from simcore._kernel.layout import LIVE, RATES, STOP, STREAM, TIME, WORK
from simcore._kernel.memory import (
    Pointer,
    Tables,
    as_floats,
    as_lanes,
    as_longs,
    call,
    lane_numbers,
    shifted,
    width,
)
from simcore._kernel.streams import first_uniform


@kernel
def _list_busy(frame: Frame, own: Tables, whole: Pointer, tables: Tables, busy: Pointer) -> int:
    """List the islands that may have an event before STOP, and return how many there are."""
    lanes, count, marks = width(frame), 0, shifted(busy, tables.island_places)
    span = (whole[STOP] - whole[TIME] + rounding(whole[STOP])) * (1.0 + 1e-9)
    for group in range(tables.island_places // lanes):
        load_inputs(frame, whole, tables, group)
        run_program(frame, own, RATES)
        numbers, total = lane_numbers(frame) + float(group * lanes), filled(frame, 0.0)
        for base in range(own.base_count):
            rate = frame[own.rate_row + base]
            # It is for the event loop to refuse a rate that is not valid.
            total += where(rate >= 0.0, rate * own.base_weight[base], INF)
        u = first_uniform(shifted(whole, STREAM), numbers)
        quiet = total * span * (1.0 + u) < 2.0 * (1.0 - u)
        marks[group] = mask_bits(~quiet & (numbers < tables.island_count))
    # In a loop of its own, whose branches need not wait for the arithmetic.
    for group in range(tables.island_places // lanes):
        waiting = marks[group]
        while waiting:
            busy[count] = group * lanes + first_lane(waiting)
            waiting &= waiting - 1
            count += 1
    for spare in range(count, count + -count % lanes):
        busy[spare] = busy[count - 1]
    return count


@inline
def _gather(frame: Frame, whole: Pointer, rows: Pointer, islands: Pointer) -> Lanes:
    return as_lanes(frame, [whole[rows[islands[lane]]] for lane in range(width(frame))])


@inline
def _numbers(frame: Frame, islands: Pointer) -> Lanes:
    return as_lanes(frame, [islands[lane] * 1.0 for lane in range(width(frame))])


@inline
def _scatter(frame: Frame, row: int, whole: Pointer, rows: Pointer, islands: Pointer) -> None:
    """All is read before anything is written, since some processors make a read wait for that."""
    values = as_floats(shifted(frame, row))
    for target, value in [(rows[islands[lane]], values[lane]) for lane in range(width(frame))]:
        whole[target] = value


def sift(frame: Frame, own: Tables, whole: Pointer, tables: Tables) -> int:
    """Take islands to STOP, in order, and leave in FINISHED how many got there.

    Nothing is kept of them. So if any fails or takes long, it and the rest are left untouched.
    """
    lanes, stop, places = width(frame), whole[STOP], tables.island_places
    busy = as_longs(shifted(whole, tables.loop_row))
    count, events, work = _list_busy(frame, own, whole, tables, busy), filled(frame, 0.0), 0
    whole[FINISHED] = tables.island_count
    for turn in range((count + lanes - 1) // lanes):
        # Spare lanes repeat the last island, and so come to the same.
        islands = shifted(busy, turn * lanes)
        for item in range(tables.input_count):
            value = _gather(frame, whole, shifted(tables.input_source, item * places), islands)
            frame[tables.input_row[tables.shared_count + item]] = value
        clear_counts(frame, own)
        begin_afresh(frame, whole, tables, _numbers(frame, islands))
        live = running(frame)
        while any_of(live):
            frame[LIVE], frame[STOP] = where(live, 1.0, 0.0), stop
            work += call(own.solver, frame, own)
            live = frame[TIME] < stop
            if any_of(~running(frame)) or work > WORK_LIMIT:
                whole[FINISHED] = islands[0]
                add_work(frame, whole, events)
                return work
        for row in range(own.state_row, own.flow_end):
            targets = shifted(tables.output_target, (row - own.state_row) * places)
            if row >= own.state_row + own.state_count:
                frame[row] += _gather(frame, whole, targets, islands)
            _scatter(frame, row, whole, targets, islands)
        events += where(lane_numbers(frame) < count - turn * lanes, frame[WORK], 0.0)
    add_work(frame, whole, events)
    return work + tables.island_count
