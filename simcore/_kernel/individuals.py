"""Individuals with their own clocks. These functions take a frame of one lane.

On entering a compartment an individual draws a time from each of its dwells, and the earliest is
when it leaves. A hazard takes a uniformly chosen member first, whatever its clock says.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.firing import fire_once
from simcore._kernel.frame import fail, run_program, running
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import (
    ARGUMENTS,
    BAD_BRANCHES,
    BAD_DRAW,
    DT,
    HEAP_POSITION,
    HEAP_SIZE,
    IDENTITY,
    LIST_POSITION,
    LIST_SIZE,
    LIVE,
    LOG_SIZE,
    NEXT_ID,
    NO_ROOM,
    REASON,
    ROUNDED_ZERO,
    RUN,
    SIDE_STREAM,
    STREAM,
    TIME,
    TOO_LONG,
    WORK,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.pool import (
    Pool,
    due_at,
    join_list,
    leave_list,
    members_of,
    new_person,
    next_due,
    open_pool,
    record_of,
    release_person,
    start_clock,
    stop_clock,
)
from simcore._kernel.streams import uniform


@kernel
def _enter(frame: Frame, tables: Tables, pool: Pool, state: int, person: int, time: float) -> None:
    """Put a person, or a new one if `person` is -1, in a compartment, and start their clock."""
    if person < 0:
        person = new_person(pool, tables)
    if person < 0 or not join_list(pool, tables, state, person):
        fail(frame, True, NO_ROOM, 0)
        return
    if record_of(pool, person)[HEAP_POSITION] >= 0:
        return
    soonest = INF
    frame[LIVE] = 1.0
    for clock in range(tables.clock_start[state], tables.clock_start[state + 1]):
        draw = tables.clock_draw[clock]
        call(tables.redraw[draw], frame, tables, draw, LIVE)
        wait = frame[tables.draw_row[draw]]
        fail(frame, wait < 0.0, BAD_DRAW, draw)
        if wait < soonest:
            soonest = wait
            record_of(pool, person)[REASON] = tables.clock_base[clock]
    if soonest < INF:
        start_clock(pool, person, time + soonest)


@kernel
def _take_anyone(frame: Frame, tables: Tables, pool: Pool, state: int) -> int:
    # Without clocks it cannot matter who goes, and a line list must not change the run.
    clocked = tables.clock_start[state] < tables.clock_start[state + 1]
    u = uniform(shifted(frame, STREAM if clocked else SIDE_STREAM), True)
    return leave_list(pool, state, int(u * members_of(pool, state)[LIST_SIZE]))


@kernel
def _discard(pool: Pool, person: int) -> None:
    stop_clock(pool, person)
    release_person(pool, person)


@kernel
def _carry_clock(tables: Tables, pool: Pool, channel: int, person: int, state: int) -> None:
    """Let a traveller's clock ring for the same dwell in the new stratum, if that has it."""
    record = record_of(pool, person)
    if tables.keeps_clock[channel] and record[HEAP_POSITION] >= 0:
        for clock in range(tables.clock_start[state], tables.clock_start[state + 1]):
            if tables.base_flow[tables.clock_base[clock]] == tables.base_flow[record[REASON]]:
                record[REASON] = tables.clock_base[clock]
                return
    stop_clock(pool, person)


@kernel
def _take(frame: Frame, tables: Tables, pool: Pool, channel: int) -> int:
    """Take out the individuals of one firing by rate. Return the first, or -1 if untracked."""
    person = -1
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        state = tables.term_row[term] - tables.state_row
        for _ in range(-tables.term_change[term] * tables.tracked[state]):
            taken = _take_anyone(frame, tables, pool, state)
            if person < 0:
                person = taken
            else:
                _discard(pool, taken)
    return person


@kernel
def _give(frame: Frame, tables: Tables, pool: Pool, channel: int, person: int, time: float) -> None:
    """Put in the individuals of one firing. The first is `person`, and any others are new."""
    identity, rang = -1, tables.base_rings[tables.channel_base[channel]]
    if person >= 0:
        identity = record_of(pool, person)[IDENTITY]
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        state = tables.term_row[term] - tables.state_row
        if tables.tracked[state]:
            for _ in range(tables.term_change[term] + (tables.term_need[term] if rang else 0)):
                if person >= 0:
                    _carry_clock(tables, pool, channel, person, state)
                elif identity < 0:
                    identity = pool[0][NEXT_ID]
                _enter(frame, tables, pool, state, person, time)
                person = -1
    if person >= 0:
        _discard(pool, person)
    if tables.log_capacity:
        entries = pool[0][LOG_SIZE]
        fail(frame, entries == tables.log_capacity, NO_ROOM, 1)
        if entries < tables.log_capacity:
            entry = shifted(tables.log, 3 * (int(frame[RUN]) * tables.log_capacity + entries))
            entry[0], entry[1], entry[2] = time, channel, identity
            pool[0][LOG_SIZE] += 1


@kernel
def _ringing(frame: Frame, tables: Tables, pool: Pool) -> tuple[int, int]:
    """Take out the person whose clock rings next. Return them, and the channel of their branch."""
    person = pool[2][1]
    base = record_of(pool, person)[REASON]
    channel = tables.channel_start[base]
    if tables.channel_start[base + 1] - channel > 1:
        u = uniform(shifted(frame, STREAM), True)
        for branch in range(tables.channel_start[base], tables.channel_start[base + 1]):
            if u >= 0.0 and frame[tables.channel_probability[branch]] > 0.0:
                channel = branch
            u -= frame[tables.channel_probability[branch]]
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        if tables.term_need[term]:
            state = tables.term_row[term] - tables.state_row
            leave_list(pool, state, record_of(pool, person)[LIST_POSITION])
    stop_clock(pool, person)
    return person, channel


def ring(frame: Frame, tables: Tables) -> int:
    """Move the individual whose clock rings now, and return the channel."""
    pool = open_pool(frame, tables)
    person, channel = _ringing(frame, tables, pool)
    fire_once(frame, 1, tables, channel)
    _give(frame, tables, pool, channel, person, frame[TIME])
    return channel


def follow_firing(frame: Frame, tables: Tables, channel: int) -> int:
    """Move the individuals of a channel that has just fired by its rate."""
    pool = open_pool(frame, tables)
    _give(frame, tables, pool, channel, _take(frame, tables, pool, channel), frame[TIME])
    return 0


def reconcile(frame: Frame, tables: Tables) -> int:
    """Match the individuals to counts that were set from outside. Newcomers start a new clock."""
    pool = open_pool(frame, tables)
    run_program(frame, tables, ARGUMENTS)
    for entry in range(tables.branch_count):
        base, total = tables.branching_bases[entry], 0.0
        for channel in range(tables.channel_start[base], tables.channel_start[base + 1]):
            total += frame[tables.channel_probability[channel]]
            fail(
                frame,
                not frame[tables.channel_probability[channel]] >= ROUNDED_ZERO,
                BAD_BRANCHES,
                base,
            )
        fail(frame, not abs(total - 1.0) < 1e-9, BAD_BRANCHES, base)
    for state in range(tables.state_count):
        if tables.tracked[state]:
            members = members_of(pool, state)
            while members[LIST_SIZE] > frame[tables.state_row + state]:
                _discard(pool, _take_anyone(frame, tables, pool, state))
            while running(frame) and members[LIST_SIZE] < frame[tables.state_row + state]:
                _enter(frame, tables, pool, state, -1, frame[TIME])
    return 0


@kernel
def _tracks(tables: Tables, channel: int, sign: int) -> bool:
    """Whether a channel takes (-1) or gives (1) an individual who is tracked."""
    found = False
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        state = tables.term_row[term] - tables.state_row
        found |= tables.tracked[state] * tables.term_change[term] * sign > 0
    return found


def move_individuals(frame: Frame, tables: Tables) -> int:
    """After a step: move those whom it fired, at times spread over it, then ring the clocks."""
    pool, end = open_pool(frame, tables), frame[TIME]
    run_program(frame, tables, ARGUMENTS)
    # All are taken before any arrive, or a newcomer could leave in the step that brought them.
    # Meanwhile each points to the one taken before.
    latest = -1
    for channel in range(tables.channel_count):
        for _ in range(int(frame[tables.fired_row + channel]) * _tracks(tables, channel, -1)):
            person = _take(frame, tables, pool, channel)
            record_of(pool, person)[LIST_POSITION], latest = latest, person
    for channel in range(tables.channel_count - 1, -1, -1):
        takes = _tracks(tables, channel, -1)
        left = frame[tables.fired_row + channel] if takes or _tracks(tables, channel, 1) else 0.0
        while left > 0.0 and running(frame):
            person = latest if takes else -1
            if takes:
                latest = record_of(pool, person)[LIST_POSITION]
            time = end - frame[DT] * uniform(shifted(frame, STREAM), True)
            _give(frame, tables, pool, channel, person, time)
            left -= 1.0
    while running(frame) and next_due(pool, end) < INF:
        time = next_due(pool, end)
        person, channel = _ringing(frame, tables, pool)
        fire_once(frame, 1, tables, channel)
        _give(frame, tables, pool, channel, person, time)
        frame[WORK] += 1.0
        fail(frame, frame[WORK] > tables.max_events, TOO_LONG, 0)
    return 0


def limit_leap(frame: Frame, tables: Tables) -> int:
    """Halve the leap in DT until the clocks that ring in it change no compartment too much."""
    pool, tally = open_pool(frame, tables), shifted(frame, tables.scratch_row)
    for _ in range(60):
        for state in range(tables.state_count):
            tally[state] = 0.0
        too_long, position = False, 0
        # Walk the top of the heap depth first, without a stack.
        while not too_long:
            if position < pool[0][HEAP_SIZE] and due_at(pool, position) <= frame[TIME] + frame[DT]:
                base = record_of(pool, pool[2][2 * position + 1])[REASON]
                first, last = tables.channel_start[base], tables.channel_start[base + 1]
                for term in range(tables.term_start[first], tables.term_start[last]):
                    state = tables.term_row[term] - tables.state_row
                    tally[state] += abs(tables.term_change[term])
                    allowed = max(tables.tolerance * frame[tables.term_row[term]], 1.0)
                    too_long |= tables.state_order[state] > 0.0 and tally[state] > allowed
                position = 2 * position + 1
                continue
            while position > 0 and position & 1 == 0:
                position = (position - 1) >> 1
            if position == 0:
                break
            position += 1
        if not too_long:
            break
        frame[DT] *= 0.5
    return 0
