"""Finding the data to draw over a variable, and checking that they are comparable."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing, to_dates, to_time
from simcore.analysis._display.files import PathLike
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._series.calendar import model_times

Data: TypeAlias = pd.Series | pd.DataFrame | PathLike

_SAME_SPACING = 0.1  # months differ in length


def spans_of(ensemble: Ensemble, variable: Variable) -> np.ndarray:
    """The lengths of the intervals that a variable is counted over, if it is a count."""
    observation = ensemble.observation(variable.name)
    if observation and observation.interval:
        return np.array([observation.interval])
    return ensemble.spans[(ensemble.spans > 0) & (variable.is_count or variable.reports_counts)]


def check_spacing(
    ensemble: Ensemble, variable: Variable, positions: np.ndarray, values: np.ndarray
) -> None:
    """Weekly reports drawn over daily counts would make a good model look seven times too low."""
    spans, observation = spans_of(ensemble, variable), ensemble.observation(variable.name)
    # Blank rows may be missing reports, or the days between weekly ones.
    both = [np.diff(np.unique(each)) for each in (positions[~np.isnan(values)], positions)]
    if not (spans.size and both[0].size) or (observation and observation.interval):
        return
    day = np.timedelta64(1, "D") if both[0].dtype.kind == "m" else 1
    theirs, ours = [np.median(gaps / day) for gaps in both], np.median(spans)
    if not np.isclose(theirs, ours, rtol=_SAME_SPACING).any():
        message = (
            f"{variable.name} is counted over intervals of {ours:g}, but the data are "
            f"{theirs[0]:g} apart. To compare like with like, run with --every {theirs[0]:g}."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)


def read_data(data: Data | None) -> pd.DataFrame | None:
    if isinstance(data, str | os.PathLike):
        from simcore.analysis._series.read import read_series

        return read_series(data)
    if isinstance(data, pd.Series):
        return data.to_frame()
    if not isinstance(data, pd.DataFrame | None):
        raise InputError("data must be a pandas series or table indexed by time, or a file.")
    return data


def overlay_for(
    data: pd.DataFrame | None, ensemble: Ensemble, name: str, cell: Mapping[str, str], panels: int
) -> pd.DataFrame | None:
    if data is None or panels == 1:
        return data
    column = _column(data, ensemble, name, f"[{', '.join(cell.values())}]" if cell else "")
    return data[[column]] if column in data else None


def _column(data: pd.DataFrame, ensemble: Ensemble, name: str, labels: str = "") -> str:
    """An observation's column need not have the name under which it is recorded."""
    observation = ensemble.observation(name)
    return (observation.column if observation and name + labels not in data else name) + labels


def observed_in(data: pd.DataFrame, ensemble: Ensemble, name: str) -> tuple[np.ndarray, np.ndarray]:
    name = _column(data, ensemble, name)
    if name not in data and data.shape[1] != 1:
        raise InputError(
            f"the data have no column {name!r}. Choose one (--column) of: {listing(data.columns)}."
        )
    series = data[name] if name in data else data.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(series):
        raise InputError(f"the data's column {series.name!r} does not hold numbers.")
    values = series.to_numpy(float, na_value=np.nan)
    if pd.api.types.is_numeric_dtype(series.index):
        times = model_times(series, ensemble.start)
        return (times if ensemble.start is None else to_dates(times, ensemble.start)), values
    if ensemble.start is None:
        raise InputError("the data have dates, but the runs have none. Give the model a start.")
    return to_dates(
        [to_time(date, ensemble.start) for date in series.index], ensemble.start
    ), values
