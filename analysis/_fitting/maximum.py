"""Maximum likelihood: climbs from several starts, then a profile of each parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from simcore.analysis._fitting import iterated, trajectory
from simcore.analysis._fitting.exploring import Cloud, explore, sharpen, unguided_particles
from simcore.analysis._fitting.profiles import ROUGH, Profiles
from simcore.analysis._fitting.proposal import effective_size, moments
from simcore.analysis._fitting.search import Effort, Search
from simcore.analysis._fitting.work import Work

STARTS, DRAWS = 6, 1000
_SMALLEST_SWARM, _RUNS = 400, 2000  # the second in one task
_REPLICATES = 4
_LEAST_ERROR = 0.03  # a climb ends about this far below its top
# Log-likelihoods this near count as the same top: exact ones, and those of a filter.
_SAME_TOP = {True: 0.1, False: 1.5}


@dataclass(frozen=True)
class Climber:
    """Climbs by L-BFGS if the likelihood is `exact`, and otherwise by iterated filtering."""

    work: Work
    cloud: Cloud
    effort: Effort
    exact: bool

    def climb(
        self, label: str, starts: np.ndarray, held: list[int] | None = None, *, near: bool = False
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return the ends, their log-likelihoods and the traces. `held` columns do not move.

        Starts that are `near` the top need not roam, and take fewer passes.
        """
        work, effort, space = self.work, self.effort, self.work.problem.space
        free = np.arange(space.size) != np.array(held or [-1] * len(starts))[:, None]
        shared: dict = {"covariance": moments(self.cloud.points, self.cloud.weights)[1]}
        if self.exact:
            shared["iterations"] = effort.iterations or trajectory.MOST_STEPS
            tasks = [{"start": s, "free": f, **shared} for s, f in zip(starts, free, strict=True)]
            ends, traces = zip(*work.map(label, trajectory.match_trajectory, tasks), strict=True)
            return np.array(ends), np.array([trace[-1, -1] for trace in traces]), list(traces)
        if not free.any():
            return starts, self.heights(starts), []
        passes = effort.iterations or iterated.PASSES
        share = iterated.PROFILE_SHARE if held else 0.5 if near else 1
        shared |= {
            "roaming": (0 if near else 0.5) * space.sample(work.random(), 200).std(axis=0),
            "particles": self._swarm,
            "iterations": math.ceil(passes * share),
        }
        runs = 2 * _RUNS if held else _RUNS  # a profile has starts enough for every worker
        parts = np.array_split(np.arange(len(starts)), -(-len(starts) * self._swarm // runs))
        tasks = [
            {"starts": starts[part], "free": free[part], **shared} for part in parts if part.size
        ]
        found = work.map(label, iterated.iterate_filters, tasks)
        points, paths = map(np.concatenate, zip(*found, strict=True))
        return points, self.heights(points), list(paths)

    def best_of(self, ends: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, float]:
        """Rough heights cannot rank the ends near the top, so their average is tried first."""
        top = heights.max()
        if self.error > ROUGH:
            middle = ends[heights >= top - _SAME_TOP[False]].mean(axis=0)
            height = logsumexp(self.heights(np.tile(middle, (2, 1)))) - math.log(2)
            if height >= top - _SAME_TOP[False]:
                return middle, height
        return ends[np.argmax(heights)], top

    def profiles(self, draws: np.ndarray, best: np.ndarray, top: float) -> Profiles:
        def climb(starts: np.ndarray, held: list[int]) -> tuple[np.ndarray, np.ndarray]:
            return self.climb("Profiling", starts, held, near=True)[:2]

        given = self.work.problem.space, draws, best, top, self.effort.level
        return Profiles(
            *given, error=self.error, climb=climb, slack=0 if self.exact else _SAME_TOP[False]
        )

    def _size(self, times: int) -> int:
        least = max(_SMALLEST_SWARM, 150 * self.work.problem.space.size)
        return self.effort.particles or max(least, min(times * self.cloud.particles, _RUNS))

    @property
    def _swarm(self) -> int:
        """A guide steers the parameters too, so a swarm then needs no more than a filter does."""
        return self._size(1 if self.work.guide else 3)

    @property
    def error(self) -> float:
        """The standard error of a height, which is never 0 for iterated filtering."""
        share = min(1, self.cloud.particles / self._size(3)) / _REPLICATES
        return 0.0 if self.exact else max(self.cloud.noise * math.sqrt(share), _LEAST_ERROR)

    def heights(self, points: np.ndarray) -> np.ndarray:
        label = "Measuring the likelihood where the climbs ended"
        if self.work.problem.deterministic:
            return self.work.log_likelihoods(label, points, 1)
        particles = max(self.cloud.particles, self._size(3))
        found = self.work.log_likelihoods(label, np.repeat(points, _REPLICATES, axis=0), particles)
        return logsumexp(found.reshape(-1, _REPLICATES), axis=1) - math.log(_REPLICATES)


def maximize_likelihood(work: Work, effort: Effort, *, exact: bool) -> Search:
    space = work.problem.space
    cloud, count = explore(work, effort.particles), effort.chains or STARTS
    starts = np.concatenate([cloud.dispersed[:count], cloud.draw(work.random(), count)])[:count]
    ends, heights, traces = Climber(work, cloud, effort, exact).climb("Climbing", starts)
    if heights.max() > cloud.log_likelihoods.max() + space.size + 2:
        cloud = explore(work, effort.particles, guess=ends[np.argmax(heights)])
    cloud = sharpen(work, cloud)
    climber, draws = Climber(work, cloud, effort, exact), cloud.draw(work.random(), DRAWS)
    # One more climb begins where the posterior is, in case the others all stopped short of it.
    inside, height, _ = climber.climb("Climbing", np.median(draws, axis=0)[None], near=True)
    ends, heights = np.concatenate([ends, inside]), np.append(heights, height)
    best, top = climber.best_of(ends, heights)
    profiles = climber.profiles(draws, best, top)
    top = profiles.top
    reached = int((heights >= top - _SAME_TOP[exact]).sum())
    return Search(
        estimates=profiles.estimates(),
        draws=space.natural(draws)[None],
        traces=_stacked(work, traces),
        particles=unguided_particles(work, cloud, effort.particles),
        failures=_failures(heights, top, reached),
        diagnostics={
            "chains": len(heights),
            "chains_at_top": reached,
            "draws_ess": effective_size(cloud.weights),
            "filter_noise": cloud.noise,
            **({"guided_particles": cloud.particles} if work.guide else {}),
        },
        profiles=profiles.table(),
    )


def _stacked(work: Work, traces: list[np.ndarray]) -> np.ndarray:
    """A climb that ended early stays where it is."""
    longest = max(map(len, traces))
    stacked = np.stack([np.pad(t, ((0, longest - len(t)), (0, 0)), "edge") for t in traces])
    return np.concatenate([work.problem.space.natural(stacked[..., :-1]), stacked[..., -1:]], -1)


def _failures(heights: np.ndarray, top: float, reached: int) -> list[str]:
    if reached >= 2:
        return []
    ends = ", ".join(f"{height:.1f}" for height in np.sort(heights)[::-1][:6])
    return [
        f"The search has not converged: {reached} of {len(heights)} climbs reached the best "
        f"log-likelihood seen, {top:.1f} (they ended at {ends}), so there may be a higher one. "
        "Use more starts (--chains) or iterations (--iterations), or narrower priors."
    ]
