"""Finding where the posterior lies, and how many particles the likelihood needs there.

Each generation is drawn from a proposal, and weighted part of the way from that proposal to the
posterior: as far as leaves enough points to shape the next. It is adaptive importance sampling
with tempered weights, and evaluates every point of a generation side by side.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from simcore.analysis._fitting.guiding import learn_guide
from simcore.analysis._fitting.pooling import LEAST_DRAWS, Pool
from simcore.analysis._fitting.proposal import Mixture, effective_size, moments, normalized
from simcore.analysis._fitting.space import Space
from simcore.analysis._fitting.work import Work

MOST_GENERATIONS = 60
FEWEST_PARTICLES, MOST_PARTICLES = 100, 20_000
# The standard deviation of a log-likelihood at which a chain gets most from its time.
TARGET_NOISE = 1.2
_KEPT_SHARE = 0.2
_GUESSED_SHARE = 0.2
_PAIRS = 24
_LARGEST_DIFFERENCE = 12.0
# A guide is tried where a filter would need this many particles, and kept for this share of noise.
WORTH_GUIDING, _GUIDED_SHARE, _MOST_LESSONS = 500, 0.75, 2


@dataclass(frozen=True)
class Cloud:
    """Weighted points that roughly follow the posterior.

    Attributes:
        noise: The standard deviation of a log-likelihood among them, with `particles`.
        dispersed: The points first tried, from all over the prior, with the likeliest first.
    """

    points: np.ndarray
    weights: np.ndarray
    log_likelihoods: np.ndarray
    particles: int
    noise: float
    dispersed: np.ndarray

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        return self.points[random.choice(len(self.points), count, p=self.weights)]

    def of(self, pool: Pool) -> Cloud:
        found = pool.log_likelihoods
        return replace(self, points=pool.points, weights=pool.weights, log_likelihoods=found)


def explore(work: Work, particles: int | None, guess: np.ndarray | None = None) -> Cloud:
    """Start from the prior, and from near `guess` or the declared values. None means "choose"."""
    problem, random, work.guide = work.problem, work.random(), None
    space, chosen = problem.space, particles is None and not problem.deterministic
    size = generation_size(space) * (5 if problem.deterministic else 1)
    particles = 1 if problem.deterministic else particles or FEWEST_PARTICLES
    while True:
        points, log_proposal, from_prior = _first_generation(work, random, size, guess)
        found = work.log_likelihoods("Trying the prior", points, particles)
        if np.isfinite(found).sum() > space.size + 1 or not chosen or particles > 1000:
            break
        particles *= 4
    if not np.isfinite(found).any():
        raise problem.why_impossible(points[::-1], particles, work.seed())
    ranked = np.argsort(-found[:from_prior], kind="stable")
    dispersed = points[ranked[np.isfinite(found[ranked])]]
    noise, powers, lessons = 0.0, [], 0
    for generation in range(1, MOST_GENERATIONS + 1):
        power, weights = tempered(space.log_prior(points) + found - log_proposal, size)
        cloud = Cloud(points, weights, found, particles, noise, dispersed)
        powers.append(power)
        # Noise alone holds the power near 1 / noise, so look at it when the power stops rising.
        stalled = generation > 2 and power < 1.5 * max(powers[:-1])
        if not problem.deterministic and (power == 1 or stalled):
            noise = noise_among(work, cloud, particles)
        ample = effective_size(weights) >= _KEPT_SHARE / 2 * size
        if ample and (power == 1 or (stalled and power * noise > 0.5)):
            before = noise
            if lessons < _MOST_LESSONS and _wants_guide(particles, noise):
                noise = guided_noise(work, cloud, noise)
                lessons += 1 if noise < before else _MOST_LESSONS
            needed = particles_needed(particles, noise) if chosen else particles
            if noise < before and power < 1:
                noise, powers = 0.0, [power / 2]
            elif needed <= 4 * particles or (noise < 2.5 and power > 0.3):
                break
            else:
                particles, noise, powers = 4 * particles, 0.0, [power / 2]
        if generation < MOST_GENERATIONS:
            points, log_proposal, found = _next_generation(work, random, cloud, size, particles)
    cloud = replace(cloud, particles=particles, noise=noise)
    return tune_particles(work, cloud) if chosen else cloud


def tune_particles(work: Work, cloud: Cloud, most: int = MOST_PARTICLES) -> Cloud:
    """Add particles until the noise is near its target. A noise of 0 has yet to be measured."""
    particles, noise = cloud.particles, cloud.noise
    if work.problem.deterministic:
        return replace(cloud, particles=1)
    noise = noise or noise_among(work, cloud, particles)
    while (needed := min(particles_needed(particles, noise), most)) > 1.5 * particles:
        particles = min(needed, 4 * particles)
        noise = noise_among(work, cloud, particles)
    return replace(cloud, particles=particles, noise=noise)


def unguided_particles(work: Work, cloud: Cloud, given: int | None) -> int:
    """The size of filter for predictions and forecasts, which a guide would distort."""
    if given or work.guide is None:
        return cloud.particles
    guide, work.guide, particles = work.guide, None, 4 * cloud.particles
    noise = noise_among(work, cloud, particles)
    work.guide = guide
    return particles_needed(particles, noise)


def sharpen(work: Work, cloud: Cloud) -> Cloud:
    """Draw with the final number of particles until the points are worth `LEAST_DRAWS`."""
    pool = Pool(work, 2 * len(cloud.points), cloud.particles)
    while pool.add("Drawing parameters for forecasts", proposal_for(cloud)):
        cloud = cloud.of(pool)
        if pool.worth >= LEAST_DRAWS or pool.spent:
            break
    return cloud


def generation_size(space: Space) -> int:
    return max(150, 50 * space.size)


def _wants_guide(particles: int, noise: float) -> bool:
    return noise > TARGET_NOISE and particles * (noise / TARGET_NOISE) ** 2 >= WORTH_GUIDING


def guided_noise(work: Work, cloud: Cloud, noise: float) -> float:
    """Give the work a guide, if one lowers the noise by more than it costs."""
    random, former = work.random(), work.guide
    work.guide = None
    work.guide = learn_guide(work, proposal_for(cloud).sample(random, len(cloud.points)))
    if work.guide:
        guided = noise_among(work, cloud, cloud.particles)
        if guided < (1 if former else _GUIDED_SHARE) * noise:
            return guided
    work.guide = former
    return noise


def proposal_for(cloud: Cloud) -> Mixture:
    if effective_size(cloud.weights) >= cloud.points.shape[1] + 2:
        return Mixture.fitted(cloud.points, cloud.weights)
    # So few points were possible that they show a place, but not a shape.
    centre, covariance = moments(cloud.points, cloud.weights)
    return Mixture.around(centre, covariance + np.diag(cloud.points.var(axis=0)) / 25)


def _first_generation(
    work: Work, random: np.random.Generator, size: int, guess: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """The points, their log density, and how many of them are from the prior."""
    space = work.problem.space
    points = space.sample(random, size)
    centre, covariance = moments(points, np.ones(size))
    guess = space.points(space.declared) if guess is None else guess
    near = Mixture.around(np.where(np.isfinite(guess), guess, centre), covariance / 100)
    guessed = round(_GUESSED_SHARE * size)
    points[-guessed:] = near.sample(random, guessed)
    density = np.logaddexp(
        math.log(1 - _GUESSED_SHARE) + space.log_prior(points),
        math.log(_GUESSED_SHARE) + near.log_density(points),
    )
    return points, density, size - guessed


def _next_generation(
    work: Work, random: np.random.Generator, cloud: Cloud, size: int, particles: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New points, their log density and their log-likelihoods; or the old, if none is possible."""
    proposal = proposal_for(cloud)
    points = proposal.sample(random, size)
    found = work.log_likelihoods("Searching", points, particles)
    if not np.isfinite(found + work.problem.space.log_prior(points)).any():
        points, found = cloud.points, cloud.log_likelihoods
    return points, proposal.log_density(points), found


def tempered(log_weights: np.ndarray, size: int) -> tuple[float, np.ndarray]:
    """The highest power up to 1 at which a share of `size` points count, and the weights there."""
    possible = np.isfinite(log_weights)
    wanted = min(_KEPT_SHARE * size, 0.7 * possible.sum())
    for power in 0.8 ** np.arange(160):
        weights = normalized(np.where(possible, power * log_weights, -np.inf))
        if effective_size(weights) >= wanted:
            break
    return float(power), weights


def noise_among(work: Work, cloud: Cloud, particles: int) -> float:
    points = cloud.draw(work.random(), _PAIRS)
    label = f"Measuring the noise of {particles:,} particles"
    first, second = np.split(work.log_likelihoods(label, np.tile(points, (2, 1)), particles), 2)
    with np.errstate(invalid="ignore"):
        differences = np.fmin(np.abs(first - second), _LARGEST_DIFFERENCE)
    # The mean absolute difference is less swayed by one failed filter than a variance is.
    return float(differences.mean() * math.sqrt(math.pi) / 2)


def particles_needed(particles: int, noise: float) -> int:
    wanted = 100 * math.ceil(particles * (noise / TARGET_NOISE) ** 2 / 100)
    return min(max(wanted, particles), MOST_PARTICLES)
