import numpy as np
import pandas as pd
import pytest
from master_equation import assert_follows, solve
from methods import every_method, last, run, stochastic
from sampling import assert_distribution, assert_same_distribution
from scipy import integrate, sparse, stats
from scipy.linalg import expm

from simcore import InputError, Model, Parameter, Transition
from simcore._codegen import plan
from simcore._engine.simulate import _made_ready

CONTACTS = np.array([[8, 2], [3, 4]])
AGES = Model(
    {"S": "N - I0", "I": "I0"},
    {
        "infection": Transition("S", "I", hazard="q * mix(C, I / N)"),
        "recovery": Transition("I", hazard="gamma"),
    },
    strata={"age": ["young", "old"]},
    parameters={
        "N": Parameter([4, 3], over="age"),
        "I0": Parameter([1, 0], over="age"),
        "C": Parameter(CONTACTS, over=["age", "age"]),
        "gamma": Parameter({"old": 0.5, "young": 1}, over="age"),
        "q": 0.3,
    },
)
TRAVEL = np.array([[0, 1, 0.5], [0, 0, 2], [0.2, 0, 7]])
PATCHES = Model(
    {"X": "100 * (patch == 'a') * (age == 'young')"},
    {
        "travel": Transition("X", "X", hazard="pace", move="M"),
        "ageing": Transition("X", "X", hazard="ageing", move="age"),
    },
    strata={"patch": ["a", "b", "c"], "age": ["young", "old"]},
    parameters={"M": Parameter(TRAVEL, over=["patch", "patch"]), "pace": 0.5, "ageing": 0.7},
)


def force_loop(monkeypatch, name):
    monkeypatch.setattr(plan.Plan, "_choose_loop", lambda self: name)
    monkeypatch.setattr("simcore._engine.simulate._made_ready", _made_ready.__wrapped__)


@pytest.fixture(params=["sweep", "queue"])
def loop(request, monkeypatch):
    force_loop(monkeypatch, request.param)


def test_mixing_follows_the_master_equation(loop):
    sizes, recovery = np.array([4, 3]), [1, 0.5]
    reactions = []
    for a, one in enumerate(np.eye(2, dtype=int)):
        reactions += [
            ([*-one, *one], lambda x, a=a: 0.3 * x[a] * (CONTACTS @ (x[2:] / sizes))[a]),
            ([0, 0, *-one], lambda x, a=a: recovery[a] * x[2 + a]),
        ]
    results = run(AGES, until=1.5, runs=40_000)
    assert results.S.dims == ("run", "time", "age")
    states = np.hstack([last(results, "S"), last(results, "I")])
    assert_follows(states, solve([3, 3, 1, 0], reactions, 1.5))


def test_the_event_loops_give_the_same_runs(monkeypatch):
    large = AGES.with_parameters({"N": [6000, 4000], "I0": [5, 0]})
    for model, loops in ((large, ["sweep", "queue"]), ("sir", ["lockstep", "sweep", "queue"])):
        results = []
        for name in loops:
            force_loop(monkeypatch, name)
            results.append(run(model, until=60, runs=20))
        assert all(each.equals(results[0]) for each in results)


def test_leaps_agree_with_exact_over_strata(loop):
    large = AGES.with_parameters({"N": [30_000, 20_000], "I0": [50, 0]})
    exact, tau = (run(large, method, times=[0, 4], runs=200) for method in ("exact", "tau"))
    assert_same_distribution(last(exact, "S")[:, 1], last(tau, "S")[:, 1])


def test_the_ode_over_strata():
    sizes = np.array([6000, 4000])

    def slopes(_, y):
        infections = 0.3 * y[:2] * (CONTACTS @ (y[2:] / sizes))
        return [*-infections, *(infections - [1, 0.5] * y[2:])]

    expected = integrate.solve_ivp(slopes, (0, 5), [5999, 4000, 1, 0], rtol=1e-11, atol=1e-11)
    results = run(AGES, "ode", until=5, parameters={"N": sizes})
    np.testing.assert_allclose(last(results, "I")[0], expected.y[2:, -1], rtol=1e-6)


@every_method
def test_travel_and_ageing(method):
    results = run(PATCHES, method, dt=0.001, until=1, runs=4000)
    np.testing.assert_allclose(results.X.sum(["patch", "age"]), 100)
    patch = expm(0.5 * (TRAVEL - np.diag(TRAVEL.sum(axis=1))))[0]
    expected = np.outer(patch, [np.exp(-0.7), 1 - np.exp(-0.7)])
    if method == "ode":
        np.testing.assert_allclose(last(results, "X")[0], 100 * expected, rtol=1e-7)
    else:
        for cell in np.ndindex(3, 2):
            assert_distribution(last(results, "X")[:, *cell], stats.binom(100, expected[cell]))


def test_a_matrix_may_be_dense_sparse_or_labelled():
    labels = ["a", "b", "c"]
    entries = [(labels[i], labels[j], TRAVEL[i, j]) for i, j in np.argwhere(TRAVEL)[::-1]]
    forms = [
        sparse.csr_array(TRAVEL),
        pd.DataFrame(TRAVEL, labels, labels).iloc[::-1, [1, 0, 2]],
        {"over": ["patch", "patch"], "entries": entries},
    ]
    expected = run(PATCHES, until=1, runs=5)
    for form in forms:
        assert run(PATCHES, until=1, runs=5, parameters={"M": form}).equals(expected)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("W", [[1, 4], [2, 5], [3, 6]]),
        ("total(W, age)", [[5, 5], [7, 7], [9, 9]]),
        ("total(W) + W['old', 'b'] + W[patch='c']", [[29, 32]] * 3),
        ("mix(M, W)", TRAVEL @ [[1, 4], [2, 5], [3, 6]]),
        ("mix(M, 1) + age", TRAVEL.sum(axis=1)[:, None] + [0, 1]),
    ],
)
def test_kernel_and_numpy_agree_on_array_expressions(expression, expected):
    model = PATCHES.replace(
        parameters={
            **PATCHES.parameters,
            "W": Parameter([[1, 2, 3], [4, 5, 6]], over=["age", "patch"]),
        },
        compartments={"X": 0},
        derived={"value": f"{expression} + 0 * X"},
        transitions={"arrival": Transition(None, "X", rate="value")},
    )
    results = run(model, "ode", until=1, record=["X", "value", "total(X, patch)"])
    np.testing.assert_allclose(last(results, "X")[0], expected)
    np.testing.assert_allclose(last(results, "value")[0], expected)
    np.testing.assert_allclose(last(results, "total_X_patch")[0], np.sum(expected, axis=0))


@stochastic
def test_an_empty_stratum_has_no_rates(method):
    model = Model(
        {"S": [50, 0], "I": [5, 0]},
        {"infection": Transition("S", "I", hazard="I / (S + I)")},
        strata={"patch": 2},
    )
    assert last(run(model, method, until=50), "I").tolist() == [[55, 0]]


def test_sums_return_to_exactly_zero(loop):
    awkward = {"N": [3000, 7001], "I0": [100, 100], "C": [[0.1, 1e6 / 3], [1e-7, 0.7]], "q": 1e-6}
    results = run(AGES, times=[0, 200, 1e15], runs=20, parameters=awkward)
    assert (results.I[:, 1] == 0).all() and (results.infection[:, 2] == 0).all()


def test_source_does_not_grow_with_the_strata():
    def lines(regions):
        model = AGES.replace(strata={**AGES.strata, "region": regions})
        return plan.Plan(model._system).stages.source().count("\n")

    assert lines(4000) == lines(400)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"N": [1, 2, 3]}, "parameters.N: the shape does not match: expected 2 values.*found 3"),
        ({"N": {"young": 1, "olde": 2}}, "unknown age label 'olde'. Did you mean 'old'"),
        ({"N": pd.Series({"young": 1})}, "no value for age 'old'"),
        ({"C": [1, 2]}, "parameters.C: the shape does not match"),
        ({"C": [[1, -2], [3, 4]]}, "row 'young', column 'old' is -2"),
        ({"q": [1, 2]}, "parameters.q: the shape does not match: expected one number"),
    ],
)
def test_mismatched_shapes_and_labels_are_named(value, message):
    with pytest.raises(InputError, match=message):
        AGES.with_parameters(value)
