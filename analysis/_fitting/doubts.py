"""Reasons not to trust a fit, in plain words."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from simcore import Model
from simcore._inputs import listing
from simcore._internals import Prior, system_of
from simcore.analysis._filtering.blocks import advice_on_blocks
from simcore.analysis._filtering.repeats import Reversals
from simcore.analysis._fitting.pooling import LEAST_DRAWS
from simcore.analysis._fitting.predictions import inside_intervals
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.search import Search
from simcore.analysis._fitting.space import Space

# A median this many standard deviations from a bound: 0.7 for an exponential, 1.7 for a uniform.
_PILED_UP = 1.4
_ON_BOUND = 0.02  # of the width of the interval
_UNINFORMED = 0.85  # of the width of the prior's interval
_FAR_TAIL = 0.001
_COLLAPSED, _NOISY = 2.0, 3.0
_OUTLIER, _TIED = -50.0, 10.0
_UNLIKELY = 0.001
_MOST_CUT_OFF = 0.05


def about_estimates(
    space: Space, search: Search, tails: list[float], *, bayesian: bool
) -> list[str]:
    doubts, uninformed, open_ended = [], [], []
    for column, (label, prior) in enumerate(zip(space.labels, space.priors, strict=True)):
        if not space.columns.keys().isdisjoint(prior.call.bounded_by):
            continue
        # A prior that the data have shaped is no yardstick for what they say.
        learnt = bayesian and not space.columns.keys().isdisjoint(prior.call.parents)
        estimate, lower, upper = (
            search.estimates[k][column] for k in ("estimate", "lower", "upper")
        )
        scale = np.log if prior.logarithmic else np.asarray
        # A head count cannot reach a bound such as 0.5.
        whole = np.array([np.ceil(prior.low), np.floor(prior.high)])
        ends = whole if space.whole[column] and not bayesian else np.array(_bounds(prior))
        draws = scale(np.clip(search.draws[..., column], prior.low, prior.high))
        reach = _PILED_UP * draws.std() if bayesian else _ON_BOUND * np.ptp(scale([lower, upper]))
        near = [
            (side, bound)
            for side, bound, end in zip(("lower", "upper"), _bounds(prior), ends, strict=True)
            if (np.isfinite(prior.log_density(bound)) or not bayesian)
            and abs(scale(estimate) - scale(end)) <= min(reach, 2 * draws.std())
        ]
        if near and not (learnt and not prior.call.is_cut):
            side, bound = near[0]
            doubts.append(
                f"{label} sits on the {side} bound of its prior, {bound:g}, so the data may favour "
                "a value beyond it. Widen the prior, unless that bound is a natural limit."
            )
        elif learnt:
            continue
        elif bayesian and (side := _far_tail(prior, estimate)):
            doubts.append(
                f"{label} is {side} than {1 - _FAR_TAIL:.1%} of its prior, so the prior and the "
                "data disagree. Check the prior, and the units of the parameter."
            )
        elif _is_as_wide(prior, lower, upper, ends, tails if bayesian else None):
            uninformed.append(label)
        elif not bayesian and (lower == ends[0] or upper == ends[1]):
            open_ended.append(label)
    if uninformed:
        doubts.append(
            f"The data do not narrow down {listing(uninformed, 8)}: the interval is about as wide "
            "as the prior's. Fix what is known from elsewhere (--set), or add data."
        )
    if open_ended:
        doubts.append(
            f"The interval of {listing(open_ended, 8)} ends at a bound of the prior, which the "
            "data do not rule out."
        )
    shaped = [label for label, p in zip(space.labels, space.priors, strict=True) if not p.flat]
    if shaped and not bayesian:
        doubts.append(
            f"Maximum likelihood uses only the bounds of the prior of {listing(shaped, 8)}, not "
            "its shape. To use all of it, fit with 'pmcmc' (--algorithm pmcmc)."
        )
    if not bayesian and (size := search.diagnostics["draws_ess"]) < LEAST_DRAWS:
        doubts.append(
            f"The draws that predictions and forecasts use are worth only {size:.0f} independent "
            "ones, so those may be too sure of the parameters. For forecasts, fit with 'pmcmc' "
            "(--algorithm pmcmc)."
        )
    return doubts


def about_filter(
    problem: Problem, search: Search, particles: int, seed: Path, algorithm: str
) -> list[str]:
    """Whether the filter loses its way at the estimates, or its likelihood is too noisy."""
    noise, reports = search.diagnostics.get("filter_noise", 0), problem.reports
    doubts = []
    if noise > _NOISY:
        used = search.diagnostics.get("guided_particles", search.particles)
        each = " of a block" * bool(problem.stratum and algorithm == "if2")
        doubts.append(
            f"With {used:,} particles, the log-likelihood{each} varies by "
            f"{noise:.1f} from one filter to the next, which hides real differences. Use more "
            "(--particles)."
        )
    estimate = search.estimates["estimate"][None]
    if problem.kalman:
        reversals = Reversals(problem.simulator.system)
        if reversals.conditions:
            problem.filter(problem.start(estimate, particles, seed), 1, updated=reversals.look)
        return doubts + [f"At the estimates, {text}" for text in reversals.problems(reports)]
    done = problem.particle_pass(problem.start(estimate, particles, seed))
    # Counts are whole, so several particles can tie for being least far from an outlier.
    sizes, outlying = done.effective_sizes[0], done.terms.min(axis=0)[0] < _OUTLIER
    collapsed = np.flatnonzero(sizes < np.where(outlying, _TIED, _COLLAPSED))
    if done.impossible:
        doubts.append(f"At the estimates, {done.impossible}")
    elif collapsed.size and not problem.deterministic:
        more = "" if algorithm == "abc" else f"use more than {particles:,} (--particles), "
        worst = collapsed[np.argmin(done.log_likelihoods[0, collapsed])]
        doubts.append(
            f"The filter collapses at {len(collapsed)} of {len(reports.times)} reports, worst at "
            f"{reports.label(worst)}: only {sizes[worst]:.1f} of {particles:,} particles "
            f"count there. Check that report, {more}or allow for more noise in the model or the "
            "observation."
            + ("" if problem.stratum else advice_on_blocks(problem.simulator.system, reports))
        )
    return doubts


def about_delays(fitted: Model) -> list[str]:
    return [
        f"At the estimates, max_delay cuts off {each.delay.cut_off:.0%} of the delay of {name!r}, "
        "so its parameters describe a longer wait than was used. Raise max_delay."
        for name, each in system_of(fitted).observations.items()
        if each.delay and each.delay.cut_off > _MOST_CUT_OFF
    ]


def about_predictions(predictions: pd.DataFrame, level: float) -> list[str]:
    seen = inside_intervals(predictions)
    missed = int((~seen).sum())
    if not missed or bdtrc(missed - 1, len(seen), 1 - level) > _UNLIKELY:
        return []
    return [
        f"The model fits the data poorly: {missed:,} of {len(seen):,} reports lie outside its "
        f"{100 * level:g}% prediction intervals, where about {(1 - level) * len(seen):.1f} should. "
        "The intervals of the estimates are then likely to be too narrow. Look at plot_fit, and "
        "consider more noise, as with negbin, or a transmission rate that varies."
    ]


def _bounds(prior: Prior) -> tuple[float, float]:
    return prior.low, prior.high


def _is_as_wide(
    prior: Prior, lower: float, upper: float, ends: np.ndarray, tails: list[float] | None
) -> bool:
    """Whether an interval is about the prior's own: that of `tails`, or else its whole range."""
    scale = np.log if prior.logarithmic else np.asarray
    allowed = np.ptp(scale(ends if tails is None else prior.ppf(tails)))
    if not (math.isfinite(allowed) and np.ptp(scale([lower, upper])) >= _UNINFORMED * allowed):
        return False
    # A prior that is crowded against 0 has a tiny interval, though it allows for almost anything.
    spread = prior.ppf(np.linspace(0, 1, 201)[1:-1])
    return tails is None or np.mean((spread >= lower) & (spread <= upper)) > np.ptp(tails) / 2


def _far_tail(prior: Prior, value: float) -> str:
    low, high = prior.ppf([_FAR_TAIL, 1 - _FAR_TAIL])
    if prior.flat or low <= value <= high:
        return ""
    return "lower" if value < low else "higher"
