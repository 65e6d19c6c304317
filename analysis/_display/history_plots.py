"""Drawing the reports that came before a forecast."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from simcore._inputs import to_dates
from simcore.analysis._display import style
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._forecasting.ahead import history_of, origin_of, totalled

# The data that are drawn go back this many times the forecast's length, or this many reports.
_LENGTHS, _FEWEST_REPORTS = 4, 20
_VISIBLE = 0.03  # of the highest report


@dataclass(frozen=True)
class Past:
    """One series' recent reports, in model time. `expected` differs where a report is late."""

    times: np.ndarray
    values: np.ndarray
    expected: np.ndarray
    bounds: np.ndarray
    scaled: bool
    given: bool = False  # by the caller, and not by the forecast

    def last(self, origin: float) -> int | None:
        """The position of the latest exact report up to the origin."""
        known = np.flatnonzero(~np.isnan(self.values) & (self.times <= origin + 1e-9))
        return int(known[-1]) if known.size else None


def placed(ensemble: Ensemble, times: Any) -> np.ndarray:
    return np.asarray(times) if ensemble.start is None else to_dates(times, ensemble.start)


def first_shown(ensemble: Ensemble, reported: np.ndarray) -> float:
    origin = origin_of(ensemble.dataset)
    recent = reported[reported <= origin][-_FEWEST_REPORTS:]
    return float(recent.min(initial=origin - _LENGTHS * (ensemble.times[-1] - origin)))


def pasts_of(ensemble: Ensemble, variable: Variable) -> list[Past | None]:
    """For each of a variable's cells. Strata that it does not keep apart are totalled."""
    history = None
    if ensemble.is_forecast and ensemble.times.dtype.kind in "fiu":
        history = history_of(ensemble.dataset, variable.name)
    if history is None:
        return [None] * variable.size
    history = totalled(history, [dim for dim in history.dims[2:] if dim not in variable.strata])
    return list(_each_cell(ensemble, history.transpose("part", "time", *variable.strata)))


def _each_cell(ensemble: Ensemble, history: xr.DataArray) -> Iterator[Past | None]:
    times = history["time"].values + origin_of(ensemble.dataset)
    cells = np.moveaxis(history.values.reshape(*history.shape[:2], -1), -1, 0)
    # Rows that are blank in every series are the days between reports, and no gaps.
    rows = ~np.isnan(cells).all(axis=(0, 1))
    rows &= times >= first_shown(ensemble, times[rows])
    for values, expected, *bounds in cells[..., rows]:
        past = Past(times[rows], values, expected, np.transpose(bounds), history.attrs["scaled"])
        yield None if np.isnan([values, *bounds]).all() else past


def draw_past(ax: Axes, ensemble: Ensemble, past: Past | None) -> style.Legend:
    if past is None:
        return []
    x, size = placed(ensemble, past.times), 3.5 if len(past.times) < 45 else 2
    look: dict[str, Any] = {"color": "black", "markersize": size, "zorder": 4}
    (line,) = ax.plot(x, past.values, "o-", linewidth=0.9, **look)
    legend: style.Legend = [(line, "reported" + ", scaled to this interval" * past.scaled)]
    visible = _VISIBLE * np.fmax.reduce(abs(past.values), initial=0)
    if (late := abs(past.expected - past.values) > visible).any():
        look |= {"markersize": size + 1, "markerfacecolor": "white", "zorder": 3.5}
        legend.append(
            (ax.plot(x[late], past.expected[late], "o", **look)[0], "expected once complete")
        )
    return legend + style.censored(ax, x, past.bounds)


def draw_history(ax: Axes, ensemble: Ensemble, variable: Variable) -> style.Legend:
    """For a chart of one series. It draws nothing unless the runs are a forecast."""
    return draw_past(ax, ensemble, pasts_of(ensemble, variable)[0])
