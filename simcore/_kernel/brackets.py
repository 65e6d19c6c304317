"""Bounds on every rate of one run, which hold while each count stays within its bracket.

When a count leaves its bracket it gets a new one, and only what reads that is worked out again,
and so on until nothing changes. Events' conditions follow the counts themselves in the same way.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import (
    conditions_changed,
    run_program,
    sparse_sum,
)
from simcore._kernel.lanes import Frame, floor, inline, kernel, larger, sqrt
from simcore._kernel.layout import (
    AT,
    TIME,
    UPPER_RATES,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.sum_tree import refresh_above, refresh_all
from simcore._kernel.weights import first_weights

# A sum is adjusted rather than summed again only while it is at least this share of all the
# values it has held since. Its relative error then stays below 1e-9, and zero is exactly zero.
_LEAST_SHARE_OF_WEAR = 1e-6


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
        target, weight = tables.sum_row[index], tables.summer_weight[entry]
        if tables.computed_sum and tables.sum_is_computed[index]:
            weight = first_weights(frame, tables)[int(weight)]
        tables.sum_wear[index] += abs(frame[target]) + abs(weight * change)
        value = frame[target] + weight * change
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


@inline
def _outside(frame: Frame, tables: Tables, row: int) -> bool:
    least = row + (tables.loop_row - tables.state_row)
    return (frame[row] < frame[least]) | (frame[row] > frame[least + tables.state_count])


@inline
def _centre(frame: Frame, tables: Tables, row: int, reach: float) -> None:
    least = row + (tables.loop_row - tables.state_row)
    half = larger(floor(reach * sqrt(frame[row]) - 0.5), 0.0)
    frame[least], frame[least + tables.state_count] = frame[row] - half, frame[row] + half


@kernel
def fire(frame: Frame, tables: Tables, channel: int) -> tuple[bool, bool]:
    """Apply a channel unless it lacks a reactant. Say if so, and if a count left its bracket."""
    first, last = tables.term_start[channel], tables.term_start[channel + 1]
    short = outside = False
    for term in range(first, last):
        row = tables.term_row[term]
        short |= frame[row] < tables.term_need[term]
        frame[row] += tables.term_change[term]
        outside |= _outside(frame, tables, row)
    if short:
        for term in range(first, last):
            frame[tables.term_row[term]] -= tables.term_change[term]
    else:
        frame[tables.channel_counter[channel]] += 1.0
    return not short, outside


@kernel
def _pass_on(frame: Frame, tables: Tables, row: int, change: float, tail: int) -> int:
    if change == 0.0:
        return tail
    return _adjust_sums(frame, tables, row, change, _enqueue_readers(tables, row, tail))


@kernel
def propagate(frame: Frame, tables: Tables, channel: int) -> tuple[int, bool]:
    """Update what a firing affects. Return the tasks done, and whether a condition changed."""
    head = tail = 0
    for term in range(tables.term_start[channel], tables.term_start[channel + 1]):
        row = tables.term_row[term]
        least = row + tables.loop_row - tables.state_row
        most = least + tables.state_count
        below, above = frame[least], frame[most]
        if _outside(frame, tables, row):
            _centre(frame, tables, row, tables.reach)
        changes = float(tables.term_change[term]), frame[least] - below, frame[most] - above
        for which in range(3):
            moved = least + (which - 1) * tables.state_count if which else row
            tail = _pass_on(frame, tables, moved, changes[which], tail)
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
def rate_now(frame: Frame, tables: Tables, base: int) -> float:
    """Work out one rate, after whatever it needs, depth first."""
    stack, depth, rate = tables.worklist, 1, tables.rate_row + base
    stack[0] = rate if tables.needs_start[rate] < tables.needs_start[rate + 1] else -rate
    tables.visit[0] += 1
    while depth:
        depth -= 1
        row = stack[depth]
        if row < 0:
            stage, cell = tables.maker[-2 * row], tables.maker[1 - 2 * row]
            if stage < 0:
                frame[-row] = sparse_sum(frame, tables, cell)
            else:
                call(tables.stages, frame, tables, stage, cell, cell + 1)
        elif tables.visit[row] != tables.visit[0]:
            tables.visit[row], stack[depth] = tables.visit[0], -row
            depth += 1
            for entry in range(tables.needs_start[row], tables.needs_start[row + 1]):
                stack[depth] = tables.needs[entry]
                depth += 1
    return frame[rate]


@kernel
def rebuild(frame: Frame, tables: Tables, tight: bool) -> None:
    """Work out every bound. `tight` closes the brackets, which then span no pole of a rate."""
    for row in range(tables.state_row, tables.state_row + tables.state_count):
        if tight or _outside(frame, tables, row):
            _centre(frame, tables, row, 0.0 if tight else tables.reach)
    frame[AT] = frame[TIME]
    run_program(frame, tables, UPPER_RATES)
    conditions_changed(frame, tables)
    for index in range(tables.sum_count):
        tables.sum_wear[index] = 0.0
    for base in range(tables.base_count):
        _set_leaf(frame, tables, base)
    refresh_all(frame, tables)
