"""Scoring forecasts that have been made already: hubs' files, and runs."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_whole
from simcore._internals import new_seed
from simcore.analysis._backtesting.baseline import BASELINE, flat_baseline
from simcore.analysis._backtesting.outcomes import Outcomes, about_unsettled
from simcore.analysis._backtesting.result import Backtest
from simcore.analysis._backtesting.scoring import score, score_censored, score_quantiles
from simcore.analysis._backtesting.tasks import TASK, Forecasts, read_forecasts
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._fitting.cases import check_effort
from simcore.analysis._fitting.problem import random_from
from simcore.analysis._series.log import show_time
from simcore.analysis._series.read import as_series

_BASELINE_RUNS = 2000


def score_forecasts(
    forecasts: Any,
    data: Any,
    *,
    target: str | Mapping[str, str] | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> Backtest:
    """Score forecasts that exist already against what was reported, beside a flat baseline.

    Args:
        forecasts: A hub's file, folder or DataFrame of quantiles; a forecast of runs or its file;
            a list of those; or a dict of any of them by the forecaster's name.
        data: A table of series, or its file. If it has issues, the forecasts are scored against
            the last, and the baseline starts from the one that was known in each round.
        target: The hub's target, if it has several. For several series, {"cases": "wk inc case"}.
        level: The interval whose `coverage` is reported, beside that of the 50% interval.
        seed: That of the baseline.
    """
    check_effort(level, None, None, None)
    seed = new_seed() if seed is None else check_whole("seed", seed, 0)
    outcomes = Outcomes(as_series(data))
    found, levels, notes = read_forecasts(forecasts, outcomes, target)
    baselines: Iterable[Forecasts] = ()
    if BASELINE not in {name for each in found for name in each.tasks["forecaster"].unique()}:
        tasks = pd.concat([each.tasks[TASK] for each in found]).drop_duplicates()
        baselines = _baselines(tasks, outcomes, seed)
    scores = scores_of(chain(found, baselines), outcomes, level, levels).drop(columns="column")
    if not outcomes.catalogue["region"].any():
        scores = scores.drop(columns="region")
    if notes := list(dict.fromkeys(notes)):
        warnings.warn(" ".join(notes), SimcoreWarning, stacklevel=2)
    return Backtest(scores, (*notes, *about_unsettled(outcomes.frame, scores)), seed, level)


def _baselines(tasks: pd.DataFrame, outcomes: Outcomes, seed: int) -> Iterator[Forecasts]:
    for (issue, origin), own in tasks.groupby(["issue", "origin"]):
        past = outcomes.seen(issue).values if issue >= 0 else outcomes.values[: origin + 1]
        own = own[~np.isnan(past).all(axis=0)[own["column"]]]
        ahead, samples = own["row"].to_numpy() - origin, np.empty((len(own), _BASELINE_RUNS))
        for column, rows in own.groupby("column").indices.items():
            path = seed, zlib.crc32(str(outcomes.frame.columns[column]).encode()), origin
            series, counts = past[:, column], not np.nanmin(past[:, column]) < 0
            walks = flat_baseline(
                series, ahead[rows].max(), _BASELINE_RUNS, random_from(path), counts=counts
            )
            samples[rows] = walks.T[ahead[rows] - 1]
        if len(own):
            yield Forecasts(own.assign(forecaster=BASELINE), samples)


def scores_of(
    found: Iterable[Forecasts], outcomes: Outcomes, level: float, levels: Sequence[float]
) -> pd.DataFrame:
    """A row for each forecast, as a backtest has it, and with its `column` of the data."""
    tasks = pd.concat([_scored(each, outcomes, level, levels) for each in found], ignore_index=True)
    if (again := tasks.duplicated(["forecaster", *TASK])).any():
        first = tasks[again].iloc[0]
        when = show_time(outcomes.moments[first["origin"]])
        raise InputError(
            f"{first['forecaster']!r} has two forecasts from {when}. "
            "Give each forecaster a name of its own, as in {name: forecasts, ...} (NAME=FILE)."
        )
    column, origin, row = (tasks[key].to_numpy() for key in ("column", "origin", "row"))
    rows_apart = np.array([rhythm(~np.isnan(series)) for series in outcomes.values.T])
    described = {
        "forecaster": tasks["forecaster"],
        **outcomes.catalogue.iloc[column].reset_index(drop=True),
        "origin": outcomes.moments[origin],
        "horizon": -((origin - row) // rows_apart[column]),
        "date" if outcomes.dated else "time": outcomes.moments[row],
    }
    if outcomes.issues:
        described["as_of"] = outcomes.issues.archive.versions.issues[tasks["issue"]]
    return pd.DataFrame(described).join(
        tasks.drop(columns=["forecaster", "issue", "origin", "row"])
    )


def _scored(
    forecasts: Forecasts, outcomes: Outcomes, level: float, levels: Sequence[float]
) -> pd.DataFrame:
    tasks, values = forecasts.tasks.reset_index(drop=True), forecasts.values
    judge: Any = partial(score, levels=levels)
    if forecasts.levels is not None:
        judge = partial(score_quantiles, levels=levels, known=forecasts.levels)
    rows, columns = tasks["row"].to_numpy(), tasks["column"].to_numpy()
    observed, censored = outcomes.values[rows, columns], ~np.isnan(outcomes.bounds[..., 0])
    scores = pd.DataFrame(judge(values, observed, level))
    for column in np.intersect1d(np.flatnonzero(censored.any(axis=0)), columns):
        own, bounds = columns == column, outcomes.bounds[:, column]
        ends = bounds[censored[:, column]], bounds[rows[own]]
        for name, cells in score_censored(values[own], observed[own], level, *ends, judge).items():
            scores.loc[own, name] = cells
    return tasks.join(scores)
