"""The steps from a file or a pandas table to a frame of series."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import MAX_CELLS, Table, Time, located
from simcore.analysis._series import repairs, spacing, spans, totals
from simcore.analysis._series.bounds import dates_at, within
from simcore.analysis._series.calendar import lump
from simcore.analysis._series.censored import AS_MISSING, first_censored, for_sums, with_censored
from simcore.analysis._series.columns import plain_name, split_column
from simcore.analysis._series.frames import UNNAMED, Laid
from simcore.analysis._series.grouping import Spread, find_groups, select_rows, spread
from simcore.analysis._series.layout import Choice, Records, read_records
from simcore.analysis._series.log import Log


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `read_series`, checked. `series` and `prefer_numbers` are as in `as_series`."""

    time: Sequence[str] = ()
    columns: Mapping[str, str] | None = None
    named: bool = False
    by: Sequence[str] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    exclude: Mapping[str, Any] = field(default_factory=dict)
    since: Time | None = None
    through: Time | None = None
    cumulative: bool = False
    falling: str | None = None
    backlog: str | None = None
    absent: str | None = None
    repeated: str = "refuse"
    dated: str | None = None
    count: bool = False
    as_of: Time | None = None
    issue: str | None = None
    late: bool = False
    series: Collection[str] = ()
    prefer_numbers: bool = False


def read_laid(laid: Laid, options: Options, path: str | None) -> pd.DataFrame:
    log = Log()
    with nullcontext() if path is None else located(path):
        table, before = laid.table, laid.attrs
        if not len(table):
            raise InputError("the table has no rows below its header.")
        # A frame that has been read before keeps what was settled then.
        absent, dated = options.absent or before.get("absent"), options.dated or before.get("dated")
        options = replace(options, absent=absent, dated=dated)
        records, groups = find_records(laid, options, log)
        if records.counted:
            if options.cumulative or options.repeated in ("first", "last"):
                raise InputError("rows that are counted are neither running totals nor repeats.")
            options = replace(options, repeated="sum", absent=options.absent or "zero")
        named = options.named or (laid.by is not None and options.by is None)
        how: dict[str, Any] = {k: getattr(options, k) for k in ("repeated", "absent", "cumulative")}

        def series(records: Records, log: Log) -> tuple[pd.DataFrame, dict[float, str]]:
            found = spread(table, records, groups, log, named=named, **how)
            return _repaired(found, records, options, log)

        frame, dates = _with_bounds(series, table, records, options, log)
    frame = frame.rename(columns=lambda name: name.removeprefix(UNNAMED))
    lumps = [each | {"series": each["series"].removeprefix(UNNAMED)} for each in log.lumps]
    skipping = options.absent == "skip" or spacing.is_uneven(log)
    frame.attrs = {
        "path": path or before.get("path"),
        "encoding": table.encoding,
        "separator": table.separator,
        "sheet": table.sheet,
        "layout": records.layout,
        "by": [table.columns[position] for position in groups] or before.get("by", []),
        "skipped": table.skipped,
        "notes": table.notes + log.notes,
        "repairs": log.repairs,
        "dates": before.get("dates") or dates,
        "period": records.period or before.get("period"),
        "absent": "skip" if skipping else None,
        "dated": "end",
        "lumps": [*before.get("lumps", ()), *lumps],
    } | {key: before[key] for key in ("as_of", "issues", "completeness") if key in before}
    for doubt in (*map(" ".join, table.doubts.items()), *log.doubts):
        message = f"{path}: {doubt}" if path else f"{doubt} read_series takes a DataFrame too."
        warnings.warn(message, SimcoreWarning, stacklevel=4)
    return frame


def _with_bounds(
    series: Callable[[Records, Log], tuple[pd.DataFrame, dict[float, str]]],
    table: Table,
    records: Records,
    options: Options,
    log: Log,
) -> tuple[pd.DataFrame, dict[float, str]]:
    """The lower and the upper bounds go through the same steps, which only move and add them."""
    censored = {n: rows for n, e in records.ranges.items() if (rows := e[:, 0] < e[:, 1]).any()}
    if not censored:
        return series(records, log)
    if options.cumulative:
        name, marked = next(iter(censored.items()))
        raise InputError(
            f"{table.row_word} {table.lines[records.rows[marked.argmax()]]}: {name} is censored, "
            f"and the rises of such a total have no bounds of their own. {AS_MISSING}."
        )
    if options.repeated == "sum":
        summed = {name: for_sums(records.ranges[name]) for name in censored}
        records = replace(records, ranges=records.ranges | summed)
    frame, dates = series(records, log)
    ends = []
    for end in (0, 1):
        ranges = {name: both[:, [end, end]] for name, both in records.ranges.items()}
        with np.errstate(invalid="ignore"):
            ends.append(series(replace(records, ranges=ranges), Log())[0].to_numpy())
    bounds = np.where((ends[0] < ends[1])[..., None], np.stack(ends, axis=2), np.nan)
    cells = map(with_censored, frame.to_numpy().T, bounds.swapaxes(0, 1))
    frame = pd.DataFrame(dict(zip(frame.columns, cells, strict=True)), frame.index)
    if where := first_censored(frame):
        log.notes.append(f"Censored values are kept as text that gives their bounds: {where}.")
    return frame, dates


def find_records(laid: Laid, options: Options, log: Log) -> tuple[Records, list[int]]:
    """The chosen rows, and the columns of labels that keep their series apart."""
    table, where = laid.table, options.where
    rows = np.flatnonzero(select_rows(table, where, options.exclude, log)).tolist()
    by = laid.by if options.by is None else [table.position(name) for name in options.by]
    chosen = [table.position(str(name)) for name in where]
    taken = [*(by or ()), *chosen, *(table.position(str(name)) for name in options.exclude)]
    sought = [i for i in _sought(table, options.series) if i not in (*laid.time, *taken)]
    choice = Choice(
        time=named_time_columns(table, options.time) or laid.time,
        columns=options.columns,
        by=by or (),
        taken=taken,
        series=[*sought, *(i for i in laid.series if i not in taken and not options.count)],
        needed=bool(sought),
        count=options.count or (False if options.cumulative else None),
        repeats=options.repeated != "refuse",
        prefer_numbers=options.prefer_numbers,
    )
    records = read_records(table, rows, choice, log)
    if by is None:
        by = [] if records.counted else find_groups(table, records, chosen, log)
    return records, by


def named_time_columns(table: Table, names: Sequence[str]) -> list[int]:
    if len(names) == 1 and table.find(names[0]) is None:
        parts = [part.strip() for part in names[0].replace("+", ",").split(",")]
        names = parts if all(map(table.find, parts)) else names
    return list(dict.fromkeys(map(table.position, names)))


def _sought(table: Table, series: Collection[str]) -> list[int]:
    names = set(map(plain_name, series))
    return [
        position
        for position, name in enumerate(table.columns)
        if {plain_name(name), plain_name(split_column(name)[0])} & names
    ]


def _repaired(
    found: Spread, records: Records, options: Options, log: Log
) -> tuple[pd.DataFrame, dict[float, str]]:
    """The wanted part of the series, with a row for each report, and the dates of any numbers."""
    absent, cumulative = options.absent, options.cumulative
    # Where no row means no cases, a region's series spans the whole file.
    times = found.values.index.union(records.all_times if absent == "zero" else found.values.index)
    period = records.period if isinstance(times, pd.DatetimeIndex) else None
    step = period or (spacing.period_of_cases(times) if records.counted else None)
    covered = repairs.rows_covered(found.present, absent, log)
    # Regions that report on days of their own are not one uneven series.
    apart = absent is None and covered.any(axis=None)
    opens = None if cumulative or apart or absent == "skip" else spans.openings(records, log)
    if opens is not None:
        times = spans.with_gaps(times, opens)
    if opens is None or spans.is_even(opens):
        times = spacing.complete_times(times, "missing" if apart else absent, step, log)
    else:
        log.repair(spacing.STATED)
    if len(times) * found.values.shape[1] > MAX_CELLS:
        raise InputError(f"the series would have more than the limit of {MAX_CELLS:,} values.")
    ends = spacing.to_last_days(times, records, options.dated, cumulative, log)
    wanted = within(ends, options.since, options.through, records.dates)
    values = found.values.reindex(times).set_axis(ends)
    present, partial = (
        marks.reindex(times, fill_value=False).set_axis(ends)
        for marks in (found.present, found.partial)
    )
    if len(times) > len(covered):
        covered = repairs.rows_covered(present, absent, Log())
    covered = covered.set_axis(ends) | found.waiting.reindex(times, fill_value=False).set_axis(ends)
    values = repairs.fill_absent(values, present, covered, absent, cumulative, wanted, log)
    if cumulative:
        how = (options.falling, options.backlog)
        dates = ends if isinstance(ends, pd.DatetimeIndex) else None
        values = totals.mended(values, dates, options.falling, wanted, log)
        values = repairs.new_counts(values, covered, partial, *how, wanted, log)
    else:
        repairs.note_oddities(values[wanted], records.values, log)
    if opens is not None and ends.equals(times):
        spans.note_starts(values, opens, log)
    if (first := int(wanted.argmax())) and (absent == "skip" or spacing.is_uneven(log)):
        # Nothing else would tell where the first of some uneven rows starts.
        row = values.iloc[first].dropna()
        log.lumps[:0] = [lump(name, ends[first - 1], ends[first], n) for name, n in row.items()]
    return values[wanted].copy(), dates_at(times, records.dates)
