"""A guided filter has the likelihood of the plain one, with less noise."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean
from scipy import stats

from simcore import Model
from simcore._internals import prepare
from simcore.analysis._filtering.reports import align
from simcore.analysis._fitting.guiding import learn_guide
from simcore.analysis._fitting.problem import Problem
from simcore.analysis._fitting.work import Work

FIRST, RATE, REPORTED = 120, 0.15, 0.9
# The third report is far higher than the model expects, and the fourth is missing.
DEATHS = [15, 12, 28, np.nan, 14, 3]


def problem_of(settings, **sections):
    model = Model(
        {"X": FIRST},
        {"death": {"from": "X", "hazard": "k"}},
        parameters={"k": {"value": RATE, "prior": "uniform(0.1, 0.25)"}, "day": 2.3},
        observations={"seen": f"binomial(n=death, p={REPORTED})"},
        **sections,
    )
    model, settings = prepare(model, seed=1, **settings)
    data = pd.DataFrame({"seen": DEATHS}, range(1, 7))
    return Problem.of(model, settings, align(model, data, 0), "pmcmc")


def exact_likelihood():
    """By the forward algorithm. Steps of a constant hazard are exact too."""
    counts = np.arange(FIRST + 1)
    deaths, chances = counts[:, None] - counts, np.eye(FIRST + 1)[FIRST]
    moves = stats.binom.pmf(deaths, counts[:, None], -np.expm1(-RATE))
    for seen in DEATHS:
        reports = 1 if np.isnan(seen) else stats.binom.pmf(seen, deaths.clip(0), REPORTED)
        chances = chances @ (moves * reports)
    return chances.sum()


def guide_for(work):
    return learn_guide(work, work.problem.space.sample(np.random.default_rng(1), 80))


@pytest.mark.parametrize("settings", [{}, {"method": "binomial", "dt": 0.15}])
def test_the_likelihood_is_unbiased_and_less_noisy(settings):
    with Work(problem := problem_of(settings), (1,)) as work:
        points = np.tile(problem.space.points(np.array([RATE])), (400, 1))
        plain = np.exp(work.log_likelihoods("", points, 200)) / exact_likelihood()
        work.guide = guide_for(work)
        guided = np.exp(work.log_likelihoods("", points, 200)) / exact_likelihood()
    assert_mean(guided, 1)
    assert guided.var() < plain.var() / 4
    if settings:  # a day has seven steps
        np.testing.assert_allclose(np.sin(np.pi * 7 * work.guide.stops), 0, atol=1e-9)


@pytest.mark.parametrize(("at", "stops"), [(2.25, True), (2.3, False), ("day", False)])
def test_it_stops_between_reports_only_where_a_step_would_end_anyway(at, stops):
    events = {"visit": {"at": at, "set": {"X": "X + 1"}}}
    with Work(problem_of({"method": "binomial", "dt": 0.25}, events=events), (1,)) as work:
        assert bool(len(guide_for(work).stops)) == stops
