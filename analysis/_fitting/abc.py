"""Approximate Bayesian computation by sequential Monte Carlo. It only simulates.

Each generation draws parameters near the last one's, and keeps those whose simulated data are
nearest to the real data (Beaumont et al. 2009). Nearness is measured in the parameters that a
regression reads off each data set (Fearnhead and Prangle 2012), and what difference remains is
regressed out of the kept values (Beaumont, Zhang and Balding 2002).
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from simcore import InputError
from simcore.analysis._fitting.exploring import FEWEST_PARTICLES, Cloud, tune_particles
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.proposal import (
    Mixture,
    effective_size,
    moments,
    normalized,
    systematic,
)
from simcore.analysis._fitting.search import Effort, Search, posterior_estimates
from simcore.analysis._fitting.work import Arrays, Work

KEPT, MOST_GENERATIONS = 1000, 20
_SIMULATED, _SIMILAR = 20, 5  # for each one that is kept
_SIMULATIONS_IN_A_TASK = 1000
_MOST_BINS = 40
# Filters serve only the predictions and forecasts here, and should not outlast the search.
_MOST_PARTICLES = 2000
# A change between generations that chance explains, in standard errors.
_CHANCE = 3.0
_LEAST_ESS = 100


def approximate_posterior(work: Work, effort: Effort, earlier: np.ndarray | None = None) -> Search:
    """The points of an `earlier` posterior stand in for the first generations."""
    space, random = work.problem.space, work.random()
    kept = effort.particles or KEPT
    history: list[tuple[np.ndarray, np.ndarray]] = []
    if kept < 20 * space.size:
        raise InputError(f"abc needs at least 20 particles for each of {space.size} unknowns.")
    if earlier is None:
        points, log_weights = space.sample(random, _SIMULATED * kept), np.zeros(_SIMULATED * kept)
    else:
        points, log_weights = _around(work, random, earlier, np.ones(len(earlier)), kept)
    while True:
        label = f"Simulating generation {len(history) + 1}"
        history.append(_nearest(work, label, points, log_weights, kept))
        settled = len(history) > (2 if earlier is None else 1) and _alike(*history[-2:])
        if len(history) == (effort.iterations or MOST_GENERATIONS):
            break
        if settled and effort.iterations is None:
            break
        points, log_weights = _around(work, random, *history[-1], kept)
    points, weights = history[-1]
    draws = points[systematic(random, weights, len(weights))][None]
    size, blank = effective_size(weights), np.zeros(len(points))
    cloud = Cloud(points, weights, blank, FEWEST_PARTICLES, 0.0, points)
    centres = np.array([moments(*generation)[0] for generation in history])
    return Search(
        estimates=posterior_estimates(space.natural(draws), effort),
        draws=space.natural(draws),
        traces=space.natural(centres)[None],
        particles=tune_particles(work, cloud, _MOST_PARTICLES).particles,
        failures=_failures(len(history), size, settled=settled),
        diagnostics={
            "iterations": len(history),
            "simulations": len(history) * _SIMULATED * kept,
            "draws_ess": size,
        },
    )


def _around(
    work: Work, random: np.random.Generator, points: np.ndarray, weights: np.ndarray, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    """The next generation's points, and their log weights."""
    proposal = Mixture.fitted(points, weights).widened(1.4)
    points = proposal.sample(random, _SIMULATED * kept)
    return points, work.problem.space.log_prior(points) - proposal.log_density(points)


def _nearest(
    work: Work, label: str, points: np.ndarray, log_weights: np.ndarray, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    """One generation's adjusted points and their weights."""
    parts = np.array_split(points, math.ceil(len(points) / _SIMULATIONS_IN_A_TASK))
    found = work.map(label, _simulate, [{"points": part} for part in parts])
    offsets, distances = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    usable = np.flatnonzero(np.isfinite(distances + log_weights))
    if len(usable) < kept:
        raise work.problem.why_impossible(points[:200], 100, work.seed())
    # Runs that look nothing like the data, such as early extinctions, would blur the regression.
    similar = usable[np.argsort(distances[usable], kind="stable")[: _SIMILAR * kept]]
    points, log_weights, offsets = points[similar], log_weights[similar], offsets[similar]
    summaries = offsets @ _slopes(offsets, points, np.ones(len(points)))
    spread = np.linalg.cholesky(moments(points - summaries, np.ones(len(points)))[1])
    apart = (np.linalg.solve(spread, summaries.T) ** 2).sum(axis=0)
    near = np.argsort(apart, kind="stable")[:kept]
    points, summaries, weights = points[near], summaries[near], normalized(log_weights[near])
    # Data beyond all the simulations are brought to their edge, since regression knows no more.
    target = np.clip(0, summaries.min(axis=0), summaries.max(axis=0))
    return points - (summaries - target) @ _slopes(summaries, points, weights), weights


def _simulate(problem: Problem, seed: Path, points: np.ndarray) -> Arrays:
    """How each point's simulated data differ from the real: in pooled features, and in all."""
    real = _features(problem, {n: problem.reports.filled(n)[None] for n in problem.reports.values})
    edges = np.unique(np.linspace(0, real.shape[2], _MOST_BINS, endpoint=False).astype(int))
    offsets = np.zeros((len(points), 2 * len(edges)), np.float32)
    distances = np.full(len(points), np.inf)
    for positions, block in problem.blocks(problem.space.natural(points), 1, seed):
        differences = _features(problem, problem.reports.simulate(block)) - real
        offsets[positions] = np.add.reduceat(differences, edges, axis=2).reshape(len(positions), -1)
        distances[positions] = (differences[:, 0] ** 2).sum(axis=1)
    return offsets, distances


def _features(problem: Problem, data: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each report on two scales, as (runs, 2, reports). The first steadies the noise of counts."""
    parts = []
    for name in problem.reports.values:
        real = problem.reports.filled(name)
        series = real.reshape(len(real), -1).T
        present = ~np.isnan(series)
        if present.any():
            values = data[name].reshape(-1, *series.T.shape).transpose(0, 2, 1)[:, present]
            if problem.simulator.system.observations[name].whole:
                pair = np.sqrt(np.maximum(values, 0)), values
                scale = math.sqrt(series[present].mean() + 1)
                parts.append(np.stack([pair[0] / scale, pair[1] / scale**2], axis=1))
            else:
                scaled = (values - series[present].mean()) / (series[present].std() or 1)
                parts.append(np.stack([scaled, scaled**2], axis=1))
    return np.concatenate(parts, axis=2)


def _slopes(features: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    roots = np.sqrt(weights)[:, None]
    features, points = (roots * (a - np.average(a, 0, weights)) for a in (features, points))
    scales = np.linalg.norm(features, axis=0)
    scales[scales == 0] = 1
    return np.linalg.lstsq(features / scales, points, rcond=1e-5)[0] / scales[:, None]


def _alike(earlier: tuple[np.ndarray, np.ndarray], later: tuple[np.ndarray, np.ndarray]) -> bool:
    (before, old), (now, new) = moments(*earlier), moments(*later)
    error = math.sqrt(sum(1 / effective_size(weights) for _, weights in (earlier, later)))
    shifts = abs(now - before) / np.sqrt(new.diagonal())
    narrowing = abs(np.log(new.diagonal() / old.diagonal())) / math.sqrt(2)
    return bool(max(shifts.max(), narrowing.max()) < _CHANCE * error)


def _failures(generations: int, size: float, *, settled: bool) -> list[str]:
    failures = []
    if not settled:
        failures.append(
            f"The search has not converged: the estimates were still changing after {generations} "
            "generations. Use more (--iterations), or narrower priors."
        )
    if size < _LEAST_ESS:
        failures.append(
            f"The last generation is worth only {size:.0f} independent draws, so the intervals "
            "are rough. Use more particles (--particles)."
        )
    return failures
