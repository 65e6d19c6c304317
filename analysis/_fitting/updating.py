"""Bringing an earlier fit up to date, without searching again.

The earlier draws only shape a proposal. Every new point is weighed by the whole likelihood of
today's data, so it does not matter which rows changed, and no error is handed down a chain of
updates.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from simcore._inputs import listing
from simcore.analysis._fitting import emulator, exploring
from simcore.analysis._fitting.abc import approximate_posterior
from simcore.analysis._fitting.blockwise import map_top
from simcore.analysis._fitting.copies import owners_of
from simcore.analysis._fitting.exploring import Cloud
from simcore.analysis._fitting.guiding import learn_guide
from simcore.analysis._fitting.maximum import DRAWS, Climber
from simcore.analysis._fitting.pooling import LEAST_DRAWS, Pool
from simcore.analysis._fitting.profiles import Profiles
from simcore.analysis._fitting.proposal import (
    Mixture,
    effective_size,
    moments,
    normalized,
    systematic,
)
from simcore.analysis._fitting.result import BAYESIAN, Fit
from simcore.analysis._fitting.search import Effort, Search, posterior_estimates
from simcore.analysis._fitting.space import Space
from simcore.analysis._fitting.surface import Surface
from simcore.analysis._fitting.uncentred import Uncentred, best_proposal
from simcore.analysis._fitting.work import Work

_MOST_GROWTH = 2  # of the rows, since the last search
_FARTHEST = 3.0  # standard deviations
_MOST_TRIMMED, _MOST_OVERLOOKED, _WITNESSES = 0.1, 0.01, 400
_POOR_SHARE = 0.3  # of the points, that count apart from the filter's noise
_HIGHER = 3.0  # by which a point elsewhere must beat the best one, in log-likelihood
_TRIAL_PARTICLES, _MOST_PARTICLES_GROWTH, _NOISIEST = 200, 3, 2.0
_MOST_GENERATIONS = 8  # more would cost as much as a search


class NotEnoughError(Exception):
    """The earlier fit cannot stand in for a search. The message is a clause that says why."""


def update(work: Work, effort: Effort, previous: Fit, rows: int) -> Search:
    """`rows` is the length of today's data."""
    space, figures = work.problem.space, previous.diagnostics
    searched = figures.get("rows_at_search", len(previous.data))
    if not previous.converged:
        raise NotEnoughError("the earlier fit had not converged")
    if not searched / _MOST_GROWTH <= rows <= searched * _MOST_GROWTH:
        raise NotEnoughError(f"the last search saw {searched:,} rows, and there are now {rows:,}")
    earlier = previous.draws[space.labels].to_numpy()
    if previous.algorithm == "abc":
        search = approximate_posterior(work, effort, _points(work, earlier))
    elif previous.algorithm == "if2" and previous.blocks:
        start = previous.estimates["estimate"][space.labels].to_numpy()
        surface = Surface(space, owners_of(work.problem), work.problem.labels, start, earlier)
        search = map_top(work, effort, surface, effort.particles or int(figures["particles"]))
    else:
        search = _by_importance(work, effort, previous, earlier)
    draws = search.draws.reshape(-1, space.size)
    _check_region(space, earlier, draws, np.ones(len(draws)))
    if search.failures:
        raise NotEnoughError("it did not settle")
    counts = {"updates": figures.get("updates", 0) + 1, "rows_at_search": searched}
    return replace(search, diagnostics=search.diagnostics | counts)


def _by_importance(work: Work, effort: Effort, previous: Fit, earlier: np.ndarray) -> Search:
    space, bayesian = work.problem.space, previous.algorithm in BAYESIAN
    points, blank = _points(work, earlier), np.empty(0)
    cloud = Cloud(points, np.full(len(points), 1 / len(points)), blank, 1, 0.0, blank)
    worth = previous.diagnostics.get("draws_ess") or previous.estimates["ess"].min()
    proposal = Mixture.fitted(cloud.points, cloud.weights, worth)
    cloud, unguided = _with_filter(work, cloud, proposal, previous, effort.particles)
    least = 0 if bayesian else emulator.points_for(space.size)
    first = best_proposal(space, cloud.points, cloud.weights, proposal, worth)
    pool, trace = _drawn(work, cloud, first, earlier, least)
    if work.problem.deterministic or any(space.parents.values()):
        _check_coverage(work, pool, cloud)
    cloud = cloud.of(pool)
    _check_elsewhere(work, cloud, previous)
    draws = cloud.points[systematic(work.random(), cloud.weights, DRAWS)]
    search = Search(
        estimates=posterior_estimates(space.natural(draws)[None], effort),
        draws=space.natural(draws)[None],
        traces=trace[None],
        particles=unguided,
        failures=[],
        diagnostics={
            "draws_ess": pool.worth,
            "evaluations": len(pool.points),
            "filter_noise": cloud.noise,
            **({"guided_particles": cloud.particles} if work.guide else {}),
        },
    )
    if bayesian:
        return search
    climber = Climber(work, cloud, effort, exact=previous.algorithm == "trajectory")
    emulated = emulator.emulated_profiles(climber, draws)
    if emulated and climber.exact:
        emulated.best = climber.climb("Climbing", emulated.best[None])[0][0]
    profiles = emulated or _climbed(climber, draws)
    return replace(
        search,
        estimates=profiles.estimates(),
        profiles=profiles.table(),
        diagnostics=search.diagnostics | {"emulated_profiles": int(emulated is not None)},
    )


def _points(work: Work, natural: np.ndarray) -> np.ndarray:
    """Head counts are spread over what rounds to them. Draws on a bound have no point."""
    space = work.problem.space
    points = space.points(natural + space.whole * (work.random().random(natural.shape) - 0.5))
    points = points[np.isfinite(points).all(axis=1)]
    if len(np.unique(points, axis=0)) < 2 * (space.size + 2):
        raise NotEnoughError("the earlier fit has too few distinct draws")
    return points


def _with_filter(
    work: Work, cloud: Cloud, proposal: Mixture, previous: Fit, given: int | None
) -> tuple[Cloud, int]:
    """The cloud with its particles and noise, and the particles of a filter that has no guide."""
    if work.problem.deterministic:
        return cloud, 1
    plain, guided = (int(previous.diagnostics.get(k, 0)) for k in ("particles", "guided_particles"))
    lesson = proposal.sample(work.random(), exploring.generation_size(work.problem.space))
    work.guide = learn_guide(work, lesson) if guided else None
    particles = given or (guided if work.guide else plain)
    noise = exploring.noise_among(work, cloud, particles)
    if not guided and particles * (noise / exploring.TARGET_NOISE) ** 2 >= exploring.WORTH_GUIDING:
        before = noise
        noise = exploring.guided_noise(work, replace(cloud, particles=particles), noise)
        if work.guide and not given:
            plain, guided = exploring.particles_needed(particles, before), _TRIAL_PARTICLES
            particles, noise = guided, 0.0
    cloud = replace(cloud, particles=particles, noise=noise)
    cloud = exploring.tune_particles(work, cloud, given or _MOST_PARTICLES_GROWTH * particles)
    if cloud.noise > _NOISIEST:
        raise NotEnoughError("the filter is too noisy at the earlier fit's values")
    if work.guide and not given:
        # What has made the guided filter harder has made the plain one harder too.
        return cloud, min(plain * cloud.particles // guided, exploring.MOST_PARTICLES)
    return cloud, cloud.particles


def _drawn(
    work: Work, cloud: Cloud, proposal: Mixture | Uncentred, earlier: np.ndarray, least: int
) -> tuple[Pool, np.ndarray]:
    """At least `least` points that are worth `LEAST_DRAWS`, and their mean by generation."""
    space, trace = work.problem.space, []
    pool = Pool(work, 2 * exploring.generation_size(space), cloud.particles, _MOST_GENERATIONS)
    while True:
        if not pool.add("Weighing by the new data", proposal):
            raise NotEnoughError("no values near the earlier fit's can produce the data")
        natural = space.natural(pool.points)
        trace.append(pool.weights @ natural)
        ample = pool.worth >= LEAST_DRAWS and pool.trimmed <= _MOST_TRIMMED
        if ample and len(natural) >= least:
            return pool, np.array(trace)
        weights = exploring.tempered(pool.log_weights, min(len(natural), pool.size))[1]
        _check_region(space, earlier, natural, weights)
        if pool.spent:
            worth = effective_size(normalized(pool.log_weights))
            raise NotEnoughError(
                f"{len(natural):,} draws around the earlier fit were worth only {worth:.0f} "
                "independent ones"
            )
        # The earlier draws are the better guide for as long as they suit and the new are few.
        share = pool.worth / len(natural) * math.exp(min(cloud.noise, 1.5) ** 2)
        if share < _POOR_SHARE or pool.worth > LEAST_DRAWS / 2:
            plain = exploring.proposal_for(replace(cloud.of(pool), weights=weights))
            proposal = best_proposal(space, pool.points, weights, plain)


def _check_region(
    space: Space, earlier: np.ndarray, natural: np.ndarray, weights: np.ndarray
) -> None:
    """Data that contradict the earlier fit may favour some other top, which only a search finds."""
    middle = np.array([_median(column, weights) for column in natural.T])
    outside = (middle < earlier.min(axis=0)) | (middle > earlier.max(axis=0))
    outside &= abs(middle - earlier.mean(axis=0)) > _FARTHEST * earlier.std(axis=0)
    if moved := [label for label, out in zip(space.labels, outside, strict=True) if out]:
        raise NotEnoughError(
            f"the data have moved {listing(moved, 8)} beyond all that the earlier fit allowed"
        )


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]


def _check_coverage(work: Work, pool: Pool, earlier: Cloud) -> None:
    """The pool cannot know of a part that it never visits, such as the neck of a hierarchy."""
    points = earlier.points[:: -(-len(earlier.points) // _WITNESSES)]
    found = work.log_likelihoods("Trying the earlier draws", points, earlier.particles)
    if (share := pool.overlooks(points, found).mean()) > _MOST_OVERLOOKED:
        raise NotEnoughError(
            f"the posterior's shape is too hard for it: it would miss {share:.0%} of the earlier "
            "draws, which still suit the data"
        )


def _check_elsewhere(work: Work, cloud: Cloud, previous: Fit) -> None:
    """Try where the earlier climbs ended, some of which may be lesser tops, and the priors."""
    space = work.problem.space
    ends = space.points(previous.traces[space.labels].groupby(level="chain").last().to_numpy())
    count = exploring.generation_size(space) // (1 if work.problem.deterministic else 5)
    points = np.concatenate([ends, space.sample(work.random(), count)])
    points = points[np.isfinite(points).all(axis=1)]
    guide, work.guide = work.guide, None  # it knows only the old place
    found = work.log_likelihoods("Trying the prior", points, cloud.particles)
    work.guide = guide
    if previous.algorithm in BAYESIAN:
        best = (cloud.log_likelihoods + space.log_prior(cloud.points)).max()
        found = np.where(found + space.log_prior(points) > best, found, -np.inf)
    if found.max() > cloud.log_likelihoods.max() + _HIGHER:
        raise NotEnoughError("values far from the earlier fit's now suit the data better")


def _climbed(climber: Climber, draws: np.ndarray) -> Profiles:
    cloud = climber.cloud
    starts = [moments(cloud.points, cloud.weights)[0], cloud.points[cloud.log_likelihoods.argmax()]]
    ends, heights, _ = climber.climb("Climbing", np.array(starts), near=True)
    return climber.profiles(draws, *climber.best_of(ends, heights))
