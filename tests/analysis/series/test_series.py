import contextlib
import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError, SimcoreWarning
from simcore.analysis import read_series
from simcore.analysis._series.calendar import model_times

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
NAN = np.nan
LONG = "region,date,cases / b,2020-03-14,4 / a,2020-03-13,1 / a,2020-03-14,2 / b,2020-03-13,3"


def assert_columns(frame, **expected):
    assert sorted(frame.columns) == sorted(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(frame[name], values)


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        "date,a,b / 2020-03-14,2,4 / 2020-03-13,1,3",
        ",date,a,b / 0,2020-03-13,1,3 / 1,2020-03-14,2,4",
        "region,lat,3/14/20,3/13/20,Total / a,5.5,2,1,3 / b,6.5,4,3,7 / Total,,6,4,10",
        "updated,date,a,b / 2020-04-01,2020-03-13,1,3 / 2020-04-01,2020-03-14,2,4",
        "week,weekday,date,a,b / 11,Fri,2020-03-13 17:00,1,3 / 11,Sat,2020-03-14 18:00,2,4",
        "date,a,b / 2020-03-13,1,3 / 2020-03-14,2,4 / 1 Provisional,,",
    ],
)
def test_layouts(save, content):
    frame = read_series(save(content))
    assert_columns(frame, a=[1, 2], b=[3, 4])
    assert frame.index.equals(pd.date_range("2020-03-13", periods=2))


@pytest.mark.parametrize(
    "content",
    ["Day,a / 01,5 / 02,6 / 03,7", "tick,a / 1,5 / 2,6 / 3,7", "region,1,2,3 / a,5,6,7 / b,1,1,1"],
)
def test_numbered_times(save, content):
    assert read_series(save(content))["a"].to_dict() == {1: 5, 2: 6, 3: 7}


def test_column_names(save):
    path = save("t,code,age,x,y / 1,01,old,1,2 / 1,02,old,3,4 / 1,01,young,5,6 / 1,02,young,7,8")
    old = {"where": {"AGE": "Old"}}
    assert list(read_series(path, **old)) == ["x[01]", "x[02]", "y[01]", "y[02]"]
    assert list(read_series(path, columns="x", **old)) == ["01", "02"]
    assert read_series(path, columns={"cases": "y"})["cases[01, young]"].item() == 6
    assert_columns(read_series(path, by=[], repeated="sum"), x=[16], y=[20])
    assert_columns(read_series(path, where={"code": 2}, exclude={"age": "old"}), x=[7], y=[8])


def test_attrs_name_the_columns_of_labels(save):
    assert read_series(save(LONG)).attrs["by"] == ["region"]


def test_regions_that_share_no_time_stay_apart(save):
    frame = read_series(save("t,region,x / 1,a,1 / 2,a,2 / 3,b,3"))
    assert_columns(frame, a=[1, 2, NAN], b=[NAN, NAN, 3])


def test_day_numbers_keep_their_dates(save):
    path = save("day,date,x / 1,2020-03-11,1 / 2,2020-03-12,2 / 4,2020-03-14,3")
    frame = read_series(path, absent="missing", since="2020-03-12")
    assert model_times(frame, None).tolist() == [2, 3, 4]
    assert model_times(frame, datetime.date(2020, 3, 1)).tolist() == [11, 12, 13]


def test_blank_is_missing_and_absent_is_reported(save):
    path = save("t,x / 1,5 / 2, / 3,<5 / 5,7")
    with pytest.warns(SimcoreWarning, match="no row are missing: x at time 4.*--absent"):
        assert_columns(read_series(path, missing="<5"), x=[5, NAN, NAN, NAN, 7])
    assert_columns(read_series(path, missing="<5", absent="zero"), x=[5, NAN, NAN, 0, 7])
    assert read_series(path, missing="<5", absent="skip").index.tolist() == [1, 2, 3, 5]


@pytest.mark.parametrize(
    ("times", "added"),
    [
        ("2020-01-03 2020-01-10 2020-01-24", pd.Timestamp("2020-01-17")),
        ("2020-01 2020-03 2020-04", pd.Timestamp("2020-02-29")),
        ("1950.0137 1950.0329 1950.0712", pytest.approx(1950.052, abs=1e-4)),
    ],
)
def test_absent_weeks_and_months(save, times, added):
    path = save("time,x\n" + "".join(f"{time},1\n" for time in times.split()))
    frame = read_series(path, absent="missing")
    assert frame.index[frame["x"].isna()].tolist() == [added]


def test_uneven_times_are_kept_and_reported(save):
    with pytest.warns(SimcoreWarning, match="uneven"):
        assert read_series(save("t,x / 1,1 / 3,1 / 8,1")).index.tolist() == [1, 3, 8]


@pytest.mark.parametrize(("how", "value"), [("sum", 3), ("first", 1), ("last", 2)])
def test_repeated_times(save, how, value):
    frame = read_series(save("t,region,x / 1,a,1 / 1,b,9 / 1,a,2 / 1,b,"), repeated=how)
    assert_columns(frame, a=[value], b=[9 if how == "first" else NAN])


def test_summing_a_total_is_reported(save):
    with pytest.warns(SimcoreWarning, match="'Total' under 'region'"):
        read_series(save("t,region,x / 1,Total,3 / 1,a,1 / 1,b,2"), by=[], repeated="sum")


@pytest.mark.parametrize(
    ("falling", "expected"),
    [
        ("keep", [0, 5, 4, -2, 3]),
        ("zero", [0, 5, 4, 0, 3]),
        ("missing", [0, 5, 4, NAN, 3]),
        ("revise", [0, 5, 2, 0, 3]),
    ],
)
def test_falling_totals(save, falling, expected):
    path = save("t,x / 1,0 / 2,5 / 3,9 / 4,7 / 5,10")
    frame = read_series(path, cumulative=True, falling=falling)
    assert_columns(frame, x=expected)
    assert "x at time 4" in frame.attrs["repairs"][-1]
    with pytest.warns(SimcoreWarning, match="x at time 4.*--falling"):
        read_series(path, cumulative=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"backlog": "first"}, [4, 1, NAN, NAN, 1]),
        ({"backlog": "all"}, [4, 1, NAN, 4, 1]),
        ({"backlog": "none"}, [NAN, 1, NAN, NAN, 1]),
        ({"backlog": "first", "absent": "zero"}, [4, 1, 0, 4, 1]),
        ({"since": 5}, [1]),
    ],
)
def test_rises_that_cover_several_intervals(save, options, expected):
    path = save("t,x / 1,4 / 2,5 / 4,9 / 5,10")
    frame = read_series(path, cumulative=True, **{"absent": "missing", **options})
    assert_columns(frame, x=expected)


def test_rows_left_out_still_show_the_date_order(save):
    path = save("region,date,x / a,3/4/2020,1 / a,4/4/2020,2 / b,13/4/2020,3")
    assert read_series(path, where={"region": "a"}).index[0] == pd.Timestamp("2020-04-03")


def test_attrs_say_how_the_file_was_read(save):
    how = read_series(save("Fälle\nt;x\n1;2,5\n2;3\n".encode("latin-1"))).attrs
    assert (how["encoding"], how["separator"], how["layout"]) == ("cp1252", ";", "times in rows")
    assert how["skipped"] == ["line 1, title: 'Fälle'"]
    assert how["notes"] == ["Numbers have a decimal comma."]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,x / 1,1 / 1,2", {}, r"table\.csv: lines 2 and 3 both give time 1.*--repeated"),
        ("onset,report,x / 2020-03-01,2020-03-02,1 / 2020-03-02,2020-03-04,1", {}, "--time"),
        ("year,week,x / 2020,60,1 / 2021,1,1", {}, "'year', 'week' all hold times"),
        ("x,y / 5,1 / 9,1 / 2,1", {}, "no column holds dates"),
        ("2020-03-01,1 / 2020-03-02,2", {}, "must name the columns"),
        ("t,x / 1,1 / ,2 / 3,3", {}, "line 3.*blank"),
        ("t,x / 1,1 / 2,about 5 / 3,3", {}, "line 3.*--missing"),
        ("t,x, / 1,900, / 2,1,200", {}, "column 3 has no name"),
        ("r,3/13/20,3/41/20,3/15/20 / a,1,2,3", {}, "'3/41/20' is not a date"),
        ("t,x / 1,1 / 2,1 / 20000000,1", {}, "before time 20000000"),
        ("t,x", {}, "no rows"),
        (LONG, {"where": {"region": "A1"}}, "unknown value 'A1'"),
        (LONG, {"columns": "case"}, "Did you mean 'cases'"),
        (LONG, {"since": "2021-01-01"}, "leave nothing"),
        (LONG, {"through": 5}, "through: 5 is not a date"),
        (LONG, {"falling": "zero"}, "needs cumulative"),
        (LONG, {"absent": "zeros"}, "Did you mean 'zero'"),
        (LONG, {"encoding": "rot13"}, "unknown encoding"),
    ],
)
def test_refusals(save, content, options, message):
    with pytest.raises(InputError, match=message):
        read_series(save(content), **options)


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=20), st.randoms())
def test_new_counts_add_up_to_the_last_total_in_any_row_order(tmp_path_factory, totals, random):
    rows = [f"{day},{total}\n" for day, total in enumerate(totals)]
    random.shuffle(rows)
    path = tmp_path_factory.getbasetemp() / "totals.csv"
    path.write_text("day,x\n" + "".join(rows))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*come straight back")
        counts = read_series(path, cumulative=True, falling="revise", backlog="all")["x"]
    assert (counts >= 0).all()
    assert counts.sum() == totals[-1]


CELLS = ["", "t", "date", "region", "x", "1", "2", "05", "-3", "1.234", "1,5", "NA", "Total"]
CELLS += ["2020-03-01", "2020-03-05", "3/4/20", "Feb 29", "43900", '"', "* a note", "²", "(n)"]


@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from(["", "t;x\n", "date;region;x\n"]),
    st.booleans(),
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows, header, cumulative):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + "\n".join(map(";".join, rows)), encoding="utf-8")
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SimcoreWarning)
        index = read_series(path, cumulative=cumulative, repeated="sum", year=2021).index
        assert index.is_monotonic_increasing
        assert index.is_unique
