"""Data in the shapes that users have, as one table with a column for each series."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from simcore import InputError
from simcore._inputs import shown

_TIME_COLUMNS = ("time", "t", "day", "week", "date")


def as_frame(data: Any) -> pd.DataFrame:
    """Take a table, a series, a file or one simulated run. Columns come out as plain text."""
    if isinstance(data, str | os.PathLike):
        from simcore.analysis._series.read import read_series

        data = read_series(data)
    elif hasattr(data, "coords"):
        data = _from_run(data)
    if isinstance(data, pd.Series):
        data = data.to_frame("" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a table indexed by time or date, as from read_series, not {shown(data)}."
        )
    if data.index.nlevels > 1:
        data = _wide(data)
    frame = data.set_axis([_flat(column) for column in data.columns], axis=1)
    if frame.index.name is None:
        # A table straight from pandas has its times in a column, and row numbers as its index.
        named = [c for name in _TIME_COLUMNS for c in frame.columns if c.casefold() == name]
        if named and frame.index.dtype.kind == "i":
            frame = frame.set_index(named[0])
    return frame


def _flat(column: Any) -> str:
    if not isinstance(column, tuple):
        return str(column)
    name, *labels = (str(part) for part in column if part != "")
    return f"{name}[{', '.join(labels)}]" if labels else name


def _wide(data: pd.DataFrame) -> pd.DataFrame:
    if data.index.has_duplicates:
        raise InputError(f"the data have two rows for {data.index[data.index.duplicated()][0]}.")
    names = [str(name).casefold() for name in data.index.names]
    time = next((names.index(name) for name in _TIME_COLUMNS if name in names), 0)
    return data.unstack([level for level in range(len(names)) if level != time])


def _from_run(runs: Any) -> pd.DataFrame:
    if others := [dim for dim in ("scenario", "run") if runs.sizes.get(dim, 1) > 1]:
        raise InputError(f"the data hold several {others[0]}s. Pick one, as in .isel(run=0).")
    runs = runs.squeeze([dim for dim in ("scenario", "run") if dim in runs.dims])
    arrays = runs.data_vars.values() if hasattr(runs, "data_vars") else [runs]
    tables = [as_frame(array.to_series()) for array in arrays if "time" in array.dims]
    if not tables:
        raise InputError("the data have no dimension named time.")
    return pd.concat(tables, axis=1)
