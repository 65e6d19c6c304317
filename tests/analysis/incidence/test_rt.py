import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simcore import InputError
from simcore.analysis import estimate_rt, read_series

ONE_OR_TWO_DAYS = [0, 0.5, 0.5]


def daily(counts):
    return pd.Series(counts, index=range(1, len(counts) + 1), dtype=float)


def test_a_flat_series_is_biased_and_flagged_only_at_its_start():
    rt = estimate_rt(daily([100] * 20), serial_interval=ONE_OR_TWO_DAYS).set_index("time")
    assert rt.index[0] == 8
    assert rt["mean"].tolist() == pytest.approx([701 / 650.2] + [701 / 700.2] * 12, rel=1e-12)
    assert rt["flag"].tolist() == ["early"] + [""] * 12
    posterior = stats.gamma(701, scale=1 / 700.2)
    expected = [posterior.std(), *posterior.ppf([0.5, 0.025, 0.975])]
    assert rt.loc[20, ["sd", "median", "lower", "upper"]].tolist() == pytest.approx(expected)


def test_exponential_growth_gives_the_euler_lotka_value():
    growth, shape, scale = 0.1, 4, 1.5
    counts = daily(1000 * np.exp(growth * np.arange(80)))
    rt = estimate_rt(counts, serial_interval=f"gamma(shape={shape}, scale={scale})")
    # The margin is for rounding the serial interval to whole days.
    assert rt["mean"].iloc[-1] == pytest.approx((1 + growth * scale) ** shape, rel=1e-3)


def test_intervals_cover_values_drawn_from_the_prior():
    random, outbreaks, level = np.random.default_rng(1), 400, 0.8
    truth = random.gamma(9, 1 / 8, outbreaks)
    counts = [np.zeros(outbreaks), np.full(outbreaks, 20)]
    for _ in range(7):
        counts.append(random.poisson(truth * (counts[-1] + counts[-2]) / 2))
    options = {"serial_interval": ONE_OR_TWO_DAYS, "prior": "gamma(shape=9, rate=8)"}
    rt = estimate_rt(pd.DataFrame(counts[1:]), level=level, **options)
    covered = ((rt["lower"] < truth) & (truth < rt["upper"])).mean()
    assert abs(covered - level) < 4 * np.sqrt(level * (1 - level) / outbreaks)


def test_missing_days_are_not_zeros():
    counts = daily([np.nan] * 2 + [100] * 9 + [np.nan] + [100] * 9)
    rt = estimate_rt(counts, serial_interval=ONE_OR_TWO_DAYS).set_index("time")
    assert rt.loc[14, "mean"] == pytest.approx(601 / 600.2)
    assert rt["flag"].tolist() == ["early"] * 3 + [""] + ["gaps"] * 9 + [""]


def test_windows_with_little_to_go_on():
    rt = estimate_rt(daily([0, 0, 0, 0, 1, 2]), serial_interval=ONE_OR_TWO_DAYS, window=1)
    assert rt["flag"].tolist() == ["no sources"] * 4 + ["few cases"]
    assert rt["mean"].isna().tolist() == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1] * 9, {"serial_interval": [0.5, 0.5]}, "start at 0 days"),
        ([1] * 7, {}, "needs 8 days"),
        ([1] * 9, {"level": 95}, "between 0 and 1"),
        ([1] * 9, {"prior": "gamma(shape=0, scale=1)"}, "prior: its shape"),
    ],
)
def test_refusals(counts, options, message):
    with pytest.raises(InputError, match=message):
        estimate_rt(daily(counts), **{"serial_interval": ONE_OR_TWO_DAYS, **options})


def test_a_negative_correction_is_missing_and_flagged():
    rt = estimate_rt(daily([100] * 11 + [-1] + [100] * 10), serial_interval=ONE_OR_TWO_DAYS)
    assert rt.query("flag == 'correction'")["time"].tolist() == list(range(12, 19))
    assert rt["mean"].iloc[1:].tolist() == pytest.approx([1] * 14, abs=0.002)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 13, name="week"),
        pd.RangeIndex(7, 85, 7, name="day"),
        pd.date_range("2024-01-06", periods=12, freq="7D"),
    ],
)
def test_weekly_counts_give_the_euler_lotka_value(index):
    counts = pd.Series(1e5 * 1.5 ** np.arange(12), index)
    rt = estimate_rt(counts, serial_interval="gamma(shape=4, scale=1.5)")
    assert rt["mean"].iloc[-1] == pytest.approx((1 + np.log(1.5) / 7 * 1.5) ** 4, rel=1e-3)
    assert rt.iloc[-1, 1] == index[-1]


def test_lumps_of_running_totals_are_not_days():
    totals = daily(5000 + 100 * np.arange(30)).mask(lambda totals: totals.between(6100, 6400))
    with pytest.warns(UserWarning, match="first totals hold earlier cases"):
        rt = estimate_rt(
            read_series(totals, cumulative=True, backlog="all"), serial_interval=ONE_OR_TWO_DAYS
        )
    assert rt.query("flag != 'early'")["mean"].to_numpy() == pytest.approx(1, abs=0.002)
    assert "gaps" in set(rt["flag"])
