"""Expressions of matrices, against NumPy and against the matrix written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import every_method, last, run
from sampling import assert_distribution
from scipy import stats

import simcore
from simcore import InputError, Model, Transition
from simcore.analysis import reproduction_number

D = np.array([[0, 2, 5], [2, 0, 4], [5, 4, 0.0]])
A = np.array([[3, 1, 0], [0, 2, 0], [1, 0, 0.0]])
N = np.array([100.0, 200, 400])
PAIRS = ("region", "region")
PARAMETERS = {
    "D": {"over": PAIRS, "value": D},
    "A": {"over": PAIRS, "value": A},
    "near": {"over": PAIRS, "entries": [[0, 1, 2], [1, 0, 2], [1, 2, 4]]},
    "N": {"over": "region", "value": N},
    "by_age": {"over": "age", "value": [1, 3]},
    "g": 1.5,
    "s": {"at": [0, 1], "values": [0.25, 0.75]},
    "shut": 0.5,
}
NEAR = np.array([[0, 2, 0], [2, 0, 4], [0, 0, 0.0]])
X = np.array([1.0, 10, 100])


def power(matrix, exponent):
    return np.where(matrix > 0, np.where(matrix > 0, matrix, 1.0) ** exponent, 0)


def shares(matrix):
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)


def holding(**derived):
    return Model(
        {"X": {"over": "region", "value": X}},
        strata={"age": 2, "region": 3},
        parameters=PARAMETERS,
        derived=derived,
        events={"reopen": {"at": 5, "set": {"shut": 0}}},
    )


FORMULAS = {
    "D ^ -g": lambda g: power(D, -g),
    "A + 2 * D": lambda g: A + 2 * D,
    "A / D": lambda g: A * power(D, -1),
    "exp(-D / (1 + g))": lambda g: np.exp(-D / (1 + g)),
    "max(D, 1) ^ -g": lambda g: np.maximum(D, 1) ** -g,
    "where(D == 0, g, 1 / D)": lambda g: np.where(D == 0, g, power(D, -1)),
    "(D < 3 * g) * A": lambda g: (3 * g > D) * A,
    "g * row(N)^g * column(N)^0.5 / D^2": lambda g: g * np.outer(N**g, N**0.5) * power(D, -2),
    "near^-g / row(mix(near^-g, 1))": lambda g: shares(power(NEAR, -g)),
    "(near > 0) * exp(-g * near)": lambda g: (NEAR > 0) * np.exp(-g * NEAR),
    "where(near > 0, exp(-near), g)": lambda g: np.where(NEAR > 0, np.exp(-NEAR), g),
    "near + (row(region) == column(region))": lambda g: NEAR + np.eye(3),
    "abs(row(N) - column(N)) ^ -g": lambda g: power(abs(N[:, None] - N), -g),
    "(A + s * D^-g) * (D + shut * A)": lambda g: (A + power(D, -g) / 4) * (D + A / 2),
    "D + s * (A - D)": lambda g: D + (A - D) / 4,
    "where(t < 1, A, D) + where(shut, 0, D)": lambda g: A,
    "D^-g * column(X)^2 / row(1 + X)": lambda g: power(D, -g) * X**2 / (1 + X[:, None]),
    "row(X) * column(s * N)": lambda g: np.outer(X, N / 4),
    "(A + s * D) / row(mix(A + s * D, 1))": lambda g: shares(A + D / 4),
    "by_age * D^-g": lambda g: np.multiply.outer([1, 3], power(D, -g)),
}


@pytest.mark.parametrize("formula", FORMULAS)
@settings(max_examples=4)
@given(own=st.lists(st.sampled_from([0, 0.5, 1, 2.25]), min_size=1, max_size=4))
def test_a_formula_is_what_numpy_gives(formula, own):
    system = holding(K=formula, y="mix(K, X)")._system
    values = system.values | {"g": np.reshape(own, (-1, 1, 1)), "s": 0.25, "X": X[None], "": 0}
    found = system.evaluator(system.scope.names["y"], lambda node: values[node.value[1]])
    expected = np.array([np.atleast_2d(FORMULAS[formula](g) @ X) for g in own])
    np.testing.assert_allclose(*np.broadcast_arrays(found, expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mix(D ^ -s, X)", "before the run, since it uses s"),
        ("mix(D ^ -shut, X)", "since it uses shut"),
        ("mix(exp(-D * t), X)", "since it uses t"),
        ("mix(D ^ -by_age, X)", "since it uses by_age.*strata other than region"),
        ("mix(A + s, X)", "since it uses s"),
        ("mix(A / N, X)", r"either end of a link. Write row\(N\)"),
        ("mix(A - D, X)", "has -1 in row '0', column '1'"),
        ("mix(log(D), X)", "has -inf in row '0', column '0'"),
        ("mix((D - g) * A, X)", "D, A, g has -4.5 in row '0', column '0'"),
        ("mix(exp(-near / g), X)", r"'near' leaves out the pair '0', '2'.*\(near > 0\)"),
        ("mix(A * (near < 3), X)", "'near' leaves out the pair '2', '0'"),
        ("mix(row(by_age) * column(N), X)", "combines age, region"),
        ("mix(g, X)", r"write mix\(C, x\)"),
        ("mix(D, K)", "the matrix 'K' can only stand in the first argument"),
        ("total(2 * D)", "the matrix 'D' can only"),
        ("total(row(N))", r"row\(\) and column\(\) can only"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        holding(K="D ^ -g", y=text)


def epidemic(regions, ages, matrix="pull * D ^ -g", **parameters):
    """Few rates are swept in lanes, more go to the queue, and many ages make islands."""
    places = np.arange(regions) ** 1.5
    return Model(
        {"S": 200, "I": "20 * (region == 0)"},
        {
            "infection": Transition("S", "I", hazard="(I + mix(K, I)) / 400", infection=True),
            "recovery": Transition("I", hazard=0.5),
        },
        strata={"age": ages, "region": regions},
        derived={"K": matrix},
        parameters={
            "D": {"over": PAIRS, "value": abs(places[:, None] - places)},
            "g": 1,
            "pull": 0.5,
            **parameters,
        },
    )


def written_out(model, g):
    matrix = {"over": PAIRS, "value": power(np.array(model.parameters["D"].value), -g)}
    return model.replace(derived={"K": "pull * W"}, parameters={**model.parameters, "W": matrix})


@every_method
@pytest.mark.parametrize("shape", [(3, 1), (12, 1), (3, 64)], ids=["lanes", "queue", "islands"])
def test_each_run_is_that_of_its_own_matrix_written_out(method, shape):
    model, own = epidemic(*shape), np.array([0.5] * 17 + [2, 0.5, 2])
    options = {"runs": len(own), "method": method, "seed": 1}
    options |= {"dt": 0.25} if method == "binomial" else {}
    runs = simcore.start(model, parameters={"g": own}, **options)
    by_hand = {g: simcore.start(written_out(model, g), **options) for g in (0.5, 2)}
    for each in (runs, *by_hand.values()):
        each.advance(3)
    for g, other in by_hand.items():
        assert runs["S"][own == g] == pytest.approx(other["S"][own == g], rel=1e-12)
        assert runs["mix(K, I)"][own == g] == pytest.approx(other["mix(K, I)"][own == g])
    assert (by_hand[0.5]["S"] != by_hand[2]["S"]).any()


ARRIVALS = Model(
    {"Y": 0},
    {"arrival": Transition(None, "Y", rate="mix(D^-g + s * A, N) + mix(shut * A^(2 * g), 1)")},
    strata={"region": 3},
    parameters={name: value for name, value in PARAMETERS.items() if name != "by_age"},
    events={"reopen": {"at": 1.5, "set": {"shut": 0}}},
)


def arrived(g):
    return (2 * power(D, -g) + A) @ N + 0.75 * power(A, 2 * g).sum(axis=1)


@every_method
def test_factors_follow_schedules_and_events(method):
    found = last(run(ARRIVALS, method, times=[2], runs=1000, dt=0.25), "Y")
    if method == "ode":
        assert found[0] == pytest.approx(arrived(1.5))
    else:
        for counts, mean in zip(found.T, arrived(1.5), strict=True):
            assert_distribution(counts, stats.poisson(mean))


def test_weights_follow_set_resample_and_copy():
    runs = simcore.start(ARRIVALS, runs=3, method="ode", parameters={"g": [1, 2, 3]})
    runs.resample([2, 2, 0])
    other = runs.copy()
    runs.set({"g": [0.5, 1, 1]})
    with pytest.raises(InputError, match="must be finite and not negative"):
        runs.set({"g": -1e6, "Y": 5})
    for each, own in ((runs, [0.5, 1, 1]), (other, [3, 3, 1])):
        each.advance(2)
        assert each["Y"] == pytest.approx(np.array([arrived(g) for g in own]))


def test_the_reproduction_number_of_each_sample():
    model, samples = epidemic(4, 1), [0, 0.7, 2]
    distance = np.array(model.parameters["D"].value)
    expected = [reproduction_number(written_out(model, g)) for g in samples]
    assert reproduction_number(model, parameters={"g": samples}) == pytest.approx(expected)
    assert reproduction_number(model, parameters={"g": 0}) == pytest.approx(expected[0])
    sizes = np.array([220, 200, 200, 200])[:, None]
    generations = sizes * (np.eye(4) + power(distance, -2) / 2) / 200
    assert expected[2] == pytest.approx(max(np.linalg.eigvals(generations).real), rel=0.03)


def test_a_derived_matrix_is_no_output_and_no_move():
    model = epidemic(3, 1)
    with pytest.raises(InputError, match="the matrix 'K'"):
        run(model, until=1, record=["K"])
    with pytest.raises(InputError, match="a move needs a declared matrix"):
        model.replace(transitions={"trip": Transition("I", "I", hazard=1, move="K")})
