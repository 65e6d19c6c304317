import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_distribution, assert_mean, assert_variance
from scipy import stats

from simcore import InputError, Parameter
from simcore.analysis import backtest, fit, forecast, hubverse_table, summarize
from simcore.analysis._backtesting.baseline import flat_baseline
from simcore.analysis._backtesting.scoring import score
from simcore.analysis._forecasting.hubverse import QUANTILES

MODEL_FILE = """
start = 2020-03-01
[simulation]
method = "ode"
[parameters]
k = { value = 15, prior = "uniform(5, 50)" }
[compartments]
X = 0
[transitions]
arrival = { to = "X", rate = "k" }
[observations]
cases = "poisson(arrival / 2)"
"""


def test_a_forecast_has_the_uncertainty_of_parameters_state_and_reports(conjugate):
    runs = forecast(conjugate, horizon=3, runs=3000, seed=1, jobs=1).isel(scenario=0)
    k, drawn = conjugate.draws["k"], runs["parameter_k"]
    assert list(runs["time"]) == [8, 9, 10, 11]
    assert_mean(drawn, k.mean())
    assert_variance(drawn, k.var())
    # Given k, the 84 reported arrivals come with Poisson(4 k) that were not reported.
    assert_mean(runs["X"].sel(time=8) - 4 * drawn, 84)
    assert_variance(runs["X"].sel(time=8) - 4 * drawn, 4 * k.mean())
    later = runs["cases"].sel(time=[9, 10, 11]).sum("time")
    assert_mean(later, 1.5 * k.mean())
    assert_variance(later, 1.5 * k.mean() + 1.5**2 * k.var())


def test_scenarios_act_from_the_origin_on_paired_runs(conjugate, tmp_path):
    scenarios = {"same": {}, "again": {}, "fixed": {"k": 6}}
    options = {"runs": 1000, "seed": 2, "jobs": 1, "scenarios": scenarios}
    with forecast(conjugate, tmp_path / "forecast.h5", until=10, **options) as runs:
        assert (runs["X"].sel(time=8) == runs["X"].sel(time=8, scenario="same")).all()
        assert (runs["cases"].sel(scenario="same") == runs["cases"].sel(scenario="again")).all()
        assert_distribution(runs["cases"].sel(scenario="fixed", time=9), stats.poisson(3))
        assert set(summarize(runs)["scenario"]) == set(scenarios)
        fewer = forecast(conjugate, until=10, runs=130, seed=2, jobs=1)
        np.testing.assert_array_equal(fewer["cases"][0], runs["cases"][0, :130])


def test_scenarios_that_all_replace_an_estimate_are_pointed_out(conjugate):
    with pytest.warns(UserWarning, match="every scenario sets k"):
        forecast(conjugate, runs=2, seed=1, jobs=1, scenarios={"a": {"k": 3}, "b": {"k": 6}})


def test_reports_that_are_on_their_way_at_the_origin_arrive_in_the_forecast(steady, counts):
    late = {"distribution": "poisson(arrival / 2)", "delay": "fixed(2)"}
    found = fit(steady(observations={"cases": late}), counts.iloc[2:], seed=3, jobs=1)
    runs = forecast(found, runs=500, seed=3, jobs=1, scenarios={"stop": {"k": 0}})["cases"][0]
    assert_mean(runs.sel(time=9), found.draws["k"].mean() / 2)
    assert not runs.sel(time=12).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 8}, "after the end of the data, at time 8"),
        ({"until": 12, "horizon": 2}, "not both"),
        ({"scenarios": {"seeded": {"X": 5}}}, "only sets how runs begin"),
        ({"scenarios": {"vague": {"k": Parameter(1, prior="uniform(0, 2)")}}}, "cannot sample"),
        ({"region": "north"}, "unknown region"),
        ({"runs": 0}, "runs must be"),
    ],
)
def test_bad_forecasts_are_refused(conjugate, options, message):
    with pytest.raises(InputError, match=message):
        forecast(conjugate, **options)


def test_the_hubverse_table_holds_each_horizons_quantiles(conjugate):
    runs = forecast(conjugate, horizon=2, runs=200, seed=4, jobs=1)
    table = hubverse_table(runs, location="06")
    assert list(table) == [
        *("reference_date", "target", "horizon", "target_end_date", "location"),
        *("output_type", "output_type_id", "value"),
    ]
    second = table[table["horizon"] == 2]
    assert len(table) == 46 and set(second["target_end_date"]) == {10}
    ordered = np.sort(runs["cases"].sel(time=10).values.ravel())
    assert list(second["value"].iloc[[0, 11, 22]]) == list(ordered[[1, 99, 197]])


@given(st.integers(0, 1000), st.floats(-4, 4))
def test_the_scores_follow_their_definitions(seed, observed):
    import scoringrules  # slow, so only the process that runs this test pays

    samples = np.random.default_rng(seed).standard_normal(200)
    ends = np.quantile(samples, QUANTILES, method="inverted_cdf")
    alphas = 2 * np.array(QUANTILES[:11])
    intervals = scoringrules.interval_score(
        observed, ends[:11], ends[:11:-1], alphas, backend="numpy"
    )
    expected = (abs(observed - ends[11]) / 2 + (alphas / 2 * intervals).sum()) / 11.5
    found = score(samples, observed, 0.95)
    assert found["wis"] == pytest.approx(expected)
    crps = np.abs(samples - observed).mean() - np.abs(samples - samples[:, None]).mean() / 2
    assert found["crps"] == pytest.approx(crps)


def test_the_baseline_is_flat_and_spreads_with_the_horizon():
    past, random = np.array([100.0, 103, 99, np.nan]), np.random.default_rng(5)
    walks = flat_baseline(past, 2, 20_000, random, counts=True)
    assert_mean(walks[:, 1], 99)
    assert_variance(walks[:, 1], 3 * (9 + 16) / 2)


def test_a_backtest_sees_only_the_past_and_scores_what_came_next(steady, counts):
    options = {"origins": [4, 7], "horizon": 2, "runs": 2000, "seed": 6, "jobs": 1}
    scores = backtest(steady(), counts, **options).scores
    own = scores[scores["forecaster"] == "model"]
    assert own[["origin", "time", "observed"]].values.tolist() == [
        [4, 5, 12],
        [4, 6, 7],
        [7, 8, 13],
    ]
    # From a flat prior and 42 cases in 4 reports, the next is negative binomial.
    sizes = np.arange(100)
    exact = ((stats.nbinom.cdf(sizes, 43, 4 / 5) - (sizes >= 12)) ** 2).sum()
    assert own["crps"].iloc[0] == pytest.approx(exact, abs=4 * 3.7 * np.sqrt(1 / 2000 + 1 / 500))
    changed = backtest(steady(), counts.replace(13, 500), **options)
    pd.testing.assert_series_equal(changed.scores["median"], scores["median"])
    assert changed.summary.loc[("cases", 1), "coverage"] == 0.5


def test_the_commands_fit_forecast_and_backtest(command, counts, tmp_path):
    (tmp_path / "model.toml").write_text(MODEL_FILE)
    counts.set_axis(pd.date_range("2020-03-02", periods=8, name="date")).to_csv(tmp_path / "y.csv")
    fitted = command("fit", "model.toml", "y.csv", "--out", "fit.h5", "--seed", 1, "--jobs", 1)
    assert ": converged." in fitted.stdout and "Read y.csv" in fitted.stderr
    ahead = command("forecast", "fit.h5", "--until", "2020-03-11", "--hubverse", "hub.csv")
    assert list(pd.read_csv(io.StringIO(ahead.stdout))["time"]) == [9, 10]
    assert list(pd.read_csv(io.StringIO(ahead.stdout))["date"]) == ["2020-03-10", "2020-03-11"]
    last = pd.read_csv(tmp_path / "hub.csv").iloc[-1]
    assert (last["reference_date"], last["target_end_date"]) == ("2020-03-09", "2020-03-11")
    tested = command("backtest", "model.toml", "y.csv", "--origin", "2020-03-07", "--jobs", 1)
    assert list(pd.read_csv(io.StringIO(tested.stdout))["horizon"]) == [1, 2]
    refused = command("fit", "model.toml", "y.csv", "--out", "y.csv", "--overwrite")
    assert refused.returncode == 2 and "an input" in refused.stderr


def test_a_scenario_cannot_move_an_event_into_the_past(steady, counts):
    model = steady(
        parameters={"k": Parameter(15, prior="uniform(5, 50)"), "day": 100},
        events={"cull": {"at": "day", "set": {"X": 0}}},
    )
    found = fit(model, counts, seed=1, jobs=1)
    runs = forecast(found, horizon=2, runs=5, scenarios={"soon": {"day": 9}}, jobs=1)
    assert (runs["X"].sel(time=9) == 0).all()
    with pytest.raises(InputError, match="moves the event 'cull' to time 8"):
        forecast(found, scenarios={"now": {"day": 8}}, jobs=1)
