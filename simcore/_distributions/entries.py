"""The compiled loops around a family's own functions. Each is made for one family, by its name."""

from collections.abc import Callable
from functools import reduce
from operator import and_, or_
from typing import Any

from simcore._distributions import FAMILIES, REPORTS
from simcore._kernel.elementary import INF, NAN
from simcore._kernel.frame import fail, put
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    inline,
    kernel,
    where,
)
from simcore._kernel.layout import BAD_DRAW, MAX_COUNT, STREAM
from simcore._kernel.memory import Pointer, Tables, load_lanes, shifted, store_lanes, width

Entry = Callable[..., int]
Several = tuple[Lanes, ...]


def redraw(name: str) -> Entry:
    role, count = FAMILIES[name].draw, len(FAMILIES[name].arguments)
    assert role
    allows, own = role.allows, role.sample

    @inline
    def read(frame: Frame, tables: Tables, draw: int) -> Several:
        return tuple(frame[rows[draw]] for rows in (tables.draw_first, tables.draw_second)[:count])

    @kernel
    def from_stream(frame: Frame, tables: Tables, draw: int, active: Mask, given: Any) -> Lanes:
        return own(shifted(frame, STREAM), active, *given)

    @kernel
    def from_frame(frame: Frame, tables: Tables, draw: int, active: Mask, given: Any) -> Lanes:
        return own(frame, tables, draw, active, *given)

    sampled = from_frame if role.reads_frame else from_stream

    def entry(frame: Frame, tables: Tables, draw: int, lanes_row: int) -> int:
        """Sample one draw into its row, in the lanes where the row `lanes_row` is not 0."""
        given = read(frame, tables, draw)
        active, valid = frame[lanes_row] != 0.0, _finite(given) & allows(*given)
        fail(frame, active & ~valid, BAD_DRAW, draw)
        active = active & valid
        put(frame, tables.draw_row[draw], active, sampled(frame, tables, draw, active, given))
        return 0

    return entry


def log_density(name: str) -> Entry:
    role, count = REPORTS[name].report, len(REPORTS[name].arguments)
    assert role
    allows, own, read = role.allows, role.log_density, _reader(count)
    shared, shares = role.shared or _nothing, role.shared is not None
    repeated = inline(lambda value: (value,) * count)

    def entry(frame: Frame, size: int, table: Pointer) -> int:
        """From a row for each argument and one of reports, fill another. Says if any is NaN.

        Rows hold whole groups of lanes. A missing report gives 0, and an argument out of range NaN.
        """
        part = filled(frame, NAN)
        last, faulty = repeated(part), 0
        for at in range(0, size, width(frame)):
            given, reported = (
                read(frame, table, at, size),
                load_lanes(frame, table, count * size + at),
            )
            y = where(reported == reported, reported, 0.0)
            value = own(y, *given)
            if shares:
                rest = _but_first(y, given)
                if any_of(_differ(rest, last)):
                    last, part = rest, shared(*rest)
                value = part + value
            value = where(reported == reported, where(allows(*given), value, NAN), 0.0)
            faulty |= any_of(value != value)
            store_lanes(table, (count + 1) * size + at, value)
        return faulty

    return entry


def sample(name: str) -> Entry:
    family = REPORTS[name]
    assert family.report and family.report.sample
    allows, own, read = family.report.allows, family.report.sample, _reader(len(family.arguments))
    most = MAX_COUNT if family.whole else INF

    def entry(frame: Frame, runs: int, draws: int, streams: Pointer, table: Pointer) -> int:
        """Replace the first of the (draws, runs) arguments by reports, from each run's stream."""
        for run in range(0, runs, width(frame)):
            for word in range(4):
                frame[word] = load_lanes(frame, streams, word * runs + run)
            for at in range(run, draws * runs, runs):
                given = read(frame, table, at, draws * runs)
                valid = allows(*given)
                value = own(frame, valid, *given)
                store_lanes(table, at, where(valid & (value <= most), value, NAN))
        return 0

    return entry


def _reader(count: int) -> Callable[..., Several]:
    @inline
    def read(frame: Frame, table: Pointer, at: int, stride: int) -> Several:
        return tuple(load_lanes(frame, table, at + row * stride) for row in range(count))

    return read


@inline
def _finite(given: Several) -> Mask:
    return reduce(and_, (absolute(each) < INF for each in given))


@inline
def _but_first(y: Lanes, given: Several) -> Several:
    return (y, *given[1:])


@inline
def _differ(these: Several, those: Several) -> Mask:
    return reduce(or_, (a != b for a, b in zip(these, those, strict=True)))


@inline
def _nothing(y: Lanes, *rest: Lanes) -> Lanes:
    return y
