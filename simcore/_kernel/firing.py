"""Applying channels to the state."""

from simcore._kernel.frame import fail, nowhere, put
from simcore._kernel.lanes import Frame, Lanes, Mask, any_of, inline, kernel, where
from simcore._kernel.layout import DT, MAX_COUNT, TIME, TOO_LARGE, WORK
from simcore._kernel.memory import Pointer, Tables, call, shifted
from simcore._kernel.timetable import count_up_to


@inline
def channel_rate(frame: Frame, tables: Tables, channel: int) -> Lanes:
    return frame[tables.rate_row + tables.channel_base[channel]] * tables.channel_weight[channel]


@kernel
def choose_channel(tables: Tables, base: int, position: float) -> int:
    """The channel of a base at this position along its channels' weights."""
    first, count = (
        tables.channel_start[base],
        tables.channel_start[base + 1] - tables.channel_start[base],
    )
    if count == 1:
        return first
    return first + count_up_to(shifted(tables.channel_cumulative, first), count - 1, position)


@kernel
def fire_once(lane: Pointer, lanes: int, tables: Tables, channel: int) -> bool:
    """Apply a channel in one lane of a frame. If it lacks a reactant, do nothing and say so."""
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        if lane[tables.term_row[term] * lanes] < tables.term_need[term]:
            return False
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        lane[tables.term_row[term] * lanes] += tables.term_change[term]
    lane[tables.channel_counter[channel] * lanes] += 1.0
    return True


@kernel
def add_changes(frame: Frame, tables: Tables, channel: int, count: Lanes, offset: int) -> None:
    """Add `count` firings' changes to the rows that lie `offset` beyond the state's."""
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        frame[tables.term_row[term] + offset] += tables.term_change[term] * count


@kernel
def finish_step(frame: Frame, tables: Tables, lanes: Mask, end: Lanes) -> None:
    """Apply the firings in the rows from `tables.fired_row`, and move these lanes to `end`."""
    too_large = nowhere(frame)
    for channel in range(tables.channel_count):
        count = where(lanes, frame[tables.fired_row + channel], 0.0)
        frame[tables.fired_row + channel] = count
        frame[tables.channel_counter[channel]] += count
        add_changes(frame, tables, channel, count, 0)
    for row in range(tables.state_row, tables.flow_end):
        too_large = too_large | ~(frame[row] < MAX_COUNT)
    began = frame[TIME]
    put(frame, TIME, lanes, end)
    put(frame, WORK, lanes, frame[WORK] + 1.0)
    if any_of(lanes & too_large):
        fail(frame, lanes & too_large, TOO_LARGE, 0)
    if tables.move_individuals:
        frame[DT] = frame[TIME] - began
        call(tables.move_individuals, frame, tables)
