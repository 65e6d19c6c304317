"""Runs that a program drives."""

import copy
import datetime
import pickle

import numpy as np
import pytest
from methods import every_method, run, stochastic
from scipy import stats

from simcore import InputError, Model, Parameter, Schedule, SimulationError, Transition, start

SIR = Model(
    {"S": "N - I0", "I": "I0", "R": 0},
    {
        "infection": Transition("S", "I", hazard="c * beta * I / N"),
        "recovery": Transition("I", "R", hazard=0.25),
    },
    parameters={"N": 2000, "I0": 10, "beta": 0.5, "c": Schedule([0, "day"], [1, 0.5]), "day": 9},
    derived={"share": "I / N"},
    events={"visit": {"at": [0, 5], "set": {"I": "I + 3"}}},
    observations={"cases": "poisson(infection)"},
    start="2024-01-01",
)
PLACES = Model(
    {"X": 100},
    {"loss": Transition("X", hazard="k")},
    strata={"region": 2, "age": 3},
    parameters={"k": Parameter(0.0, over=["age", "region"])},
)


def begin(model=SIR, method="exact", runs=20, **more):
    step = {"dt": 0.5} if method == "binomial" else {}
    return start(model, method=method, runs=runs, seed=1, **step, **more)


@every_method
def test_advancing_gives_the_runs_of_simulate(method):
    whole, runs = run(SIR, method, dt=0.5, runs=20, until=21, every=7), begin(method=method)
    for time in (0, 7, 14, 21):
        runs.advance(time)
        runs.set({"beta": 0.5, "R": runs["R"]})  # which changes nothing
        for name in ("I", "infection"):
            assert runs[name].dtype == whole[name].dtype
            np.testing.assert_array_equal(runs[name], whole[name].sel(time=time))
    assert (runs.time, len(runs)) == (21, 20)


def test_reading():
    runs = begin()
    assert (runs["I"] == 13).all() and (runs["visit"] == 1).all()
    runs.advance(datetime.date(2024, 1, 11))
    assert runs.time == 10 and (runs["c"] == 0.5).all() and (runs["t"] == 10).all()
    np.testing.assert_array_equal(runs["share"], runs["I"] / 2000)
    runs["I"][:] = 0
    assert runs["I"].all()
    runs.set({"day": np.arange(20.0)})
    np.testing.assert_array_equal(runs["c"], np.where(np.arange(20) <= 10, 0.5, 1))


@stochastic
def test_new_values_take_effect_in_their_own_runs_and_strata(method):
    runs, k = begin(PLACES, method, runs=2000), np.zeros((2000, 3, 2))
    k[::2, 2, 0] = 0.1
    runs.advance(1)
    runs.set({"k": k})
    np.testing.assert_array_equal(runs["k"], k)
    runs.advance(3)
    left = runs["X"]
    assert left.shape == (2000, 2, 3) and runs["total(X, age)"].shape == (2000, 2)
    law = stats.binom(100, np.exp(-0.2))
    assert abs(left[::2, 0, 2].mean() - law.mean()) < 4 * law.std() / np.sqrt(1000)
    left[::2, 0, 2] = 100
    assert (left == 100).all()


def test_parameters_for_each_run_settle_the_initial_counts():
    runs = begin(parameters={"I0": np.arange(20), "N": 100})
    np.testing.assert_array_equal(runs["S"], 100 - np.arange(20))


@pytest.mark.parametrize("dwell", [False, True])
def test_a_copy_stays_the_same_until_it_is_changed(dwell):
    recovery = Transition("I", "R", dwell="fixed(4)")
    model = SIR.replace(transitions={**SIR.transitions, "recovery": recovery}) if dwell else SIR
    runs = begin(model)
    runs.advance(3)
    same, changed = runs.copy(), runs.copy()
    changed.set({"beta": np.where(np.arange(20) < 10, 0.0, 0.5)})
    for each in (changed, runs, same):
        each.advance(12)
    np.testing.assert_array_equal(same["I"], runs["I"])
    np.testing.assert_array_equal(changed["I"][10:], runs["I"][10:])
    assert not changed["infection"][:10].any() and (runs["beta"] == 0.5).all()


def test_resampling_carries_everything_but_the_stream():
    runs = begin(parameters={"beta": np.linspace(0.4, 0.6, 20), "day": np.arange(20.0)})
    runs.advance(7)
    names, ancestors = ("S", "infection", "visit", "beta", "c"), [3] * 10 + [17] * 10
    before = {name: runs[name] for name in names}
    runs.resample(ancestors)
    for name in names:
        np.testing.assert_array_equal(runs[name], before[name][ancestors])
    runs.advance(14)
    assert len(set(runs["S"][:10])) > 5 and (runs["c"] == [0.5] * 10 + [1] * 10).all()


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda runs: runs.advance(-1), "at time 0, and cannot advance to -1"),
        (lambda runs: runs["Q"], "unknown"),
        (lambda runs: runs[0], "expected a name"),
        (lambda runs: runs["cases"], "is an observation"),
        (lambda runs: runs.set({"S": 5, "beta": [1, 2]}), r"beta: .* shape \(20,\), not \(2,\)"),
        (lambda runs: runs.set({"S": 5, "beta": np.nan}), "beta: .* finite"),
        (lambda runs: runs.set({"S": 5, "day": -1}), "must rise"),
        (lambda runs: runs.set({"S": 0.5}), "S: .* not a whole number"),
        (lambda runs: runs.set({"S": "many"}), "S: expected numbers"),
        (lambda runs: runs.set({"c": 1}), "c: a schedule cannot be set"),
        (lambda runs: runs.set({"share": 1}), "share: it is derived"),
        (lambda runs: runs.set({"I0": 1}), "I0: only the initial counts use it"),
        (lambda runs: runs.resample([0] * 19), "20 whole numbers from 0 to 19"),
        (lambda runs: runs.resample([20] * 20), "20 whole numbers"),
        (lambda runs: runs.resample([0.5] * 20), "20 whole numbers"),
    ],
)
def test_a_refusal_leaves_the_runs_as_they_were(act, message):
    runs, untouched = begin(), begin()
    with pytest.raises(InputError, match=message):
        act(runs)
    for each in (runs, untouched):
        each.advance(12)
    np.testing.assert_array_equal(runs["S"], untouched["S"])


def test_a_value_for_each_run_is_never_taken_for_one_for_each_stratum():
    with pytest.raises(InputError, match=r"shape \(3, 2, 3\), not \(3,\)"):
        begin(PLACES, runs=3).set({"X": [1, 2, 3]})


def test_runs_that_failed_half_way_cannot_be_read_or_advanced():
    model = Model({"X": 5}, {"grow": {"to": "X", "rate": "k"}}, parameters={"k": 1})
    runs = start(model, runs=20, seed=1)
    earlier = runs.copy()
    runs.set({"k": np.where(np.arange(20) == 3, -1.0, 1.0)})
    with pytest.raises(SimulationError, match="run 3"):
        runs.advance(1)
    for attempt in (lambda: runs["X"], lambda: runs.advance(2), lambda: runs.copy()["X"]):
        with pytest.raises(SimulationError, match="different times"):
            attempt()
    earlier.advance(1)
    assert earlier["X"].min() >= 5


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_pythons_own_copies_leave_the_original_alone(duplicate):
    runs = start(SIR, runs=3, seed=1)
    before, other = runs["I"], duplicate(runs)
    other.advance(5)
    np.testing.assert_array_equal(runs["I"], before)
    runs.advance(5)
    np.testing.assert_array_equal(runs["I"], other["I"])
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(runs)
