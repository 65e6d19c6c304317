"""Censored reports, denominators, shares and delays, from a fit to its forecasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from simcore import InputError, Parameter, SimcoreWarning, simulate
from simcore.analysis import backtest, fit, forecast, open_fit, plot_fit
from simcore.analysis._backtesting.scoring import score_censored

pytestmark = pytest.mark.filterwarnings("ignore::simcore.SimcoreWarning")
TIMES = pd.Index(np.arange(1.0, 9), name="time")
TESTED = np.array([50, 20, 80, 40, 60, 30, 90, 900])
DATA = pd.DataFrame(
    {
        "cases": [11, "<10", 14, "<10", 12, "<10", 10, ">12"],
        "positive": [9, 5, 17, 7, 14, 6, 18, 190],
        "tested": TESTED,
        "a": [3, 1, 2, 4, 2, 0, 3, 2],
        "b": [1, 2, 2, 0, 3, 1, 1, 2],
    },
    TIMES,
)
OBSERVATIONS = {
    "cases": "poisson(arrival / 2)",
    "positive": "binomial(n=data.tested, p=k / 100)",
    "typed": {"distribution": "multinomial(p=[k, 15])", "column": ["a", "b"]},
}


def exact(k):
    law = stats.poisson(k / 2)
    return (
        law.logpmf([11, 14, 12, 10]).sum()
        + 3 * law.logcdf(9)
        + law.logsf(12)
        + stats.binom.logpmf(DATA["positive"], TESTED, k / 100).sum()
        + stats.binom.logpmf(DATA["a"], DATA["a"] + DATA["b"], k / (k + 15)).sum()
    )


@pytest.fixture(scope="module")
def model(steady):
    return steady(observations=OBSERVATIONS)


@pytest.fixture(scope="module")
def stored(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("kinds") / "fit.h5"
    fit(model, DATA, seed=1, jobs=1, out=path)
    return open_fit(path)


def test_the_maximum_is_that_of_the_exact_likelihood(stored):
    best = optimize.minimize_scalar(lambda k: -exact(k), bounds=(5, 50))
    assert stored.estimates.loc["k", "estimate"] == pytest.approx(best.x, rel=1e-3)
    assert stored.log_likelihood == pytest.approx(-best.fun, abs=1e-3)


def test_a_stored_fit_keeps_bounds_and_denominators(stored):
    assert stored.data["cases"].tolist()[:2] == [11, "0 to 9"]
    assert stored.data["tested"].tolist() == TESTED.tolist()
    rows = stored.predictions.set_index(["variable", "time"])
    assert rows.loc[("cases", 8), ["at_least", "at_most"]].tolist() == [13, np.inf]
    assert np.isnan(rows.loc[("cases", 8), "observed"])
    assert rows.loc[("positive", 8), "lower"] < 190 < rows.loc[("positive", 8), "upper"]
    totals = rows.loc["typed_a", "mean"] + rows.loc["typed_b", "mean"]
    assert totals.tolist() == pytest.approx((DATA["a"] + DATA["b"]).tolist())
    labels = [text.get_text() for text in plot_fit(stored, "cases").get_legend().get_texts()]
    assert labels[-2:] == ["data within a range", "data above a limit"]


def test_a_forecast_needs_to_be_told_the_denominators(stored):
    with pytest.warns(SimcoreWarning, match="'positive' is left out"):
        assert "positive" not in forecast(stored, horizon=1, runs=10, seed=1, jobs=1)
    runs = forecast(stored, horizon=1, runs=100, seed=1, jobs=1, assume={"tested": 10**9, "n": 7})
    shares = runs["positive"].isel(time=-1).values / 10**9
    assert shares == pytest.approx(runs["parameter_k"].values / 100, abs=1e-4)
    assert (runs["typed_a"] + runs["typed_b"] == 7).all()
    with pytest.raises(InputError, match="Did you mean 'tested'"):
        forecast(stored, assume={"tests": 1})


def test_a_backtest_is_given_later_denominators_and_scores_censored_reports(model):
    scores = backtest(model, DATA, origins=[7], horizon=1, runs=100, seed=1, jobs=1).scores
    own = scores[scores["forecaster"] == "model"].set_index("variable")
    assert own.loc["positive", "lower"] < 190 < own.loc["positive", "upper"]
    assert np.isnan(own.loc["cases", "observed"]) and own.loc["cases", "at_least"] == 13
    assert np.isfinite(own["wis"]).all() and len(own) == 4


def test_scores_of_censored_series_are_proper():
    shares, limit = (np.arange(200) + 0.5) / 200, np.array([[0.0, 4]])
    truth = stats.poisson.ppf(shares, 4)

    def expected(mean):
        samples = stats.poisson.ppf(shares, mean)
        scores = [
            score_censored(samples, 2 if y < 5 else y, 0.95, limit, limit[0])["crps"]
            for y in np.unique(truth)
        ]
        return np.average(scores, weights=np.unique(truth, return_counts=True)[1])

    assert expected(4) < min(expected(3), expected(5))


def test_abc_takes_bounds_but_no_written_density(model, steady):
    found = fit(model, DATA, algorithm="abc", seed=1, jobs=1).estimates.loc["k"]
    grid = np.linspace(15, 28, 100)
    assert found["lower"] < grid[np.argmax(list(map(exact, grid)))] < found["upper"]
    assert found["upper"] - found["lower"] < 10
    written = steady(observations={"a": "log_density(-(data.a - k / 10)^2)"})
    with pytest.raises(InputError, match="must simulate 'a', but a log_density"):
        fit(written, DATA, algorithm="abc", seed=1, jobs=1)
    with pytest.raises(InputError, match="'a' cannot be scored"):
        backtest(written, DATA)


def test_a_delay_is_estimated_and_a_scenario_changes_it_only_for_later_events(steady):
    declared = {"distribution": "normal(arrival, 0.01)", "delay": "fixed(lag)", "max_delay": 6}
    parameters = {"k": 10, "lag": Parameter(1, prior="uniform(0, 5)")}
    model = steady(parameters=parameters, observations={"cases": declared})
    data = simulate(model, times=TIMES, seed=1, parameters={"lag": 3.5})["cases"]
    fitted = fit(model, data, seed=1, jobs=1)
    assert fitted.estimates.loc["lag", "estimate"] == pytest.approx(3.5, abs=0.004)
    scenarios = {"same": {}, "at once": {"lag": 0}}
    runs = forecast(fitted, horizon=5, runs=100, seed=1, jobs=1, scenarios=scenarios)
    means = runs["cases"].mean("run").values[:, 1:]
    assert means == pytest.approx(np.array([[10] * 5, [20, 20, 20, 15, 10]]), abs=0.05)
    without = {key: value for key, value in declared.items() if key != "max_delay"}
    with pytest.raises(InputError, match="give the observation a max_delay"):
        fit(model.replace(observations={"cases": without}), data, seed=1, jobs=1)


def test_a_fit_says_when_its_delay_is_cut_short(steady, counts):
    declared = {"distribution": "poisson(arrival)", "delay": "exponential(mean=2)", "max_delay": 2}
    found = fit(steady(observations={"cases": declared}), counts, seed=1, jobs=1)
    assert any("max_delay cuts off 37% of the delay of 'cases'" in text for text in found.warnings)


def test_regions_have_their_own_denominators_and_bounds(steady):
    columns = {f"{n}[{r}]": DATA[n] for n in ("cases", "positive", "tested") for r in "xy"}
    data = pd.DataFrame(columns).assign(**{"tested[y]": 2 * TESTED})
    model = steady(observations={name: OBSERVATIONS[name] for name in ("cases", "positive")})
    fits = fit(model, data, seed=1, jobs=1)
    assert fits["y"].data["tested"].tolist() == (2 * TESTED).tolist()
    assert fits["y"].estimates.loc["k", "upper"] < fits["x"].estimates.loc["k", "lower"]
