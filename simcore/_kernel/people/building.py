"""The loops over everyone that draw a world."""

from simcore._kernel.frame import running
from simcore._kernel.lanes import Frame, any_of, larger
from simcore._kernel.layout import LIVE
from simcore._kernel.memory import Pointer, Tables, call, load_lanes, store_lanes, width
from simcore._kernel.streams import uniform


def fill(frame: Frame, tables: Tables, count: int, firsts: Pointer, seconds: Pointer) -> int:
    """Replace the first arguments by draws. Returns the first place of any that is refused."""
    frame[LIVE] = 1.0
    for at in range(0, count, width(frame)):
        frame[tables.draw_first[0]] = load_lanes(frame, firsts, at)
        frame[tables.draw_second[0]] = load_lanes(frame, seconds, at)
        call(tables.redraw[0], frame, tables, 0, LIVE)
        if any_of(~running(frame)):
            return at
        store_lanes(firsts, at, frame[tables.draw_row[0]])
    return -1


def shuffle(stream: Pointer, values: Pointer, count: int) -> int:
    for at in range(1, count):
        other = int(uniform(stream, True) * (at + 1))
        values[at], values[other] = values[other], values[at]
    return 0


def join(
    stubs: Pointer, count: int, people: int, first: Pointer, members: Pointer, ends: Pointer
) -> int:
    """Pair neighbouring stubs, and drop loops and repeats. `ends` begins as a copy of `first`.

    Afterwards `first` gives the spans of those that are left, and their number is returned.
    """
    for at in range(1, count, 2):
        a, b = stubs[at - 1], stubs[at]
        if a != b:
            members[ends[a]], members[ends[b]] = b, a
            ends[a], ends[b] = ends[a] + 1, ends[b] + 1
    # The stubs are no longer needed, and now mark who was last seen with whom.
    for person in range(people):
        stubs[person] = -1
    size = 0
    for person in range(people):
        begin, first[person] = first[person], size
        for edge in range(begin, ends[person]):
            other = members[edge]
            members[size] = other
            size += int(stubs[other] != person)
            stubs[other] = person
    first[people] = size
    return size


def accumulate(first: Pointer, people: int, values: Pointer, greatest: int) -> int:
    """Replace each person's values by their running sum, or by the greatest so far."""
    for person in range(people):
        for edge in range(first[person] + 1, first[person + 1]):
            before, own = values[edge - 1], values[edge]
            values[edge] = larger(before, own) if greatest else before + own
    return 0
