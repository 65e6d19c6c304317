"""Limits, overflows and supplies."""

import numpy as np
import pytest
from methods import every_method, last, run, stochastic
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import InputError, Model, Parameter, SimulationError, Transition, start

FREE = "beds - total(H)"


def hospital(strata=None, **admit):
    return Model(
        {"C": "waiting", "H": 0, "O": 0},
        {
            "arrive": Transition(None, "C", rate="demand"),
            "admit": Transition("C", "H", hazard=2, **{"limit": FREE, **admit}),
            "leave": Transition("H", hazard="pace"),
        },
        strata=strata or {"age": 2},
        parameters={
            "beds": 100,
            "pace": 0,
            "demand": 0,
            "waiting": Parameter([3000, 1000], over="age"),
        },
    )


@every_method
@pytest.mark.parametrize("overflow", ["O", None])
def test_the_beds_are_filled_fairly_and_never_passed(method, overflow):
    results = run(hospital(overflow=overflow), method, dt=1, until=20, runs=400)
    np.testing.assert_allclose(results.H.sum("age")[:, 1:], 100)
    np.testing.assert_allclose(results.admit.sum(["time", "age"]), 100)
    np.testing.assert_allclose(last(results, "O" if overflow else "C").sum(axis=1), 3900)
    if overflow:
        np.testing.assert_allclose(results.admit_overflow.cumsum("time"), results.O, atol=1e-6)
    if method == "ode":
        np.testing.assert_allclose(last(results, "H")[0], [75, 25])
    else:
        assert_mean(last(results, "H")[:, 0], 75)


def test_exact_runs_lose_erlangs_share():
    given = {"beds": 5, "pace": 1, "demand": 2, "waiting": 0}
    results = run(hospital(overflow="O"), times=[20], runs=10_000, parameters=given)
    chances = stats.poisson(4).pmf(range(6))
    law = stats.rv_discrete(values=(range(6), chances / chances.sum()))
    assert_distribution(last(results, "H").sum(axis=1), law)


@every_method
def test_a_full_hospital_admits_as_many_as_leave(method):
    given = {"beds": 20_000, "pace": 0.1, "demand": 5000}
    results = run(hospital(overflow="O"), method, times=[20, 25, 30], runs=30, parameters=given)
    assert results.H.sum("age").max() <= 20_000 * (1 + 1e-9)
    admitted = last(results, "admit").sum(axis=1)
    if method == "ode":
        np.testing.assert_allclose(admitted, 10_000, rtol=1e-6)
    else:
        assert_mean(admitted, 10_000)


@every_method
def test_two_limits_in_a_chain_and_two_ways_into_one(method):
    model = Model(
        {"A": 9000, "B": 9000, "U": 0, "W": 0},
        {
            "a": Transition("A", "U", hazard=3, limit="50 - U"),
            "b": Transition("B", "U", hazard=1, limit="50 - U"),
            "down": Transition("U", "W", hazard=5, limit="80 - W"),
            "home": Transition("W", hazard=0.5),
        },
    )
    results = run(model, method, dt=0.5, until=8, runs=50)
    assert results.U.max() <= 50 + 1e-6 and results.W.max() <= 80 + 1e-6
    assert (results.b.sum("time") > 0).all()
    if method != "exact":
        np.testing.assert_allclose(results.U[:, 2:].median(), 50)


@stochastic
def test_each_region_has_its_own_beds(method):
    model = hospital({"age": 2, "region": 70}, limit="beds + region - total(H, age)", overflow="O")
    results = run(model, method, dt=1, until=3, runs=2)
    assert (last(results, "H").sum(axis=1) == 100 + np.arange(70)).all()


def rollout(strata=None, **vaccinate):
    return Model(
        {"S": "N", "V": 0},
        {"vaccinate": Transition("S", "V", **{"supply": "doses", "priority": "rank", **vaccinate})},
        strata=strata or {"age": 3},
        parameters={
            "N": Parameter([600, 200, 250], over="age"),
            "rank": Parameter([2, 2, 1], over="age"),
            "doses": 100,
        },
    )


@every_method
def test_doses_go_by_priority_and_then_in_proportion(method):
    results = run(rollout(), method, dt=0.3, until=12, runs=200)
    given = results.V.values
    np.testing.assert_allclose(
        given.sum(axis=2), [np.minimum(100 * np.arange(13), 1050)] * 200, atol=1e-4
    )
    np.testing.assert_allclose(given[:, :4, 2], [[0, 100, 200, 250]] * 200, atol=1e-4)
    np.testing.assert_allclose(results.vaccinate.cumsum("time"), given, atol=1e-6)
    if method == "ode":
        np.testing.assert_allclose(given[0, 5, 0], 187.5)
    else:
        assert_mean(given[:, 5, 0], 187.5)


@every_method
@pytest.mark.parametrize(
    ("supply", "total"),
    [
        ("where(t >= 2.3, doses, 0)", lambda t: 100 * np.maximum(t - 2.3, 0)),
        ("doses * t / 5", lambda t: 10 * t**2),
        ("doses / 250", lambda t: 0.4 * t),
    ],
)
def test_a_supply_that_varies_or_is_a_fraction(method, supply, total):
    given = run(rollout(supply=supply), method, dt=1, until=10).V.sum("age")[0]
    expected = total(np.arange(11))
    expected = expected if method == "ode" else np.floor(expected + 1e-9)
    np.testing.assert_allclose(given, expected, atol=1e-4)


@every_method
def test_a_ceiling_on_uptake_passes_doses_on(method):
    results = run(rollout(limit="0.8 * N - V"), method, dt=1, times=[3, 20])
    np.testing.assert_allclose(results.V[0, 0, 2], 200)
    np.testing.assert_allclose(results.V[0].sum("age"), [300, 840])


@every_method
def test_doses_that_find_nobody_are_not_saved_up(method):
    model = rollout().replace(events={"more": {"at": 20, "set": {"S": 1000}}})
    np.testing.assert_allclose(run(model, method, dt=1, until=21).V[0, -1].sum(), 1150)


@every_method
def test_a_supply_beside_waning_in_regions(method):
    base = rollout({"age": 3, "region": 64 if method == "binomial" else 3}, supply="doses + region")
    model = base.replace(
        transitions={**base.transitions, "wane": Transition("V", "S", hazard=0.05)}
    )
    results = run(model, method, dt=0.25, until=40, runs=2)
    doses = results.vaccinate.sum("age").values
    np.testing.assert_allclose(doses[0, 5], 100 + np.arange(doses.shape[2]))
    assert results.S[:, -1].max() <= 3


def test_credit_is_carried_by_resampling():
    runs = start(rollout(), runs=2, seed=1, parameters={"doses": np.array([0.9, 0.1])})
    runs.advance(1)
    runs.resample([0, 0])
    runs.advance(1.2)
    assert runs["total(V)"].tolist() == [1, 1]


@every_method
def test_a_negative_supply_is_named(method):
    with pytest.raises(SimulationError, match=r"supply of the transition 'vaccinate'.* is -1"):
        run(rollout(), method, until=1, parameters={"doses": -1})


def test_an_ode_that_chatters_says_what_to_write():
    admit = Transition("C", "H", hazard="2 * (total(H) < beds)")
    model = hospital().replace(transitions={**hospital().transitions, "admit": admit})
    with pytest.raises(SimulationError, match=r"chatters: transitions.admit .* on H.*limit = "):
        run(model, "ode", until=100, parameters={"pace": 0.5})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hospital(limit="beds"), "must fall as they do"),
        (lambda: hospital(limit="waiting - total(H)"), "draw on the same places"),
        (lambda: hospital(move="age"), "cannot be put on a move"),
        (lambda: hospital(limit=None, overflow="O"), "no meaning without limit"),
        (lambda: hospital(priority=1), "priority applies to a supply"),
        (lambda: rollout(limit="9 - V", overflow="S"), "overflow applies to a hazard"),
        (lambda: run(rollout(supply="total(S)"), until=1), "depends on the state"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("limit", "falls"),
    [
        ("10 - 2 * total(H)", "2"),
        ("10 + total(H)", "-1"),
        ("total(0.8 * C - H)", "1.8"),
        ("0.8 * total(C + H) - total(H)", None),
        ("(t > 3) * floor(1e15 - total(H))", None),
        ("max(0, min(10.5 - H, 3 * age - H))", None),
    ],
)
def test_a_limit_falls_by_one_for_each_who_moves(limit, falls):
    admit = {"admit": Transition("C", "H", hazard=1, limit=limit)}
    if falls is None:
        assert Model({"C": 9, "H": 0}, admit, strata={"age": 2}).transitions["admit"].limit
        return
    with pytest.raises(
        InputError, match=f"admit: limit: .* by 1 for each who does, not by {falls}"
    ):
        Model({"C": 9, "H": 0}, admit, strata={"age": 2})


@pytest.mark.parametrize(
    ("other", "shared"),
    [
        ("-total(U) + beds - total(H)", True),
        ("(2 * beds - total(total(H + U, age)) * 2) / 2", True),
        ("beds * (1 - 0) - total(H) - total(U) - 1", False),
        ("beds * (t < 1e6) - total(H + U)", False),
    ],
)
def test_one_limit_is_shared_however_it_is_spelt(other, shared):
    model = Model(
        {"A": 3000, "B": 1000, "H": 0, "U": 0},
        {
            "a": Transition("A", "H", hazard=1, limit="beds - total(H) - total(U)"),
            "b": Transition("B", "U", hazard=1, limit=other),
        },
        strata={"age": 2, "region": 2},
        parameters={"beds": 100},
    )
    assert (model._system.flows["a"].limit is model._system.flows["b"].limit) == shared
    if shared:
        assert_mean(last(run(model, "binomial", dt=1, until=1, runs=200), "U").sum((1, 2)), 25)


@stochastic
def test_doses_between_events_favour_no_stratum(method):
    model = Model(
        {"S": 1000, "V": 0, "X": 0},
        {"dose": Transition("S", "V", supply=10), "arrive": Transition(None, "X", rate=10)},
        strata={"age": 2},
    )
    assert_mean(last(run(model, method, times=[1], runs=400), "V")[:, 0], 5)


def test_output_times_change_no_exact_run_with_doses():
    model = Model(
        {"S": 5000, "V": 0, "X": 0},
        {
            "dose": Transition("S", "V", supply=400 / 3),
            "arrive": Transition(None, "X", rate="3000 * (1 + sin(3 * t))"),
        },
    )
    often, once = (run(model, until=3, every=every, runs=5) for every in (0.125, 3))
    np.testing.assert_array_equal(last(often, "X"), last(once, "X"))


@every_method
def test_whoever_overflows_from_one_ward_frees_a_place_in_it(method):
    model = Model(
        {"C": 1_000_000, "U": 20, "W": 0, "O": 0, "D": 0},
        {
            "admit": Transition("C", "U", hazard=0.1, limit="20 - U", overflow="D"),
            "down": Transition("U", "W", hazard=1, limit="5 - W", overflow="O"),
        },
    )
    np.testing.assert_allclose(run(model, method, dt=0.5, until=1).U, 20, rtol=1e-6)


@pytest.mark.parametrize("speed", [{"rate": 500}, {"source": "C", "supply": 500}])
def test_the_ode_follows_limits_that_move_or_that_others_fill(speed):
    limits = {"A": "10 * t - A", "B": "beds - B", "F": "50 - F"}
    model = Model(
        {"C": 10_000, **dict.fromkeys(limits, 0)},
        {
            **{f"to_{n}": Transition(target=n, limit=x, **speed) for n, x in limits.items()},
            "others": Transition(None, "F", rate=5000),
        },
        levels={"beds": {"value": 0, "change": "100 - beds"}},
    )
    results, times = run(model, "ode", until=10, max_events=1e6).isel(run=0), np.arange(11)
    np.testing.assert_allclose(results.A, 10 * times, rtol=1e-6)
    np.testing.assert_allclose(results.B, -100 * np.expm1(-times), rtol=1e-6)
    np.testing.assert_allclose(results.to_F.sum(), 50 / 11, rtol=1e-4)


def test_leaps_treat_a_few_cases_promptly_beside_many_who_have_been_treated():
    model = Model(
        {"I": 0, "R": 10_000_000, "D": 0},
        {
            "fall_ill": Transition(None, "I", rate=1000),
            "die": Transition("I", "D", hazard=2),
            "treat": Transition("I", "R", supply=800),
        },
    )
    assert (last(run(model, "tau", times=[20], runs=8), "treat") > 0.995 * 16_000).all()


def test_the_ode_sees_a_short_change_of_priority_and_says_when_priorities_chatter():
    def ranked(priority):
        dose = Transition("S", "V", supply=100, priority=priority)
        return Model({"S": "1000 * (1 + age)", "V": 0}, {"dose": dose}, strata={"age": 2})

    results = run(ranked("where(2.3 < t < 2.4, -age, age)"), "ode", times=[9])
    np.testing.assert_allclose(last(results, "V")[0], [890, 10], rtol=1e-5)
    with pytest.raises(SimulationError, match=r"chatters: transitions.dose.priority"):
        run(ranked("V"), "ode", times=[9])


def test_leaps_fill_a_small_target_steadily_from_a_large_source():
    model = Model(
        {"S": 10**8, "V": 0, "X": 0},
        {"dose": Transition("S", "V", supply=500), "act": Transition(None, "X", rate="V")},
    )
    np.testing.assert_allclose(last(run(model, "tau", times=[100]), "X"), 2.5e6, rtol=0.005)
