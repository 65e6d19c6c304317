"""The queue's bounds on rates, which must leave the process exact."""

import numpy as np
import pytest
from master_equation import assert_follows, solve
from methods import last, run
from sampling import assert_distribution, assert_same_distribution
from scipy import stats

from simcore import Model, Parameter, SimulationError, Transition
from simcore._codegen import plan
from simcore._engine.simulate import _made_ready

CONTACTS = np.array([[3, 1], [0.5, 2]])


@pytest.fixture(autouse=True)
def wide_brackets_on_small_models(monkeypatch):
    monkeypatch.setattr(plan, "_MOST_SWEPT_RATES", 0)
    monkeypatch.setattr("simcore._engine.machine._REACH", 1.2)
    monkeypatch.setattr("simcore._engine.simulate._made_ready", _made_ready.__wrapped__)


def two_ages(transitions, counts, **more):
    parameters = {"C": Parameter(CONTACTS, over=["age", "age"]), "k": 1}
    return Model(counts, transitions, strata={"age": 2}, parameters=parameters, **more)


def test_nested_sums_poles_and_falling_rates_follow_the_master_equation():
    hazard = "mix(C, mix(C, I) / (1 + total(S))) / (1 + 2 / I) + 0.3 / (7 - S)"
    model = two_ages(
        {"a": Transition("S", "I", hazard=hazard), "b": Transition("I", hazard=0.4)},
        {"S": 6, "I": "4 * age"},
    )

    def infection(x, a):
        force = (CONTACTS @ CONTACTS @ x[2:])[a] / (1 + x[0] + x[1])
        return x[a] * (force * x[2 + a] / (x[2 + a] + 2) + 0.3 / (7 - x[a]))

    reactions = []
    for a, one in enumerate(np.eye(2, dtype=int)):
        reactions += [([*-one, *one], lambda x, a=a: infection(x, a))]
        reactions += [([0, 0, *-one], lambda x, a=a: 0.4 * x[2 + a])]
    results = run(model, times=[0.5], runs=40_000)
    states = np.hstack([last(results, "S"), last(results, "I")])
    assert_follows(states, solve([6, 6, 0, 4], reactions, 0.5))


def test_time_in_a_rate_and_the_shares_of_a_move():
    model = two_ages(
        {"go": Transition("X", "Y", hazard="0.2 * t", move="C")}, {"X": "300 * (age == 0)", "Y": 0}
    )
    arrived = last(run(model, until=2, runs=4000), "Y")
    for age, share in enumerate([0.75, 0.25]):
        assert_distribution(arrived[:, age], stats.binom(300, share * -np.expm1(-4 * 0.4)))


EPIDEMIC = two_ages(
    {"a": Transition("S", "I", hazard="k * mix(C, I) / 4000"), "b": Transition("I", hazard=0.3)},
    {"S": 1000, "I": 20},
    events={"close": {"when": "total(I) >= 200", "set": {"k": 0}, "stop": True}},
)


def test_a_condition_is_seen_at_the_very_event(monkeypatch):
    bracketed = run(EPIDEMIC, until=30, runs=500)
    assert (last(bracketed, "I").sum(axis=1) == 200).all()
    monkeypatch.setattr(plan, "_MOST_SWEPT_RATES", 16)
    swept = run(EPIDEMIC, until=30, runs=500, seed=2)
    assert_same_distribution(last(bracketed, "S")[:, 0], last(swept, "S")[:, 0])


def test_output_times_change_no_run():
    model = EPIDEMIC.replace(events={})
    often, once = (run(model, until=9, every=every, runs=20) for every in (0.03, 9))
    np.testing.assert_array_equal(last(often, "S"), last(once, "S"))


def test_a_rate_that_turns_negative_is_refused():
    model = two_ages({"a": Transition(None, "X", rate="100.5 - total(X)")}, {"X": 0})
    with pytest.raises(SimulationError, match=r"is negative \(-0.5\)"):
        run(model, until=100)
