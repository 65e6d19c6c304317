"""Paths of the hidden past, given all the data, as an ordinary results file."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import located, shown, unknown
from simcore._internals import (
    Output,
    Settings,
    check_fits_memory,
    check_settings,
    new_seed,
    output_bytes,
)
from simcore.analysis._filtering.result import FilterResult
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._fitting.store import open_fit
from simcore.analysis._smoothing.contents import Contents
from simcore.analysis._smoothing.lines import LAG, Lines, batches, trace
from simcore.analysis._smoothing.past import Past
from simcore.analysis._smoothing.replaying import Replay
from simcore.analysis._smoothing.variants import Variant, plan_variants
from simcore.runners._scenarios.scenario import ScenarioSource
from simcore.runners._store.contents import PAST
from simcore.runners._store.request import Request
from simcore.runners._store.results import in_memory, open_results
from simcore.runners._store.workspace import Workspace
from simcore.runners._store.writer import write_results
from simcore.runners._workers.fanout import check_jobs, fan_out

if TYPE_CHECKING:
    import xarray as xr

# Each filter gives one path until there are this many, and never more than a few.
_FILTERS, _MOST_PATHS_OF_A_FILTER = 200, 5
# With fewer surviving particles than this, paths are visibly biased. See docs/smoothing.md.
_COLLAPSED = 3.0
_SECONDS_FOR_A_STEP = 3e-7  # one particle to one stop, roughly


def smooth(
    source: Fit | RegionalFits | FilterResult | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    runs: int = 1000,
    seed: int | None = None,
    scenarios: ScenarioSource | None = None,
    record: Sequence[str] | None = None,
    particles: int | None = None,
    region: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Draw paths of what happened, given all the data, and of what would have under scenarios.

    Each run is a trajectory of the model, traced back through one of up to 200 independent
    particle filters, or more past 1,000 runs. From a fit, each filter has one of its draws.

    Args:
        source: A fit or its file, or a filter's result.
        out: A results file to write. Without one, the paths are returned in memory.
        scenarios: As in `run_ensemble`. They act from `t0`. Run k keeps its parameters, initial
            draws, walks' steps and random numbers. If all change something, "baseline" is added.
        record: As in `simulate`, or "Rt" for the effective reproduction number. By default:
            compartments, transitions, parameters that vary in time, reports, and "Rt".
        particles: The size of each filter. By default the source's, and for a fit without blocks
            at least 1,000.
        region: Which of the regions that were fitted apart.
        runs, seed, jobs, overwrite, progress: As in `run_ensemble`.

    Returns:
        A dataset over (scenario, run, time) and any strata, at `t0` and each report. Its attribute
        `effective_paths` says how many different runs there effectively are at each report.
    """
    found, jobs = _read(source, region), check_jobs(jobs)
    given = check_settings({"runs": runs, "seed": seed, "record": record}, None)
    past = Past.of(found, particles, given.get("seed", new_seed()))
    variants = plan_variants(past, scenarios)
    contents = Contents(past, variants, given.get("record"))
    for variant in variants:
        with located(f"scenario {variant.scenario.name!r}"):
            contents.outputs_of(variant.simulator)
    runs, times = given.get("runs", 1000), past.times
    copies = 3 * len(variants) if past.blocks else 3
    needed = copies * output_bytes(contents.outputs, runs, len(times))
    check_fits_memory(needed, "they", "Use fewer runs.")
    each = min(math.ceil(runs / _FILTERS), _MOST_PATHS_OF_A_FILTER) if past.particles > 1 else 1
    listed: dict[str, Any] = {"times": tuple(times.tolist()), "until": None, "every": None}
    settings = replace(past.simulator.settings, **listed, runs=runs, seed=past.seed, record=None)
    options: dict = {"overwrite": overwrite, "inputs": [source, scenarios]}
    if out is not None:  # refuse it before the long part
        with Workspace(out, {"content": PAST}, resume=True, **options) as space:
            space.abandon()
    lines = _lines(past, variants, contents.outputs, runs, each, jobs, progress)
    problems = _collapses(past, lines)
    notes = {"particles": past.particles, "problems": json.dumps(problems)}
    if isinstance(found, Fit):
        notes |= {"algorithm": found.algorithm, "fit_warnings": json.dumps(found.warnings)}
    paths = _paths(past, lines, variants, contents, settings)
    write = partial(
        write_results,
        request=Request(past.simulator.model, settings, [variant.scenario for variant in variants]),
        outputs=contents.variables,
        times=times,
        blocks=((position, 0, arrays) for position, arrays in enumerate(paths)),
        content=PAST,
        attributes=notes | {"effective_paths": lines.effective.round(1)},
        groups=np.arange(runs) // each,
    )
    results = in_memory(write) if out is None else open_results(write(out, **options))
    for problem in problems:
        warnings.warn(problem, SimcoreWarning, stacklevel=2)
    return results


def _read(source: Any, region: str | None) -> Fit | FilterResult:
    found = open_fit(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(found, RegionalFits):
        if region is None and len(found) > 1:
            first = next(iter(found))
            raise InputError(f"there is a fit for each region. Choose one, as in --region {first}.")
        if region is not None and region not in list(found):
            raise unknown("region", region, found)
        found = found[region or next(iter(found))]
    elif region is not None:
        raise InputError("region chooses among regions that were fitted apart. Leave it out.")
    if not isinstance(found, Fit | FilterResult):
        raise InputError(f"expected a fit, its file or a filter's result, not {shown(source)}.")
    if isinstance(found, Fit) and found._of_households:
        raise InputError("a household study has final sizes, and no course in time to smooth.")
    if isinstance(found, Fit) and not found.converged:
        message = "the fit has not converged, so do not rely on these paths."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return found


def _lines(
    past: Past,
    variants: list[Variant],
    outputs: Mapping[str, Output],
    runs: int,
    each: int,
    jobs: int | None,
    progress: bool,
) -> Lines:
    filters = math.ceil(runs / each)
    seconds = _SECONDS_FOR_A_STEP * filters * past.particles * len(past.stops)
    record = tuple(output.text for output in outputs.values())
    work = partial(trace, past, variants if past.blocks else [], record, filters, each)
    options: dict = {"jobs": jobs, "seconds": seconds, "label": "Filtering", "progress": progress}
    return Lines.joined(fan_out(work, batches(past, filters), **options), runs)


def _paths(
    past: Past, lines: Lines, variants: list[Variant], contents: Contents, settings: Settings
) -> Iterator[dict[str, np.ndarray]]:
    replay, changes = Replay(past, lines), any(each.scenario.parameters for each in variants)
    actual = {} if past.blocks else replay.actual(contents.outputs, noting=changes)
    for variant in variants:
        (scenario, simulator), held = variant, variant.held(lines.values)
        with located(f"scenario {scenario.name!r}"):
            arrays = actual
            if past.blocks:
                arrays = {name: lines.arrays[scenario.name, name] for name in contents.outputs}
            elif scenario.parameters:
                arrays = replay.changed(simulator, held, contents.outputs_of(simulator))
            yield contents.completed(simulator, settings, arrays, held)


def _collapses(past: Past, lines: Lines) -> list[str]:
    if (past.particles == 1 and not past.simulator.settings.whole) or not len(lines.survivors):
        return []
    survivors, reports = np.median(lines.survivors, axis=0), past.reports
    if not (count := int((survivors.min(axis=1) < _COLLAPSED).sum())):
        return []
    row, label = np.unravel_index(np.argmin(survivors), survivors.shape)
    place = f" in {past.simulator.model.strata[past.blocks][label]}" if past.blocks else ""
    return [
        f"The filters' ancestral lines collapse at {count:,} of {len(survivors):,} reports, worst "
        f"at {reports.label(int(row))}{place}: {survivors.min():.1f} of {past.particles:,} "
        f"particles still count {LAG} reports later. The paths there lean toward what the model "
        "expected, and away from the data. Use more particles (--particles), or allow for more "
        "noise in the model."
    ]
