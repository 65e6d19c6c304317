"""Walks that revert, against the Ornstein-Uhlenbeck process."""

import numpy as np
import pytest
from methods import last, run, stochastic
from sampling import assert_distribution
from scipy import stats

import simcore
from simcore import InputError, Model, Transition

WALK = {"value": 2, "walk": "sd", "revert": "rate", "walk_every": 2}
MODEL = Model(
    {"X": 0},
    {"arrival": Transition(None, "X", rate="w")},
    parameters={"w": WALK, "sd": 0.3, "rate": 0.4},
)


def spread(time):
    return 0.3 * np.sqrt(-np.expm1(-0.8 * time) / 0.8)


@stochastic
@pytest.mark.parametrize("herds", [0, 64], ids=["plain", "islands"])
def test_the_logarithm_has_the_exact_transitions(method, herds):
    model = MODEL
    if herds:
        parameters = {**MODEL.parameters, "w": {**WALK, "over": "herd"}}
        model = MODEL.replace(strata={"herd": herds}, parameters=parameters)
    runs = run(model, method, times=[2, 20, 22], runs=2048 // (herds or 1), dt=1, record=["w", "X"])
    first, later, following = (np.log(runs.w.values[:, k] / 2).ravel() for k in range(3))
    assert_distribution(first, stats.norm(0, spread(2)))
    assert_distribution(later, stats.norm(0, spread(20)))
    assert_distribution(following - np.exp(-0.8) * later, stats.norm(0, spread(2)))
    mean = sum(2 * 2 * np.exp(spread(time) ** 2 / 2) for time in range(0, 22, 2))
    counts = last(runs, "X").ravel()
    assert abs(counts.mean() - mean) < 4 * stats.sem(counts)


@stochastic
def test_it_is_the_event_written_out(method):
    by_hand = MODEL.replace(
        parameters={"w": 2},
        draws={"step": f"lognormal(meanlog=0, sdlog={spread(2)})"},
        events={"move": {"every": 2, "set": {"w": "2 * (w / 2) ^ exp(-0.8) * step"}}},
    )
    one, other = (run(m, method, until=20, runs=8, dt=1, record=["w"]) for m in (MODEL, by_hand))
    assert one.w.values == pytest.approx(other.w.values, rel=1e-12)


def test_no_pull_is_the_free_walk_and_no_noise_the_plain_parameter():
    def under(**parameters):
        return run(MODEL, until=20, runs=8, record=["w", "X"], parameters=parameters)

    free = {key: item for key, item in WALK.items() if key != "revert"}
    for one, other in ((under(rate=0), under(w=free)), (under(sd=0), under(w={"value": 2}))):
        assert (one.X == other.X).all() and (one.w == other.w).all()


def test_each_run_reverts_to_its_own_start():
    runs = simcore.start(MODEL, runs=3, seed=1, parameters={"w": [1, 5, 0], "sd": 0})
    runs.advance(1)
    runs.resample([1, 0, 2])
    runs.set({"w": [10, 10, 0]})
    other = runs.copy()
    other.advance(4)
    start = np.array([5, 1])
    assert other["w"] == pytest.approx([*start * (10 / start) ** np.exp(-1.6), 0])


def test_refusals():
    assert "revert rate" in str(MODEL)
    with pytest.raises(InputError, match="revert must be at least 0, not -1"):
        MODEL.with_parameters({"rate": -1})
    with pytest.raises(InputError, match="revert has no meaning without walk"):
        MODEL.with_parameters({"w": {"value": 1, "revert": 1}})
    with pytest.raises(simcore.SimulationError, match="'walk of w' has arguments out of range"):
        simcore.start(MODEL, runs=2, seed=1, parameters={"rate": [1, -1]}).advance(2)
    with pytest.raises(InputError, match="'ode' does not support the draw 'walk of w'"):
        run(MODEL, "ode", until=1)
