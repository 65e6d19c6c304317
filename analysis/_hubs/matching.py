"""Which of a hub's tasks each series and time of a forecast is."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._forecasting.ahead import (
    REGION,
    calendar_of,
    covered,
    gaps_of,
    origin_of,
    whole_reports,
)
from simcore.analysis._hubs.rules import DAYS_IN, HORIZON, Round, Target, Task, as_cell

_USUAL = {REGION: "location", "scenario": "scenario_id"}
_LENGTHS = {"day": (1, 1), "week": (7, 7), "month": (28, 31)}


def match_tasks(
    results: xr.Dataset, name: str, rules: Round, task: Task, target: Target, location: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The task ids of each value that the hub takes, and the (tasks, runs) values."""
    timed = [n for n in (HORIZON, rules.end) if n and n in task.ids and not task.ids[n].is_blank]
    runs = results[name]
    if bool(timed) != ("time" in runs.dims):
        raise InputError(
            f"the hub's target has dates, but {name!r} has no dimension 'time'."
            if timed
            else "the hub's target has no horizon or date, so it takes one value from each run, "
            f'as of runs[["{name}"]].max("time").'
        )
    cells = {n: c.allowed[0] for n, c in task.ids.items() if c.is_blank or n == rules.column}
    cells |= target.keys
    if location is not None and "location" in runs.dims:
        raise InputError("the forecast has its own locations. Leave location out.")
    location = location or results.attrs.get(REGION)
    if location and "location" in task.ids and not {"location", REGION} & {*runs.dims}:
        cells["location"] = location
    open_ids = [column for column in task.ids if column not in (*cells, *timed)]
    runs, sources = _with_columns(runs, task, open_ids)
    dims = [*(dim for dim in runs.dims if dim not in ("run", "time")), *["time"] * bool(timed)]
    runs = runs.transpose(*dims, "run")
    grid = runs.isel(run=0, drop=True)

    def spread(labels: xr.DataArray) -> np.ndarray:
        return labels.variable.set_dims(dict(grid.sizes)).values.ravel()

    table = pd.DataFrame(cells, index=range(grid.size), dtype=object)
    for column in open_ids:
        choices = task.ids[column]
        if column in sources:
            table[column] = list(map(as_cell, spread(runs[sources[column]]).tolist()))
        elif len(choices.allowed) == 1:
            table[column] = choices.allowed[0]
        else:
            mend = "Give location (--location)"
            if column != "location":
                mend = f'Name it, as in runs.assign_coords({column}="{choices.allowed[0]}")'
            raise InputError(f"the forecast does not say which {column} it is for. {mend}.")
    kept = np.ones(len(table), bool)
    for column in table:
        kept &= _taken(table[column], task)
    if timed:
        whole = whole_reports(results, name)
        whole = whole.all([dim for dim in whole.dims if dim not in dims])
        for column, labels in _times(results, name, rules, target, timed, whole).items():
            table[column] = spread(xr.DataArray(labels, dims="time"))
        due = np.all([table[column].isin(task.ids[column].allowed) for column in timed], axis=0)
        short = [time for own, time, _ in calendar_of(results)["partial"] if own == name]
        partial = results["time"].isin(short)
        ahead = spread(results["time"] > origin_of(results))
        if not (due & spread(whole)).any():
            raise InputError(_no_dates(table[ahead], task, timed))
        if (cut := kept & due & spread(partial) & ~spread(whole)).any():
            dates = listing(np.datetime_as_string(np.unique(spread(results["date"])[cut]), "D"))
            warn(f"counts over part of an interval are left out of the table, at {dates}.")
        kept &= due & spread(whole)
    return table.loc[kept, rules.columns], runs.values.reshape(len(table), -1)[kept]


def _with_columns(
    runs: xr.DataArray, task: Task, open_ids: list[str]
) -> tuple[xr.DataArray, Mapping[str, str]]:
    """The coordinate that fills each column: by its name, or else by its labels."""
    coords = [str(n) for n, c in runs.coords.items() if c.ndim < 2 and "run" not in c.dims]
    sources = {column: column for column in open_ids if column in coords}
    for name in coords:
        if name in (*sources, "time", "date") or {*runs[name].dims} - {name}:
            continue
        own = set(map(as_cell, np.atleast_1d(runs[name].values).tolist()))
        left = [column for column in open_ids if column not in sources]
        fitting = [column for column in left if own & {*task.ids[column].allowed}]
        if name == REGION and not fitting:
            fitting = [column for column in left if column == _USUAL[name]]
        if len(fitting) == 1 or _USUAL.get(name) in fitting:
            sources[fitting[0] if len(fitting) == 1 else _USUAL[name]] = name
    used = {"run", "time", *(dim for name in sources.values() for dim in runs[name].dims)}
    unfilled = [c for c in open_ids if c not in sources and len(task.ids[c].allowed) > 1]
    for dim in [str(dim) for dim in runs.dims if dim not in used]:
        labels = listing(map(str, runs[dim].values), 4)
        if runs.sizes[dim] == 1:
            runs = runs.squeeze(dim, drop=True)
        elif unfilled:
            raise InputError(
                f"the forecast's {dim} has {labels}, but the hub's {unfilled[0]} has "
                f"{listing(task.ids[unfilled[0]].allowed, 4)}. Give the forecast the hub's labels."
            )
        elif dim == "scenario" or runs.dtype.kind not in "iu":
            raise InputError(
                f"the hub has no column for the forecast's {dim} ({labels}). Choose one, as in "
                f"runs.sel({dim}=...){'' if dim == 'scenario' else ', or total them'}."
            )
        else:
            warn(f"the hub has no column for {dim}, so {runs.name} is totalled over it.")
            runs = runs.sum(dim)
    return runs, sources


def _taken(cells: pd.Series, task: Task) -> np.ndarray:
    allowed = task.ids[cells.name].allowed
    taken = cells.isin(allowed).to_numpy()
    if not taken.all():
        refused = f"the hub takes no {cells.name} {listing(map(repr, cells[~taken].unique()), 6)}"
        if not taken.any():
            raise InputError(f"{refused}. It has {listing(allowed, 6)}.")
        warn(f"{refused}, so those rows are left out.")
    return taken


def _times(
    results: xr.Dataset,
    name: str,
    rules: Round,
    target: Target,
    timed: list[str],
    whole: xr.DataArray,
) -> dict[str, list[str]]:
    """The horizon and the date of each time, as cells."""
    if "date" not in results.coords:
        raise InputError("a hub needs dates. Give the model a start, such as start = 2020-03-01.")
    days, times = results["date"].values.astype("datetime64[D]"), results["time"].values
    used = whole.any([dim for dim in whole.dims if dim != "time"]).values
    spans = covered(results, name)
    spans = np.where(np.isnan(spans), gaps_of(results), spans)[used]
    if target.unit in _LENGTHS:
        least, most = _LENGTHS[target.unit]
        if (wrong := (spans > 0) & ((spans < least - 1e-6) | (spans > most + 1e-6))).any():
            mend = "every=7 (--every), or week_ending" if most == 7 else "reports of that length"
            raise InputError(
                f"the hub's target is by the {target.unit}, but each value of {name!r} covers "
                f"{spans[wrong][0]:g} day{'s' * int(spans[wrong][0] != 1)}. Forecast with {mend}."
            )
    cells = {column: list(map(str, days)) for column in timed if column != HORIZON}
    if HORIZON in timed:
        if HORIZON in results.coords and results[HORIZON].dims == ("time",):
            steps = results[HORIZON].values
        else:
            steps = _horizons(days, used, rules, target.unit)
        cells[HORIZON] = [as_cell(float(step)) for step in steps]
    origin = days[0] + np.timedelta64(round(origin_of(results) - times[0]), "D")
    if rules.column and str(origin) > rules.dates[0]:
        warn(
            f"the forecast's data go on to {origin}, which is after the round of {rules.dates[0]}."
        )
    return cells


def _horizons(days: np.ndarray, used: np.ndarray, rules: Round, unit: str | None) -> np.ndarray:
    mend = 'Give your own, as in runs.assign_coords(horizon=("time", [0, 1, 2, 3, 4])).'
    if not rules.dates or unit not in _LENGTHS:
        raise InputError(f"the hub does not say how it counts horizons. {mend}")
    made = np.datetime64(rules.dates[0])
    if unit not in DAYS_IN:
        return (days.astype("datetime64[M]") - made.astype("datetime64[M]")).astype(float)
    steps = (days - made).astype(float) / DAYS_IN[unit]
    if (steps[used] % 1 == 0).any() or not used.any():
        return steps
    if (np.diff(days[used]).astype(int) % DAYS_IN[unit]).any():
        raise InputError(f"no date of the forecast is a whole number of weeks from {made}.")
    first = np.flatnonzero(used)[0]
    warn(
        f"the forecast's weeks do not end on the weekday of the round, {made}. The one that ends "
        f"on {days[first]} is taken as horizon {np.ceil(steps[first]) + 0:g}, "
        f"but hubs differ. {mend}"
    )
    return np.ceil(steps)


def _no_dates(table: pd.DataFrame, task: Task, timed: list[str]) -> str:
    facts = [
        f"its {column} is {listing(table[column].unique(), 5)}, and the hub's "
        f"{listing(task.ids[column].allowed, 5)}"
        for column in timed
    ]
    return f"the hub takes none of the forecast's whole reports in this round: {'; '.join(facts)}."


def warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=6)
