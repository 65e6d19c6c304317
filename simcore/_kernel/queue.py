"""The event loop for large models and for individuals, one run at a time.

After an event, only what reads a changed row is recomputed, and so on until nothing changes. The
rates are then what a full sweep would give, so the direct method is unchanged. The next event is
whichever comes first: the next by rate, or an individual's clock.
"""

from simcore._kernel.elementary import INF, log_positive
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
    ROUNDED_ZERO,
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
def _enqueue_readers(tables: Tables, row: int, tail: int) -> int:
    """Queue the tasks that read this row. A task is a stage, a cell, and the row it writes."""
    for entry in range(tables.reader_start[row], tables.reader_start[row + 1]):
        written = tables.reader[3 * entry + 2]
        if not tables.queued[written]:
            tables.queued[written] = 1
            tables.worklist[tail & (tables.worklist_size - 1)] = entry
            tail += 1
    return tail


@kernel
def _adjust_sums(frame: Frame, tables: Tables, row: int, change: float, tail: int) -> int:
    for entry in range(tables.summer_start[row], tables.summer_start[row + 1]):
        index = tables.summer[entry]
        target = tables.sum_row[index]
        tables.sum_wear[index] += abs(frame[target]) + abs(tables.summer_weight[entry] * change)
        value = frame[target] + tables.summer_weight[entry] * change
        if not _LEAST_SHARE_OF_WEAR * tables.sum_wear[index] < abs(value) < INF:
            value, tables.sum_wear[index] = sparse_sum(frame, tables, index), 0.0
        frame[target] = value
        tail = _enqueue_readers(tables, target, tail)
    return tail


@kernel
def _set_leaf(frame: Frame, tables: Tables, base: int) -> None:
    # An invalid rate makes the total NaN, for as long as it stays invalid.
    rate = frame[tables.upper_row + base]
    frame[tables.tree_start[0] + base] = (
        rate * tables.base_weight[base] if rate >= 0.0 else INF - INF
    )


@kernel
def _propagate(frame: Frame, tables: Tables, channel: int) -> tuple[int, bool]:
    """Update what a firing affects. Return the tasks done, and whether a condition changed."""
    head = tail = 0
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        if tables.term_change[term]:
            tail = _enqueue_readers(tables, tables.term_row[term], tail)
    changed, unsummed = False, -1
    while head < tail:
        task = shifted(tables.reader, 3 * tables.worklist[head & (tables.worklist_size - 1)])
        head += 1
        row = task[2]
        tables.queued[row] = 0
        before = frame[row]
        call(tables.stages, frame, tables, task[0], task[1], task[1] + 1)
        base = row - tables.upper_row
        if 0 <= base < tables.base_count:
            _set_leaf(frame, tables, base)
            # Neighbouring leaves share their ancestors, which are then summed once.
            if unsummed >= 0 and unsummed >> 3 != base >> 3:
                refresh_above(frame, tables, unsummed)
            unsummed = base
        elif 0 <= row - tables.watch_row < tables.watch_count:
            changed |= frame[row] != 0.0
        elif frame[row] != before:
            tail = _adjust_sums(frame, tables, row, frame[row] - before, tail)
    if unsummed >= 0:
        refresh_above(frame, tables, unsummed)
    return tail, changed


@kernel
def _rate_now(frame: Frame, tables: Tables, base: int) -> float:
    if tables.aggregates_vary:
        run_program(frame, tables, RATES)
    else:
        cell = base // tables.transition_count
        call(
            tables.stages,
            frame,
            tables,
            tables.rate_stage[base - cell * tables.transition_count],
            cell,
            cell + 1,
        )
    return frame[tables.rate_row + base]


@kernel
def _rebuild(frame: Frame, tables: Tables) -> None:
    frame[AT] = frame[TIME]
    run_program(frame, tables, UPPER_RATES)
    conditions_changed(frame, tables)
    for index in range(tables.sum_count):
        tables.sum_wear[index] = 0.0
    for base in range(tables.base_count):
        _set_leaf(frame, tables, base)
    refresh_all(frame, tables)
    if tables.capacity:
        run_program(frame, tables, ARGUMENTS)


@kernel
def _rings_now(frame: Frame, tables: Tables, pool: Pool, stop: float, work: int) -> bool:
    """Whether to stay for another clock. Waits of zero can make them endless."""
    may_stay = work <= _WORK_LIMIT or (frame[TIME] >= stop and frame[WORK] <= tables.max_events)
    return may_stay and next_due(pool, frame[TIME]) < INF


def queue(frame: Frame, tables: Tables, budget: int, _patience: int) -> int:
    if not running(frame):
        return 0
    stop, stream, pool = frame[STOP], shifted(frame, STREAM), open_pool(frame, tables)
    _rebuild(frame, tables)
    work, turns = tables.step_cost, max(budget, tables.base_count)
    while running(frame):
        # Clocks that ring at one moment all do so before it is recorded or an event sees it.
        if turns <= 0 and not (tables.capacity and _rings_now(frame, tables, pool, stop, work)):
            break
        turns -= 1
        total = total_rate(frame, tables)
        if tables.varies_in_time and not (total < INF and frame[NULLS_LEFT] > 0.0):
            frame[WINDOW_END] = -INF
            break
        if not total < INF:
            fail(frame, True, BAD_RATE, 0)
            break
        u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
        v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
        when = frame[CLOCK] - log_positive(u) / abs(total)
        due = next_due(pool, stop) if tables.capacity else INF
        if min(when, due) > stop:
            frame[TIME] = stop
            break
        frame[AT] = frame[TIME] = max(min(when, due), frame[TIME])
        frame[WORK] += 1.0
        person = -1
        if due <= when:
            forget_waiting_time(frame, True)
            person, channel = ringing(frame, tables, pool)
        else:
            keep(stream, True, s0, s1, s2, s3)
            frame[CLOCK] = when
            base, offset = find_leaf(frame, tables, v * total)
            rate = frame[tables.upper_row + base]
            if tables.varies_in_time:
                rate = _rate_now(frame, tables, base)
                if not rate >= ROUNDED_ZERO:
                    fail(frame, True, BAD_RATE, 0)
                    break
                if not offset < rate * tables.base_weight[base]:
                    frame[NULLS_LEFT] -= 1.0
                    continue
            channel = choose_channel(tables, base, offset / rate)
        if not fire_once(frame, 1, tables, channel):
            fail(frame, True, SHORT, 0)
            break
        if tables.capacity:
            transfer(frame, tables, pool, channel, person, frame[TIME])
        tasks, changed = _propagate(frame, tables, channel)
        work += _TASK_WORK * (tasks + 2) + (tables.step_cost if tables.aggregates_vary else 0)
        if changed or work > _WORK_LIMIT:
            turns = 0
    return work
