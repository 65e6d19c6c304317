"""Maximum likelihood with a block filter: climbs by iterated filtering, then a fitted surface.

The search and the profiles of `maximum` take thousands of filters for each unknown, which many
places cannot afford.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from simcore.analysis._fitting.copies import SHARED, owners_of, with_copies
from simcore.analysis._fitting.iterated import iterate_filters
from simcore.analysis._fitting.maximum import DRAWS
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.search import Effort, Search
from simcore.analysis._fitting.surface import Surface
from simcore.analysis._fitting.work import Arrays, Work

STARTS, PASSES, MOST_ROUNDS = 3, 30, 12
_FEWEST_PARTICLES, _MOST_PARTICLES, _TARGET_NOISE = 400, 4000, 1.2
_CANDIDATES, _REPLICATES = 8, 4  # the first for each start
# The steps of a whole pass, as shares of the prior's spread.
_ROAMING, _SETTLED_STEP = 0.5, 0.1
_RUNS_IN_A_TASK = 4096
_ASTRAY = 5.0  # in log-likelihood


def maximize_by_blocks(work: Work, effort: Effort) -> Search:
    problem, space = work.problem, work.problem.space
    particles = effort.particles or _FEWEST_PARTICLES
    shared = {
        "spread": space.sample(work.random(), 200).std(axis=0),
        "particles": particles,
        "iterations": effort.iterations or PASSES,
    }
    tasks = [
        {"start": start, **shared} for start in _starts(work, effort.chains or STARTS, particles)
    ]
    ends, traces = map(np.stack, zip(*work.map("Climbing", _climb, tasks), strict=True))
    ends, label = space.natural(ends), "Measuring the likelihood where the climbs ended"
    terms = _terms(work, label, np.repeat(ends, _REPLICATES, axis=0), particles)
    terms = terms.reshape(len(ends), _REPLICATES, -1)
    best, owners = int(np.argmax([_combined(each)[0] for each in terms])), owners_of(problem)
    if not effort.particles:
        particles = _needed(terms[best], particles)
    start = _pieced_together(ends, logsumexp(terms, axis=1), best, owners)
    search = map_top(work, effort, Surface(space, owners, problem.labels, start), particles)
    traces = np.concatenate([space.natural(traces[..., :-1]), traces[..., -1:]], axis=-1)
    return replace(search, traces=traces, diagnostics={"chains": len(ends), **search.diagnostics})


def map_top(work: Work, effort: Effort, surface: Surface, particles: int) -> Search:
    problem, space, rounds, trace = work.problem, work.problem.space, 0, []
    while rounds < MOST_ROUNDS and not surface.settled:
        trials, rounds = surface.trials(work.random()), rounds + 1
        surface.add(trials, _terms(work, "Mapping the top", trials, particles))
        trace.append(surface.estimate)
    estimate, (lower, upper) = surface.estimate, surface.intervals(effort.level)
    lower, upper = np.where(space.whole, [np.ceil(lower), np.floor(upper)], [lower, upper])
    return Search(
        estimates={
            "estimate": estimate,
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        },
        draws=surface.draws(work.random(), DRAWS)[None],
        traces=np.array(trace)[None],
        particles=particles,
        failures=[] if surface.settled else [_unsettled(surface, problem)],
        diagnostics={
            "rounds": rounds,
            "monte_carlo_share": surface.error,
            "draws_ess": DRAWS,
            "filter_noise": float(np.median(surface.noises)),
        },
    )


def log_likelihood_by_blocks(
    work: Work, estimate: np.ndarray, particles: int, count: int
) -> tuple[float, float]:
    """From `count` filters, with its standard error."""
    natural = np.tile(estimate, (count, 1))
    return _combined(_terms(work, "Measuring the likelihood", natural, particles))


def _combined(terms: np.ndarray) -> tuple[float, float]:
    """Averaging each block's likelihood apart leaves less bias than averaging their product."""
    means = logsumexp(terms, axis=0) - math.log(len(terms))
    if not np.isfinite(means).all():
        return -math.inf, 0.0
    return float(means.sum()), math.sqrt(
        np.exp(terms - means).var(axis=0, ddof=1).sum() / len(terms)
    )


def _pieced_together(
    ends: np.ndarray, heights: np.ndarray, best: int, owners: np.ndarray
) -> np.ndarray:
    """The best end, but for blocks in which another did much better. Among many, some go astray."""
    astray = heights.max(axis=0) > heights[best] + _ASTRAY
    climbs = np.where(astray, heights.argmax(axis=0), best)
    return ends[np.where(owners == SHARED, best, climbs[owners]), np.arange(len(owners))]


def _starts(work: Work, count: int, particles: int) -> np.ndarray:
    """The likeliest of the declared values and some draws from the priors."""
    space = work.problem.space
    points = space.sample(work.random(), _CANDIDATES * count)
    declared = space.points(space.declared)
    points[0] = np.where(np.isfinite(declared), declared, points[0])
    found = work.log_likelihoods("Trying the prior", points, particles)
    if not np.isfinite(found).any():
        raise work.problem.why_impossible(points, particles, work.seed())
    return points[np.argsort(-found, kind="stable")[: min(count, np.isfinite(found).sum())]]


def _climb(
    problem: Problem,
    seed: Path,
    start: np.ndarray,
    spread: np.ndarray,
    particles: int,
    iterations: int,
) -> Arrays:
    """What cannot have a copy in each block is held here, and left to the surface."""
    copied, originals = with_copies(problem)
    free, spread = owners_of(copied) != SHARED, spread[originals]
    if not free.any():
        return start, np.append(start, problem.log_likelihoods(start[None], particles, seed))[None]
    copies = [np.flatnonzero(originals == k) for k in np.flatnonzero(np.bincount(originals) > 1)]
    steps = np.diag((_SETTLED_STEP * spread) ** 2), _ROAMING * spread
    (end,), (trace,) = iterate_filters(
        copied, seed, start[None, originals], free[None], *steps, particles, iterations, copies
    )
    firsts = np.unique(originals, return_index=True)[1]
    return end[firsts], trace[:, [*firsts, -1]]


def _terms(work: Work, label: str, natural: np.ndarray, particles: int) -> np.ndarray:
    """Each block's log-likelihood at each set of values, as (sets, labels)."""
    parts = np.array_split(
        natural, min(len(natural), -(-len(natural) * particles // _RUNS_IN_A_TASK))
    )
    found = work.map(label, _filter, [{"natural": part, "particles": particles} for part in parts])
    return np.concatenate([terms for (terms,) in found])


def _filter(problem: Problem, seed: Path, natural: np.ndarray, particles: int) -> Arrays:
    found = np.full((len(natural), problem.labels), -np.inf)
    for positions, block in problem.blocks(natural, particles, seed):
        found[positions] = problem.particle_pass(block, len(positions)).terms.sum(axis=2).T
    # A pass may stop once a block has failed, which leaves the others' terms unfinished.
    return (np.where(np.isfinite(found).all(axis=1, keepdims=True), found, -np.inf),)


def _needed(terms: np.ndarray, particles: int) -> int:
    if not np.isfinite(terms).all():
        return _MOST_PARTICLES
    wanted = particles * terms.var(axis=0, ddof=1).mean() / _TARGET_NOISE**2
    return int(np.clip(100 * math.ceil(wanted / 100), particles, _MOST_PARTICLES))


def _unsettled(surface: Surface, problem: Problem) -> str:
    worst = int(np.argmax(surface.noises))
    label = problem.simulator.model.strata[str(problem.stratum)][worst]
    return (
        f"The search has not converged: after {MOST_ROUNDS} rounds, the top of the likelihood or "
        f"its shape was still changing, with Monte Carlo errors of up to {surface.error:.2f} "
        f"standard errors. The log-likelihood is roughest in {label}, where it scatters by "
        f"{surface.noises[worst]:.1f}. Use more particles (--particles) or starts (--chains), or "
        "fix what the data cannot tell apart (--set)."
    )
