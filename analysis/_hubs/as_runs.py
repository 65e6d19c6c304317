"""Another team's quantiles as runs, so that they can join a pool."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError
from simcore._inputs import listing
from simcore.analysis._forecasting.ahead import REGION, chosen_labels, gaps_of, origin_of, strata_of
from simcore.analysis._hubs.reading import ENDS, MODEL, ORIGINS, HubSource, read_quantiles


def as_runs(source: HubSource, like: xr.Dataset, variable: str) -> xr.Dataset:
    """Runs that are ranked as those of `like` are, and have the table's quantiles.

    Between levels they are interpolated, and beyond the outermost they stay there.
    """
    if "date" not in like.coords:
        raise InputError("a hub's table has dates, and the other forecasts have none.")
    runs = like[variable].transpose(..., "run")
    ahead = like["time"].values > origin_of(like)
    quantiles = _by_task(read_quantiles(source), like, variable, like["date"].values[ahead])
    levels, count = quantiles.columns.to_numpy(), runs.sizes["run"]
    ordered = np.empty((len(quantiles), count))
    for own, row in zip(ordered, quantiles.to_numpy(), strict=True):
        known = ~np.isnan(row)
        own[:] = np.interp((np.arange(count) + 0.5) / count, levels[known], np.sort(row[known]))
    later = runs.isel(time=ahead).transpose(..., "time", *strata_of(runs), "run")
    ordered = ordered.reshape(later.shape["scenario" in later.dims :])
    ranks = later.values.argsort(axis=-1, kind="stable").argsort(axis=-1)
    values = np.take_along_axis(np.broadcast_to(ordered, later.shape), ranks, axis=-1)
    found = runs.copy(data=runs.values.copy())
    found[{"time": ahead}] = later.copy(data=np.rint(values) if runs.dtype.kind in "iu" else values)
    attributes = {key: like.attrs[key] for key in ("content", "origin") if key in like.attrs}
    return found.to_dataset().assign_attrs(attributes)


def _by_task(
    table: pd.DataFrame, like: xr.Dataset, variable: str, dates: np.ndarray
) -> pd.DataFrame:
    """A row for each of these dates and each of the variable's labels, in their order."""
    table = table.dropna(how="all")
    tasks = table.index.to_frame(index=False)
    for column in (MODEL, ORIGINS[0]):
        if tasks[column].nunique() != 1:
            found = listing(tasks[column].astype(str).unique(), 4)
            raise InputError(f"a member is one forecast, but its {column} has {found}. Select one.")
    made, first = tasks[ORIGINS[0]].iloc[0], pd.Timestamp(dates[0])
    gaps = gaps_of(like)[-len(dates) :]
    # The first interval is short if the data stop inside a week.
    step, origin = pd.Timedelta(days=gaps.max()), first - pd.Timedelta(days=gaps[0])
    if not (isinstance(made, pd.Timestamp) and first - step <= made <= first):
        raise InputError(
            f"the origins differ: the table is of the round of {str(made)[:10]}, and the others "
            f"are from {origin:%Y-%m-%d}."
        )
    if ENDS[0] not in tasks:
        if "horizon" not in tasks:
            raise InputError(f"the table has no horizon or {ENDS[0]}.")
        tasks[ENDS[0]] = made + tasks["horizon"] * step
    if made <= origin and (tasks[ENDS[0]] == made).any():
        raise InputError(
            f"the origins differ: the table's round forecasts {made:%Y-%m-%d}, which the others "
            "have seen. Give that of the next round."
        )
    wanted = {ENDS[0]: list(pd.DatetimeIndex(dates))}
    labels = {dim: like[dim].values.astype(str) for dim in strata_of(like[variable])}
    for dim, own in ({k: [v] for k, v in chosen_labels(like).items()} | labels).items():
        if (column := "location" if dim == REGION else dim) in tasks:
            wanted[column] = list(own)
        elif dim in labels:
            raise InputError(f"the table has no column {column!r}.")
    given, index = pd.MultiIndex.from_frame(tasks[list(wanted)]), wanted.values()
    if given.has_duplicates:
        raise InputError(f"the table has several forecasts for one {listing(wanted)}. Select one.")
    table = table.set_axis(given).reindex(pd.MultiIndex.from_product(list(index)))
    if len(lacking := table.index[table.isna().all(axis=1)]):
        task = ", ".join([f"{lacking[0][0]:%Y-%m-%d}", *lacking[0][1:]])
        raise InputError(f"the table has no forecast for {task}, which the others have.")
    return table
