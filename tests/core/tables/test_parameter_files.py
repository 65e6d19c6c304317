import numpy as np
import pytest

from simcore import InputError, load_model
from simcore._tables.parameters import read_array_file, read_schedule_file

AGE, PLACE = ("age", ("0-9", "10+")), ("place", ("05315", "NA", "x"))
PATCH = ("patch", ("0", "1"))
GRID = [[1, 2, 3], [4, 5, 6]]
SQUARE = [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "axes", "expected"),
    [
        ("group,size / 10+,2 / 0-9,1", [AGE], [1, 2]),
        ("10+,2 / 0-9,1", [AGE], [1, 2]),
        ("10+,0-9 / 2,1", [AGE], [1, 2]),
        ("1 / 2", [AGE], [1, 2]),
        ("1,2", [AGE], [1, 2]),
        ("size / 1 / 2", [AGE], [1, 2]),
        ("area,n,code / 7,3,X / 8,1,5315 / 9,2,NA", [PLACE], [1, 2, 3]),
        ("count,patch / 0,1 / 1,0", [PATCH], [1, 0]),
        ("1,20 / 0,10", [PATCH], [10, 20]),
        (",age,size / 0,10+,2 / 1,0-9,1", [AGE], [1, 2]),
        ("1,2 / 3,4", [AGE, AGE], SQUARE),
        ("1 2 / 3 4", [AGE, AGE], SQUARE),
        ("1,1 / 1,1", [AGE, AGE], [[1, 1], [1, 1]]),
        (",10+,0-9 / 0-9,2,1 / 10+,4,3", [AGE, AGE], SQUARE),
        ("10+,0-9 / 4,3 / 2,1", [AGE, AGE], SQUARE),
        (",0,1 / 0,1,2 / 1,3,4", [PATCH, PATCH], SQUARE),
        ("patch,1,0 / 1,4,3 / 0,2,1", [PATCH, PATCH], SQUARE),
        ("0,1 / 1,2 / 3,4", [PATCH, PATCH], SQUARE),
        ("0,1 / 1,0", [PATCH, PATCH], [[0, 1], [1, 0]]),
        ("1,2,3 / 4,5,6", [AGE, PLACE], GRID),
        ("age,x,NA,05315 / 10+,6,5,4 / 0-9,3,2,1", [AGE, PLACE], GRID),
        (",0-9,10+ / 05315,1,4 / NA,2,5 / x,3,6", [AGE, PLACE], GRID),
        ("b,0,1 / 0,1,3 / 1,2,4", [("a", PATCH[1]), ("b", PATCH[1])], SQUARE),
        ("patch,age,v / 0,0-9,1 / 1,0-9,2 / 1,10+,4 / 0,10+,3", [AGE, PATCH], SQUARE),
    ],
)
def test_array_layouts(save, content, axes, expected):
    value, entries = read_array_file(save(content), axes, None, "N")
    assert (value.tolist(), entries) == (expected, None)


@pytest.mark.parametrize(
    "content",
    [
        "from,to,value / NA,x,2 / x,05315,3",
        "value,to,from / 2,x,NA / 3,5315,x",
        "home,work,commuters / NA,x,2 / x,05315,3",
        "home,work,commuters / NA,x,2 / x,05315,3 / Total,,5",
        "NA,x,2 / x,05315,3",
    ],
)
def test_sparse_matrices(save, content):
    expected = [("NA", "x", 2), ("x", "05315", 3)]
    assert read_array_file(save(content), [PLACE, PLACE], None, "M") == (None, expected)


@pytest.mark.parametrize(
    ("content", "axes", "message"),
    [
        ("1,2,3 / 4,5,6", [AGE, AGE], r"2 by 3 values.*2 \(age\) by 2 \(age\)"),
        ("0 / 1 / 2", [PATCH], "has 3 values"),
        ("1,x,3 / 4,5,6", [AGE, PLACE], "line 1, column 2: 'x' is not a finite number"),
        ("age,n / 0-9,1", [AGE], r"no value for age '10\+'"),
        ("age,n / 0-9,1 / 10+,2 / 20+,3", [AGE], r"line 4.*unknown age label '20\+'"),
        ("age,n / 0-9,1 / 10+,2 / 0-9,3", [AGE], "lines 2 and 4 both give age '0-9'"),
        ("age,n / 0-9, / 10+,2", [AGE], "line 2.*blank"),
        ("age,a,b / 0-9,1,2 / 10+,2,3", [AGE], 'column = "a"'),
        ("age;n / 0-9;1.200 / 10+;2.300", [AGE], "Save it with commas"),
        (",a,b,c / a,1,2,3 / b,1,2,3 / c,1,2,3", [PLACE, PLACE], "headed.*a, b, c.*05315"),
        (",x,NA / x,1,2 / NA,3,4", [PLACE, PLACE], "no column for place '05315'"),
        ("from,to,value / x,NA,1 / x,NA,2", [PLACE, PLACE], "lines 2 and 3"),
        ("from,to,value", [PLACE, PLACE], "no rows"),
    ],
)
def test_mismatches_are_named(save, content, axes, message):
    with pytest.raises(InputError, match=message):
        read_array_file(save(content), axes, None, "N")


@pytest.mark.parametrize(
    ("content", "axes", "column", "expected"),
    [
        ("time,x / 5,2 / 0,1", [], None, [1, 2]),
        ("when,x,POP / 0,7,1 / 5,8,2", [], None, [1, 2]),
        ("x,pop,day / 1,7,0 / 2,8,5", [], "X", [1, 2]),
        ("t,10+,0-9 / 5,4,3 / 0,2,1", [AGE], None, SQUARE),
        ("t,group,x / 0,0-9,1 / 5,0-9,3 / 5,10+,4 / 0,10+,2", [AGE], None, SQUARE),
    ],
)
def test_schedule_layouts(save, content, axes, column, expected):
    at, values = read_schedule_file(save(content), axes, column, "pop")
    assert (at, values.tolist()) == ([0, 5], expected)


@pytest.mark.parametrize(
    ("content", "axes", "message"),
    [
        ("date,x / 3/4/2020,1 / 3/5/2020,2", [], "Save the dates in the form 2020-03-01"),
        ("0,1 / 5,2", [], "line 1 must name the columns"),
        ("t,x / 0,1 / 0,2", [], "lines 2 and 3 both give time"),
        ("t,x / 0,1 / 1, / 2,3", [], "line 3.*blank"),
        ("age,x / 0-9,1 / 10+,2", [], 'over = "age"'),
        ("t,age,x / 0,0-9,1 / 0,10+,2 / 5,0-9,1", [AGE], r"no value for time '5.*age '10\+'"),
    ],
)
def test_bad_schedules(save, content, axes, message):
    with pytest.raises(InputError, match=message):
        read_schedule_file(save(content), axes, None, "pop")


def test_a_model_keeps_the_values_of_its_files(save):
    save("Datum;Kontakt / 13.03.2020;0,5 / 01.03.2020;1", "contact.csv")
    save(",b,a / a,2,1 / b,4,3", "C.csv")
    model = load_model(
        save(
            'start = 2020-03-01 / strata = { age = ["a", "b"] } / compartments = { S = 1 } / '
            'transitions = { out = { from = "S", hazard = "contact * mix(C, S)" } } / '
            '[parameters] / contact = { file = "contact.csv" } / '
            'C = { over = ["age", "age"], file = "C.csv" }',
            "model.toml",
        )
    )
    contact = model.parameters["contact"]
    assert (contact.at, contact.values) == ((0, 12), (1, 0.5))
    assert model.parameters["C"].value == ((1, 2), (3, 4))


@pytest.mark.parametrize(("country", "eigenvalue"), [("ESP", 15.15), ("ETH", 16.03)])
def test_published_contact_matrices(data, country, eigenvalue):
    ages = ("age", ["75+", *(f"{age}-{age + 4}" for age in range(0, 75, 5))])
    path = data / "demography" / f"contacts_prem2021_{country}.csv"
    matrix, _ = read_array_file(path, [ages, ages], None, "C")
    assert np.abs(np.linalg.eigvals(matrix)).max() == pytest.approx(eigenvalue, abs=0.005)
