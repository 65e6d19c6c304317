"""Small models whose answers are known, each a fault that simulators have really had."""

import numpy as np
import pytest
from methods import event_by_event, every_method, last, run, stochastic
from sampling import (
    STANDARD_ERRORS,
    assert_distribution,
    assert_frequencies,
    assert_mean,
    assert_variance,
)
from scipy import stats

from simcore import InputError, Model, SimulationError, Transition, load_model

DECAY = Model({"X": 1}, {"loss": Transition("X", rate="k * X")}, parameters={"k": 1})
ARRIVALS = Model({"X": 0}, {"arrival": Transition(None, "X", rate="k")}, parameters={"k": 100})


@stochastic
def test_an_output_shows_the_state_before_the_next_event(method):
    results = run(DECAY, method, dt=1, times=[0, 1, 1e6], runs=50_000, parameters={"k": 0.001})
    assert (results.X[:, 0] == 1).all()
    assert_mean(results.X[:, 1], np.exp(-0.001), variance=0.001)
    assert (results.X[:, 2] == 0).all()


def test_recording_does_not_change_an_exact_run():
    fine, coarse = (run("sir", runs=50, every=every) for every in (0.1, 60))
    np.testing.assert_array_equal(fine.I.sel(time=coarse.time), coarse.I)


@stochastic
def test_a_rate_follows_a_catalyst(method):
    model = Model(
        {"G": 1, "X": 0},
        {"loss": Transition("G", rate="G"), "making": Transition(None, "X", rate="10 * G")},
    )
    made = last(run(model, method, dt=0.002, times=[0, 30], runs=10_000), "X")
    assert_mean(made, 10, variance=110)
    assert_distribution(made, stats.geom(1 / 11, loc=-1))


@event_by_event
def test_identical_reactants_use_the_rate_as_written(method):
    model = Model({"X": 9, "Y": 0}, {"pairing": Transition("2 X", "Y", rate="X * (X - 1) / 2")})
    results = run(model, method, times=[0, 100], runs=100)
    assert (last(results, "X") == 1).all() and (last(results, "Y") == 4).all()
    results = run(model, method, until=1, runs=20_000, parameters={"X": 2})
    assert_mean(last(results, "X") == 2, np.exp(-1))
    careless = model.replace(transitions={"pairing": Transition("2 X", "Y", rate="X^2")})
    with pytest.raises(SimulationError, match=r"'pairing' would take X below zero.*X = 1, Y = 4"):
        run(careless, method, until=100)


def test_binomial_steps_refuse_pairs():
    model = Model({"X": 9, "Y": 0}, {"pairing": Transition("2 X", "Y", rate="X * (X - 1) / 2")})
    with pytest.raises(InputError, match=r"pairing.*'binomial' does not support"):
        run(model, "binomial", until=1)


@stochastic
def test_competing_exits_never_overdraw(method):
    model = Model(
        {"I": 100, "R": 0, "D": 0},
        {
            "recovery": Transition("I", "R", rate="1.5 * I"),
            "death": Transition("I", "D", hazard=0.5),
        },
    )
    results = run(model, method, dt=1, until=1, runs=20_000)
    assert (results.I + results.R + results.D == 100).all() and (results.I >= 0).all()
    for name, p in (("I", np.exp(-2)), ("R", -0.75 * np.expm1(-2)), ("D", -0.25 * np.expm1(-2))):
        assert_distribution(last(results, name), stats.binom(100, p))


@pytest.mark.parametrize("dt", [1, 0.5, 0.3, 0.1])
def test_binomial_decay_is_exact_at_any_step(dt):
    results = run(DECAY, "binomial", dt=dt, until=1, runs=20_000, parameters={"k": 1.5, "X": 1000})
    assert_distribution(last(results, "X"), stats.binom(1000, np.exp(-1.5)))


def test_leaps_converge_at_second_order():
    size, runs = 10**9, 1000
    expected = size * np.exp(-1.5)
    errors = [
        last(
            run(DECAY, "tau", until=1, runs=runs, tolerance=t, parameters={"k": 1.5, "X": size}),
            "X",
        ).mean()
        - expected
        for t in (0.1, 0.05, 0.025)
    ]
    assert abs(errors[-1]) > 10 * STANDARD_ERRORS * np.sqrt(expected / runs)
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.15)


@stochastic
def test_rounding_residue_decides_nothing(method):
    model = Model(
        {"X": "0.29 * 100", "Y": 0},
        {"loss": Transition("X", rate="X"), "arrival": Transition(None, "Y", rate=1)},
    )
    results = run(model, method, dt=0.5, times=[0, 100], runs=10_000)
    assert (results.X[:, 0] == 29).all() and (last(results, "X") == 0).all()
    assert_distribution(last(results, "Y"), stats.poisson(100))


@stochastic
def test_names_do_not_matter(method):
    def results(s, a, b, c):
        loss = Transition(s, rate=f"{a} * {b} * {c} * log(exp(1)) * {s}")
        model = Model({s: 100}, {"loss": loss}, parameters={a: 0.5, b: 2, c: 1})
        return last(run(model, method, dt=0.5, until=1, runs=10_000), s)

    awkward = results("S", "Sa", "lambda", "gamma")
    assert_mean(awkward, 100 / np.e)
    if method == "exact":
        np.testing.assert_array_equal(awkward, results("f", "exp", "β", "import"))


@stochastic
def test_runs_are_independent_and_depend_only_on_their_number(method):
    results = run(ARRIVALS, method, dt=0.5, until=10, runs=1000)
    assert len(np.unique(results.X, axis=0)) == 1000
    assert_mean(results.X[:, 1], 100)
    assert_variance(results.X[:, 1], 100)
    for runs in (1, 11):
        assert run(ARRIVALS, method, dt=0.5, until=10, runs=runs).equals(
            results.isel(run=slice(runs))
        )
    assert not run(ARRIVALS, method, dt=0.5, until=10, runs=1000, seed=2).equals(results)


def test_results_share_nothing_that_can_be_changed():
    first = run("sir", until=3)
    first.time.attrs["units"] = "days"
    first.S[:] = 0
    assert not run("sir", until=3).time.attrs and run("sir", until=3).S.all()


def test_a_drawn_seed_is_recorded():
    results = run("sir", runs=3, seed=None)
    assert results.equals(run("sir", runs=3, seed=results.attrs["seed"]))


@event_by_event
def test_the_final_size_of_a_small_sir(method):
    size, beta, gamma = 30, 0.16, 0.077
    # The chance of passing through each state, by the embedded jump chain.
    passing, final = np.zeros((size, size + 2)), np.zeros(size + 1)
    passing[size - 1, 1] = 1
    for s in range(size - 1, -1, -1):
        for i in range(size - s, 0, -1):
            infection = beta * s / size / (beta * s / size + gamma)
            passing[s, i - 1] += passing[s, i] * (1 - infection)
            if s:
                passing[s - 1, i + 1] += passing[s, i] * infection
        final[size - s] = passing[s, 0]
    results = run("sir", method, times=[0, 5000], runs=100_000, parameters={"N": size, "I0": 1})
    assert_frequencies(np.bincount(last(results, "R"), minlength=size + 1), final)


def test_the_ode_meets_the_final_size_equation():
    results = run("seir", "ode", until=2000, every=100)
    left = last(results, "S")[0]
    assert left == pytest.approx(99_950 * np.exp(-1.8 * (1 - left / 100_000)), rel=1e-7)


def test_the_ode_is_accurate_in_fractions_of_a_population():
    fractions = run("seir", "ode", parameters={"N": 1, "I0": 1e-7})
    people = run("seir", "ode", parameters={"N": 1e8, "I0": 10})
    np.testing.assert_allclose(fractions.I * 1e8, people.I, rtol=1e-5)


@every_method
def test_counts_account_for_every_change(method):
    results = run("seirs", method, dt=0.5, runs=20, until=300, every=7)
    assert results.attrs["method"] == method and results.time[-1] == 300
    assert (results.infection[:, 0] == 0).all()
    np.testing.assert_allclose(
        results.E.diff("time"), (results.infection - results.onset)[:, 1:], atol=1e-6
    )
    np.testing.assert_allclose(results.S + results.E + results.I + results.R, 100_000, rtol=1e-12)


def test_tau_is_close_to_exact_for_a_large_outbreak():
    model = load_model("seir").with_parameters({"N": 300_000})
    exact, tau = (run(model, method, runs=runs) for method, runs in (("exact", 200), ("tau", 1000)))
    assert last(tau, "R").mean() == pytest.approx(last(exact, "R").mean(), rel=0.01)
    assert tau.I.values.max(1).mean() == pytest.approx(exact.I.values.max(1).mean(), rel=0.02)


def test_tau_keeps_the_variance_of_a_steady_state():
    model = Model(
        {"X": 10_000},
        {"arrival": Transition(None, "X", rate=1000), "loss": Transition("X", hazard=0.1)},
    )
    assert_distribution(
        last(run(model, "tau", times=[0, 200], runs=10_000), "X"), stats.poisson(1e4)
    )
