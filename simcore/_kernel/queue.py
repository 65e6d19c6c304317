"""The event loop for large models and for individuals, one run at a time.

After an event, only what reads a changed row is recomputed, and so on until nothing changes. The
rates are then what a full sweep would give, so the direct method is unchanged. The next event is
whichever comes first: the next by rate, or an individual's clock.
"""

from simcore._kernel.elementary import INF, log_positive
from simcore._kernel.exact import ROUNDED_ZERO
from simcore._kernel.firing import choose_channel, fire_once
from simcore._kernel.frame import (
    conditions_changed,
    fail,
    forget_waiting_time,
    run_program,
    running,
    sparse_sum,
)
from simcore._kernel.individuals import next_due, ringing, transfer
from simcore._kernel.lanes import Frame, kernel
from simcore._kernel.layout import (
    ARGUMENTS,
    AT,
    BAD_RATE,
    CLOCK,
    NULLS_LEFT,
    RATES,
    SHORT,
    STOP,
    STREAM,
    TIME,
    UPPER_RATES,
    WINDOW_END,
    WORK,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.pool import Pool, open_pool
from simcore._kernel.streams import keep, next_uniform
from simcore._kernel.sum_tree import find_leaf, refresh_above, refresh_all, total_rate

# A sum is adjusted rather than summed again only while it is at least this share of all the
# values it has held since. Its relative error then stays below 1e-9, and zero is exactly zero.
_LEAST_SHARE_OF_WEAR = 1e-6
_WORK_LIMIT = 100_000_000
_TASK_WORK = 20


@kernel
def _enqueue_readers(m: Tables, row: int, tail: int) -> int:
    """Queue the tasks that read this row. A task is a stage, a cell, and the row it writes."""
    for entry in range(m.reader_start[row], m.reader_start[row + 1]):
        written = m.reader[3 * entry + 2]
        if not m.queued[written]:
            m.queued[written] = 1
            m.worklist[tail & (m.worklist_size - 1)] = entry
            tail += 1
    return tail


@kernel
def _adjust_sums(f: Frame, m: Tables, row: int, change: float, tail: int) -> int:
    for entry in range(m.summer_start[row], m.summer_start[row + 1]):
        index = m.summer[entry]
        target = m.sum_row[index]
        m.sum_wear[index] += abs(f[target]) + abs(m.summer_weight[entry] * change)
        value = f[target] + m.summer_weight[entry] * change
        if not _LEAST_SHARE_OF_WEAR * m.sum_wear[index] < abs(value) < INF:
            value, m.sum_wear[index] = sparse_sum(f, m, index), 0.0
        f[target] = value
        tail = _enqueue_readers(m, target, tail)
    return tail


@kernel
def _set_leaf(f: Frame, m: Tables, base: int) -> None:
    # An invalid rate makes the total NaN, for as long as it stays invalid.
    rate = f[m.upper_row + base]
    f[m.tree_start[0] + base] = rate * m.base_weight[base] if rate >= 0.0 else INF - INF


@kernel
def _propagate(f: Frame, m: Tables, channel: int) -> tuple[int, bool]:
    """Update what a firing affects. Return the tasks done, and whether a condition changed."""
    head = tail = 0
    for term in range(m.term_start[channel], m.term_start[channel + 1]):
        if m.term_change[term]:
            tail = _enqueue_readers(m, m.term_row[term], tail)
    changed, unsummed = False, -1
    while head < tail:
        task = shifted(m.reader, 3 * m.worklist[head & (m.worklist_size - 1)])
        head += 1
        row = task[2]
        m.queued[row] = 0
        before = f[row]
        call(m.stages, f, m, task[0], task[1], task[1] + 1)
        base = row - m.upper_row
        if 0 <= base < m.base_count:
            _set_leaf(f, m, base)
            # Neighbouring leaves share their ancestors, which are then summed once.
            if unsummed >= 0 and unsummed >> 3 != base >> 3:
                refresh_above(f, m, unsummed)
            unsummed = base
        elif 0 <= row - m.watch_row < m.watch_count:
            changed |= f[row] != 0.0
        elif f[row] != before:
            tail = _adjust_sums(f, m, row, f[row] - before, tail)
    if unsummed >= 0:
        refresh_above(f, m, unsummed)
    return tail, changed


@kernel
def _rate_now(f: Frame, m: Tables, base: int) -> float:
    if m.aggregates_vary:
        run_program(f, m, RATES)
    else:
        cell = base // m.transition_count
        call(m.stages, f, m, m.rate_stage[base - cell * m.transition_count], cell, cell + 1)
    return f[m.rate_row + base]


@kernel
def _rebuild(f: Frame, m: Tables) -> None:
    f[AT] = f[TIME]
    run_program(f, m, UPPER_RATES)
    conditions_changed(f, m)
    for index in range(m.sum_count):
        m.sum_wear[index] = 0.0
    for base in range(m.base_count):
        _set_leaf(f, m, base)
    refresh_all(f, m)
    if m.capacity:
        run_program(f, m, ARGUMENTS)


@kernel
def _rings_now(f: Frame, m: Tables, pool: Pool, stop: float, work: int) -> bool:
    """Whether to stay for another clock. Waits of zero can make them endless."""
    may_stay = work <= _WORK_LIMIT or (f[TIME] >= stop and f[WORK] <= m.max_events)
    return may_stay and next_due(pool, f[TIME]) < INF


def queue(f: Frame, m: Tables, budget: int, _b: int, _c: int) -> int:
    if not running(f):
        return 0
    stop, stream, pool = f[STOP], shifted(f, STREAM), open_pool(f, m)
    _rebuild(f, m)
    work, turns = m.step_cost, max(budget, m.base_count)
    while running(f):
        # Clocks that ring at one moment all do so before it is recorded or an event sees it.
        if turns <= 0 and not (m.capacity and _rings_now(f, m, pool, stop, work)):
            break
        turns -= 1
        total = total_rate(f, m)
        if m.varies_in_time and not (total < INF and f[NULLS_LEFT] > 0.0):
            f[WINDOW_END] = -INF
            break
        if not total < INF:
            fail(f, True, BAD_RATE, 0)
            break
        u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
        v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        when = f[CLOCK] - log_positive(u) / abs(total)
        due = next_due(pool, stop) if m.capacity else INF
        if min(when, due) > stop:
            f[TIME] = stop
            break
        f[AT] = f[TIME] = max(min(when, due), f[TIME])
        f[WORK] += 1.0
        person = -1
        if due <= when:
            forget_waiting_time(f, True)
            person, channel = ringing(f, m, pool)
        else:
            keep(stream, True, s0, s1, s2, s3)
            f[CLOCK] = when
            base, offset = find_leaf(f, m, v * total)
            rate = f[m.upper_row + base]
            if m.varies_in_time:
                rate = _rate_now(f, m, base)
                if not rate >= ROUNDED_ZERO:
                    fail(f, True, BAD_RATE, 0)
                    break
                if not offset < rate * m.base_weight[base]:
                    f[NULLS_LEFT] -= 1.0
                    continue
            channel = choose_channel(m, base, offset / rate)
        if not fire_once(f, 1, m, channel):
            fail(f, True, SHORT, 0)
            break
        if m.capacity:
            transfer(f, m, pool, channel, person, f[TIME])
        tasks, changed = _propagate(f, m, channel)
        work += _TASK_WORK * (tasks + 2) + (m.step_cost if m.aggregates_vary else 0)
        if changed or work > _WORK_LIMIT:
            turns = 0
    return work
