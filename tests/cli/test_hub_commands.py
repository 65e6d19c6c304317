"""From a fit's file to a hub's, by the command line."""

import json

import pandas as pd
import pytest
from shared.hubs import ROUND, SATURDAYS, hub

from simcore import Parameter
from simcore.analysis import fit
from simcore.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        return end.value.code or 0, capsys.readouterr().err

    return run


def test_regions_fitted_apart_are_forecast_pooled_submitted_and_checked(cli, steady, tmp_path):
    model = steady(start="2024-12-14", parameters={"k": Parameter(15, prior="uniform(5, 50)")})
    data = pd.DataFrame({"01": [35, 36, 34], "02": [140, 138, 142]}, pd.to_datetime(SATURDAYS[:3]))
    fit(model, data, out="fit.h5", regions=["01", "02"], seed=1, jobs=1)
    (tmp_path / "tasks.json").write_text(json.dumps(hub()))
    rules, name = f"--tasks tasks.json --reference-date {ROUND}", f"{ROUND}-team-model.csv"
    ahead = "forecast fit.h5 --runs 100 --seed 1 --jobs 1"
    assert cli(f"{ahead} --out a.h5 --hubverse {name} {rules} --target cases=hosp")[0] == 0
    assert cli(f"submission {name} --tasks tasks.json") == (
        0,
        f"{name} keeps to the hub's rules.\n",
    )
    table = pd.read_csv(name, dtype={"location": str}).query("output_type == 'quantile'")
    middle = table.query("output_type_id == 0.5").groupby("location")["value"].mean()
    assert middle.to_dict() == pytest.approx({"01": 35, "02": 140}, rel=0.1)
    assert "a 1 0.75, a 2 0.25" in cli("pool a.h5 a.h5 --weight 3 --weight 1 --out both.h5")[1]
    assert cli(f"submission both.h5 {rules} --out both.csv") == (0, "Wrote 90 rows to both.csv\n")
    for flags in ("--strata region --level 0.8", "--trajectories 3"):
        assert cli(f"plot both.h5 {flags}") == (0, "Wrote both.png\n")
    for line, cause in [
        (f"{ahead} {rules}", "--tasks has no meaning without --hubverse"),
        (f"{ahead} --hubverse x.csv --target hosp", "--target needs the hub's rules"),
        (f"{ahead} --hubverse 2025-01-04-a-b.csv {rules}", "is named for 2025-01-04"),
        (f"submission {name} {rules}", "is a table to check"),
    ]:
        status, message = cli(line)
        assert status and cause in message


def test_the_baseline_is_stored_pooled_and_scored_under_any_name(cli):
    weeks = pd.DatetimeIndex(SATURDAYS[:5], name="date")
    pd.DataFrame({"01": [7, 7, 7, 9, 12], "02": 20}, weeks).to_csv("data.csv")
    flat = f"baseline data.csv --through {SATURDAYS[2]} --variable cases --horizon 2 --runs 10"
    assert cli(f"{flat} --out flat.h5")[0] == 0
    assert "--overwrite" in cli(f"{flat} --out flat.h5")[1]
    assert cli("pool flat.h5 flat.h5 --out both.h5")[0] == cli("report flat.h5")[0] == 0
    assert "(NAME=FILE)" in cli("score data.csv flat.h5 flat.h5")[1]
    assert cli("score data.csv a=flat.h5 b=flat.h5 both.h5 --out scores.csv")[0] == 0
    scores = pd.read_csv("scores.csv").groupby("forecaster")["wis"].sum()
    assert scores.to_dict() == pytest.approx(dict.fromkeys(["a", "b", "baseline", "pool"], 2 + 5))
