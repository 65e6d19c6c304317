"""Lining data up with observations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simcore import InputError, Parameter, SimcoreWarning, simulate
from simcore.analysis import particle_filter

STRATA = {"strata": {"age": ["young", "80+"]}, "k": Parameter([2, 5], over="age")}


def score(model, data, **options):
    return particle_filter(model, data, particles=3, method="ode", **options).log_likelihood


def poisson(y, mean):
    return pytest.approx(stats.poisson.logpmf(y, mean).sum())


def test_the_first_report_and_a_missing_one(arrivals, table):
    data, options = table([1, 2, 3], [8, None, 13]), {"t0": -50, "method": "ode", "particles": 2}
    found = particle_filter(arrivals("poisson(case)"), data, **options).table["log_likelihood"]
    assert found.tolist() == [poisson(8, 10), 0, poisson(13, 10)]


def test_uneven_and_unsorted_rows(arrivals, table):
    data = table([4.5, 1, 2], [20, 9, 11])
    assert score(arrivals("poisson(case)"), data) == poisson([9, 11, 20], [10, 10, 25])


def test_a_weekly_series_in_a_daily_table(arrivals, table):
    model = arrivals({"y": "poisson(case)", "z": {"distribution": "poisson(case)", "interval": 7}})
    data = table(range(1, 15), [9] * 14, z=[*[None] * 6, 60] * 2)
    assert score(model, data) == poisson([9] * 14 + [60] * 2, [10] * 14 + [70] * 2)


def test_a_count_at_t0_is_left_out_and_a_size_is_not(arrivals, table):
    model = arrivals({"y": "poisson(case)", "z": "poisson(X)"}, X=4)
    with pytest.warns(SimcoreWarning, match="y = 7 at time 0 counts events from before"):
        found = score(model, table([0, 1], [7, 9], z=[3, 15]))
    assert found == poisson([9, 3, 15], [10, 4, 14])


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"Y": [9, 12]}, index=pd.to_datetime(["2020-03-02", "2020-03-03"])),
        pd.DataFrame({"date": ["2020-03-02", "2020-03-03"], "y": [9, 12], "note": ["a", "b"]}),
        pd.DataFrame({"week": [1, 2], "y": ["9", "12"]}),
        pd.Series([9, 12], index=[1, 2]),
        pd.DataFrame({"y": pd.array([9, 12, None], dtype="Int64")}, index=[1, 2, 3]),
    ],
)
def test_shapes_of_data(arrivals, data):
    kept = data.copy()
    assert score(arrivals("poisson(case)", start="2020-03-01"), data) == poisson([9, 12], 10)
    assert data.equals(kept)


def test_a_file(arrivals, tmp_path):
    (tmp_path / "a.csv").write_text("day;New cases\n1;9\n2;12\n")
    model = arrivals({"y": {"distribution": "poisson(case)", "column": "new cases"}})
    assert score(model, tmp_path / "a.csv") == poisson([9, 12], 10)


@pytest.mark.parametrize(
    "columns",
    [
        ["y[80+]", "y[young]"],
        ["Y_80+", "y.young"],
        ["80+", "young"],
        pd.MultiIndex.from_product([["y"], ["80+", "young"]]),
    ],
)
def test_columns_of_strata(arrivals, columns):
    data = pd.DataFrame([[6, 1], [np.nan, 3]], index=[1, 2], columns=columns)
    assert score(arrivals("poisson(case)", **STRATA), data) == poisson([6, 1, 3], [5, 2, 2])


def test_a_simulated_run_is_data(arrivals):
    model = arrivals({"case": "poisson(case)"}, **STRATA)
    run = simulate(model, until=5, seed=1)
    assert score(model, run) == poisson(run["observed_case"][0, 1:], [2, 5])


def test_an_observation_without_data_is_named(arrivals, table):
    with pytest.warns(SimcoreWarning, match="no column 'z'"):
        found = score(arrivals({"y": "poisson(case)", "z": "poisson(X)"}), table([1], [9]))
    assert found == poisson(9, 10)


def test_a_lone_column_of_another_name_is_taken_with_a_warning(arrivals, table):
    with pytest.warns(SimcoreWarning, match="only column, 'n'"):
        assert score(arrivals("poisson(case)"), table([1], n=[9])) == poisson(9, 10)


@pytest.mark.parametrize(
    ("times", "columns", "message"),
    [
        ([1], {"yy": [1], "z": [1]}, "Did you mean 'yy'"),
        ([1], {"Y": [1], "y_": [1]}, "several columns"),
        ([1, 1], {"y": [1, 2]}, "rows 0 and 1 both give time 1"),
        ([-1, 1], {"y": [1, 2]}, "before the model does"),
        ([1, 2], {"y": [1, -2]}, "y = -2 at time 2 is a negative count"),
        ([1, 2], {"y": [1.5, 2]}, "y = 1.5 at time 1 is not a whole count"),
        ([1, 2], {"y": [1, np.inf]}, "not finite"),
        ([1, 2], {"y": [1, "~5"]}, "'~5' is not a finite number"),
        ([1, 2], {"y": [np.nan, np.nan]}, "all are missing"),
        ([1, np.nan], {"y": [1, 2]}, "row 1, column 'time': the cell is blank"),
        ([], {"y": []}, "no rows"),
        (["2020-03-01"], {"y": [1]}, "until the model has a start"),
    ],
)
def test_bad_data(arrivals, times, columns, message):
    with pytest.raises(InputError, match=message):
        score(arrivals("poisson(case)"), pd.DataFrame(columns, index=times))


def test_a_missing_stratum(arrivals, table):
    with pytest.raises(InputError, match=r"lack 'y\[80\+\]'"):
        score(arrivals("poisson(case)", **STRATA), table([1], y_young=[1], y_old=[1]))


def test_a_model_without_observations(arrivals, table):
    with pytest.raises(InputError, match=r"no \[observations\]"):
        score(arrivals(), table([1], [1]))
