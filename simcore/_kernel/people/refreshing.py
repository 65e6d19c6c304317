"""Starting afresh, after a change from outside or when a count has left its bracket."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import running
from simcore._kernel.lanes import Frame, kernel, larger
from simcore._kernel.layout import LIVE, STREAM, UNEVEN
from simcore._kernel.memory import Pointer, Tables, as_floats, call, shifted
from simcore._kernel.people.buffers import head_of, record_at
from simcore._kernel.people.census import open_brackets
from simcore._kernel.people.diary import clear
from simcore._kernel.people.layout import (
    BASE,
    CAREFUL,
    DISSOLVED,
    DUE,
    NULLS,
    PART,
    PLACED,
    RECORDS,
    SIZE,
    SLEEPERS,
)
from simcore._kernel.people.moving import wind_clock
from simcore._kernel.people.records import blame, cell_of, count_row, part_of, touch
from simcore._kernel.streams import uniform


@kernel
def _move_as_set(frame: Frame, tables: Tables, head: Pointer, cell: int) -> None:
    """Move people, chosen at random, until a stratum has the counts that it was given."""
    counts = shifted(frame, count_row(tables, 0, cell))
    wanted = shifted(as_floats(head), tables.counts_word + cell * tables.part_count)
    gain, target = 0.0, 0
    for part in range(tables.part_count):
        gain += counts[part] - wanted[part]
    if gain:
        blame(frame, head, UNEVEN, cell, -1, gain)
        return
    for part in range(tables.part_count):
        counts[part], wanted[part] = wanted[part], counts[part]
    while target < tables.part_count and running(frame):
        if counts[target] >= wanted[target]:
            target += 1
            continue
        # The compartment is chosen first, so that each who is to leave is as likely to go here.
        spare, source = 0.0, 0
        for part in range(tables.part_count):
            own = larger(counts[part] - wanted[part], 0.0)
            spare += own
            source = part if uniform(shifted(frame, STREAM), True) * spare < own else source
        while True:
            person = int(uniform(shifted(frame, STREAM), True) * tables.people_count)
            if part_of(tables, head, person) == source and cell_of(tables, head, person) == cell:
                break
        call(tables.move_person, frame, tables, person, target, -1, -1)


@kernel
def _dissolve(frame: Frame, tables: Tables, head: Pointer) -> None:
    """Give everyone a record."""
    head[DISSOLVED] = 1
    for person in range(tables.people_count):
        if not tables.record_of[person] and running(frame):
            wind_clock(frame, tables, head, touch(frame, tables, head, person))


def reconcile(frame: Frame, tables: Tables) -> int:
    head, frame[LIVE] = head_of(frame, tables), 1.0
    if not running(frame):
        return 0
    open_brackets(frame, tables)
    beginning, head[PLACED] = head[PLACED] == 1, 2
    for index in range(1, head[RECORDS + SIZE] // tables.record_words * int(beginning)):
        wind_clock(frame, tables, head, index)
    alike = tables.bound_task[tables.part_count + head[BASE]] >= 0
    wasteful = record_at(tables, head, 0)[NULLS] > tables.people_count
    if not head[DISSOLVED] and (wasteful or not alike):
        _dissolve(frame, tables, head)
    # Only now, since whoever a response takes from the crowd is given no clock.
    followers = shifted(tables.follower_start, tables.start_followers)
    for person in range(tables.people_count * int(beginning and followers[0] < followers[1])):
        call(tables.plan_responses, frame, tables, tables.start_followers, person)
    for cell in range(tables.cell_count):
        _move_as_set(frame, tables, head, cell)
    open_brackets(frame, tables)
    clear(head)
    head[SLEEPERS + SIZE] = 0
    for index in range(head[DISSOLVED], head[RECORDS + SIZE] // tables.record_words):
        record = record_at(tables, head, index)
        part = int(record[PART])
        record[NULLS] = 0.0 if record[NULLS] == CAREFUL else record[NULLS]
        if tables.way_start[part] < tables.way_start[part + 1] or record[DUE] < INF:
            call(tables.schedule, frame, tables, index)
    return 0
