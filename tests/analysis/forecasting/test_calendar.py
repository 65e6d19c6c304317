"""Forecasts, hub tables and backtests follow the data's calendar."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean, assert_variance

from simcore import InputError, Model, SimcoreWarning
from simcore.analysis import backtest, fit, forecast, hubverse_table, open_fit, read_series
from simcore.analysis._backtesting.baseline import flat_baseline

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
QUICK = {"seed": 1, "jobs": 1}
TO_WEDNESDAY = pd.Series(10, pd.date_range("2024-01-01", "2024-01-24"), name="y")


def flat(distribution="poisson(a)", start="2023-12-31", **timing):
    return Model(
        start=start,
        parameters={"k": {"value": 12, "prior": "uniform(1, 50)"}},
        compartments={"X": 0},
        transitions={"a": {"to": "X", "rate": "k"}},
        observations={"y": {"distribution": distribution, **timing}},
        simulation={"method": "ode"},
    )


def ahead(found, **options):
    return forecast(found, scenarios={"ten": {"k": 10}}, **QUICK, **options).isel(scenario=0)


def assert_reports(runs, expected):
    assert [str(date)[:10] for date in runs["date"].values[1:]] == list(expected)
    for position, mean in enumerate(expected.values(), start=1):
        assert_mean(runs["y"][:, position], mean)


@pytest.fixture(scope="module")
def daily():
    return fit(flat(), TO_WEDNESDAY, **QUICK)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("M", {"2024-05-31": 310, "2024-06-30": 300}),
        ("Q", {"2025-03-31": 900, "2025-06-30": 910}),
        ("Y", {"2028-12-31": 3660, "2029-12-31": 3650}),
    ],
)
def test_a_stored_fit_goes_on_by_its_own_periods(tmp_path, unit, expected):
    periods = pd.period_range(
        "2024-02" if unit == "M" else "2024", periods=3 if unit == "M" else 4, freq=unit
    )
    days = (periods.end_time - periods.start_time).days + 1
    data = pd.DataFrame({"year" if unit == "Y" else "date": periods.astype(str), "y": 10 * days})
    fit(flat(start="2023-06-01"), data, out=tmp_path / "fit.h5", **QUICK)
    found = open_fit(tmp_path / "fit.h5")
    assert found.parameters["k"] == pytest.approx(10, rel=1e-4)
    assert_reports(ahead(found, horizon=2), expected)


@pytest.mark.parametrize(
    "ends",
    [
        "01-04 01-08 01-11 01-15 01-18 01-22 01-25 01-29 02-01 02-05",
        "01-06 01-07 01-13 01-14 01-20 01-21 01-27 01-28 02-03 02-04",
        "01-03 01-05 01-08 01-10 01-12 01-15 01-17 01-19 01-22 01-24 01-26",
        "01-15 01-31 02-15 02-29 03-15 03-31 04-15 04-30 05-15 05-31 06-15 06-30",
        "01-01 01-16 02-01 02-16 03-01 03-16 04-01 04-16 05-01 05-16",
        "01-10 01-20 01-31 02-10 02-20 02-29 03-10 03-20 03-31 04-10 04-20",
    ],
)
def test_several_reports_in_a_week_or_month_go_on_as_they_were(ends):
    dates = pd.to_datetime([f"2024-{end}" for end in ends.split()])
    counts = pd.Series(10 * (dates[1:] - dates[:-1]).days, dates[1:], name="y")
    data = read_series(counts[:-3], absent="skip")
    found = fit(flat(start="2023-12-01"), data, **QUICK)
    assert found.parameters["k"] == pytest.approx(10, rel=1e-4)
    assert_reports(ahead(found, horizon=3), {str(d)[:10]: n for d, n in counts[-3:].items()})


def test_twice_weekly_reports_add_up_to_weeks_and_are_scored_by_their_own_steps():
    days = pd.date_range("2024-01-04", "2024-02-01")
    data = pd.Series(np.where(days.day_of_week == 0, 40, 30), days, name="y")
    data = read_series(data[days.day_of_week.isin([0, 3])], absent="skip")
    found = fit(flat(), data, **QUICK)
    assert_reports(ahead(found, horizon=2, week_ending="Mon"), {"2024-02-05": 70, "2024-02-12": 70})
    with pytest.raises(InputError, match="do not add up to weeks"):
        ahead(found, week_ending="Sat")
    scores = backtest(flat(), data, origins=["2024-01-22"], horizon=3, runs=50, **QUICK)
    assert scores.scores.query("forecaster == 'model'")["horizon"].tolist() == [1, 2, 3]


def test_a_stored_fit_keeps_what_its_lumps_cover(tmp_path):
    totals = TO_WEDNESDAY.cumsum().mask(TO_WEDNESDAY.index.day.isin(range(10, 15)))
    data = read_series(totals, cumulative=True, backlog="all")
    first = fit(flat(), data, out=tmp_path / "fit.h5", **QUICK)
    again = fit(flat(), open_fit(tmp_path / "fit.h5").data, **QUICK)
    assert first.parameters["k"] == pytest.approx(10, rel=1e-4)
    assert again.log_likelihood == first.log_likelihood
    assert first.predictions.query("observed == 60")["median"].item() > 40


@pytest.mark.parametrize(
    "options", [{"every": 7, "until": "2024-02-03"}, {"week_ending": "Sat", "horizon": 2}]
)
def test_days_are_summed_into_whole_weeks(daily, options):
    runs = ahead(daily, **options)
    assert_reports(runs, {"2024-01-27": 70, "2024-02-03": 70})
    assert_variance(runs["y"][:, 1], 30)  # four of its days are in the data
    table = hubverse_table(runs, quantiles=np.arange(0.05, 0.2, 0.05))
    assert set(table["output_type_id"]) == {0.05, 0.1, 0.15, 0.2}
    assert table[
        ["reference_date", "horizon", "target_end_date"]
    ].drop_duplicates().values.tolist() == [
        ["2024-01-20", 1, "2024-01-27"],
        ["2024-01-20", 2, "2024-02-03"],
    ]


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_a_week_has_the_noise_of_seven_daily_reports():
    runs = ahead(fit(flat("negbin(mean=a, size=2)"), TO_WEDNESDAY, **QUICK), every=7, horizon=1)
    assert_variance(runs["y"][:, 1], 7 * (10 + 10**2 / 2))


def test_part_of_a_week_is_never_exported():
    data = pd.DataFrame({"y[a]": TO_WEDNESDAY, "y[b]": TO_WEDNESDAY[:-1]})
    with pytest.warns(SimcoreWarning) as caught:
        runs = ahead(
            fit(flat(), data, **QUICK), week_ending="saturday", until="2024-02-06", runs=50
        )
        table = hubverse_table(runs)
    assert "y at 2024-01-27 in b is not" in str(caught[0].message)
    assert set(zip(table["location"], table["horizon"], strict=True)) == {
        ("a", 1),
        ("a", 2),
        ("b", 2),
    }


def test_a_weekly_series_in_a_daily_table_goes_on_weekly():
    days = pd.date_range("2024-01-01", "2024-02-27")
    data = pd.Series(70, days, name="y").where(days.day_of_week == 6)
    found = fit(flat(interval=7), data, **QUICK)
    assert_reports(ahead(found, horizon=2), {"2024-03-03": 70, "2024-03-10": 70})
    assert_reports(ahead(found, horizon=2, every=14), {"2024-03-10": 140, "2024-03-24": 140})
    with pytest.raises(InputError, match="do not add up to weeks that end on friday"):
        forecast(found, week_ending="friday")
    with pytest.warns(SimcoreWarning, match="interval = 7"):
        fit(flat(), data / 7, **QUICK)


def test_a_week_that_begins_before_the_model_is_not_scored_as_a_whole_one():
    data = pd.Series(70, pd.date_range("2024-01-03", periods=6, freq="7D"), name="y")
    with pytest.warns(SimcoreWarning, match="before the model begins"):
        assert fit(flat(), data, **QUICK).parameters["k"] == pytest.approx(10, rel=1e-4)


def test_week_numbers_are_not_taken_for_days_in_silence():
    with pytest.warns(SimcoreWarning, match="'week' is taken to be days"):
        fit(flat(), pd.DataFrame({"week": [1, 2, 3], "y": 10}), **QUICK)


def test_the_baseline_takes_one_step_for_each_report():
    past = np.full(56, np.nan)
    past[6::7] = [140, 150] * 4
    walks = flat_baseline(past, 14, 100, np.random.default_rng(1), counts=True)
    assert (set(walks[:, 6]), set(walks[:, 13])) == ({140, 160}, {130, 150, 170})


def test_a_backtest_neither_starts_from_a_lump_nor_scores_it_as_a_day():
    totals = TO_WEDNESDAY.cumsum().mask(TO_WEDNESDAY.index.day.isin([10, 11, 12]))
    data = read_series(totals, cumulative=True, backlog="all")
    scores = backtest(flat(), data, origins=[8, 11, 13], horizon=5, **QUICK).scores
    baseline, own = (scores[scores["forecaster"] == name] for name in ("baseline", "model"))
    assert (baseline["wis"] == 0).all() and own["coverage_50"].all()
    assert own.query("observed == 40")["horizon"].tolist() == [5]


@pytest.fixture(scope="module")
def mixed():
    days = pd.date_range("2024-01-01", "2024-02-13")
    parts = {"a": (days, 10), "b": (days[12::7], 70)}
    return pd.concat(
        [pd.DataFrame({"date": d, "region": name, "y": n}) for name, (d, n) in parts.items()],
        ignore_index=True,
    )


def test_a_weekly_region_among_daily_ones_goes_on_by_its_weeks(mixed):
    fits = fit(flat("negbin(mean=a, size=20)"), mixed, regions=["a", "b"], **QUICK)
    with pytest.warns(SimcoreWarning, match="y in b cover several rows each"):
        runs = ahead(fits, horizon=2)
    for weekly in (runs.sel(region="b"), ahead(fits, horizon=2, region="b")):
        assert_reports(weekly, {"2024-02-17": 70, "2024-02-24": 70})
        assert_variance(weekly["y"][:, 1], 70 + 70**2 / 20)
    assert_reports(runs.sel(region="a"), {"2024-02-17": 70, "2024-02-24": 70})
    assert_variance(runs["y"].sel(region="a")[:, 2], 7 * (10 + 10**2 / 20))
    assert_reports(ahead(fits, horizon=1, every=1).sel(region="b"), {"2024-02-14": 10})


@pytest.mark.parametrize(
    ("days", "expected"),
    [([*range(1, 15), 21, 28, 35], "2024-02-11"), ([7, 14, 21, 28, 31], "2024-02-04")],
)
def test_a_forecast_goes_on_in_the_latest_whole_reports(days, expected):
    dates = pd.Timestamp("2023-12-31") + pd.to_timedelta(days, unit="D")
    data = read_series(pd.Series(10 * np.diff(days, prepend=0), dates, name="y"), absent="skip")
    assert_reports(ahead(fit(flat(), data, **QUICK), horizon=1), {expected: 70})


def test_a_backtest_counts_its_horizon_by_the_calendar(mixed):
    def scored(data, origin, **options):
        scores = backtest(flat(), data, origins=[origin], runs=100, **options, **QUICK).scores
        own = scores.query("forecaster == 'model'")
        return list(zip(own["horizon"], own["date"].astype(str).str[5:], strict=True))

    months = pd.date_range("2024-01-31", periods=8, freq="ME")
    totals = pd.Series(np.cumsum(10 * months.day), months, name="y").drop(months[4])
    data = read_series(totals, cumulative=True, backlog="all", absent="skip")
    assert scored(data, "2024-03-31", horizon=3) == [(1, "04-30"), (3, "06-30")]
    found = scored(mixed, "2024-01-27", horizon=2, regions=["a", "b"])
    assert found == [(1, "01-28"), (2, "01-29"), (1, "02-03"), (2, "02-10")]
