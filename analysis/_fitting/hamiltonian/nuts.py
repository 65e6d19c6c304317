"""The No-U-Turn sampler (Hoffman and Gelman 2014), whose transitions are those of Mici."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simcore.analysis._fitting.convergence import judged, unconverged
from simcore.analysis._fitting.hamiltonian.coordinates import Coordinates, Layer
from simcore.analysis._fitting.hamiltonian.layers import coordinates_around
from simcore.analysis._fitting.hamiltonian.modes import Tops, find_tops, rough_posterior
from simcore.analysis._fitting.hamiltonian.posterior import posterior_of
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.analysis._fitting.search import Effort, Search, posterior_estimates
from simcore.analysis._fitting.space import Space
from simcore.analysis._fitting.work import Arrays, Work

CHAINS, MOST_ITERATIONS, MOST_GRADIENTS = 4, 5000, 500_000
AIMED_R_HAT, AIMED_ESS = 1.01, 400
_WARM_UP, _SETTLING, _ROUND = (30, 50, 80, 160), 50, 125
# The warm-up ends when a window stretches no direction by more than this against another.
_SETTLED = 2.5
# Steps are made shorter, by aiming for each of these in turn, while more than a few paths diverge.
_ACCEPTANCES = (0.8, 0.95, 0.99)
_FEW_DIVERGENCES, _TOO_MANY_DIVERGENCES = 0.002, 0.01
_TOLERANCES, _LARGEST_ERROR = (1e-5, 1e-6, 1e-7), 0.005


class _Draws(NamedTuple):
    """Arrays by (chain, iteration). `step` is each chain's last."""

    positions: np.ndarray
    gradients: np.ndarray
    points: np.ndarray
    diverged: np.ndarray
    leaps: np.ndarray
    step: np.ndarray


@dataclass(frozen=True)
class _Tuning:
    """The sampler moves a standard normal vector, which `factor` turns into a position."""

    tolerance: float | None
    layers: tuple[Layer, ...]
    factor: np.ndarray
    step: float = 0.5


class _Chains:
    def __init__(self, work: Work, tops: Tops, count: int) -> None:
        problem, random = work.problem, work.random()
        posterior, size = rough_posterior(problem), problem.space.size
        coordinates = coordinates_around(posterior.priors, posterior, tops.points[0])
        self._work, self.gradients = work, 0
        density, self._ends = coordinates.density(posterior), []
        for chain in range(count):
            top = coordinates.position(tops.points[chain % len(tops.points)])
            scatter, floor = 1.5 * random.standard_normal(size), density(top)[0] - 5 * size - 20
            tried = (top + scatter * 0.5**k for k in range(30))
            self._ends.append(next((x for x in tried if density(x)[0] > floor), top))
        tolerance = _enough_accuracy(problem, np.array([*map(coordinates.point, self._ends)]))
        self.tuning = _Tuning(tolerance, coordinates.layers, np.eye(size))

    def extend(self, label: str, length: int, acceptance: float | None = None) -> _Draws:
        """With an `acceptance`, the step is tuned to it, and the draws are not to be kept."""
        shared = {"tuning": self.tuning, "length": length, "acceptance": acceptance}
        parts = self._work.map(label, _extend, [{"last": end, **shared} for end in self._ends])
        draws = _Draws(*map(np.stack, zip(*parts, strict=True)))
        self._ends = list(draws.positions[:, -1])
        self.tuning = replace(self.tuning, step=float(np.median(draws.step)))
        self.gradients += int(draws.leaps.sum())
        return draws


def sample_by_gradient(work: Work, effort: Effort) -> Search:
    space, tops = work.problem.space, find_tops(work)
    chains = _Chains(work, tops, effort.chains or CHAINS)
    for length in _WARM_UP:
        draws = chains.extend("Warming up", length, _ACCEPTANCES[0])
        before, factor = chains.tuning.factor, _rounding(draws)
        chains.tuning = replace(chains.tuning, factor=factor)
        if np.linalg.cond(np.linalg.solve(before, factor)) < _SETTLED:
            break
    for acceptance in _ACCEPTANCES:
        chains.extend("Tuning the step", _SETTLING, acceptance)
        last_try = acceptance == _ACCEPTANCES[-1] or chains.gradients > MOST_GRADIENTS / 4
        points, diverged = _sample(chains, space, effort.iterations, persist=last_try)
        if last_try or diverged.mean() <= _FEW_DIVERGENCES:
            break
    r_hats, sizes = judged(natural := space.natural(points))
    heights = work.log_likelihoods("Measuring the likelihood", points.reshape(-1, space.size), 1)
    mend = "more iterations (--iterations)"
    failures, doubts = unconverged(space.labels, r_hats, sizes, points.shape[1], mend), list[str]()
    if diverged.any():
        serious = diverged.mean() > _TOO_MANY_DIVERGENCES
        (failures if serious else doubts).append(_of_divergences(diverged, serious=serious))
    if len(tops.points) == 1 < tops.climbs:
        doubts.append(
            f"Only 1 of {tops.climbs} climbs reached the top that the chains began from, so there "
            "may be a higher one. Try other declared values, or narrower priors."
        )
    return Search(
        estimates=posterior_estimates(natural, effort) | {"r_hat": r_hats, "ess": sizes},
        draws=natural,
        traces=np.concatenate([natural, heights.reshape(*points.shape[:2], 1)], axis=-1),
        particles=1,
        failures=failures,
        doubts=doubts,
        diagnostics={
            "chains": len(points),
            "iterations": points.shape[1],
            "divergences": int(diverged.sum()),
            "tolerance": chains.tuning.tolerance or work.problem.simulator.settings.tolerance or 0,
            "step_size": chains.tuning.step,
            "gradients": chains.gradients,
        },
    )


def _enough_accuracy(problem: Problem, points: np.ndarray) -> float | None:
    """The loosest tolerance that changes the density at these points by under half a percent."""
    own = problem.simulator.settings.tolerance or 0
    exact = problem.log_likelihoods(points, 1, (0,)) + problem.space.log_prior(points)
    for tolerance in (each for each in _TOLERANCES if each > own):
        found = [posterior_of(problem, tolerance)(point)[0] for point in points]
        if (abs(found - exact) < _LARGEST_ERROR).all():
            return tolerance
    return None


def _sample(
    chains: _Chains, space: Space, iterations: int | None, *, persist: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Points, and which iterations diverged. Unless told to `persist`, stop if many do."""
    rounds, label, limit = list[_Draws](), "Sampling", iterations or MOST_ITERATIONS
    while True:
        rounds.append(chains.extend(label, min(_ROUND, limit - _ROUND * len(rounds))))
        points = np.concatenate([each.points for each in rounds], axis=1)
        diverged = np.concatenate([each.diverged for each in rounds], axis=1)
        r_hats, sizes = judged(space.natural(points))
        good = r_hats.max() <= AIMED_R_HAT and sizes.min() >= AIMED_ESS
        enough = iterations is None and (good or chains.gradients > MOST_GRADIENTS)
        rough = diverged.mean() > _FEW_DIVERGENCES and not persist
        if enough or rough or points.shape[1] >= limit:
            return points, diverged
        label = (
            f"Sampling: {points.shape[1]:,} iterations, R-hat {r_hats.max():.3f}, "
            f"effective sample size {sizes.min():.0f} of {AIMED_ESS}"
        )


def _extend(
    problem: Problem,
    seed: Path,
    last: np.ndarray,
    tuning: _Tuning,
    length: int,
    acceptance: float | None,
) -> Arrays:
    """One chain's part of some `_Draws`."""
    import mici

    posterior, factor = posterior_of(problem, tuning.tolerance), tuning.factor
    coordinates, random = Coordinates(posterior.priors, tuning.layers), random_from(seed)
    density = coordinates.density(posterior)

    def descent(standard: np.ndarray) -> tuple[np.ndarray, float]:
        height, gradient = density(factor @ standard)
        return -gradient @ factor, -height if np.isfinite(height) else np.inf

    system = mici.systems.EuclideanMetricSystem(lambda x: descent(x)[1], grad_neg_log_dens=descent)
    integrator = mici.integrators.LeapfrogIntegrator(system, tuning.step)
    transition = mici.transitions.MultinomialDynamicIntegrationTransition(system, integrator)
    tuner = mici.adapters.DualAveragingStepSizeAdapter(acceptance or 0)
    tuned = dict.fromkeys(("iter", "smoothed_log_step_size", "adapt_stat_error"), 0.0)
    tuned["log_step_size_reg_target"] = math.log(2 * tuning.step)
    state, rows = mici.states.ChainState(pos=np.linalg.solve(factor, last), mom=None, dir=1), []
    for _ in range(length):
        state.mom, refusals = system.sample_momentum(state, random), posterior.refusals
        system.grad_neg_log_dens(state)
        with np.errstate(all="ignore"):
            state, figures = transition.sample(state, random)
        # A path that ends at a limit of the model, such as a negative count, has missed nothing.
        limited = posterior.refusals > refusals
        if acceptance:
            share = {"accept_stat": figures["av_metrop_accept_prob"]}
            tuner.update(tuned, state, share, transition)
        position = factor @ state.pos
        gradient = np.linalg.solve(factor.T, system.grad_neg_log_dens(state))
        diverged = figures["diverging"] and not limited
        rows.append((position, gradient, coordinates.point(position), diverged, figures["n_step"]))
    if acceptance:
        tuner.finalize(tuned, state, transition, random)
    return *map(np.array, zip(*rows, strict=True)), np.array(integrator.step_size)


def _rounding(draws: _Draws) -> np.ndarray:
    """A factor of the covariance that best makes both draws and gradients standard normal.

    For a normal posterior it is exact from few draws (Seyboldt, Carlson and Carpenter's Fisher
    divergence), where the draws' own covariance would be mostly noise.
    """
    spreads = []
    for values in (draws.positions, draws.gradients):
        offsets = (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[2])
        spreads.append(offsets.T @ offsets / len(offsets) + 1e-12 * np.eye(values.shape[2]))
    scales = (spreads[0].diagonal() / spreads[1].diagonal()) ** 0.25
    units, doubt = np.outer(scales, scales), np.eye(len(scales)) * len(scales) / len(offsets)
    of_draws, root = spreads[0] / units + doubt, _power(spreads[1] * units + doubt, 0.5)
    inverse = np.linalg.inv(root)
    return scales[:, None] * _power(inverse @ _power(root @ of_draws @ root, 0.5) @ inverse, 0.5)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 1e-12) ** exponent) @ axes.T


def _of_divergences(diverged: np.ndarray, *, serious: bool) -> str:
    harm = "Do not rely on the intervals" if serious else "The far tails may be a little off"
    return (
        f"{diverged.sum():,} of {diverged.size:,} iterations diverged: the "
        f"posterior has a cliff or a narrow neck there, which the chains may miss. {harm}. Use "
        "narrower priors, or compare with 'pmcmc' (--algorithm pmcmc)."
    )
