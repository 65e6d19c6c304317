"""The event loop for large models and for individuals, one run at a time.

Candidates come at upper bounds on the rates, and each is kept with probability rate / bound, which
is exact (Thanh, Priami and Zunino 2014). The bounds seldom change, and a candidate below its lower
bound is kept whatever its rate is, so most events work out no rate at all. The next event is
whichever comes first: the next candidate, or an individual's clock.
"""

from simcore._kernel.brackets import fire, propagate, rate_now, rebuild
from simcore._kernel.elementary import INF, log_positive, two_to
from simcore._kernel.firing import choose_channel
from simcore._kernel.frame import (
    fail,
    forget_waiting_time,
    run_program,
    running,
    update_rates,
)
from simcore._kernel.lanes import Frame, floor, inline, kernel, larger, smaller, where
from simcore._kernel.layout import (
    ARGUMENTS,
    AT,
    BAD_RATE,
    CLOCK,
    NULLS_LEFT,
    RATES,
    ROUNDED_ZERO,
    SHORT,
    STOP,
    STREAM,
    TIME,
    WINDOW_END,
    WORK,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.pool import Pool, next_due, open_pool
from simcore._kernel.streams import keep, next_uniform
from simcore._kernel.sum_tree import find_leaf, total_rate

_WORK_LIMIT = 100_000_000
_TASK_WORK = 20
_NOTHING, _LATE = -1, -2
_BELOW_LOG2_E, _MOST_HALVINGS = 1.44, 900.0


@kernel
def _rings_now(frame: Frame, tables: Tables, pool: Pool, stop: float, work: int) -> bool:
    """Whether to stay for another clock. Waits of zero can make them endless."""
    may_stay = work <= _WORK_LIMIT or (frame[TIME] >= stop and frame[WORK] <= tables.max_events)
    return may_stay and next_due(pool, frame[TIME]) < INF


@inline
def _sure_above(frame: Frame, total: float, stop: float) -> float:
    """A product of uniforms above this means a time that is surely before `stop`."""
    halvings = floor(total * (stop - frame[CLOCK]) * _BELOW_LOG2_E)
    return two_to(-larger(smaller(halvings, _MOST_HALVINGS), 0.0))


@inline
def _catch_up(frame: Frame, product: float, total: float) -> None:
    """Move the clock past the waits whose uniforms have this product."""
    frame[CLOCK] -= where(product < 1.0, log_positive(product) / total, 0.0)
    frame[AT] = frame[TIME] = larger(frame[CLOCK], frame[TIME])


@kernel
def _judge(frame: Frame, tables: Tables, base: int, offset: float) -> int:
    """The channel of a candidate that lies above its lower bound, or -1 if it is no event."""
    least, rate = larger(frame[tables.lower_row + base], 0.0), rate_now(frame, tables, base)
    if not rate >= ROUNDED_ZERO:
        fail(frame, True, BAD_RATE, 0)
    if offset < rate * tables.base_weight[base]:
        return choose_channel(
            tables, base, (offset - least * tables.base_weight[base]) / (rate - least)
        )
    frame[NULLS_LEFT] -= 1.0
    frame[WORK] += tables.varies_in_time
    return -1


@kernel
def _candidates(
    frame: Frame, tables: Tables, total: float, stop: float, turns: int
) -> tuple[int, int]:
    """Go through candidates until one disturbs something. Return its channel, and the turns left.

    The channel is `_NOTHING` if turns or nulls ran out, and `_LATE` if the next is after `stop`.
    Waits add up as their uniforms multiply, so a logarithm is taken only where the time matters.
    """
    stream, product, sure = shifted(frame, STREAM), 1.0, _sure_above(frame, total, stop)
    s0, s1, s2, s3 = stream[0], stream[1], stream[2], stream[3]
    found, fired = _NOTHING, 0
    while turns > 0:
        u, w0, w1, w2, w3 = next_uniform(s0, s1, s2, s3)
        if product * u > sure:
            product *= u
        else:
            if not frame[CLOCK] - log_positive(product * u) / abs(total) <= stop:
                found = _LATE
                break
            _catch_up(frame, product * u, total)
            product, sure = 1.0, _sure_above(frame, total, stop)
        v, s0, s1, s2, s3 = next_uniform(w0, w1, w2, w3)
        turns -= 1
        base, offset = find_leaf(frame, tables, v * total)
        least = frame[tables.lower_row + base]
        if offset < least * tables.base_weight[base]:
            channel = choose_channel(tables, base, offset / least)
        else:
            if tables.varies_in_time:
                _catch_up(frame, product, total)
                product, sure = 1.0, _sure_above(frame, total, stop)
            channel = _judge(frame, tables, base, offset)
            if channel < 0:
                if running(frame) and not (tables.varies_in_time and frame[NULLS_LEFT] <= 0.0):
                    continue
                break
        done, outside = fire(frame, tables, channel)
        if not done:
            fail(frame, True, SHORT, 0)
            break
        fired += 1
        if outside or tables.watch_count or tables.capacity:
            found = channel
            break
    keep(stream, True, s0, s1, s2, s3)
    _catch_up(frame, product, total)
    frame[WORK] += fired
    return found, turns


def queue(frame: Frame, tables: Tables, budget: int, _patience: int) -> int:
    # Candidates alone might never land on a rate that is not valid.
    fail(frame, ~update_rates(frame, tables, frame[TIME], ROUNDED_ZERO, RATES), BAD_RATE, 0)
    stop, pool = frame[STOP], open_pool(frame, tables)
    if tables.capacity:
        run_program(frame, tables, ARGUMENTS)
    work, turns = (
        tables.step_cost,
        budget if budget > tables.base_count or budget == 1 else tables.base_count,
    )
    stale, tight = True, False
    while running(frame):
        if stale:
            rebuild(frame, tables, tight)
            stale, work = False, work + tables.step_cost
        # Clocks that ring at one moment all do so before it is recorded or an event sees it.
        if turns <= 0 and not (tables.capacity and _rings_now(frame, tables, pool, stop, work)):
            break
        total = total_rate(frame, tables)
        if not (total < INF or tight):
            stale = tight = True
            continue
        if tables.varies_in_time and not (total < INF and frame[NULLS_LEFT] > 0.0):
            frame[WINDOW_END] = -INF
            break
        if not total < INF:
            fail(frame, True, BAD_RATE, 0)
            break
        due = next_due(pool, stop) if tables.capacity else INF
        channel, left = _candidates(
            frame, tables, total, smaller(due, stop), turns if turns > 0 else 1
        )
        turns, work = left, work + _TASK_WORK * (1 + abs(turns - left))
        if channel == _LATE:
            frame[AT] = frame[TIME] = larger(smaller(due, stop), frame[TIME])
            if due == INF:
                break
            forget_waiting_time(frame, True)
            channel = call(tables.ring, frame, tables)
            frame[WORK] += 1.0
            turns -= 1
        elif channel < 0:
            continue
        elif tables.capacity:
            call(tables.follow_firing, frame, tables, channel)
        tasks, changed = propagate(frame, tables, channel)
        work, tight = work + _TASK_WORK * tasks, False
        if changed or work > _WORK_LIMIT:
            turns = 0
    return work
