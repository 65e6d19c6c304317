"""How complete the latest reports are."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean
from shared.revisions import FIRST, as_changes, revised

from simcore.analysis import read_series
from simcore.analysis._series.completeness import estimate

SHARES = np.array([[0.7], [0.95]])


def estimated(seen):
    """The shares by age, without the cost of reading each issue."""
    dates = pd.date_range(FIRST, periods=len(seen), freq="7D")

    def issue(k):
        rows = np.arange(k + 1)
        return pd.DataFrame(seen[rows, (k - rows).clip(0, seen.shape[1] - 1)], dates[: k + 1])

    return estimate(issue(len(seen) - 1), dates, issue)[::-1]


@pytest.mark.parametrize(("series", "size", "trials"), [(30, 2000, 12), (30, 15, 12), (1, 500, 60)])
def test_shares_are_unbiased_and_their_errors_are_as_large_as_they_say(series, size, trials):
    random, misses, squares = np.random.default_rng(1), [], []
    for _ in range(trials):
        usual = SHARES + [[0.07], [0]] * random.standard_normal(series).clip(-2, 2)
        final = random.poisson(size, (20, series))
        seen, true = revised(random, final, usual, sd=0.05)
        found = estimated(seen)
        misses.append((found[:2, :, 0] - true).mean(axis=1))
        (share, sd), counts = found[0].T, final[-1]
        variance = counts * share * (1 - share) + (counts * sd) ** 2
        squares.append(np.mean((seen[-1, 0] - share * counts) ** 2 / variance))
        assert np.allclose(found[2:], (1, 0))
    assert_mean(np.array(misses)[:, 0], 0)
    assert_mean(np.array(misses)[:, 1], 0)
    assert_mean(np.array(squares), 1)


def test_a_wild_report_counts_for_little_and_a_change_of_habit_for_much():
    random, final = np.random.default_rng(2), np.full((24, 5), 5000)
    shares = np.tile(SHARES, (24, 1, 5))
    shares[12:, 0, 1], shares[:, 0, 2] = 0.9, 0.3
    seen, _ = revised(random, final, shares)
    seen[-3, 0, 0] *= 10
    wild, improved, slow, *_ = estimated(seen)[0, :, 0]
    assert abs(wild - 0.7) < 0.03 and abs(slow - 0.3) < 0.01
    assert 0.85 < improved < 0.9


def test_the_table_uses_only_revisions_that_were_known():
    seen, _ = revised(np.random.default_rng(3), np.full((7, 2), 10**6), SHARES)
    table = as_changes(seen)
    data = read_series(table, as_of="2024-02-06", late=True)
    alone = read_series(table[table["issue"] <= "2024-02-06"], late=True, since="2024-01-27")
    assert data.attrs["completeness"] == alone.attrs["completeness"]
    found = pd.DataFrame(data.attrs["completeness"])
    assert list(found["end"][:2]) == ["2024-01-27", "2024-02-03"]
    assert np.allclose(found["share"], [0.95, 0.7] * 2, atol=0.002)
    assert not read_series(data, as_of="2024-01-09").attrs["completeness"]["share"]


def test_daily_issues_of_weekly_reports_are_compared_on_the_same_weekday():
    rows = [
        (FIRST + pd.Timedelta(days=7 * week + lag), FIRST + pd.Timedelta(days=7 * week), 100 * lag)
        for week in range(4)
        for lag in (1, 2, 5)
    ]
    table = pd.DataFrame(rows, columns=["issue", "date", "cases"])
    for as_of, share in (("2024-01-28", 0.2), ("2024-01-29", 0.4)):
        found = read_series(table, as_of=as_of, late=True).attrs["completeness"]
        assert found["share"] == [share]


def test_a_series_that_an_issue_leaves_out_does_not_age():
    seen, _ = revised(np.random.default_rng(1), np.full((10, 3), 10**6), [[0.5], [0.8], [1]])
    table = as_changes(seen)
    latest = table["issue"] == table["issue"].max()
    silent = table["region"] == "r0"
    only_revised = (table["region"] == "r1") & (table["date"] == table["date"].max())
    data = read_series(table[~(latest & (silent | only_revised))], late=True)
    found = pd.DataFrame(data.attrs["completeness"])
    assert set(found["series"]) == {"r0", "r1", "r2"}
    assert np.allclose(found["value"] / found["share"], 10**6, rtol=0.01)
