"""Responses. They wait in the agenda, and draw from the side stream, so one that comes to nothing
leaves the run as it was.

An item's number holds what is to be done, for which response, some random bits and the person.
So those at one moment go in the order declared, and people in no order.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding, running
from simcore._kernel.lanes import Frame, floor, inline, kernel, larger
from simcore._kernel.layout import BAD_CHANCE, ROUNDED_ZERO, SIDE_STREAM, TIME
from simcore._kernel.memory import Pointer, Tables, as_floats, call, shifted
from simcore._kernel.people.buffers import head_of, items, new_chain, record_at
from simcore._kernel.people.contacts import layer_at, met_lately, span
from simcore._kernel.people.heaps import push
from simcore._kernel.people.layout import (
    AGENDA,
    BACK,
    CHAINS,
    CHANCE,
    COUNTER,
    DAY,
    DELAY,
    DISTURBS,
    DURATION,
    FLAG,
    FOLLOWERS,
    FREE_CHAIN,
    FRONT,
    HAS_CAPACITY,
    IN_FORCE,
    INFECTEES,
    INFECTOR,
    LIMITS,
    MARK,
    NAME,
    NEEDS_RECORD,
    NOT_ELIGIBLE,
    QUEUE_WORDS,
    RESPONSE_WORDS,
    SELF,
    SERVED,
    STAMP,
)
from simcore._kernel.people.records import (
    blame,
    cell_of,
    draw_wait,
    log,
    part_of,
    swap_streams,
    touch,
    work_out,
)
from simcore._kernel.streams import uniform

_END, _OPEN_DAY, _BEGIN = range(3)
_PERSON_BITS, _RANDOM_BITS, _RESPONSE_BITS = 31, 13, 7
# People who draw the same random bits must not go by their ids, which may be in order of age.
_PERSON_MASK, _SCATTER = 2**_PERSON_BITS - 1, 1_327_217_885
_GATHER = pow(_SCATTER, -1, 2**_PERSON_BITS)
_CAPACITY, _PATIENCE, _LOOKBACK = range(3)


@inline
def _row(tables: Tables, response: int) -> Pointer:
    return shifted(tables.responses, response * RESPONSE_WORDS)


@inline
def _queue(tables: Tables, head: Pointer, response: int) -> Pointer:
    return shifted(as_floats(head), tables.queues_word + response * QUEUE_WORDS)


@inline
def _just_after(time: float) -> float:
    """Late enough to be counted after an output at this time, and to see a schedule's new step."""
    return time + 4.0 * larger(rounding(time), 1e-12)


@kernel
def _later(now: float, wait: float) -> float:
    """What is just after a whole time stays so, although the rounding of times grows with them."""
    day = floor(now)
    return _just_after(day + wait) if now == _just_after(day) else now + wait


@kernel
def _note(
    frame: Frame,
    tables: Tables,
    head: Pointer,
    time: float,
    action: int,
    response: int,
    person: int,
) -> None:
    lot = int(uniform(shifted(frame, SIDE_STREAM), True) * 2**_RANDOM_BITS)
    word = ((action << _RESPONSE_BITS | response) << _RANDOM_BITS | lot) << _PERSON_BITS
    push(frame, tables, head, AGENDA, time, float(word | (person * _SCATTER & _PERSON_MASK)))


@kernel
def _record(frame: Frame, tables: Tables, head: Pointer, person: int) -> int:
    if tables.record_of[person]:
        return int(tables.record_of[person])
    index = touch(frame, tables, head, person)
    call(tables.schedule, frame, tables, index)
    return index


@kernel
def _wait(frame: Frame, tables: Tables, head: Pointer, law: int, person: int) -> float:
    swap_streams(frame)
    wait = draw_wait(frame, tables, head, law, tables.record_of[person], person)
    swap_streams(frame)
    return wait


@kernel
def _reach(
    frame: Frame, tables: Tables, head: Pointer, response: int, person: int, now: float
) -> None:
    if tables.marks[person] == tables.desk[MARK]:
        return
    tables.marks[person], row = tables.desk[MARK], _row(tables, response)
    if row[NEEDS_RECORD]:
        _record(frame, tables, head, person)
    time = _later(now, _wait(frame, tables, head, row[DELAY], person)) if row[DELAY] >= 0 else now
    if time < INF:
        _note(frame, tables, head, time, _BEGIN, response, person)


@kernel
def _next_reached(
    tables: Tables, head: Pointer, whom: int, person: int, at: int, now: float, lookback: float
) -> tuple[int, int]:
    """One whom a response reaches, or -1, and where to go on: 0 is the start, and -1 the end."""
    record = record_at(tables, head, tables.record_of[person])
    if whom == SELF or whom == INFECTOR:
        return person if whom == SELF else int(record[tables.infector_word]) - 1, -1
    if whom == INFECTEES:
        piece = at if at else int(record[tables.infectees_word])
        if not piece:
            return -1, -1
        after = int(items(head, CHAINS)[piece + 1])
        return int(items(head, CHAINS)[piece - 1]), after if after else -1
    layer = layer_at(head, whom)
    first, last = span(layer, person)
    if first + at >= last:
        return -1, -1
    other = int(layer.members[first + at])
    return other if other != person and met_lately(layer, first + at, now, lookback) else -1, at + 1


def plan_responses(frame: Frame, tables: Tables, happening: int, person: int) -> int:
    """Each person is reached once, by however many layers they are a contact."""
    head, now = head_of(frame, tables), frame[TIME]
    now = _just_after(now) if happening == tables.start_followers else now
    for entry in range(tables.follower_start[happening], tables.follower_start[happening + 1]):
        response, lookback = int(tables.follower[entry]), INF
        tables.desk[MARK] = tables.desk[MARK] % (2**31 - 1) + 1
        if _row(tables, response)[LIMITS] >= 0:
            lookback = work_out(frame, tables, head, _row(tables, response)[LIMITS], 0, 0)[
                _LOOKBACK
            ]
        for whom in range(tables.whom_start[response], tables.whom_start[response + 1]):
            at = 0
            while at >= 0 and running(frame):
                other, at = _next_reached(
                    tables, head, tables.whom[whom], person, at, now, lookback
                )
                if other >= 0:
                    _reach(frame, tables, head, response, other, now)
    return 0


@kernel
def _passage(tables: Tables, head: Pointer, response: int, person: int) -> int:
    return int(
        tables.response_passage[response * tables.part_count + part_of(tables, head, person)]
    )


@kernel
def _is_in_force(tables: Tables, head: Pointer, response: int, person: int) -> bool:
    flag = _row(tables, response)[FLAG]
    return flag >= 0 and record_at(tables, head, tables.record_of[person])[flag] > -INF


@kernel
def _begin(frame: Frame, tables: Tables, head: Pointer, response: int, person: int) -> None:
    """One that is in force already may last longer, but does not begin again."""
    row, again = _row(tables, response), _is_in_force(tables, head, response, person)
    index, cell = _record(frame, tables, head, person), cell_of(tables, head, person)
    record, passage = record_at(tables, head, index), _passage(tables, head, response, person)
    if row[FLAG] >= 0:
        end = _later(frame[TIME], _wait(frame, tables, head, row[DURATION], person))
        if end > record[row[FLAG]]:
            record[row[FLAG]] = end
            if end < INF:
                _note(frame, tables, head, end, _END, response, person)
        if again:
            return
        frame[row[IN_FORCE] + cell] += 1.0
    if row[STAMP] >= 0:
        record[row[STAMP]] = frame[TIME]
    frame[row[COUNTER] + cell] += 1.0
    log(frame, tables, row[NAME], person, cell, -1, -1)
    if passage >= 0:
        call(tables.move_person, frame, tables, person, passage, -1, -1)
    elif row[DISTURBS]:
        call(tables.schedule, frame, tables, index)
    call(tables.plan_responses, frame, tables, int(row[FOLLOWERS]), person)


@kernel
def _end(frame: Frame, tables: Tables, head: Pointer, response: int, person: int) -> None:
    row, index = _row(tables, response), int(tables.record_of[person])
    record = record_at(tables, head, index)
    if -INF < record[row[FLAG]] <= frame[TIME]:
        record[row[FLAG]] = -INF
        frame[row[IN_FORCE] + cell_of(tables, head, person)] -= 1.0
        if row[DISTURBS]:
            call(tables.schedule, frame, tables, index)


@kernel
def _has_room(frame: Frame, tables: Tables, head: Pointer, response: int) -> bool:
    """A day runs from just after one whole time up to the next, as outputs count them."""
    queue, task = _queue(tables, head, response), _row(tables, response)[LIMITS]
    day = -floor(rounding(frame[TIME]) - frame[TIME])
    if day != queue[DAY]:
        queue[DAY], queue[SERVED] = day, 0.0
    limits = work_out(frame, tables, head, task, 0, 0)
    for key in range(_LOOKBACK):
        if not limits[key] >= 0.0:
            blame(frame, head, BAD_CHANCE, task, -1, limits[key])
    return queue[SERVED] + 1.0 <= limits[_CAPACITY] + 1e-9


@kernel
def _admit(frame: Frame, tables: Tables, head: Pointer, response: int, person: int) -> bool:
    """Whether it begins for this person now. Otherwise they may join the queue."""
    row, queue = _row(tables, response), _queue(tables, head, response)
    if _passage(tables, head, response, person) == NOT_ELIGIBLE:
        return False
    chance = work_out(frame, tables, head, row[CHANCE], tables.record_of[person], person)[0]
    if not ROUNDED_ZERO <= chance <= 1.0 - ROUNDED_ZERO:
        blame(frame, head, BAD_CHANCE, row[CHANCE], person, chance)
    if not uniform(shifted(frame, SIDE_STREAM), True) < chance:
        return False
    if not row[HAS_CAPACITY] or _is_in_force(tables, head, response, person):
        return True
    if _has_room(frame, tables, head, response) and not queue[FRONT]:
        queue[SERVED] += 1.0
        return True
    if frame[tables.out_row + _PATIENCE] > 0.0:
        piece = new_chain(frame, tables, head, person, frame[TIME])
        if queue[FRONT]:
            items(head, CHAINS)[int(queue[BACK]) + 1] = piece
        else:
            queue[FRONT] = piece
            _note(frame, tables, head, _just_after(queue[DAY]), _OPEN_DAY, response, 0)
        queue[BACK] = piece
    return False


@kernel
def _call_next(frame: Frame, tables: Tables, head: Pointer, response: int) -> int:
    """The next in the queue who is still waiting and for whom there is room today, or -1."""
    queue = _queue(tables, head, response)
    while queue[FRONT] and _has_room(frame, tables, head, response):
        piece = int(queue[FRONT])
        words = shifted(items(head, CHAINS), piece - 1)
        person, waited = int(words[0]), frame[TIME] - words[1]
        queue[FRONT], words[2], head[FREE_CHAIN] = words[2], head[FREE_CHAIN], piece
        patient = waited <= frame[tables.out_row + _PATIENCE] + 8.0 * rounding(frame[TIME] + 1.0)
        if patient and _passage(tables, head, response, person) != NOT_ELIGIBLE:
            queue[SERVED] += 0.0 if _is_in_force(tables, head, response, person) else 1.0
            return person
    if queue[FRONT]:
        _note(frame, tables, head, _just_after(queue[DAY]), _OPEN_DAY, response, 0)
    return -1


def respond(frame: Frame, tables: Tables, word: int) -> int:
    head, person = head_of(frame, tables), (word & _PERSON_MASK) * _GATHER & _PERSON_MASK
    code = word >> (_PERSON_BITS + _RANDOM_BITS)
    action, response = code >> _RESPONSE_BITS, code & (2**_RESPONSE_BITS - 1)
    if action == _END:
        _end(frame, tables, head, response, person)
        return 0
    while running(frame):
        if action == _OPEN_DAY:
            person = _call_next(frame, tables, head, response)
        elif not _admit(frame, tables, head, response, person):
            break
        if person >= 0:
            _begin(frame, tables, head, response, person)
        if person < 0 or action == _BEGIN:
            break
    return 0
