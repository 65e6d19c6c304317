"""Two spellings of the same data give the same likelihood."""

import contextlib
import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simcore import InputError, Model
from simcore.analysis import estimate_rt, particle_filter, read_series
from simcore.analysis._filtering.regions import align_regions
from simcore.analysis._filtering.reports import align, read_for

pytestmark = pytest.mark.filterwarnings("ignore::simcore.SimcoreWarning")
START = pd.Timestamp("2020-11-01")  # a Sunday
counts = st.lists(st.integers(5, 15), min_size=6, max_size=20).map(np.array)


def arrivals(**timing):
    return Model(
        start=START.date(),
        compartments={"X": 0},
        transitions={"a": {"to": "X", "rate": "10 + t / 10"}},
        observations={"y": {"distribution": "poisson(a)", **timing}},
        simulation={"method": "ode", "tolerance": 1e-10},
    )


MODEL, WEEKLY = arrivals(), arrivals(interval=7)


def score(data, model=MODEL):
    return particle_filter(model, data, particles=2, seed=1).log_likelihood


def exact(values, starts, ends):
    starts, ends = np.array(starts, float), np.array(ends, float)
    mean = 10 * (ends - starts) + (ends**2 - starts**2) / 20
    return pytest.approx(stats.poisson.logpmf(values, mean).sum(), rel=1e-6)


def on(days):
    return pd.DatetimeIndex(START + pd.to_timedelta(days, unit="D"), name="date")


TIMES = {
    "days": lambda n: {"day": np.arange(1, n + 1)},
    "dates": lambda n: {"onset": on(np.arange(1, n + 1)).strftime("%d %b %Y")},
    "dates and weeks": lambda n: {"week": np.arange(n) + 3, "date": on(7 * np.arange(1, n + 1))},
    "years and weeks": lambda n: (
        on(7 * np.arange(1, n + 1)).isocalendar()[["year", "week"]].to_dict("list")
    ),
    "months": lambda n: {"month": pd.period_range("2020-12", periods=n, freq="M")},
}


@settings(max_examples=30)
@given(counts, st.sampled_from(list(TIMES)), st.sets(st.integers(1, 19), max_size=3), st.randoms())
def test_a_file_and_its_dataframe(tmp_path_factory, values, times, absent, random):
    frame = pd.DataFrame({**TIMES[times](len(values)), "y": values})
    frame = frame.drop(index=absent, errors="ignore")
    frame = frame.iloc[random.sample(range(len(frame)), len(frame))]
    frame.to_csv(path := tmp_path_factory.getbasetemp() / "same.csv", index=False)
    expected = align(MODEL, path, 0)
    indexed = frame.set_index([name for name in frame if name != "y"][-1])
    for data in (frame, pd.read_csv(path), indexed, read_series(path), read_series(frame)):
        found = align(MODEL, data, 0)
        np.testing.assert_equal(
            (found.times, found.values, found.starts),
            (expected.times, expected.values, expected.starts),
        )


@settings(max_examples=20)
@given(counts, st.integers(0, 30))
def test_daily_and_weekly_tables(values, lead):
    ends = lead + 7 * np.arange(1, len(values) + 1)
    weekly = pd.Series(7 * values, on(ends), name="y")
    daily = weekly.reindex(on(np.arange(lead + 1, ends[-1] + 3)))
    assert score(weekly) == exact(7 * values, ends - 7, ends)
    assert score(daily, WEEKLY) == exact(7 * values, ends - 7, ends)


@settings(max_examples=30)
@given(counts, st.sets(st.integers(1, 18), max_size=3), st.sampled_from([0, 20]), st.booleans())
def test_new_counts_and_running_totals(values, blank, late, renamed):
    days = late + np.arange(1, len(values) + 1)
    kept = np.array([row not in blank for row in range(len(values))])
    totals = pd.Series(np.where(kept, values.cumsum() + 10 * late, np.nan), on(days), name="y")
    read = read_series(totals.rename("sum" if renamed else "y"), cumulative=True, backlog="all")
    ends, rises = np.append(0, days[kept]), np.diff(totals.dropna(), prepend=0)
    used = slice(bool(late), None)  # a first total after a lead-in covers an unknown time
    expected = exact(rises[used], ends[:-1][used], ends[1:][used])
    assert score(read.set_axis(["y"], axis=1)) == expected


@settings(max_examples=40)
@given(
    counts,
    counts,
    st.sampled_from([(1, 1), (7, 1), (7, 7), (1, 7)]),
    st.integers(0, 9),
    st.booleans(),
)
def test_a_region_alone_and_among_others(own, other, steps, shift, cumulative):
    def rows(region, values, step, first):
        days = first + step * np.arange(1, len(values) + 1)
        return pd.DataFrame(
            {"date": on(days), "region": region, "y": values.cumsum() if cumulative else values}
        )

    def reported(frame, labels):
        frame = read_for(MODEL, read_series(frame, cumulative=cumulative))
        reports = align_regions(MODEL, frame, 0, labels, None, None)[0].reports
        present = reports.present["y"]
        return reports.starts["y"][present], reports.times[present], reports.values["y"][present]

    alone = rows("a", own, steps[0], 5)
    together = pd.concat([alone, rows("b", other, steps[1], shift)], ignore_index=True)
    np.testing.assert_equal(reported(together, ["a", "b"]), reported(alone, None))


@settings(max_examples=15)
@given(st.floats(-0.05, 0.12), st.sampled_from(["W-SAT", "2W-SUN", "ME"]))
def test_r_from_daily_counts_and_from_their_sums(growth, unit):
    days = pd.date_range("2021-01-01", "2021-08-31")
    daily = pd.Series(1e9 * np.exp(growth * np.arange(len(days))), days)
    options = {"serial_interval": "gamma(mean=4.7, sd=2.9)"}
    expected = estimate_rt(daily, **options)["mean"].iloc[-1]
    found = estimate_rt(daily.resample(unit).sum().iloc[1:-1], **options).iloc[3:]
    # Months differ in length, so their means do not grow quite evenly.
    np.testing.assert_allclose(found["mean"], expected, rtol=5e-3 if unit == "ME" else 1e-3)


CELLS = [None, 1, 2, 53, 2020, 202053, 1.5, -1, np.inf, True, "a", "2A", "2020-W53", "Q1"]
CELLS += [datetime.date(2020, 3, 1), pd.Timestamp("2020-03-02 12:00", tz="UTC")]
NAMES = ["t", "date", "year", "week", "month", "region", "case", "x", "", 0]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(NAMES), min_size=1, max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), max_size=4),
    st.sampled_from([{}, {"cumulative": True}, {"count": True}, {"repeated": "sum", "by": []}]),
)
def test_any_dataframe_is_read_or_refused(names, rows, options):
    frame = pd.DataFrame([row[: len(names)] for row in rows], columns=names)
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        index = read_series(frame, **options).index
        assert index.is_monotonic_increasing and index.is_unique
