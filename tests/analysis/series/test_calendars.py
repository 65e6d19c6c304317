"""Weeks, months, quarters and years, however they are written."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError, SimcoreWarning
from simcore.analysis import read_series
from simcore.analysis._series.calendar import model_times

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
ISO_53, CDC_53 = "2020-12-27 2021-01-03 2021-01-10", "2025-12-27 2026-01-03 2026-01-10"
MONTHS, QUARTERS = "2023-12-31 2024-01-31 2024-02-29", "2023-12-31 2024-03-31 2024-06-30"


def table(header, *times):
    return f"{header},x\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times, start=1))


def dates_of(frame):
    start = datetime.date(2000, 1, 1)
    return " ".join(str(start + datetime.timedelta(day)) for day in model_times(frame, start))


@pytest.mark.parametrize(
    ("header", "times", "options", "expected"),
    [
        ("week", "2020-W52|2020-W53|2021-W01", {}, ISO_53),
        ("iso_yearweek", "202052|202053|202101", {}, ISO_53),
        ("date", "202052|202053|202101", {"weeks": "iso"}, ISO_53),
        ("yw", "202052|202053|202101", {"weeks": "iso"}, ISO_53),
        ("Woche", "KW 52/2020|KW 53/2020|KW 1/2021", {}, ISO_53),
        ("Meldejahr,Meldewoche", "2020,52|2020,53|2021,1", {}, ISO_53),
        ("date", "2020-W52-7|2020-W53-7|2021-W01-7", {}, ISO_53),
        ("kw", "52|53|1", {"year": 2020}, ISO_53),
        ("week", "2025-W52|2025-W53|2026-W01", {}, CDC_53),
        ("week", "202552|202553|202601", {}, CDC_53),
        ("WEEK,YEAR", "52,2025|53,2025|1,2026", {}, CDC_53),
        ("year,week", "2025,W52|2025,W53|2026,W01", {"time": ["week", "year"]}, CDC_53),
        ("year,week", "2025,52|2025,53|2026,1", {"time": "year,week"}, CDC_53),
        ("year,week", "2025,52|2025,53|2026,1", {"time": "week"}, CDC_53),
        ("epiweek", "202601|202602|202603", {}, "2026-01-10 2026-01-17 2026-01-24"),
        ("MMWR Year,MMWR Week", "2024,1|2024,2|2024,3", {}, "2024-01-06 2024-01-13 2024-01-20"),
        ("week_start", "2020-12-21|2020-12-28|2021-01-04", {}, ISO_53),
        ("date", "2020-12-21|2020-12-28|2021-01-04", {"dated": "start"}, ISO_53),
        (
            "start,end",
            "2020-12-21,2020-12-27|2020-12-28,2021-01-03|2021-01-04,2021-01-10",
            {},
            ISO_53,
        ),
        ("month", "2023-12|2024-01|2024-02", {}, MONTHS),
        ("month", "202312|202401|202402", {}, MONTHS),
        ("period", "2023M12|2024M01|2024M02", {}, MONTHS),
        ("date", "12/2023|01/2024|02/2024", {}, MONTHS),
        ("date", "Dec-23|Jan-24|Feb-24", {}, MONTHS),
        ("date", "December 2023|January 2024|February 2024", {}, MONTHS),
        ("month", "2023-12-01|2024-01-01|2024-02-01", {}, MONTHS),
        ("year,month", "2023,12|2024,1|2024,2", {}, MONTHS),
        ("year,month", "2023,Dec|2024,Jan|2024,Feb", {}, MONTHS),
        ("month", "Dec|Jan|Feb", {"year": 2023}, MONTHS),
        ("quarter", "2023-Q4|2024-Q1|2024-Q2", {}, QUARTERS),
        ("period", "Q4 2023|Q1 2024|Q2 2024", {}, QUARTERS),
        ("year,quarter", "2023,4|2024,1|2024,2", {}, QUARTERS),
        ("year", "2022|2023|2024", {}, "2022-12-31 2023-12-31 2024-12-31"),
        ("year,month,day", "2024,2,28|2024,2,29|2024,3,1", {}, "2024-02-28 2024-02-29 2024-03-01"),
    ],
)
def test_a_report_is_dated_by_its_last_day(save, header, times, options, expected):
    path = save(table(header, *times.split("|")))
    for source in (path, pd.read_csv(path)):
        frame = read_series(source, **options)
        assert (dates_of(frame), frame["x"].tolist()) == (expected, [1, 2, 3])
        assert dates_of(read_series(frame)) == expected


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2050, 1, 1)))
def test_a_cdc_week_belongs_to_the_year_of_its_wednesday(day):
    wednesday = day + datetime.timedelta(2 - day.weekday())
    week = (wednesday.timetuple().tm_yday - 1) // 7 + 1
    frame = pd.DataFrame({"epiweek": [100 * wednesday.year + week], "x": 1})
    assert read_series(frame).index[0].date() == wednesday + datetime.timedelta(3)
    frame["epiweek"] = "{}-W{:02}".format(*day.isocalendar())
    assert read_series(frame, weeks="iso").index[0].date() == wednesday + datetime.timedelta(4)


@pytest.mark.parametrize(
    ("content", "message", "options", "last"),
    [
        (table("year,week", "2023,52", "2024,1"), "--weeks", {"weeks": "cdc"}, "2024-01-06"),
        (table("week", "2026-W01", "2026-W02"), "--weeks", {"weeks": "cdc"}, "2026-01-17"),
        (table("date", "2024-01-01", "2024-02-01"), "--dated", {"dated": "start"}, "2024-02-29"),
        (table("week", "2024-01-01", "2024-01-08"), "--dated", {"dated": "end"}, "2024-01-08"),
        (table("mmwr week", 51, 52, 1), "--year", {"year": 2023}, "2024-01-06"),
    ],
)
def test_a_guess_is_announced_with_the_option_that_settles_it(
    save, content, message, options, last
):
    with pytest.warns(SimcoreWarning, match=message):
        read_series(save(content))
    assert read_series(save(content), **options).index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    "weeks", [[50, 51, 52, 1, 2], [52, 53, 1], [*range(40, 53), *range(1, 53), *range(1, 9)]]
)
def test_bare_weeks_are_counted_on_past_new_year(weeks, way):
    rows = pd.DataFrame({"week": weeks, "x": range(len(weeks))})[::way]
    both = pd.concat([rows.assign(region="a"), rows.assign(region="b")], ignore_index=True)
    for source in (rows, both):
        with pytest.warns(SimcoreWarning, match="starts again at New Year"):
            frame = read_series(source)
        assert frame.index.tolist() == list(range(weeks[0], weeks[0] + len(weeks)))
        assert frame.iloc[:, -1].tolist() == list(range(len(weeks)))


def test_a_region_that_begins_after_new_year_keeps_its_place(save):
    path = save("region,week,x / a,51,1 / a,52,2 / a,1,3 / a,2,4 / b,1,5 / b,2,6")
    with pytest.warns(SimcoreWarning, match="New Year"):
        assert read_series(path)["b"].dropna().to_dict() == {53: 5, 54: 6}


@pytest.mark.parametrize(
    ("header", "expected"),
    [("202552,202553,202601", CDC_53), ("2022,2023,2024", "2022-12-31 2023-12-31 2024-12-31")],
)
def test_periods_across_the_top(save, header, expected):
    assert dates_of(read_series(save(f"region,{header} / a,1,2,3"))) == expected


def test_seasons_can_still_be_columns(save):
    path = save("year,week,x / 2023,1,1 / 2023,2,2 / 2024,1,3 / 2024,2,4")
    assert read_series(path, time="week", by="year").to_dict("list") == {
        "2023": [1, 2],
        "2024": [3, 4],
    }
    assert read_series(path, where={"year": 2024}, weeks="iso")["x"].to_dict() == {1: 3, 2: 4}


def test_sorting_is_never_silent(save):
    assert "The rows are sorted by time." in read_series(save(table("t", 2, 1, 3))).attrs["notes"]
    with pytest.warns(SimcoreWarning, match="may pass New Year"):
        read_series(save(table("week", 2, 52, 1, 51)), absent="missing")
    with pytest.warns(SimcoreWarning, match="start again at line 4"):
        read_series(save(table("day", 30, 31, 1, 2)), absent="missing")


@pytest.mark.parametrize(
    "times", [("2024-W01", "2024-W03", "2024-W05"), ("2024-01", "2024-03", "2024-05")]
)
def test_a_named_period_never_covers_those_left_out(save, times):
    frame = read_series(save(table("date", *times)), absent="missing")
    np.testing.assert_array_equal(frame["x"], [1, np.nan, 2, np.nan, 3])


@pytest.mark.parametrize(
    ("unit", "last"), [("M", "2024-03-31"), ("Q", "2024-09-30"), ("W-SAT", "2024-01-20")]
)
def test_periods_of_pandas(unit, last):
    series = pd.Series([1, 2, 3], pd.period_range("2024-01-01", periods=3, freq=unit))
    assert read_series(series).index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table("week", "2023-W52", "2023-W53"), {}, "line 3.*2023 has no ISO week 53"),
        (table("week", "2025-W53"), {"weeks": "iso"}, "2025 has no ISO week 53"),
        (table("year,week", "2023,52", "n/a,1", "2024,2"), {}, "line 3, column 'year': 'n/a'"),
        (table("a,b", "2023,1"), {"time": ["a", "b"]}, "do not make up dates"),
        (table("t", 1, 2), {"dated": "start"}, "the times are numbers"),
        (table("t", 1, 2), {"weeks": "us"}, '"iso" or "cdc"'),
    ],
)
def test_refusals(save, content, options, message):
    with pytest.raises(InputError, match=message):
        read_series(save(content), **options)
