"""Adaptive Metropolis-Hastings on an estimated likelihood (Andrieu, Doucet and Holenstein 2010).

Chains mix two moves: jumps drawn from an approximation of the whole posterior, and short steps
shaped like it. The approximation is refitted to all chains between rounds, and changes ever less.
"""

from __future__ import annotations

import math

import numpy as np

from simcore.analysis._fitting.convergence import LEAST_ESS, judged, unconverged, unsettled
from simcore.analysis._fitting.exploring import Cloud, explore, unguided_particles
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.analysis._fitting.proposal import Mixture, effective_size
from simcore.analysis._fitting.search import Effort, Search, posterior_estimates
from simcore.analysis._fitting.work import Arrays, Work

CHAINS, MOST_ITERATIONS = 4, 20_000
_CYCLE = 20
_MOSTLY_JUMPS, _MOSTLY_STEPS = 19, 5
_BURN_INS = (0.1, 0.5)


def sample_posterior(work: Work, effort: Effort) -> Search:
    space, cloud = work.problem.space, explore(work, effort.particles)
    particles, limit = cloud.particles, effort.iterations or MOST_ITERATIONS
    starts = cloud.draw(work.random(), effort.chains or CHAINS)
    # A row of a chain is its point and then the log-likelihood that it was accepted with.
    ends = np.column_stack([starts, np.full(len(starts), -np.inf)])
    chains = np.empty((len(starts), 0, space.size + 1))
    proposal, jumps, label = Mixture.fitted(cloud.points, cloud.weights), _CYCLE - 4, "Sampling"
    while chains.shape[1] < limit:
        done = chains.shape[1]
        length = min(max(50_000 // particles, 60, done // 8), 500 + done // 8, limit - done)
        shared = {"proposal": proposal, "particles": particles, "jumps": jumps, "length": length}
        parts = work.map(label, _extend_chain, [{"last": end, **shared} for end in ends])
        chains = np.concatenate([chains, np.stack([rows for rows, _ in parts])], axis=1)
        ends, progress = chains[:, -1], np.sum([moved for _, moved in parts], axis=0)
        kept, r_hats, sizes = _burnt_in(chains)
        if effort.iterations is None and not unsettled(r_hats, sizes).any():
            break
        proposal = _refitted(cloud, chains, sizes.min())
        jumps = _MOSTLY_JUMPS if progress[0] >= progress[1] / 2 else _MOSTLY_STEPS
        label = (
            f"Sampling: {chains.shape[1]:,} iterations, R-hat {r_hats.max():.2f}, "
            f"effective sample size {sizes.min():.0f} of {LEAST_ESS}"
        )
    draws = space.natural(kept[..., :-1])
    mend = "more particles (--particles)" if cloud.noise > 2 else "more iterations (--iterations)"
    return Search(
        estimates=posterior_estimates(draws, effort) | {"r_hat": r_hats, "ess": sizes},
        draws=draws,
        traces=np.concatenate([space.natural(chains[..., :-1]), chains[..., -1:]], axis=-1),
        particles=unguided_particles(work, cloud, effort.particles),
        failures=unconverged(space.labels, r_hats, sizes, chains.shape[1], mend),
        diagnostics={
            "chains": len(chains),
            "iterations": chains.shape[1],
            "acceptance": float(np.diff(kept[..., 0]).astype(bool).mean()),
            "filter_noise": cloud.noise,
            **({"guided_particles": cloud.particles} if work.guide else {}),
        },
    )


def _extend_chain(
    problem: Problem,
    seed: Path,
    last: np.ndarray,
    proposal: Mixture,
    particles: int,
    jumps: int,
    length: int,
) -> Arrays:
    """Return the next rows, and how far a jump and a step each moved the chain on average."""
    random, space = random_from(seed), problem.space
    is_jump = np.arange(length) % _CYCLE < jumps
    scales = 2.38 / math.sqrt(space.size) * 1.2 * 0.3 ** random.random((length, 1))
    steps, thresholds = scales * proposal.steps(random, length), -random.exponential(size=length)
    # A candidate is a point, its log-likelihood, its log posterior and its proposal density.
    candidates = np.full((length, space.size + 3), np.nan)

    def described(points: np.ndarray, found: np.ndarray) -> np.ndarray:
        posterior = found + space.log_prior(points)
        return np.column_stack([points, found, posterior, proposal.log_density(points)])

    def evaluated(points: np.ndarray, call: int) -> np.ndarray:
        return described(points, problem.log_likelihoods(points, particles, (*seed, call)))

    # Jumps do not depend on where the chain is, so they are all worked out side by side.
    candidates[is_jump] = evaluated(proposal.sample(random, is_jump.sum()), length)
    current = described(last[None, :-1], last[-1:])[0]
    if current[-3] == -np.inf:
        current = evaluated(last[None, :-1], length + 1)[0]
    # Most steps are refused, so small filters try several at once and drop those after a move.
    ahead, ready = max(1, min(8, 400 // particles)), 0
    rows = np.empty((length, space.size + 1))
    for row in range(length):
        if not is_jump[row] and row >= ready:
            ready = min(row + ahead, length, (row // _CYCLE + 1) * _CYCLE)
            candidates[row:ready] = evaluated(current[:-3] + steps[row:ready], row)
        candidate = candidates[row]
        correction = current[-1] - candidate[-1] if is_jump[row] else 0.0
        if candidate[-2] + correction > current[-2] + thresholds[row]:
            current, ready = candidate, 0
        rows[row] = current[:-2]
    moves = np.diff(rows[:, :-1], axis=0, prepend=last[None, :-1])
    distances = (np.linalg.solve(proposal.factors[-1], moves.T) ** 2).sum(axis=0)
    return rows, np.array(
        [distances[kind].sum() / max(kind.sum(), 1) for kind in (is_jump, ~is_jump)]
    )


def _burnt_in(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drop a tenth of each chain, or half if they were still on their way after a tenth."""
    options = []
    for share in _BURN_INS:
        kept = chains[:, int(share * chains.shape[1]) :]
        options.append((kept, *judged(kept[..., :-1])))
    return max(options, key=lambda option: option[2].min())


def _refitted(cloud: Cloud, chains: np.ndarray, worth: float) -> Mixture:
    """Fit the later draws, helped by the cloud for as long as they are few."""
    recent = chains[:, chains.shape[1] // 4 :, :-1].reshape(-1, cloud.points.shape[1])
    help_worth = effective_size(cloud.weights) * min(1, 200 / chains.shape[1]) ** 2
    weights = np.append(cloud.weights * help_worth, np.full(len(recent), worth / len(recent)))
    return Mixture.fitted(np.concatenate([cloud.points, recent]), weights, worth + help_worth)
