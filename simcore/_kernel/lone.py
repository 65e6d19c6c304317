"""The lockstep loop for a lane that is running alone.

With no neighbours to fill the vector registers, a run fills them with its own future: its
uniforms are drawn ahead in the integer registers, and their logarithms taken several at a time.
The loop reads them instead of drawing. They are the numbers that it would have drawn, and the
stream is left just after the last one used, so the run is the same.
"""

from simcore._kernel.elementary import log_positive
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import (
    FIRST_KEPT,
    LIVE,
    LONE_DRAWS,
    STREAM,
    WORK,
)
from simcore._kernel.memory import (
    Pointer,
    Tables,
    as_floats,
    call,
    load_lanes,
    shifted,
    store_lanes,
    width,
)
from simcore._kernel.streams import next_uniform

_FIRST_BATCH = 16


@kernel
def _draw_ahead(f: Frame, stream: Pointer, draws: Pointer, count: int) -> None:
    """Fill `draws` with logarithms, then uniforms, then the stream's words after each pair."""
    s0, s1, s2, s3 = stream[0], stream[2], stream[4], stream[6]
    for turn in range(count):
        draws[turn], s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        draws[LONE_DRAWS + turn], s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        words = shifted(draws, 2 * LONE_DRAWS + 4 * turn)
        words[0], words[1], words[2], words[3] = s0, s1, s2, s3
    for group in range((count + width(f) - 1) // width(f)):
        first = group * width(f)
        store_lanes(draws, first, log_positive(load_lanes(f, draws, first)))


@kernel
def fire_alone(f: Frame, m: Tables, index: int, budget: int) -> int:
    """Copy one lane to a frame of two, the narrowest in which selects do not become branches."""
    lane, pair = shifted(as_floats(f), index), as_floats(shifted(f, m.lone_row))
    draws, stream = shifted(pair, 2 * m.kept_end), shifted(pair, 2 * STREAM)
    for row in range(m.kept_end):
        pair[2 * row] = pair[2 * row + 1] = lane[row * width(f)]
    work, batch = 0, _FIRST_BATCH
    while budget:
        batch, before = min(batch, budget), pair[2 * WORK]
        _draw_ahead(f, stream, draws, batch)
        work += call(m.fire_alone, pair, m, batch, 0, 0)
        used = int(pair[2 * WORK] - before)
        for word in range(4 if used else 0):
            stream[2 * word] = draws[2 * LONE_DRAWS + 4 * (used - 1) + word]
        if pair[2 * LIVE] == 0.0:
            break
        budget, batch = budget - batch, min(2 * batch, LONE_DRAWS)
    for row in range(FIRST_KEPT, m.kept_end):
        lane[row * width(f)] = pair[2 * row]
    return work
