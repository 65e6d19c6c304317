from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from sampling import STANDARD_ERRORS
from scipy import stats

from simcore import InputError, simulate
from simcore.analysis import summarize
from simcore.runners._store import totals

STATISTICS = ["mean", "sd", "median", "lower", "upper"]
SHAPES = array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=7)
VALUES = arrays(np.int64, SHAPES, elements=st.integers(-(2**40), 2**40)) | arrays(
    float, SHAPES, elements=st.floats(-1e9, 1e9)
)


def by_numpy(values, level):
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    found = [values.mean(0), values.std(0, ddof=1), *np.quantile(values, shares, axis=0)]
    return np.reshape(found, (5, -1)).T


@settings(max_examples=40)
@given(VALUES, st.integers(1, 60), st.sampled_from([0.5, 0.8, 0.95]))
def test_statistics_are_numpys_whatever_the_size_of_the_slabs(dataset, values, slab, level):
    runs = dataset(X=values, strata={"age": list("abcdefg"[: values.shape[2]])})
    for strata, expected in ((None, values), ([], values.sum(axis=2))):
        with mock.patch.object(totals, "SLAB_VALUES", slab):
            table = summarize(runs, level=level, strata=strata)
        rounding = 1e-14 * np.abs(values).max()
        np.testing.assert_allclose(table[STATISTICS], by_numpy(expected, level), 1e-12, rounding)
        pd.testing.assert_frame_equal(table, summarize(runs, level=level, strata=strata))


def test_pure_death_is_binomial():
    runs = simulate("sir", parameters={"beta": 0, "I0": 100}, times=[0, 10], runs=20_000, seed=1)
    row = summarize(runs, variables="I").iloc[1]
    exact = stats.binom(100, np.exp(-0.77))
    assert abs(row["mean"] - exact.mean()) < STANDARD_ERRORS * exact.std() / np.sqrt(20_000)
    for column, share in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        error = STANDARD_ERRORS * np.sqrt(share * (1 - share) / 20_000)
        assert exact.ppf(share - error) <= row[column] <= exact.ppf(share + error)


def test_columns_and_labels(dataset):
    values = np.arange(12).reshape(1, 2, 2, 3)
    strata = {"age": ["a", "b"], "place": ["x", "y", "z"]}
    runs = dataset(X=values, Y=values.sum(axis=3), strata=strata, start="2020-03-01")
    table = summarize(runs.transpose("place", "time", "age", "run"))
    assert set(table.columns[3:5]) == {"age", "place"}
    assert list(table.columns.drop(["age", "place"])) == [
        "scenario",
        "variable",
        "time",
        *STATISTICS,
    ]
    means = table.set_index(["scenario", "variable", "time", "age", "place"])["mean"]
    assert means["baseline", "X", 1, "a", "z"] == 8
    assert means["baseline", "Y", 1, "b", "all"] == 30
    assert summarize(runs, strata="place", variables="X")["mean"].tolist() == [3, 5, 7, 15, 17, 19]
    assert summarize(runs, dates=True)["date"].iloc[-1] == pd.Timestamp("2020-03-02")


def test_totals_are_taken_within_each_run(dataset):
    runs = dataset(X=[[[0, 10]], [[10, 0]]], strata={"age": ["a", "b"]})
    assert summarize(runs, strata=[])[STATISTICS].values.tolist() == [[10, 0, 10, 10, 10]]


def test_a_value_is_totalled_only_when_it_is_named(dataset):
    runs = dataset(rate=[[[0.25, 0.5]]], strata={"age": ["a", "b"]})
    assert summarize(runs, strata=[])["mean"].tolist() == [0.25, 0.5]
    assert summarize(runs, strata=[], variables="rate")["mean"].tolist() == [0.75]


def test_a_stratum_named_like_a_column_does_not_replace_it(dataset):
    table = summarize(dataset(X=[[[1, 2]]], strata={"mean": ["a", "b"]}))
    assert table[["mean_stratum", "mean"]].values.tolist() == [["a", 1], ["b", 2]]


def test_an_undefined_value_is_not_passed_over(dataset):
    table = summarize(dataset(rate=[[1, np.nan], [2, 2], [3, 3]]))
    assert table["median"][0] == 2
    assert table.loc[1, STATISTICS].isna().all()


def test_a_selected_scenario_keeps_its_name(dataset):
    runs = dataset(["a", "b"], X=[[[1]], [[2]]])
    for table in (summarize(runs.sel(scenario="b")), summarize(runs, scenarios="b")):
        assert table[["scenario", "mean"]].values.tolist() == [["b", 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "x"}, "Did you mean 'X'"),
        ({"scenarios": ["basline"]}, "Did you mean 'baseline'"),
        ({"strata": "age"}, "unknown stratum 'age'"),
        ({"level": 95}, "between 0 and 1"),
        ({"dates": True}, "no start"),
    ],
)
def test_bad_options_are_refused(dataset, options, message):
    with pytest.raises(InputError, match=message):
        summarize(dataset(X=[[1]]), **options)


def test_what_holds_no_runs_is_refused(dataset):
    runs = dataset(X=[[1]])
    for bad in (runs.isel(run=0), runs.isel(run=[]), runs["X"], None):
        with pytest.raises(InputError):
            summarize(bad)
