"""The individuals of one run: a list for each compartment, and a heap of their clocks."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding
from simcore._kernel.lanes import Frame, inline, kernel
from simcore._kernel.layout import (
    DUE,
    FIRST_FREE,
    HEAD_WORDS,
    HEAP_POSITION,
    HEAP_SIZE,
    IDENTITY,
    LIST_CAPACITY,
    LIST_POSITION,
    LIST_ROOM,
    LIST_SIZE,
    LIST_START,
    LIST_WORDS,
    LISTS_USED,
    NEXT_ID,
    PEOPLE_USED,
    PERSON_WORDS,
    RUN,
)
from simcore._kernel.memory import Pointer, Tables, as_floats, shifted

# The head, the people, the heap of (time due, person) pairs, and the lists.
Pool = tuple[Pointer, Pointer, Pointer, Pointer]


@kernel
def open_pool(frame: Frame, tables: Tables) -> Pool:
    run = int(frame[RUN])
    return (
        shifted(tables.heads, run * (HEAD_WORDS + LIST_WORDS * tables.state_count)),
        shifted(tables.people, run * tables.capacity * PERSON_WORDS),
        shifted(tables.heap, run * tables.capacity * 2),
        shifted(tables.lists, run * tables.capacity * LIST_ROOM),
    )


@inline
def record_of(pool: Pool, person: int) -> Pointer:
    return shifted(pool[1], person * PERSON_WORDS)


@inline
def members_of(pool: Pool, state: int) -> Pointer:
    return shifted(pool[0], HEAD_WORDS + LIST_WORDS * state)


@kernel
def new_person(pool: Pool, tables: Tables) -> int:
    """Return a person with a new identity, or -1 if the pool is full."""
    head = pool[0]
    if head[FIRST_FREE]:
        person = head[FIRST_FREE] - 1
        head[FIRST_FREE] = record_of(pool, person)[LIST_POSITION]
    elif head[PEOPLE_USED] < tables.capacity:
        person = head[PEOPLE_USED]
        head[PEOPLE_USED] += 1
    else:
        return -1
    record_of(pool, person)[IDENTITY] = head[NEXT_ID]
    record_of(pool, person)[HEAP_POSITION] = -1
    head[NEXT_ID] += 1
    return person


@kernel
def release_person(pool: Pool, person: int) -> None:
    record_of(pool, person)[LIST_POSITION] = pool[0][FIRST_FREE]
    pool[0][FIRST_FREE] = person + 1


@kernel
def join_list(pool: Pool, tables: Tables, state: int, person: int) -> bool:
    """Add a person to a compartment's list, or say that there is no room."""
    head, lists, members = pool[0], pool[3], members_of(pool, state)
    size = members[LIST_SIZE]
    if size == members[LIST_CAPACITY]:
        capacity, start = max(2 * size, 4), head[LISTS_USED]
        if start + capacity > tables.capacity * LIST_ROOM:
            return False
        for position in range(size):
            lists[start + position] = lists[members[LIST_START] + position]
        members[LIST_START], members[LIST_CAPACITY] = start, capacity
        head[LISTS_USED] += capacity
    lists[members[LIST_START] + size] = person
    record_of(pool, person)[LIST_POSITION] = size
    members[LIST_SIZE] = size + 1
    return True


@kernel
def leave_list(pool: Pool, state: int, position: int) -> int:
    members = members_of(pool, state)
    entries = shifted(pool[3], members[LIST_START])
    members[LIST_SIZE] -= 1
    person, last = entries[position], entries[members[LIST_SIZE]]
    entries[position] = last
    record_of(pool, last)[LIST_POSITION] = position
    return person


@inline
def due_at(pool: Pool, position: int) -> float:
    return as_floats(pool[2])[2 * position]


@kernel
def _place(pool: Pool, position: int, due: float, person: int) -> None:
    as_floats(pool[2])[2 * position] = due
    pool[2][2 * position + 1] = person
    record_of(pool, person)[HEAP_POSITION] = position


@kernel
def _rise(pool: Pool, position: int, due: float, person: int) -> None:
    while position > 0 and due < due_at(pool, (position - 1) >> 1):
        parent = (position - 1) >> 1
        _place(pool, position, due_at(pool, parent), pool[2][2 * parent + 1])
        position = parent
    _place(pool, position, due, person)


@kernel
def start_clock(pool: Pool, person: int, due: float) -> None:
    as_floats(record_of(pool, person))[DUE] = due
    pool[0][HEAP_SIZE] += 1
    _rise(pool, pool[0][HEAP_SIZE] - 1, due, person)


@kernel
def stop_clock(pool: Pool, person: int) -> None:
    """Take a person off the heap: the gap sinks to a leaf, and the last entry rises from there."""
    position = record_of(pool, person)[HEAP_POSITION]
    if position < 0:
        return
    record_of(pool, person)[HEAP_POSITION] = -1
    pool[0][HEAP_SIZE] -= 1
    size = pool[0][HEAP_SIZE]
    if position == size:
        return
    while 2 * position + 1 < size:
        child = 2 * position + 1
        child += (child + 1 < size) & (due_at(pool, child + 1) < due_at(pool, child))
        _place(pool, position, due_at(pool, child), pool[2][2 * child + 1])
        position = child
    _rise(pool, position, due_at(pool, size), pool[2][2 * size + 1])


@kernel
def next_due(pool: Pool, stop: float) -> float:
    """When the next clock rings, or infinity if that is after `stop`."""
    if pool[0][HEAP_SIZE] and due_at(pool, 0) <= stop + rounding(stop):
        return min(due_at(pool, 0), stop)
    return INF
