"""The likelihood of each report over a grid of one parameter, such as the contact rate."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model, Parameter, Schedule, SimcoreWarning
from simcore._inputs import Time, check_choice, listing, shown, to_dates, unknown
from simcore._internals import (
    Block,
    ModelSource,
    Settings,
    Simulator,
    prepare,
    side_seed,
    system_of,
)
from simcore.analysis._filtering.kalman import kalman_options, run_kalman
from simcore.analysis._filtering.particle import run_particles
from simcore.analysis._filtering.regions import Region, align_regions, in_region, region_key
from simcore.analysis._filtering.reports import read_for
from simcore.analysis._filtering.result import TITLES
from simcore.analysis._filtering.states import changing_parameters, check_particles
from simcore.runners._workers.fanout import fan_out

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES = 10_000
_SECONDS_PER_STEP = 2e-6  # one particle from one report to the next, roughly


def profile_over_time(
    model: ModelSource,
    data: Any,
    *,
    parameter: str,
    values: Sequence[float] | np.ndarray,
    regions: Any = None,
    begin_at: float | None = None,
    first_report: str | None = None,
    algorithm: str = "enkf",
    particles: int = 100,
    seed: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    t0: Time | None = None,
    update: str | None = None,
    rounding: str | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a filter at each value of a parameter, and find the value that suits each report best.

    Args:
        model, data, particles, seed, method, dt, parameters, t0: As in `kalman_filter`.
        parameter: The parameter's name. Each filter holds it constant.
        values: Its grid.
        regions: A table, or its file, with a row for each region and a column for each parameter
            that differs between them; or just their labels. The data have a column for each.
        begin_at: Begin each region at its first report of at least this, instead of at `t0`.
        first_report: A parameter or initial count to set to the report at which a region
            begins. That report is then not scored.
        algorithm: "enkf" or "particle".
        update, rounding: As in `kalman_filter`.
        jobs: The number of processes that share the regions. The result does not depend on it.
        progress: Show a progress bar.

    Returns:
        `log_likelihood` over (region, value, time), `estimate`, the best value for each report,
        and `overall`, the best for all of a region's reports. There is no region dimension
        without `regions`. NaN marks where nothing was reported, or all values did equally well.
    """
    model, settings = prepare(model, parameters, seed=seed, method=method, dt=dt, t0=t0)
    grid = _check_grid(values)
    model = _with_constant(model, parameter, grid)
    options = kalman_options(check_choice("algorithm", algorithm, tuple(TITLES)), update, rounding)
    if not isinstance(begin_at, Real | None):
        raise InputError(f"begin_at must be a number, not {shown(begin_at)}.")
    if t0 is not None and (begin_at is not None or first_report):
        raise InputError("begin_at and first_report begin at a report, so leave out t0.")
    parts = align_regions(
        model, read_for(model, data), settings.t0, regions, begin_at, first_report
    )
    if parameter in {*parts[0].parameters, *(parameters or ())}:
        raise InputError(f"{parameter!r} takes the values of the grid, so it cannot also be set.")
    particles = check_particles(Simulator(model, settings), particles, least=2, groups=len(grid))
    steps = particles * len(grid) * sum(len(part.reports.times) for part in parts)
    scores = fan_out(
        partial(_score, model, settings, parameter, grid, particles, algorithm, options),
        parts,
        jobs=jobs,
        seconds=steps * _SECONDS_PER_STEP,
        label="Profiling",
        progress=progress,
    )
    profile = _dataset(model, parts, grid, scores)
    profile.attrs.update(parameter=parameter, algorithm=algorithm, particles=particles)
    profile.attrs.update(model_name=model.name, method=settings.method, seed=settings.seed)
    _warn_of_edges(profile, parameter)
    return profile.isel(region=0, drop=True) if regions is None else profile


def _check_grid(values: Any) -> np.ndarray:
    try:
        grid = np.unique(np.array(values, dtype=float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if not (2 <= len(grid) <= MAX_VALUES and np.isfinite(grid).all()):
        raise InputError(f"values must be 2 to {MAX_VALUES:,} numbers, not {shown(values)}.")
    return grid


def _with_constant(model: Model, name: str, grid: np.ndarray) -> Model:
    declared = model.parameters.get(name)
    if isinstance(declared, Schedule):
        constant = Parameter(grid[0], over=declared.over)
        return model.replace(parameters={**model.parameters, name: constant})
    if name not in system_of(model).values:
        raise unknown("parameter", name, [*system_of(model).values, *system_of(model).schedules])
    if name in changing_parameters(system_of(model)):
        message = (
            f"an event or a random walk changes {name}, so the grid gives only the value with "
            "which it begins. To hold it constant, take that out of the model."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return model


def _score(
    model: Model,
    settings: Settings,
    parameter: str,
    grid: np.ndarray,
    particles: int,
    algorithm: str,
    options: Mapping[str, Any],
    region: Region,
) -> np.ndarray:
    """The whole grid is one block. Its filters share their streams, which smooths the profile."""
    with in_region(region.label):
        simulator = Simulator(
            model.with_parameters(region.parameters), replace(settings, t0=region.t0)
        )
        over = [len(model.strata[s]) for s in getattr(model.parameters[parameter], "over", ())]
        block = Block(
            simulator,
            np.tile(np.arange(particles), len(grid)),
            settings.seed
            if region.label is None
            else side_seed(settings.seed, region_key(region.label)),
            {parameter: np.multiply.outer(np.repeat(grid, particles), np.ones(over))},
        )
        if algorithm == "enkf":
            scores = run_kalman(block, region.reports, groups=len(grid), **options)
        else:
            done = run_particles(block, region.reports, groups=len(grid))
            scores = np.where(np.isnan(done.effective_sizes), np.nan, done.log_likelihoods)
    return np.where(np.any(list(region.reports.present.values()), axis=0), scores, np.nan)


def _dataset(
    model: Model, parts: list[Region], grid: np.ndarray, scores: list[np.ndarray]
) -> xr.Dataset:
    import xarray as xr

    times = np.unique(np.concatenate([part.reports.times for part in parts]))
    table = np.full((len(parts), len(grid), len(times)), np.nan)
    for rows, part, score in zip(table, parts, scores, strict=True):
        rows[:, np.searchsorted(times, part.reports.times)] = score

    def best(scores: np.ndarray) -> np.ndarray:
        return np.where(
            scores.max(axis=1) > scores.min(axis=1), grid[scores.argmax(axis=1)], np.nan
        )

    dates = {"date": ("time", to_dates(times, model.start))} if model.start else {}
    return xr.Dataset(
        {
            "log_likelihood": (("region", "value", "time"), table),
            "estimate": (("region", "time"), best(table)),
            "overall": ("region", best(np.nansum(table, axis=2))),
        },
        coords={"region": [str(p.label) for p in parts], "value": grid, "time": times, **dates},
    )


def _warn_of_edges(profile: xr.Dataset, parameter: str) -> None:
    overall, several = profile["overall"], profile.sizes["region"] > 1
    for faulty, cause in (
        (overall.isin(profile["value"][[0, -1]]), "is at an end of the grid. Widen it"),
        (overall.isnull(), "is unknown, since all values did equally well or were impossible"),
    ):
        if faulty.any():
            where = f" in {listing(profile['region'].values[faulty.values], 6)}" if several else ""
            warnings.warn(f"the best {parameter}{where} {cause}.", SimcoreWarning, stacklevel=3)
