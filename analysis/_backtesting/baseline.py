"""The flat baseline that forecasts must beat, built as the forecasting hubs build theirs."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import check_whole, listing, to_dates
from simcore._internals import new_seed
from simcore.analysis._backtesting.outcomes import Outcomes
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._filtering.history import to_attribute
from simcore.analysis._filtering.states import spaced
from simcore.analysis._fitting.problem import random_from
from simcore.analysis._forecasting.forecast import RUNS
from simcore.analysis._forecasting.regional import REGION
from simcore.analysis._forecasting.timetable import HORIZON
from simcore.analysis._series.calendar import Calendar
from simcore.analysis._series.completeness import shares_in
from simcore.analysis._series.read import as_series
from simcore.runners._store.contents import RUN_GROUP

if TYPE_CHECKING:
    import xarray as xr

BASELINE = "baseline"


def flat_baseline(
    past: np.ndarray, horizon: int, runs: int, random: np.random.Generator, *, counts: bool
) -> np.ndarray:
    """(runs, horizon) walks from the last report, by one past change for each report ahead."""
    present, rows_apart = np.flatnonzero(~np.isnan(past)), rhythm(~np.isnan(past))
    # A change across missing reports is more than one change.
    changes = np.diff(past[present])[np.diff(present) == rows_apart] if len(present) > 1 else [0.0]
    ahead = -((present[-1] - len(past) - np.arange(horizon)) // rows_apart)
    # Each step has all the changes in their due shares, so little is left to chance.
    either = np.sort(np.append(changes, np.negative(changes)))
    spread = either[spaced(runs, len(either))]
    steps = random.permuted(np.tile(spread[:, None], ahead[-1]), axis=0)
    walks = past[present[-1]] + steps.cumsum(axis=1)[:, ahead - 1]
    return walks.clip(0) if counts else walks


def baseline_forecast(
    data: Any,
    *,
    horizon: int = HORIZON,
    runs: int = RUNS,
    variable: str | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The flat baseline as a forecast of runs, which can join a pool or go to a hub.

    Each run adds to the last report one past change, of either sign, for each report ahead.

    Args:
        data: A table of series, or its file. If it was read with `late`, the runs start from what
            the latest reports may come to.
        horizon: How many rows to go on for, by the data's calendar.
        variable: The name of a series whose columns are only its regions. By default, "value".

    Returns:
        A dataset over (scenario, run, time), and `region` if there are labels. The first time is
        the end of the data, and has the last report. With dates, times are days from the first row.
    """
    import xarray as xr

    horizon, runs = check_whole("horizon", horizon, 1, 10**4), check_whole("runs", runs, 2, 10**6)
    seed = new_seed() if seed is None else check_whole("seed", seed, 0)
    outcomes, random = Outcomes(as_series(data), variable), random_from((seed,))
    moments, past = outcomes.moments, outcomes.values
    if (empty := np.isnan(past).all(axis=0)).any():
        raise InputError(f"{listing(map(repr, outcomes.frame.columns[empty]), 6)} has no values.")
    start = moments[0].date() if isinstance(moments, pd.DatetimeIndex) else None
    times = outcomes.times
    times = Calendar.of(times, start, outcomes.frame.attrs["period"]).at(np.arange(horizon + 1))
    shares = shares_in(outcomes.frame)
    found = np.empty((1, runs, horizon + 1, past.shape[1]))
    for column, series in enumerate(past.T):
        last, doubt = np.flatnonzero(~np.isnan(series))[-1], 0.0
        whole, counts = np.nanmax(series % 1) == 0, not np.nanmin(series) < 0
        if shares is not None:
            share, sd = shares[:, column].T
            series, doubt = series / share, sd[last] / share[last]
        walks = flat_baseline(series, horizon, runs, random, counts=False)
        walks = np.column_stack([np.full(runs, series[last]), walks])
        walks += series[last] * np.expm1(doubt * random.standard_normal((runs, 1)))
        walks = walks.clip(0) if counts else walks
        found[0, ..., column] = np.rint(walks) if whole else walks
    arrays, histories = {}, {}
    reported = np.where(np.isnan(outcomes.bounds[..., 0]), past, np.nan)
    expected = reported if shares is None else reported / shares[..., 0]
    history = np.concatenate([np.stack([reported, expected], -1), outcomes.bounds], -1)
    for name, own in outcomes.catalogue.groupby("variable", sort=False):
        values, labels = found[..., own.index], list(own[REGION])
        values = values if (values % 1).any() else values.astype(np.int64)
        array = xr.DataArray(values, {REGION: labels}, ("scenario", "run", "time", REGION))
        axes = {"time": (outcomes.times - times[0]).round(9), REGION: labels}
        seen = xr.DataArray(history[:, own.index], axes, [*axes, "part"])
        only = {} if any(labels) else {REGION: 0}
        arrays[name] = array.isel(only, drop=True).assign_attrs(kind="observation")
        histories[name] = seen.isel(only, drop=True)
    coords: dict[str, Any] = {"scenario": [BASELINE], "run": np.arange(runs), "time": times}
    coords |= {"date": ("time", to_dates(times, start))} if start else {}
    attrs = {"content": "forecast", "model_name": BASELINE, "origin": times[0], "seed": seed}
    attrs |= to_attribute(histories)
    attrs["scenarios"] = json.dumps({BASELINE: {"parameters": {}, "labels": {}}})
    return xr.Dataset(arrays, coords | {RUN_GROUP: ("run", np.arange(runs))}, attrs)
