"""Strata that share the lanes of one run."""

import numpy as np
import pytest
from master_equation import assert_follows, solve
from methods import last, run, stochastic
from sampling import assert_distribution, assert_mean, assert_same_distribution, assert_variance
from scipy import stats

from simcore import Model, Parameter, SimulationError, Transition, start
from simcore._codegen import plan
from simcore._engine.simulate import _made_ready
from simcore._kernel.solvers import METHODS

PATCHES = 70  # which leaves spare lanes under every method
RATES = np.random.default_rng(1).uniform(0.1, 1, (2, PATCHES))
DECAY = Model(
    {"X": 200},
    {"loss": Transition("X", hazard="c * k * (1 + patch / 70)")},
    strata={"age": 2, "patch": PATCHES},
    parameters={
        "k": Parameter(RATES, over=["age", "patch"]),
        "c": {"at": [0, 1], "values": [1, 0.5]},
    },
    events={"cull": {"at": 0.5, "when": "total(X, age) > 0 and patch < 3", "set": {"X": 0}}},
)
RING = [(p, (p + 1) % PATCHES, 1) for p in range(PATCHES)]
COUPLED = Model(
    {"S": 500, "I": "20 * (patch == 0)"},
    {
        "infection": Transition(
            "S", "I", hazard="shared * (I + 0.3 * mix(M, I)) / 500", noise="sd"
        ),
        "recovery": Transition("I", hazard=0.3),
    },
    strata={"patch": PATCHES},
    parameters={
        "M": Parameter(entries=RING, over=["patch", "patch"]),
        "sd": Parameter(0.3, over="patch"),
    },
    draws={"shared": "uniform(0.5, 1.5)"},
    events={"over": {"when": "total(I) > 1500", "stop": True}},
)
SIR = Model(
    {"S": 6, "I": 2},
    {"a": Transition("S", "I", hazard="0.3 * I"), "b": Transition("I", hazard=1)},
    strata={"patch": PATCHES},
)


def loop_of(model, method):
    return plan.Plan(model._system, METHODS[method]).loop


@stochastic
def test_each_island_has_its_own_values_and_follows_schedules_and_events(method):
    assert loop_of(DECAY, method) == "islands"
    results = run(DECAY, method, dt=0.25, until=2, runs=300)
    left, stays = last(results, "X"), np.exp(-1.5 * RATES * (1 + np.arange(PATCHES) / 70))
    assert not left[:, :, :3].any()
    np.testing.assert_array_equal(results.loss.sum("time")[:, :, 3:], 200 - left[:, :, 3:])
    scores = ((left - 200 * stays) / np.sqrt(200 * stays * (1 - stays)))[:, :, 3:]
    assert_mean(scores, 0, 1)
    assert_variance(scores, 1)
    assert_mean(scores[:, :, 1:] * scores[:, :, :-1], 0, 1)  # neighbours are independent
    assert_mean(scores[1:] * scores[:-1], 0, 1)  # and so are runs


def test_patches_follow_the_master_equation():
    results = run(SIR, until=1.5, every=0.1, runs=500)
    states = np.stack([last(results, "S").ravel(), last(results, "I").ravel()], axis=1)
    reactions = [([-1, 1], lambda x: 0.3 * x[0] * x[1]), ([0, -1], lambda x: x[1])]
    assert_follows(states, solve([6, 2], reactions, 1.5))


def test_rates_that_vary_with_time():
    model = Model({"X": 0}, {"a": Transition(None, "X", rate="300 * t")}, strata={"patch": 9})
    assert_distribution(last(run(model, until=2, runs=1000), "X"), stats.poisson(600))


def test_output_times_and_the_number_of_runs_change_no_run():
    model = SIR.replace(compartments={"S": 3000, "I": 1000})
    often, once = run(model, until=2, every=0.07, runs=3), run(model, times=[2], runs=2)
    np.testing.assert_array_equal(last(often, "I")[:2], last(once, "I"))


def test_coupled_steps_agree_with_runs_in_the_lanes(monkeypatch):
    assert loop_of(COUPLED, "binomial") == "islands" != loop_of(COUPLED, "exact")
    ours = run(COUPLED, "binomial", dt=0.5, times=[30], runs=400)
    monkeypatch.setattr(plan, "find_islands", lambda *_: None)
    monkeypatch.setattr("simcore._engine.simulate._made_ready", _made_ready.__wrapped__)
    other = run(COUPLED, "binomial", dt=0.5, times=[30], runs=400, seed=2)
    for patches in (slice(None), slice(-4, -3)):
        assert_same_distribution(*(last(r, "S")[:, patches].sum(axis=1) for r in (ours, other)))


def test_copies_of_one_ancestor_part():
    runs = start(SIR, runs=2000, seed=1)
    runs.advance(0.3)
    runs.set({"S": 0, "I": 50})
    runs.resample(np.zeros(2000, int))
    runs.advance(1.3)
    assert_distribution(runs["I"][:, 5], stats.binom(50, np.exp(-1)))


def test_a_failure_names_its_island():
    bad = np.where(np.arange(PATCHES) == 67, -1, 0.3)
    with pytest.raises(SimulationError, match=r"'loss' in age '0', patch '67' is negative"):
        run(DECAY, until=1, parameters={"k": [bad, bad]})
    model = COUPLED.replace(draws={"shared": "gamma(shape=sd, scale=1)"})
    with pytest.raises(SimulationError, match=r"draw 'shared' in patch '67'"):
        run(model, "binomial", until=1, parameters={"sd": bad})


def test_an_exploding_island_meets_the_limit():
    model = Model({"X": "patch == 5"}, {"a": Transition("X", "2 X", hazard=1)}, strata={"patch": 9})
    with pytest.raises(SimulationError, match="passed the event limit"):
        run(model, times=[100], max_events=10_000_000)
