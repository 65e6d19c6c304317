import csv
import math
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def support(repository):
    return runpy.run_path(str(repository / "examples" / "_study.py"))


@pytest.fixture
def study(support, tmp_path, monkeypatch):
    arguments = ["study.py", "--data", str(tmp_path), "--out", str(tmp_path / "out")]
    monkeypatch.setattr(sys, "argv", arguments)
    return support["Study"]("A study.")


def written(study):
    with (study.out / "checks.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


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
    study.check_interval("both ends", (1, 2), (1.1, 1.9), absolute=0.1)
    study.check_interval("one end", (1, 2), (1, math.nan), absolute=0.1)
    with pytest.raises(SystemExit):
        study.finish()
    assert [row[:5] for row in written(study)] == [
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
        ["both ends", "1 to 2", "1.1 to 1.9", "0.1 at each end", "True"],
        ["one end", "1 to 2", "1 to nan", "0.1 at each end", "False"],
    ]


@pytest.mark.parametrize("standing", ["COMPARED", "RERUN", "CALIBRATED", "CONSTRUCTED"])
def test_a_miss_that_is_not_known_fails_by_name_and_is_written(study, support, standing, capsys):
    study.check("lead", 22, 23, mark=support["Standing"].KNOWN_MISS.because("flat"))
    study.check("total", 1, 2, mark=support["Standing"][standing].because(""))
    with pytest.raises(SystemExit) as stop:
        study.finish()
    assert stop.value.code == 1 and len(written(study)) == 3
    message = capsys.readouterr().err
    assert "not listed as known: total" in message and "lead" not in message


def test_known_misses_pass_and_one_that_holds_is_named(study, support, capsys):
    known = support["Standing"].KNOWN_MISS.because("flat, in Köln")
    study.check("lead", 22, 23, mark=known)
    study.check("days", 27, 27, mark=known)
    study.check("=total", 1, 1)
    study.finish()
    assert written(study) == [
        ["quantity", "published", "reproduced", "tolerance", "holds", "standing", "note"],
        ["lead", "22", "23", "exact", "False", "known to miss", "flat, in Köln"],
        ["days", "27", "27", "exact", "True", "known to miss", "flat, in Köln"],
        ["'=total", "1", "1", "exact", "True", "compared", ""],
    ]
    message = capsys.readouterr().err
    assert "3 checks: 1 compared, 2 known to miss." in message
    assert "holds in this run: days" in message and "lead" not in message


@pytest.mark.skipif(os.name == "nt" or not shutil.which("make"), reason="it needs make and sh")
@pytest.mark.parametrize("failing", ["none", "germany_enkf"])
def test_make_studies_runs_them_all_and_fails_if_one_does(repository, tmp_path, failing):
    python = tmp_path / "bin" / "python"
    python.parent.mkdir()
    python.write_text(f'#!/bin/sh\necho "ran $1"\n[ "$1" != examples/{failing}.py ]\n')
    python.chmod(0o755)
    command = ["make", "--silent", "studies", f"VENV={tmp_path}", f"--old-file={tmp_path}/.core"]
    made = subprocess.run(command, cwd=repository, capture_output=True, text=True)
    assert made.stdout.count("ran examples/") == 5
    assert (made.returncode == 0) == (failing == "none")


def test_a_missing_file_is_named_with_its_source(study, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        study.file("spain/counts.csv", "Get it from the health institute.")
    assert stop.value.code == 2
    message = capsys.readouterr().err
    assert "spain/counts.csv" in message and "health institute" in message
    assert not (tmp_path / "out").exists()
