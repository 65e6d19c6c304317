"""Scoring hubs' files and runs without a model, and the baseline as a forecast."""

import io

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean, assert_variance
from shared.revisions import as_changes, revised

from simcore import InputError, SimcoreWarning
from simcore.analysis import baseline_forecast, hubverse_table, pool, read_series, score_forecasts

WEEKS = pd.date_range("2024-01-06", periods=8, freq="7D", name="date")
DATA = pd.DataFrame({"cases[01]": 10 + np.arange(8), "cases[02]": 99}, WEEKS)


def hub(model, value, rounds=WEEKS[3:5], locations=("01", "02"), horizons=(0, 1)):
    """Forecasts that are certain of one value, so that a score is the absolute error."""
    names = ["reference_date", "location", "horizon"]
    table = pd.MultiIndex.from_product([rounds, locations, horizons], names=names).to_frame(False)
    levels = dict.fromkeys(["q0.025", "q0.25", "q0.5", "q0.75", "q0.975"], value)
    return table.assign(model=model, **levels)


def test_forecasters_are_compared_on_the_tasks_that_they_share():
    tables = [hub("wide", 19), hub("narrow", 14, locations=["1"], horizons=[-1, 0, 1])]
    tested = score_forecasts(tables, DATA, seed=1)
    own = tested.scores.query("forecaster == 'narrow'")
    assert list(own["origin"]) == list(WEEKS[[2, 2, 3, 3]]) and list(own["horizon"]) == [1, 2, 1, 2]
    assert list(own["wis"]) == [1, 0, 0, 1] and list(own["coverage"]) == [0, 1, 1, 0]
    assert own["log_wis"].iloc[0] == pytest.approx(np.log(15 / 14))
    table = tested.compare(against="wide")
    assert table.loc["narrow", "relative_wis"] == 0.5 / 5 and (table["forecasts"] == 4).all()
    assert tested.compare(forecasters=["wide"]).loc["wide", "wis"] == (5 + 80) / 2
    early = (tested.scores["origin"] < WEEKS[3]).rename("early")
    assert tested.compare(early, against="wide").loc[("narrow", True), "relative_wis"] == 0.5 / 5.5
    apart = score_forecasts([tables[1], hub("other", 1, locations=["02"])], DATA)
    assert "no task was forecast by all" in repr(apart)


def test_runs_score_as_their_table_does_and_join_a_pool():
    runs = baseline_forecast(DATA[:5], horizon=2, runs=400, seed=1)
    cases = runs["cases"].sel(region="01").isel(scenario=0)
    assert set(cases[:, 1].values) == {13, 15} and list(runs["date"]) == list(WEEKS[4:7])
    assert_mean(cases[:, 2], 14)
    assert_variance(cases[:, 2], 2)
    given = {"runs": runs, "pool": pool([runs, runs]), "table": hubverse_table(runs)}
    table = score_forecasts(given, DATA, seed=1).compare(against="runs")
    assert (
        np.allclose(table["relative_wis"].drop("baseline"), 1) and (table["forecasts"] == 4).all()
    )


def test_plain_columns_are_regions_or_a_series_as_the_forecasts_show():
    plain = DATA.set_axis(["01", "02"], axis=1)
    assert set(score_forecasts(hub("team", 5), plain).scores["region"]) == {"01", "02"}
    read = read_series(plain.rename_axis(columns="place").stack().rename("n").reset_index())
    with pytest.raises(InputError, match="Label them alike"):
        score_forecasts(hub("team", 5, locations=["02"]), read["01"])
    one = read["01"].rename("cases")
    runs = baseline_forecast(one[:5], runs=10).assign_attrs(model_name="flat")
    assert runs["cases"].dims == ("scenario", "run", "time")
    assert list(score_forecasts(runs, one).compare().index) == ["baseline", "flat"]


def test_the_baseline_starts_from_the_issue_of_each_round():
    seen, _ = revised(np.random.default_rng(1), np.full((8, 1), 10**6), [[0.5], [1]])
    data = read_series(as_changes(seen), late=True)
    scores = score_forecasts(hub("team", 1, locations=["x"]), data, seed=1).scores
    flat = scores.query("forecaster == 'baseline' and horizon == 1")
    assert list(flat["as_of"]) == list(WEEKS[2:4] + pd.Timedelta(days=3))
    assert (abs(flat["median"] - 5e5) < 3000).all() and (flat["observed"] == 10**6).all()
    latest = score_forecasts(hub("team", 1, WEEKS[6:7], ["x"]), data)
    assert "from 2024-02-24 are not final yet" in latest.warnings[0]
    completed = baseline_forecast(data, runs=100, seed=1)["cases"]
    assert_mean(np.log(completed.isel(scenario=0, time=1)), np.log(10**6))


def test_runs_take_the_issue_of_a_hubs_round_and_are_not_dropped_in_silence():
    issues = [("2024-01-22", 3), ("2024-01-25", 3), ("2024-03-01", 8)]
    parts = [DATA[:rows].reset_index().assign(as_of=day) for day, rows in issues]
    data = read_series(pd.concat(parts))
    ours = [baseline_forecast(DATA[:rows], horizon=2, runs=10) for rows in (3, 5)]
    with pytest.warns(SimcoreWarning, match="No issue of the data ends at 2024-02-03"):
        tested = score_forecasts({"ours": ours, "team": hub("team", 5, WEEKS[3:4])}, data)
    assert set(tested.scores["as_of"]) == {pd.Timestamp("2024-01-25")}
    assert list(tested.compare()["forecasts"]) == [4, 4, 4]


def test_censored_outcomes_count_and_lumps_do_not():
    data = DATA[["cases[01]"]].astype(object)
    data.iloc[3] = "<20"
    scores = score_forecasts(hub("team", 5, WEEKS[3:4], ["01"], [0]), data).scores
    assert scores[["wis", "log_wis", "coverage"]].iloc[0].tolist() == [0, 0, 1]
    totals = DATA["cases[01]"].cumsum().mask(WEEKS[3] == WEEKS)
    lumped = read_series(totals, cumulative=True, backlog="all")
    scores = score_forecasts(hub("team", 5, locations=["01"]), lumped).scores
    assert set(scores["date"]) == {WEEKS[5]}


def test_what_does_not_line_up_is_refused():
    daily = DATA.asfreq("D", fill_value=1)
    table = hub("team", 5).eval("target_end_date = reference_date")
    table["target_end_date"] += pd.to_timedelta(7 * table["horizon"], "D")
    runs = baseline_forecast(DATA[:5], runs=10)
    for forecasts, data, cause in (
        (table, daily, "several rows of the data"),
        (runs, daily, "different periods"),
        (hub("team", 5, locations=["x", "y"]), DATA, "Label them alike"),
        (table, DATA[:3], "no value for any"),
        (table, DATA.reset_index(drop=True), "only numbers"),
        (runs.drop_vars("date"), DATA, "Give the model a start, or take the dates out"),
        ([runs, runs], DATA, "two forecasts from 2024-02-03"),
    ):
        with pytest.raises(InputError, match=cause):
            score_forecasts(forecasts, data)
    table.loc[0, "q0.25"] = np.nan
    with pytest.warns(SimcoreWarning, match="1 forecasts of 'team' lack some values"):
        score_forecasts(table, DATA)


def test_the_command_and_the_plot(command, tmp_path):
    DATA.to_csv(tmp_path / "data.csv")
    pd.concat([hub("a", 14), hub("b", 19)]).to_csv(tmp_path / "hub.csv", index=False)
    done = command("score", "data.csv", "hub.csv", "--against", "b")
    table = pd.read_csv(io.StringIO(done.stdout)).set_index(["forecaster", "horizon"])
    assert table.loc[("a", 1), "relative_wis"] == pytest.approx((0.5 + 85) / (5.5 + 80))
    score_forecasts(tmp_path / "hub.csv", DATA).plot(tmp_path / "skill.svg", log=True)
    assert "by region" in (tmp_path / "skill.svg").read_text()


def test_the_scores_and_the_baseline_agree_with_the_hubs(data):
    folder, rounds = data / "flusight", ["2023-11-18", "2024-01-13", "2024-03-09"]

    def rows(name):
        table = pd.read_csv(folder / name, dtype={"location": str})
        return table[table["reference_date"].isin(rounds) & (table["location"] != "US")]

    quantiles, published = rows("hub_quantiles.csv.gz"), rows("hub_scores.csv.gz")
    final = read_series(folder / "target-hospital-admissions.csv", columns="value", by="location")
    scores = score_forecasts(quantiles, final, seed=1).scores
    ours = scores.assign(
        model=scores["forecaster"],
        location=scores["region"],
        reference_date=(scores["origin"] + pd.Timedelta(days=7)).astype(str),
        horizon=scores["horizon"] - 1,
    )
    both = ours.merge(published, on=["model", "location", "reference_date", "horizon"])
    # The quantiles were published to two decimals.
    assert len(both) == len(quantiles) and (abs(both["wis_x"] - both["wis_y"]) < 0.01).all()
    issues = pd.read_csv(folder / "target_as_of.csv.gz", dtype={"location": str})
    issues = read_series(issues[issues["reference_date"].isin([*rounds, "2024-05-04"])])
    table = score_forecasts(quantiles, issues, seed=1).compare(against="FluSight-baseline")
    assert abs(table.loc["baseline", "relative_wis"] - 1) < 0.03
