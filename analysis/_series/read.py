"""Reading surveillance data as it is published."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import (
    MAX_CELLS,
    Format,
    Time,
    check_choice,
    check_flag,
    located,
    read_table,
    shown,
    to_date,
    to_time,
)
from simcore.analysis._series import repairs
from simcore.analysis._series.grouping import REPEATED, find_groups, select_rows, spread
from simcore.analysis._series.layout import read_records
from simcore.analysis._series.log import Log, show_time


def read_series(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    since: Time | None = None,
    through: Time | None = None,
    cumulative: bool = False,
    falling: str | None = None,
    backlog: str | None = None,
    absent: str | None = None,
    repeated: str = "refuse",
    missing: str | Sequence[str | float] | None = None,
    date_order: str | None = None,
    year: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or xlsx file into a frame indexed by time or date, with a column per series.

    Blank cells are NaN. One series by region has the regions as its columns. Several series,
    or one named in `columns`, have columns such as "cases[north]". `.attrs` records how the
    file was read. A repair that no option asked for also gives a `SimcoreWarning`.

    Args:
        time: The column of times or dates.
        columns: The columns of values, or a mapping from new names to them.
        by: The columns of labels, such as regions, that become columns. [] joins all rows.
        where: Keep the rows with these values, as in {"country": ["Italy", "US"]}.
        exclude: Leave out the rows with any of these values.
        since: The first time or date to keep.
        through: The last time or date to keep.
        cumulative: The file has running totals; return the new counts.
        falling: When a total falls, "keep" the negative count (the default), make it "zero" or
            "missing", or "revise" the earlier totals down.
        backlog: Which rises that cover more than one interval to keep: only the "first" total
            (the default), "all" including those after gaps, or "none".
        absent: A time with no row is "missing" (the default) or "zero". With "skip" no row is
            added, so the next count covers the gap.
        repeated: For rows with the same time and labels: "refuse", "sum", "first" or "last".
        missing: Further marks for a missing value, such as "<5" or -99.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        year: The year of the earliest date, where dates have no year or only two digits of it.
        decimal: "." or ",", where the numbers do not show it.
        encoding: The text's encoding, if not Unicode or Western European.
        separator: The character between cells, or "tab".
        sheet: The sheet of a workbook that has several tables.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a CSV or xlsx file, not {type(path).__name__}.")
    check_choice("value of repeated", repeated, REPEATED)
    _check_repairs(check_flag("cumulative", cumulative), falling, backlog, absent)
    given = Format(
        encoding=encoding,
        separator="\t" if separator in ("tab", "\\t") else separator,
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        year=year,
        missing=tuple(_names("missing", missing)),
    )
    where, exclude = _conditions("where", where), _conditions("exclude", exclude)
    log = Log()
    with located(os.fspath(path)):
        table = read_table(path, given)
        if not len(table):
            raise InputError("the table has no rows below its header.")
        rows = np.flatnonzero(select_rows(table, where, exclude, log)).tolist()
        groups = [table.position(name) for name in _names("by", by)]
        taken = [*groups, *(table.position(str(name)) for name in (*where, *exclude))]
        chosen, named = _choose_columns(columns)
        records = read_records(table, rows, time, chosen, taken, log)
        if by is None:
            groups = find_groups(table, records, taken[: len(where)], log)
        values, present = spread(table, records, groups, named, repeated, log)
        # Where no row means no cases, a region's series spans the whole file.
        times = records.all_times if absent == "zero" else values.index
        times = repairs.complete_times(times.union(values.index), absent, log)
        if len(times) * values.shape[1] > MAX_CELLS:
            raise InputError(f"the series would have more than the limit of {MAX_CELLS:,} values.")
        wanted = _within(times, since, through, records.dates)
        values, present = values.reindex(times), present.reindex(times, fill_value=False)
        values = repairs.fill_absent(values, present, absent, cumulative, wanted, log)
        if cumulative:
            values = repairs.new_counts(values, falling, backlog, wanted, log)
        else:
            repairs.note_oddities(values[wanted], log)
    frame = values[wanted].copy()
    frame.attrs = {
        "path": os.fspath(path),
        "encoding": table.encoding,
        "separator": table.separator,
        "sheet": table.sheet,
        "layout": records.layout,
        "by": [table.columns[position] for position in groups],
        "skipped": table.skipped,
        "notes": table.notes + log.notes,
        "repairs": log.repairs,
        "dates": _dates_at(frame.index, records.dates),
    }
    for doubt in log.doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", SimcoreWarning, stacklevel=2)
    return frame


def _check_repairs(
    cumulative: bool, falling: str | None, backlog: str | None, absent: str | None
) -> None:
    for name, value, choices in (
        ("falling", falling, repairs.FALLING),
        ("backlog", backlog, repairs.BACKLOG),
        ("absent", absent, repairs.ABSENT),
    ):
        if value is not None:
            check_choice(f"value of {name}", value, choices)
            if name != "absent" and not cumulative:
                raise InputError(f"{name} is about running totals, so it needs cumulative.")


def _conditions(option: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f'{option} must be like {{"country": "Italy"}}, not {shown(given)}.')
    return given or {}


def _names(option: str, given: Any) -> list[str]:
    if given is None or isinstance(given, str | int):
        return [] if given is None else [str(given)]
    try:
        return [str(name) for name in given]
    except TypeError:
        raise InputError(f"{option} must be text or a list of it, not {shown(given)}.") from None


def _choose_columns(columns: Any) -> tuple[dict[str, str] | None, bool]:
    """The file's column for each series, and whether the user named the series."""
    if isinstance(columns, Mapping) and columns:
        return {str(name): str(column) for name, column in columns.items()}, True
    return {name: name for name in _names("columns", columns)} or None, False


def _dates_at(times: pd.Index, known: dict[float, pd.Timestamp]) -> dict[float, str]:
    """The date of every time, the added ones included, if the file has both."""
    if not known:
        return {}
    origin = min(known.values())
    seconds = np.interp(times, list(known), [(d - origin).total_seconds() for d in known.values()])
    dates = origin + pd.to_timedelta(np.rint(seconds), unit="s")
    return dict(zip(times.tolist(), map(show_time, dates), strict=True))


def _within(
    times: pd.Index, since: Time | None, through: Time | None, dates: dict[float, pd.Timestamp]
) -> np.ndarray:
    wanted = np.ones(len(times), dtype=bool)
    for name, bound in (("since", since), ("through", through)):
        if bound is None:
            continue
        with located(name):
            scale, limit = _on_one_scale(times, bound, dates)
        wanted &= scale >= limit if name == "since" else scale <= limit
    if not wanted.any():
        raise InputError(
            "since and through leave nothing of the data, "
            f"which runs from {show_time(times[0])} to {show_time(times[-1])}."
        )
    return wanted


def _on_one_scale(
    times: pd.Index, bound: Time, dates: dict[float, pd.Timestamp]
) -> tuple[pd.Index, Any]:
    if not isinstance(times, pd.DatetimeIndex):
        try:
            return times, to_time(bound, None)
        except InputError:
            if not dates:
                raise InputError(f"the times are numbers, and {shown(bound)} is not.") from None
        times = pd.DatetimeIndex(list(_dates_at(times, dates).values()))
    limit = pd.Timestamp(to_date(bound))
    return (times.normalize() if limit == limit.normalize() else times), limit
