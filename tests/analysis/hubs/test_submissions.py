"""Writing a forecast by a hub's rules, and checking files against them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared.hubs import (
    LEVELS,
    ORIGIN,
    ROUND,
    SATURDAYS,
    hub,
    made_up,
    model_task,
    optional,
    required,
    sample_type,
)

from simcore import InputError, SimcoreWarning
from simcore.analysis import (
    check_submission,
    hubverse_table,
    kalman_filter,
    particle_filter,
    write_csv,
)


def submit(runs=None, tasks=None, **options):
    options = {"reference_date": ROUND} | options
    return hubverse_table(made_up() if runs is None else runs, tasks=tasks or hub(), **options)


def medians(table, *keys):
    rows = table[(table["output_type"] == "quantile") & (table["output_type_id"] == "0.5")]
    return rows.set_index(list(keys))["value"].to_dict()


def test_horizons_count_from_the_reference_date_and_the_rest_is_left_out():
    found = medians(submit(), "location", "horizon", "target_end_date")
    assert found == {
        (label, h, SATURDAYS[3 + h]): 19 + 1000 * (h + 1) + 10_000 * i
        for i, label in enumerate(["01", "02"])
        for h in range(3)
    }
    late = medians(submit(reference_date=pd.Timestamp(SATURDAYS[4])), "location", "horizon")
    assert late["01", -1] == 1019 and late["01", 2] == 4019


def test_samples_are_whole_runs_from_different_groups_with_ids_for_each_compound_task():
    samples = submit().query("output_type == 'sample'").assign(run=lambda t: t["value"] % 1000)
    each = samples.groupby("output_type_id")
    assert len(each) == 20 and (each.size() == 3).all()
    assert (each[["run", "location"]].nunique() == 1).all(axis=None)
    assert sorted(samples["run"].unique() % 10) == list(range(10))


def test_samples_keep_the_weight_of_a_large_family():
    runs = made_up().assign_coords(run_group=("run", [0] * 28 + list(range(1, 13))))
    chosen = submit(runs).query("output_type == 'sample'")["value"] % 1000
    assert (chosen.unique() < 28).sum() == 7


@pytest.mark.parametrize(
    ("compound", "ids"),
    [(["reference_date"], 10), (["reference_date", "location", "horizon"], 60), (None, 20)],
)
def test_ids_follow_the_compound_task_ids(compound, ids):
    table = submit(tasks=hub(outputs={"sample": sample_type(compound, type="integer")}))
    assert table.query("output_type == 'sample'")["output_type_id"].nunique() == ids


def test_a_total_can_be_appended_and_its_samples_add_up():
    runs = made_up()
    total = runs.sum("location").expand_dims(location=["US"])
    table = submit(xr.concat([runs, total], "location"))
    samples = table.query("output_type == 'sample'").groupby("location")["value"].apply(np.array)
    assert (samples["US"] == samples["01"] + samples["02"]).all()


@pytest.mark.parametrize("dim", ["region", "state"])
def test_a_stratum_is_matched_by_its_labels(dim):
    pd.testing.assert_frame_equal(submit(made_up(dim=dim)), submit())


def test_selections_keep_their_meaning():
    whole = submit().query("location == '02' and output_type == 'quantile'")
    for runs in made_up().sel(location="02"), made_up(dim="region").sel(region="02")["cases"]:
        assert medians(submit(runs), "location", "horizon") == medians(whole, "location", "horizon")
    later = made_up().isel(time=slice(2, None), location=[1])
    assert medians(submit(later), "horizon") == {1: 12_019, 2: 13_019}


def test_labels_that_the_hub_lacks_are_left_out_with_a_warning():
    with pytest.warns(SimcoreWarning, match="takes no location '78'"):
        assert set(submit(made_up(labels=["01", "78"]))["location"]) == {"01"}


@pytest.mark.parametrize("algorithm", [particle_filter, kalman_filter])
def test_a_filters_runs_make_a_submission(algorithm, half_reported):
    model = half_reported(strata={"location": ["01", "02"]}, start=SATURDAYS[0])
    data = pd.DataFrame({"cases[01]": [50, 55], "cases[02]": 52}, pd.to_datetime(SATURDAYS[1:3]))
    filtered = algorithm(model, data, particles=400, seed=1)
    runs = filtered.simulate(until=SATURDAYS[6], every=7)
    expected = np.sort(runs["cases"].sel(location="02").values[:, 1])[199]
    assert medians(submit(runs), "location", "horizon")["02", 0] == expected
    with pytest.raises(InputError, match="by the week, but each value of 'cases' covers 1 day"):
        submit(filtered.simulate(until=SATURDAYS[6]).isel(time=slice(None, None, 7)))


def test_a_hub_with_dates_and_no_horizons():
    ids = {"forecast_date": optional("2025-01-06"), "target_date": optional(*SATURDAYS[3:5])}
    ids |= dict.fromkeys(["reference_date", "horizon", "target_end_date"])
    task = model_task(**ids)
    del task["task_ids"]["target"]
    task["target_metadata"][0]["target_keys"] = None
    table = submit(tasks=hub(task, round_id="forecast_date"), reference_date=None)
    assert list(table.columns[:3]) == ["location", "forecast_date", "target_date"]
    assert medians(table, "location", "target_date")["01", SATURDAYS[4]] == 2019


@pytest.mark.parametrize("day", ["2025-01-05", "2025-01-08", "2025-01-10"])
def test_a_hub_whose_round_is_on_another_weekday(day):
    ids = {"origin_date": optional(day), "reference_date": None}
    tasks = hub(round_id="origin_date", **ids)
    with pytest.warns(SimcoreWarning, match="ends on 2025-01-11 is taken as horizon 1"):
        table = submit(tasks=tasks, reference_date=day)
    assert medians(table, "location", "horizon")["01", 1] == 1019
    own = made_up().assign_coords(horizon=("time", [-1, 0, 1, 2, 3]))
    table = submit(own, tasks, reference_date=day)
    assert medians(table, "location", "horizon")["01", 1] == 2019


def test_a_week_that_is_not_whole_in_one_region_is_left_out_there():
    calendar = {"opens": 70, "partial": [["cases", 77, "02"]], "own": {}}
    runs = made_up(dim="region").assign_attrs(calendar=json.dumps(calendar))
    with pytest.warns(SimcoreWarning, match=f"part of an interval .* at {ROUND}"):
        found = medians(submit(runs), "location", "horizon")
    assert ("01", 0) in found and ("02", 0) not in found and ("02", 1) in found


def test_daily_and_monthly_hubs():
    tasks = hub(unit="day", target_end_date=None, horizon=optional(-6, -5, 0))
    table = submit(made_up(every=1), tasks)
    assert medians(table.query("location == '01'"), "horizon") == {-6: 1019, -5: 2019}
    ends = pd.to_datetime(["2024-12-31", "2025-01-31", "2025-02-28"])
    runs = made_up(weeks=2).assign_coords(time=[70.0, 101, 129], date=("time", ends))
    table = submit(runs, hub(unit="month", target_end_date=None))
    assert medians(table.query("location == '01'"), "horizon") == {0: 1019, 1: 2019}


def test_age_groups_and_scenarios():
    tasks = hub(age_group=optional("0-17", "18+"), scenario_id=optional("A", "B"))
    ages = made_up(labels=["0-17", "18+"], dim="age")
    both = xr.concat([ages, ages + 1], xr.DataArray(["A", "B"], dims="scenario"))
    found = medians(submit(both, tasks, location="US"), "scenario_id", "age_group", "horizon")
    assert found["B", "18+", 0] == 11_020 and len(found) == 12
    with pytest.warns(SimcoreWarning, match="cases is totalled over it"):
        assert medians(submit(ages, location="US"), "horizon")[0] == 12_038
    with pytest.raises(InputError, match="which age_group it is for"):
        submit(tasks=tasks)
    with pytest.raises(InputError, match="no column for the forecast's scenario"):
        submit(both.sel(age="18+"), location="US")


def test_the_oldest_schema_with_a_named_round():
    value = {"type": "numeric", "minimum": 0}
    outputs = {
        "quantile": {"type_id": required(0.5, others=[0.1]), "value": value},
        "mean": {"type_id": required("NA"), "value": value},
        "cdf": {"type_id": optional(1009, 10**5), "value": value},
        "sample": {"type_id": optional(1, 2, 3), "value": value},
    }
    tasks = hub(outputs=outputs, reference_date=None, origin_date=required(ROUND))
    tasks["rounds"][0] |= {"round_id": "round-1", "round_id_from_variable": False}
    table = submit(tasks=tasks, reference_date="round-1").query("horizon == 0 and location == '01'")
    found = table.groupby("output_type")["value"].apply(list).to_dict()
    assert len(found.pop("sample")) == 3
    assert found == {"quantile": [1003, 1019], "mean": [1019.5], "cdf": [0.25, 1]}
    with pytest.raises(InputError, match="required mean rows are missing"):
        check_submission(table.query("output_type != 'mean'"), tasks)


def test_several_targets_and_one_without_dates(tmp_path):
    peak = model_task("peak", horizon=optional(), target_end_date=optional())
    tasks, runs = hub(model_task(), peak), made_up()
    runs["highest"] = runs["cases"].max("time")
    table = submit(runs, tasks, target={"cases": "hosp", "highest": "peak"})
    assert medians(table.query("target == 'peak'"), "location") == {"01": 4019, "02": 14_019}
    write_csv(table, tmp_path / "both.csv")
    check_submission(tmp_path / "both.csv", tasks)
    with pytest.raises(InputError, match="takes one value from each run"):
        submit(tasks=tasks, target="peak")


def test_values_are_kept_within_limits_and_whole_where_they_must_be():
    with pytest.warns(SimcoreWarning, match="pass the hub's limits"):
        table = submit(made_up(add=-1005.25))
    assert table["value"].min() == 0 and medians(table, "location", "horizon")["01", 0] == 13.75
    assert (table.query("output_type == 'sample'")["value"] % 1 == 0).all()
    with pytest.warns(SimcoreWarning, match="only 8 runs, so none are written"):
        assert set(submit(made_up(runs=8))["output_type"]) == {"quantile"}


SHARES = {"output_type_id": required(0.5), "value": {"type": "double", "maximum": 1}}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reference_date": None}, "Name one with reference_date"),
        ({"reference_date": "2025-01-08"}, f"The nearest: {ORIGIN}, {ROUND}"),
        ({"target": "hops"}, "Did you mean 'hosp'"),
        ({"quantiles": LEVELS[1:]}, "required quantile rows are missing .*output_type_id 0.025"),
        ({"tasks": hub(horizon=required(-1, 0))}, "rows are missing .*horizon -1"),
        ({"tasks": hub(location=required("US", others=["01", "02"]))}, "missing .*location US"),
        ({"tasks": hub(outputs={"quantile": SHARES})}, "outside the hub's limits"),
        ({"tasks": hub(target_end_date=optional("1/11/2025"))}, "which is no date"),
        ({"tasks": {"rounds": [{}]}}, "lacks the key 'model_tasks'"),
        ({"runs": made_up(labels=["1", "2"])}, "takes no location '1', '2'"),
        ({"runs": made_up(labels=["AL", "AK"], dim="state")}, "Give the forecast the hub's labels"),
        ({"runs": made_up(origin="2024-01-06")}, "takes none of the forecast's whole reports"),
        ({"runs": made_up().drop_vars("date")}, "a hub needs dates"),
        ({"runs": made_up(add=np.nan)}, "no finite value"),
        ({"runs": made_up().isel(location=0, drop=True)}, "Give location"),
    ],
)
def test_what_cannot_be_submitted_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        submit(**options)


def changed(row, **cells):
    def change(table):
        for name, cell in cells.items():
            table.loc[row, name] = cell
        return table

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.drop(columns="horizon"), "lacks the columns horizon"),
        (lambda t: t.assign(model="m"), "has no columns 'model'"),
        (lambda t: t.drop(index=7), "required quantile rows are missing"),
        (lambda t: t.query("output_type == 'sample'"), "required quantile rows are missing"),
        (lambda t: pd.concat([t, t[:1]]), r"rows are repeated \(line 92"),
        (lambda t: t.drop(index=40), "each task needs 10 samples"),
        (lambda t: t.assign(horizon=t["horizon"].astype(int) - 1), "must be reference_date . 7"),
        (changed(0, location="1"), r"location has '1', where the hub takes US, 01, 02 \(line 2"),
        (changed(0, reference_date=ORIGIN), "a file is for one round"),
        (changed(0, target_end_date="1/11/2025"), "target_end_date has '1/11/2025'"),
        (changed(0, output_type="mean"), "output_type has 'mean'"),
        (changed(0, output_type_id="0.3"), "output_type_id has '0.3'"),
        (changed(0, value="-1"), "at least 0"),
        (changed(0, value="NA"), "values must be numbers"),
        (changed(1, value="9999"), r"must not fall as their ids rise \(line 4"),
        (changed(40, value="2.5"), "sample values must be whole"),
        (changed(40, output_type_id="new"), "each sample must cover every horizon"),
        (changed(40, output_type_id="longer"), "more than 4 characters"),
    ],
)
def test_the_check_finds_each_fault(change, cause, tmp_path):
    write_csv(change(submit().astype(str)), tmp_path / "a.csv")
    with pytest.raises(InputError, match=cause):
        check_submission(tmp_path / "a.csv", hub())


def test_the_check_takes_any_order_but_not_any_format_spelling_or_name(save):
    tasks = save(json.dumps(hub()).encode("utf-16"), "tasks.json")
    text = submit().iloc[::-1, ::-1].to_csv(index=False)
    assert check_submission(save(text, f"{ROUND}-team-model.csv"), tasks.parent) is None
    with pytest.raises(InputError, match=f"named for {ORIGIN}, but its round is {ROUND}"):
        check_submission(save(text, f"{ORIGIN}-team-model.csv"), tasks)
    with pytest.raises(InputError, match=f"its name must be {ROUND}-TEAM-MODEL"):
        check_submission(save(text, f"{ROUND}-mine.csv"), tasks)
    for proper, cell in ("0.5", "0.50"), ("0.25", "0.25000000000000006"), ("2", "2.0"):
        ending = "hosp" if proper == "2" else "quantile"
        misspelt = text.replace(f",{proper},{ending}", f",{cell},{ending}")
        with pytest.raises(InputError, match=f"must be written as {proper}, not as {cell} "):
            check_submission(save(misspelt), tasks)
    for untidy in text.replace(",", ";"), text.replace(",hosp", ", hosp"), f"sep=,\n{text}":
        with pytest.raises(InputError, match="not plain CSV"):
            check_submission(save(untidy), tasks)


def test_flusights_own_ensemble_passes_and_so_does_ours(data):
    tasks = data / "flusight" / "tasks.json"
    wide = pd.read_csv(data / "flusight" / "hub_quantiles.csv.gz", dtype={"location": str})
    wide = wide.query("model == 'FluSight-ensemble' and reference_date == @ROUND")
    keys = ["reference_date", "location", "horizon"]
    theirs = wide.drop(columns="model").melt(keys, var_name="output_type_id")
    theirs["output_type_id"] = theirs["output_type_id"].str[1:]
    theirs["target_end_date"] = [SATURDAYS[3 + h] for h in theirs["horizon"]]
    check_submission(theirs.assign(target="wk inc flu hosp", output_type="quantile"), tasks)
    runs = made_up(runs=200, labels=wide["location"].unique())
    ours = submit(runs, tasks, target="wk inc flu hosp")
    assert len(ours) == runs.sizes["location"] * 4 * (23 + 100)
