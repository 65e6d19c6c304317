"""A forecast, or a filter's `simulate`, is the simulation that it continues."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_same_mean

from simcore import InputError, Model, SimcoreWarning, simulate
from simcore.analysis import fit, forecast, kalman_filter, particle_filter, report
from simcore.runners import open_results

ORIGIN, END = 12, 20
# Its reports are noiseless, and the data are of `blank`, which tells a filter nothing.
BUSY = Model(
    start="2020-03-01",
    strata={"age": ["young", "old"]},
    parameters={
        **{"k": 2, "k_low": 1, "day": 5, "doses": 100, "first": 3, "gap": 4, "last": 100},
        **{"turn": 4, "c": 0.5, "d": 2, "sunday": 0.5, "X0": 10, "clock": 30, "level": 1e6},
        "cap": 1e6,
        "low": {"value": 0.1, "prior": "uniform(0.05, 0.2)"},
        "contact": {"at": [0, "turn", 15], "values": [1, "c", 0.8]},
        "C": {"over": ["age", "age"], "value": [[1, 0.5], [0.25, 1]]},
        "out": 0.1,
    },
    compartments={"X": "X0", "V": 0},
    transitions={
        "a": {"to": "X", "rate": "k * contact * mix(C, 1 + age) * (1 + t / 4)"},
        "b": {"from": "X", "hazard": "out"},
    },
    events={
        "campaign": {"at": "day", "set": {"V": "V + doses"}},
        "slow": {"at": 7, "set": {"k": "k_low"}},
        "round": {"at": "first", "every": "gap", "until": "last", "set": {"V": "V + 1"}},
        "alarm": {"when": "t >= clock and t < clock + 1", "set": {"V": "V + 10"}},
        "surge": {"when": "total(V) > level", "set": {"V": "V + 1000"}},
        "brake": {"when": "total(V) > cap", "set": {"out": "low"}, "once": True},
    },
    observations={
        "blank": "normal(mean=low, sd=1)",
        "late": {
            "distribution": "normal(mean=a, sd=0)",
            "delay": "fixed(d)",
            "weekdays": {"sunday": "sunday"},
        },
        "weekly": {"distribution": "normal(mean=total(b), sd=0)", "interval": 7},
    },
    simulation={"method": "ode", "tolerance": 1e-10},
)
pytestmark = pytest.mark.filterwarnings("ignore:.*(no column|not converged)")


def blanks(times=range(1, ORIGIN + 1)):
    return pd.DataFrame({"blank": 0.1}, index=times)


@pytest.fixture(scope="module")
def carry():
    """Go on in each way, from a model with the values `past`, with the changes `new`."""
    fitted = fit(BUSY, blanks(), seed=1, jobs=1)

    def go(way, past=None, new=None, data=None, **options):
        model, data = BUSY.with_parameters(past), blanks() if data is None else data
        options = {"until": END, "every": 1, "runs": 1, "seed": 1, **options}
        if way == "forecast":
            own = replace(fitted, model=model, data=data)
            return forecast(own, scenarios={"new": new or {}}, jobs=1, **options).isel(scenario=0)
        return way(model, data, particles=2, seed=1).simulate(parameters=new, **options)

    return go


WAYS = ["forecast", particle_filter, kalman_filter]
every_way = pytest.mark.parametrize("way", WAYS)


def assert_continues(ahead, whole):
    for name in ("X", "V", "a", "b", "late", "weekly"):
        times = ahead["time"].values[name not in "XV" :]
        np.testing.assert_allclose(
            ahead[name].sel(time=times), whole[name].sel(time=times), 1e-6, 1e-6, err_msg=name
        )


@settings(max_examples=40)
@given(
    way=st.sampled_from(WAYS),
    past=st.fixed_dictionaries(
        {
            **dict.fromkeys(
                ["day", "first", "turn", "clock"], st.integers(0, 30).map(lambda x: x / 2)
            ),
            "gap": st.sampled_from([1.5, 4, 12]),
            "last": st.sampled_from([8, 12, 100]),
            "d": st.sampled_from([0, 0.5, 2, 9, 14]),
            "level": st.sampled_from([3, 150, 1e6]),
        }
    ),
    rows=st.sampled_from([range(1, 13), range(10, 13), [4, 8, 12], [12]]),
    every=st.sampled_from([0.5, 1, 4]),
)
def test_runs_go_on_as_the_simulation_does(carry, way, past, rows, every):
    whole = simulate(BUSY, parameters=past, until=END, every=every)
    if way == "forecast" and isinstance(rows, range) and every > 1:
        # Daily reports are summed, each with its own weekday's factor.
        daily = simulate(BUSY, parameters=past, until=END)["late"]
        whole["late"] = daily.rolling(time=every).sum().sel(time=whole["time"])
    assert_continues(carry(way, past, data=blanks(rows), every=every), whole)


@every_way
@pytest.mark.parametrize(
    ("past", "new"),
    [
        ({"day": 14}, {"day": 17, "doses": 7}),
        ({"day": -3}, {"day": 17}),
        ({"day": 14}, {"day": -1}),
        ({"first": 14}, {"first": 13, "gap": 2}),
        ({}, {"last": 16}),
        ({}, {"clock": 14}),
        ({}, {"sunday": 0.2, "X0": 10}),
        ({"turn": 14}, {"turn": 13, "c": 3}),
        ({}, {"contact": [1, "c", 2]}),
        ({}, {"level": 209}),
    ],
)
def test_a_change_that_leaves_the_past_alone_gives_its_own_simulation(carry, way, past, new):
    assert_continues(carry(way, past, new), simulate(BUSY, parameters=past | new, until=END))


@every_way
@pytest.mark.parametrize(
    ("past", "new", "message"),
    [
        ({}, {"day": 15}, "'campaign', which has happened at time 5"),
        ({"day": 12}, {"day": 15}, "'campaign', which has happened at time 12"),
        ({"day": 15}, {"day": 12}, "'campaign' to time 12"),
        ({}, {"first": 15}, "'round', which has happened at time 3"),
        ({"first": 15}, {"first": 2}, "'round' to time 2"),
        ({"clock": 4}, {"clock": 15}, "'alarm', which has happened at time 4"),
        ({}, {"clock": 4}, "'alarm' to time 4"),
        ({"level": 3}, {"level": 2207}, "'surge'.*twice"),
        ({}, {"doses": 5}, "'doses' has no effect.*'campaign' is over"),
        ({}, {"k_low": 5}, "'k_low' has no effect.*'slow' is over"),
        ({"cap": 3}, {"cap": 1e6}, "'cap' has no effect.*'brake' is over"),
        ({}, {"turn": 6}, "'turn' has no effect.*schedule 'contact'"),
        ({}, {"contact": [3, "c", 0.8]}, "'contact' has no effect"),
        ({}, {"X0": 3}, "'X0' only sets how runs begin"),
        ({}, {"V": 3}, "'V' only sets how runs begin"),
    ],
)
def test_a_change_that_cannot_act_is_refused_by_name(carry, way, past, new, message):
    with pytest.raises(InputError, match=message):
        carry(way, past, new)


@pytest.mark.parametrize(
    ("new", "message", "gained"),
    [
        ({"gap": 5}, "'round' keeps the occasions.*begins at time 13", 2),
        ({"k": 2}, "sets 'k' back.*'slow'", 2),
        ({"doses": 5, "last": 16}, "'doses' has no effect", 1),
    ],
)
def test_a_change_that_acts_in_part_is_pointed_out(carry, new, message, gained):
    with pytest.warns(SimcoreWarning, match=message):
        doses = carry("forecast", new=new)["V"].isel(run=0, age=0).values
    assert (doses[0], doses[-1]) == (103, 103 + gained)


@every_way
def test_new_rates_and_matrices_act_from_the_origin(carry, way):
    usual, changed = (carry(way, new=new) for new in ({}, {"k": 3, "C": [[2, 1], [0.5, 2]]}))
    np.testing.assert_allclose(changed["a"], 6 * usual["a"], rtol=1e-6)


@every_way
@pytest.mark.parametrize(("old", "new"), [(2, 5), (5, 1), (0, 3), (3, 0)])
def test_a_new_delay_applies_to_later_events_and_loses_no_report(carry, way, old, new):
    past = {"d": old, "sunday": 1}
    events = simulate(BUSY, parameters=past, until=END)["a"].values[0]
    expected = np.zeros((END + 6, 2))
    for day, count in enumerate(events):
        expected[day + (old if day <= ORIGIN else new)] += count
    found = carry(way, past, {"d": new}, record=["late"])["late"].values[0, 1:]
    np.testing.assert_allclose(found, expected[ORIGIN + 1 : END + 1], 1e-6, 1e-9)


def test_an_event_at_the_start_does_not_happen_again(carry):
    assert (carry(particle_filter, {"day": 0}, data=blanks([0]), until=2)["V"] == 100).all()


WARD = Model(
    parameters={"k": {"value": 4, "walk": 0.1}, "m": {"value": 0, "prior": "uniform(-1, 1)"}},
    compartments={"Q": 30, "R": 0},
    transitions={
        "enter": {"to": "Q", "rate": "k"},
        "leave": {"from": "Q", "to": "R", "dwell": "gamma(mean=7, shape=20)"},
    },
    events={"flood": {"when": "R > 10", "set": {"Q": "Q + 20"}}},
    observations={
        "blank": "normal(mean=m, sd=1)",
        "late": {"distribution": "poisson(leave)", "delay": "fixed(3)"},
    },
)


@pytest.mark.parametrize(("method", "dt"), [("exact", None), ("tau", None), ("binomial", 0.5)])
def test_random_runs_go_on_with_their_clocks_walks_and_reports(method, dt):
    options = {"method": method, "dt": dt, "seed": 1}
    record = ["Q", "R", "k", "flood", "late"]
    whole = simulate(WARD, until=12, runs=1000, record=record, **options)
    data = blanks([2, 4, 6])
    effort = {"algorithm": "pmcmc", "particles": 2, "chains": 1, "iterations": 20}
    fitted = fit(WARD, data, jobs=1, **effort, **options)
    ahead = {"until": 12, "every": 1, "runs": 1000, "record": record, "seed": 2}
    for runs in (
        forecast(fitted, jobs=1, **ahead).isel(scenario=0),
        particle_filter(WARD, data, **options).simulate(**ahead),
    ):
        for name in record:
            for time in (7, 9, 12):
                assert_same_mean(runs[name].sel(time=time), whole[name].sel(time=time))


@pytest.fixture(scope="module")
def regional():
    model = Model(
        parameters={"k": {"value": 100, "prior": "uniform(1, 400)"}, "d": 1, "day": 5, "size": 1},
        compartments={"X": 0},
        transitions={"a": {"to": "X", "rate": "k * t"}},
        events={"halve": {"at": "day", "set": {"k": "k / size"}}},
        observations={"y": {"distribution": "poisson(a)", "delay": "fixed(d)"}},
        simulation={"method": "ode"},
    )
    t = np.arange(10, 16)
    data = pd.DataFrame({"y[north]": 100 * (t - 1) - 50, "y[south]": 100 * (t - 8) - 50}, index=t)
    own = {"d": [1, 8], "day": [0, 17], "size": [2, 4], "X": [0, 9]}
    return fit(model, data, regions=pd.DataFrame(own, ["north", "south"]), seed=1, jobs=1)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([{}, {"d": 3}, {"k": 7}]), st.sampled_from([0.5, 2]))
def test_a_region_has_the_same_forecast_alone_and_among_others(regional, seed, new, every):
    options = {"seed": seed, "scenarios": {"a": {}, "b": new}, "every": every, "runs": 20}
    together = forecast(regional, jobs=1, **options)
    for region in regional:
        alone = forecast(regional, region=region, jobs=1, **options)
        for name in ("X", "a", "y", "parameter_k"):
            np.testing.assert_array_equal(together[name].sel(region=region), alone[name])


def test_a_forecast_keeps_each_regions_model_delay_and_draws(regional, tmp_path):
    options = {"horizon": 3, "seed": 1, "jobs": 1, "scenarios": {"a": {}, "b": {"d": 3}}}
    forecast(regional, tmp_path / "f.h5", **options).close()
    with open_results(tmp_path / "f.h5") as runs:
        south = runs.sel(region="south", scenario="a")
        rate = south["y"].isel(time=slice(1, None)) / south["parameter_k"]
        np.testing.assert_allclose(rate.mean("run"), [7.5, 8.5, 9.5], atol=4 * 0.31 / 1000**0.5)
        for region, found in regional.items():
            own = json.loads(runs.attrs["regions"])[region]
            assert regional["north"].model.with_parameters(own) == found.model
            assert np.isin(runs["parameter_k"].sel(region=region), found.draws["k"]).all()
        model = Model.from_dict(json.loads(runs.attrs["model"]))
        assert (model.parameters["size"].value, model.compartments["X"].value) == ((2, 4), (0, 9))
        assert "its own d, day" in model.description
        np.testing.assert_array_equal(runs["d"], [np.nan, 3])


def test_a_refusal_names_its_region(regional):
    with pytest.raises(InputError, match=r"region 'north': scenario 'a'.*'halve'"):
        forecast(regional, scenarios={"a": {"day": 18}})


def test_reports_give_each_regions_own_values(regional, tmp_path):
    for results in (regional, forecast(regional, runs=20, seed=1, jobs=1)):
        page = report(results, tmp_path / "a.html").read_text()
        assert '<th scope="row">south</th><td>9</td><td>100</td><td>8</td><td>17</td>' in page


def test_data_for_a_stratum_of_one_label_are_kept(steady, counts):
    both = {"cases": "poisson(arrival / 2)", "size": "poisson(total(X))"}
    data = counts.add_suffix("[all]").assign(size=21 * counts.index)
    found = fit(steady(strata={"age": ["all"]}, observations=both), data, seed=1, jobs=1)
    again = particle_filter(found.model, found.data, particles=1)
    assert again.log_likelihood == pytest.approx(found.log_likelihood)
