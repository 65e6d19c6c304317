"""From a caller's arguments to the fits that they ask for: one, or one for each region."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simcore._declaration.loading import load_model
from simcore._declaration.model import Model
from simcore._declaration.parameters import Parameter
from simcore._declaration.settings import Settings
from simcore._declaration.values import check_choice, check_flag, check_positive, check_whole, plain
from simcore._engine.seeds import new_seed
from simcore._engine.simulate import ModelSource, prepare
from simcore._errors import InputError, SimcoreWarning, listing, located, shown
from simcore._tables.parameters import read_array_file
from simcore.analysis._filtering.frames import as_frame
from simcore.analysis._filtering.reports import align
from simcore.analysis._fitting.search import Effort
from simcore.analysis._fitting.single import ALGORITHMS, Case
from simcore.analysis._fitting.space import with_whole_counts
from simcore.analysis._series.columns import split_column

# The name of the one case of data that have no regions.
WHOLE = ""
MOST_CHAINS, MOST_ITERATIONS = 1000, 10**7


def check_effort(
    level: float, particles: int | None, chains: int | None, iterations: int | None
) -> Effort:
    if check_positive("level", level) >= 1:
        raise InputError(f"level is a share below 1, such as 0.95, not {shown(level)}.")
    return Effort(
        float(level),
        None if particles is None else check_whole("particles", particles, 2),
        None if chains is None else check_whole("chains", chains, 1, MOST_CHAINS),
        None if iterations is None else check_whole("iterations", iterations, 1, MOST_ITERATIONS),
    )


def _algorithm(asked: str | None, model: Model, settings: Settings, effort: Effort) -> str:
    """By default, maximum likelihood, unless that would ignore something that a prior says."""
    system, algorithm = model._system, asked or "pmcmc"
    if asked is None and all(prior.flat for prior in system.priors.values()):
        algorithm = "trajectory" if settings.method == "ode" and not system.draws else "if2"
    unused = {"trajectory": "particles", "abc": "chains"}.get(algorithm)
    if unused and getattr(effort, unused):
        raise InputError(f"the algorithm {algorithm!r} has no {unused}. Leave that out.")
    if algorithm in ("pmcmc", "enkf") and effort.iterations:
        # R-hat compares the halves of what is left of a chain after its burn-in.
        check_whole("iterations", effort.iterations, 20)
    return algorithm


def plan_cases(
    model: ModelSource,
    data: Any,
    algorithm: str | None,
    effort: Effort,
    parameters: Mapping[str, Any] | None,
    regions: bool | None,
    **settings: Any,
) -> tuple[dict[str, Case], dict[str, str]]:
    """The cases by region, and why any region cannot be fitted."""
    if algorithm is not None:
        check_choice("algorithm", algorithm, tuple(ALGORITHMS))
    model, frame = load_model(model), as_frame(data)
    if algorithm == "trajectory":
        if settings["method"] not in (None, "ode"):
            raise InputError(f"'trajectory' uses the method 'ode', not {settings['method']!r}.")
        settings["method"] = "ode"
    if settings["seed"] is None:
        settings["seed"] = model.simulation.get("seed", new_seed())
    frames = _split_regions(model, frame, regions)
    if not frames:
        model, resolved = _prepared(model, parameters, settings)
        reports = align(model, frame, resolved.t0)
        algorithm = _algorithm(algorithm, model, resolved, effort)
        return {WHOLE: Case(model, resolved, reports, algorithm, effort)}, {}
    cases, left_out = {}, {}
    for region, own in _by_region(model, parameters, list(frames)).items():
        with located(region):
            regional, resolved = _prepared(model, own, settings)
        algorithm = _algorithm(algorithm, regional, resolved, effort)
        try:
            reports = align(regional, frames[region], resolved.t0)
        except InputError as error:
            left_out[region] = str(error)
            continue
        path = (zlib.crc32(region.encode()),)
        cases[region] = Case(regional, resolved, reports, algorithm, effort, path)
    if not cases:
        raise InputError("{}: {}".format(*next(iter(left_out.items()))))
    for region, cause in left_out.items():
        warnings.warn(f"{region} will not be fitted: {cause}", SimcoreWarning, stacklevel=3)
    return cases, left_out


def _prepared(
    model: Model, parameters: Mapping[str, Any] | None, given: Mapping[str, Any]
) -> tuple[Model, Settings]:
    """A model whose priors are exactly the unknowns, and whose own settings are the fit's."""
    model, settings = prepare(model, parameters, **given)
    declared = dict(model.parameters)
    for name, value in (parameters or {}).items():
        brings_prior = isinstance(value, Mapping | Parameter) and "prior" in plain(value)
        if isinstance(fixed := declared.get(name), Parameter) and not brings_prior:
            declared[name] = replace(fixed, prior=None)
    used = {key: getattr(settings, key) for key in ("method", "dt", "tolerance", "t0")}
    model = model.replace(parameters=declared, simulation={**model.simulation, **used})
    if not model._system.priors:
        raise InputError(
            "there is nothing to estimate: no parameter has a prior and is left unset. Give one "
            'a prior, as in beta = { value = 0.6, prior = "uniform(0.1, 2)" }.'
        )
    return model if settings.method == "ode" else with_whole_counts(model), settings


def _split_regions(
    model: Model, frame: pd.DataFrame, regions: bool | None
) -> dict[str, pd.DataFrame]:
    """Each region's data under the observations' own names, or nothing if there are no regions."""
    observations = model._system.observations.values()
    if not observations or (regions is not None and not check_flag("regions", regions)):
        return {}
    if any(observation.dims for observation in observations):
        if regions:
            raise InputError("the model observes strata, so its data cannot be split by region.")
        return {}
    names = {o.column.casefold(): o.column for o in observations}
    if not regions and any(column.casefold() in names for column in frame.columns):
        return {}
    found: dict[str, dict[str, pd.Series]] = {}
    for column, values in frame.items():
        series, labels = split_column(column)
        if labels and series.casefold() in names:
            found.setdefault(", ".join(labels), {})[names[series.casefold()]] = values
    labelled = any(split_column(column)[1] for column in frame.columns)
    if not found and (regions or (frame.attrs.get("by") and not labelled)):
        if len(names) > 1:
            raise InputError(
                "say which observation the regions' columns hold, with names such as "
                f"{next(iter(names.values()))}[north]: the model has {listing(names.values())}."
            )
        found = {column: dict.fromkeys(names.values(), frame[column]) for column in frame.columns}
    frames = {region: pd.DataFrame(columns) for region, columns in found.items()}
    for each in frames.values():
        each.attrs = frame.attrs
    return frames


def _by_region(
    model: Model, parameters: Mapping[str, Any] | None, regions: list[str]
) -> dict[str, dict[str, Any]]:
    """A plain number may be given for each region: in a table by name, or in a file."""
    found: dict[str, dict[str, Any]] = {region: {} for region in regions}
    for name, value in (parameters or {}).items():
        value = value.to_dict() if isinstance(value, pd.Series) else value
        values = dict.fromkeys(regions, value)
        node = model._system.scope.names.get(name)
        if isinstance(value, Mapping) and node is not None and not node.dims:
            if "file" in value and name not in model._system.schedules:
                with located(value["file"]):
                    path, axes = Path(value["file"]), [("region", regions)]
                    array: Any = read_array_file(path, axes, value.get("column"), name)[0]
                values = dict(zip(regions, array, strict=True))
            elif not {"value", "values", "file"} & value.keys():
                values = {str(region): each for region, each in value.items()}
        if absent := [region for region in regions if region not in values]:
            raise InputError(f"{name}: there is no value for {listing(map(repr, absent), 6)}.")
        for region in regions:
            found[region][name] = values[region]
    return found
