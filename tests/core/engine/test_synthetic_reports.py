"""Declaring observations, and simulating them."""

import datetime
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_mean

from simcore import InputError, Model, Parameter, simulate
from simcore._engine.outputs import choose_outputs, record_runs
from simcore._engine.simulate import prepare
from simcore._engine.simulator import Simulator

EXACTLY = "normal(case, 0)"
MONDAY = datetime.date(2020, 3, 2)
METHODS = [{"method": "exact"}, {"method": "tau"}, {"method": "binomial", "dt": 0.3}]


def reports(model, **settings):
    return simulate(model, seed=1, **settings)["y"].values


@pytest.mark.parametrize("settings", METHODS)
def test_observing_does_not_disturb_runs(arrivals, settings):
    delayed = {"distribution": "poisson(case)", "delay": [0.5, 0.5]}
    observed = arrivals({"y": "negbin(case, 3)", "z": delayed})
    plain, runs = (
        simulate(m, until=9, runs=20, seed=1, **settings) for m in (arrivals(), observed)
    )
    assert runs[["X", "case"]].equals(plain)
    assert runs["y"].dtype == np.int64 and runs["y"].attrs["kind"] == "observation"


@pytest.mark.parametrize("settings", [{"method": "exact"}, {"method": "binomial", "dt": 0.25}])
def test_nor_do_the_stops_that_a_delay_needs(arrivals, settings):
    observed = arrivals({"y": {"distribution": EXACTLY, "delay": [0.2, 0.5, 0.3]}})
    settings = {"until": 28, "every": 7, "runs": 20, "seed": 1, **settings}
    assert simulate(observed, **settings)[["X", "case"]].equals(simulate(arrivals(), **settings))


def test_a_run_depends_on_its_number_alone(arrivals):
    model = arrivals({"z": "poisson(case)", "y": "poisson(case)"})
    everything = simulate(model, until=9, runs=30, seed=1)
    assert (reports(model, until=5, runs=3, record=["y"]) == everything["y"][:3, :6]).all()
    assert (everything["y"] != everything["z"]).any()
    model, settings = prepare(model, seed=1)
    outputs, numbers = choose_outputs(model, settings), np.array([29, 4])
    some = record_runs(Simulator(model, settings), outputs, np.arange(10.0), numbers, 1)
    assert (some["y"] == everything["y"].values[numbers]).all()


def test_a_taken_name_gets_a_prefix(arrivals):
    runs = simulate(arrivals({"case": "binomial(case, 1)"}), until=3, seed=1)
    assert (runs["observed_case"] == runs["case"]).all()


def test_a_lead_in_is_not_in_the_first_report(arrivals):
    for counts in reports(arrivals(EXACTLY), t0=-50, times=[1, 2, 3], runs=2000).T:
        assert_mean(counts, 10, variance=10)


@pytest.mark.parametrize(
    ("times", "t0", "first"),
    [
        ([7, 14, 21], -50, 7),
        ([2, 9, 16], 0, 2),
        ([1, 2, 4], -50, 1),
        ([2, 3, 7], 0, 2),
        ([3, 4, 5, 6, 16], 0, 1),
        ([31, 59, 90, 120], 0, 31),
        ([5], 0, 5),
    ],
)
def test_what_the_first_report_covers(arrivals, times, t0, first):
    found = reports(arrivals(EXACTLY, k=1), times=times, t0=t0, method="ode")
    np.testing.assert_allclose(found[0], [first, *np.diff(times)])


@given(
    st.lists(st.integers(0, 5), min_size=1, max_size=6).filter(any),
    st.lists(st.integers(1, 30), min_size=1, max_size=8, unique=True),
    st.sampled_from([None, 1, 7]),
)
def test_delayed_reports_are_a_convolution_of_daily_counts(arrivals, weights, days, interval):
    shares, times = np.array(weights) / sum(weights), np.array([0, *sorted(days)])
    declared = {"distribution": EXACTLY, "delay": shares} | (
        {"interval": interval} if interval else {}
    )
    daily = simulate(arrivals(), until=30, seed=1)["case"].values[0]
    total = np.convolve(daily, shares).cumsum()
    opens = np.maximum(times[1:] - interval, 0) if interval else times[:-1]
    found = reports(arrivals({"y": declared}), times=times)[0]
    np.testing.assert_allclose(found, [0, *(total[times[1:]] - total[opens])], atol=1e-9)


@pytest.mark.parametrize("step", [1, 0.25])
@pytest.mark.parametrize(
    "wait",
    [
        "gamma(mean=3.3, sd=2)",
        "fixed(3.3)",
        "uniform(1.3, 5.3)",
        "lognormal(mean=3.3, sd=1)",
        "weibull(mean=3.3 * a, shape=2)",
        "exponential(mean=3.3)",
        "empirical([3, 4], [7, 3])",
    ],
)
def test_a_delay_keeps_its_mean(arrivals, wait, step):
    model = arrivals({"y": {"distribution": EXACTLY, "delay": wait, "delay_step": step}})
    delay = model._system.observations["y"].delay
    assert delay.shares.sum() == pytest.approx(1)
    # The tail that is cut off holds a millionth of the mass, at up to 15 times the mean.
    assert delay.shares @ delay.lags == pytest.approx(3.3, rel=2e-5)


def test_weekdays_follow_the_date_of_the_report(arrivals):
    declared = {"distribution": EXACTLY, "weekdays": {"saturday": 0.5, "sunday": "0.2 * a"}}
    model = arrivals({"y": declared}, start=MONDAY)
    np.testing.assert_allclose(
        reports(model, until=7, method="ode")[0], [0, 10, 10, 10, 10, 5, 2, 10]
    )
    np.testing.assert_allclose(
        reports(model, times=[0, 4, 7, 21], method="ode")[0], [0, 40, 17, 114]
    )


def test_weekdays_scale_the_probability_of_a_binomial(arrivals):
    declared = {"distribution": "binomial(X, 1)", "weekdays": [1, 0, 1, 1, 1, 1, 1]}
    assert reports(arrivals({"y": declared}, k=0, X=9, start=MONDAY), until=2).tolist() == [
        [9, 0, 9]
    ]


def test_strata_and_totals(arrivals):
    observations = {"y": EXACTLY, "all": "normal(total(case), 0)", "old": "normal(X['old'], 0)"}
    model = arrivals(
        observations, k=Parameter([2, 5], over="age"), strata={"age": ["young", "old"]}
    )
    runs = simulate(model, until=4, runs=3, seed=1)
    assert (runs["y"] == runs["case"]).all() and runs["y"].dims == ("run", "time", "age")
    assert (runs["all"] == runs["case"].sum("age")).all()
    assert (runs["old"] == runs["X"].sel(age="old")).all()


def test_a_model_with_observations_survives_copying(arrivals):
    declared = {"distribution": EXACTLY, "delay": [0.5, 0.5], "weekdays": {"sunday": 0}}
    model = arrivals({"y": declared}, start=MONDAY)
    assert pickle.loads(pickle.dumps(model)) == Model.from_dict(model.to_dict()) == model


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ("poison(case)", "Did you mean 'poisson'"),
        ("negbin(mean=case)", r"write negbin\(mean=..., size=...\)"),
        ("poisson(cases)", "Did you mean 'case'"),
        ("poisson(dt)", "cannot use the step dt"),
        (3, "expected a distribution"),
        ({"distribution": EXACTLY, "delays": [1]}, "Did you mean 'delay'"),
        ({"distribution": EXACTLY, "delay": [0.5, 0.2]}, "add up to 0.7"),
        ({"distribution": EXACTLY, "delay": [2, -1]}, "expected shares"),
        ({"distribution": EXACTLY, "delay": []}, "add up to 0"),
        ({"distribution": EXACTLY, "delay": "fixed(-1)"}, "cannot be negative"),
        ({"distribution": EXACTLY, "delay": "gamma(mean=-1, shape=2)"}, "wait above 0"),
        ({"distribution": EXACTLY, "delay": "exponential(mean=1e9)"}, "limit of 2,000 steps"),
        ({"distribution": EXACTLY, "delay": "fixed(X)"}, "cannot use the compartment"),
        ({"distribution": EXACTLY, "delay_step": 2}, "no meaning without delay"),
        ({"distribution": "poisson(X)", "delay": [1]}, "counts of transitions"),
        ({"distribution": "binomial(case, 1)", "delay": [1]}, "whole n"),
        ({"distribution": EXACTLY, "interval": 0}, "above 0"),
        ({"distribution": EXACTLY, "weekdays": [1, 1]}, "seven factors"),
        ({"distribution": EXACTLY, "weekdays": {"Sunday": 1}}, "Did you mean 'sunday'"),
        ({"distribution": EXACTLY, "weekdays": {"sunday": -1}}, "negative"),
    ],
)
def test_bad_declarations(arrivals, declared, message):
    with pytest.raises(InputError, match=f"observations.y: .*{message}"):
        arrivals({"y": declared}, start=MONDAY)


def test_weekdays_need_a_start(arrivals):
    with pytest.raises(InputError, match="need the model's start"):
        arrivals({"y": {"distribution": EXACTLY, "weekdays": [1] * 7}})


def test_a_delay_cannot_vary_between_runs(arrivals):
    model, settings = prepare(arrivals({"y": {"distribution": EXACTLY, "delay": "fixed(a)"}}))
    arguments = choose_outputs(model, settings), np.arange(3.0), np.arange(2), 1, {"a": np.ones(2)}
    with pytest.raises(InputError, match="delay of 'y' uses 'a'"):
        record_runs(Simulator(model, settings), *arguments)
