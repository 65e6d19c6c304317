"""Data as they were known."""

import gzip
import io
import json
import pickle

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from simcore import InputError, SimcoreWarning
from simcore.analysis import read_series

CHANGES = (
    "as_of,place,date,n / 2024-01-08,01,2024-01-06,5 / 2024-01-08,02,2024-01-06,7 / "
    "2024-01-15,01,2024-01-06,6 / 2024-01-15,01,2024-01-13,8 / 2024-01-15,02,2024-01-13,9 / "
    "2024-01-22,02,2024-01-06,11"
)


def cells(frame):
    return frame.fillna(-1).to_dict("list")


@pytest.mark.parametrize("name", ["as_of", "Issue", "version", "reference_date", "issue date"])
def test_each_value_is_that_of_its_latest_issue(save, name):
    path = save(CHANGES.replace("as_of", name))
    assert cells(read_series(path, as_of="2024-01-14")) == {"01": [5], "02": [7]}
    assert cells(read_series(path, as_of="2024-01-15")) == {"01": [6, 8], "02": [7, 9]}
    latest = read_series(path)
    assert cells(latest) == {"01": [6, 8], "02": [11, 9]}
    assert "the latest issue, of 2024-01-22" in latest.attrs["notes"][-1]


def test_other_forms_of_the_table_agree(save):
    text = CHANGES.replace(" / ", "\n")
    table = pd.read_csv(io.StringIO(text), dtype={"place": str}, parse_dates=["as_of", "date"])
    wide = "as_of,place,2024-01-06,2024-01-13 / 2024-01-08,01,5, / 2024-01-15,01,6,8 / "
    for source in (
        save(gzip.compress(text.encode()), "a.csv.gz"),
        table.iloc[::-1].sort_values("place"),
        table.assign(as_of=(table["as_of"] - pd.Timestamp("1899-12-30")).dt.days),
        table.set_index("date"),
        table.set_index(["as_of", "place", "date"])["n"],
        save(wide + "2024-01-15,02,7,9 / 2024-01-22,02,11,9"),
    ):
        assert cells(read_series(source, as_of="2024-01-20")) == {"01": [6, 8], "02": [7, 9]}
    named = read_series(table.rename(columns={"as_of": "seen"}), issue="seen", as_of="2024-01-08")
    assert cells(named) == {"01": [5], "02": [7]}


@settings(max_examples=5)
@example([[0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, 1, 0, 1, 1, 0]])
@given(st.lists(st.lists(st.integers(0, 2), min_size=6, max_size=6), min_size=3, max_size=3))
def test_snapshots_and_changes_read_alike(issues):
    rows = [
        (f"2024-02-0{k + 1}", "ab"[i % 2], f"2024-01-0{i // 2 + 1}", n)
        for k, values in enumerate(issues)
        for i, n in enumerate(values)
    ]
    whole = pd.DataFrame(rows, columns=["issue", "region", "date", "cases"])
    changes = whole[whole["cases"] != whole["cases"].shift(6)]
    for k, values in enumerate(issues):
        for table in (whole, changes):
            found = read_series(table, as_of=f"2024-02-0{k + 1}")
            assert found.to_numpy().ravel().tolist() == values


def test_later_issues_have_no_say_in_layout_labels_or_errors(save):
    early = "issue,date,n / 2024-01-03,2024-01-01,1.5 / 2024-01-03,2024-01-02,2"
    later = " / 2024-01-04,13/1/2024,oops"
    found, alone = (read_series(save(t), as_of="2024-01-03") for t in (early + later, early))
    pd.testing.assert_frame_equal(found, alone)
    assert found.attrs == alone.attrs
    grown = save(CHANGES + " / 2024-01-22,03,2024-01-06,1 / 2024-01-22,03,2024-01-13,1")
    for source in (grown, read_series(grown)):
        assert list(read_series(source, as_of="2024-01-15")) == ["01", "02"]


def test_a_snapshot_withdraws_rows_and_a_moving_window_does_not(save):
    def issue(day, days):
        return "".join(f" / 2024-02-0{day},2024-01-0{each},{each}" for each in days)

    first = "issue,date,n" + issue(1, [1, 2, 3, 4, 5])
    snapshots = read_series(save(first + issue(2, [1, 2, 4, 5, 6])), absent="zero")
    assert list(snapshots["n"]) == [1, 2, 0, 4, 5, 6]
    assert list(read_series(save(first + issue(2, [2, 3, 4, 5, 6])))["n"]) == [1, 2, 3, 4, 5, 6]


def test_a_remark_that_changes_makes_no_new_series(save):
    path = save(
        "issue,date,status,n / 2024-01-02,2024-01-01,provisional,3 / "
        "2024-01-03,2024-01-01,final,4 / 2024-01-03,2024-01-02,provisional,5"
    )
    assert cells(read_series(path)) == {"n": [4, 5]}


def test_totals_line_lists_additions_and_numbered_issues(save):
    totals = "version,day,n / 1,1,2 / 1,2,5 / 2,2,6 / 2,3,10"
    assert list(read_series(save(totals), as_of=2, cumulative=True, backlog="all")["n"]) == [
        2,
        4,
        4,
    ]
    added = save(
        "reference_date,report_date,n / 2024-01-01,2024-01-01,3 / 2024-01-01,2024-01-02,2 / "
        "2024-01-02,2024-01-02,4 / 2024-01-01,2024-01-03,1"
    )
    assert list(read_series(added, as_of="2024-01-02", repeated="sum")["n"]) == [5, 4]
    assert list(read_series(added, as_of="2024-01-02", count=True)["count"]) == [2, 1]
    assert list(read_series(added, time="reference_date", repeated="sum")["n"]) == [6, 4]


def test_tables_that_only_seem_to_have_issues_are_read_as_ever(save):
    assert "issues" not in read_series(save("reference_date,n / 2024-01-01,3 / 2024-01-02,4")).attrs
    once = save("date,as_of,n / 2024-01-01,2024-03-01,3 / 2024-01-02,2024-03-02,4")
    assert "issues" not in read_series(once).attrs
    assert cells(read_series(save(CHANGES), where={"as_of": "2024-01-08"})) == {
        "01": [5],
        "02": [7],
    }


def test_a_table_that_was_read_keeps_its_earlier_issues_and_no_later_ones(save):
    data = pickle.loads(pickle.dumps(read_series(save(CHANGES))))
    assert json.loads(json.dumps(data.attrs))["issues"] == [
        "2024-01-08",
        "2024-01-15",
        "2024-01-22",
    ]
    then = read_series(data["02"].rename("cases"), as_of="2024-01-15")
    assert cells(then) == {"cases": [7, 9]}
    assert cells(read_series(then, as_of="2024-01-22")) == {"cases": [7, 9]}
    with pytest.raises(InputError, match="'01' has been changed since it was read"):
        read_series(data * 2, as_of="2024-01-15")


def test_what_cannot_be_known_is_refused(save):
    with pytest.raises(InputError, match="the first issue is 2024-01-08"):
        read_series(save(CHANGES), as_of="2024-01-07")
    with pytest.raises(InputError, match="line 8, column 'as_of'"):
        read_series(save(CHANGES + " / soon,01,2024-01-06,5"))
    plain = save("date,n / 2024-01-01,3 / 2024-01-02,4")
    with pytest.raises(InputError, match="as_of needs a column"):
        read_series(plain, as_of="2024-01-01")
    with pytest.warns(SimcoreWarning, match="taken as final"):
        read_series(plain, late=True)


def test_the_hubs_rounds(data):
    path = data / "flusight" / "target_as_of.csv.gz"
    rows = pd.read_csv(path, dtype={"location": str}, parse_dates=["date"])
    wanted = rows[rows["reference_date"] == "2024-01-13"].pivot(index="date", columns="location")
    found = read_series(path, as_of="2024-01-19")
    assert cells(found) == cells(wanted["value"]) and found.attrs["as_of"] == "2024-01-13"
