"""Transmission trees, against closed forms and against counting case by case."""

import math
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from simcore import InputError, Model, SimcoreWarning, line_list
from simcore.analysis import reproduction_number, transmission_tree
from simcore.analysis._trees.dispersion import dispersion
from simcore.cli._app import main

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")


def assert_near(found, expected, error):
    assert abs(found - expected) < 4 * error, (found, expected, error)


def sir(people, contacts, hazard, dwell, first=1, **more):
    return Model.from_dict(
        {
            "people": {"count": people, "seed": 1},
            "contacts": contacts,
            "compartments": {"S": people - first, "I": first, "R": 0},
            "transitions": {
                "infection": {"from": "S", "to": "I", "hazard": hazard, "infection": True},
                "recovery": {"from": "I", "to": "R", "dwell": f"fixed({dwell})"},
            },
            **more,
        }
    )


def branching(mean, first):
    """Offspring are negative binomial, and the intervals have the density t / 12.5 up to 5."""
    return sir(
        2_000_000,
        {"all": {"groups": "all"}},
        "R0 / 12.5 / 2e6 * mix(all, spread * I * since(I))",
        5,
        first,
        parameters={"R0": mean},
        traits={"spread": "gamma(mean=1, shape=0.16)"},
    )


def test_negative_binomial_offspring_and_a_known_profile():
    tree = transmission_tree(line_list(branching(0.8, 200), runs=40, until=1000, seed=1))
    (found,), law = tree.summary.itertuples(), stats.nbinom(0.16, 0.16 / 0.96)
    count = found.counted
    assert count == found.cases > 20_000
    assert_near(found.R, 0.8, law.std() / math.sqrt(count))
    support = np.arange(500)
    up, down = (stats.nbinom(k, k / (k + 0.8)).logpmf(support) for k in (0.1601, 0.1599))
    information = law.pmf(support) @ ((up - down) / 0.0002) ** 2
    assert_near(found.dispersion, 0.16, (count * information) ** -0.5)
    for number, share in enumerate(tree.offspring.share[:5]):
        assert_near(share, law.pmf(number), math.sqrt(law.pmf(number) / count))
    intervals = tree.generation_intervals.interval
    assert stats.kstest(intervals, lambda t: (t / 5) ** 2).pvalue > 1e-4
    assert_near(found.interval_mean, 10 / 3, math.sqrt(25 / 18 / len(intervals)))


def test_censoring_is_marked_and_biases_nothing_that_is_counted():
    rows = line_list(branching(1.5, 100), runs=30, until=14, seed=2)
    with pytest.warns(SimcoreWarning, match="still infected .* at time 9"):
        tree = transmission_tree(rows)
    assert (tree.cases.censored == (tree.cases.time > 9)).all()
    (found,), by_day = tree.summary.itertuples(), tree.reproduction
    assert_near(found.R, 1.5, math.sqrt((1.5 + 1.5**2 / 0.16) / found.counted))
    assert_near(found.interval_mean, 10 / 3, math.sqrt(25 / 18 / len(tree.generation_intervals)))
    assert by_day.time[by_day.censored > 0].tolist() == [9, 10, 11, 12, 13]
    for day in by_day[by_day.censored == 0].itertuples():
        assert_near(day.R, 1.5, math.sqrt((1.5 + 1.5**2 / 0.16) / day.cases))
    assert transmission_tree(rows, since=2, until=8).summary.counted[0] == by_day.cases[2:8].sum()
    with pytest.warns(SimcoreWarning, match="rows have been"):
        assert transmission_tree(rows[rows.run == 0], until=8).layers.attack_rate.isna().all()


def test_one_household():
    """Ball's final size for four susceptibles, in runs of which many have no case."""
    model = sir(5, {"home": {"groups": "all"}}, "0.1 * mix(home, I)", 5)
    tree = transmission_tree(line_list(model, runs=3000, until=50, seed=3))
    chances = np.array([0.135335, 0.078359, 0.102349, 0.209916, 0.474041])
    spread = math.sqrt(chances @ np.arange(5) ** 2 - 2.808968**2)
    assert_near(5 * tree.layers.attack_rate[0], 2.808968, spread / math.sqrt(3000))
    # The kth case of a run has the 4 - k who are left as contacts.
    assert tree.layers.contacts[0] == (3 - tree.cases.groupby("run").cumcount()).sum()
    with pytest.raises(InputError, match="transmission_tree"):
        reproduction_number(model)


def test_the_secondary_attack_rate_is_the_transmissibility_where_nobody_competes():
    model = sir(200_000, {"net": {"degree": 3}}, "0.1 * mix(net, I)", 5, first=20)
    tree = transmission_tree(line_list(model, runs=100, until=1000, seed=4))
    (layer,), chance = tree.layers.itertuples(), 1 - math.exp(-0.5)
    assert_near(
        layer.secondary_attack_rate, chance, math.sqrt(chance * (1 - chance) / layer.contacts)
    )
    assert tree.summary.dispersion[0] == np.inf
    other = model.replace(people={"count": 200_000, "seed": 2})
    rows = line_list(model, runs=2, until=1000, seed=4)
    rows.attrs["model"] = line_list(other, until=1).attrs["model"]
    with pytest.warns(SimcoreWarning, match="not those of the line list"):
        assert transmission_tree(rows).layers.contacts.isna().all()


def test_everything_at_once_against_counting_case_by_case():
    """With reinfection, branches, stages, imports, isolation, seeding, text ids and dates."""
    graph = nx.relabel_nodes(nx.gnm_random_graph(60, 120, seed=1), "p{}".format)
    homes = {name: at // 4 for at, name in enumerate(graph)}
    pressure = "0.1 * mix(home, I) + 0.15 * mix(net, I)"
    model = Model.from_dict(
        {
            "start": "2021-01-01",
            "people": {"rows": pd.DataFrame({"id": [*homes], "house": [*homes.values()]})},
            "contacts": {"home": {"groups": "house"}, "net": graph},
            "compartments": {
                "S": 58,
                "E": 0,
                "I": {"people": ["p0", "p1"]},
                "Q": 0,
                "R": 0,
                "A": 0,
            },
            "transitions": {
                "caught": {"from": "S", "to": "E", "hazard": pressure, "infection": True},
                "mild": {"from": "R", "to": "A", "hazard": "0.02 * mix(net, I)", "infection": True},
                "imported": {"from": "S", "to": "E", "hazard": 0.002},
                "onset": {"from": "E", "to": {"I": 0.9, "R": 0.1}, "dwell": "fixed(1)"},
                "recovery": {"from": ["I", "A"], "to": "R", "hazard": 0.25},
                "waning": {"from": "R", "to": "S", "hazard": 0.1},
            },
            "responses": {
                "isolated": {"on": "onset", "chance": 0.3, "delay": 1, "from": "I", "to": "Q"},
                "released": {"on": "isolated", "delay": 2, "from": "Q", "to": "I"},
            },
        }
    )
    rows = line_list(model, runs=8, until=80, seed=5)
    with pytest.warns(SimcoreWarning, match="still infected"):
        tree = transmission_tree(rows, until="2021-03-20")
    cases, firsts = [], {}
    for run, own in rows.groupby("run"):
        current, firsts[run] = {}, {"p0": -1, "p1": -1}
        for row in own.itertuples():
            if row.transition in ("caught", "mild", "imported"):
                case = {"row": row, "children": [], "open": row.transition != "mild"}
                if parent := current.get(row.infector):
                    parent["children"].append(row)
                case["interval"] = row.time - parent["row"].time if parent else np.nan
                cases.append(case)
                current[row.individual] = case
                firsts[run].setdefault(row.individual, row.time)
            elif (
                row.transition.startswith(("recovery", "onset_to_R")) and row.individual in current
            ):
                current.pop(row.individual)["open"] = False
    assert tree.cases.duplicated(["run", "individual"]).sum() > 100
    assert tree.cases.offspring.tolist() == [len(case["children"]) for case in cases]
    assert tree.cases.censored.tolist() == [case["open"] for case in cases]
    np.testing.assert_array_equal(tree.cases.interval, [case["interval"] for case in cases])
    layers = tree.layers.set_index("layer")
    assert layers.infections["(no infector)"] == (rows.transition == "imported").sum() > 0
    for layer, met in (("net", graph.has_edge), ("home", lambda a, b: homes[a] == homes[b])):
        passed = [
            any((child.individual, child.layer) == (other, layer) for child in case["children"])
            for case, counted in zip(cases, tree.cases.counted, strict=True)
            for other in homes
            if counted and met(case["row"].individual, other)
            if firsts[case["row"].run].get(other, np.inf) > case["row"].time
        ]
        assert layers.contacts[layer] == len(passed) > 100
        assert layers.secondary_attack_rate[layer] == pytest.approx(np.mean(passed))
    ax = tree.plot(run=2, ax=Figure().add_subplot())
    assert len(ax.collections[1].get_segments()) == tree.cases.query("run == 2").infector.count()
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["home", "net"]


def test_those_whom_an_event_infects_are_first_cases_and_total_is_warned_of():
    model = Model.from_dict(
        {
            "people": {"count": 30},
            "contacts": {"all": {"groups": "all"}},
            "parameters": {"far": 0},
            "compartments": {"S": 29, "I": 1},
            "transitions": {
                "infection": {
                    "from": "S",
                    "to": "I",
                    "hazard": "0.015 * mix(all, I) + far * total(I)",
                },
                "recovery": {"from": "I", "to": "S", "dwell": "fixed(2)"},
            },
            "events": {
                "seed": {
                    "every": 10,
                    "until": 90,
                    "set": {"S": "S - min(S, 3)", "I": "I + min(S, 3)"},
                }
            },
        }
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        tree = transmission_tree(
            line_list(model, runs=5, until=400, seed=6, parameters={"far": 0.002})
        )
    assert any("through total()" in str(each.message) for each in caught)
    assert 1.9 < tree.cases.interval.max() <= 2


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2)), min_size=1, max_size=30),
    st.randoms(),
)
def test_any_forest_in_any_order(steps, random):
    times, depths, infectors = [0], [0], [None]
    for choice, gap in steps:
        infectors.append(parent := choice % len(times))
        times.append(times[parent] + gap)
        depths.append(depths[parent] + 1)
    table = pd.DataFrame({"individual": range(len(times)), "infector": infectors, "time": times})
    shuffled = table.iloc[random.sample(range(len(table)), len(table))]
    cases = transmission_tree(shuffled, end="over").cases.sort_values("individual")
    assert cases.generation.tolist() == depths
    assert cases.offspring.tolist() == [infectors.count(case) for case in range(len(times))]


def test_dispersion_has_the_greatest_likelihood():
    counts = np.array([0] * 20 + [1] * 5 + [2, 3, 9, 17])
    best = dispersion(counts)
    fits = [
        stats.nbinom(k, k / (k + counts.mean())).logpmf(counts).sum()
        for k in best * np.array([0.999, 1, 1.001])
    ]
    assert np.argmax(fits) == 1 and math.isnan(dispersion(np.zeros(5, int)))


def test_hagelloch(data):
    file, columns = (
        data / "contacts/hagelloch_measles.csv",
        {"individual": "case_ID", "date": "date_of_prodrome"},
    )
    with pytest.warns(SimcoreWarning, match="3 of 188 cases come after the first"):
        tree = transmission_tree(file, columns=columns, end="over")
    table = pd.read_csv(file, index_col="case_ID", parse_dates=["date_of_prodrome"])
    onset, known = table.date_of_prodrome, table.infector.dropna().astype(int)
    assert tree.summary.R[0] == len(known) / 188 and tree.offspring.offspring.max() == 30
    intervals = (onset[known.index].to_numpy() - onset[known].to_numpy()) / np.timedelta64(1, "D")
    assert tree.summary.interval_mean[0] == pytest.approx(intervals.mean())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,,1 / b,b,2", "line 3: 'b' infects themselves"),
        ("a,,1 / b,a,2 / b,a,2", "line 4: 'b' is listed twice"),
        ("a,b,1 / b,a,2", "in a circle"),
        ("a,,1 / b,a,2 / c,a,soon", "line 4.*Save it as"),
        ("a,,1 / b,a, / c,a,3", "line 3, column 'time' is blank"),
        ("1,,1 / NA,1,2 / 3,1,2", "line 3, column 'individual' is blank"),
    ],
)
def test_faulty_tables(save, rows, message):
    with pytest.raises(InputError, match=message):
        transmission_tree(save(f"individual,infector,time / {rows}"))


@pytest.mark.parametrize(
    ("rows", "end", "message"),
    [
        ("a,,1 / b,z,2", "over", "have no row.*'z'"),
        ("a,,2 / b,a,1 / c,,0", "over", "negative intervals"),
        ("a,,0 / b,a,5 / c,b,10", 12, "1 of 3 cases are too recent"),
    ],
)
def test_doubtful_tables(save, rows, end, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        transmission_tree(save(f"individual,infector,time / {rows}"), end=end)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        ("1E+00,,0 / 2,1.0,1 / 3,1,2", [1, 2, 3]),
        ("1,,0 / 2,1.0,1 / 2a,1,2", ["1", "2", "2a"]),
        ("NA,,0 / b,NA,1 / c,NA,2", ["NA", "b", "c"]),
        ("01,,0 / 1,01,1 / 2,01,2", ["01", "1", "2"]),
    ],
)
def test_ids_however_they_are_spelt(save, rows, ids):
    cases = transmission_tree(save(f"individual,infector,time / {rows}"), end="over").cases
    assert cases.individual.tolist() == ids and cases.offspring.tolist() == [2, 0, 0]


def test_the_command(save, capsys, tmp_path):
    file = save("Case;Infector;Onset / 1;NA;30.01.2020 / 2;1.0;03.02.2020 / 3;1.0;05.02.2020")
    flags = ["--column=individual=Case", "--column=date=Onset", "--end=over", "--every=7"]
    with pytest.raises(SystemExit) as stop:
        main(["tree", str(file), *flags, "--table=reproduction", f"--plot={tmp_path / 'a.png'}"])
    assert not stop.value.code and (tmp_path / "a.png").stat().st_size
    assert "baseline,0.0,2020-01-30,3,0.666" in capsys.readouterr().out
