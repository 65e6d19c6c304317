"""One fit: a model and one region's data, from the search to the finished result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from simcore import Model
from simcore._internals import Settings, system_of
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._filtering.states import check_particles
from simcore.analysis._fitting import doubts
from simcore.analysis._fitting.abc import approximate_posterior
from simcore.analysis._fitting.blockwise import log_likelihood_by_blocks, maximize_by_blocks
from simcore.analysis._fitting.hamiltonian.nuts import sample_by_gradient
from simcore.analysis._fitting.maximum import maximize_likelihood
from simcore.analysis._fitting.mcmc import sample_posterior
from simcore.analysis._fitting.predictions import predict
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.result import BAYESIAN, LOG_LIKELIHOOD, Fit
from simcore.analysis._fitting.search import Effort, Search
from simcore.analysis._fitting.updating import NotEnoughError, update
from simcore.analysis._fitting.work import Work
from simcore.analysis._series.calendar import lump
from simcore.analysis._series.censored import with_censored
from simcore.analysis._series.completeness import as_table
from simcore.runners._store.pieces import Pieces


def _iterated_filtering(work: Work, effort: Effort) -> Search:
    if work.problem.stratum:
        return maximize_by_blocks(work, effort)
    return maximize_likelihood(work, effort, exact=False)


ALGORITHMS: dict[str, Callable[[Work, Effort], Search]] = {
    "pmcmc": sample_posterior,
    "if2": _iterated_filtering,
    "abc": approximate_posterior,
    "enkf": sample_posterior,
    "trajectory": partial(maximize_likelihood, exact=True),
    "nuts": sample_by_gradient,
}
_REPLICATES, _LARGEST_LEAD = 8, 0.75  # the second of the highest over the median
_FEWEST_FINAL_PARTICLES, _MOST_FINAL_PARTICLES = 1000, 20_000


@dataclass(frozen=True)
class Case:
    """All that settles one fit. `path` sets its random numbers apart from those of other cases.

    `notes` are warnings on how the fit was planned. `previous` is a fit of the same model by the
    same algorithm, to other data. It is updated, or else a note says why that was not enough.
    """

    model: Model
    settings: Settings
    reports: Reports
    algorithm: str
    effort: Effort
    path: Path = ()
    notes: tuple[str, ...] = ()
    blocks: str | None = None
    previous: Fit | None = None

    def problem(self) -> Problem:
        problem = Problem.of(self.model, self.settings, self.reports, self.algorithm, self.blocks)
        if self.effort.particles:
            check_particles(problem.simulator, self.effort.particles, least=2)
        return problem

    def data(self) -> pd.DataFrame:
        return data_of(self.model, self.reports, self.settings.t0)

    def examined(
        self, work: Work, search: Search, particles: int
    ) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """The predictions, the paths, and any doubts on how the estimates meet the data."""
        draws = search.draws.reshape(-1, work.problem.space.size)
        predictions, paths = predict(work, draws, search.particles, self.effort.tails)
        found = doubts.about_filter(work.problem, search, particles, work.seed(), self.algorithm)
        return predictions, paths, found + doubts.about_predictions(predictions, self.effort.level)


def fit_case(
    case: Case, jobs: int | None, pieces: Pieces | None, prefix: str, title: str | None
) -> Fit:
    try:
        return _fit_case(case, jobs, pieces, prefix, title)
    except NotEnoughError as cause:
        note = f"An update was not enough, since {cause}. So this is a new fit, at the full cost."
    anew = replace(case, previous=None, notes=(*case.notes, note))
    return _fit_case(anew, jobs, pieces, prefix, title)


def _fit_case(
    case: Case, jobs: int | None, pieces: Pieces | None, prefix: str, title: str | None
) -> Fit:
    problem, effort, seed = case.problem(), case.effort, (case.settings.seed, *case.path)
    space = problem.space
    with Work(problem, seed, jobs=jobs, pieces=pieces, prefix=prefix, title=title) as work:
        if case.previous:
            search = update(work, effort, case.previous, len(case.reports.times))
        else:
            search = ALGORITHMS[case.algorithm](work, effort)
        search = _startable(problem, search)
        estimate = search.estimates["estimate"]
        particles = 1 if problem.deterministic else max(search.particles, _FEWEST_FINAL_PARTICLES)
        log_likelihood, error = _log_likelihood(work, estimate, particles)
        predictions, paths, misfits = case.examined(work, search, particles)
        warnings = (
            *search.failures,
            *case.notes,
            *search.doubts,
            *misfits,
            *doubts.about_estimates(
                space, search, effort.tails, bayesian=case.algorithm in BAYESIAN
            ),
        )
    values = {name: array[0] for name, array in space.by_name(estimate[None]).items()}
    figures = {"particles": search.particles, "log_likelihood_error": error, **search.diagnostics}
    fitted = case.model.with_parameters(values)
    return Fit(
        algorithm=case.algorithm,
        model=fitted,
        settings=case.settings,
        data=case.data(),
        level=effort.level,
        estimates=pd.DataFrame(search.estimates, pd.Index(space.labels, name="parameter")),
        log_likelihood=log_likelihood,
        converged=not search.failures,
        warnings=(*warnings, *doubts.about_delays(fitted)),
        diagnostics={name: np.asarray(value).item() for name, value in figures.items()},
        draws=_by_chain(search.draws, "draw", space.labels),
        traces=_by_chain(search.traces, "iteration", [*space.labels, LOG_LIKELIHOOD]),
        profiles=search.profiles,
        predictions=predictions,
        paths=paths,
        blocks=case.blocks,
    )


def data_of(model: Model, reports: Reports, t0: float) -> pd.DataFrame:
    """The columns that were used, indexed so that they line up in the same way again."""
    dated = isinstance(reports.index, pd.DatetimeIndex)
    index = reports.index.rename("date") if dated else pd.Index(reports.times, name="time")
    columns: dict[str, np.ndarray] = {}
    bounds: dict[str, np.ndarray] = {}
    shares: dict[str, np.ndarray] = {}
    lumps = []
    for name, values in reports.values.items():
        observation, names = system_of(model).observations[name], reports.columns[name]
        if values[0].size == 1:
            cell = ", ".join(own[0] for s, own in model.strata.items() if s in observation.dims)
            names = [f"{observation.column}[{cell}]" if cell else observation.column]
        columns |= dict(zip(names, reports.filled(name).reshape(len(values), -1).T, strict=True))
        if name in reports.bounds:
            ends = reports.bounds[name].reshape(len(values), -1, 2).swapaxes(0, 1)
            bounds |= dict(zip(names, ends, strict=True))
        if name in reports.late:
            late = reports.late[name].reshape(len(values), -1, 2).swapaxes(0, 1)
            shares |= dict(zip(names, late, strict=True))
        for row in np.flatnonzero(reports.unusual(name, observation, t0)):
            length = reports.times[row] - reports.starts[name][row]
            start = index[row] - (pd.Timedelta(days=length) if dated else length)
            cells = [(column, columns[column][row]) for column in names]
            lumps += [lump(column, start, index[row], n) for column, n in cells if not np.isnan(n)]
    censored = {name: with_censored(columns[name], ends) for name, ends in bounds.items()}
    frame = pd.DataFrame(columns | reports.covariates | censored, index)
    frame.attrs = {"absent": "skip", "dated": "end", "period": reports.period, "lumps": lumps}
    if shares:
        final = np.tile([1.0, 0.0], (len(frame), 1))
        late = np.stack([shares.get(column, final) for column in frame.columns], axis=1)
        frame.attrs["completeness"] = as_table(frame, late)
    return frame


def _startable(problem: Problem, search: Search) -> Search:
    """Medians taken one by one can break a joint limit. The nearest draw then stands for them."""
    estimate = search.estimates["estimate"]
    has_priors = not np.isnan([prior.first for prior in problem.space.priors_at(estimate)]).any()
    if has_priors and problem.can_start(estimate[None])[0]:
        return search
    draws = search.draws.reshape(-1, len(estimate))
    draws = draws[problem.can_start(draws)]
    nearest = draws[np.argmin((abs(draws - estimate) / (draws.std(axis=0) + 1e-300)).sum(axis=1))]
    return replace(search, estimates=search.estimates | {"estimate": nearest})


def _log_likelihood(work: Work, estimate: np.ndarray, particles: int) -> tuple[float, float]:
    """The logarithm of the mean of several estimates of the likelihood, and its standard error."""
    count, problem = 1 if work.problem.deterministic else _REPLICATES, work.problem
    if problem.stratum:
        return log_likelihood_by_blocks(work, estimate, particles, count)
    priors = problem.space.priors_at(estimate)
    # Rounding may have taken a head count just outside its prior.
    inside = np.clip(estimate, [prior.low for prior in priors], [prior.high for prior in priors])
    points = np.tile(problem.space.points(inside), (count, 1))
    found = work.log_likelihoods("Measuring the likelihood", points, particles)
    if count == 1 or not np.isfinite(found).any():
        return float(found[0]), 0.0
    # A few noisy filters miss the rare high ones, so their mean and its error both come out low.
    if not problem.simulator.plan.individuals:  # those take too much memory
        while particles < _MOST_FINAL_PARTICLES and found.max() > np.median(found) + _LARGEST_LEAD:
            particles = min(4 * particles, _MOST_FINAL_PARTICLES)
            found = work.log_likelihoods("Measuring the likelihood", points, particles)
    mean = logsumexp(found) - math.log(count)
    return float(mean), float(np.exp(found - mean).std(ddof=1) / math.sqrt(count))


def _by_chain(values: np.ndarray, step: str, labels: list[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", step])
    return pd.DataFrame(values.reshape(len(index), -1), index, labels[: values.shape[2]])
