"""From a caller's arguments to the fits that they ask for: one, or one for each region."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from simcore import InputError, Model, Parameter, SimcoreWarning, load_model
from simcore._inputs import check_choice, check_positive, check_whole, listing, plain, shown
from simcore._internals import (
    ModelSource,
    Settings,
    System,
    new_seed,
    only_in_priors,
    prepare,
    system_of,
    why_no_gradient,
)
from simcore.analysis._filtering.regions import align_regions, in_region
from simcore.analysis._filtering.reports import read_for
from simcore.analysis._filtering.states import has_one_course
from simcore.analysis._fitting.result import BAYESIAN
from simcore.analysis._fitting.search import Effort
from simcore.analysis._fitting.single import ALGORITHMS, Case
from simcore.analysis._fitting.space import unknown_parents, with_whole_counts
from simcore.analysis._series.columns import split_column

# The name of the one case of data that have no regions.
WHOLE = ""
MOST_CHAINS, MOST_ITERATIONS = 1000, 10**7
# Up to this hand-set size pmcmc stays the default, since it can jump between separate modes.
_MOST_WITHOUT_GRADIENTS = 8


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


def _usual_algorithm(system: System, settings: Settings) -> str:
    """Maximum likelihood, unless that would ignore something that a prior says."""
    pooled = any(unknown_parents(system.priors).values())
    one_course = has_one_course(system, settings)
    if all(prior.flat for prior in system.priors.values()) and not pooled:
        return "trajectory" if one_course else "if2"
    many = sum(system.values[name].size for name in system.priors) > _MOST_WITHOUT_GRADIENTS
    return "nuts" if one_course and (pooled or many) else "pmcmc"


def _algorithm(
    asked: str | None, model: Model, settings: Settings, effort: Effort
) -> tuple[str, tuple[str, ...]]:
    """The algorithm to use, and a warning if it stands in for another."""
    system, notes = system_of(model), tuple[str, ...]()
    algorithm = asked or _usual_algorithm(system, settings)
    if algorithm == "nuts" and (obstacle := why_no_gradient(system)):
        note = (
            f"The likelihood has no gradient for 'nuts' to follow, since {obstacle}. So 'pmcmc' "
            "was used, which is much slower with many unknowns."
        )
        algorithm, notes = "pmcmc", (note,)
    if algorithm == "trajectory" and system.begins_at_random:
        raise InputError(
            "'trajectory' follows one run, but the initial counts are random. Use 'if2' or "
            "'pmcmc', or make each count a parameter with a prior."
        )
    unused = {"trajectory": "particles", "nuts": "particles", "abc": "chains"}.get(algorithm)
    if unused and getattr(effort, unused) and (asked or algorithm != "nuts"):
        raise InputError(f"the algorithm {algorithm!r} has no {unused}. Leave that out.")
    if algorithm in ("pmcmc", "enkf", "nuts") and effort.iterations:
        # R-hat compares the halves of what is left of a chain after its burn-in.
        check_whole("iterations", effort.iterations, 20)
    return algorithm, notes


def _algorithm_for_blocks(asked: str | None, model: Model, settings: Settings) -> str:
    """A chain faces the noise of all the blocks together, so it is chosen only to pool them."""
    if asked not in (None, "if2", "pmcmc"):
        raise InputError(f"blocks applies to the algorithms 'if2' and 'pmcmc', not to {asked!r}.")
    if has_one_course(system_of(model), settings):
        raise InputError("an ODE has one course, and needs no filter. Leave out blocks.")
    return asked or ("pmcmc" if any(unknown_parents(system_of(model).priors).values()) else "if2")


def plan_cases(
    model: ModelSource,
    data: Any,
    algorithm: str | None,
    effort: Effort,
    parameters: Mapping[str, Any] | None,
    regions: Any,
    blocks: str | None = None,
    **settings: Any,
) -> tuple[dict[str, Case], dict[str, str]]:
    """The cases by region, and why any region cannot be fitted."""
    if algorithm is not None:
        check_choice("algorithm", algorithm, tuple(ALGORITHMS))
    model = load_model(model)
    frame = read_for(model, data)
    if algorithm in ("trajectory", "nuts"):
        if settings["method"] not in (None, "ode"):
            raise InputError(f"{algorithm!r} uses the method 'ode', not {settings['method']!r}.")
        settings["method"] = "ode"
    if settings["seed"] is None:
        settings["seed"] = model.simulation.get("seed", new_seed())
    t0, left_out = prepare(model, None, **settings)[1].t0, {}
    if regions is None and (labels := _regions_in(model, frame)):
        parts = []
        for label in labels:
            try:
                parts += align_regions(model, frame, t0, [label], None, None)
            except InputError as error:
                left_out[label] = str(error)
        if not parts:
            raise InputError(left_out[labels[0]])
    else:
        parts = align_regions(model, frame, t0, regions, None, None)
    for cause in left_out.values():
        warnings.warn(f"{cause} It is left out.", SimcoreWarning, stacklevel=3)
    cases, chosen = {}, None
    for part in parts:
        with in_region(part.label):
            own, resolved = prepared(model, {**(parameters or {}), **part.parameters}, settings)
        if blocks is not None:
            algorithm = _algorithm_for_blocks(algorithm, own, resolved)
        chosen = chosen or _algorithm(algorithm, own, resolved, effort)
        algorithm, notes = chosen
        path = (zlib.crc32(part.label.encode()),) if part.label else ()
        own, notes = (own, notes) if algorithm in BAYESIAN else without_hierarchy(own, algorithm)
        case = Case(own, resolved, part.reports, algorithm, effort, path, notes, blocks)
        cases[part.label or WHOLE] = case
    return cases, left_out


def without_hierarchy(model: Model, algorithm: str) -> tuple[Model, tuple[str, ...]]:
    """The likelihood says nothing of a parameter that only priors use, so that stays as it is."""
    system = system_of(model)
    for name, prior in system.priors.items():
        if moving := [each for each in prior.call.bounded_by if each in system.priors]:
            raise InputError(
                f"{algorithm!r} searches within fixed bounds, but those of {name} depend on "
                f"{listing(moving)}. Leave the algorithm out, or give {name} fixed bounds."
            )
    unused = only_in_priors(system)
    if not (held := [name for name in system.priors if name in unused]):
        return model, ()
    declared: dict[str, Any] = dict(model.parameters)
    declared |= {name: replace(declared[name], prior=None) for name in held}
    note = (
        f"Maximum likelihood cannot estimate {listing(held)}, which only priors use, so nothing "
        "is pooled. For that, leave the algorithm out."
    )
    return model.replace(parameters=declared), (note,)


def prepared(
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
    if not system_of(model).priors:
        raise InputError(
            "there is nothing to estimate: no parameter has a prior and is left unset. Give one "
            'a prior, as in beta = { value = 0.6, prior = "uniform(0.1, 2)" }.'
        )
    return model if settings.method == "ode" else with_whole_counts(model), settings


def _regions_in(model: Model, frame: pd.DataFrame) -> list[str]:
    """The labels of the data's regions, if they show any that the model has no strata for."""
    observations = system_of(model).observations.values()
    names = {observation.column.casefold() for observation in observations}
    if not names or any(o.dims for o in observations) or names & set(frame.columns.str.casefold()):
        return []
    parts = [split_column(column) for column in frame.columns]
    if any(labels for _, labels in parts):
        found = (", ".join(labels) for name, labels in parts if name.casefold() in names)
        return list(dict.fromkeys(found))
    return list(frame.columns) if frame.attrs.get("by") else []
