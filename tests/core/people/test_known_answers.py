"""Epidemics on networks and in households, against their closed forms."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from agents import PERIODS, sir
from hypothesis import given, settings
from hypothesis import strategies as st
from master_equation import assert_follows, solve
from methods import last, run
from sampling import assert_distribution, assert_frequencies, assert_mean, assert_same_mean
from scipy import integrate, stats

from simcore import Model, line_list

DEGREES = {"poisson": "poisson(10)", "regular": 10, "negbin": "negbin(mean=10, size=2)"}
# The final size from a share of 0.001, and the chance of a major outbreak from one case.
CONFIGURATION = {
    ("poisson", "exponential"): (0.863950, 0.626588),
    ("poisson", "gamma"): (0.894347, 0.826696),
    ("poisson", "fixed"): (0.904076, 0.903948),
    ("regular", "exponential"): (0.892376, 0.636501),
    ("regular", "gamma"): (0.923168, 0.848991),
    ("regular", "fixed"): (0.932580, 0.932485),
    ("negbin", "exponential"): (0.753320, 0.576039),
    ("negbin", "gamma"): (0.778829, 0.731834),
    ("negbin", "fixed"): (0.787662, 0.787419),
}
FOUR = [(0, 1, 1), (0, 2, 0.5), (1, 2, 2), (2, 3, 1.5)]


def assert_share(hits, expected):
    assert_mean(hits, expected, expected * (1 - expected))


@pytest.mark.parametrize(("degree", "period"), CONFIGURATION)
def test_the_configuration_model(degree, period):
    size, major = CONFIGURATION[degree, period]
    given = {"net": {"degree": DEGREES[degree]}}, "0.06 * mix(net, I)"
    model = sir(10_000, *given, 10, recovery=PERIODS[period])
    assert_mean(last(run(model, runs=24, times=[1e4]), "R") / 10_000, size)
    enough = {"enough": {"when": "I + R >= 60", "stop": True}}
    model = sir({"count": 200_000, "seed": 1}, *given, recovery=PERIODS[period], events=enough)
    assert_share(last(run(model, runs=3000, times=[1e4]), "I") > 0, major)


def test_the_time_course_follows_the_edge_based_equations():
    seeded, times = 0.02, [3, 6, 10, 15, 25]

    def escaped(h):
        return (1 - seeded) * math.exp(10 * (h - 1))

    def slopes(_, y):
        h, removed = y
        return [0.06 * (escaped(h) - h) + 0.2 * (1 - h), 0.2 * (1 - escaped(h) - removed)]

    path = integrate.solve_ivp(slopes, [0, 25], [1, 0], t_eval=times, rtol=1e-9, atol=1e-12).y
    model = sir(20_000, {"net": {"degree": "poisson(10)"}}, "0.06 * mix(net, I)", 400, recovery=0.2)
    shares = run(model, runs=30, times=times).I.values / 20_000
    for column, (h, removed) in zip(shares.T, path.T, strict=True):
        assert_mean(column, 1 - escaped(h) - removed)


@pytest.mark.parametrize(
    ("period", "sizes"),
    [
        ("exponential", [0.333333, 0.106667, 0.090000, 0.132840, 0.337160]),
        ("gamma", [0.197531, 0.092021, 0.100400, 0.182400, 0.427647]),
        ("fixed", [0.135335, 0.078359, 0.102349, 0.209916, 0.474041]),
    ],
)
def test_one_household(period, sizes):
    model = sir(5, {"home": {"groups": "all"}}, "0.1 * mix(home, I)", recovery=PERIODS[period])
    assert_frequencies(np.bincount(last(run(model, runs=50_000, times=[1e4]), "R") - 1), sizes)


@pytest.mark.parametrize(
    ("period", "size"), [("exponential", 0.730073), ("gamma", 0.760195), ("fixed", 0.772224)]
)
def test_two_levels_of_mixing(period, size):
    shares = {1: 0.30, 2: 0.35, 3: 0.15, 4: 0.14, 5: 0.06}
    contacts = {"home": {"groups": shares}, "town": {"groups": "all"}}
    hazard = "0.1 * mix(home, I) + 0.24 * mix(town, I) / mix(town, 1)"
    model = sir(23_100, contacts, hazard, 25, recovery=PERIODS[period])
    assert_mean(last(run(model, runs=24, times=[1e4]), "R") / 23_100, size)


@pytest.mark.parametrize(
    ("back", "at_one", "extinction"),
    [
        ("R", [0.367879, 0.269433, 0.240013, 0.119208], 1.580125),
        ("S", [0.425532, 0.341273, 0.306140, 0.145478], 3.580366),
    ],
)
def test_four_nodes(back, at_one, extinction):
    each = {"strata": {"node": 4}, "traits": {"node": "id"}}
    model = sir(4, {"net": FOUR}, "mix(net, I)", [0], recovery=1, back=back, **each)
    results = run(model, runs=40_000, times=[1, 1e4])
    for column, chance in zip(results.I.values[:, 0].T, at_one, strict=True):
        assert_share(column, chance)
    assert_mean(
        line_list(model, until=1e4, runs=20_000, seed=1).groupby("run").time.max(), extinction
    )
    if back == "R":
        sizes = np.bincount(last(results, "R").sum(axis=1) - 1)
        assert_frequencies(sizes, [0.400000, 0.111111, 0.193333, 0.295556])


@pytest.mark.parametrize(
    ("mean", "shape", "dies", "chains"),
    [
        (0.8, 0.16, 1, [0.750751, 0.075150, 0.034792]),
        (1.5, 0.16, 0.898639, [0.687768, 0.068389, 0.031452]),
        (2.5, 0.16, 0.794519, [0.637791, 0.061169, 0.027133]),
        (3.5, 0.16, 0.736484, [0.606041, 0.056197, 0.024101]),
        (2.5, 1, 0.4, [0.285714, 0.058309, 0.023800]),
    ],
)
def test_negative_binomial_branching(mean, shape, dies, chains):
    model = sir(
        200_000,
        {"town": {"groups": "all"}},
        "R0 / 200_000 * mix(town, spread * I)",
        recovery="fixed(1)",
        traits={"spread": "gamma(mean=1, shape=k)"},
        parameters={"R0": mean, "k": shape},
        events={"enough": {"when": "I >= 120", "stop": True}},
    )
    results = run(model, runs=8000, times=[1e4])
    cases = (last(results, "I") + last(results, "R")).clip(max=4)
    assert_frequencies(np.bincount(cases - 1), [*chains, 1 - sum(chains)])
    if dies < 1:
        assert_share(last(results, "I") == 0, dies)


def test_certain_transmission_on_the_hospital_contacts(data):
    rows = pd.read_csv(data / "contacts/hospital_contacts.csv")
    edges = rows[["i", "j"]].assign(start=rows.time - 1, end=rows.time)
    model = Model(
        {"S": 74, "E": 0, "I": {"people": [15]}},
        {
            "infection": {"from": "S", "to": "E", "hazard": "1e6 * mix(ward, I)"},
            "onset": {"from": "E", "to": "I", "dwell": "fixed(2)"},
        },
        people={"file": data / "contacts/hospital_people.csv"},
        contacts={"ward": edges},
    )
    times = [3600, 6 * 3600, 24 * 3600, 1e6]
    assert (75 - run(model, times=times).S.values[0]).tolist() == [6, 38, 52, 75]
    first = (model.with_parameters({"I": {"people": [seed]}}) for seed in range(1, 76))
    reached = [75 - run(each, times=[1e6]).S.item() for each in first]
    assert (sum(reached), min(reached)) == (5240, 44)


RATES = st.sampled_from([0.3, 1.0, 2.5])


@settings(max_examples=25)
@given(
    st.dictionaries(st.sampled_from([*itertools.permutations(range(4), 2)]), RATES, max_size=8),
    st.lists(st.integers(0, 1), min_size=4, max_size=4),
    st.lists(RATES, min_size=8, max_size=8),
    st.sampled_from([0, 0.2]),
    st.sampled_from([0, 1.5]),
    st.sampled_from([1, 200]),
)
def test_random_small_networks_follow_the_master_equation(
    edges, rooms, traits, outside, waning, scale
):
    """With a scale of 200 most candidates are wasted, so people look at each contact instead."""
    frail, loud = traits[:4], traits[4:]

    def force(i, state):
        sick = [j for j in range(4) if state[j] == 1 and j != i]
        mates = [j for j in range(4) if rooms[j] == rooms[i] and j != i]
        near = sum(scale * edges.get((j, i), 0) * loud[j] for j in sick)
        room = sum(j in mates for j in sick) / max(len(mates), 1)
        return frail[i] * near + 0.7 * room + outside * (1 + len(sick) ** 2)

    reactions = []
    for i, step in enumerate(np.eye(4, dtype=int)):
        reactions += [
            (step, lambda s, i=i: force(i, s) * (s[i] == 0)),
            (step, lambda s, i=i: loud[i] * (s[i] == 1)),
            (-2 * step, lambda s, i=i: waning * (s[i] == 2)),
        ]
    model = sir(
        {"rows": pd.DataFrame({"id": range(4), "room": rooms, "frail": frail, "loud": loud})},
        {
            "net": {"edges": [(*pair, w) for pair, w in edges.items()], "directed": True},
            "home": {"groups": "room"},
        },
        "frail * scale * mix(net, loud * I) + 0.7 * mix(home, I) / mix(home, 1)"
        " + outside * (1 + total(I)^2)",
        [0],
        transitions={
            "recovery": {"from": "I", "to": "R", "hazard": "loud"},
            "waning": {"from": "R", "to": "S", "hazard": "omega"},
        },
        parameters={"scale": scale, "outside": outside, "omega": waning},
        strata={"node": 4},
        traits={"node": "id"},
    )
    results = run(model, runs=3000, times=[1.5])
    states = last(results, "I") + 2 * last(results, "R")
    assert_follows(states, solve([1, 0, 0, 0], reactions, 1.5))


@pytest.mark.parametrize(
    "infection",
    [
        {"hazard": "0.2 * mix(town, I)"},
        {"hazard": "0.2 * total(I)"},
        {"rate": "0.2 * S * I"},
    ],
)
def test_one_group_of_everyone_is_the_count_model(infection):
    transitions = {
        "infection": {"from": "S", "to": "I", **infection},
        "recovery": {"from": "I", "to": {"R": 0.7, "S": 0.3}, "hazard": 1},
    }
    model = Model(
        {"S": 12, "I": 2, "R": 0}, transitions, people=14, contacts={"town": {"groups": "all"}}
    )
    results = run(model, runs=20_000, times=[2])
    reactions = [
        ((-1, 1), lambda s: 0.2 * s[0] * s[1]),
        ((0, -1), lambda s: 0.7 * s[1]),
        ((1, -1), lambda s: 0.3 * s[1]),
    ]
    states = np.column_stack([last(results, "S"), last(results, "I")])
    assert_follows(states, solve([12, 2], reactions, 2))


def test_a_matrix_layer_with_stages_and_a_schedule_is_the_count_model():
    def model(hazard, **sections):
        return Model(
            {"S": [18, 40], "E": [2, 0], "I": [0, 0], "R": [0, 0]},
            {
                "infection": {"from": "S", "to": "E", "hazard": hazard},
                "onset": {"from": "E", "to": "I", "hazard": 1, "stages": 2},
                "recovery": {"from": "I", "to": "R", "dwell": "gamma(mean=stay, shape=2)"},
            },
            strata={"age": ["young", "old"]},
            parameters={
                "C": {"over": ["age", "age"], "value": [[2, 0.1], [1.2, 0.3]]},
                "N": {"over": "age", "value": [20, 40]},
                "frail": {"over": "age", "value": [0.5, 1.5]},
                "stay": {"over": "age", "value": [2, 3]},
                "season": {"at": [0, 8], "values": [1.5, 0.2], "between": "linear"},
            },
            **sections,
        )

    counts = run(model("frail * season * mix(C, I / N)"), runs=6000, times=[3, 8])
    who = {"people": 60, "traits": {"age": "id >= 20"}, "contacts": {"town": {"matrix": "C"}}}
    for hazard in ("frail * season * mix(town, I)", "frail * season * mix(C, I / N)"):
        people = run(model(hazard, **who), runs=6000, times=[3, 8], seed=2)
        for name, moment, age in itertools.product("SEI", range(2), range(2)):
            assert_same_mean(*(each[name].values[:, moment, age] for each in (people, counts)))


@pytest.mark.parametrize(
    ("profile", "shape"),
    [
        ("since(I)^2 * exp(-since(I))", lambda a: a**2 * math.exp(-a)),
        ("since(I) > 2 and since(I) < 2.5", lambda a: float(2 < a < 2.5)),
        ("(1 + sin(3 * t)) / (1 + since(I))^2", lambda a: (1 + math.sin(3 * a)) / (1 + a) ** 2),
    ],
)
def test_an_infectiousness_profile_gives_its_integral(profile, shape):
    star = [(0, leaf) for leaf in range(1, 41)]
    model = sir(41, {"net": {"edges": star, "directed": True}}, f"mix(net, I * ({profile}))", [0])
    times = [1, 2.2, 4, 12]
    escaped = run(model, runs=1500, times=times).S.values
    for column, time in zip(escaped.T, times, strict=True):
        exposure = integrate.quad(shape, 0, time, points=[min(2, time), min(2.5, time)])[0]
        assert_distribution(column, stats.binom(40, math.exp(-exposure)))


def test_immunity_wanes_with_the_time_since_recovery():
    model = Model(
        {"V": 400, "I": {"people": [0]}, "X": 0},
        {
            "infection": {
                "from": "V",
                "to": "X",
                "hazard": "(1 - exp(-since(V) / 2)) * mix(town, I)",
            }
        },
        people=401,
        contacts={"town": {"groups": "all"}},
    )
    escape = math.exp(-(2 - 2 * (1 - math.exp(-1))))
    assert_distribution(last(run(model, runs=400, times=[2]), "V"), stats.binom(400, escape))


@pytest.mark.parametrize("period", [None, 7])
def test_edges_with_times_act_only_then(period):
    edges = pd.DataFrame(
        [(0, 1, 0.5, 1, 2), (0, 1, 0.2, 2, 2.5), (0, 2, 0.3, 6, 8), (0, 3, 0.05, 0, 7)],
        columns=["i", "j", "weight", "start", "end"],
    )
    each = {"strata": {"node": 4}, "traits": {"node": "id"}}
    layer = {"edges": edges, "period": period, "directed": True}
    model = sir(4, {"net": layer}, "mix(net, I)", [0], **each)
    times = [0.9, 1.5, 6.5, 9.2, 20]
    infected = run(model, runs=20_000, times=times).I.values
    shifts = [-7, 0, 7, 14] if period else [0]
    for (moment, time), node in itertools.product(enumerate(times), (1, 2, 3)):
        own = edges[edges.j == node]
        spans = (np.clip(own.end + s, 0, time) - np.clip(own.start + s, 0, time) for s in shifts)
        assert_share(infected[:, moment, node], -math.expm1(-(sum(spans) * own.weight).sum()))


@pytest.mark.parametrize("layer", [{"groups": "all"}, {"degree": 6}])
def test_a_huge_rate_ends_although_nobody_recovers(layer):
    model = sir(500, {"net": layer}, "1e9 * mix(net, I)", simulation={"max_events": 10**7})
    assert last(run(model, runs=3, times=[1e6]), "I").tolist() == [500] * 3


def test_traits_act_in_waits_branches_and_hazards_of_the_untouched():
    model = Model(
        {"A": 300, "B": 0, "C": 0, "D": 0},
        {
            "wake": {"from": "A", "to": "B", "hazard": "pace"},
            "end": {
                "from": "B",
                "to": {"C": "kind == 'x'", "D": "kind != 'x'"},
                "dwell": "fixed(pace)",
            },
        },
        people=300,
        traits={"pace": "uniform(0, 2)", "kind": {"x": 0.25, "y": 0.75}},
    )
    results = run(model, runs=400, times=[1.5])
    asleep = integrate.quad(lambda pace: math.exp(-1.5 * pace) / 2, 0, 2)[0]
    ended = integrate.quad(lambda pace: -math.expm1(-pace * (1.5 - pace)) / 2, 0, 1.5)[0]
    for name, share in {"A": asleep, "C": ended / 4, "D": 3 * ended / 4}.items():
        assert_distribution(last(results, name), stats.binom(300, share))


@pytest.mark.parametrize(
    "wait", ["fixed(1)", "lognormal(meanlog=0, sdlog=12)", "uniform(id % 3, id % 3 + 1e-7)"]
)
def test_events_come_in_order_however_their_times_are_bunched(wait):
    moves = {
        "a": {"from": "A", "to": "B", "dwell": wait},
        "b": {"from": "B", "to": "C", "dwell": wait},
    }
    model = Model({"A": 20_000, "B": 0, "C": 0}, moves, people=20_000)
    table = line_list(model, until=1e40, seed=1)
    assert len(table) == 40_000 and table.time.is_monotonic_increasing
    # An event taken late would be given the time of the one before it.
    first = table.time[table.transition == "a"]
    assert first.nunique() == 1 if wait == "fixed(1)" else first.nunique() > 19_900


def test_care_that_is_shared_among_the_sick_begins_with_the_first():
    model = Model(
        {"A": 1, "H": 0, "R": 0},
        {
            "admission": {"from": "A", "to": "H", "dwell": "fixed(1)"},
            "discharge": {"from": "H", "to": "R", "hazard": "2 / total(H)"},
        },
        people=1,
    )
    assert_mean(last(run(model, runs=4000, times=[1.5]), "H"), math.exp(-1))


def test_a_blank_is_unlike_the_only_label_of_its_column():
    rows = pd.DataFrame({"id": range(4), "dosed": ["yes", None, None, "yes"]})
    hazard = "(dosed != 'yes') * mix(all, I)"
    model = sir({"rows": rows}, {"all": {"groups": "all"}}, hazard, [0])
    assert (last(run(model, runs=5, times=[50]), "I") == 3).all()


def test_a_trait_scales_a_matrix_layer():
    rows = pd.DataFrame({"id": range(3), "age": ["a", "b", "b"], "frail": [1, 2, 0]})
    model = sir(
        {"rows": rows},
        {"town": {"matrix": "C"}},
        "frail * mix(town, I) / mix(town, 1)",
        [0],
        strata={"age": ["a", "b"]},
        parameters={"C": {"over": ["age", "age"], "value": [[1, 5], [3, 2]]}},
    )
    caught = run(model, runs=4000, times=[1]).infection.sum("age").values[:, -1]
    assert_mean(caught, -math.expm1(-2 * 3 / (3 + 1)))
