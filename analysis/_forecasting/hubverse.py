"""Forecast quantiles in the table layout of the hubverse's forecasting hubs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, listing, shown
from simcore.analysis._forecasting.ahead import (
    as_forecast,
    calendar_of,
    chosen_labels,
    forecast_variables,
)
from simcore.analysis._hubs.rules import TasksSource, read_rounds
from simcore.analysis._hubs.submission import submission

if TYPE_CHECKING:
    import xarray as xr

# The 23 levels that most hubs ask for: a median and eleven central intervals.
QUANTILES = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


def hubverse_table(
    results: xr.Dataset | str | os.PathLike[str],
    *,
    variables: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = QUANTILES,
    location: str | None = None,
    tasks: TasksSource | None = None,
    target: str | Mapping[str, str] | None = None,
    reference_date: Time | None = None,
) -> pd.DataFrame:
    """Tabulate a forecast as a hub takes it. With `tasks`, that is a checked submission.

    Args:
        results: A forecast or its file.
        variables: The targets. By default, the observations.
        quantiles: Their levels. By default, the hub's, or the usual 23 from 0.01 to 0.99.
        location: Fills the column `location`, for a forecast that has no regions.
        tasks: A hub's tasks.json, its folder, or that file's content as a dict.
        target: The hub's name for the variable, or for each, as in {"cases": "wk inc case"}.
        reference_date: The round, from which the hub counts its horizons.

    Returns:
        With `tasks`, the hub's own columns, and its quantiles and sample trajectories. Otherwise,
        the columns reference_date, target, horizon, target_end_date, then any of scenario_id,
        location and strata, then output_type, output_type_id and value. A model without a start
        has times in place of the dates, and a horizon counts whole intervals from the end of the
        data. Counts over part of an interval are left out, with a warning.
    """
    levels = np.array(quantiles, dtype=float, ndmin=1).round(12)  # arange gives 0.15000000000000002
    if not (levels.ndim == 1 and levels.size and ((levels >= 0) & (levels <= 1)).all()):
        raise InputError(f"quantiles must be shares from 0 to 1, not {shown(quantiles)}.")
    if tasks is None and (target is not None or reference_date is not None):
        raise InputError("target and reference_date need the hub's rules, as tasks (--tasks).")
    with as_forecast(results) as runs:
        if location is not None and "region" in runs.dims:
            raise InputError("the forecast's regions are its locations. Leave location out.")
        if tasks is None:
            return _plain_table(runs, variables, levels, location)
        rules = read_rounds(tasks).find(reference_date)
        chosen = None if quantiles is QUANTILES else levels
        return submission(runs, rules, variables, target, chosen, location)


def _plain_table(
    results: xr.Dataset,
    variables: str | Sequence[str] | None,
    levels: np.ndarray,
    location: str | None,
) -> pd.DataFrame:
    if results.sizes.get("time", 0) < 2:
        raise InputError("a forecast needs its runs, and a time after its first.")
    moments = results["date" if "date" in results.coords else "time"].values
    calendar, times = calendar_of(results), results["time"].values
    moments, back = moments.copy(), times[0] - calendar["opens"]
    moments[0] -= np.timedelta64(round(back * 86_400), "s") if moments.dtype.kind == "M" else back
    if moments.dtype.kind == "M":
        moments = np.datetime_as_string(moments, "D")
    origin = results.attrs.get("origin", results["time"].values[0])
    if origin != results["time"].values[0]:
        raise InputError(
            "this part of the forecast lacks its origin. Select from the table instead."
        )
    tables = [_quantiles(results[name], levels) for name in forecast_variables(results, variables)]
    table = pd.concat(tables, ignore_index=True)
    table = table.rename(columns={"scenario": "scenario_id", "region": "location"})
    table = table.assign(reference_date=moments[0], target_end_date=moments[table["horizon"]])
    table = _whole_reports(table, times, calendar)
    if (location := location or chosen_labels(results).get("region")) is not None:
        table["location"] = location
    if results.sizes.get("scenario", 1) == 1:
        table = table.drop(columns="scenario_id", errors="ignore")
    first = ["reference_date", "target", "horizon", "target_end_date"]
    last = ["output_type", "output_type_id", "value"]
    return table[[*first, *(name for name in table if name not in (*first, *last)), *last]]


def _whole_reports(
    table: pd.DataFrame, times: np.ndarray, calendar: dict[str, Any]
) -> pd.DataFrame:
    ends = pd.Series(times[table["horizon"]], table.index)
    partial = pd.Series(False, table.index)
    for name, time, region in calendar["partial"]:
        here = table["location"] == region if region and "location" in table else True
        partial |= (table["target"] == name) & (ends == time) & here
    for name, own in calendar["own"].items():
        rows = table["target"] == name
        table.loc[rows, "horizon"] = (np.searchsorted(own, ends[rows]) + 1) * ends[rows].isin(own)
    partial &= table["horizon"] > 0
    whole = table[~partial & (table["horizon"] > 0)].reset_index(drop=True)
    if whole.empty:
        raise InputError("the forecast holds no whole interval of these targets. Make it longer.")
    if partial.any():
        dates = listing(map(str, table["target_end_date"][partial].unique()))
        message = f"counts over part of an interval are left out of the table, at {dates}."
        warnings.warn(message, SimcoreWarning, stacklevel=4)
    return whole


def _quantiles(runs: xr.DataArray, levels: np.ndarray) -> pd.DataFrame:
    ahead = runs.reset_coords(drop=True).isel(time=slice(1, None)).rename(time="horizon")
    ahead = ahead.assign_coords(horizon=np.arange(1, ahead.sizes["horizon"] + 1))
    # Every quantile is one of the runs, so counts stay whole, as some hubs insist.
    found = ahead.quantile(levels, "run", method="inverted_cdf", skipna=False).astype(runs.dtype)
    found = found.rename(quantile="output_type_id").transpose(..., "output_type_id")
    table = found.to_series().rename("value").reset_index()
    return table.assign(target=runs.name, output_type="quantile")
