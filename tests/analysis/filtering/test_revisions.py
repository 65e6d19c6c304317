"""A Kalman update revises a member's counts, and must leave it a state that could have arisen."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import STOCHASTIC, run
from sampling import assert_same_mean

from simcore import Model, SimcoreWarning
from simcore.analysis import fit, kalman_filter, profile_over_time

WARD = Model(
    {"Q": 200, "R": 0},
    {
        "enter": {"to": "Q", "rate": "k"},
        "leave": {"from": "Q", "to": "R", "dwell": "fixed(stay)"},
        "die": {"from": "Q", "hazard": 0.1},
        "age": {"from": "Q", "to": "Q", "hazard": 0.05, "move": "group"},
    },
    strata={"group": ["a", "b"]},
    parameters={"k": 0, "stay": 6.5},
    observations={"y": "normal(mean=total(Q), sd=2)"},
)


def filtered(model, data, method, **options):
    step = {"dt": 0.5} if method == "binomial" else {}
    return kalman_filter(model, data, method=method, **step, **options)


@settings(max_examples=12)
@given(st.sampled_from(STOCHASTIC), st.integers(0, 1000), st.floats(0.8, 2))
def test_nobody_outstays_or_cuts_short_a_fixed_stay(method, seed, scale):
    data = scale * run(WARD, method, dt=0.5, until=6, seed=seed)["y"].isel(run=0).to_pandas()[1:]
    result = filtered(WARD, data, method, particles=30, seed=seed)
    assert not result.states["leave"].any()
    after = result.simulate(until=7, every=0.5)
    assert after["Q"].sel(time=6).all() and not after["Q"].sel(time=6.5).any()


def test_those_who_are_added_have_waited_as_long_as_the_others():
    """In a steady state, the wait that is left has the density exp(-0.1 * (stay - left))."""
    model = WARD.with_parameters({"Q": 0, "k": 20, "stay": 4})
    result = filtered(model, pd.Series([260.0], [10], name="y"), "exact", particles=300, seed=1)
    after = result.simulate(until=12, every=2, parameters={"k": 0}).sum("group")
    assert after["Q"].sel(time=10).mean() > 240  # it was 132
    staying = np.exp(-0.2) * np.expm1(-0.2) / np.expm1(-0.4)
    assert_same_mean(after["Q"].sel(time=12), staying * after["Q"].sel(time=10))


def test_filters_side_by_side_keep_their_own_clocks():
    data = pd.Series([370.0, 340, 0], [1, 2, 3], name="y")
    options = {"parameter": "stay", "particles": 20, "seed": 1, "jobs": 1}
    few, more = (
        profile_over_time(WARD, data, values=values, **options)["log_likelihood"]
        for values in ([1.5, 2.5, 9], [0.5, 1.5, 2.5, 5, 9])
    )
    np.testing.assert_array_equal(few, more.sel(value=few["value"]))
    assert few.sel(value=2.5, time=3) == pytest.approx(-np.log(8 * np.pi) / 2)


def test_a_member_that_had_died_out_goes_on_once_it_has_cases():
    plain = Model(
        {"I": 3},
        {"birth": {"from": "I", "to": "2 I", "hazard": 1}, "death": {"from": "I", "hazard": 1}},
        observations={"y": "normal(mean=I, sd=1)"},
    )
    stopping = plain.replace(events={"over": {"when": "I == 0", "stop": True, "once": True}})
    data = pd.Series([8.0], [2], name="y")
    first, second = (
        kalman_filter(model, data, seed=1).simulate(until=8)["I"].sel(time=8) == 0
        for model in (plain, stopping)
    )
    assert_same_mean(first, second)


def test_a_profile_says_when_its_parameter_is_not_constant(half_reported, counts):
    model = half_reported(parameters={"k": {"value": 20, "walk": 0.2}})
    with pytest.warns(SimcoreWarning, match="only the value with which it begins"):
        profile_over_time(model, counts, parameter="k", values=[2, 20, 200], seed=1, jobs=1)


@pytest.mark.filterwarnings("ignore:the fit has not converged")
def test_an_update_that_could_repeat_an_event_is_named(half_reported):
    def slowing(**more):
        return half_reported(
            parameters={"k": {"value": 100, "prior": "uniform(99, 101)"}},
            events={"slow": {"when": "X > 100", "set": {"k": "k / 2"}, **more}},
            observations={"y": "normal(mean=X, sd=2)"},
        )

    data = pd.Series([90.0], [1], name="y")
    with pytest.warns(SimcoreWarning, match="'slow' false.*once = true"):
        twice = kalman_filter(slowing(), data, seed=1).simulate(until=3, record="k")
    once = kalman_filter(slowing(once=True), data, seed=1)
    assert twice["k"].min() == 25 and not once.problems
    assert once.simulate(until=3, record="k")["k"].min() == 50
    found = fit(slowing(), data, algorithm="enkf", iterations=20, seed=1, jobs=1)
    assert any("'slow' false" in text for text in found.warnings)
