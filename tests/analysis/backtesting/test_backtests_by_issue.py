"""Backtests on data as they were known, beside other teams, updated and resumed."""

import numpy as np
import pandas as pd
import pytest
from shared.revisions import arrivals, as_changes, revised

from simcore import InputError
from simcore.analysis import backtest, read_series
from simcore.analysis._backtesting import running

ORIGINS = ["2024-02-10", "2024-02-17"]
QUICK = {"origins": ORIGINS, "horizon": 2, "runs": 100, "seed": 1, "jobs": 1, "chains": 2}
MODEL = arrivals("poisson(arrival)")


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(1)
    return as_changes(revised(random, random.poisson(700, (10, 2)), [[0.3], [1]])[0])


@pytest.fixture(scope="module")
def tested(table):
    return backtest(MODEL, read_series(table, late=True), **QUICK)


def own(tested, forecaster="model"):
    return tested.scores.query("forecaster == @forecaster")


def test_each_origin_sees_its_own_issue_and_is_scored_against_the_last(table, tested):
    first = own(tested).iloc[0]
    assert [str(first[key])[5:10] for key in ("origin", "as_of", "date")] == [
        "02-03",
        "02-06",
        "02-10",
    ]
    assert first["observed"] == read_series(table).loc["2024-02-10", "r0"]
    # Five reports give the mean to within 13, and a hundred runs give their median to within 4.
    assert (abs(own(tested)["median"] - 700) < 55).all()
    assert (own(tested, "baseline").query("horizon == 1")["median"] < 300).all()
    later = table.assign(cases=table["cases"] * (1 + (table["issue"] > ORIGINS[0])))
    options = QUICK | {"origins": ORIGINS[0], "regions": ["r0"]}
    changed = own(backtest(MODEL, read_series(later, late=True), **options))
    assert list(changed["median"]) == list(own(tested)["median"][:2])
    assert (own(backtest(MODEL, table, **options))["median"] < 645).all()


def test_other_teams_are_scored_on_the_same_tasks(table):
    team = pd.DataFrame({"reference_date": [*ORIGINS, ORIGINS[0]], "location": ["r1", "r1", "r0"]})
    team = team.assign(horizon=0, **{"q0.25": 690, "q0.5": 690, "q0.75": 690})
    options = QUICK | {"origins": ORIGINS[0], "regions": ["r1"], "others": {"team": team}}
    tested = backtest(MODEL, table, **options)
    (row,) = own(tested, "team").to_dict("records")
    assert (row["region"], row["horizon"], row["wis"]) == ("r1", 1, abs(row["observed"] - 690))
    assert list(tested.compare()["forecasts"]) == [1, 1, 1]
    with pytest.raises(InputError, match="none was made from any of these origins"):
        backtest(MODEL, table, **options | {"origins": "2024-02-03"})


def test_an_interrupted_backtest_resumes_to_the_same_scores(table, tested, tmp_path, monkeypatch):
    data, out, fitted = read_series(table, late=True), tmp_path / "scores.csv", []
    score_trial = running.score_trial

    def stopping(trial, fit, *rest):
        fitted.append((trial.name, fit.diagnostics.get("updates", 0)))
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return score_trial(trial, fit, *rest)

    monkeypatch.setattr(running, "score_trial", stopping)
    out.write_text("earlier scores")
    with pytest.raises(KeyboardInterrupt):
        backtest(MODEL, data, out=out, **QUICK)
    with pytest.raises(InputError, match="an unfinished job"):
        backtest(MODEL, data, out=out, **QUICK)
    with pytest.raises(InputError, match="runs was 100"):
        backtest(MODEL, data, out=out, resume=True, **QUICK | {"runs": 200})
    resumed = backtest(MODEL, data, out=out, resume=True, **QUICK | {"seed": None})
    pd.testing.assert_frame_equal(resumed.scores, tested.scores)
    assert [updates for _, updates in fitted] == [0, 0, 1, 1, 1]
    assert len(pd.read_csv(out)) == 16 and [path.name for path in tmp_path.iterdir()] == [out.name]
