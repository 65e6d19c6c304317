"""Lining up hubs' quantiles and forecasts of runs with the rows and columns of the data."""

from __future__ import annotations

import bisect
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError
from simcore._inputs import listing, located
from simcore.analysis._backtesting.outcomes import UNLIKE, Outcomes
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._forecasting import ahead
from simcore.analysis._forecasting.hubverse import QUANTILES
from simcore.analysis._forecasting.members import moments_of
from simcore.analysis._hubs.reading import ENDS, MODEL, ORIGINS, read_quantiles
from simcore.analysis._series.log import show_time

# Positions in the data: the issue that was known or -1, its last row, and the cell forecast.
TASK = ["issue", "origin", "row", "column"]


@dataclass(frozen=True)
class Forecasts:
    """For each of `tasks`, a row of samples, or of quantiles at `levels`."""

    tasks: pd.DataFrame
    values: np.ndarray
    levels: Sequence[float] | None = None

    def only(self, kept: Any) -> Forecasts:
        return replace(self, tasks=self.tasks[kept], values=self.values[np.asarray(kept)])


def read_forecasts(
    given: Any,
    outcomes: Outcomes,
    target: str | Mapping[str, str] | None,
    issues: Mapping[int, int] | None = None,
) -> tuple[list[Forecasts], Sequence[float], list[str]]:
    """Those that have an outcome, the levels that all can be scored at, and what was left out.

    Runs do not say which of the issues that end at their origin they saw. It is taken to be that
    in `issues`, by the origin's row, or else that of a hub's round, or else the first.
    """
    found: list[Forecasts] = []
    notes: list[str] = []
    targets: Mapping[Any, Any] = target if isinstance(target, Mapping) else {None: target}
    named = isinstance(given, Mapping) and not isinstance(given, xr.Dataset)
    for name, sources in given.items() if named else [(None, given)]:
        own: list[Forecasts] = []
        for source in _grouped(sources):
            if _holds_runs(source):
                with ahead.as_forecast(source) as runs:
                    own += _from_runs(runs, outcomes, notes)
                continue
            for variable, wanted in targets.items():
                table = read_quantiles(source, wanted)
                own.append(_from_hub(table, variable or table.attrs["target"], outcomes, notes))
        alone = len({each for part in own for each in part.tasks["forecaster"].unique()}) == 1
        if name is not None and alone:
            own = [replace(each, tasks=each.tasks.assign(forecaster=str(name))) for each in own]
        found += own
    found = [each.only(_settled(each, outcomes)) for each in found]
    found = [each for each in found if len(each.tasks)]
    if not found:
        nothing = "the data have no value for any of these forecasts, after its origin."
        raise InputError(" ".join([nothing, *notes[:1]]))
    found = _in_rounds(found, issues or {})
    usual = [
        {level for level, has in zip(each.levels, _mostly(each), strict=True) if has}
        for each in found
        if each.levels is not None
    ]
    levels = sorted(set.intersection(*usual)) if usual else list(QUANTILES)
    if not levels:
        raise InputError("the forecasts have no quantile in common.")
    return [_complete(each, levels, notes) for each in found], levels, notes


def _in_rounds(found: list[Forecasts], issues: Mapping[int, int]) -> list[Forecasts]:
    rounds: dict[int, int] = {}
    for each in found:
        if each.levels is not None:
            rounds |= each.tasks.groupby("origin")["issue"].min().to_dict()
    rounds |= issues

    def placed(runs: Forecasts) -> Forecasts:
        origin, issue = runs.tasks[["origin", "issue"]].iloc[0]
        return replace(runs, tasks=runs.tasks.assign(issue=rounds.get(origin, issue)))

    return [placed(each) if each.levels is None else each for each in found]


def _grouped(sources: Any) -> list[Any]:
    """Files are read together, since they may be the rounds or teams of one hub."""
    sources = list(sources) if isinstance(sources, list | tuple) else [sources]
    files = [s for s in sources if isinstance(s, str | os.PathLike) and not _holds_runs(s)]
    tables = [s for s in sources if isinstance(s, pd.DataFrame)]
    grouped = set(map(id, (*files, *tables)))
    return [s for s in sources if id(s) not in grouped] + [g for g in (files, tables) if g]


def _holds_runs(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return os.path.isfile(source) and h5py.is_hdf5(source)
    return isinstance(source, xr.Dataset | xr.DataArray)


def _mostly(forecasts: Forecasts) -> np.ndarray:
    return np.isnan(forecasts.values).mean(axis=0) <= 0.5


def _settled(forecasts: Forecasts, outcomes: Outcomes) -> np.ndarray:
    origin, row, column = (forecasts.tasks[key].to_numpy() for key in TASK[1:])
    return (origin >= 0) & (row > origin) & (column >= 0) & ~np.isnan(outcomes.values[row, column])


def _complete(forecasts: Forecasts, levels: Sequence[float], notes: list[str]) -> Forecasts:
    used = slice(None) if forecasts.levels is None else np.isin(forecasts.levels, levels)
    lacking = np.isnan(forecasts.values[:, used]).any(axis=1)
    if lacking.any():
        names = listing(map(repr, forecasts.tasks["forecaster"][lacking].unique()), 6)
        notes.append(f"{lacking.sum():,} forecasts of {names} lack some values, and are left out.")
    return forecasts.only(~lacking)


def _from_hub(
    table: pd.DataFrame, variable: str | None, outcomes: Outcomes, notes: list[str]
) -> Forecasts:
    keys = table.index.to_frame(index=False)
    rounds, names = pd.Index(keys[ORIGINS[0]]), listing(map(repr, keys[MODEL].unique()), 3)
    rows = _target_rows(keys, outcomes)
    if outcomes.issues:
        known = {day: _issue_at(day, outcomes) for day in rounds.unique()}
        ends = {issue: outcomes.last_row(issue) if issue >= 0 else -1 for issue in known.values()}
        issues = rounds.map(known)
        origins = issues.map(ends).to_numpy()
    else:
        # A hub that asks for the report of the round's own date does not have it yet.
        asked = ((rows >= 0) & (rows <= outcomes.rows_at(rounds))).any()
        origins = outcomes.rows_at(rounds) - asked * (outcomes.rows_on(rounds) >= 0)
        issues = pd.Index(np.full(len(keys), -1))
    ids = [key for key in keys if key not in (MODEL, ORIGINS[0], ENDS[0], "horizon")]
    ids = [key for key in ids if key == "location" or keys[key].nunique() > 1]
    labels = keys[ids[0]].str.cat(keys[ids[1:]], ", ") if ids else pd.Series("", keys.index)
    codes, distinct = labels.factorize()
    columns = outcomes.columns_for(variable, list(distinct))[codes]
    tasks = pd.DataFrame(dict(zip(TASK, (issues, origins, rows, columns), strict=True)))
    found = Forecasts(tasks.assign(forecaster=keys[MODEL]), table.to_numpy(), list(table.columns))
    settled = _settled(found, outcomes)
    rows_apart = max(rhythm(~np.isnan(series)) for series in outcomes.values.T)
    if "horizon" in keys and settled.any():
        steps = tasks[settled].assign(horizon=keys["horizon"]).groupby(rounds[settled]).agg(np.ptp)
        if (steps["row"] / steps["horizon"]).median() > rows_apart:
            raise InputError(
                f"each horizon of {names} is several rows of the data. Sum the data to its periods."
            )
    later = (rows - origins)[(origins >= 0) & (rows > origins)]
    if later.size and (nearest := later.min()) > rows_apart:
        notes.append(
            f"The nearest forecasts of {names} are {nearest} rows after the data that were known "
            "on their reference date, which is taken as the day on which they were made."
        )
    order = np.argsort(rounds, kind="stable")
    again = found.tasks.iloc[order].duplicated().sort_index().to_numpy() & settled
    if again.any():
        notes.append(
            f"{again.sum():,} forecasts of {names} repeat an earlier round's with no new data, "
            "and are left out."
        )
    return found.only(~again)


def _issue_at(day: Any, outcomes: Outcomes) -> int:
    assert outcomes.issues
    issues = outcomes.issues.archive.versions.issues[: len(outcomes.issues)]
    if isinstance(issues, pd.DatetimeIndex) != isinstance(day, pd.Timestamp):
        raise InputError("the issues of the data and the rounds must both be dates, or numbers.")
    days = issues.normalize() if isinstance(issues, pd.DatetimeIndex) else issues
    return int(days.searchsorted(day, "right")) - 1


def _target_rows(keys: pd.DataFrame, outcomes: Outcomes) -> np.ndarray:
    """By their end dates, and where they have none, by their horizons."""
    if not {ENDS[0], "horizon"} & {*keys}:
        raise InputError(f"the forecasts need a column {ENDS[0]} or horizon.")
    rows, undated = np.full(len(keys), -1), np.ones(len(keys), dtype=bool)
    if ENDS[0] in keys:
        undated = keys[ENDS[0]].isna().to_numpy()
        rows[~undated] = outcomes.rows_on(pd.Index(keys[ENDS[0]][~undated]))
    if "horizon" in keys:
        rounds = pd.Index(keys[ORIGINS[0]])
        own = outcomes.rows_at(rounds) + keys["horizon"].to_numpy()
        within = (rounds >= outcomes.moments[0]) & (rounds <= outcomes.moments[-1])
        undated = undated & within & (own >= 0) & (own < len(outcomes.moments))
        rows[undated] = own[undated]
    return rows


def _from_runs(runs: xr.Dataset, outcomes: Outcomes, notes: list[str]) -> Iterator[Forecasts]:
    if runs.sizes.get("scenario", 1) > 1:
        raise InputError("a forecast has several scenarios. Pick one, as in .sel(scenario=...).")
    runs = runs.isel(scenario=0, drop=True) if "scenario" in runs.dims else runs
    begins, moments = moments_of(runs)
    origin, issue = int(outcomes.rows_at(np.array([begins]))[0]), -1
    if outcomes.issues:
        count = len(outcomes.issues)
        issue = min(bisect.bisect_left(range(count), origin, key=outcomes.last_row), count - 1)
        if outcomes.last_row(issue) != origin:
            when = show_time(pd.Index([begins])[0])
            notes.append(f"No issue of the data ends at {when}, so runs from then are left out.")
            return
    names, known = ahead.forecast_variables(runs, None), set(outcomes.catalogue["variable"])
    if len(names) > 1 and not (names := [name for name in names if name in known]):
        raise InputError(f"the data's series are named like none of {listing(runs.data_vars)}.")
    for name in names:
        strata = ahead.strata_of(runs[name])
        own = runs[name].reset_coords(drop=True).transpose("time", *strata, "run")
        labels = [", ".join(ahead.chosen_labels(runs).values())]
        if strata:
            cells = pd.MultiIndex.from_product([own[dim].values.astype(str) for dim in strata])
            labels = list(map(", ".join, cells))
        with located(repr(name)):
            columns = outcomes.columns_for(name, labels)
        covers = np.nan_to_num(ahead.covered(runs, name)[-1], nan=ahead.gaps_of(runs)[-1])
        covers = covers / outcomes.usual[columns[columns >= 0]]
        if covers.any() and (abs(covers - 1) > UNLIKE).any():
            raise InputError(f"the forecast of {name!r} and the data count over different periods.")
        cell = {"row": outcomes.rows_on(moments).repeat(len(labels))}
        cell["column"] = np.tile(columns, len(moments))
        who = {"forecaster": runs.attrs.get("model_name") or "model", "issue": issue}
        whole = ahead.whole_reports(runs, name).broadcast_like(own.isel(run=0, drop=True))
        found = Forecasts(
            pd.DataFrame(who | {"origin": origin} | cell), own.values.reshape(-1, own.shape[-1])
        )
        yield found.only(whole.transpose("time", *strata).values.ravel())
