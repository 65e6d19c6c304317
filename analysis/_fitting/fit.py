"""Estimating a model's parameters from data."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import simcore
from simcore import InputError, SimcoreWarning, load_model
from simcore._inputs import Time
from simcore._internals import ModelSource, settings_among, system_of
from simcore.analysis._fitting.cases import WHOLE, check_effort, plan_cases
from simcore.analysis._fitting.earlier import with_earlier
from simcore.analysis._fitting.many import fit_cases
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._fitting.single import Case, fit_case
from simcore.analysis._fitting.store import is_fit_file, open_fit, stored_request, write_fits
from simcore.analysis._households.case import plan_households
from simcore.analysis._households.table import household_table
from simcore.runners._store.pieces import Pieces
from simcore.runners._store.stored import is_unfinished
from simcore.runners._store.workspace import Workspace, check_target, name_differences
from simcore.runners._workers.fanout import check_jobs


def fit(
    model: ModelSource,
    data: Any,
    *,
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
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    blocks: str | None = None,
    update: Fit | RegionalFits | str | os.PathLike[str] | None = None,
) -> Fit | RegionalFits:
    """Estimate the parameters that have priors, with intervals, and say whether to trust them.

    A fit that has not converged also gives a `SimcoreWarning`.

    Args:
        model: A model with priors and observations, its file, or a plug-in's name.
        data: A table indexed by time or date with a column for each observation, or its file.
            For a model of people, also a table of `susceptibles`, `infected` and `households`.
        algorithm: "pmcmc", "nuts", "abc" and "enkf" give a posterior. "if2" and "trajectory" give
            the maximum of the likelihood within the priors' bounds, and profile intervals. The
            default is "if2" ("trajectory" for an ODE) if every prior is uniform or loguniform,
            and otherwise "pmcmc" ("nuts" for an ODE with a hierarchy or over 8 unknowns).
        parameters: Fixes these at the values given.
        method, dt, t0: As in `simulate`.
        particles: The size of each filter, or of a generation of "abc". Chosen if absent.
        chains: The number of chains (4), or of starts of "if2" and "trajectory" (6).
        iterations: The length of each chain or climb, or the number of generations. By default,
            chains and generations go on until they converge or reach a limit.
        level: The coverage of the intervals.
        regions: The regions to fit, each alone: a list of labels, or a table or file with a row
            for each and a column for each parameter of its own. By default, all that
            `read_series` found, or that columns such as "cases[north]" name.
        seed: Settles the result, whatever `jobs` is. Drawn and recorded if absent.
        jobs: The number of worker processes. By default, the cores allocated.
        out: A file for the fit, which `open_fit` and `forecast` read.
        resume: Finish an interrupted fit to `out`, or begin it if there is none.
        overwrite: Replace `out`. Without `resume`, also drop an unfinished fit.
        progress: Show progress on standard error.
        blocks: A stratum whose labels are filtered apart, as in `particle_filter`. Parameters over
            it are each label's own, and the others are shared. The default algorithm is then
            "if2", with intervals from the likelihood's curvature.
        update: An earlier fit of this model with these options, or its file. It takes the place
            of the search, which saves most of the cost. `data` are still all the rows, new, old
            or revised. Where that is not enough, a new fit is made, and its warnings say why.
    """
    effort, jobs = check_effort(level, particles, chains, iterations), check_jobs(jobs)
    settings = settings_among(locals())
    loaded = load_model(model)
    if (table := household_table(loaded, data)) is None:
        cases, left_out = plan_cases(
            loaded, data, algorithm, effort, parameters, regions, blocks, **settings
        )
    else:
        given = algorithm, effort, parameters, settings
        cases = {WHOLE: plan_households(loaded, table, *given, regions=regions, blocks=blocks)}
        left_out = {}
    if update is not None:
        cases = with_earlier(cases, update)
    if out is None:
        if resume:
            raise InputError("only a fit that is stored can resume. Give its file as out (--out).")
        found = _run(cases, left_out, jobs, None, progress)
    else:
        target = check_target(out, [model, data, regions, getattr(data, "attrs", {}).get("path")])
        adopt = ["seed"] if seed is None else []
        if resume and not overwrite and is_fit_file(target) and not is_unfinished(target):
            return _with_warning(_finished(target, request_of(cases), adopt))
        with Workspace(
            out, request_of(cases), adopt=adopt, resume=resume, overwrite=overwrite
        ) as space:
            cases = {name: reseeded(case, space.request["seed"]) for name, case in cases.items()}
            try:
                found = _run(cases, left_out, jobs, space.pieces, progress)
            except InputError:
                # Resuming would only be refused again, so leave nothing in the way of a new try.
                for piece in space.pieces.names():
                    space.pieces.discard(piece)
                raise
            with space.publishing() as draft:
                write_fits(draft, found, space.request)
    return _with_warning(found)


def _with_warning(found: Fit | RegionalFits) -> Fit | RegionalFits:
    if not found.converged:
        message = "the fit has not converged, so do not rely on it. Its warnings say why."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return found


def _run(
    cases: Mapping[str, Case],
    left_out: Mapping[str, str],
    jobs: int | None,
    pieces: Pieces | None,
    progress: bool,
) -> Fit | RegionalFits:
    if list(cases) == [WHOLE]:
        return fit_case(cases[WHOLE], jobs, pieces, "task", "" if progress else None)
    found = dict(zip(cases, fit_cases(cases, jobs, pieces, progress=progress), strict=True))
    fits = {region: each for region, each in found.items() if isinstance(each, Fit)}
    failed = {region: each for region, each in found.items() if isinstance(each, str)}
    if not fits:
        raise InputError("{}: {}".format(*next(iter(failed.items()))))
    return RegionalFits(fits, {**left_out, **failed})


def _finished(target: Path, request: Mapping[str, Any], adopt: list[str]) -> Fit | RegionalFits:
    found = open_fit(target)
    if differences := name_differences(stored_request(target), request, adopt):
        raise InputError(
            f"{target}: it holds a finished fit that differs from this one: {differences}. "
            "Replace it with overwrite (--overwrite), or choose another output (--out)."
        )
    return found


def reseeded(case: Case, seed: int) -> Case:
    return replace(case, settings=replace(case.settings, seed=seed))


def request_of(cases: Mapping[str, Case]) -> dict[str, Any]:
    """What must not change when a fit resumes."""
    first, data, models = next(iter(cases.values())), hashlib.sha256(), hashlib.sha256()
    for case in cases.values():
        models.update(repr(case.model.to_dict()).encode())
        parts = case.reports.values, case.reports.bounds, case.reports.covariates, case.reports.late
        for array in (case.reports.times, *(each for part in parts for each in part.values())):
            data.update(array.tobytes())
        timed = case.reports.timed(system_of(case.model).observations, case.settings.t0)
        for spans in (each.spans for each in timed.values() if each.spans is not None):
            data.update(spans.tobytes())
    earlier = [case.previous.draws.to_numpy().tobytes() for case in cases.values() if case.previous]
    updated = hashlib.sha256(b"".join(earlier)).hexdigest()[:16]
    return {
        "algorithm": first.algorithm,
        **asdict(first.effort),
        "seed": first.settings.seed,
        "model": first.model.to_dict(),
        "regions": list(cases),
        **({"blocks": first.blocks} if first.blocks else {}),
        "the checksum of the data": data.hexdigest()[:16],
        "the checksum of the models": models.hexdigest()[:16],
        **({"the checksum of the fit to update": updated} if earlier else {}),
        "simcore": simcore.__version__,
    }
