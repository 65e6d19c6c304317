"""Applying channels to the state."""

from simcore._kernel.frame import fail, nowhere, put
from simcore._kernel.lanes import Frame, Lanes, Mask, any_of, kernel, where
from simcore._kernel.layout import DT, MAX_COUNT, TIME, TOO_LARGE, WORK
from simcore._kernel.memory import Pointer, Tables, call, shifted
from simcore._kernel.timetable import count_up_to


@kernel
def choose_channel(m: Tables, base: int, position: float) -> int:
    """The channel of a base at this position along its channels' weights."""
    first, count = m.channel_start[base], m.channel_start[base + 1] - m.channel_start[base]
    if count == 1:
        return first
    return first + count_up_to(shifted(m.channel_cumulative, first), count - 1, position)


@kernel
def fire_once(lane: Pointer, lanes: int, m: Tables, channel: int) -> bool:
    """Apply a channel in one lane of a frame. If it lacks a reactant, do nothing and say so."""
    for term in range(m.term_start[channel], m.term_start[channel + 1]):
        if lane[m.term_row[term] * lanes] < m.term_need[term]:
            return False
    for term in range(m.term_start[channel], m.term_start[channel + 1]):
        lane[m.term_row[term] * lanes] += m.term_change[term]
    lane[m.channel_counter[channel] * lanes] += 1.0
    return True


@kernel
def add_changes(f: Frame, m: Tables, channel: int, count: Lanes, offset: int) -> None:
    """Add `count` firings' changes to the rows that lie `offset` beyond the state's."""
    for term in range(m.term_start[channel], m.term_start[channel + 1]):
        f[m.term_row[term] + offset] += m.term_change[term] * count


@kernel
def finish_step(f: Frame, m: Tables, lanes: Mask, end: Lanes) -> None:
    """Apply the firings in the rows from `m.fired_row`, and move these lanes to `end`."""
    too_large = nowhere(f)
    for channel in range(m.channel_count):
        count = where(lanes, f[m.fired_row + channel], 0.0)
        f[m.fired_row + channel] = count
        f[m.channel_counter[channel]] += count
        add_changes(f, m, channel, count, 0)
    for row in range(m.state_row, m.flow_end):
        too_large = too_large | ~(f[row] < MAX_COUNT)
    began = f[TIME]
    put(f, TIME, lanes, end)
    put(f, WORK, lanes, f[WORK] + 1.0)
    if any_of(lanes & too_large):
        fail(f, lanes & too_large, TOO_LARGE, 0)
    if m.move_individuals:
        f[DT] = f[TIME] - began
        call(m.move_individuals, f, m, 0, 0, 0)
