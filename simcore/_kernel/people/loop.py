"""The event loop for people."""

from simcore._kernel.frame import conditions_changed, fail, rounding, running
from simcore._kernel.lanes import Frame, absolute, kernel, larger, smaller
from simcore._kernel.layout import (
    AT,
    BAD_BRANCHES,
    BAD_RATE,
    ROUNDED_ZERO,
    STOP,
    STREAM,
    TIME,
    TOO_LONG,
    UNBOUNDED,
    WORK,
)
from simcore._kernel.memory import Pointer, Tables, as_floats, call, shifted
from simcore._kernel.people.buffers import head_of, record_at
from simcore._kernel.people.census import take_census
from simcore._kernel.people.diary import needs_sorting, next_time, take_next
from simcore._kernel.people.heaps import pop, soonest
from simcore._kernel.people.layout import (
    AGENDA,
    BOUND,
    CAREFUL,
    CONTACT,
    NEXT,
    NULLS,
    PERSON,
    RENEW,
    RING,
    WAIT,
    WAY,
)
from simcore._kernel.people.records import blame, part_of, work_out
from simcore._kernel.streams import uniform

_BURST, _EVENT_WORK = 100_000, 100
_SLACK = 1 + 1e-9


@kernel
def _ring(frame: Frame, tables: Tables, head: Pointer, index: int) -> int:
    """The passage that ends a dwell."""
    record = record_at(tables, head, index)
    wait, person = int(record[WAIT]), int(record[PERSON])
    first, task = int(tables.wait_passage[2 * wait]), int(tables.wait_task[wait])
    if task < 0:
        return first
    shares, u = (
        work_out(frame, tables, head, task, index, person),
        uniform(shifted(frame, STREAM), True),
    )
    found, total = first, 0.0
    for branch in range(tables.wait_passage[2 * wait + 1]):
        if not shares[branch] >= ROUNDED_ZERO:
            blame(frame, head, BAD_BRANCHES, task, person, shares[branch])
        found = first + branch if total <= u and shares[branch] > 0.0 else found
        total += shares[branch]
    if not absolute(total - 1.0) < 1e-9:
        blame(frame, head, BAD_BRANCHES, task, person, total)
    return found


@kernel
def _checked(frame: Frame, head: Pointer, task: int, person: int, rate: float) -> float:
    if not rate >= ROUNDED_ZERO:
        blame(frame, head, BAD_RATE, task, person, rate)
    return rate


@kernel
def _judge(frame: Frame, tables: Tables, head: Pointer, index: int, person: int) -> int:
    """The passage that a candidate leads to, for the person or their contact, or -1."""
    record = record_at(tables, head, index)
    way, other = int(record[WAY]), int(record[CONTACT])
    link, task, key = int(tables.way_link[way]), int(tables.way_task[way]), 0
    if link >= 0:
        key = link * tables.part_count + part_of(tables, head, other)
        if tables.link_task[key] < 0:
            record[NULLS] += 1.0 if record[NULLS] != CAREFUL else 0.0
            return -1
    rate = _checked(
        frame, head, task, person, work_out(frame, tables, head, task, index, person)[0]
    )
    needed, found = uniform(shifted(frame, STREAM), True) * record[BOUND], -1
    if link < 0:
        total, found = rate, int(tables.way_passage[way]) if needed < rate else -1
    else:
        task, first, total = int(tables.link_task[key]), tables.outcome_start[key], 0.0
        factors = work_out(frame, tables, head, task, tables.record_of[other], other)
        for entry in range(first, tables.outcome_start[key + 1]):
            total += rate * _checked(frame, head, task, other, factors[entry - first])
            found = int(tables.outcome[entry]) if found < 0 and needed < total else found
    if total > _SLACK * record[BOUND]:
        blame(frame, head, UNBOUNDED, task, person, total)
    return found


@kernel
def _happen(frame: Frame, tables: Tables, head: Pointer, index: int) -> None:
    record = record_at(tables, head, index)
    way, person, other = int(record[WAY]), int(record[PERSON]), int(record[CONTACT])
    if not index and way != RENEW:
        person = int(uniform(shifted(frame, STREAM), True) * tables.people_count)
        way = RENEW if tables.record_of[person] else way
    passage = -1
    if way != RENEW:
        passage = (
            _ring(frame, tables, head, index)
            if way == RING
            else _judge(frame, tables, head, index, person)
        )
    link = int(tables.way_link[way]) if way >= 0 else -1
    if not index and passage < 0:
        record[NULLS] += 1.0
        if record[NULLS] > tables.people_count:
            _start_afresh(frame, tables, head)
            return
    if passage >= 0 and link >= 0:
        call(
            tables.move_person, frame, tables, other, passage, person, int(tables.link_layer[link])
        )
    elif passage >= 0:
        call(tables.move_person, frame, tables, person, passage, -1, -1)
    if passage < 0 or link >= 0 or not index:
        call(tables.schedule, frame, tables, index)


@kernel
def _keep_counts(frame: Frame, tables: Tables, head: Pointer) -> None:
    """So that counts which are set from outside can be told from the people's own."""
    for row in range(tables.state_count):
        as_floats(head)[tables.counts_word + row] = frame[tables.state_row + row]


@kernel
def _start_afresh(frame: Frame, tables: Tables, head: Pointer) -> None:
    _keep_counts(frame, tables, head)
    call(tables.reconcile, frame, tables)


def people_step(frame: Frame, tables: Tables) -> int:
    """All that happens at one moment does so before it is recorded, or an event sees it."""
    head, stop, events, pause = head_of(frame, tables), frame[STOP], 0, False
    while running(frame):
        if needs_sorting(head):
            call(tables.sort_diary, frame, tables)
        planned = soonest(head, AGENDA)
        time = smaller(next_time(head), planned)
        if not time <= stop + rounding(stop):
            frame[TIME] = smaller(frame[TIME], stop) if pause else stop
            break
        if pause and time > frame[TIME] and frame[TIME] < stop:
            break
        if planned == time:
            frame[AT] = frame[TIME] = larger(time, frame[TIME])
            call(tables.respond, frame, tables, int(pop(head, AGENDA)))
        else:
            index = take_next(tables, head, time)
            if record_at(tables, head, index)[NEXT] != time:
                continue
            frame[AT] = frame[TIME] = larger(time, frame[TIME])
            _happen(frame, tables, head, index)
        if tables.census_count and not take_census(frame, tables):
            _start_afresh(frame, tables, head)
        events += 1
        if frame[WORK] + events > tables.max_events:
            fail(frame, True, TOO_LONG, 0)
        pause = pause or events > _BURST or conditions_changed(frame, tables)
    frame[WORK] += events
    _keep_counts(frame, tables, head)
    return _EVENT_WORK * events
