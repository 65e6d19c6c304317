"""Forecasts from a fit, as an ordinary results file."""

from __future__ import annotations

import json
import math
import os
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import Time, listing, unknown
from simcore._internals import (
    Output,
    Settings,
    check_settings,
    choose_outputs,
    new_seed,
    only_in_priors,
    system_of,
    warn_of_left_out,
)
from simcore.analysis._filtering.history import history_attribute
from simcore.analysis._filtering.regions import in_region
from simcore.analysis._fitting.cases import WHOLE
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._fitting.store import open_fit
from simcore.analysis._forecasting.assuming import assuming
from simcore.analysis._forecasting.continuing import BATCH, Continuation, Runs
from simcore.analysis._forecasting.regional import REGION, over_regions
from simcore.analysis._forecasting.summing import Sums, notes_on_times
from simcore.analysis._forecasting.timetable import plan_times, with_times
from simcore.runners._scenarios.scenario import ScenarioSource, read_scenarios
from simcore.runners._store.layout import Variable
from simcore.runners._store.request import DRAWN, Request
from simcore.runners._store.results import in_memory, open_results
from simcore.runners._store.writer import write_results
from simcore.runners._workers.fanout import Workers
from simcore.runners._workers.progress import progress_bar

if TYPE_CHECKING:
    import xarray as xr

RUNS = 1000
# Roughly what one particle costs for each report, to judge whether workers would pay.
_SECONDS_FOR_A_STEP = 3e-7


def forecast(
    fit: Fit | RegionalFits | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    horizon: int | None = None,
    until: Time | None = None,
    every: float | None = None,
    runs: int = RUNS,
    seed: int | None = None,
    scenarios: ScenarioSource | None = None,
    record: Sequence[str] | None = None,
    region: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    week_ending: str | None = None,
    assume: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Carry a fit on from the end of its data, with the uncertainty of parameters and state.

    Each run takes one of the fit's draws, and a state that the filter gives for that draw.

    Args:
        fit: A fit or its file.
        out: A results file to write. Without one, the forecast is returned in memory.
        horizon: How many intervals of `every` to go on for; 4 by default.
        until: The last time or date, instead of `horizon`.
        every: The interval between outputs. By default, the data's own calendar goes on.
            Whole weeks of daily reports end on `until`, if that is given.
        week_ending: Sum the reports into whole weeks that end on this day, such as "saturday".
        scenarios: As in `run_ensemble`. They act from the end of the data, on paired runs.
        assume: What to take for columns such as data.tested, as in {"tested": 500}. It overrides
            the observations' own `assume`.
        region: Forecast only this one of a fit's regions.
        runs, seed, record, jobs, overwrite, progress: As in `run_ensemble`.

    Returns:
        A dataset over (scenario, run, time), then any strata, then `region` if the fit has
        several. The first time is the end of the data, where counts of events are 0.
    """
    fits = _fits_in(fit if isinstance(fit, Fit | RegionalFits) else open_fit(fit), region)
    if assume is not None:
        fits = {
            name: replace(each, model=assuming(each.model, assume)) for name, each in fits.items()
        }
    first = next(iter(fits.values()))
    given = {"until": until, "every": every, "runs": runs, "seed": seed, "record": record}
    checked = {
        "seed": new_seed(),
        "until": None,
        "every": None,
        **check_settings(given, first.model.start),
    }
    settings = replace(first.settings, **checked)
    outputs = choose_outputs(first.model, settings)
    warn_of_left_out(first.model, settings)
    continuations = _continuations(fits, scenarios, settings)
    reports = {name: each.problem.reports for name, each in continuations.items()}
    table = plan_times(first, reports, horizon, settings.until, settings.every, week_ending)
    continuations = {k: c.with_intervals(table.intervals[k]) for k, c in continuations.items()}
    settings, times = with_times(settings, table), table.times
    names = {o.output: name for name, o in system_of(first.model).observations.items()}
    sums = {
        region: Sums.of(table, c.outputs(settings), c.problem.reports, names)
        for region, c in continuations.items()
    }
    request = Request(first.model, settings, read_scenarios(first.model, scenarios))
    _check_fit_is_used(first.model, request)
    variables = _variables(first.model, request, outputs, len(times))
    if len(fits) > 1:
        request = over_regions(request, {name: each.model for name, each in fits.items()})
        variables = {
            name: replace(v, dims=(*v.dims, REGION), shape=(*v.shape, len(fits)))
            for name, v in variables.items()
        }
    notes = {"origin": times[0], "algorithm": first.algorithm}
    notes |= notes_on_times(table, sums, outputs, first)
    notes |= history_attribute(first.model, reports, times, table.opens)
    if len(fits) == 1 and WHOLE not in fits:
        notes[REGION] = next(iter(fits))
    doubts = first.warnings if len(fits) == 1 else RegionalFits(fits, {}).warnings
    notes["fit_warnings"] = json.dumps(doubts)
    shared = math.lcm(*(each.runs_per_draw for each in continuations.values()))
    write = partial(
        write_results,
        request=request,
        outputs=variables,
        times=times,
        blocks=_blocks(continuations, sums, settings, jobs, progress),
        content="forecast",
        attributes=notes,
        groups=np.arange(settings.runs) // shared,
    )
    if out is not None:
        return open_results(write(out, overwrite=overwrite, inputs=[fit, scenarios]))
    return in_memory(write)


def _fits_in(fit: Fit | RegionalFits, region: str | None) -> dict[str, Fit]:
    if isinstance(fit, Fit) and fit._of_households:
        raise InputError(
            "a fit to a table of households has no course in time to carry on. Simulate its "
            "model, fit.model, which is set at the estimates."
        )
    fits = {WHOLE: fit} if isinstance(fit, Fit) else dict(fit)
    if region is not None:
        if isinstance(fit, Fit) or region not in fits:
            raise unknown(REGION, region, fits.keys() - {WHOLE})
        fits = {region: fits[region]}
    if not all(each.converged for each in fits.values()):
        message = "the fit has not converged, so do not rely on this forecast."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return fits


def _continuations(
    fits: Mapping[str, Fit], scenarios: ScenarioSource | None, settings: Settings
) -> dict[str, Continuation]:
    found = {}
    notes: dict[str, list[str]] = {}
    for name, fit in fits.items():
        with in_region(name or None):
            seed = (settings.seed, zlib.crc32(name.encode()))
            try:
                found[name] = Continuation.of(fit, read_scenarios(fit.model, scenarios), seed)
            except InputError as error:
                if scenarios is None and fit.model.scenarios:
                    error.args = (f"{error} To replace the model's scenarios, give --scenarios.",)
                raise
        for note in found[name].notes:
            notes.setdefault(note, []).append(name)
    for note, regions in notes.items():
        place = f"in {listing(regions, 6)}, " if len(regions) < len(fits) else ""
        warnings.warn(place + note, SimcoreWarning, stacklevel=3)
    return found


def _check_fit_is_used(model: Model, request: Request) -> None:
    """A table of scenarios that was made for `run` often spells out its baseline's values."""
    scenarios = request.scenarios
    lost = [
        name for name in system_of(model).priors if all(name in s.parameters for s in scenarios)
    ]
    if lost and len(scenarios) > 1:
        message = (
            f"every scenario sets {listing(lost)}, so none goes on with the estimate. "
            "Leave it out of a scenario to keep what was fitted."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    changed = {name for scenario in scenarios for name in scenario.parameters}
    if idle := sorted(changed & only_in_priors(system_of(model))):
        message = f"only priors use {listing(idle)}, so setting that changes no forecast."
        warnings.warn(message, SimcoreWarning, stacklevel=3)


def _variables(
    model: Model, request: Request, outputs: Mapping[str, Output], times: int
) -> dict[str, Variable]:
    variables = {name: Variable.of(output, times) for name, output in outputs.items()}
    variants = [system_of(scenario.apply(model)) for scenario in request.scenarios]
    for name in system_of(model).priors:
        if DRAWN + name in variables:
            raise InputError(f"{DRAWN + name!r} is where {name}'s draws go. Rename it.")
        node, declared = system_of(model).scope.names[name], model.parameters[name]
        if all(name in each.values and each.scope.names[name] is node for each in variants):
            over, shape = getattr(declared, "over", ()), np.shape(getattr(declared, "value", 0))
            variables[DRAWN + name] = Variable(over, shape, np.dtype("<f8"), None)
    return variables


def _batch(
    continuations: Mapping[str, Continuation],
    sums: Mapping[str, Sums],
    settings: Settings,
    first: int,
) -> list[Runs]:
    regions = []
    for name, each in continuations.items():
        outputs = each.outputs(settings)
        with in_region(name or None):
            found = each.batch(first, outputs, sums[name].simulated)
        regions.append([sums[name].apply(runs, outputs) for runs in found])
    if len(regions) == 1:
        return regions[0]
    return [
        {name: np.stack([runs[name] for runs in scenario], axis=-1) for name in scenario[0]}
        for scenario in zip(*regions, strict=True)
    ]


def _blocks(
    continuations: Mapping[str, Continuation],
    sums: Mapping[str, Sums],
    settings: Settings,
    jobs: int | None,
    progress: bool,
) -> Iterator[tuple[int, int, Runs]]:
    firsts = range(0, settings.runs, BATCH)
    steps = sum(
        min(c.particles, 400) * len(c.problem.reports.times) for c in continuations.values()
    )
    seconds = _SECONDS_FOR_A_STEP * steps * settings.runs
    work = partial(_batch, continuations, sums, settings)
    with (
        Workers(work, jobs=jobs, most=len(firsts), seconds=seconds) as workers,
        progress_bar("Forecasting", settings.runs, progress=progress) as advance,
    ):
        for first, found in workers.completed(firsts):
            count = min(BATCH, settings.runs - first)
            for scenario, runs in enumerate(found):
                yield scenario, first, {name: array[:count] for name, array in runs.items()}
            advance(count)
