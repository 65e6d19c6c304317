"""Weeks that are spelled oddly are dated rightly or refused, in a file and in its DataFrame."""

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, SimcoreWarning
from simcore.analysis import estimate_rt, read_series

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")


def days(frame):
    return [str(date)[:10] for date in frame.index]


@pytest.mark.parametrize("weeks", ["08 09 10 11", "8 9 10 11"])
def test_a_point_between_year_and_week(save, weeks):
    path = save(" / ".join(["week,x", *(f"2020.{week},1" for week in weeks.split())]))
    for source in [path, pd.read_csv(path)] if "08" in weeks else [path]:
        expected = ["2020-02-23", "2020-03-01", "2020-03-08", "2020-03-15"]
        assert days(read_series(source, weeks="iso")) == expected


@pytest.mark.parametrize(
    ("weeks", "last"),
    [
        ("2019,51 2019,52 2019,1 2020,2", "2020-01-12"),
        ("2020,51 2020,52 2021,53 2021,1", "2021-01-10"),
    ],
)
def test_a_week_at_new_year_with_the_year_of_its_date(save, weeks, last):
    path = save(" / ".join(["year,week,x", *(f"{w},{n}" for n, w in enumerate(weeks.split()))]))
    with pytest.warns(SimcoreWarning, match="stands at the turn of"):
        frame = read_series(path, weeks="iso")
    assert frame["x"].tolist() == [0, 1, 2, 3] and days(frame)[-1] == last


@pytest.mark.parametrize(
    "content",
    [
        "year,x / 2017/18,1 / 2018/19,2",
        "year,x / 2008-09,1 / 2009-10,2",
        "period,x / 2019-H1,1 / 2019-H2,2",
        "yearweek,x / 909,1 / 910,2 / 1001,3",
        "region,W51,W52,W1 / a,1,2,3 / b,4,5,6",
    ],
)
def test_unreadable_times_do_not_give_way_to_row_numbers(save, content):
    for source in (path := save(content), pd.read_csv(path)):
        with pytest.raises(InputError):
            read_series(source)


@pytest.mark.parametrize(
    ("content", "end"),
    [
        ("year_week,date,x / 2020-10,2020-03-02,1 / 2020-11,2020-03-09,2", "2020-03-08"),
        ("week,x / 2020-03-01,1 / 2020-03-08,2", "2020-03-07"),
    ],
)
def test_weeks_dated_by_a_first_day_are_pointed_out(save, content, end):
    with pytest.warns(SimcoreWarning, match="Set dated"):
        read_series(save(content))
    assert days(read_series(save(content), dated="start"))[0] == end


@pytest.mark.parametrize("name", ["week_of_outbreak", "days since arrival"])
def test_a_first_column_that_counts_time_is_a_frames_clock_too(save, name):
    path = save(f"{name},x / 3,5 / 4,9 / 5,7")
    pd.testing.assert_frame_equal(read_series(pd.read_csv(path)), read_series(path))


@pytest.mark.parametrize("name", ["week_of_outbreak", "weeks since onset"])
def test_numbers_that_count_weeks_are_not_days(name):
    weeks = pd.Series(100 * 1.4 ** np.arange(10))
    found, expected = (
        estimate_rt(weeks.rename_axis(each), serial_interval="gamma(mean=4.7, sd=2.9)")["mean"]
        for each in (name, "week")
    )
    np.testing.assert_array_equal(found, expected)


def test_a_season_beside_the_weeks_is_no_month(save):
    path = save("season,year,week,x / 2009-10,2010,39,1 / 2010-11,2010,40,2 / 2010-11,2010,41,3")
    assert read_series(path, weeks="cdc")["x"].to_dict() == {39: 1, 40: 2, 41: 3}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("yearweek,x / 20209,1 / 202010,2", ["2020-03-01", "2020-03-08"]),
        ("year,day,x / 2020,366,1 / 2021,1,2", ["2020-12-31", "2021-01-01"]),
    ],
)
def test_numbers_that_start_again_with_the_year(save, content, expected):
    for source in (path := save(content), pd.read_csv(path)):
        assert days(read_series(source, weeks="iso")) == expected


def test_a_day_that_the_year_lacks_is_refused(save):
    with pytest.raises(InputError, match="2019-366"):
        read_series(save("year,day,x / 2019,365,1 / 2019,366,1 / 2020,1,2"))


def two_seasons(first="2018-19", second="2019-20", weeks=(51, 52, 1, 2)):
    rows = [(season, week) for season in (first, second) for week in weeks]
    return pd.DataFrame(rows, columns=["season", "week"]).assign(x=range(1, len(rows) + 1))


@pytest.mark.filterwarnings("ignore:.*have no row")
@pytest.mark.parametrize(
    "table",
    [
        two_seasons(),
        two_seasons("2018/2019", "2019/2020")[::-1],
        two_seasons().sort_values(["season", "week"]),
    ],
)
def test_a_season_gives_the_year(table, tmp_path):
    table.to_csv(tmp_path / "a.csv", index=False)
    for source, options in [(table, {}), (tmp_path / "a.csv", {"year": 2018})]:
        frame = read_series(source, weeks="iso", absent="missing", **options).dropna()
        assert frame["x"].tolist() == [*range(1, 9)]
        assert days(frame)[1::2] == ["2018-12-30", "2019-01-13", "2019-12-29", "2020-01-12"]


def test_seasons_that_fill_the_year_are_cut_where_their_rows_are():
    frame = read_series(two_seasons(weeks=[*range(35, 53), *range(1, 35)]), weeks="iso")
    assert frame["x"].tolist() == [*range(1, 105)] and days(frame)[0] == "2018-09-02"


def test_one_season_keeps_its_numbers_and_gains_dates():
    frame = read_series(two_seasons("2009-10")[:4], weeks="cdc")
    assert frame.index.tolist() == [51, 52, 53, 54]
    assert str(frame.attrs["dates"][54])[:10] == "2010-01-16"


@pytest.mark.parametrize(
    ("table", "by"), [(two_seasons(), "season"), (two_seasons("first", "second"), None)]
)
def test_one_year_does_not_date_two_seasons(table, by):
    with pytest.raises(InputError, match=r"date every 'season' alike. Choose one with where"):
        read_series(table, year=2018, by=by)
    frame = read_series(table, year=2018, weeks="iso", where={"season": table["season"][0]})
    assert days(frame)[0] == "2018-12-23"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("week,x / 51,1 / 52,2 / 0,3 / 1,4", {}),
        ("week,x / 0,1 / 1,2 / 2,3", {"year": 2021}),
        ("year,week,x / 2020,52,1 / 2021,0,2 / 2021,1,3", {}),
    ],
)
def test_a_week_0_is_not_dated(save, content, options):
    with pytest.raises(InputError, match="has a week 0"):
        read_series(save(content), **options)
    assert read_series(save("week,x / 0,1 / 1,2 / 2,3")).index.tolist() == [0, 1, 2]
    running = save("year,week,x / 2020,0,1 / 2020,1,2 / 2021,2,3")
    assert read_series(running, time="week").index.tolist() == [0, 1, 2]
