"""Rates that change with time, and schedules."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import every_method, last, run, stochastic
from sampling import assert_distribution, assert_mean
from scipy import integrate, stats

from simcore import InputError, Model, Schedule, SimulationError, Transition
from simcore._codegen.bounds import WINDOW_END, WINDOW_START, bounds
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.functions import FUNCTIONS
from simcore._expressions.scope import Scope
from simcore._expressions.tree import TIME

# The same arrivals under each of the three exact event loops.
LOOPS = {
    "lockstep": ({}, "{}"),
    "sweep": ({"patch": 2}, "({}) * (total(X) >= 0)"),
    "queue": ({"patch": 2}, "{}"),
}


def arrivals(rate, loop="lockstep", **sections):
    strata, wrapper = LOOPS[loop]
    transition = Transition(None, "X", rate=wrapper.format(rate))
    return Model({"X": 0}, {"arrival": transition}, strata=strata, **sections)


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize(
    ("rate", "until", "mean"),
    [
        ("t", 2, 2),
        ("50 * (1 + cos(2 * pi * t))", 2.25, 112.5 + 25 / np.pi),
        ("where(t > 30.1 and t < 30.101, 5000, 0)", 1000, 5),
    ],
)
def test_exact_never_freezes_a_rate(loop, rate, until, mean):
    results = run(arrivals(rate, loop), times=[0, until], runs=10_000)
    assert_distribution(last(results, "X"), stats.poisson(mean))


@pytest.mark.parametrize("method", ["exact", "tau", "ode"])
@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("1e4 * exp(-(t - 70)^2 * 100)", 1e3 * np.sqrt(np.pi)),
        ("1000 * (t % 7 < 0.01)", 150),
        ("where(t > 96, 30 * sqrt(t - 96), 0)", 160),
    ],
)
def test_no_method_steps_over_a_pulse(method, rate, mean):
    counts = last(run(arrivals(rate), method, times=[0, 100], runs=2000), "X")
    if method == "ode":
        assert counts[0] == pytest.approx(mean, rel=1e-5)
    else:
        assert_mean(counts, mean, variance=mean)


@stochastic
def test_a_rate_of_t(method):
    results = run(arrivals("t"), method, dt=0.002, times=[0, 2], runs=10_000)
    assert_distribution(last(results, "X"), stats.poisson(2))


@pytest.mark.parametrize("strata", [{}, {"patch": 2}])
def test_thinning_when_time_and_state_are_entangled(strata):
    hazard = "1 + sin(3 * t + X) / 2" if not strata else "1 + sin(3 * t + X['0']) / 2"
    model = Model({"X": 3}, {"loss": Transition("X", hazard=hazard)}, strata=strata)

    def forward(t, p):
        outflow = p * np.arange(4) * (1 + np.sin(3 * t + np.arange(4)) / 2)
        return np.append(outflow[1:], 0) - outflow

    exact = integrate.solve_ivp(forward, (0, 1), [0, 0, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    counts = last(run(model, until=1, runs=40_000), "X").reshape(40_000, -1)[:, 0]
    assert_distribution(counts, stats.rv_discrete(values=(range(4), exact / exact.sum())))


def test_time_inside_a_total():
    transition = Transition(None, "X", rate="total(t * C) / 400")
    model = Model({"X": 0, "C": 1}, {"arrival": transition}, strata={"patch": 400})
    assert_distribution(last(run(model, until=2, runs=20), "X"), stats.poisson(2))


def test_recording_does_not_change_a_thinned_run():
    model = arrivals("50 * (1 + cos(2 * pi * t))")
    fine, coarse = (run(model, until=6, every=every, runs=20) for every in (0.1, 3))
    np.testing.assert_array_equal(fine.X.sel(time=coarse.time), coarse.X)


def expressions():
    def extend(inner):
        calls = [
            st.tuples(*[inner] * (count or 2)).map(lambda a, n=name: f"{n}({', '.join(a)})")
            for name, (count, _) in FUNCTIONS.items()
        ]
        signs = st.sampled_from(["+", "-", "*", "/", "<", ">=", "==", "!=", "and", "or", "^"])
        return st.one_of(*calls) | st.tuples(inner, signs, inner).map(lambda p: f"({' '.join(p)})")

    return st.recursive(
        st.sampled_from(["t", "t", "(-t)", "0", "2", "0.7", "(-3)"]), extend, max_leaves=6
    )


@settings(max_examples=1500)
@given(expressions(), st.floats(-8, 8), st.floats(1e-3, 8))
def test_bounds_enclose_every_value(text, start, width):
    node, evaluate = Scope().read(text), Evaluator({}, {})
    at = {
        TIME: np.linspace(start, start + width, 101),
        WINDOW_START: start,
        WINDOW_END: start + width,
    }
    values, low, high = (evaluate(each, at.get) for each in (node, *bounds(node)))
    # A bound that is NaN counts as no bound, and a rate that is not finite stops the run.
    if all(np.isfinite(evaluate(part, at.get)).all() for part in _parts(node)):
        rounding = 1e-9 * (1 + np.abs(values))
        assert not (values < low - rounding).any() and not (values > high + rounding).any()


def _parts(node):
    return [node, *(part for arg in node.args for part in _parts(arg))]


@every_method
@pytest.mark.parametrize(("between", "mean"), [("step", 250 + 80), ("linear", 150 + 80)])
def test_schedules(method, between, mean):
    schedule = Schedule([0, 2.5, 5, 9], [100, 0, 20, 20], between=between)
    model = arrivals("k", parameters={"k": schedule})
    counts = last(run(model, method, dt=0.001, times=[0, 9], runs=4000), "X")
    if method == "ode":
        assert counts[0] == pytest.approx(mean, rel=1e-7)
    else:
        assert_distribution(counts, stats.poisson(mean))


def test_binomial_steps_stop_at_a_jump():
    model = arrivals("k", parameters={"k": Schedule([0, 2.5], [0, 100])})
    results = run(model, "binomial", dt=1, until=3, runs=4000)
    assert (results.X[:, 2] == 0).all()
    assert_mean(last(results, "X"), 50)


def test_dates_work_wherever_times_do():
    model = arrivals(
        "k * (t < 2020-03-09)",
        start="2020-03-01",
        parameters={
            "day": datetime.date(2020, 3, 5),
            "k": Schedule([datetime.date(2020, 3, 1), "2020-03-03", "day"], [0, 1, "day * 10"]),
        },
    )
    results = run(model, "ode", until=datetime.date(2020, 3, 11), record=["X", "k"])
    assert last(results, "X")[0] == pytest.approx(2 + 4 * 40)
    assert results.k[0].values.tolist() == [0, 0, 1, 1] + [40] * 7
    assert str(results.date.values[-1]).startswith("2020-03-11")


def test_a_schedule_can_be_overridden():
    model = arrivals("k", parameters={"k": Schedule([0, 1], [1, 2])})
    for value, total in ((5, 10), ([3, 4], 7), (Schedule([0, 0.5], [2, 0]), 1)):
        results = run(model, "ode", until=2, parameters={"k": value})
        assert last(results, "X")[0] == pytest.approx(total)


def test_a_table_must_cover_the_run():
    model = arrivals(
        "k", parameters={"k": Schedule([0, 5], [1, 2], between="linear", hold="neither")}
    )
    with pytest.raises(InputError, match=r"parameters.k: the table ends at time 5.*to 6"):
        run(model, until=6)
    with pytest.raises(InputError, match=r"parameters.k: the schedule begins at time 0"):
        run(model, t0=-1, until=3)


@every_method
def test_a_rate_that_turns_negative_stops_the_run(method):
    model = arrivals("k * (5 - t)", parameters={"k": 0.01})
    run(model, method, until=5, runs=100)
    with pytest.raises(SimulationError, match=r"run 0 stopped at time [56].*'arrival' is negative"):
        run(model, method, times=[0, 6])


def test_a_rate_with_a_pole_stops_the_run():
    with pytest.raises(SimulationError, match=r"time 1.*'arrival'"):
        run(arrivals("1 / abs(1 - t)"), until=2)
