"""Gradients from the expression trees, against differences of the ordinary log posterior."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from simcore import Model, simulate
from simcore._internals import system_of, why_no_gradient
from simcore.analysis._fitting.cases import WHOLE, plan_cases
from simcore.analysis._fitting.hamiltonian.layers import coordinates_around
from simcore.analysis._fitting.hamiltonian.posterior import Posterior
from simcore.analysis._fitting.search import Effort


def unknown(value, prior=None, over=()):
    return {"value": value, "over": over, "prior": prior or f"lognormal(median={value}, sdlog=0.3)"}


def flow(source, target, hazard, **more):
    return {"from": source, "to": target, "hazard": hazard, **more}


# Each feature adds to these sections. A "factor" multiplies the force of infection.
BASE = {
    "strata": {"age": 2, "town": 3},
    "parameters": {
        "beta": unknown(0.6, over="town"),
        "gamma": unknown(0.3),
        "I0": unknown(4, "gamma(mean=4, sd=1)", ["town", "age"]),
        "rho": unknown(0.5, "beta(5, 5)", "town"),
    },
    "compartments": {"S": "500 - I0", "I": "I0", "R": 0},
    "transitions": {"recovery": flow("I", "R", "gamma")},
    "observations": {"cases": "poisson(rho * infection + 0.1)"},
}
LINKS = {"over": ["town", "town"], "value": [[0, 1, 2], [1, 0, 0], [3, 1.5, 0]]}
WHEN = unknown(4.4, "uniform(4.1, 4.9)")
FEATURES = {
    "mix": {
        "parameters": {"C": {"over": ["age", "age"], "value": [[1, 0.3], [0.5, 1]]}},
        "factor": "mix(C, S) / 600",
    },
    "total and pick": {"factor": "(1 + total(R) / 3000) * (1 + I[town='1'] / 900)"},
    "computed matrix": {
        "parameters": {"D": LINKS, "decay": unknown(0.7), "pull": unknown(1, over="town")},
        "factor": "1 + mix(D^-decay * column(pull)^2 / (1 + row(pull)), I) / 500",
    },
    "functions": {
        "parameters": {"a": unknown(0.8, "weibull(shape=6, scale=0.9)")},
        "factor": "(R / 50)^a / 9 + sqrt(R) / 50 + exp(lgamma(a)) * tanh(1 + log1p(a) * sin(t))",
    },
    "kinks": {"factor": "max(0.7, 1 - 30 * gamma * R / 500) * where(t > 2.5, 1, 1.1)"},
    "moves": {
        "parameters": {"trips": LINKS, "haste": unknown(0.03)},
        "transitions": {
            "travel": flow("I", "I", "haste", move="trips"),
            "ageing": flow("S", "R", "haste", move="age"),
        },
    },
    "stages and branches": {
        "parameters": {"f": unknown(0.3, "beta(mean=0.3, sd=0.05)")},
        "compartments": {"Q": {"over": ["age"], "value": 1}},
        "transitions": {"recovery": flow("I", {"R": "1 - f", "Q": "f"}, "gamma", stages=2)},
        "observations": {"held": "normal(Q, 1 + f)"},
    },
    "reversible": {
        "transitions": {
            "swap": {"from": "S", "to": "R", "rate": "0.01 * S - gamma * R", "reversible": True}
        }
    },
    "level": {
        "parameters": {"shed": unknown(0.2, "halfnormal(1)", "age")},
        "levels": {"W": {"value": "gamma", "over": "town", "change": "total(shed * I, age) - W"}},
        "observations": {"copies": "lognormal(median=W, sdlog=gamma)"},
    },
    "steps": {
        "parameters": {
            "c": unknown(0.5, "loguniform(0.1, 2)", "town"),
            "change": WHEN,
            "lag": 0,
            "one": {"at": [0, "change", 6], "values": [1, "c", [1, 2, 1]], "over": "town"},
            "two": {"at": [0, "change + lag"], "values": [1, 1.3]},
        },
        "factor": "one * two",
    },
    "line": {
        "parameters": {
            "ends": unknown(5.5, "normal(5.5, 0.1, low=5.1, high=5.9)"),
            "low": unknown(0.6),
            "ramp": {"at": [0, "ends - 3", "ends"], "values": [1, 1, "low"], "between": "linear"},
        },
        "factor": "ramp",
        "observations": {"ill": "gamma(mean=ramp * I, shape=20)"},
    },
    "spline": {
        "parameters": {
            "b": unknown(1.2, "exponential(mean=2, high=3)"),
            "wave": {"at": [0, 2, 4], "values": [1, "b", 0.8], "between": "spline", "period": 6},
        },
        "factor": "wave",
    },
    "events": {
        "parameters": {"share": unknown(0.2, "uniform(0, 0.5)"), "day": WHEN, "open": unknown(1)},
        "events": {
            "cull": {"at": [2, "day"], "set": {"S": "S * (1 - share)", "I": "I * 0.8 + t"}},
            "close": {"at": "day", "set": {"open": "open * (1 - share)"}},
            "reopen": {"when": "t >= 6.5", "set": {"open": 1}},
        },
        "factor": "open",
    },
    "repeats": {
        "parameters": {"gap": unknown(2.3, "uniform(2.26, 2.32)")},
        "events": {"seeding": {"every": "gap", "set": {"I": "I + 9 * gamma"}}},
    },
    "stop": {
        "parameters": {"last": unknown(7.5, "uniform(7.1, 7.9)")},
        "events": {"end": {"at": "last", "stop": True}},
    },
    "windows": {
        "parameters": {"size": unknown(9), "sunday": unknown(0.5)},
        "observations": {
            "late": {
                "distribution": "negbin(mean=0.1 + rho * recovery, size=size)",
                "delay": "gamma(mean=1.5, sd=0.5)",
                "interval": 1.5,
                "weekdays": {"sunday": "sunday"},
            }
        },
    },
    "unknown delay": {
        "parameters": {"wait": unknown(2)},
        "observations": {
            "deaths": {
                "distribution": "poisson(total(recovery, age) + 0.1)",
                "delay": "gamma(mean=wait, shape=3)",
                "max_delay": 5,
            }
        },
    },
    "proportions": {
        "observations": {"positive": "betabinomial(n=200, p=I / 900, rho=gamma / 20)"},
    },
    "other reports": {
        "observations": {
            "ages": "multinomial(n=100, p=infection + gamma, over=age, rho=gamma / 9)",
            "wide": "student_t(mean=I, scale=1 + gamma, df=20 * gamma)",
            "rough": "rounded_normal(mean=R, sd=1 + 3 * gamma)",
        }
    },
    "hierarchy": {
        "parameters": {
            "top": unknown(-0.5, "normal(-0.5, 0.2, high=0)"),
            "mu": unknown(-0.5, "normal(top, 0.1)"),
            "spread": unknown(0.2, "halfnormal(0.3)"),
            "beta": unknown(0.6, "lognormal(meanlog=mu, sdlog=spread)", "town"),
            "I0": unknown(4, "gamma(mean=4, sd=5 * spread, low=gamma, high=9)", ["town", "age"]),
        }
    },
}


def model_with(*features, **sections):
    parts = [BASE, *(FEATURES[name] for name in features), sections]
    factor = " * ".join(f"({part['factor']})" for part in parts if "factor" in part) or "1"
    declared = {"transitions": {"infection": flow("S", "I", f"beta * I / 500 * {factor}")}}
    for part in parts:
        for key in part.keys() - {"factor"}:
            declared[key] = declared.get(key, {}) | part[key]
    simulation = {"method": "ode", "tolerance": 1e-11}
    return Model(**declared, simulation=simulation, start="2020-03-04")


def problem_of(model, seed=0):
    run = simulate(model, times=np.arange(1, 9), seed=seed).isel(run=0)
    columns = {}
    for name in model.observations:
        table = run[name].stack(cell=[dim for dim in run[name].dims if dim != "time"])
        columns |= {f"{name}[{', '.join(c)}]": table.sel(cell=c).values for c in table.cell.values}
    data = pd.DataFrame(columns, pd.Index(np.arange(1.0, 9), name="time"), dtype=object)
    data.iloc[2, 0], data.iloc[3, 1] = np.nan, "<9"
    options = {"method": None, "dt": None, "t0": None, "seed": 1}
    return plan_cases(model, data, "nuts", Effort(0.95), None, None, **options)[0][WHOLE].problem()


def differences(function, point, step=1e-3):
    """Of the fourth order, so that the step can be long beside the solver's error at a kink."""
    steps = step * np.eye(len(point))
    near, far = (function(point + k * steps) - function(point - k * steps) for k in (1, 2))
    return (8 * near - far) / (12 * step)


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(list(FEATURES)), max_size=4), st.integers(0, 99))
@example(features=set(FEATURES), seed=0)
def test_the_gradient_is_that_of_the_log_posterior(features, seed):
    model = model_with(*sorted(features))
    assert why_no_gradient(system_of(model)) is None
    problem = problem_of(model, seed)
    space = problem.space
    point = space.points(space.declared) + np.random.default_rng(seed).normal(0, 0.1, space.size)

    def ordinary(points):
        return problem.log_likelihoods(points, 1, (0,)) + space.log_prior(points)

    height, gradient = Posterior(problem)(point)
    assert np.isfinite(height) and height == pytest.approx(ordinary(point[None])[0], rel=1e-8)
    expected = differences(ordinary, point)
    # The solver's error over the step of a difference is about 1e-6 of the height.
    close = np.isclose(gradient, expected, rtol=1e-5, atol=1e-6 * abs(height))
    assert close.all(), pd.DataFrame({"ours": gradient, "theirs": expected}, space.labels)[~close]


def test_separate_towns_share_directions_and_the_coordinates_keep_the_gradient():
    problem = problem_of(model_with("hierarchy"))
    posterior, space = Posterior(problem), problem.space
    directions = posterior.likelihood.directions
    assert (space.size, directions.count, directions.simulated) == (16, 4, 3)
    coordinates = coordinates_around(posterior.priors, posterior, space.points(space.declared))
    density, position = coordinates.density(posterior), np.random.default_rng(1).normal(0, 0.5, 16)
    point, (height, gradient) = coordinates.point(position), density(position)
    np.testing.assert_allclose(coordinates.position(point), position, atol=1e-8)
    slopes = differences(lambda rows: np.array([*map(coordinates.point, rows)]), position)
    assert height == pytest.approx(posterior(point)[0] + np.linalg.slogdet(slopes)[1], abs=1e-5)
    expected = differences(lambda rows: np.array([density(row)[0] for row in rows]), position)
    np.testing.assert_allclose(gradient, expected, atol=1e-6 * abs(height))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"factor": "where(t > 10 * gamma, 1, 2)"}, "jumps at a moment that depends on gamma"),
        ({"factor": "1 + (I > 20)"}, "jumps at a moment that depends on I"),
        ({"factor": "where(R > 0, 1, 2)"}, "jumps at a moment that depends on R"),
        ({"factor": "where(R > 0, I / R, 0) * where(S < I, S, I) * (t > 3)"}, None),
        ({"compartments": {"I": "round(I0)"}}, "I0 is rounded"),
        ({"compartments": {"R": "poisson(3)"}}, "initial counts are random"),
        ({"transitions": {"recovery": flow("I", "R", "gamma", limit="99 - R")}}, "has a limit"),
        ({"events": {"act": {"when": "I > 9", "set": {"S": 0}}}}, "events.act depends on I"),
        (
            {
                "parameters": {"w": {"at": [0, 1], "values": [1, 2], "period": "9 * gamma"}},
                "factor": "w",
            },
            "parameters.w is periodic",
        ),
    ],
)
def test_what_has_no_gradient_is_named(sections, message):
    found = why_no_gradient(system_of(model_with(**sections)))
    assert message in found if message else found is None
