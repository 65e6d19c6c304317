"""Laying out pandas and xarray objects as the tables that their files would be."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simcore import InputError
from simcore._inputs import (
    DATE_NAME,
    TIME_NAMES,
    Format,
    FrameTable,
    Table,
    fold,
    shown,
    unit_named,
)
from simcore.analysis._series.calendar import unit_of
from simcore.analysis._series.clock import counts_evenly, time_columns
from simcore.analysis._series.columns import column_name
from simcore.analysis._series.labels import bounds_in
from simcore.analysis._series.layout import time_headings

# Stands in for the name of a series that has none.
UNNAMED = "(unnamed)"
_PLAIN_CLOCKS = ("time", "t", "day", "week")


@dataclass(frozen=True)
class Laid:
    """A table, with what a frame's index says: the `time`, the labels `by`, and the `series`."""

    table: Table
    attrs: Mapping[str, Any] = field(default_factory=dict)
    time: Sequence[int] = ()
    by: list[int] | None = None
    series: Sequence[int] = ()


def lay_out(data: Any, given: Format) -> Laid:
    if hasattr(data, "coords"):
        data = _from_run(data)
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise InputError(
            f"data must be a pandas table, or the path of a CSV or xlsx file, not {shown(data)}."
        )
    attrs, index = data.attrs, data.index
    frame = pd.DataFrame(data)  # without attrs, which every step would copy
    if isinstance(data, pd.Series) and data.name is None:
        frame.columns = [UNNAMED]
    frame = frame.set_axis([_flat(column) for column in frame.columns], axis=1)
    if not len(frame):
        raise InputError("the data have no rows.")
    frame = frame.reset_index(drop=True)
    if index.names == [None] and index.dtype.kind in "iu":
        table = FrameTable(frame, given)
        if _has_times(table, numbered=index.equals(pd.RangeIndex(len(index)))):
            return Laid(table, attrs)
    levels = range(index.nlevels)
    for level in levels:
        values = index.get_level_values(level)
        name = values.name or (
            "date" if values.dtype.kind == "M" else f"level {level}" * bool(level)
        )
        frame.insert(level, str(name or "time"), values, allow_duplicates=True)
    table = FrameTable(frame, given)
    dated, counted = time_columns(table)
    clocks = [i for i in dated if i in levels] or [i for i in counted if i in levels]
    if index.nlevels == 1 and not table.is_dated(0):
        if dated or (not clocks and index.name and (counted or time_headings(table))):
            return Laid(table, attrs)
        if time_headings(FrameTable(frame.iloc[:, 1:], given)) and not table.is_numeric(0):
            return Laid(table, attrs)
    parts = [i for i in clocks if unit_named(table.columns[i])]
    time = parts if len(parts) > 1 and not dated else (clocks or [0])[:1]
    by = [level for level in levels if level not in time]
    stored = [
        i
        for i in range(index.nlevels, frame.shape[1])
        if table.is_stored(i) or ("lumps" in attrs and bounds_in(table, i))
    ]
    series = [i for i in stored if i not in (*dated, *counted)] if index.is_unique else []
    return Laid(table, attrs, time, by or None, series)


def _has_times(table: FrameTable, *, numbered: bool) -> bool:
    """Whether the times are in the columns. An index that only numbers the rows yields sooner."""
    dated, counted = time_columns(table)
    names = [fold(table.columns[i]) for i in counted]
    if dated or set(names) & set(_PLAIN_CLOCKS) or len(counted) > 1:
        return True
    named = any(DATE_NAME.search(n := fold(c)) and n not in TIME_NAMES for c in table.columns)
    first = table.columns[0]  # such as week_of_outbreak, or "days since arrival"
    if len(table.columns) > 1 and (unit_of(first) or re.search(r"\bdays?\b", fold(first))):
        named |= counts_evenly(table)
    return numbered and bool(counted or named or time_headings(table) or _names_periods(table))


def _names_periods(table: FrameTable) -> bool:
    """Times that cannot be read are refused, as a file's are, and not replaced by row numbers."""
    for position, name in enumerate(map(fold, table.columns)):
        if name in ("yearweek", "year week", "yearmonth", "year month"):
            return True
        if (unit_named(name) or name == "period") and not table.is_numeric(position, codes=True):
            return True
    headings = [name for name in table.columns if re.fullmatch(r"[Ww]?\d\d?", name)]
    return len(headings) > 2 and not table.is_numeric(0)


def _flat(column: Any) -> Any:
    if not isinstance(column, tuple):
        unnamed = column is None or (isinstance(column, str) and column[:1] in ("", "["))
        return UNNAMED + (column or "") if unnamed else column
    name, *labels = (str(part) for part in column if part != "")
    return column_name(name, labels)


def _from_run(runs: Any) -> pd.DataFrame:
    if others := [dim for dim in ("scenario", "run") if runs.sizes.get(dim, 1) > 1]:
        raise InputError(f"the data hold several {others[0]}s. Pick one, as in .isel(run=0).")
    runs = runs.squeeze([dim for dim in ("scenario", "run") if dim in runs.dims])
    arrays = runs.data_vars.values() if hasattr(runs, "data_vars") else [runs]
    tables = []
    for array in (array for array in arrays if "time" in array.dims):
        table = array.to_series().to_frame(array.name or UNNAMED)
        tables.append(
            table.unstack([d for d in array.dims if d != "time"]) if array.ndim > 1 else table
        )
    if not tables:
        raise InputError("the data have no dimension named time.")
    frame = pd.concat([t.set_axis(list(map(_flat, t.columns)), axis=1) for t in tables], axis=1)
    frame.attrs = {"absent": "skip"}  # a run counts from each output time to the next
    return frame
