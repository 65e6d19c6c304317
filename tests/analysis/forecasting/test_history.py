"""The data that travel with a forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simcore.analysis import baseline_forecast, fit, forecast, particle_filter, pool
from simcore.analysis._forecasting.ahead import history_of
from simcore.runners import open_results

WEEKS = pd.date_range("2024-01-08", periods=3, freq="7D")


def reports(runs, part="value", **labels):
    history = history_of(runs, "cases")
    return (
        None if history is None else history.sel(part=part, **labels).to_series().dropna().to_dict()
    )


@pytest.fixture(scope="module")
def two_places(steady):
    model = steady(strata={"location": ["01", "02"]}, start="2024-01-01")
    data = pd.DataFrame({"cases[01]": [50, 55, 60], "cases[02]": [40, np.nan, 45]}, WEEKS)
    return particle_filter(model, data, particles=20, seed=1).simulate(until=35, every=7)


def test_they_follow_selections_renaming_and_an_appended_total(two_places):
    second = {-14: 40, 0: 45}
    assert reports(two_places, location="01") == {-14: 50, -7: 55, 0: 60}
    assert reports(two_places.sel(location="02")) == second
    assert reports(two_places.isel(location=[1, 0]).rename(location="state"), state="02") == second
    total = two_places.sum("location").expand_dims(location=["US"])
    other = (2 * total).assign_coords(location=["twice"])
    joined = xr.concat([two_places, total, other], "location")
    assert reports(joined, location="US") == {-14: 90, 0: 105}
    assert reports(joined, location="twice") == {}


def test_they_are_not_guessed_for_runs_that_cannot_be_matched(two_places):
    assert reports(two_places.mean("location")) is None
    one = two_places.isel(location=0, drop=True)
    assert reports(xr.concat([one, one], xr.DataArray(["a", "b"], dims="place"))) is None


def test_a_pool_has_those_of_any_member(two_places, tmp_path):
    bare = two_places.copy().rename(location="region")
    del bare.attrs["observed"]
    with pool([bare, two_places], tmp_path / "pool.h5", method="quantiles") as pooled:
        assert reports(pooled, region="02") == {-14: 40, 0: 45}


def test_an_observation_may_have_any_of_the_strata(steady):
    strata = {"age": ["young", "old"], "place": ["a", "b", "c"]}
    counted = {"cases": "total(arrival, age)", "all": "total(arrival)", "each": "arrival"}
    model = steady(strata=strata, observations={n: f"poisson({e})" for n, e in counted.items()})
    data = {f"cases[{place}]": 30 + i for i, place in enumerate("abc")} | {"all": 90}
    data |= {f"each[{a}, {p}]": 15 + (a + p == "oldb") for a in strata["age"] for p in "abc"}
    runs = particle_filter(model, pd.DataFrame(data, [1, 2]), particles=5).simulate(until=3)
    assert reports(runs, place="c") == {-1: 32, 0: 32}
    assert history_of(runs, "all")[0].values.tolist() == [90, 90]
    assert history_of(runs, "each")[0, -1].values.tolist() == [[15, 15, 15], [15, 16, 15]]


def test_the_baseline_has_them_too():
    flat = baseline_forecast(pd.DataFrame({"a": [5, 6, 8], "b": 1}, WEEKS), variable="cases")
    assert reports(flat, region="a") == {-14: 5, -7: 6, 0: 8}


def test_days_are_summed_into_the_forecasts_whole_weeks(steady, tmp_path):
    days = pd.date_range("2024-01-02", periods=22)  # from a Tuesday to a Tuesday
    data = pd.DataFrame({"a": np.arange(22) % 3 + 6.0, "b": 10.0}, days)
    data.loc["2024-01-10", "b"] = np.nan
    fits = fit(steady(start="2024-01-01"), data, regions=["a", "b"], seed=1, jobs=1)
    forecast(fits, tmp_path / "a.h5", week_ending="sat", runs=10, seed=1, jobs=1).close()
    with open_results(tmp_path / "a.h5") as runs:
        weeks = data["a"].resample("W-SAT").sum()
        assert reports(runs, region="a") == {-10: weeks["2024-01-13"], -3: weeks["2024-01-20"]}
        assert reports(runs, region="b") == {-3: 70}


def test_weeks_are_scaled_to_a_daily_forecast_and_bounds_are_kept(steady):
    data = pd.DataFrame({"cases": [49, "<=70", 56]}, WEEKS)
    runs = particle_filter(steady(start="2024-01-01"), data, particles=5).simulate(until=25)
    assert reports(runs) == {-14: 7, 0: 8} and reports(runs, "high") == {-7: 10}
    assert history_of(runs, "cases").attrs["scaled"]
