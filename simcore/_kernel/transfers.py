"""Applying the rows of one table of transfers, in order.

A row draws from some *cells*: the compartments, stages and other strata of one label. The draws
come from the side stream, because the main one may hold the uniforms of a pending event.
"""

from simcore._kernel.discrete import binomial
from simcore._kernel.frame import fail, put, rounding, running
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    any_of,
    filled,
    first_lane,
    inline,
    kernel,
    mask_bits,
    smaller,
    where,
)
from simcore._kernel.layout import HANDLED, LIVE, SIDE_STREAM, STOP, TIME, TOO_FEW
from simcore._kernel.memory import Pointer, Tables, as_floats, shifted, width
from simcore._kernel.streams import uniform
from simcore._kernel.timetable import count_up_to

_MOST_PICKED_SINGLY = 32.0
# The ODE keeps a total only to rounding.
_RESIDUE = 1e-9
_CELL_WORDS = 4


@kernel
def hypergeometric(stream: Frame, marked: Lanes, size: Lanes, wanted: Lanes, active: Mask) -> Lanes:
    """How many of the `marked` are among `wanted` who are drawn from `size` without replacement.

    Give everyone a uniform number: those drawn have the lowest. The number of each kind below a
    cut is binomial. If they are too few they are all drawn, and otherwise nobody else is.
    """
    found = filled(stream, 0.0)
    going = active & (wanted > 0.0) & (wanted < size) & (marked > 0.0) & (marked < size)
    while any_of(going):
        below = own = found
        for side in range(2):  # A loop, so that the sampler is compiled once.
            count = binomial(stream, size - marked if side else marked, wanted / size, going)
            own, below = (own, below + count) if side else (count, count)
        # Lanes that are not going drew nobody, and so stay as they are.
        drawn = ~going | (below <= wanted)
        found += where(drawn, own, 0.0)
        marked, size = where(drawn, marked - own, own), where(drawn, size - below, below)
        wanted -= where(drawn, below, 0.0)
        going = going & (wanted > 0.0) & (wanted < size) & (marked > 0.0) & (marked < size)
    return where(active, found + smaller(marked, wanted), 0.0)


@inline
def _row(cell: Pointer, label: int) -> int:
    return cell[0] + label * cell[1]


@kernel
def _move(frame: Frame, cell: Pointer, source: int, target: int, count: Lanes) -> None:
    """They are counted where they leave."""
    leaves, counter, enters = _row(cell, source), _row(shifted(cell, 2), source), _row(cell, target)
    frame[leaves] -= count
    frame[counter] += count
    if target >= 0:
        frame[enters] += count


@kernel
def _pick(
    frame: Frame, cells: Pointer, count: int, source: int, target: int, size: Lanes, lanes: Mask
) -> None:
    """Move one individual out of `size`."""
    place = uniform(shifted(frame, SIDE_STREAM), lanes) * size
    for index in range(count):
        cell = shifted(cells, index * _CELL_WORDS)
        place -= frame[_row(cell, source)]
        found = lanes & (place < 0.0)
        if any_of(found):
            _move(frame, cell, source, target, where(found, 1.0, 0.0))
            lanes = lanes & ~found
            if not any_of(lanes):
                break


@kernel
def _draw(frame: Frame, table: Tables, row: int, live: Mask) -> Mask:
    """Apply a row that has a source, and return the lanes that go on."""
    source, target, asked = table.move_source[row], table.move_target[row], table.move_count[row]
    first = table.cell_start[2 * table.move_choice[row]]
    cells = shifted(table.cells, first * _CELL_WORDS)
    count, size = table.cell_start[2 * table.move_choice[row] + 1] - first, filled(frame, 0.0)
    for index in range(count):
        size += frame[_row(shifted(cells, index * _CELL_WORDS), source)]
    if asked == 1.0 and table.whole and not any_of(live & (size < 1.0)):
        _pick(frame, cells, count, source, target, size, live)  # the commonest row by far
        return live
    short = live & (size < (asked if table.whole else asked * (1.0 - _RESIDUE)))
    if any_of(short) and not table.partial:
        fail(frame, short, TOO_FEW, table.earlier_moves + row)
        live = live & ~short
    wanted, stream = where(live, smaller(size, asked), 0.0), shifted(frame, SIDE_STREAM)
    if table.whole and asked <= _MOST_PICKED_SINGLY and source != target:
        for _ in range(int(asked)):
            _pick(frame, cells, count, source, target, size, wanted > 0.0)
            wanted, size = wanted - 1.0, size - 1.0
        return live
    share = where(wanted > 0.0, wanted / size, 0.0)
    for index in range(count):
        cell = shifted(cells, index * _CELL_WORDS)
        held = frame[_row(cell, source)]
        taken = share * held
        if table.whole:
            taken = hypergeometric(stream, held, size, wanted, live)
            wanted, size = wanted - taken, size - held
        _move(frame, cell, source, target, taken)
    return live


@inline
def _arrive(frame: Frame, table: Tables, row: int, live: Mask) -> None:
    cell = shifted(table.cells, table.cell_start[2 * table.move_choice[row] + 1] * _CELL_WORDS)
    target, count = table.move_target[row], where(live, table.move_count[row], 0.0)
    for changed in (_row(cell, target), _row(shifted(cell, 2), target)):
        frame[changed] += count


def transfer(frame: Frame, table: Tables) -> int:
    """In the LIVE lanes, apply the rows since HANDLED, and bring STOP forward to the next one."""
    waiting, lanes = (frame[LIVE] != 0.0) & running(frame), width(frame)
    while any_of(waiting):
        lane = shifted(as_floats(frame), first_lane(mask_bits(waiting)))
        handled, time = lane[HANDLED * lanes], lane[TIME * lanes]
        live = waiting & (frame[HANDLED] == handled) & (frame[TIME] == time)
        waiting = waiting & ~live
        row, now = count_up_to(table.move_time, table.moves, handled), time + rounding(time)
        while row < table.moves and table.move_time[row] <= now:
            if table.move_source[row] >= 0:
                live = _draw(frame, table, row, live)
            else:
                _arrive(frame, table, row, live)
            row += 1
        if row < table.moves:
            put(frame, STOP, live, smaller(frame[STOP], table.move_time[row]))
    return 0
