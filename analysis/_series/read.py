"""Reading surveillance data as it is published."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from simcore import InputError
from simcore._inputs import Format, Time, check_choice, check_flag, shown
from simcore.analysis._series import repairs, spacing
from simcore.analysis._series.grouping import REPEATED
from simcore.analysis._series.issues import read
from simcore.analysis._series.steps import Options


def read_series(
    path: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    time: str | Sequence[str] | None = None,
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
    weeks: str | None = None,
    dated: str | None = None,
    count: bool = False,
    as_of: Time | None = None,
    issue: str | None = None,
    late: bool = False,
) -> pd.DataFrame:
    """Read a CSV or xlsx file, or a pandas table, into a frame with a column for each series.

    The index is the time or date on which each report ends, and blank cells are NaN. Censored
    ones, such as "<5", stay text. One series by region has the regions as its columns. Several
    series, or one named in `columns`, have columns such as "cases[north]". `.attrs` records how
    the table was read. A repair that no option asked for also gives a `SimcoreWarning`.

    Args:
        time: The column of times or dates, or several such as ["year", "week"].
        columns: The columns of values, or a mapping from new names to them.
        by: The columns of labels, such as regions, that become columns. [] joins all rows.
        where: Keep the rows with these values, as in {"country": ["Italy", "US"]}.
        exclude: Leave out the rows with any of these values.
        since: The first time or date to keep.
        through: The last time or date to keep.
        cumulative: The file has running totals; return the new counts.
        falling: When a total falls, "keep" the negative count (the default), make it "zero" or
            "missing", or "revise" the earlier totals down.
        backlog: Which rises that cover more than one interval to keep: only the "first" total,
            "all" including those after gaps, or "none". The default keeps the first, and those
            after a sum that lacks a region.
        absent: A time with no row is "missing" (the default) or "zero". With "skip" no row is
            added, so the next count covers the gap.
        repeated: For rows with the same time and labels: "refuse", "sum", "first" or "last".
        missing: Further marks for a missing value, such as "n.d." or -99.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        year: The year of the earliest date, where dates or weeks lack it or give two digits.
        decimal: "." or ",", where the numbers do not show it.
        encoding: The text's encoding, if not Unicode or Western European.
        separator: The character between cells, or "tab".
        sheet: The sheet of a workbook that has several tables.
        weeks: "iso" or "cdc" (MMWR), where the table does not show how weeks are numbered.
        dated: Whether a date is the "start" or the "end" of its week or month.
        count: Each row is one case; count the rows by time, and by the labels in `by`.
        as_of: Read the data as they were known on this date. By default, the latest issue.
        issue: The column that says when each value was known, if its name does not show it.
        late: Estimate from past revisions how complete the latest reports are, as the table
            `attrs["completeness"]`. Filters, fits, forecasts and backtests then allow for it.
    """
    given = Format(
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        year=year,
        weeks="cdc" if weeks == "mmwr" else weeks,
        missing=tuple(_names("missing", missing)),
    )
    options = Options(
        time=_names("time", time),
        columns=_choose_columns(columns),
        named=isinstance(columns, Mapping) and bool(columns),
        by=None if by is None else _names("by", by),
        where=_conditions("where", where),
        exclude=_conditions("exclude", exclude),
        since=since,
        through=through,
        cumulative=check_flag("cumulative", cumulative),
        falling=falling,
        backlog=backlog,
        absent=absent,
        repeated=check_choice("value of repeated", repeated, REPEATED),
        dated=dated and check_choice("value of dated", dated, spacing.DATED),
        count=check_flag("count", count),
        as_of=as_of,
        issue=None if issue is None else str(issue),
        late=check_flag("late", late),
    )
    _check_repairs(cumulative, falling, backlog, absent)
    return read(path, given, options)


def as_series(data: Any, series: Collection[str] = (), *, dates: bool = True) -> pd.DataFrame:
    """Read what an estimator is given as data. What `read_series` returned comes through as it is.

    `series` are the names that it looks for, and `dates` says whether it can use dates.
    """
    return read(data, Format(), Options(series=series, prefer_numbers=not dates))


def _choose_columns(columns: Any) -> dict[str, str] | None:
    """The file's column for each series."""
    if isinstance(columns, Mapping) and columns:
        return {str(name): str(column) for name, column in columns.items()}
    return {name: name for name in _names("columns", columns)} or None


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
