"""Rolling-origin backtests: fit to the past, forecast, and score against what came next."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, check_whole, freeze, listing, located, to_dates, to_time
from simcore._internals import ModelSource, choose_outputs, system_of
from simcore.analysis._backtesting.scoring import flat_baseline, score, score_censored
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.cases import WHOLE, check_effort, plan_cases
from simcore.analysis._fitting.many import fit_cases
from simcore.analysis._fitting.problem import random_from
from simcore.analysis._fitting.result import Fit
from simcore.analysis._fitting.single import Case
from simcore.analysis._forecasting.continuing import BATCH, Continuation
from simcore.analysis._forecasting.forecast import RUNS
from simcore.analysis._forecasting.rhythms import (
    calendar_of_lumps,
    calendar_of_rows,
    calendar_of_values,
    steps_to,
)
from simcore.analysis._forecasting.summing import adds_up
from simcore.analysis._forecasting.timetable import HORIZON
from simcore.runners._scenarios.scenario import Scenario
from simcore.runners._workers.fanout import check_jobs, fan_out

_ORIGINS, _FEWEST_ROWS = 5, 3
_SCORES = ["wis", "crps", "coverage_50", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`.

    Attributes:
        scores: A row for each forecaster ("model" or "baseline"), origin, series and horizon.
        warnings: What went wrong at each origin.
        seed: The seed that was used.
    """

    scores: pd.DataFrame
    warnings: tuple[str, ...]
    seed: int

    @property
    def summary(self) -> pd.DataFrame:
        """Mean scores by variable and horizon. A `relative_wis` below 1 beats the baseline."""
        means = self.scores.groupby(["forecaster", "variable", "horizon"])[_SCORES].mean()
        own, flat = means.loc["model"], means.loc["baseline"]
        counts = self.scores.query("forecaster == 'model'").groupby(["variable", "horizon"]).size()
        table = own.assign(relative_wis=own["wis"] / flat["wis"], forecasts=counts)
        return table.join(flat.add_prefix("baseline_"))

    def __repr__(self) -> str:
        notes = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([self.summary.to_string(float_format="{:.3g}".format), *notes])

    def _repr_html_(self) -> str:
        notes = (f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        return "".join([self.summary.to_html(float_format="{:.3g}".format), *notes])


def backtest(
    model: ModelSource,
    data: Any,
    *,
    origins: Sequence[Time] | None = None,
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
) -> Backtest:
    """Fit the data up to each origin afresh, and score its forecast beside a flat baseline.

    Args:
        origins: Times or dates. By default, up to five, spread over the later two thirds.
        horizon: How many reports of each series to forecast from each, by its calendar.
        runs: The size of each forecast.
        level: The interval whose `coverage` is reported, beside that of the 50% interval.

    The other arguments are those of `fit`.
    """
    effort, jobs = check_effort(level, particles, chains, iterations), check_jobs(jobs)
    runs = check_whole("runs", runs, 2, 10**6)
    settings = {"method": method, "dt": dt, "t0": t0, "seed": seed}
    whole, left_out = plan_cases(
        model, data, algorithm, effort, parameters, regions, blocks, **settings
    )
    first = next(iter(whole.values()))
    _check_can_be_drawn(first)
    reported = np.any([rows for c in whole.values() for rows in c.reports.present.values()], axis=0)
    check_whole("horizon", horizon, 1)
    trials = {
        f"{region}{', ' * bool(region)}from {case.reports.label(rows - 1)}": (region, case, rows)
        for region, case in whole.items()
        for rows in _rows_before(first, origins, horizon, reported)
    }
    cases = {
        name: replace(case, reports=case.reports.head(rows), path=(*case.path, rows))
        for name, (_, case, rows) in trials.items()
    }
    fits = dict(zip(cases, fit_cases(cases, jobs, None, progress=progress), strict=True))
    tasks = {name: (fit, *trials[name]) for name, fit in fits.items() if isinstance(fit, Fit)}
    work, seconds = partial(_score_trial, horizon, runs), len(tasks) * runs / 4000
    shared: dict = {"jobs": jobs, "seconds": seconds, "label": "Scoring", "progress": progress}
    scored = dict(zip(tasks, fan_out(work, list(tasks.values()), **shared), strict=True))
    failed = {**left_out, **{k: v for k, v in (fits | scored).items() if isinstance(v, str)}}
    notes = [f"{name} was left out: {cause}" for name, cause in failed.items()]
    rows = [row for found in scored.values() if not isinstance(found, str) for row in found]
    if not rows:
        raise InputError(
            notes[0]
            if notes
            else f"no report within a horizon of {horizon} from any origin has a value to score."
        )
    notes += [f"{name}: {t[0].warnings[0]}" for name, t in tasks.items() if not t[0].converged]
    if notes:
        message = "some origins failed or did not converge. The backtest's warnings say which."
        warnings.warn(message, SimcoreWarning, stacklevel=2)
    return Backtest(pd.DataFrame(rows), tuple(notes), first.settings.seed)


def _check_can_be_drawn(case: Case) -> None:
    observations = system_of(case.model).observations
    if names := [name for name in case.reports.values if not observations[name].report.sample]:
        message = (
            f"{listing(map(repr, names))} cannot be scored: a log_density cannot be drawn from."
        )
        if len(names) == len(case.reports.values):
            raise InputError(message)
        warnings.warn(message, SimcoreWarning, stacklevel=3)


def _rows_before(
    case: Case, origins: Sequence[Time] | None, horizon: int, reported: np.ndarray
) -> list[int]:
    """How many rows of the data each origin may see."""
    times = case.reports.times
    if origins is None:
        fewest = max(_FEWEST_ROWS, len(times) // 3)
        if len(times) <= fewest:
            raise InputError(f"a backtest needs more than {fewest} rows of data.")
        spread = np.linspace(fewest, max(fewest, len(times) - horizon * rhythm(reported)), _ORIGINS)
        if rhythm(reported) == 1:
            return sorted({round(rows) for rows in spread})
        ends = np.flatnonzero(reported) + 1
        return sorted(set(ends[(np.searchsorted(ends, spread, "right") - 1).clip(0)].tolist()))
    found, given = set(), freeze(origins)
    for origin in given if isinstance(given, tuple) else (given,):
        with located("origins"):
            time = to_time(origin, case.model.start)
            rows = int(np.searchsorted(times, time + 1e-9 * max(abs(time), 1)))
            if not 0 < rows < len(times):
                raise InputError(
                    f"{origin} needs data up to it and after it, but they run from "
                    f"{case.reports.label(0)} to {case.reports.label(len(times) - 1)}."
                )
        found.add(rows)
    if not found:
        raise InputError("origins is empty. Give a time or date, or leave it out.")
    return sorted(found)


def _score_trial(horizon: int, runs: int, task: tuple[Fit, str, Case, int]) -> list[dict] | str:
    try:
        return list(_scores(horizon, runs, *task))
    except InputError as error:
        return str(error)


def _relative_lengths(reports: Reports, name: str, rows: int) -> np.ndarray:
    """Each report's length over the usual one before the origin. Months count as equally long."""
    lengths, seen = reports.times - reports.starts[name], reports.present[name][:rows]
    ratios = lengths / np.median(lengths[:rows][seen]) if seen.any() else np.ones(len(lengths))
    return np.where((abs(ratios - 1) > 0.12) & (ratios > 0), ratios, 1)


def _steps_ahead(reports: Reports, name: str, rows: int, t0: float) -> np.ndarray:
    """For each later row, how many reports ahead its series' next value is due, by the calendar."""
    past = reports.head(rows)
    base = calendar_of_rows(past, t0)
    if (own := calendar_of_lumps(past, name, base)) == base:
        seen = past if past.present[name].sum() > 1 else reports
        own = calendar_of_values(seen.times, seen.present[name], base)
    later, present = reports.times[rows:], reports.present[name][rows:]
    passed = steps_to(own, past.times[-1])
    gaps = np.diff(later[present], prepend=own.at(passed)) / own.step
    if own.marks:
        gaps = np.diff([passed, *(steps_to(own, time) for time in later[present])])
    steps = np.append(np.rint(gaps).clip(1).cumsum(), np.inf)
    return steps[np.searchsorted(later[present], later)]


def _scores(
    horizon: int, runs: int, fit: Fit, region: str, case: Case, rows: int
) -> Iterator[dict]:
    model, reports, seed = fit.model, case.reports, (fit.settings.seed, *case.path, rows, 0)
    observations = {name: system_of(model).observations[name] for name in reports.values}
    observations = {name: each for name, each in observations.items() if each.report.sample}
    record = tuple(observation.output for observation in observations.values())
    steps = {name: _steps_ahead(reports, name, rows, fit.settings.t0) for name in observations}
    if not (reach := max(int((each <= horizon).sum()) for each in steps.values())):
        return
    times = reports.times[rows - 1 : rows + reach]
    # Forecasts are given what later rows say of denominators and covariates.
    given = reports.part(slice(rows - 1, rows + reach)).given
    data = {observation.output: given[name] for name, observation in observations.items()}
    outputs = choose_outputs(model, replace(fit.settings, record=record), data)
    moments = to_dates(times, model.start) if model.start else times
    continuation, random = Continuation.of(fit, [Scenario()], seed), random_from(seed)
    batches = [continuation.batch(first, outputs, times)[0] for first in range(0, runs, BATCH)]
    for name, observation in observations.items():
        values = reports.filled(name).reshape(len(reports.times), -1)
        bounds = reports.bounds.get(name, np.full((*values.shape, 2), np.nan)).reshape(
            *values.shape, 2
        )
        own = np.concatenate([batch[observation.output] for batch in batches])[:runs]
        own = own.reshape(runs, len(times), -1)[:, 1:]
        scale = (
            _relative_lengths(reports, name, rows) if adds_up(observation) else np.ones(len(values))
        )
        scored = steps[name][:reach] <= horizon
        for ahead in np.flatnonzero(
            reports.unusual(name, observation, fit.settings.t0)[rows:][:reach]
        )[::-1]:
            # A lump is scored against the sum of its rows, if they all come after the origin.
            begins = np.flatnonzero(
                np.isclose(times, reports.starts[name][rows + ahead], rtol=1e-12)
            )
            scored[ahead] &= bool(begins.size and adds_up(observation) and not observation.interval)
            scored[ahead] &= not given[name]
            if scored[ahead]:
                own[:, ahead] = own[:, begins[0] : ahead + 1].sum(axis=1)
        for cell, series in enumerate(values.T):
            if np.isnan(series[:rows]).all():
                continue
            flat = flat_baseline(
                (series / scale)[:rows], len(scored), runs, random, counts=observation.whole
            )
            both = {"model": own[:, :, cell], "baseline": flat * scale[rows : rows + reach]}
            for ahead in np.flatnonzero(scored & ~np.isnan(series[rows : rows + reach])):
                judge: Any = score
                if (ends := bounds[~np.isnan(bounds[:, cell, 0]), cell]).size:
                    judge = partial(score_censored, bounds=ends, own=bounds[rows + ahead, cell])
                for forecaster, samples in both.items():
                    yield {
                        "forecaster": forecaster,
                        **({"region": region} if region != WHOLE else {}),
                        "variable": observation.output,
                        "series": reports.columns[name][cell],
                        "origin": moments[0],
                        "horizon": int(steps[name][ahead]),
                        "date" if model.start else "time": moments[ahead + 1],
                        **judge(samples[:, ahead], series[rows + ahead], fit.level),
                    }
