import numpy as np
import pytest
from sampling import STANDARD_ERRORS

from simcore import InputError, Model, Transition, load_model, simulate
from simcore.analysis import outcomes
from simcore.analysis._ensembles import headline
from simcore.analysis._ensembles.outbreak import find_outbreak

ONE_CASE = {"N": 100_000, "I0": 1, "beta": 2, "gamma": 1}


def means(runs, **options):
    return outcomes(runs, **options).set_index(["variable", "outcome"])["mean"].to_dict()


@pytest.fixture
def by_hand(dataset):
    return dataset(X=[[1, 7, 7, 3, 2]], new=[[0, 9, 2, 4, 1]], start="2020-03-01")


def test_definitions(by_hand):
    assert means(by_hand) == {
        ("X", "peak"): 7,
        ("X", "peak_time"): 1,
        ("X", "final"): 2,
        ("new", "peak"): 9,
        ("new", "peak_time"): 1,
        ("new", "total"): 16,
    }


def test_a_window_holds_the_state_at_its_start_but_not_the_count(by_hand):
    found = means(by_hand, since=1, until="2020-03-04")
    assert [found["X", name] for name in ("peak", "peak_time", "final")] == [7, 1, 3]
    assert [found["new", name] for name in ("peak", "peak_time", "total")] == [4, 3, 6]
    assert found["new", "total"] + means(by_hand, until=1)["new", "total"] == 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": 1.4}, r"since: 1.4 is not an output time. The nearest is 1 \(2020-03-02\)"),
        ({"until": 99}, "until: 99 is not an output time"),
        ({"since": 3, "until": 2}, "must come before"),
        ({"outcomes": "peek"}, "Did you mean 'peak'"),
        ({"variables": "X", "outcomes": "total"}, "Compartments have"),
        ({"outcomes": "final_size"}, "infection = true"),
        ({"variables": ["X", "outbreak"]}, "infection = true"),
        ({"threshold": -1}, "whole number"),
    ],
)
def test_bad_options_are_refused(by_hand, options, message):
    with pytest.raises(InputError, match=message):
        outcomes(by_hand, **options)


def test_the_peak_of_a_total_is_not_the_total_of_the_peaks(dataset):
    runs = dataset(X=[[[5, 0], [0, 4]]], strata={"age": ["a", "b"]})
    assert outcomes(runs, outcomes="peak")["mean"].tolist() == [5]
    assert outcomes(runs, outcomes="peak", strata="age")["mean"].tolist() == [5, 4]


def test_the_default_threshold_counts_people_once_however_many_strata_they_have():
    model = Model(
        {"S": 299, "I": 1, "R": 0},
        {
            "infection": Transition("S", "I", hazard="0.01 * mix(everyone, I)", infection=True),
            "recovery": Transition("I", "R", hazard=1),
        },
        people={"count": 300},
        strata={"age": ["child", "adult"]},
        traits={"age": {"child": 0.25, "adult": 0.75}},
        contacts={"everyone": {"groups": "all"}},
    )
    assert outcomes(simulate(model, until=1, seed=1)).attrs["threshold"] == {"baseline": 30}


def test_early_extinction_is_one_over_r0_however_coarse_the_outputs():
    runs = simulate("sir", parameters=ONE_CASE | {"N": 2000}, times=[0, 99], runs=8000, seed=1)
    table = outcomes(runs, variables="outbreak").set_index("outcome")
    row, error = table.loc["early_extinction"], np.sqrt(0.25 / 8000)
    assert abs(row["mean"] - 0.5) < STANDARD_ERRORS * error
    assert row["mc_error"] == pytest.approx(np.sqrt(row["mean"] * (1 - row["mean"]) / 7999))
    assert table.attrs["threshold"] == {"baseline": 200}
    assert table.loc["final_size", "mean"] == runs["R"][:, -1].mean() - 1
    # The first case recovers before infecting anyone with probability 1 / (1 + R0).
    alone = means(runs, threshold=0)["outbreak", "early_extinction"]
    assert abs(alone - 1 / 3) < STANDARD_ERRORS * np.sqrt(2 / 9 / 8000)


def test_an_outbreak_that_is_still_small_is_not_extinct():
    runs = simulate("sir", parameters=ONE_CASE, times=[0, 1], runs=8000, seed=2)
    exact = (np.e - 1) / (2 * np.e - 1)  # a linear birth and death process, at time 1
    found = means(runs)["outbreak", "early_extinction"]
    assert abs(found - exact) < STANDARD_ERRORS * np.sqrt(exact * (1 - exact) / 8000)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"record": ["infection", "I"]}, ["final_size", "early_extinction"]),
        ({"record": ["infection", "S"]}, ["final_size"]),
        ({"method": "ode"}, ["final_size"]),
        ({"record": ["I"]}, []),
        ({"times": [50, 100]}, []),
    ],
)
def test_the_outbreak_has_only_the_outcomes_that_the_runs_can_tell(settings, expected):
    table = outcomes(simulate("sir", seed=1, **settings))
    assert table["outcome"][table["variable"] == "outbreak"].tolist() == expected


def test_totals_are_refused_once_times_are_dropped():
    runs = simulate("sir", seed=1).sel(time=[0, 90, 180])
    with pytest.raises(InputError, match="totals would be too low"):
        outcomes(runs)
    assert means(runs, variables="R")["R", "final"] == runs["R"][0, -1]


def test_the_infected_are_those_who_are_or_will_be_infectious():
    assert find_outbreak(load_model("seirs")).infected == ("E", "I")
    assert find_outbreak(load_model("boarding-school")).infected == ("I",)
    water = Model(
        {"S": 99, "I": 1, "W": 0, "R": 0, "D": 0},
        {
            "infection": Transition("S", "I", hazard="(1 - exp(-W / (S + I + R))) * exp(-D / 999)"),
            "shedding": Transition("I", "I + W", hazard=1),
            "recovery": Transition("I", "R", hazard=1),
            "death": Transition("I", "D", hazard=1),
            "waning": Transition("R", "S", hazard=1),
        },
    )
    found = find_outbreak(water)
    assert (found.infectious, found.infected) == (("W",), ("I", "W"))


def test_the_headline_says_when_it_reads_only_some_runs(monkeypatch):
    runs = simulate("sir", runs=100, seed=1)
    table, notes = headline.headline(runs)
    assert table["outcome"].tolist() == [
        "peak of I",
        "peak time of I",
        "final size",
        "early extinction",
    ]
    assert table.iloc[0, 1].startswith(f"{runs['I'].max('time').median():.0f} (")
    assert len(notes) == 1
    monkeypatch.setattr(headline, "_MOST_VALUES", 3 * 181 * 10)
    table, notes = headline.headline(runs)
    assert table.iloc[0, 1].startswith(f"{runs['I'][:10].max('time').median():.0f} (")
    assert "first 10 of 100 runs" in notes[1]
