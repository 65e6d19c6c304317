"""Heaps of pairs, a time and a number, in which each has four children."""

from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel
from simcore._kernel.memory import Pointer, Tables
from simcore._kernel.people.buffers import extend, items
from simcore._kernel.people.layout import AGENDA, SIZE


@inline
def _before(time: Lanes, word: Lanes, other: Lanes, its_word: Lanes, ordered: Mask) -> Mask:
    return (time < other) | (ordered & (time == other) & (word < its_word))


@kernel
def soonest(head: Pointer, heap: int) -> float:
    return items(head, heap)[0] if head[heap + SIZE] else INF


@kernel
def _rise(pairs: Pointer, at: int, time: float, word: float, ordered: bool) -> None:
    while at:
        parent = ((at - 2) >> 3) << 1
        if not _before(time, word, pairs[parent], pairs[parent + 1], ordered):
            break
        pairs[at], pairs[at + 1] = pairs[parent], pairs[parent + 1]
        at = parent
    pairs[at], pairs[at + 1] = time, word


@kernel
def push(frame: Frame, tables: Tables, head: Pointer, heap: int, time: float, word: float) -> None:
    """Only the agenda orders equal times by their numbers."""
    at = extend(frame, tables, head, heap, 2)
    if at >= 0:
        _rise(items(head, heap), at, time, word, heap == AGENDA)


@kernel
def _earlier(pairs: Pointer, a: int, b: int, ordered: bool) -> int:
    """By arithmetic, since a branch could not be predicted."""
    return a + ((b - a) & -int(_before(pairs[b], pairs[b + 1], pairs[a], pairs[a + 1], ordered)))


@kernel
def pop(head: Pointer, heap: int) -> float:
    """The gap sinks to the bottom, where the last pair most likely belongs."""
    pairs, size, ordered = items(head, heap), head[heap + SIZE] - 2, heap == AGENDA
    head[heap + SIZE], found, at, child = size, pairs[1], 0, 2
    while child < size:
        if child + 6 < size:
            left = _earlier(pairs, child, child + 2, ordered)
            best = _earlier(pairs, left, _earlier(pairs, child + 4, child + 6, ordered), ordered)
        else:
            best = child
            for other in range(child + 2, size, 2):
                best = _earlier(pairs, best, other, ordered)
        pairs[at], pairs[at + 1] = pairs[best], pairs[best + 1]
        at, child = best, 4 * best + 2
    _rise(pairs, at, pairs[size], pairs[size + 1], ordered)
    return found
