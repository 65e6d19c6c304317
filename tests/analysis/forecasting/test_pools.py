"""Pools of forecasts."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from shared.hubs import ORIGIN, ROUND, SATURDAYS, hub, made_up

from simcore import InputError, SimcoreWarning
from simcore.analysis import (
    baseline_forecast,
    hubverse_table,
    outcomes,
    particle_filter,
    plot_ensemble,
    pool,
    score_forecasts,
    summarize,
    write_csv,
)
from simcore.runners import open_results

LEVELS = np.array([0.025, 0.25, 0.5, 0.9])


def normal(mean, sd, runs):
    """Walks whose first week holds exactly the quantiles of a normal distribution."""
    random = np.random.default_rng(runs)
    first = random.permutation(stats.norm.ppf((np.arange(runs) + 0.5) / runs))
    steps = np.column_stack([0 * first, first, random.normal(size=runs)])
    result = made_up(runs, weeks=2, labels=["01"]).assign_coords(run_group=("run", range(runs)))
    return result.copy(data={"cases": mean + sd * steps.cumsum(axis=1)[..., None]})


def shares(pooled):
    return json.loads(pooled.attrs["weights"])


def test_the_mixture_has_the_weighted_mean_of_the_distribution_functions():
    pooled = pool([normal(0, 1, 3000), normal(4, 2, 1000)], weights=[3, 1])
    found = pooled["cases"].isel(time=1).quantile(LEVELS).values
    exact = 0.75 * stats.norm.cdf(found) + 0.25 * stats.norm.cdf(found, 4, 2)
    assert pooled.sizes["run"] == 4000 and exact == pytest.approx(LEVELS, abs=2 / 4000)


def test_averaged_quantiles_are_those_of_a_normal_between_and_keep_the_mixtures_ranks():
    members = {"a": normal(0, 1, 3000), "b": normal(4, 2, 1000)}
    pooled, mixed = (pool(members, weights=[3, 1], method=m) for m in ("quantiles", "mixture"))
    found = pooled["cases"].isel(time=1).quantile(LEVELS).values
    assert stats.norm.cdf(found, 1, 1.25) == pytest.approx(LEVELS, abs=1 / 1000)
    ranked = np.take_along_axis(pooled["cases"].values, mixed["cases"].values.argsort(1), 1)
    assert (np.diff(ranked, axis=1) >= 0).all()


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 9)), min_size=1, max_size=3))
def test_each_member_gives_whole_runs_in_its_share(members):
    sizes, weights = np.transpose(members)
    pooled = pool([made_up(n, add=100 * i) for i, n in enumerate(sizes)], weights=weights)
    runs = pooled["cases"].values[0] % 1000
    assert (runs == runs[:, :1, :1]).all()
    counts = np.bincount(runs[:, 0, 0] // 100, minlength=len(sizes))
    assert (abs(counts - len(runs) * weights / weights.sum()) <= 1).all()
    assert (
        pd.Series(runs[:, 0, 0] // 100).groupby(pooled["run_group"].values).nunique() == 1
    ).all()


@pytest.mark.parametrize("method", ["mixture", "quantiles"])
def test_members_are_lined_up_by_label_and_date(method):
    other = made_up(dim="region").isel(region=[1, 0]).transpose().expand_dims(scenario=["fitted"])
    other = other.assign_coords(time=other["time"] - 63).assign_attrs(origin=7)
    pooled = pool([made_up(), other], method=method)["cases"]
    assert pooled.dims == ("scenario", "run", "time", "location") and pooled.dtype.kind == "i"
    assert (np.sort(pooled.values[0], axis=0)[::2] == made_up()["cases"].values).all()


def test_a_pools_file_is_a_forecast_like_any_other(tmp_path):
    kept = pool({"a": made_up(), "b": made_up(add=100)})
    pool({"a": made_up(), "b": made_up(add=100)}, tmp_path / "both.h5").close()
    with open_results(tmp_path / "both.h5") as opened:
        xr.testing.assert_identical(opened.load(), kept)
    assert summarize(tmp_path / "both.h5").query("time == 77")["mean"].tolist() == [1069.5, 11069.5]
    table = hubverse_table(tmp_path / "both.h5", tasks=hub(), reference_date=ROUND)
    assert (table.query("output_type == 'sample'")["value"] % 1000 < 100).mean() == 0.5
    assert shares(pool([tmp_path / "both.h5", made_up()])) == {"both": 0.5, "forecast": 0.5}
    with pytest.raises(InputError, match="overwrite"):
        pool([made_up()], tmp_path / "both.h5")


def scores(**means):
    """Two outcomes by the origin, and a later one that would turn the weights about."""
    dates = pd.to_datetime(SATURDAYS[1:4])
    table = pd.DataFrame({"origin": pd.Timestamp(SATURDAYS[0]), "date": dates, "variable": "cases"})
    parts = [table.assign(forecaster=n, wis=[w - 1, w + 1, 1e6 / w]) for n, w in means.items()]
    return pd.concat(parts, ignore_index=True)


def test_weights_come_from_the_shared_scores_whose_outcomes_were_known(tmp_path):
    members = {"model": made_up(), "baseline": made_up()}
    table = scores(model=2, baseline=6, other=1)
    write_csv(table, tmp_path / "scores.csv")
    for source in table, tmp_path / "scores.csv":
        assert shares(pool(members, weights=source))["model"] == pytest.approx(0.75)
    assert shares(pool(members, weights=table.drop(index=4)))["model"] == pytest.approx(5 / 6)
    own = {"a": table, "b": scores(model=3), "baseline": table}
    found = shares(pool(dict.fromkeys(own, made_up()), weights=own))
    assert list(found.values()) == pytest.approx([1 / 2, 1 / 3, 1 / 6])
    with pytest.warns(SimcoreWarning, match="the weights are equal"):
        assert shares(pool(members, weights=table[table["date"] > ORIGIN]))["model"] == 0.5


@pytest.mark.parametrize(
    "labels",
    [
        {"region": ["10", "12"], "series": ""},
        {"region": ["10", "12"], "series": ["10", "12"], "variable": "value"},
        {"region": [10.0, 12.0], "series": ["cases[10]", "cases[12]"]},
        {"series": ["10", "12"]},
        {"series": ["cases[10]", "cases[12]"]},
    ],
)
def test_scores_share_their_tasks_however_places_are_named(labels):
    both = {"forecaster": "model", "origin": SATURDAYS[0], "date": ORIGIN, "variable": "cases"}
    given = {
        "a": pd.DataFrame(both | {"region": ["12", "14"], "series": np.nan, "wis": [1, 50]}),
        "b": pd.DataFrame(both | labels | {"wis": [70, 3]}),
    }
    assert shares(pool(dict.fromkeys(given, made_up()), weights=given))["a"] == pytest.approx(0.75)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d.%m.%Y", "serial"])
def test_a_spreadsheets_dates_let_no_later_outcome_count(form, tmp_path):
    table = scores(model=2, baseline=6)
    for name in ("origin", "date"):
        serial = (table[name] - pd.Timestamp("1899-12-30")).dt.days
        table[name] = serial if form == "serial" else table[name].dt.strftime(form)
    table.rename(columns=str.title).to_csv(tmp_path / "scores.csv", index=False)
    pooled = pool({"model": made_up(), "baseline": made_up()}, weights=tmp_path / "scores.csv")
    assert shares(pooled)["model"] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        (made_up(origin=ROUND), {}, f"origins differ: 'a' is from {ORIGIN}, and 'b' from {ROUND}"),
        (made_up(weeks=3), {}, "the times differ"),
        (made_up(labels=["01"]), {}, "'a' has the location '02', which 'b' lacks"),
        (made_up(labels=["01", "02", "04"]), {}, "'b' has the location '04', which 'a' lacks"),
        (made_up().sum("location"), {}, "by location in 'a', and by nothing in 'b'"),
        (made_up().drop_vars("date"), {}, "only one of 'a' and 'b' has dates.*baseline's data"),
        (made_up().rename(cases="deaths"), {}, "share no observation"),
        (made_up().expand_dims(scenario=["x", "y"]), {}, "has the scenario"),
        (made_up(), {"weights": {"a": 1}}, "no weight for 'b'"),
        (made_up(), {"weights": [1, -1]}, "numbers from 0 up"),
        (made_up(), {"weights": scores(model=1)}, "and not of 'a'"),
        (made_up(), {"method": "median"}, "unknown method"),
    ],
)
def test_mismatches_are_refused_by_name(other, options, cause):
    with pytest.raises(InputError, match=cause):
        pool({"a": made_up(), "b": other}, **options)


def test_forecasts_of_different_regions_are_refused():
    runs = made_up(dim="region")
    with pytest.raises(InputError, match="the region differs"):
        pool([runs.sel(region="01"), runs.sel(region="02")])


def test_a_hubs_quantiles_can_be_a_member(tmp_path):
    ours = made_up(runs=200, weeks=3)
    theirs = hubverse_table(made_up(200, add=400), tasks=hub(), reference_date=ROUND)
    write_csv(theirs, tmp_path / "theirs.csv")
    pooled = pool([tmp_path / "theirs.csv", ours], method="quantiles")["cases"][0, :, 1:]
    middle = ours["cases"][:, 1:].median("run") + 200
    assert abs(pooled.median("run") - middle).max() <= 1
    with pytest.raises(InputError, match="has no forecast for 2025-02-01, 01"):
        pool([made_up(), theirs])
    with pytest.raises(InputError, match=f"the table is of the round of {ROUND}"):
        pool([made_up(origin=SATURDAYS[1]), theirs])
    with pytest.raises(InputError, match=f"round forecasts {ROUND}, which the others have seen"):
        pool([made_up(origin=ROUND, weeks=2), theirs])


def test_a_filter_and_the_baseline_are_weighed_by_last_weeks_scores(steady):
    model = steady(strata={"location": ["01", "02"]}, start="2024-12-14")
    weeks = pd.to_datetime(SATURDAYS[:4])
    data = pd.DataFrame({"cases[01]": [50, 60, 40, 52], "cases[02]": [55, 45, 65, 50]}, weeks)

    def members(rows):
        filtered = particle_filter(model, data[:rows], particles=100, seed=1)
        runs = filtered.simulate(until=SATURDAYS[rows + 1], every=7)
        return {"model": runs, "flat": baseline_forecast(data[:rows], horizon=2, runs=100, seed=1)}

    tested = score_forecasts(members(2), data)
    pooled = pool(members(3), weights=tested)
    means = tested.scores.query("horizon == 1").groupby("forecaster")["wis"].mean()
    assert shares(pooled)["model"] == pytest.approx(means["flat"] / means[["model", "flat"]].sum())
    assert not pooled["cases"].isel(time=0).any()
    total = outcomes(pooled, outcomes="total")["mean"].item()
    assert total == pytest.approx(pooled["cases"].sum() / pooled.sizes["run"])
    assert len(plot_ensemble(pooled).lines[0].get_ydata()) == 2
