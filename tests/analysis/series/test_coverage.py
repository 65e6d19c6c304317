"""Missing is not zero, a lump is not a day, and a label is not a count."""

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, SimcoreWarning
from simcore.analysis import estimate_rt, read_series
from simcore.analysis._incidence.spreading import in_days

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
NAN = np.nan
SUM = {"by": [], "repeated": "sum"}
GAP = "t,region,x / 1,A,100 / 2,A,110 / 3,A,120 / 4,A,130 / 1,B,1000 / 2,B,1010 / 4,B,1030"
CASES = [
    "2021-03-01,f",
    "2021-03-01,m",
    "2021-03-02,f",
    "2021-03-04,m",
    "2021-03-04,f",
    "2021-03-04,f",
]


def assert_values(frame, expected):
    np.testing.assert_array_equal(frame.iloc[:, 0], expected)


@pytest.mark.parametrize(
    "content",
    [GAP, GAP + " / 3,B,", GAP.replace("region", "dep").replace("A", "19").replace("B", "21")],
)
def test_a_region_without_a_total_makes_a_lump_of_the_next_rise(save, content):
    with pytest.warns(SimcoreWarning):
        frame = read_series(save(content), cumulative=True, falling="revise", **SUM)
    assert_values(frame, [1100, 20, NAN, 40])
    assert frame.attrs["lumps"][-1] == {"series": "x", "start": 2, "end": 4, "value": 40}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"absent": "missing"}, [1100, 1120, NAN, 1160]),
        ({"absent": "zero"}, [1100, 1120, 120, 1160]),
        ({"absent": "skip"}, [1100, 1120, NAN, 1280]),
        ({"absent": "zero", "cumulative": True, "backlog": "all"}, [1100, 20, 10, 30]),
        ({"absent": "skip", "cumulative": True, "backlog": "first"}, [1100, 20, NAN, 40]),
    ],
)
def test_each_answer_to_an_absent_row_holds_in_a_sum(save, options, expected):
    with pytest.warns(SimcoreWarning, match="makes its sum missing: B at time 3.*--absent"):
        read_series(save(GAP), **SUM)
    assert_values(read_series(save(GAP), **SUM, **options), expected)


@pytest.mark.parametrize(
    ("first", "expected"), [(10, [10, 10, 20, 20]), (500, [NAN, NAN, 530, 20])]
)
def test_a_region_that_joins_late_brings_no_backlog_into_a_day(save, first, expected):
    path = save(f"t,region,x / 1,A,10 / 2,A,20 / 3,A,30 / 4,A,40 / 3,B,{first} / 4,B,{first + 10}")
    with pytest.warns(SimcoreWarning, match="A label with no row"):
        assert_values(read_series(path, cumulative=True, backlog="all", **SUM), expected)


@pytest.mark.parametrize("options", [{}, {**SUM, "absent": "zero"}, {"count": True}])
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("case_id", "P1 P2 P3 P4 P5 P6"),
        ("case", "1 2 3 4 5 6"),
        ("no", "11 15 20 21 40 44"),
        ("Patient no.", "8 31 4 77 12 9"),
    ],
)
def test_a_line_list_is_counted(save, name, ids, options):
    path = save(
        "\n".join([f"{name},onset,sex", *map(",".join, zip(ids.split(), CASES, strict=True))])
    )
    assert_values(read_series(path, **options), [2, 1, 0, 3])
    assert read_series(path, by="sex").to_dict("list") == {"f": [1, 1, 0, 2], "m": [1, 0, 0, 1]}


def test_a_list_without_numbers_or_some_dates_is_counted_with_warnings(save):
    with pytest.warns(SimcoreWarning) as caught:
        assert_values(read_series(save("\n".join(["onset,sex", *CASES, ",m"]))), [2, 1, 0, 3])
    assert "not counted: 1 of 7" in str(caught[0].message) and "--count" in str(caught[1].message)


def test_counts_that_cannot_be_read_are_not_taken_for_a_line_list(save):
    with pytest.raises(InputError, match="no column holds counts"):
        read_series(save("t,region,x / 1,a,~5 / 1,b,~5 / 2,a,~5"))


@pytest.mark.parametrize("codes", [("19", "21", "2A"), ("19", "21", "22"), ("6", "48", "US")])
def test_codes_that_tell_rows_apart_are_labels(save, codes):
    rows = [f"{code};2020-03-{day};{day}" for code in codes for day in (19, 20)]
    frame = read_series(save("\n".join(["dep;jour;hosp", *rows])))
    assert frame.to_dict("list") == {code: [19, 20] for code in codes}


DAYS = np.arange(60)
WAVE = np.random.default_rng(1).poisson(300 * np.exp(-(((DAYS - 25) / 8) ** 2)))


@pytest.mark.parametrize(
    ("name", "values", "hinted"),
    [
        ("cases", np.rint(100 * 1.03**DAYS), False),
        ("cases", np.random.default_rng(1).poisson(5 * 1.2**DAYS), False),
        ("cases", DAYS, False),
        ("cases", WAVE[:25], False),
        ("cases", WAVE.cumsum(), True),
        ("cases", np.random.default_rng(1).poisson(10, 60).cumsum(), True),
        ("cum_cases", np.rint(100 * 1.03**DAYS), True),
    ],
)
def test_only_likely_running_totals_get_the_hint(name, values, hinted):
    notes = read_series(pd.Series(values, name=name)).attrs["notes"]
    assert any("--cumulative" in note for note in notes) == hinted


def test_a_weekly_label_makes_weeks_of_its_sum_with_daily_ones(save):
    rows = [f"{t},A,1" for t in range(1, 29)] + [f"{t},B,70" for t in (7, 14, 21, 28)]
    with pytest.warns(SimcoreWarning, match="report less often"):
        frame = read_series(save(" / ".join(["t,region,x", *rows])), **SUM)
    assert frame["x"].dropna().to_dict() == {14: 77, 21: 77, 28: 77}
    assert [(each["start"], each["end"]) for each in frame.attrs["lumps"]] == [
        (7, 14),
        (14, 21),
        (21, 28),
    ]


def test_a_total_among_its_parts_is_known_by_its_values(save):
    rows = [f"{t},{name},{n}" for t in (1, 2, 3) for name, n in (("a", t), ("b", 9), ("UK", t + 9))]
    path = save(" / ".join(["t,region,x", *rows]))
    with pytest.warns(SimcoreWarning, match="'UK', which equals all the other"):
        read_series(path, **SUM)
    assert_values(read_series(path, exclude={"region": "UK"}, **SUM), [10, 11, 12])


@pytest.mark.parametrize("falling", ["zero", "revise"])
def test_totals_that_drop_and_come_back_do_not_count_twice(falling):
    totals, how = pd.Series([100, 110, 0, 0, 140, 150]), {"cumulative": True, "backlog": "all"}
    with pytest.warns(SimcoreWarning, match='come straight back.*"missing"'):
        read_series(totals, falling=falling, **how)
    frame = read_series(totals, falling="missing", **how)
    assert_values(frame, [100, 10, NAN, NAN, 30, 10])
    assert frame.attrs["lumps"][-1]["start"] == 1


@pytest.mark.parametrize("falling", ["zero", "missing", "revise"])
def test_totals_for_the_year_to_date_give_the_same_counts(falling):
    counts = pd.Series(np.arange(100.0, 130), pd.date_range("2019-01-31", periods=30, freq="ME"))
    totals = counts.groupby(counts.index.year).cumsum()
    assert_values(read_series(totals, cumulative=True, backlog="all", falling=falling), counts)


@pytest.mark.parametrize(
    ("days", "starts"),
    [
        ([(1, 7), (8, 14), (15, 28), (29, 31)], [0, 7, 14, 28]),
        ([(1, 3), (4, 10), (15, 16)], [0, 3, 14]),
        ([(1, 7), (15, 21)], [0, 14]),
        ([(1, 7), (2, 8), (3, 9)], [0, 1, 2]),
        ([(1, 8), (8, 10), (10, 20)], [1, 8, 10]),
    ],
)
def test_a_report_covers_its_own_first_to_last_day(save, days, starts):
    rows = [f"2021-01-{first:02},2021-01-{last:02},5" for first, last in days]
    frame = read_series(save(" / ".join(["start_date,end_date,x", *rows])), absent="missing")
    for data in (frame, read_series(frame)):
        found, present = in_days(data), data["x"].notna().to_numpy()
        assert (found.starts[present, 0] + starts[0]).tolist() == starts
        assert (found.ends[present] + starts[0]).tolist() == [last for _, last in days]


def test_weekly_values_among_blank_days_are_pointed_out():
    weeks = pd.Series(70.0, pd.date_range("2024-01-07", periods=8, freq="7D"))
    options = {"serial_interval": "gamma(mean=4.7, sd=2.9)"}
    with pytest.warns(SimcoreWarning, match="only every 7 rows.*take out its blank rows"):
        estimate_rt(weeks.asfreq("D"), **options)
    assert estimate_rt(weeks.asfreq("D").dropna(), **options)["flag"].iloc[-1] == ""
