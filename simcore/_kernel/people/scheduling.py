"""Finding the next moment that concerns one record."""

from simcore._kernel.continuous import exponential
from simcore._kernel.elementary import INF
from simcore._kernel.frame import rounding
from simcore._kernel.lanes import Frame, kernel, smaller
from simcore._kernel.layout import STREAM, TIME, UNBOUNDED, WINDOW_END, WINDOW_START
from simcore._kernel.memory import Pointer, Tables, shifted
from simcore._kernel.people.buffers import extend, head_of, items, record_at
from simcore._kernel.people.census import take_census
from simcore._kernel.people.contacts import choose, layer_at, strength, walk
from simcore._kernel.people.diary import enter_at
from simcore._kernel.people.layout import (
    BOUND,
    CAREFUL,
    CONTACT,
    DUE,
    EXPOSED,
    NEXT,
    NOT_EVER,
    NOT_NOW,
    NULLS,
    PART,
    PERSON,
    RENEW,
    RING,
    SLEEPERS,
    WAY,
    WIDTH,
)
from simcore._kernel.people.records import blame, part_of, work_out
from simcore._kernel.streams import uniform

# Candidates for contacts who can never be infected are dropped at once, up to so many in a row.
_MOST_DROPPED = 16
_WIDEST, _CLOSE_BOUND, _HUGE_BOUND = 2.0**60, 1.3, 1e15


@kernel
def _total(frame: Frame, tables: Tables, head: Pointer, kind: int, index: int, end: float) -> float:
    """Bound each way from now to `end`, and return the sum of the bounds times the strengths."""
    frame[WINDOW_START], frame[WINDOW_END] = frame[TIME], end
    person = int(record_at(tables, head, index)[PERSON])
    bounds = work_out(frame, tables, head, tables.bound_task[kind], index, person)
    total = 0.0
    for way in range(tables.way_start[kind + 1] - tables.way_start[kind]):
        size = frame[tables.rates_row + way]
        total += bounds[way] * size if size else 0.0
    return total


@kernel
def _window(frame: Frame, tables: Tables, head: Pointer, kind: int, index: int) -> float:
    """Bound the ways over a stretch of time in which few candidates are wasted. Return its end."""
    record, now = record_at(tables, head, index), frame[TIME]
    width, present = smaller(2.0 * record[WIDTH], _WIDEST), -1.0
    while True:
        total = _total(frame, tables, head, kind, index, now + width)
        if total * width <= 1.0 or width <= 4.0 * rounding(now):
            break
        if present < 0.0:
            present = _total(frame, tables, head, kind, index, now)
            continue
        if total < INF and (total <= _CLOSE_BOUND * present or (total - present) * width <= 1.0):
            break
        width *= 0.5
    record[WIDTH] = width
    return now + width


@kernel
def _measure(frame: Frame, tables: Tables, head: Pointer, kind: int, index: int) -> int:
    """Note each way's strength, and return the number of contacts."""
    first, contacts = tables.way_start[kind], 0
    person = int(record_at(tables, head, index)[PERSON])
    for way in range(first, tables.way_start[kind + 1]):
        size = 1.0 if index else float(tables.people_count)
        if tables.way_link[way] >= 0:
            layer = layer_at(head, tables.link_layer[tables.way_link[way]])
            size, count = strength(layer, person)
            size = size / count if layer.timed and count else size
            contacts += count
        frame[tables.rates_row + way - first] = size
    return contacts


@kernel
def _is_careful(frame: Frame, tables: Tables, head: Pointer, index: int, contacts: int) -> bool:
    """Whoever wastes more candidates than a look at each contact would cost, looks instead.

    Without this, a huge rate among contacts who are all infected would never end.
    """
    record = record_at(tables, head, index)
    if index and record[NULLS] > _MOST_DROPPED + (2 * contacts if head[EXPOSED] else 0):
        at = extend(frame, tables, head, SLEEPERS, 1)
        if at >= 0:
            items(head, SLEEPERS)[at], record[NULLS] = index, CAREFUL
    return record[NULLS] == CAREFUL


@kernel
def _race(frame: Frame, tables: Tables, head: Pointer, kind: int, index: int, total: float) -> None:
    """The first candidate of the ways whose rates have been added up, if it comes before NEXT."""
    record, stream = record_at(tables, head, index), shifted(frame, STREAM)
    first, last = tables.way_start[kind], tables.way_start[kind + 1] - 1
    time, person, sums = frame[TIME], int(record[PERSON]), shifted(frame, tables.rates_row - first)
    for tries in range(_MOST_DROPPED):
        time += exponential(stream, True) / total
        if not time < record[NEXT]:
            return
        way, other = int(first), person
        if first < last:
            u = uniform(stream, True) * total
            while way < last and not u < sums[way]:
                way += 1
        link = int(tables.way_link[way])
        if link >= 0:
            other = choose(stream, layer_at(head, tables.link_layer[link]), person)
            task = tables.link_task[link * tables.part_count + part_of(tables, head, other)]
            if task == NOT_EVER and tries + 1 < _MOST_DROPPED:
                record[NULLS] += 1.0 if record[NULLS] != CAREFUL else 0.0
                continue
        record[NEXT], record[WAY], record[CONTACT] = time, way, other
        record[BOUND] = frame[tables.out_row + way - first]
        return


@kernel
def _find_candidate(frame: Frame, tables: Tables, head: Pointer, kind: int, index: int) -> None:
    record, first, total = record_at(tables, head, index), tables.way_start[kind], 0.0
    person, now = int(record[PERSON]), frame[TIME]
    careful = _is_careful(frame, tables, head, index, _measure(frame, tables, head, kind, index))
    if tables.bound_varies[kind]:
        end = _window(frame, tables, head, kind, index)
        if end < record[NEXT]:
            record[NEXT], record[WAY] = end, RENEW
    else:
        work_out(frame, tables, head, tables.bound_task[kind], index, person)
    for way in range(first, tables.way_start[kind + 1]):
        size, bound = frame[tables.rates_row + way - first], frame[tables.out_row + way - first]
        link = int(tables.way_link[way])
        if not (size and bound) or (link >= 0 and careful and not head[EXPOSED]):
            size = bound = 0.0
        elif not bound < (INF if index and link < 0 else _HUGE_BOUND):
            if not index:  # The crowd has no bound, so each must have a record.
                record[NEXT], record[WAY], record[NULLS] = now, RENEW, INF
                return
            if take_census(frame, tables):  # Otherwise all is about to be bounded afresh.
                blame(frame, head, UNBOUNDED, tables.way_task[way], person, bound)
            return
        elif link >= 0:
            layer = layer_at(head, tables.link_layer[link])
            if layer.timed or (careful and not layer.label_count):
                if layer.period and now + layer.period < record[NEXT]:
                    record[NEXT], record[WAY] = now + layer.period, RENEW
                hopeless, size = NOT_NOW if careful else NOT_EVER, 0.0
                time, other = walk(frame, tables, head, link, person, bound, record[NEXT], hopeless)
                if other >= 0:
                    record[NEXT], record[WAY], record[CONTACT] = time, way, other
                    record[BOUND] = bound
        total += size * bound
        frame[tables.rates_row + way - first] = total
    if total:
        _race(frame, tables, head, kind, index, total)


def schedule(frame: Frame, tables: Tables, index: int) -> int:
    """Any entry that the record had is left in the diary, and is known by its time to be stale."""
    head = head_of(frame, tables)
    record = record_at(tables, head, index)
    kind = int(record[PART]) + (0 if index else tables.part_count)
    record[NEXT], record[WAY], record[CONTACT] = record[DUE], RING, record[PERSON]
    if tables.way_start[kind] < tables.way_start[kind + 1]:
        _find_candidate(frame, tables, head, kind, index)
    if record[NEXT] < INF:
        enter_at(frame, tables, head, record[NEXT], index)
    return 0
