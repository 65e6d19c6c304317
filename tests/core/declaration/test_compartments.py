"""Compartments over some strata, or none."""

import pickle

import numpy as np
import pytest
from master_equation import assert_follows, solve
from methods import every_method, last, run

from simcore import InputError, Model, Parameter, SimulationError, Transition
from simcore._description.doubts import doubts


def malaria(vectors, bite="total(I, age) / 100"):
    return Model(
        {"S": {"over": "age", "value": (20, 30)}, "I": 1, **vectors},
        {
            "infect": {"from": "S", "to": "I", "hazard": "Y / 100", "infection": True},
            "recover": {"from": "I", "to": "S", "hazard": 1},
            "bite": {"from": "X", "to": "Y", "hazard": bite},
        },
        strata={"age": 2, "region": 3},
    )


def dims(model):
    return {name: sorted(model._system.scope.names[name].dims) for name in model.compartments}


@pytest.mark.parametrize(
    ("pool", "expected"),
    [
        ({"over": [], "value": 400}, []),
        (Parameter(400, over=()), []),
        ({"over": "region", "value": [4, 5, 6]}, ["region"]),
        ({"over": ["region"], "value": "100 * region"}, ["region"]),
    ],
)
def test_a_pool_has_only_its_own_strata_however_it_travels(pool, expected):
    model = malaria({"X": pool, "Y": pool}, bite="total(I) / 100")
    for same in (model, pickle.loads(pickle.dumps(model)), model.with_parameters({"X": 9})):
        assert dims(same) == {
            "S": ["age", "region"],
            "I": ["age", "region"],
            "X": expected,
            "Y": expected,
        }
    assert pickle.loads(pickle.dumps(model)) == model


def test_with_no_strata_over_means_nothing():
    assert Model({"X": {"over": [], "value": 4}}) == Model({"X": Parameter(4)}) == Model({"X": 4})


def test_counts_that_are_only_repeated_keep_their_meaning():
    model = malaria({"X": 200, "Y": Parameter(0)})
    (doubt,) = doubts(model)
    assert "S: its over leaves out region" in doubt and 'S = "S_start"' in doubt
    advised = model.replace(
        parameters={"S_start": model.compartments["S"]},
        compartments={**model.compartments, "S": "S_start"},
    )
    assert not doubts(advised) and run(advised, until=2).equals(run(model, until=2))
    by_age = {"over": "age", "value": [1, 2]}
    strata, loss = model.strata, {"x": Transition("I", "R", hazard=1)}
    assert dims(Model({"I": by_age, "R": by_age}, loss, strata=strata))["R"] == ["age", "region"]
    assert dims(Model({"I": 5, "R": by_age}, loss, strata=strata))["R"] == ["age", "region"]
    sink = Model({"I": 5, "R": {"over": "age", "value": 0}}, loss, strata=strata)
    assert dims(sink)["R"] == ["age"]
    with pytest.raises(InputError, match="would change the strata of 'R'"):
        sink.with_parameters({"R": [1, 2]})


POOLED = Model(
    {"Q": {"over": [], "value": 3}, "X": 1, "D": {"over": [], "value": 0}},
    {
        "join": Transition("Q", "X", hazard="w"),
        "die": Transition("X", "D", hazard="0.3 * D + 0.5"),
        "queue": Transition("D", "Q", hazard="total(w * X)"),
    },
    strata={"age": 2},
    parameters={"w": Parameter([0.2, 0.7], over="age")},
)


@every_method
def test_pools_and_strata_exchange_individuals(method):
    reactions = [
        ([-1, 1, 0, 0], lambda x: 0.2 * x[0]),
        ([-1, 0, 1, 0], lambda x: 0.7 * x[0]),
        ([0, -1, 0, 1], lambda x: (0.3 * x[3] + 0.5) * x[1]),
        ([0, 0, -1, 1], lambda x: (0.3 * x[3] + 0.5) * x[2]),
        ([1, 0, 0, -1], lambda x: (0.2 * x[1] + 0.7 * x[2]) * x[3]),
    ]
    results = run(POOLED, method, dt=0.002, until=1, runs=5000)
    assert results.Q.dims == results.queue.dims == ("run", "time") and "age" in results.die.dims
    states = np.column_stack([last(results, name) for name in "QXD"])
    np.testing.assert_allclose(states.sum(axis=1), 5)
    if method != "ode":
        assert_follows(states, solve([3, 1, 1, 0], reactions, 1))


def test_a_failure_in_a_pool_names_no_stratum():
    model = POOLED.replace(transitions={"bad": Transition("Q", hazard=-1)})
    with pytest.raises(SimulationError, match=r"'bad' is negative.* in total: Q = 3, X = 2, D = 0"):
        run(model, until=1)


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (Transition("Q", "X", hazard=1), "nothing says which age"),
        (Transition("Q", "D", hazard="w * X"), r"varies over age.*total\(..., age\)"),
        (Transition("Q", "Q", hazard=1, move="age"), "moves by age"),
        (Transition(["Q", "X"], hazard=1), "sources differ in their strata"),
    ],
)
def test_refusals(transition, message):
    with pytest.raises(InputError, match=message):
        POOLED.replace(transitions={"x": transition})
