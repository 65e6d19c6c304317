"""One person: their record, the model's expressions for them, and their draws."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import fail, running
from simcore._kernel.lanes import Frame, inline, kernel
from simcore._kernel.layout import BAD_DRAW, LIVE, RUN, RUNNING, SIDE_STREAM, STATUS, STREAM, TIME
from simcore._kernel.memory import Pointer, Tables, as_floats, as_tables, call, shifted
from simcore._kernel.people.buffers import extend, items, record_at
from simcore._kernel.people.layout import (
    BAD_NUMBER,
    BASE,
    BLAMED,
    CULPRIT,
    DUE,
    KEY,
    LOG,
    LOG_WORDS,
    NEXT,
    NULLS,
    PERSON,
    RECORDS,
    WORLD,
)
from simcore._kernel.streams import branch_off


@kernel
def part_of(tables: Tables, head: Pointer, person: int) -> int:
    """Stored so that 0 means the base."""
    return int(tables.part_of[person]) ^ head[BASE]


@kernel
def cell_of(tables: Tables, head: Pointer, person: int) -> int:
    return int(as_tables(head[WORLD]).cell_of[person]) if tables.cell_count > 1 else 0


@inline
def count_row(tables: Tables, part: int, cell: int) -> int:
    return tables.state_row + cell * tables.part_count + part


@inline
def work_out(
    frame: Frame, tables: Tables, head: Pointer, task: int, index: int, person: int
) -> Pointer:
    """Run one of the model's tasks on a record, and return its results."""
    call(tables.personal, frame, tables, task, record_at(tables, head, index), person, head[WORLD])
    return shifted(frame, tables.out_row)


@kernel
def blame(frame: Frame, head: Pointer, status: int, task: int, person: int, value: float) -> None:
    if running(frame):
        head[BLAMED], head[CULPRIT], as_floats(head)[BAD_NUMBER] = 1, person, value
        fail(frame, True, status, task)


@kernel
def draw(frame: Frame, tables: Tables, head: Pointer, law: int, index: int, person: int) -> float:
    task, sampler = int(tables.law_task[law]), int(tables.law_draw[law])
    out = work_out(frame, tables, head, task, index, person)
    if sampler < 0 or not running(frame):
        return out[0]
    call(tables.redraw[sampler], frame, tables, sampler, LIVE)
    if not running(frame):
        frame[STATUS] = RUNNING  # to fail again, with the person named
        blame(frame, head, BAD_DRAW, task, person, out[0])
    return out[2]


@kernel
def draw_wait(
    frame: Frame, tables: Tables, head: Pointer, law: int, index: int, person: int
) -> float:
    wait = draw(frame, tables, head, law, index, person)
    if wait >= 0.0:
        return wait
    blame(frame, head, BAD_DRAW, tables.law_task[law], person, wait)
    return INF


@kernel
def swap_streams(frame: Frame) -> None:
    for word in range(4):
        own, side = frame[STREAM + word], frame[SIDE_STREAM + word]
        frame[STREAM + word], frame[SIDE_STREAM + word] = side, own


@kernel
def _draw_traits(frame: Frame, tables: Tables, head: Pointer, index: int, person: int) -> None:
    """From streams of the person's own, so that it does not matter when they are drawn."""
    stream = shifted(frame, STREAM)
    s0, s1, s2, s3 = stream[0], stream[1], stream[2], stream[3]
    for trait in range(tables.late_count):
        branch_off(stream, shifted(as_floats(head), KEY), float(person * tables.late_count + trait))
        value = draw(frame, tables, head, trait, index, person)
        record_at(tables, head, index)[tables.traits_word + trait] = value
    stream[0], stream[1], stream[2], stream[3] = s0, s1, s2, s3


@kernel
def touch(frame: Frame, tables: Tables, head: Pointer, person: int) -> int:
    """The number of a person's record. A new one is not yet in the diary."""
    if tables.record_of[person]:
        return int(tables.record_of[person])
    at = extend(frame, tables, head, RECORDS, tables.record_words)
    if at < 0:
        return 0
    crowd, index = items(head, RECORDS), at // tables.record_words
    record = shifted(crowd, at)
    for word in range(tables.record_words):
        record[word] = crowd[word]
    record[PERSON], record[NEXT], record[DUE], record[NULLS] = person, INF, INF, 0.0
    tables.record_of[person] = index
    if tables.late_count:
        _draw_traits(frame, tables, head, index, person)
    return index


@kernel
def log(
    frame: Frame, tables: Tables, name: int, person: int, cell: int, infector: int, layer: int
) -> None:
    at = (
        extend(frame, tables, tables.desk, LOG, LOG_WORDS) if tables.keeps_log and name >= 0 else -1
    )
    if at >= 0:
        entry = shifted(items(tables.desk, LOG), at)
        entry[0], entry[1], entry[2], entry[3] = frame[RUN], frame[TIME], name, person
        entry[4], entry[5], entry[6] = cell, infector, layer
