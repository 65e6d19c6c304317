"""Supplies under the random methods: when doses are due, and handing them out."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import put, rounding, run_program, running
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    any_of,
    filled,
    floor,
    kernel,
    larger,
    smaller,
    where,
)
from simcore._kernel.layout import (
    AT,
    DT,
    LIVE,
    NEXT_KNOT,
    PLACE_ROUNDING,
    PLACES,
    SIDE_STREAM,
    SPAN_BOUNDS,
    STOP,
    TIME,
)
from simcore._kernel.memory import Tables, shifted
from simcore._kernel.places import all_eligible, hand_out, supply_of
from simcore._kernel.windows import limit_span

# Between leaps, doses come in batches of this many tolerances of a pool's people.
_BATCH_SHARE = 0.1
# Veltkamp's, which rounds off the last 12 bits of a number.
_SPLITTER = 2.0**12 + 1


@kernel
def _batch(frame: Frame, tables: Tables, pool: int, supply: Lanes) -> Lanes:
    """A small share of both the source and the target.

    A source may be nearly empty, so it is also enough that those who wait would change few events.
    """
    if not tables.response_row:
        return filled(frame, 1.0)
    sources = targets = filled(frame, 0.0)
    for claim in range(tables.pool_start[pool], tables.pool_start[pool + 1]):
        channel, source = tables.claim_channel[claim], tables.claim_source[claim]
        target = source
        for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
            target = tables.term_row[term] if tables.term_change[term] > 0 else target
        sources, targets = sources + frame[source], targets + frame[target]
    people = smaller(larger(supply / frame[tables.response_row], sources), targets)
    return larger(floor(_BATCH_SHARE * tables.tolerance * people), 1.0)


@kernel
def _wait_for_doses(frame: Frame, tables: Tables) -> Lanes:
    first, last = tables.group_start[tables.limit_count], tables.group_start[tables.group_count]
    wait = interval = filled(frame, INF)
    for pool in range(first, last):
        supply = larger(frame[tables.pool_most[pool]], 0.0)
        batch = _batch(frame, tables, pool, supply)
        wait = smaller((batch - frame[tables.credit_row + pool - first]) / supply, wait)
        interval = smaller(batch / supply, interval)
    # Between leaps, many pools share their stops.
    return larger(0.5 * interval, wait) if tables.response_row and last - first > 1 else wait


def plan_doses(frame: Frame, tables: Tables) -> int:
    """Bring STOP forward to when the next dose, or batch of doses, may be due."""
    live = frame[LIVE] != 0.0
    step, span = frame[STOP] - frame[TIME], shifted(frame, tables.span_row)
    frame[AT] = frame[TIME]
    run_program(frame, tables, PLACES)
    shorter = live
    while any_of(shorter):
        span[0], span[1] = frame[TIME], frame[TIME] + step
        run_program(frame, tables, SPAN_BOUNDS)
        wait = _wait_for_doses(frame, tables)
        # A supply that varies has a lower bound over a shorter span, and so a longer wait.
        shorter = shorter & (wait < 0.5 * step) & (step > 10.0 * rounding(frame[TIME]))
        shorter = shorter & (tables.span_count > 0)
        step = where(shorter, 0.5 * step, step)
    stop = frame[TIME] + larger(smaller(wait, step), rounding(frame[TIME]))
    # Earlier stops leave their mark on the last bits, which must not decide what comes first.
    stop = _SPLITTER * stop - (_SPLITTER * stop - stop)
    put(frame, STOP, live & (stop < frame[STOP] - rounding(stop)), stop)
    return 0


def deliver(frame: Frame, tables: Tables) -> int:
    """Add the supplies of the last DT to their credit, and hand out what is whole of it."""
    live, first = (frame[LIVE] != 0.0) & running(frame), tables.group_start[tables.limit_count]
    credit, left = shifted(frame, tables.credit_row - first), where(live, frame[DT], 0.0)
    while any_of(left > 0.0):
        step, began = left, frame[TIME] - left
        if tables.span_count:
            step = limit_span(frame, tables, began, step, left > 0.0, 0.01, 0.01 * PLACE_ROUNDING)
        frame[AT] = began + 0.5 * step
        run_program(frame, tables, PLACES)
        for pool in range(first, tables.group_start[tables.group_count]):
            credit[pool] += where(left > 0.0, supply_of(frame, tables, pool) * step, 0.0)
        left -= step
    frame[AT] = frame[TIME]
    for group in range(tables.limit_count, tables.group_count):
        if group > tables.limit_count or tables.span_count:
            run_program(frame, tables, PLACES)
        for pool in range(tables.group_start[group], tables.group_start[group + 1]):
            doses = where(live & running(frame), floor(credit[pool] + PLACE_ROUNDING), 0.0)
            if not any_of(doses > 0.0):
                continue
            credit[pool] -= doses
            all_eligible(frame, tables, pool)
            for claim in range(tables.pool_start[pool], tables.pool_start[pool + 1]):
                frame[tables.fired_row + tables.claim_channel[claim]] = 0.0
            # The main stream may hold the uniforms of a pending event, known to give a late one.
            hand_out(frame, tables, pool, doses, shifted(frame, SIDE_STREAM))
            for claim in range(tables.pool_start[pool], tables.pool_start[pool + 1]):
                count = frame[tables.fired_row + tables.claim_channel[claim]]
                frame[tables.channel_counter[tables.claim_channel[claim]]] += count
                put(frame, NEXT_KNOT, count > 0.0, -INF)
    return 0
