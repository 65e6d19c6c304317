"""The queue of records, by time.

Most entries lie unsorted in LATER. Now and then the earliest eighth are sorted into SOON, and the
few that come before the last of those go into a heap. Knowing what comes next lets its memory be
fetched ahead, and waiting for memory is most of what a large network costs.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Frame, inline, kernel, smaller, whole
from simcore._kernel.memory import Pointer, Tables, as_floats, as_tables, prefetch, shifted
from simcore._kernel.people.buffers import extend, head_of, items, record_at
from simcore._kernel.people.heaps import pop, push, soonest
from simcore._kernel.people.layout import (
    CONTACT,
    CURSOR,
    HEAP,
    HORIZON,
    LATER,
    PERSON,
    SIZE,
    SOON,
    SORTED,
    WORLD,
)

# In words, of which an entry has two.
_FEW, _SPARE_HEAP, _FARTHEST_SHIFT = 512, 2048, 64
_SAMPLE, _RANK = 32, 4
_AHEAD = 8


@inline
def clear(head: Pointer) -> None:
    head[HEAP + SIZE] = head[LATER + SIZE] = head[SOON + SIZE] = head[CURSOR] = head[SORTED] = 0
    as_floats(head)[HORIZON] = -INF


@kernel
def _defer(frame: Frame, tables: Tables, head: Pointer, time: float, index: float) -> None:
    at = extend(frame, tables, head, LATER, 2)
    if at >= 0:
        items(head, LATER)[at], items(head, LATER)[at + 1] = time, index


@kernel
def enter_at(frame: Frame, tables: Tables, head: Pointer, time: float, index: int) -> None:
    if time <= as_floats(head)[HORIZON]:
        push(frame, tables, head, HEAP, time, float(index))
    else:
        _defer(frame, tables, head, time, float(index))


@inline
def needs_sorting(head: Pointer) -> bool:
    spent = (head[CURSOR] == head[SOON + SIZE]) & (head[HEAP + SIZE] == 0)
    crowded = head[HEAP + SIZE] > head[SORTED] + _SPARE_HEAP
    return (spent & (head[LATER + SIZE] > 0)) | crowded


@kernel
def _horizon(later: Pointer, size: int) -> float:
    """A low quantile of an even sample."""
    found, step = -INF, 2 * (size // (2 * _SAMPLE))
    for _ in range(_RANK):
        least = INF
        for at in range(0, _SAMPLE * step, step):
            least = smaller(later[at], least) if later[at] > found else least
        found = least if least < INF else found
    return found


@kernel
def _sort(frame: Frame, tables: Tables, head: Pointer, given: Pointer, size: int) -> None:
    """Into SOON by buckets, and then by insertion. What would go far back goes to the heap."""
    soon, first = items(head, SOON), INF
    counts, buckets = shifted(soon, size), size >> 1
    for at in range(0, size, 2):
        first, counts[at >> 1] = smaller(given[at], first), 0.0
    scale = (buckets - 1) / (as_floats(head)[HORIZON] - first)
    scale, total = scale if scale < INF else 0.0, 0.0
    for at in range(0, size, 2):
        counts[int((given[at] - first) * scale)] += 2.0
    for bucket in range(buckets):
        counts[bucket], total = total, total + counts[bucket]
    for at in range(0, size, 2):
        bucket = int((given[at] - first) * scale)
        place, counts[bucket] = int(counts[bucket]), counts[bucket] + 2.0
        soon[place], soon[place + 1] = given[at], given[at + 1]
    kept = 0
    for at in range(0, size, 2):
        time, index, place = soon[at], soon[at + 1], kept
        if kept > _FARTHEST_SHIFT and time < soon[kept - _FARTHEST_SHIFT]:
            push(frame, tables, head, HEAP, time, index)
            continue
        while place and time < soon[place - 2]:
            soon[place], soon[place + 1], place = soon[place - 2], soon[place - 1], place - 2
        soon[place], soon[place + 1], kept = time, index, kept + 2
    head[SOON + SIZE] = kept


def sort_diary(frame: Frame, tables: Tables) -> int:
    head = head_of(frame, tables)
    for buffer, first in ((HEAP, 0), (SOON, head[CURSOR])):
        for at in range(first, head[buffer + SIZE], 2):
            _defer(frame, tables, head, items(head, buffer)[at], items(head, buffer)[at + 1])
    later, size = items(head, LATER), head[LATER + SIZE]
    clear(head)
    if size <= _FEW:
        as_floats(head)[HORIZON] = INF
        for at in range(0, size, 2):
            push(frame, tables, head, HEAP, later[at], later[at + 1])
        return 0
    horizon, at, end = _horizon(later, size), 0, size
    while at < end:
        if later[at] <= horizon:
            end -= 2
            later[at], later[end] = later[end], later[at]
            later[at + 1], later[end + 1] = later[end + 1], later[at + 1]
        else:
            at += 2
    as_floats(head)[HORIZON], head[LATER + SIZE], head[SORTED] = horizon, end, size - end
    if extend(frame, tables, head, SOON, 2 * (size - end)) >= 0:
        _sort(frame, tables, head, shifted(later, end), size - end)
    return 0


@kernel
def next_time(head: Pointer) -> float:
    listed = items(head, SOON)[head[CURSOR]] if head[CURSOR] < head[SOON + SIZE] else INF
    return smaller(listed, soonest(head, HEAP))


@inline
def _people_at(tables: Tables, head: Pointer, entry: Pointer) -> tuple[int, int]:
    record = record_at(tables, head, whole(entry[1]))
    return whole(record[PERSON]), whole(record[CONTACT])


@kernel
def _fetch_ahead(tables: Tables, head: Pointer, entry: Pointer) -> None:
    """In three steps, since each address is read from what the step before fetched."""
    record = record_at(tables, head, int(entry[3 * _AHEAD + 1]))
    prefetch(record, 0)
    prefetch(record, 8)
    prefetch(record, tables.record_words - 1)
    world = as_tables(head[WORLD])
    far, near = (
        _people_at(tables, head, shifted(entry, 2 * _AHEAD)),
        _people_at(tables, head, shifted(entry, _AHEAD)),
    )
    prefetch(tables.record_of, far[1])
    prefetch(tables.part_of, far[1])
    if tables.cell_count > 1:
        prefetch(world.cell_of, far[0])
        prefetch(world.cell_of, far[1])
    for number in range(tables.layer_count):
        layer = as_tables(world.layers[number])
        for end in range(2):
            prefetch(layer.group_of if layer.grouped else layer.first, far[end])
            if layer.grouped:
                prefetch(layer.first, layer.group_of[near[end]])
            else:
                prefetch(layer.members, layer.first[near[end]])
                prefetch(layer.members, layer.first[near[end] + 1] - 1)


@kernel
def take_next(tables: Tables, head: Pointer, time: float) -> int:
    """The record whose time is `next_time`."""
    if soonest(head, HEAP) == time:
        return int(pop(head, HEAP))
    entry, head[CURSOR] = shifted(items(head, SOON), head[CURSOR]), head[CURSOR] + 2
    if head[CURSOR] + 3 * _AHEAD <= head[SOON + SIZE]:
        _fetch_ahead(tables, head, entry)
    return int(entry[1])
