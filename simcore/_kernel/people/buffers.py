"""The memory of a run, which the kernel grows by itself through Python's raw allocator."""

from simcore._kernel.frame import fail
from simcore._kernel.lanes import Frame, inline, kernel, whole
from simcore._kernel.layout import NO_ROOM, RUN
from simcore._kernel.memory import Pointer, Tables, as_floats, as_longs, call, shifted
from simcore._kernel.people.layout import (
    ADDRESS,
    BUFFER_WORDS,
    BUFFERS_END,
    BYTES_TAKEN,
    CAPACITY,
    CHAINS,
    FREE_CHAIN,
    RECORDS,
    SIZE,
)


@inline
def head_of(frame: Frame, tables: Tables) -> Pointer:
    return shifted(tables.heads, whole(frame[RUN]) * tables.head_words)


@inline
def items(head: Pointer, buffer: int) -> Pointer:
    """Valid until the buffer next grows."""
    return as_floats(head[buffer + ADDRESS])


@inline
def record_at(tables: Tables, head: Pointer, index: int) -> Pointer:
    return shifted(items(head, RECORDS), index * tables.record_words)


@kernel
def extend(frame: Frame, tables: Tables, head: Pointer, buffer: int, words: int) -> int:
    """Return where so many more words begin, or fail the run and return -1."""
    size = head[buffer + SIZE]
    if size + words > head[buffer + CAPACITY]:
        call(tables.grow, frame, tables, shifted(head, buffer), size + words)
        if size + words > head[buffer + CAPACITY]:
            return -1
    head[buffer + SIZE] = size + words
    return size


@kernel
def new_chain(frame: Frame, tables: Tables, head: Pointer, person: int, note: float) -> int:
    """A piece of a linked list: a person, a note, and the next piece. Pieces count from 1."""
    piece = head[FREE_CHAIN]
    if piece:
        head[FREE_CHAIN] = int(items(head, CHAINS)[piece + 1])
    else:
        piece = extend(frame, tables, head, CHAINS, 3) + 1
    if piece:
        words = shifted(items(head, CHAINS), piece - 1)
        words[0], words[1], words[2] = person, note, 0.0
    return piece


def grow(frame: Frame, tables: Tables, address: int, words: int) -> int:
    buffer, capacity = as_longs(address), words + (words >> 1) + 32
    taken = tables.desk[BYTES_TAKEN] + 8 * (capacity - buffer[CAPACITY])
    moved = 0
    if taken <= tables.most_bytes:
        moved = call(tables.reallocate, buffer[ADDRESS], 8 * capacity)
    if moved:
        buffer[ADDRESS], buffer[CAPACITY], tables.desk[BYTES_TAKEN] = moved, capacity, taken
    else:
        fail(frame, True, NO_ROOM, 0)
    return 0


def duplicate(heads: Pointer, count: int, words: int, reallocate: int) -> int:
    """Give these copies of heads buffers of their own. Returns how many could not be had."""
    lost = 0
    for run in range(count):
        for at in range(0, BUFFERS_END, BUFFER_WORDS):
            buffer = shifted(heads, run * words + at)
            old, size = as_longs(buffer[ADDRESS]), buffer[SIZE]
            address = call(reallocate, 0, 8 * size) if size else 0
            if size and not address:
                lost, size = lost + 1, 0
            for word in range(size):
                as_longs(address)[word] = old[word]
            buffer[ADDRESS], buffer[SIZE], buffer[CAPACITY] = address, size, size
    return lost


def release(heads: Pointer, count: int, words: int, buffers: int, free: int) -> int:
    for run in range(count):
        for at in range(buffers):
            buffer = shifted(heads, run * words + at * BUFFER_WORDS)
            call(free, buffer[ADDRESS])
            buffer[ADDRESS] = buffer[SIZE] = buffer[CAPACITY] = 0
    return 0
