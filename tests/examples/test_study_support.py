import csv
import math
import runpy
import sys

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def study(repository, tmp_path, monkeypatch):
    arguments = ["study.py", "--data", str(tmp_path), "--out", str(tmp_path / "out")]
    monkeypatch.setattr(sys, "argv", arguments)
    return runpy.run_path(str(repository / "examples" / "_study.py"))["Study"]("A study.")


def test_each_kind_of_check_holds_only_within_its_tolerance(study):
    study.check("on the edge", 0.3, 0.4, absolute=0.1)
    study.check("either", 665, np.float64(665.9), absolute=1, relative=0.001)
    study.check("too far", -200_000, -203_000.4, relative=0.01)
    study.check("undefined", 1, math.nan, absolute=1)
    study.check("same", 17, np.int64(17))
    study.check_range("inside", "about 2", 2.5, low=1, high=3)
    study.check_range("above", 0.01, 0.2, low=-math.inf, high=0.05)
    study.check_date("near", "2020-03-04", pd.Timestamp("2020-03-05"), days=1)
    study.check_date("never", "2020-03-04", pd.NaT, days=3)
    study.check_that("sign", -0.46, -0.37, rule="same sign", holds=np.True_)
    study.finish()
    with (study.out / "checks.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["quantity", "published", "reproduced", "tolerance", "holds"],
            ["on the edge", "0.3", "0.4", "0.1", "True"],
            ["either", "665", "665.9", "0.1% or 1", "True"],
            ["too far", "-200000", "-203000", "1%", "False"],
            ["undefined", "1", "nan", "1", "False"],
            ["same", "17", "17", "exact", "True"],
            ["inside", "about 2", "2.5", "1 to 3", "True"],
            ["above", "0.01", "0.2", "at most 0.05", "False"],
            ["near", "2020-03-04", "2020-03-05", "1 day", "True"],
            ["never", "2020-03-04", "None", "3 days", "False"],
            ["sign", "-0.46", "-0.37", "same sign", "True"],
        ]


def test_a_missing_file_is_named_with_its_source(study, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        study.file("spain/counts.csv", "Get it from the health institute.")
    assert stop.value.code == 2
    message = capsys.readouterr().err
    assert "spain/counts.csv" in message and "health institute" in message
    assert not (tmp_path / "out").exists()
