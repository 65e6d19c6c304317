"""A person's passage from one compartment to another, and all that it sets off."""

from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import TIME
from simcore._kernel.memory import Pointer, Tables, call
from simcore._kernel.people.buffers import head_of, items, new_chain, record_at
from simcore._kernel.people.layout import (
    BASE,
    CAREFUL,
    CHAINS,
    DUE,
    EXPOSED,
    NULLS,
    PART,
    PERSON,
    SIZE,
    SLEEPERS,
    WAIT,
    WIDTH,
)
from simcore._kernel.people.records import cell_of, count_row, draw_wait, log, touch


@kernel
def wind_clock(frame: Frame, tables: Tables, head: Pointer, index: int) -> None:
    """The dwells of a compartment compete, and the first to end is kept."""
    record = record_at(tables, head, index)
    part, person, record[DUE] = int(record[PART]), int(record[PERSON]), INF
    for wait in range(tables.wait_start[part], tables.wait_start[part + 1]):
        due = frame[TIME] + draw_wait(frame, tables, head, tables.wait_law[wait], index, person)
        if due < record[DUE]:
            record[DUE], record[WAIT] = due, wait


@kernel
def put_in(frame: Frame, tables: Tables, head: Pointer, index: int, part: int, cell: int) -> None:
    record = record_at(tables, head, index)
    old, stamp = int(record[PART]), int(tables.part_stamp[part])
    frame[count_row(tables, old, cell)] -= 1.0
    frame[count_row(tables, part, cell)] += 1.0
    head[EXPOSED] += tables.part_exposed[part] - tables.part_exposed[old]
    record[PART], tables.part_of[int(record[PERSON])] = part, part ^ head[BASE]
    if stamp >= 0 and (tables.part_opens[part] or stamp != tables.part_stamp[old]):
        record[stamp] = frame[TIME]


@kernel
def _wake(frame: Frame, tables: Tables, head: Pointer) -> None:
    """Someone can be infected again, so those who passed them over must look afresh."""
    count, head[SLEEPERS + SIZE] = head[SLEEPERS + SIZE], 0
    for at in range(count):
        index = int(items(head, SLEEPERS)[at])
        if record_at(tables, head, index)[NULLS] == CAREFUL:
            record_at(tables, head, index)[NULLS] = 0.0
            call(tables.schedule, frame, tables, index)


@kernel
def _note_infection(frame: Frame, tables: Tables, head: Pointer, index: int, infector: int) -> None:
    """It ends the links of any earlier infection, even if it has no infector itself."""
    record = record_at(tables, head, index)
    if tables.infector_word:
        record[tables.infector_word] = infector + 1
    if tables.infectees_word:
        record[tables.infectees_word] = 0.0
    if tables.infectees_word and infector >= 0:
        piece = new_chain(frame, tables, head, int(record[PERSON]), 0.0)
        source = record_at(tables, head, tables.record_of[infector])
        if piece:
            items(head, CHAINS)[piece + 1] = source[tables.infectees_word]
            source[tables.infectees_word] = piece


def move_person(
    frame: Frame, tables: Tables, person: int, passage: int, infector: int, layer: int
) -> int:
    head = head_of(frame, tables)
    index, cell = touch(frame, tables, head, person), cell_of(tables, head, person)
    if not index:
        return 0
    part, record = int(tables.passage_part[passage]), record_at(tables, head, index)
    if not tables.passage_keeps[passage]:
        put_in(frame, tables, head, index, part, cell)
        record[NULLS], record[WIDTH] = 0.0, 1.0
        wind_clock(frame, tables, head, index)
        if tables.part_exposed[part] and head[SLEEPERS + SIZE]:
            _wake(frame, tables, head)
    if tables.passage_counter[passage] >= 0:
        frame[tables.passage_counter[passage] + cell * tables.counter_stride] += 1.0
    log(frame, tables, tables.passage_name[passage], person, cell, infector, layer)
    if tables.passage_infects[passage]:
        _note_infection(frame, tables, head, index, infector)
    if tables.follower_start[passage] < tables.follower_start[passage + 1]:
        call(tables.plan_responses, frame, tables, passage, person)
    return call(tables.schedule, frame, tables, index)
