"""Handing out places: those that a limit leaves, and the doses of a supply.

A pool is one number of places, and its claims are the channels that draw on it. Claims of equal
priority get shares in proportion to what they want, rounded at random so that none is favoured.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.firing import add_changes
from simcore._kernel.frame import fail, run_program
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    any_of,
    filled,
    floor,
    inline,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import (
    BAD_PLACES,
    DT,
    LIVE,
    PLACE_ROUNDING,
    PLACES,
    STREAM,
)
from simcore._kernel.memory import Tables, shifted
from simcore._kernel.streams import uniform


@kernel
def _room(frame: Frame, tables: Tables, row: int, pool: int) -> Lanes:
    """The places that the limit in this row leaves. Row 0 is no limit."""
    if not row:
        return filled(frame, INF)
    fail(frame, (frame[LIVE] != 0.0) & (frame[row] != frame[row]), BAD_PLACES, pool)
    if tables.whole:
        return larger(floor(frame[row] + PLACE_ROUNDING), 0.0)
    free, frame[row + 1] = frame[row + 1], 0.0
    return larger(larger(free, frame[row]), 0.0)


@kernel
def _note_free_places(frame: Frame, tables: Tables) -> None:
    """For the ODE. Places that are free now may be taken, though they would not stay so.

    Otherwise a long step could shut the flow before its time, with no error that the step shows.
    """
    pools, step = tables.group_start[tables.group_count], frame[DT]
    frame[DT] = 0.0
    run_program(frame, tables, PLACES)
    frame[DT] = step
    for item in range(pools + tables.pool_start[pools]):
        row = tables.pool_limit[item] if item < pools else tables.claim_limit[item - pools]
        if row:
            frame[row + 1] = frame[row]


@kernel
def _priority(frame: Frame, tables: Tables, claim: int) -> Lanes:
    row = tables.claim_priority[claim]
    return frame[row] if row else filled(frame, 0.0)


@kernel
def hand_out(frame: Frame, tables: Tables, pool: int, places: Lanes, stream: Frame) -> None:
    """Move those who get a place: from the claims' scratch rows to the state and the fired rows."""
    wanted = shifted(frame, tables.claim_scratch)
    first, last = tables.pool_start[pool], tables.pool_start[pool + 1]
    places = smaller(_room(frame, tables, tables.pool_limit[pool], pool), places)
    going = (frame[LIVE] != 0.0) & (places > 0.0)
    while any_of(going):
        tier, total = filled(frame, INF), filled(frame, 0.0)
        for claim in range(first, last):
            priority = where(wanted[claim] > 0.0, _priority(frame, tables, claim), INF)
            total = where(priority < tier, 0.0, total)
            tier = smaller(priority, tier)
            total += where(priority == tier, wanted[claim], 0.0)
        going = going & (total > 0.0) & (tier < INF)
        scarce = going & (places < total)
        offset = uniform(stream, scarce) if tables.whole else filled(frame, 0.0)
        passed = given = filled(frame, 0.0)
        for claim in range(first, last):
            own = where(going & (_priority(frame, tables, claim) == tier), wanted[claim], 0.0)
            passed += larger(own, 0.0)
            upto = passed / total * places + offset
            upto = smaller(floor(upto), places) if tables.whole else upto
            count = where(scarce, smaller(upto - given, own), own)
            given += count
            wanted[claim] -= count
            frame[tables.fired_row + tables.claim_channel[claim]] += count
            add_changes(frame, tables, tables.claim_channel[claim], count, 0)
        places -= given
        going = going & ~scarce & (places > 0.0)


@inline
def supply_of(frame: Frame, tables: Tables, pool: int) -> Lanes:
    supply = frame[tables.pool_supply[pool]]
    fail(frame, (frame[LIVE] != 0.0) & ~((supply >= 0.0) & (supply < INF)), BAD_PLACES, pool)
    return supply


@kernel
def all_eligible(frame: Frame, tables: Tables, pool: int) -> None:
    # The ODE leaves a trace behind, so that rounding never takes more than there is.
    share = 1.0 if tables.whole else 1.0 - 1e-12
    for claim in range(tables.pool_start[pool], tables.pool_start[pool + 1]):
        priority = _priority(frame, tables, claim)
        fail(frame, (frame[LIVE] != 0.0) & (priority != priority), BAD_PLACES, pool)
        eligible = larger(share * frame[tables.claim_source[claim]], 0.0)
        room = _room(frame, tables, tables.claim_limit[claim], pool)
        frame[tables.claim_scratch + claim] = smaller(eligible, room)


@kernel
def _spill(frame: Frame, tables: Tables, first: int, last: int, sign: float) -> None:
    """Send to their overflow those who still wait under these limits, or bring them back."""
    if tables.limit_count > 1:
        starts, pools = tables.pool_start, tables.group_start
        for claim in range(starts[pools[first]], starts[pools[last]]):
            if tables.claim_overflow[claim] >= 0:
                waiting = sign * frame[tables.claim_scratch + claim]
                add_changes(frame, tables, tables.claim_overflow[claim], waiting, 0)


def share_places(frame: Frame, tables: Tables) -> int:
    """Cut the firings of a step down to the places that there are once the other firings are made.

    The ODE's supplies are handed out here too, for a step of DT. The state is left as it was.
    """
    fired, wanted = shifted(frame, tables.fired_row), shifted(frame, tables.claim_scratch)
    saved, state = shifted(wanted, -tables.state_count), shifted(frame, tables.state_row)
    claims = tables.pool_start[tables.group_start[tables.limit_count]]
    if not tables.whole:
        _note_free_places(frame, tables)
    for item in range(tables.state_count):
        saved[item] = state[item]
    for claim in range(claims):
        wanted[claim] = larger(fired[tables.claim_channel[claim]], 0.0)
        fired[tables.claim_channel[claim]] = 0.0
    for channel in range(tables.channel_count):
        add_changes(frame, tables, channel, fired[channel], 0)
    # Those who get places under one limit, or overflow from it, may leave places under another.
    _spill(frame, tables, 0, tables.limit_count, 1.0)
    turns = tables.limit_count * tables.limit_count
    for turn in range(turns + (0 if tables.whole else tables.group_count - tables.limit_count)):
        group = turn % tables.limit_count if turn < turns else tables.limit_count + turn - turns
        following = group + (group < tables.limit_count)
        _spill(frame, tables, group, following, -1.0)
        run_program(frame, tables, PLACES)
        for pool in range(tables.group_start[group], tables.group_start[group + 1]):
            places = filled(frame, INF)
            if group >= tables.limit_count:
                all_eligible(frame, tables, pool)
                places = supply_of(frame, tables, pool) * frame[DT]
            hand_out(frame, tables, pool, places, shifted(frame, STREAM))
        _spill(frame, tables, group, following, 1.0)
    for claim in range(claims):
        if tables.claim_overflow[claim] >= 0:
            fired[tables.claim_overflow[claim]] += wanted[claim]
    for item in range(tables.state_count):
        state[item] = saved[item]
    return 0
