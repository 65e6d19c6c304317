"""Forecasting from one origin's fit, and scoring that beside the baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from simcore._internals import choose_outputs, system_of
from simcore.analysis._backtesting.baseline import BASELINE, flat_baseline
from simcore.analysis._backtesting.outcomes import UNLIKE
from simcore.analysis._backtesting.scoring import score, score_censored
from simcore.analysis._backtesting.trials import Trial
from simcore.analysis._filtering.coverage import adds_up
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.problem import random_from
from simcore.analysis._fitting.result import Fit
from simcore.analysis._forecasting.continuing import BATCH, Continuation
from simcore.analysis._forecasting.rhythms import (
    calendar_of_lumps,
    calendar_of_rows,
    calendar_of_values,
    steps_to,
)
from simcore.runners._scenarios.scenario import Scenario


def _relative_lengths(reports: Reports, name: str, rows: int) -> np.ndarray:
    """Each report's length over the usual one before the origin. Months count as equally long."""
    lengths, seen = reports.times - reports.starts[name], reports.present[name][:rows]
    ratios = lengths / np.median(lengths[:rows][seen]) if seen.any() else np.ones(len(lengths))
    return np.where((abs(ratios - 1) > UNLIKE) & (ratios > 0), ratios, 1)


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


def score_trial(
    trial: Trial, fit: Fit, horizon: int, runs: int, levels: Sequence[float]
) -> Iterator[dict]:
    model, seed = fit.model, (fit.settings.seed, *trial.case.path, 0)
    seen, reports, rows = trial.case.reports, trial.final, trial.rows
    observations = {n: system_of(model).observations[n] for n in reports.values if n in seen.values}
    observations = {name: each for name, each in observations.items() if each.report.sample}
    record = tuple(observation.output for observation in observations.values())
    steps = {name: _steps_ahead(reports, name, rows, fit.settings.t0) for name in observations}
    if not (reach := max((int((each <= horizon).sum()) for each in steps.values()), default=0)):
        return
    times = reports.times[rows - 1 : rows + reach]
    # Forecasts are given what later rows say of denominators and covariates.
    given = reports.part(slice(rows - 1, rows + reach)).given
    data = {observation.output: given[name] for name, observation in observations.items()}
    outputs = choose_outputs(model, replace(fit.settings, record=record), data)
    continuation, random = Continuation.of(fit, [Scenario()], seed), random_from(seed)
    batches = [continuation.batch(first, outputs, times)[0] for first in range(0, runs, BATCH)]
    for name, observation in observations.items():
        values = reports.filled(name).reshape(len(reports.times), -1)
        bounds = reports.bounds.get(name, np.full((*values.shape, 2), np.nan)).reshape(
            *values.shape, 2
        )
        own = np.concatenate([batch[observation.output] for batch in batches])[:runs]
        own = own.reshape(runs, len(times), -1)[:, 1:]
        scale, then = (
            _relative_lengths(each, name, count)
            if adds_up(observation)
            else np.ones(len(each.times))
            for each, count in ((reports, rows), (seen, len(seen.times)))
        )
        past = seen.filled(name).reshape(len(then), -1) / then[:, None]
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
            wanted = np.flatnonzero(scored & ~np.isnan(series[rows : rows + reach]))
            if np.isnan(past[:, cell]).all() or not wanted.size:
                continue
            flat = flat_baseline(past[:, cell], reach, runs, random, counts=observation.whole)
            both = {"model": own[:, :, cell], BASELINE: flat * scale[rows : rows + reach]}
            judge: Any = partial(score, levels=levels)
            if (ends := bounds[~np.isnan(bounds[:, cell, 0]), cell]).size:
                judge = partial(
                    score_censored, bounds=ends, own=bounds[rows + wanted, cell], judge=judge
                )
            found = {
                forecaster: judge(samples.T[wanted], series[rows + wanted], fit.level)
                for forecaster, samples in both.items()
            }
            for (place, ahead), forecaster in product(enumerate(wanted), both):
                yield {
                    "forecaster": forecaster,
                    "variable": observation.output,
                    "series": reports.columns[name][cell],
                    "origin": float(times[0]),
                    "horizon": int(steps[name][ahead]),
                    "time": float(times[ahead + 1]),
                    **{key: float(each[place]) for key, each in found[forecaster].items()},
                }
