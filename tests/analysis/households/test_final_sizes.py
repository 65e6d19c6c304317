from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_frequencies

from simcore import InputError, Model, line_list
from simcore._internals import system_of
from simcore.analysis._households.course import course_of
from simcore.analysis._households.final_sizes import FinalSizes

HAZARD = "0.01 + 0.1 * mix(home, I)"


def household(hazard=HAZARD, recovery=None, *, more=None, **sections):
    transitions = {
        "infection": {"from": "S", "to": "I", "hazard": hazard},
        "recovery": {"from": "I", "to": "R", **(recovery or {"hazard": 0.2})},
    }
    sections = {"people": 100, "contacts": {"home": {"groups": {4: 1}}}} | sections
    return Model({"S": 100, "I": 0, "A": 0, "R": 0}, transitions | (more or {}), **sections)


def chances(model, size, infectives=0, season=0, first=None):
    system = system_of(model)
    return FinalSizes(system, course_of(system), season, first).chances({}, [(size, infectives)])[0]


def ball(size, infectives, transform, escape):
    """Ball's triangular equations, in whatever arithmetic the arguments have."""
    found = []
    for j in range(size + 1):
        phi, q = transform(size - j), escape ** (size - j)
        rest = sum(comb(size - k, j - k) * p / phi ** (k + infectives) for k, p in enumerate(found))
        found.append((comb(size, j) * q - rest) * phi ** (j + infectives))
    return np.array(found, dtype=float)


@pytest.mark.parametrize(
    ("recovery", "expected"),
    [
        ({"hazard": 0.2}, [0.333333, 0.106667, 0.09, 0.13284, 0.33716]),
        ({"dwell": "exponential(mean=5)"}, [0.333333, 0.106667, 0.09, 0.13284, 0.33716]),
        ({"hazard": 0.2, "stages": 4}, [0.197531, 0.092021, 0.1004, 0.1824, 0.427647]),
        ({"dwell": "gamma(mean=5, shape=4)"}, [0.197531, 0.092021, 0.1004, 0.1824, 0.427647]),
        ({"dwell": "fixed(5)"}, [0.135335, 0.078359, 0.102349, 0.209916, 0.474041]),
        ({"dwell": "empirical(values=[5])"}, [0.135335, 0.078359, 0.102349, 0.209916, 0.474041]),
    ],
)
def test_one_case_among_four(recovery, expected):
    assert chances(household(recovery=recovery), 4, 1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "recovery", [{"hazard": 0.2, "stages": 2}, {"dwell": "gamma(mean=5, shape=2)"}]
)
@pytest.mark.parametrize("rate", [Fraction(1, 1000), Fraction(1, 50)])
def test_a_large_household_keeps_even_its_smallest_chances(recovery, rate):
    model = household(f"{-np.log(0.875)} + {float(rate)} * mix(home, I)", recovery)
    exact = ball(40, 1, lambda m: (1 + rate * m * 5 / 2) ** -2, Fraction(7, 8))
    assert chances(model, 40, 1, season=1) == pytest.approx(exact, rel=1e-7, abs=0)


@settings(max_examples=30)
@given(st.integers(1, 7), st.integers(0, 3), st.floats(0.001, 0.5), st.floats(0, 1))
def test_a_hazard_that_competes_with_a_dwell_and_a_shared_rate(size, infectives, rate, loss):
    rate, loss = round(rate, 6), round(loss, 6)
    more = {"isolation": {"from": "I", "to": "R", "hazard": loss}}
    model = household(
        f"0.01 + {rate} * mix(home, I) / mix(home, 1)", {"dwell": "fixed(3)"}, more=more
    )

    def transform(left):
        both = loss + rate * left / max(size + infectives - 1, 1)
        return np.exp(-3 * both) - (loss / both * np.expm1(-3 * both) if both else 0)

    expected = ball(size, infectives, transform, np.exp(-0.2))
    assert chances(model, size, infectives, 20) == pytest.approx(expected, abs=1e-9)


def test_the_simulator_agrees_on_a_tangled_course():
    def model(community):
        force = "mix(home, 0.5 * I + 0.1 * E) / sqrt(mix(home, 1)) + 0.05 * mix(home, A)"
        return Model(
            {"S": 60_000, "E": 0, "I": 0, "A": 0, "R": 0},
            {
                "infection": {
                    "from": "S",
                    "to": {"E": 0.7, "A": 0.3},
                    "hazard": f"{community} + {force}",
                },
                "onset": {
                    "from": "E",
                    "to": {"I": 0.8, "A": 0.2},
                    "dwell": "lognormal(mean=2, sd=1)",
                },
                "recovery": {"from": "I", "to": "R", "dwell": "weibull(shape=2, mean=4)"},
                "waning": {"from": "I", "to": "A", "dwell": "uniform(1, 6)"},
                "isolation": {"from": "I", "to": "R", "hazard": 0.15},
                "clearance": {"from": "A", "to": "R", "hazard": 0.3, "stages": 2},
            },
            people=60_000,
            traits={"house": "where(id < 20000, id - id % 2, id - id % 5)"},
            contacts={"home": {"groups": "house"}},
        )

    events = line_list(model("0.02 * (t < 10)"), until=300, seed=1)
    ill = np.zeros(60_000, dtype=int)
    ill[events["individual"].to_numpy(dtype=int)] = 1
    for size, members in ((2, ill[:20_000]), (5, ill[20_000:])):
        seen = np.bincount(members.reshape(-1, size).sum(axis=1))
        assert_frequencies(seen, chances(model(0.02), size, season=10))


def move(source, target, **keys):
    return {"more": {"other": {"from": source, "to": target, **(keys or {"hazard": 0.1})}}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hazard": "0.01"}, "no hazard has a term for cases at home"),
        ({"hazard": "total(I) / 100 + mix(home, I)"}, "ties households together"),
        ({"hazard": "0.01 * t + mix(home, I)"}, "it uses t"),
        ({"hazard": "mix(home, I * exp(-since(I)))"}, r"since\(I\)"),
        ({"hazard": "mix(home, x * I)", "traits": {"x": "uniform(0, 1)"}}, "the trait 'x'"),
        ({"hazard": "mix(home, I + A)"}, "people in A infect others without"),
        (
            {"hazard": "c * mix(home, I)", "parameters": {"c": {"at": [0, 5], "values": [1, 2]}}},
            "c changes",
        ),
        (
            {"hazard": "c * mix(home, I)", "parameters": {"c": {"value": 1, "walk": 0.1}}},
            "c changes|events",
        ),
        ({"contacts": {"home": {"degree": "poisson(3)"}}}, "must be a layer of groups"),
        ({"contacts": {"home": {"groups": {4: 1}, "among": "id < 40"}}}, "no among"),
        (
            {"hazard": "mix(a, I) + mix(b, I)", "contacts": {n: {"groups": "all"} for n in "ab"}},
            "a and b|a, b",
        ),
        ({"events": {"end": {"at": 5, "stop": True}}}, "it has events"),
        ({"responses": {"seen": {"on": "infection"}}}, "it has responses"),
        ({"strata": {"age": ["a", "b"]}, "traits": {"age": {"a": 0.5, "b": 0.5}}}, "it has strata"),
        (move("R", "S"), "other makes people susceptible again"),
        (move("R", "I"), "a case can return to"),
        (move("S", "A"), "other takes people out of S"),
        (move("S", "I", dwell="fixed(3)"), "other takes people out of S"),
        (move("S", "A", hazard=0.1, infection=True), "depends on how they were infected"),
        (move("A", "I", hazard="mix(home, I)"), "one kind of susceptible"),
        (move("I", "A", rate="0.1 * I"), "ties households together"),
        ({"hazard": "mix(home, I + R)"}, "nobody leaves R"),
    ],
)
def test_what_the_formula_cannot_say_is_refused(changes, words):
    with pytest.raises(InputError, match=f"no formula for this model: .*({words})"):
        chances(household(**changes), 3)
