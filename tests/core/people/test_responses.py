"""Responses, each key against a closed form or a count by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from agents import sir
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import last, run
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import InputError, Model, SimulationError, line_list

PATH = [(i, i + 1) for i in range(9)]


def ill_at_one(responses, contacts=None, people=10, first=(0,), **sections):
    """The first people fall ill at time 1, and nothing else happens by itself."""
    return Model(
        {"S": people - len(first), "E": {"people": list(first)}, "I": 0, "V": 0},
        {"onset": {"from": "E", "to": "I", "dwell": "fixed(1)"}},
        people=people,
        contacts=contacts or {"net": PATH},
        responses=responses,
        **sections,
    )


def listed(model, name, until=100):
    table = line_list(model, until=until, seed=1)
    rows = table[table.transition == name]
    return sorted(zip(rows.individual, rows.time.round(6), strict=True))


def test_isolation_cuts_transmission_by_its_chance_delay_and_duration():
    star = {"edges": [(0, leaf) for leaf in range(1, 31)], "directed": True}
    model = sir(
        31,
        {"net": star},
        "0.2 * mix(net, I * (1 - isolated))",
        [0],
        recovery="fixed(6)",
        responses={
            "isolated": {"on": "start", "from": "I", "chance": 0.6, "delay": 1, "duration": 3}
        },
    )
    results = run(model, runs=6000, times=[2, 10])
    isolated = results.isolated_now.values[:, 0] > 0
    # Others who are infected by time 1 may be isolated too, so the first is told by the line list.
    table = line_list(model, runs=6000, until=10, seed=1)
    first = np.isin(range(6000), table.query("transition == 'isolated' and individual == 0").run)
    assert_mean(first, 0.6)
    assert isolated[first].all() and not last(results, "isolated_now").any()
    for chosen, days in ((first, 3), (~first, 6)):
        assert_distribution(last(results, "S")[chosen], stats.binom(30, math.exp(-0.2 * days)))


def test_quarantine_protects_whoever_is_in_it():
    model = sir(
        201,
        {"town": {"groups": "all"}},
        "(1 - 0.75 * home) * mix(town, I * (id == 0))",
        [0],
        responses={"home": {"on": "start", "delay": 0.5, "duration": "forever"}},
    )
    escaped = last(run(model, runs=300, times=[2.5]), "S")
    assert_distribution(escaped, stats.binom(200, math.exp(-0.5 - 2 * 0.25)))


def test_tracing_goes_step_by_step_and_reaches_nobody_twice():
    traced = {"on": ["onset", "traced"], "who": "net", "delay": 2, "duration": "forever"}
    expected = [(0, 5.0), *((person, 1.0 + 2 * person) for person in range(1, 10))]
    assert listed(ill_at_one({"traced": traced}), "traced") == expected


def test_a_contact_in_two_layers_has_one_chance():
    contacts = {"net": PATH, "home": {"groups": "id < 3"}}
    model = ill_at_one({"told": {"on": "onset", "who": ["net", "home"], "chance": 0.5}}, contacts)
    assert_distribution(last(run(model, runs=3000, times=[0, 5]), "told"), stats.binom(2, 0.5))


def test_a_response_in_force_lasts_longer_but_does_not_begin_again():
    responses = {
        "call": {"on": ["onset", "call"], "delay": 2, "chance": "t < 6"},
        "home": {"on": "call", "duration": 3},
    }
    results = run(ill_at_one(responses), until=9)
    assert results.call.sum() == 2 and results.home.sum() == 1
    assert results.home_now.values[0].tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("patience", "daily"),
    [("forever", [3, 3, 1, 1, 1, 1]), (2, [3, 3, 1, 1, 0, 0]), (0, [3, 0, 0, 0, 0, 0])],
)
def test_capacity_follows_its_schedule_and_the_rest_wait(patience, daily):
    model = ill_at_one(
        {"test": {"on": "onset", "capacity": "kits", "patience": patience}},
        first=range(10),
        parameters={"kits": {"at": [0, 2], "values": [3, 1.5]}},
    )
    assert run(model, until=6).test.values[0, 1:].tolist() == daily


def test_those_who_come_at_once_are_served_in_no_order():
    campaign = {"on": "start", "from": "S", "to": "V", "capacity": 1}
    table = line_list(ill_at_one({"jab": campaign}), until=1, runs=3000, seed=1)
    served = table.query("transition == 'jab'").individual
    assert len(served) == 3000
    assert_distribution(served, stats.randint(1, 10))


def test_a_compartment_in_a_chance_is_the_state_of_the_person_reached():
    test = {"on": "onset", "who": "net", "delay": 1, "chance": "I"}
    assert listed(ill_at_one({"positive": test}, first=(3, 4)), "positive") == [(3, 2.0), (4, 2.0)]


def test_ring_vaccination_moves_only_the_eligible():
    ring = {"on": "onset", "who": "net", "from": "S", "to": "V", "delay": 1}
    assert listed(ill_at_one({"ring": ring}, first=(3, 4)), "ring") == [(2, 2.0), (5, 2.0)]


@pytest.mark.parametrize(
    ("period", "lookback", "reached"),
    [(None, "forever", [1, 2, 3]), (None, 2.5, [2, 3]), (10, 2.5, [2, 3]), (10, 8.5, [1, 2, 3, 4])],
)
def test_only_contacts_within_the_lookback_are_traced(period, lookback, reached):
    rows = [(0, 1, 0, 1), (0, 2, 1, 2), (0, 2, 2, 3), (0, 3, 3.5, 5), (0, 4, 5, 6)]
    layer = {"edges": pd.DataFrame(rows, columns=["i", "j", "start", "end"]), "period": period}
    responses = {
        "found": {"on": "onset", "delay": 3},
        "told": {"on": "found", "who": "net", "lookback": lookback},
    }
    assert listed(ill_at_one(responses, {"net": layer}), "told") == [(n, 4.0) for n in reached]


def test_infectors_and_infectees_are_those_of_the_line_list():
    responses = {
        "back": {"on": "infection", "who": "infector"},
        "forward": {"on": "recovery", "who": "infectees"},
    }
    model = sir(
        300, {"net": {"degree": 5}}, "0.3 * mix(net, I)", 3, recovery=0.3, responses=responses
    )
    table = line_list(model, until=500, seed=1)
    cases, back, forward = (table[table.transition == n] for n in ("infection", "back", "forward"))
    assert len(cases) > 50 and back.individual.tolist() == cases.infector.tolist()
    ended = table[table.transition == "recovery"].set_index("individual").time
    assert dict(zip(forward.individual, forward.time, strict=True)) == dict(
        zip(cases.individual, ended[cases.infector], strict=True)
    )


def test_delays_follow_their_distribution_and_a_trait():
    model = ill_at_one(
        {"test": {"on": "onset", "delay": "gamma(mean=slow, shape=1)"}},
        first=range(10),
        traits={"slow": "empirical([1, 4])"},
    )
    table = line_list(model, until=200, runs=1000, seed=1)
    waits = table.query("transition == 'test'").time - 1
    assert_mean(waits > 2, (math.exp(-2) + math.exp(-0.5)) / 2)


def test_a_response_that_comes_to_nothing_leaves_the_very_runs():
    given = 500, {"net": {"degree": 6}}
    plain = sir(*given, "0.2 * mix(net, I)", 5, recovery=0.3)
    responses = {
        "seen": {"on": "infection", "delay": "exponential(mean=2)", "duration": 3},
        "isolated": {"on": "seen", "who": "net", "chance": "p", "duration": 5},
    }
    hazard = "0.2 * mix(net, I * (1 - isolated))"
    idle = sir(*given, hazard, 5, recovery=0.3, responses=responses, parameters={"p": 0})
    assert run(idle, runs=5, until=40).I.equals(run(plain, runs=5, until=40).I)


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(0, 1), st.integers(0, 6), st.floats(0, 4), st.floats(0.1, 9))
def test_people_are_kept_and_outputs_change_no_run(seed, chance, kits, delay, days):
    model = sir(
        120,
        {"net": {"degree": "poisson(5)"}, "home": {"groups": {3: 1}}},
        "(1 - held) * 0.3 * mix(net, I * (1 - held)) + 0.2 * mix(home, I)",
        4,
        recovery="gamma(mean=4, shape=2)",
        back="S",
        parameters={"p": chance, "kits": kits, "lag": delay, "days": days},
        responses={
            "test": {"on": ["infection", "held"], "delay": "lag", "capacity": "kits"},
            "held": {"on": "test", "who": ["self", "net"], "chance": "p", "duration": "days"},
            "jab": {"on": "test", "who": "home", "from": "S", "to": "R", "chance": 0.1},
        },
    )
    daily = run(model, runs=2, until=30, seed=seed)
    assert (daily.S + daily.I + daily.R == 120).all() and daily.test.max() <= kits
    assert (daily.jab.cumsum("time") == daily.R).all() and daily.held_now.min() >= 0
    coarse = run(model, runs=2, times=[0, 13.37, 30], seed=seed)
    for name in ("I", "R", "held_now"):
        assert (last(coarse, name) == last(daily, name)).all()


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ({"on": "onsett"}, "on: unknown transition or response 'onsett'. Did you mean 'onset'"),
        ({"who": "net"}, "say what it follows"),
        ({"on": "onset", "who": "work"}, "who: unknown layer or relation 'work'"),
        ({"on": "onset", "who": "infector"}, "nobody has an infector"),
        ({"on": "onset", "chance": 60}, "from 0 to 1, not 60"),
        ({"on": "onset", "delay": -1}, "delay: it cannot be negative"),
        ({"on": "onset", "capacity": "id"}, "one number for everyone"),
        ({"on": "onset", "patience": 2}, "no meaning without capacity"),
        ({"on": "onset", "who": "net", "lookback": 2}, "edges have times"),
        ({"on": "onset", "to": "V"}, "say whom it moves"),
        ({"on": ["onset", "r"], "who": "net"}, "follow each other without end"),
        ({"on": "onset", "chance": "1 - r"}, "has no duration"),
        ({"on": "onset", "chance": "mix(net, I)"}, "can stand only in a hazard"),
    ],
)
def test_refusals(response, message):
    with pytest.raises(InputError, match=f"responses.r: .*{message}"):
        ill_at_one({"r": response})


def test_a_chance_out_of_range_names_the_person():
    model = ill_at_one({"r": {"on": "onset", "who": "net", "chance": "2 * id"}})
    with pytest.raises(SimulationError, match="chance of the response 'r' came to 2 for person 1"):
        run(model, until=2)


def test_a_response_at_the_start_leaves_everyone_their_dwell():
    model = Model(
        {"A": 100, "B": 0},
        {"leave": {"from": "A", "to": "B", "dwell": "fixed(1)"}},
        people=100,
        traits={"keen": "uniform(0, 1)"},
        responses={"asked": {"on": "start", "chance": "keen"}},
    )
    assert (last(run(model, runs=2, times=[2]), "B") == 100).all()


@pytest.mark.parametrize("day", [0, 3, 30, 3000])
def test_a_campaign_begins_just_after_its_day_however_late_that_is(day):
    campaign = {"on": "start", "delay": day, "from": "S", "to": "V", "capacity": 2, "duration": 50}
    results = run(ill_at_one({"dose": campaign}), runs=1, times=day + np.array([0, 1, 2, 50, 51]))
    assert results.dose_now.values.tolist() == [[0, 2, 4, 9, 7]]


def test_the_first_served_among_very_many_are_not_the_lowest_ids():
    size, campaign = 500_000, {"on": "start", "capacity": 10, "patience": 0}
    served = [
        person for person, _ in listed(ill_at_one({"dose": campaign}, people=size), "dose", 1)
    ]
    assert len(served) == 10 and max(served) > size / 2


def test_an_infection_from_outside_has_no_infector_from_the_time_before():
    model = sir(
        2,
        {"net": {"edges": [(0, 1)], "directed": True}},
        "100 * mix(net, I) + 100 * id * (t > 5) * (t < 5.5)",
        [0],
        recovery="fixed(1)",
        transitions={"waning": {"from": "R", "to": "S", "dwell": "fixed(1)"}},
        responses={"told": {"on": "infection", "who": "infector"}},
    )
    results = run(model, runs=5, times=[4, 8])
    assert (results.infection == 1).all() and (results.told == [1, 0]).all()


def test_a_threshold_on_a_compartment_is_refused():
    with pytest.raises(InputError, match=r"threshold on I.*total\(I\)"):
        ill_at_one({"tested": {"on": "onset", "chance": "0.5 * (I > 20)"}})
    ill_at_one({"tested": {"on": "onset", "chance": "0.5 * (I + E > 0)"}})
