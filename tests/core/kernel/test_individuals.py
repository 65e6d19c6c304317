"""Waiting times, and the line list."""

import numpy as np
import pytest
from methods import last, run, stochastic
from sampling import assert_distribution, assert_frequencies, assert_mean, assert_same_distribution
from scipy import integrate, special, stats

from simcore import (
    Event,
    InputError,
    Model,
    Parameter,
    SimulationError,
    Transition,
    line_list,
    load_model,
)


def waiting(dwell, size=1000, target="I", **sections):
    transitions = {"onset": Transition("E", target, dwell=dwell), **sections.pop("transitions", {})}
    return Model({"E": size, "I": 0, "D": 0}, transitions, **sections)


@pytest.mark.parametrize(
    ("dwell", "expected"),
    [
        ("gamma(mean=5.2, shape=2.5)", stats.gamma(2.5, scale=2.08)),
        ("gamma(mean=4, sd=8)", stats.gamma(0.25, scale=16)),
        ("exponential(rate=0.5)", stats.expon(scale=2)),
        ("lognormal(median=5, sdlog=0.4)", stats.lognorm(0.4, scale=5)),
        ("lognormal(mean=2, sd=2)", stats.lognorm(np.sqrt(np.log(2)), scale=np.sqrt(2))),
        ("weibull(shape=2.45, scale=6.26)", stats.weibull_min(2.45, scale=6.26)),
        ("weibull(mean=3, shape=2)", stats.weibull_min(2, scale=3 / special.gamma(1.5))),
        ("uniform(1, 4)", stats.uniform(1, 3)),
        (
            "empirical(values=[1, 2, 5, 7], weights=[1, 0, 2, 1])",
            stats.rv_discrete(values=([1, 5, 7], [0.25, 0.5, 0.25])),
        ),
    ],
)
def test_waiting_times_have_their_distribution(dwell, expected):
    events = line_list(waiting(dwell, 50_000), until=10_000, seed=1)
    assert len(events) == events.individual.nunique() == 50_000
    assert_distribution(events.time, expected)


@stochastic
def test_a_fixed_wait_starts_afresh_for_the_initial_occupants_and_for_imports(method):
    model = waiting("fixed(3)", 10, events={"imports": Event(at=1, set={"E": "E + 5"})})
    assert run(model, method, dt=1, until=5).E[0].values.tolist() == [10, 15, 15, 5, 0, 0]


@stochastic
def test_branches_and_a_competing_hazard(method):
    model = waiting(
        "gamma(mean=5, shape=2)",
        target={"I": "1 - f", "D": "f"},
        parameters={"f": 0.3},
        transitions={"loss": Transition("E", hazard=0.1)},
    )
    results = run(model, method, times=[0, 6], runs=300)
    wait = stats.gamma(2, scale=2.5)
    left = integrate.quad(lambda t: wait.pdf(t) * np.exp(-0.1 * t), 0, 6)[0]
    still = wait.sf(6) * np.exp(-0.6)
    counts = [last(results, name).sum() for name in ("E", "onset_to_I", "onset_to_D", "loss")]
    assert_frequencies(counts, [still, 0.7 * left, 0.3 * left, 1 - left - still])
    assert (results.onset == results.onset_to_I + results.onset_to_D).all()


def test_the_earlier_of_two_clocks_wins():
    model = waiting("uniform(0, 4)", transitions={"death": Transition("E", "D", dwell="fixed(1)")})
    assert_distribution(last(run(model, until=2, runs=300), "I"), stats.binom(1000, 0.25))


@stochastic
def test_a_gamma_of_whole_shape_is_its_stages(method):
    seir = load_model("seir").with_parameters({"N": 2000, "I0": 20, "beta": 1})
    clocked = seir.replace(
        transitions={
            **seir.transitions,
            "onset": Transition("E", "I", dwell="gamma(mean=6, shape=3)"),
        }
    )
    staged = seir.replace(
        compartments={**seir.compartments, "E2": 0, "E3": 0},
        transitions={
            **seir.transitions,
            "first": Transition("E", "E2", hazard=0.5),
            "second": Transition("E2", "E3", hazard=0.5),
            "onset": Transition("E3", "I", hazard=0.5),
        },
    )
    expected = run(staged, times=[0, 15, 30, 45], runs=10_000)
    results = run(clocked, method, dt=0.02, times=[0, 15, 30, 45], runs=500)
    for name in ("S", "I"):
        for moment in (1, 2, 3):
            assert_same_distribution(results[name][:, moment], expected[name][:, moment])


def test_leaps_with_many_individuals():
    model = waiting(
        "gamma(mean=2, shape=4)", 100_000, transitions={"death": Transition("I", "D", hazard=1)}
    )
    wait = stats.gamma(4, scale=0.5)
    ill = integrate.quad(lambda t: wait.pdf(t) * np.exp(t - 3), 0, 3)[0]
    counts = last(run(model, "tau", times=[0, 3], runs=10), "I")
    assert counts.mean() == pytest.approx(100_000 * ill, rel=0.03)


@stochastic
def test_travellers_keep_their_clocks(method):
    model = waiting(
        "fixed(3)",
        [100, 0],
        strata={"patch": 2},
        parameters={"M": Parameter([[0, 1], [1, 0]], over=["patch", "patch"])},
        transitions={"travel": Transition("E", "E", hazard=0.3, move="M")},
    )
    results = run(model, method, times=[0, 2.99, 3], runs=100)
    assert (results.E.sum("patch") == [100, 100, 0]).all()
    assert_mean(last(results, "I")[:, 1], 50 * (1 - np.exp(-1.8)))


def test_ageing_after_a_fixed_time():
    ageing = Transition("X", "X", dwell="fixed(width)", move="age")
    parameters = {"width": Parameter([1, 2, 3], over="age")}
    model = Model({"X": [5, 0, 0]}, {"ageing": ageing}, strata={"age": 3}, parameters=parameters)
    assert run(model, until=9).X[0].argmax("age").values.tolist() == [0, 1, 1] + [2] * 7


def test_an_event_removes_individuals_at_random():
    model = waiting("uniform(0, 2)", events={"cull": Event(at=1, set={"E": "floor(E / 2)"})})
    results = run(model, times=[0, 1, 1.5, 2], runs=200)
    assert (last(results, "E") == 0).all()
    assert_mean(results.E[:, 2] / results.E[:, 1], 0.5)


def test_listing_events_does_not_disturb_a_run():
    events = line_list("seir", runs=2, seed=1, parameters={"N": 3000})
    results = run("seir", runs=2, parameters={"N": 3000})
    for (number, name), times in events.groupby(["run", "transition"]).time:
        daily = np.bincount(np.ceil(times).astype(int), minlength=201)
        np.testing.assert_array_equal(daily, results[name][number])
    lives = events.pivot(index=["run", "individual"], columns="transition", values="time").dropna()
    assert_distribution(lives.onset - lives.infection, stats.expon(scale=5.2))
    assert_distribution(lives.recovery - lives.onset, stats.expon(scale=3))


def test_what_a_dwell_cannot_do_is_named():
    with pytest.raises(
        InputError, match=r"transitions.onset: the method 'ode' does not support dwell"
    ):
        run(waiting("fixed(3)"), "ode", until=1)
    with pytest.raises(InputError, match="cannot use the compartment 'I'"):
        waiting("fixed(I)")
    with pytest.raises(SimulationError, match=r"'onset' are 0.5, 0.3. They must add up to 1"):
        run(waiting("fixed(3)", target={"I": 0.5, "D": 0.3}), until=1)
    with pytest.raises(SimulationError, match="dwell of 'onset' has arguments out of range"):
        run(waiting("gamma(mean=-1, shape=2)"), until=1)


@stochastic
@pytest.mark.parametrize("watched", [False, True])
def test_clocks_that_ring_together_all_do_so_before_an_output_or_an_event(method, watched):
    events = {"count": Event(at=3, set={"D": "I"})}
    if watched:
        events["alarm"] = Event(when="I > 10", set={"seen": "I"})
    model = waiting("fixed(3)", 100_000, events=events, parameters={"seen": 0})
    results = run(model, method, dt=1, until=3, record=["I", "D", "seen"]).isel(run=0, time=-1)
    assert (results.I, results.D, results.seen) == (100_000, 100_000, 100_000 * watched)


def test_leaps_allow_for_the_clocks_that_ring_within_them():
    transitions = {
        "birth": Transition(None, "I", rate="1.1 * I"),
        "death": Transition("I", dwell="exponential(mean=1)"),
    }
    results = run(Model({"I": 20_000}, transitions), "tau", times=[0, 5], runs=20)
    assert_mean(results.I[:, -1].values, 20_000 * np.exp(0.5))


@stochastic
def test_those_added_as_others_are_removed_start_their_own_clocks(method):
    events = {"cull": Event(at=2, set={"E": 0}), "imports": Event(at=2, set={"E": "E + 10"})}
    results = run(waiting("fixed(3)", 10, events=events), method, dt=1, until=5)
    assert results.I[0].values.tolist() == [0, 0, 0, 0, 0, 10]


@pytest.mark.parametrize("order", [1, -1])
def test_nobody_leaves_by_a_hazard_in_the_step_that_brought_them(order):
    transitions = [
        ("onset", Transition("E", "I", hazard=0.7)),
        ("death", Transition("I", "D", hazard=0.3)),
        ("recovery", Transition("I", "R", dwell="fixed(3)")),
    ]
    model = Model({"E": 1000, "I": 0, "R": 0, "D": 0}, dict(transitions[::order]))
    recovered = last(run(model, "binomial", dt=1, until=40, runs=100), "R")
    assert_distribution(recovered, stats.binom(1000, np.exp(-0.9)))
