"""Rolling-origin backtests: fit to the past, forecast, and score against what came next."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from simcore import InputError, SimcoreWarning, load_model
from simcore._inputs import (
    Time,
    check_flag,
    check_whole,
    listing,
    to_dates,
)
from simcore._internals import ModelSource, system_of
from simcore.analysis._backtesting.outcomes import about_unsettled
from simcore.analysis._backtesting.result import Backtest
from simcore.analysis._backtesting.rivals import Rivals
from simcore.analysis._backtesting.running import Design, Done, run_trials
from simcore.analysis._backtesting.trials import Trial, plan_trials
from simcore.analysis._display.csv import write_csv
from simcore.analysis._display.files import check_target
from simcore.analysis._filtering.columns import column_names
from simcore.analysis._fitting.cases import WHOLE, check_effort, plan_cases
from simcore.analysis._fitting.fit import request_of, reseeded
from simcore.analysis._fitting.single import Case
from simcore.analysis._forecasting.forecast import RUNS
from simcore.analysis._forecasting.hubverse import QUANTILES
from simcore.analysis._forecasting.timetable import HORIZON
from simcore.analysis._series.issues import issues_of
from simcore.analysis._series.read import as_series
from simcore.runners._store.stored import is_unfinished, real_path
from simcore.runners._store.workspace import Workspace
from simcore.runners._workers.fanout import check_jobs


def backtest(
    model: ModelSource,
    data: Any,
    *,
    origins: Sequence[Time] | str | None = None,
    horizon: int = HORIZON,
    runs: int = RUNS,
    algorithm: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    method: str | None = None,
    dt: float | None = None,
    t0: Time | None = None,
    particles: int | None = None,
    chains: int | None = None,
    iterations: int | None = None,
    level: float = 0.95,
    regions: Any = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    blocks: str | None = None,
    others: Any = None,
    target: str | Mapping[str, str] | None = None,
    warm_start: bool = True,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Backtest:
    """Fit the data up to each origin, and score its forecast beside a flat baseline.

    If the data have issues, each origin sees its own, and is scored against the last.

    Args:
        origins: Times or dates, or "all". By default, up to five, spread over the later two thirds.
        horizon: How many reports of each series to forecast from each, by its calendar.
        runs: The size of each forecast.
        level: The interval whose `coverage` is reported, beside that of the 50% interval.
        others, target: Other teams' forecasts, as in `score_forecasts`, to score on the same tasks.
        warm_start: Start each fit from that of the origin before, as `fit(update=...)` does.
        out: A CSV file for the scores, which replaces any that is there.
        resume: Finish an interrupted backtest to `out`, or begin it if there is none.
        overwrite: Without `resume`, drop an unfinished one.

    The other arguments are those of `fit`.
    """
    effort, jobs = check_effort(level, particles, chains, iterations), check_jobs(jobs)
    runs, horizon = check_whole("runs", runs, 2, 10**6), check_whole("horizon", horizon, 1)
    if out is not None:
        groups = others.values() if isinstance(others, Mapping) else [others]
        sources = [s for g in groups for s in (g if isinstance(g, list | tuple) else [g])]
        inputs = [model, data, regions, getattr(data, "attrs", {}).get("path"), *sources]
        check_target(out, [each for each in inputs if isinstance(each, str | os.PathLike)])
    elif resume:
        raise InputError("only a backtest that is stored can resume. Give its file as out (--out).")
    if target is not None and others is None:
        raise InputError("target chooses among the forecasts in others (--others). Give those.")
    loaded, settings = load_model(model), {"method": method, "dt": dt, "t0": t0, "seed": seed}
    frame = as_series(data, column_names(loaded), dates=loaded.start is not None)
    whole, left_out = plan_cases(
        loaded, frame, algorithm, effort, parameters, regions, blocks, **settings
    )
    first = next(iter(whole.values()))
    _check_can_be_drawn(first)
    trials, failed = plan_trials(whole, frame, origins, horizon)
    notes = [f"{name} was left out: {cause}" for name, cause in (left_out | failed).items()]
    if not trials:
        raise InputError(notes[0])
    rivals = None if others is None else Rivals(others, target, frame, trials, level)
    design = Design(
        horizon, runs, rivals.levels if rivals else QUANTILES, check_flag("warm_start", warm_start)
    )
    with ExitStack() as stack:
        space, seed_used = None, first.settings.seed
        if out is not None and (os.path.isfile(out) or not os.path.exists(out)):  # not a pipe
            request = request_of(whole | {t.name: t.case for t in trials}) | asdict(design)
            replacing = overwrite or resume or not is_unfinished(real_path(out))
            adopt = ["seed"] * (seed is None)
            space = stack.enter_context(
                Workspace(out, request, adopt=adopt, resume=resume, overwrite=replacing)
            )
            seed_used = space.request["seed"]
            trials = [replace(t, case=reseeded(t.case, seed_used)) for t in trials]
        done = run_trials(trials, design, jobs, space.pieces if space else None, progress=progress)
        pairs = list(zip(trials, done, strict=True))
        notes += [f"{t.name} was left out: {d.failure}" for t, d in pairs if d.failure]
        if not any(each.scores for each in done):
            for piece in space.pieces.names() if space else ():
                space.pieces.discard(piece)  # type: ignore[union-attr]
            nothing = (
                f"no report within a horizon of {horizon} from any origin has a value to score."
            )
            raise InputError(notes[0] if notes else nothing)
        if notes := notes + [f"{t.name}: {d.doubt}" for t, d in pairs if d.doubt]:
            message = "some origins failed or did not converge. The backtest's warnings say which."
            warnings.warn(message, SimcoreWarning, stacklevel=2)
        scores = _table(pairs, frame)
        if rivals:
            scores, notes = rivals.beside(scores), notes + rivals.notes
        if space:
            with space.publishing() as draft:
                write_csv(scores, draft)
        elif out is not None:
            write_csv(scores, out)
    return Backtest(scores, (*notes, *about_unsettled(frame, scores)), seed_used, level)


def _table(pairs: Sequence[tuple[Trial, Done]], frame: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame([row for _, done in pairs for row in done.scores])
    trials = [trial for trial, done in pairs for _ in done.scores]
    if issues := issues_of(frame):
        known = issues.archive.versions.issues[[trial.issue for trial in trials]]
        table.insert(list(table).index("time") + 1, "as_of", known)
    if trials[0].region != WHOLE:
        table.insert(1, "region", [trial.region for trial in trials])
    if start := trials[0].case.model.start:
        dates = {key: to_dates(table[key].to_numpy(), start) for key in ("origin", "time")}
        return table.assign(**dates).rename(columns={"time": "date"})
    return table


def _check_can_be_drawn(case: Case) -> None:
    observations = system_of(case.model).observations
    if names := [name for name in case.reports.values if not observations[name].report.sample]:
        message = (
            f"{listing(map(repr, names))} cannot be scored: a log_density cannot be drawn from."
        )
        if len(names) == len(case.reports.values):
            raise InputError(message)
        warnings.warn(message, SimcoreWarning, stacklevel=3)
