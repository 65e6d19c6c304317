import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore import InputError, Model, Parameter, SimcoreWarning
from simcore.analysis import compare, outcomes, summarize
from simcore.analysis._ensembles.ensemble import Ensemble
from simcore.analysis._ensembles.grid import Grid
from simcore.runners import run_ensemble

ARRIVALS = Model(
    {"X": 0},
    {"arrive": {"to": "X", "rate": "size * (1 - masks) * (1 - tracing) * (t < stop)"}},
    parameters={"size": 1, "masks": 0, "tracing": 0, "stop": 99},
    simulation={"until": 4, "method": "ode"},
    start="2020-03-01",
)
BUNDLES = {
    "place": {"city": {"size": 1000}, "a, b=c": {"size": 10, "labels": {"rural": True}}},
    "plan": {
        "none": {},
        "m": {"masks": 0.5},
        "t": {"tracing": 0.2},
        "mt": {"masks": 0.5, "tracing": 0.2},
    },
}
TOTAL = {"variables": "arrive", "outcomes": "total"}


def run(folder, scenarios):
    with run_ensemble(ARRIVALS, folder / "a.h5", runs=1, scenarios=scenarios, jobs=1) as results:
        return results.load()


def ratios(runs, baseline, **options):
    table = compare(runs, baseline, **TOTAL, **options)
    return table[table["measure"] == "ratio"]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    axes = {name: list(own) for name, own in BUNDLES.items()}
    return run(tmp_path_factory.mktemp("grid"), {"bundles": BUNDLES, "grid": axes})


@pytest.mark.parametrize("baseline", [{"plan": "none"}, "plan=none", "masks=0.0,tracing=0"])
def test_each_scenario_is_compared_with_its_own_like(grid, baseline):
    table = ratios(grid, baseline)
    assert table["estimate"].tolist() == pytest.approx([0.5, 0.8, 0.4] * 2)
    assert (
        table["baseline"].tolist() == ["place=city,plan=none"] * 3 + ["place=a, b=c,plan=none"] * 3
    )
    assert table["rural"].tolist() == [False] * 3 + [True] * 3


def test_one_parameter_of_a_bundle_leaves_the_others_as_they_are(grid):
    table = ratios(grid, {"masks": 0})
    assert table["plan"].tolist() == ["m", "mt"] * 2
    assert table["estimate"].tolist() == pytest.approx([0.5] * 4)
    assert ratios(grid, "rural=False")["estimate"].tolist() == pytest.approx([0.01] * 4)


def test_a_baseline_by_name_adds_no_columns(grid):
    assert list(ratios(grid, "place=city,plan=none"))[-1] == "upper"


def test_scenarios_are_chosen_by_their_levels(grid):
    def chosen(scenarios):
        return list(summarize(grid, scenarios=scenarios)["scenario"].unique())

    assert chosen({"place": "city", "plan": ["m", "t"]}) == [
        "place=city,plan=m",
        "place=city,plan=t",
    ]
    assert chosen(["rural=true,plan=m", "place=city,plan=t"]) == [
        "place=a, b=c,plan=m",
        "place=city,plan=t",
    ]
    assert len(outcomes(grid, scenarios="place=a, b=c", **TOTAL)) == 4
    assert len(ratios(grid, "plan=none", scenarios={"plan": "mt"})) == 2


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        (None, "or a level such as plan=none"),
        ("plna=none", "unknown factor 'plna'. Did you mean 'plan'"),
        ("plan=none,palce=city", "Did you mean 'place'"),
        ({"plan": "nnoe"}, "unknown level of plan 'nnoe'. Did you mean 'none'"),
        ("plan=none,plan=m", "two levels"),
        ({"plan": ["none", "m"]}, "one level"),
        ({"plan": "none", "masks": 0.5}, "no scenario has"),
        ({}, "level of a factor"),
        (["plan=none"], "scenario's name"),
    ],
)
def test_bad_baselines_are_refused(grid, baseline, message):
    with pytest.raises(InputError, match=message):
        compare(grid, baseline)


def test_a_scenario_without_a_like_is_not_compared_with_another(grid):
    with pytest.warns(SimcoreWarning, match="3 of the scenarios cannot be compared"):
        assert {*ratios(grid.isel(scenario=slice(1, None)), "plan=none")["rural"]} == {True}
    with pytest.raises(InputError, match="in that alone"):
        compare(grid.isel(scenario=[0, 5]), "plan=none")


@pytest.mark.parametrize(
    "also", [{"tracing": 0.5}, {"tracing": {"at": [0, 1], "values": [0, 0.5]}}, {"size": 1}]
)
def test_a_parameter_is_not_credited_with_what_another_did(tmp_path, also):
    drawn = Parameter(1, prior="uniform(5, 10)")
    model = ARRIVALS.replace(parameters={**ARRIVALS.parameters, "size": drawn})
    scenarios = {"a": {}, "b": {"masks": 0.5}, "c": {"masks": 0.8, **also}}
    options = {"runs": 3, "sample": "lhs", "seed": 1, "jobs": 1}
    with run_ensemble(model, tmp_path / "a.h5", scenarios=scenarios, **options) as runs:
        with pytest.warns(SimcoreWarning, match="otherwise the same: 'c'"):
            assert ratios(runs, "masks=0")["estimate"].tolist() == pytest.approx([0.5])
        if "size" in also:
            assert Ensemble(runs).factors.levels["size"] == ["sampled", "sampled", "1"]


def test_likes_are_told_apart_by_their_schedules(tmp_path):
    tracing = [{"at": [0, 1], "values": [0, later]} for later in (0.1, 0.9)]
    points = itertools.product(tracing, [0, 0.5])
    runs = run(tmp_path, {f"s{n}": {"tracing": t, "masks": m} for n, (t, m) in enumerate(points)})
    assert ratios(runs, "masks=0")["baseline"].tolist() == ["s0", "s2"]


def test_a_table_is_matched_by_its_labels_and_not_by_what_follows_from_them(tmp_path):
    rows = {"name": list("abcd"), "size": [8, 4, 20, 5], "labels.plan": ["no", "yes"] * 2}
    runs = run(tmp_path, pd.DataFrame(rows | {"labels.baseline": list("xxyy")}))
    table = ratios(runs, {"plan": "no"})
    assert table["estimate"].tolist() == pytest.approx([0.5, 0.25])
    assert table[["baseline", "factor_baseline"]].values.tolist() == [["a", "x"], ["c", "y"]]
    with pytest.raises(InputError, match="no factor tells 'a' from 'c'"):
        compare(runs.drop_vars(["baseline", "size"]), {"plan": "no"})


def test_dates_and_initial_counts_are_known_as_they_were_written(tmp_path):
    days = [datetime.date(2020, 3, 2), datetime.date(2020, 3, 3)]
    runs = run(
        tmp_path, {"grid": {"X": [1, 2], "stop": days}, "X=3 or so": {"X": 3, "stop": days[0]}}
    )
    assert Ensemble(runs).factors.distinct("X") == ["1", "2", "3"]
    for baseline in ("stop=2020-03-02", {"stop": days[0]}):
        assert ratios(runs, baseline)["estimate"].tolist() == pytest.approx([2, 2], rel=1e-3)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(list(itertools.product(range(3), repeat=3))), min_size=1, max_size=12)
)
def test_every_scenario_has_one_place_in_any_grid(dataset, points):
    names = [f"s{at}" for at in range(len(points))]
    runs = dataset(names, X=np.ones((len(points), 1, 1)))
    runs = runs.assign_coords(
        {k: ("scenario", v) for k, v in zip("abc", np.array(points).T, strict=True)}
    )
    for first in ([], ["b"], ["c", "a"]):
        rows = Grid.of(Ensemble(runs), names, first).rows
        assert sorted(name for row in rows.values() for name in row.values()) == sorted(names)
