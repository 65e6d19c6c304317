import csv
import datetime
import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError, SimcoreWarning
from simcore._tables import Format, read_table

CLEAN = "region,code,cases,rate\nKöln,05315,1200,1.5\nNA,0-9,,0.25\nBonn,05314,13400,2\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")},
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("13400", "13.400"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "title": "Cases, by region\nExported,2020-04-01\n,,,\n" + CLEAN,
    "comments": "# Made, with, care, today\n# " + CLEAN,
    "group names": "Place,,Values,\n" + CLEAN,
    "units": CLEAN.replace("rate\n", "rate\n,,(people),%\n"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footnotes": CLEAN + "Total,,14600,\n\nSource: RKI, 2020\n* Late, in part, by a day,,,\n",
    "joined files": CLEAN.replace("Bonn", "region,code,cases,rate\nBonn"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "missing mark": CLEAN.replace(",,", ",n/a,"),
    "capitals": CLEAN.replace("cases", "CASES"),
}


def assert_clean(table):
    assert table.text("region") == ["Köln", "NA", "Bonn"]
    assert table.text("code") == ["05315", "0-9", "05314"]
    np.testing.assert_array_equal(table.numbers("cases"), [1200, np.nan, 13400])
    np.testing.assert_array_equal(table.numbers("rate"), [1.5, 0.25, 2])


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(save, way):
    assert_clean(read_table(save(SAVED[way])))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
            if 5314 in row:
                sheet.cell(sheet.max_row, 2).number_format = "00000"
    book.save(path)
    return path


def test_a_workbook_gives_the_same_table(tmp_path):
    rows = [["Report"], [], ["region", "code", "cases", "rate"]]
    rows += [["Köln", "05315", 1200, 1.5], ["NA", "0-9", None, 0.25], ["Bonn", 5314, "13400", 2]]
    assert_clean(read_table(workbook(tmp_path / "a.xlsx", About=[["Read me"]], Data=rows)))


def test_a_workbook_with_two_tables_needs_a_choice(tmp_path):
    day = datetime.date(2020, 3, 4)
    rows = [["date", "x"], [day, 1.234], [day, 2]]
    path = workbook(tmp_path / "a.xlsx", A=rows[:1] + rows[2:] * 2, B=rows)
    with pytest.raises(InputError, match=r"'A', 'B' all hold tables. Set sheet"):
        read_table(path, Format())
    table = read_table(path, Format(sheet="b"))
    assert (table.dates("date")[0].date(), table.numbers("x")[0]) == (day, 1.234)


def test_a_formula_with_no_result_is_not_a_blank(tmp_path):
    with pytest.raises(InputError, match="cell B3 has a formula"):
        read_table(workbook(tmp_path / "a.xlsx", A=[["t", "x"], [1, 2], [2, "=B2+1"]]))


@pytest.mark.parametrize(
    "content",
    ["scenario,beta / low,0.2 / no change at all,", "scenario,beta / low,0.2 / total,0.5"],
)
def test_a_last_row_of_data_is_no_footnote(save, content):
    assert len(read_table(save(content))) == 2


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y"),
        *("%d %B %Y", '"%A, %B %d, %Y"', "%Y-%m-%dT00:00:00+0100", "%m/%d/%Y 12:00:00 AM"),
    ],
)
def test_date_spellings(save, spelling):
    dates = [datetime.datetime(2020, 3, day) for day in (4, 13, 25)]
    path = save("date,x\n" + "".join(f"{date.strftime(spelling)},1\n" for date in dates))
    table = read_table(path)
    assert table.is_dated("date")
    assert table.dates("date") == dates


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("date / 43891 / 43892", {}, "2020-03-01 2020-03-02"),
        ("date / 1. März 2020 / 2 de abril de 2020", {}, "2020-03-01 2020-04-02"),
        ("date / 2020-W10 / 2020-W53", {}, "2020-03-08 2021-01-03"),
        ("year_week / 2020-10 / 2020-11", {}, "2020-03-08 2020-03-15"),
        ("month / 2020-02 / 2020-03", {}, "2020-02-29 2020-03-31"),
        ("date / Dec 31 / Jan 1", {"year": 2020}, "2020-12-31 2021-01-01"),
        ("date / Jan 1 / Dec 31", {"year": 2020}, "2021-01-01 2020-12-31"),
        ("date / 3/4/2020 / 3/5/2020", {"date_order": "dmy"}, "2020-04-03 2020-05-03"),
        ("date / 13/1/48 / 14/1/48", {"year": 1948}, "1948-01-13 1948-01-14"),
    ],
)
def test_dates_that_need_more_than_their_text(save, content, options, expected):
    dates = read_table(save(content), Format(**options)).dates(0, period_end=True)
    assert " ".join(str(date.date()) for date in dates) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date / 3/4/2020 / 3/5/2020", r"line 2.*day first or month first.*--date-order"),
        ("date / 20/03/01 / 20/03/02", "day first or year first"),
        ("date / 13/4/2020 / 4/14/2020", "line 3.*cannot be read day first"),
        ("date / Feb 15 / Feb 16", "has no year.*--year"),
        ("date / 2020-02-28 / 2020-02-30", "line 3.*is not a date"),
    ],
)
def test_doubtful_dates_are_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_table(save(content), Format()).dates(0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;x / 1;1.234 / 2;2.345", r"line 2.*1\.234 or 1234.*--decimal"),
        ("t,x / 1,987 / 2,1.234", r"line 3.*1\.234 or 1234"),
        ("t;x / 1;1.5 / 2;2,5", "line 3.*one mark throughout"),
        ("t,x / 1,12² / 2,3", "line 2.*not a finite number"),
        ("t,x / 1,1e999 / 2,3", "not a finite number"),
        ("t,x / 1,900 / 2,1,200 / 3,5", "line 3 has 3 cells"),
        ('t,x / 1,"2 / 3,4', "line 2: a quotation mark is never closed"),
        ("t,x,x / 1,2,3", "two columns are called 'x'"),
        ("t,y / 1,2", "unknown column 'x'"),
        ("", "empty"),
        ('{"x": [1, 2]}', "JSON"),
        (b"PK\3\4broken", "damaged"),
        ("x,город\n1,2\n".encode("cp1251"), "line 1.*--encoding"),
        ("x,ö\n".encode() + b"1,\xf6\n", "line 2 is not in UTF-8"),
    ],
)
def test_bad_tables_are_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_table(save(content), Format()).numbers("x")


def test_options_settle_doubts(save):
    path = save("город;x\nа;1.234\n".encode("cp1251"))
    table = read_table(path, Format(encoding="cp1251", decimal=","))
    assert (table.columns[0], table.numbers("x")[0]) == ("город", 1234)


def test_commas_between_cells_suggest_a_decimal_point_and_say_so(save):
    with pytest.warns(SimcoreWarning, match="1,234 is read as 1234"):
        assert read_table(save('t,x / 1,"1,234"'), Format()).numbers("x")[0] == 1234


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", "\t.", "|,"]),
)
def test_numbers_come_back_exactly(tmp_path_factory, values, marks):
    text = io.StringIO()
    rows = [[f"a, {i}", repr(x).replace(".", marks[1])] for i, x in enumerate([0.5, *values])]
    csv.writer(text, delimiter=marks[0]).writerows([["label", "x"], *rows])
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(text.getvalue())
    assert read_table(path).numbers("x").tolist() == [0.5, *values]
