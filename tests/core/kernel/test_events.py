import numpy as np
import pytest
from methods import event_by_event, every_method, last, run, stochastic
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import Event, InputError, Model, Parameter, SimulationError, Transition

ARRIVAL = {"arrival": Transition(None, "X", rate="k")}


def arrivals(k=1, strata=None, **events):
    return Model({"X": 0}, ARRIVAL, parameters={"k": k}, events=events, strata=strata)


@event_by_event
def test_rates_follow_an_intervention_at_once(method):
    results = run(arrivals(off=Event(when="X > 5", set={"k": 0})), method, until=100, runs=200)
    assert (last(results, "X") == 6).all()


def test_stepped_methods_find_a_condition_to_their_own_resolution():
    model = arrivals(off=Event(when="X > 5", set={"k": 0}))
    assert last(run(model, "ode", until=100), "X")[0] == pytest.approx(5, abs=1e-7)
    overshoot = last(run(model, "binomial", dt=0.01, until=40, runs=2000), "X") - 6
    assert overshoot.min() == 0
    assert_mean(overshoot, 0.005)


@pytest.mark.parametrize("rate", ["k", "k * (total(X) >= 0)"])
def test_conditions_on_totals_and_in_each_stratum(rate):
    def model(when, k):
        arrival = {"arrival": Transition(None, "X", rate=rate)}
        events = {"off": Event(when=when, set={"k": 0})}
        return Model({"X": 0}, arrival, parameters={"k": k}, events=events, strata={"patch": 3})

    overall = run(model("total(X) > 5", 1), until=100, runs=50)
    assert (last(overall, "X").sum(axis=1) == 6).all()
    each = run(model("X > 5", Parameter(1, over="patch")), until=100, runs=50)
    assert (last(each, "X") == 6).all()


@every_method
def test_an_event_happens_when_nothing_else_can(method):
    model = Model({"X": 0}, events={"arrival": Event(at=2.5, set={"X": 50})})
    results = run(model, method, dt=1, until=3)
    assert results.X[0].values.tolist() == [0, 0, 0, 50] and results.attrs["method"] == method


@every_method
def test_an_output_shows_an_event_at_its_own_time(method):
    pulse = Event(at=0, every=0.3, until=0.9, set={"X": "X + 1"})
    results = run(
        arrivals(0, pulse=pulse), method, dt=0.1, until=1.5, every=0.1, record=["X", "pulse"]
    )
    assert results.X[0].values.tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3] + [4] * 7
    assert results.pulse.sum() == 4


@stochastic
def test_the_process_goes_on_unbiased_after_events(method):
    model = arrivals(1, pulse=Event(at=0, every=0.3, until=9, set={"X": "X + 1"}))
    counts = last(run(model, method, dt=0.1, until=5, runs=20_000), "arrival")
    assert_distribution(counts, stats.poisson(1))


@every_method
def test_conditions_on_time(method):
    model = arrivals(
        0,
        first=Event(when="t > 2.5", set={"X": "X + 1"}),
        later=Event(when="X == 1 and t / 2 - k >= 2", set={"X": 10}),
    )
    results = run(model, method, dt=1, times=[0, 2.49, 2.5, 3.99, 4, 9])
    assert results.X[0].values.tolist() == [0, 0, 1, 1, 10, 10]


@event_by_event
def test_a_condition_that_cannot_be_timed_is_refused(method):
    with pytest.raises(InputError, match=r"events.odd.*does not support this use of t"):
        run(arrivals(odd=Event(when="sin(t) > 0.5", set={"k": 2})), method, until=1)


def test_a_review_tests_its_condition_only_at_its_times():
    model = arrivals(review=Event(every=7, when="X > 10", set={"k": 0}))
    assert last(run(model, "ode", until=50), "X")[0] == pytest.approx(14)


@every_method
def test_a_lockdown_switches_on_and_off(method):
    model = Model(
        {"X": 0},
        {**ARRIVAL, "loss": Transition("X", hazard=1)},
        parameters={"k": 200},
        events={
            "on": Event(when="X >= 100", set={"k": 0}),
            "off": Event(when="X <= 50", set={"k": 200}),
        },
    )
    results = run(model, method, dt=0.001, until=20, every=0.05, record=["X", "on"]).sel(
        time=slice(1, None)
    )
    assert 48 <= results.X.min() < 55 and 95 < results.X.max() <= 102
    assert results.on.sum() > 10


def test_once_and_at_start():
    for options, fired in (
        ({}, [1, 1, 1]),
        ({"once": True}, [1, 0, 0]),
        ({"at_start": False}, [0, 1, 1]),
    ):
        model = arrivals(
            0,
            seen=Event(when="X == 0", set={"k": 0}, **options),
            flip=Event(every=1, set={"X": "1 - X"}),
        )
        assert run(model, until=4, every=2, record=["seen"]).seen[0].values.tolist() == fired


def test_assignments_are_simultaneous():
    model = Model({"A": 1, "B": 2}, events={"swap": Event(at=1, set={"A": "B", "B": "A"})})
    results = run(model, until=1)
    assert (last(results, "A"), last(results, "B")) == (2, 1)


@event_by_event
def test_an_event_can_end_the_run(method):
    results = run(arrivals(end=Event(when="X == 3", stop=True)), method, until=50, runs=30)
    assert (last(results, "X") == 3).all() and (results.arrival.sum("time") == 3).all()


@stochastic
def test_a_random_pulse(method):
    model = Model(
        {"S": 1000, "V": 0, "X": 0},
        ARRIVAL,
        parameters={"k": 1},
        draws={"doses": "binomial(n=S, p=0.3)"},
        events={"pulse": Event(at=[2, 1], set={"S": "S - doses", "V": "V + doses"})},
    )
    results = run(model, method, dt=0.5, until=3, runs=10_000)
    assert (results.S + results.V == 1000).all()
    assert_distribution(last(results, "S"), stats.binom(1000, 0.49))


@stochastic
def test_a_random_walk(method):
    model = arrivals(Parameter(1, walk=0.1, walk_every=0.5))
    walked = last(run(model, method, dt=0.5, until=9, runs=10_000, record=["k"]), "k")
    assert_distribution(np.log(walked), stats.norm(0, 0.3))


@every_method
def test_events_that_trigger_each_other_without_end(method):
    model = arrivals(
        0, up=Event(when="X == 0", set={"X": 1}), down=Event(when="X == 1", set={"X": 0})
    )
    with pytest.raises(SimulationError, match="'up', 'down' trigger each other without end"):
        run(model, method, until=1)


def test_an_ode_that_slides_along_a_threshold_is_stopped():
    model = Model(
        {"X": 0},
        {**ARRIVAL, "loss": Transition("X", hazard=1)},
        parameters={"k": 200},
        events={
            "on": Event(when="X > 100", set={"k": 0}),
            "off": Event(when="X < 100", set={"k": 200}),
        },
    )
    with pytest.raises(SimulationError, match="'on', 'off' trigger each other without end"):
        run(model, "ode", until=5)


@pytest.mark.parametrize("value", [-1, 0.5])
def test_an_event_cannot_set_an_impossible_count(value):
    with pytest.raises(SimulationError, match=f"time 1: the event 'bad' set X to {value}"):
        run(arrivals(value + 1, bad=Event(at=1, set={"X": "k - 1"})), until=2)


@every_method
def test_schedules_go_on_after_a_run_has_stopped(method):
    model = Model(
        {"X": 5},
        {"arrival": Transition(None, "X", rate="0 * tests")},
        parameters={"tests": {"at": [0, 2, 4], "values": [1, 10, 100]}},
        events={"over": Event(at=0.5, stop=True), "late": Event(at=3, set={"X": 0})},
    )
    results = run(model, method, until=5, runs=3, record=["X", "tests"])
    assert (results.tests.values == [1, 1, 10, 10, 100, 100]).all()
    assert (results.X == 5).all()
