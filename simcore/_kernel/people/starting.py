"""Bringing a run's people into the block's shared arrays, and placing them at its start."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import running
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import BAD_START, LIVE, RUN, SIDE_STREAM, STREAM, TIME
from simcore._kernel.memory import Pointer, Tables, as_floats, as_tables, shifted
from simcore._kernel.people.buffers import extend, head_of, record_at
from simcore._kernel.people.layout import (
    ADDRESS,
    BASE,
    BUFFER_WORDS,
    BUFFERS_END,
    CAPACITY,
    DUE,
    EXPOSED,
    KEY,
    NEVER,
    OWNER,
    PART,
    PERSON,
    PLACED,
    RECORDS,
    SIZE,
    WIDTH,
    WORLD,
)
from simcore._kernel.people.moving import put_in
from simcore._kernel.people.records import blame, cell_of, count_row, touch
from simcore._kernel.streams import uniform


@kernel
def _show(tables: Tables, head: Pointer, shown: int) -> None:
    for index in range(1, head[RECORDS + SIZE] // tables.record_words):
        record = record_at(tables, head, index)
        person = int(record[PERSON])
        tables.record_of[person] = index * shown
        tables.part_of[person] = (int(record[PART]) ^ head[BASE]) * shown


def leave(tables: Tables) -> int:
    if tables.desk[OWNER]:
        _show(tables, shifted(tables.heads, (tables.desk[OWNER] - 1) * tables.head_words), 0)
    tables.desk[OWNER] = 0
    return 0


@kernel
def _begin_crowd(frame: Frame, tables: Tables, head: Pointer) -> None:
    crowd, base = record_at(tables, head, 0), head[BASE]
    for word in range(tables.record_words):
        crowd[word] = tables.blank_record[word]
    crowd[PART], crowd[DUE], crowd[WIDTH] = base, INF, 1.0
    if tables.part_stamp[base] >= 0:
        crowd[tables.part_stamp[base]] = frame[TIME]
    for row in range(tables.state_count):
        frame[tables.state_row + row] = 0.0
    for cell in range(tables.cell_count):
        frame[count_row(tables, base, cell)] = as_tables(head[WORLD]).cell_sizes[cell]
    head[EXPOSED] = tables.people_count * tables.part_exposed[base]
    for word in range(4):
        as_floats(head)[KEY + word] = frame[SIDE_STREAM + word]


@kernel
def _place(frame: Frame, tables: Tables, head: Pointer, person: int, part: int) -> None:
    """Their clock is wound once schedules and events have been followed."""
    index = touch(frame, tables, head, person)
    if not index:
        return
    record = record_at(tables, head, index)
    if tables.part_stamp[head[BASE]] >= 0:
        record[tables.part_stamp[head[BASE]]] = -NEVER
    put_in(frame, tables, head, index, part, cell_of(tables, head, person))


@kernel
def _fill(frame: Frame, tables: Tables, head: Pointer, part: int) -> None:
    """Take the part's quotas from the crowd at random. The base is what is left."""
    quotas = shifted(tables.quota_of, part * tables.cell_count)
    wanted = shifted(as_floats(head), tables.quotas_word)
    there, left = shifted(wanted, tables.quota_count), 0.0
    for cell in range(tables.cell_count):
        there[quotas[cell]] += frame[count_row(tables, head[BASE], cell)]
    for quota in range(quotas[0], quotas[tables.cell_count - 1] + 1):
        if there[quota] < wanted[quota] or (part == head[BASE] and there[quota] > wanted[quota]):
            blame(frame, head, BAD_START, part, quota, there[quota])
        left += wanted[quota] if part != head[BASE] else 0.0
    while left and running(frame):
        person = int(uniform(shifted(frame, STREAM), True) * tables.people_count)
        quota = quotas[cell_of(tables, head, person)]
        if wanted[quota] and not tables.record_of[person]:
            wanted[quota], left = wanted[quota] - 1.0, left - 1.0
            _place(frame, tables, head, person, part)


def enter(frame: Frame, tables: Tables) -> int:
    """If the block's runs are `disposable`, each takes over the memory of the one before."""
    head, owner = head_of(frame, tables), tables.desk[OWNER]
    frame[LIVE] = 1.0
    if owner == int(frame[RUN]) + 1 or not running(frame):
        return 0
    if owner:
        last = shifted(tables.heads, (owner - 1) * tables.head_words)
        _show(tables, last, 0)
        for at in range(0, BUFFERS_END * tables.disposable * int(not head[PLACED]), BUFFER_WORDS):
            head[at + ADDRESS], head[at + CAPACITY] = last[at + ADDRESS], last[at + CAPACITY]
            last[at + ADDRESS] = last[at + SIZE] = last[at + CAPACITY] = 0
    tables.desk[OWNER] = int(frame[RUN]) + 1
    _show(tables, head, 1)
    if head[PLACED] or extend(frame, tables, head, RECORDS, tables.record_words) < 0:
        return 0
    head[PLACED] = 1
    _begin_crowd(frame, tables, head)
    for at in range(tables.chosen_count):
        _place(frame, tables, head, tables.chosen[2 * at], tables.chosen[2 * at + 1])
    for turn in range(2 * tables.placing_count):
        part = int(tables.placing[turn % tables.placing_count])
        if (part == head[BASE]) == (turn >= tables.placing_count):
            _fill(frame, tables, head, part)
    for row in range(tables.state_count):
        as_floats(head)[tables.counts_word + row] = frame[tables.state_row + row]
    return 0
