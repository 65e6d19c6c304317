import json
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from simcore import Schedule, simulate
from simcore.analysis import check_submission, read_series, score_forecasts

WEEK, ROUND = pd.Timedelta(days=7), pd.Timestamp("2031-01-04")
PEOPLE = pd.Series([3e5, 2e6, 9e6, 3e7] * 3, [f"{code:02}" for code in range(1, 13)])
SEVERITY, TARGET = 0.004, "wk inc flu hosp"


@pytest.fixture(scope="module")
def example(repository):
    return SimpleNamespace(**runpy.run_path(str(repository / "examples" / "flusight.py")))


@pytest.fixture(scope="module")
def simulated(example):
    """Four made-up years from the example's own model, which end a month after the round."""
    days = pd.date_range(ROUND - 200 * WEEK, ROUND + 3 * WEEK)
    season = example.calendar(days) @ [0.15, 0.07, 0, 0.08, -0.16]
    values = {"N": list(PEOPLE), "immune": 0.1, "severity": SEVERITY, "slow": 1}
    model = example.in_locations(example.MODEL, list(PEOPLE.index)).with_parameters(
        values | {"season": Schedule(list(days.date), list(season))}
    )
    runs = simulate(model, t0=days[0], until=days[-1], every=7, record=["admissions"], seed=1)
    table = runs["admissions"].isel(run=0, time=slice(1, None)).swap_dims(time="date")
    return table.to_pandas()


def write_hub(folder, admissions, issues):
    folder.mkdir()
    long = admissions.assign(US=admissions.sum(axis=1)).stack().rename("value").reset_index()
    known = [long[long.date < day].assign(reference_date=day) for day in issues]
    for later in (rows for rows, day in zip(known, issues, strict=True) if day > ROUND):
        later["value"] *= 3
    pd.concat(known).to_csv(folder / "target_as_of.csv.gz", index=False)
    people = pd.concat([PEOPLE, pd.Series({"US": PEOPLE.sum()})]).rename_axis("location")
    people.rename("population").to_csv(folder / "locations.csv")
    ids = {
        "reference_date": [f"{ROUND:%Y-%m-%d}"],
        "target": [TARGET],
        "horizon": [0, 1, 2, 3],
        "location": list(people.index),
        "target_end_date": [f"{ROUND + ahead * WEEK:%Y-%m-%d}" for ahead in range(4)],
    }
    levels = {"output_type_id": {"required": [0.025, 0.5, 0.975]}, "value": {"type": "double"}}
    task = {
        "task_ids": {name: {"required": None, "optional": each} for name, each in ids.items()},
        "output_type": {"quantile": levels | {"is_required": True}},
        "target_metadata": [
            {"target_id": TARGET, "target_keys": {"target": TARGET}, "time_unit": "week"}
        ],
    }
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]
    (folder / "tasks.json").write_text(json.dumps({"rounds": rounds}), encoding="utf-8")
    return folder


@pytest.fixture
def submit(example, monkeypatch, tmp_path):
    def run(folder, date):
        out = tmp_path / f"{date:%Y-%m-%d}-simcore-{folder.name}.csv"
        flags = ["--data", folder, "--reference-date", f"{date:%Y-%m-%d}", "--out", out]
        monkeypatch.setattr(sys, "argv", ["flusight.py", *map(str, flags)])
        example.main()
        check_submission(out, folder / "tasks.json")
        return out

    return run


def test_the_regression_finds_the_model_that_made_the_data(example, simulated):
    learnt = example.learn(simulated, PEOPLE, simulated.index[-1], example.CALENDAR, immunity=True)
    # It only approximates the model, so these are hand-set: the right size, and the right sign.
    assert 1 / 1.5 < np.mean(learnt["severity"].value) / SEVERITY < 1.5
    season = pd.Series(learnt["season"].values, pd.to_datetime(learnt["season"].at))
    assert season["2030-12-20"] > season["2030-10-01"] > season["2031-01-04"]


def test_a_round_of_another_season_uses_no_later_row(submit, simulated, tmp_path):
    patchy = simulated + 0.25
    patchy.iloc[-30:-22, 0] = patchy.iloc[-5, 1] = np.nan
    issues = [ROUND + weeks * WEEK for weeks in (-1, 0, 1)]
    then = submit(write_hub(tmp_path / "then", patchy, issues[:2]), ROUND)
    now = submit(write_hub(tmp_path / "now", patchy, issues), ROUND)
    assert then.read_bytes() == now.read_bytes()
    assert len(pd.read_csv(now)) == 13 * 4 * 3


def test_old_data_and_an_absent_location_are_named(submit, simulated, tmp_path):
    hub = write_hub(tmp_path / "hub", simulated.drop(columns="03"), [ROUND - WEEK])
    with pytest.warns(UserWarning) as said:
        written = pd.read_csv(submit(hub, ROUND), dtype=str)
    assert set(written.location) == set(PEOPLE.index) - {"03"}
    assert "end on 2030-12-21" in str(said[0].message) and "for 03" in str(said[-1].message)


def test_a_real_round_beats_the_baseline_as_the_season_rises(submit, data):
    folder = data / "flusight"
    out = submit(folder, pd.Timestamp("2023-12-09"))
    final = read_series(folder / "target-hospital-admissions.csv", columns="value", by="location")
    own = score_forecasts({"own": out}, final, seed=1).compare().loc["own"]
    assert own["forecasts"] == 53 * 4
    assert own["relative_wis"] < 1
