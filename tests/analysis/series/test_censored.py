"""Cells that give only bounds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError
from simcore._inputs import to_bounds
from simcore.analysis import estimate_rt, read_series, write_csv
from simcore.analysis._series.censored import bounds_text


def cells(frame):
    return frame.fillna("").to_dict("list")


@pytest.mark.parametrize(
    ("written", "kept"),
    [
        ("< 5", "<5"),
        ("≤4", "<=4"),
        ("＜5", "<5"),
        (">1000", ">1000"),
        (">= 10", ">=10"),
        ("1-4", "1 to 4"),
        ("1 – 4", "1 to 4"),
        ("<0,5", "<0.5"),
        ("<1e-3", "<0.001"),
    ],
)
def test_spellings(save, written, kept):
    frame = read_series(save(f"t;x / 1;7 / 2;{written} / 3; / 4;9"))
    assert cells(frame) == {"x": [7, kept, "", 9]}
    assert cells(read_series(frame)) == cells(frame)


@pytest.mark.parametrize("written", ["<", "<LOD", "4-1", "2020-03", "<<5", "<5*"])
def test_other_text_is_refused(save, written):
    with pytest.raises(InputError, match="line 3"):
        read_series(save(f"t,x / 1,7 / 2,{written} / 3,9"))


@given(st.floats(-1e300, 1e300), st.floats(-1e300, 1e300), st.sampled_from([0, 1, None]))
def test_bounds_survive_being_written(a, b, open_end):
    bounds = sorted([a, b])
    if open_end is not None:
        bounds[open_end] = (-np.inf, np.inf)[open_end]
    if bounds[0] < bounds[1]:
        assert to_bounds(bounds_text(*bounds), ".") == tuple(bounds)


def test_every_layout(save):
    expected = {"a": ["<5", 8, "<5"], "b": ["<5", "<5", 6]}
    for text in (
        "t,a,b / 1,<5,<5 / 2,8,<5 / 3,<5,6",
        "t,region,x / 1,a,<5 / 1,b,<5 / 2,a,8 / 2,b,<5 / 3,a,<5 / 3,b,6",
        "region,2020-03-01,2020-03-02,2020-03-03 / a,<5,8,<5 / b,<5,<5,6",
    ):
        assert cells(read_series(save(text))) == expected
    assert cells(read_series(pd.DataFrame(expected, pd.Index([1, 2, 3], name="t")))) == expected


def test_bands_of_age_stay_labels(save):
    frame = read_series(save("t,band,x / 1,<65,3 / 1,>=65,4 / 2,<65,<3 / 2,>=65,6"))
    assert cells(frame) == {"<65": [3, "<3"], ">=65": [4, 6]}


def test_a_sum_has_the_sums_of_the_bounds(save, tmp_path):
    path = save("t,region,x / 1,a,<5 / 1,b,<5 / 2,a,12 / 2,b,<5 / 3,a,7 / 3,b,6 / 4,a,>9 / 4,b,5")
    frame = read_series(path, by=[], repeated="sum")
    assert cells(frame) == {"x": ["0 to 8", "12 to 16", 13, ">=15"]}
    write_csv(frame, tmp_path / "sums.csv")
    assert cells(read_series(tmp_path / "sums.csv", columns="x")) == cells(frame)
    with pytest.raises(TypeError):
        frame.sum()


def test_what_needs_exact_counts_refuses(save):
    path = save("t,x / 1,<5 / 2,8 / 3,9")
    with pytest.raises(InputError, match=r"line 2: x is censored.*--missing"):
        read_series(path, cumulative=True)
    with pytest.raises(InputError, match="needs exact counts, but some are censored: x at time 1"):
        estimate_rt(path, serial_interval="gamma(mean=5, sd=2)")
