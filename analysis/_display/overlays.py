"""Finding the data to draw over a variable, and checking that they are comparable."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing, to_dates
from simcore.analysis._display.files import PathLike
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._series.calendar import EVER, is_backlog, lump_starts, model_times
from simcore.analysis._series.censored import filled, split_censored
from simcore.analysis._series.read import as_series

Data: TypeAlias = pd.Series | pd.DataFrame | PathLike

_SAME_SPACING = 0.1  # months differ in length


@dataclass(frozen=True)
class Observed:
    """Dots, and for each report that covers a longer time, a level over (start, end).

    `bounds` are those of censored reports, and NaN for the others.
    """

    positions: np.ndarray
    values: np.ndarray
    stretches: np.ndarray
    levels: np.ndarray
    bounds: np.ndarray


def spans_of(ensemble: Ensemble, variable: Variable) -> np.ndarray:
    """The lengths of the intervals that a variable is counted over, if it is a count."""
    observation = ensemble.observation(variable.name)
    if observation and observation.interval:
        return np.array([observation.interval])
    return ensemble.spans[(ensemble.spans > 0) & (variable.is_count or variable.reports_counts)]


def _check_spacing(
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
        warnings.warn(message, SimcoreWarning, stacklevel=4)


def read_data(data: Data | None) -> pd.DataFrame | None:
    """Several values at one time, as from repeated surveys, are no series, but can be drawn."""
    if not isinstance(data, str | os.PathLike | pd.Series | pd.DataFrame | None):
        raise InputError("data must be a pandas series or table indexed by time, or a file.")
    if isinstance(data, pd.Series | pd.DataFrame) and _is_scatter(data.index):
        return pd.DataFrame(data)
    return None if data is None else as_series(data)


def _is_scatter(index: pd.Index) -> bool:
    return (
        index.nlevels == 1
        and not index.is_unique
        and (index.dtype.kind in "fM" or bool(index.name))
    )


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


def observed_in(data: pd.DataFrame, ensemble: Ensemble, variable: Variable) -> Observed:
    name = _column(data, ensemble, variable.name)
    if name not in data and data.shape[1] != 1:
        raise InputError(
            f"the data have no column {name!r}. Choose one (--column) of: {listing(data.columns)}."
        )
    frame, start = (data[[name]] if name in data else data), ensemble.start
    try:
        values, bounds = (np.array(array[:, 0]) for array in split_censored(frame))
    except (TypeError, ValueError):
        raise InputError(f"the data's column {frame.columns[0]!r} does not hold numbers.") from None
    if start is None and isinstance(frame.index, pd.DatetimeIndex):
        raise InputError("the data have dates, but the runs have none. Give the model a start.")

    def placed(times: np.ndarray) -> np.ndarray:
        return times if start is None else to_dates(times, start)

    times = model_times(frame, start)
    spans, lengths = spans_of(ensemble, variable), np.full(len(times), np.nan)
    if spans.size:
        lengths = _lengths_of_lumps(frame, ensemble, times, values)
    usual = np.median(spans) if spans.size else np.nan
    longer = (abs(lengths / usual - 1) > _SAME_SPACING) & ~np.isnan(values)
    stretches = np.column_stack([placed((times - lengths)[longer]), placed(times[longer])])
    levels = (values * usual / lengths)[longer]
    values[longer] = np.nan
    bounds *= np.where(abs(lengths / usual - 1) > _SAME_SPACING, usual / lengths, 1)[:, None]
    _check_spacing(ensemble, variable, placed(times), filled(values, bounds))
    return Observed(placed(times), values, stretches, levels, bounds)


def _lengths_of_lumps(
    frame: pd.DataFrame, ensemble: Ensemble, times: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """NaN for ordinary reports. A backlog, which has no length, is taken out of `values`."""
    starts = lump_starts(frame, ensemble.start)[:, 0]
    for row in np.flatnonzero(starts == EVER):
        starts[row] = np.nan
        if not np.isnan(values[row + 1 :]).all() and is_backlog(values[row], values[row + 1 :]):
            message = (
                f"the first total, {values[row]:g}, holds earlier cases too, and is not drawn."
            )
            warnings.warn(message, SimcoreWarning, stacklevel=4)
            values[row] = np.nan
    lengths, gaps = times - starts, np.diff(times, prepend=np.nan)
    if frame.attrs.get("absent") == "skip" and len(times) > 1:
        uneven = abs(gaps / np.nanmedian(gaps) - 1) > _SAME_SPACING
        lengths = np.where(np.isnan(lengths) & uneven, gaps, lengths)
    return lengths
