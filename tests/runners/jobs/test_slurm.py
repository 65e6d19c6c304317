"""`simcore submit` on a real Slurm cluster. The test's folder must be one that its nodes see."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from simcore.runners import open_results, run_ensemble


def slurm_answers():
    if not shutil.which("sbatch"):
        return False
    trial = ["sbatch", "--test-only", "--wrap=true"]
    try:
        return subprocess.run(trial, capture_output=True, timeout=20).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def test_throttled_job_arrays_give_the_results_of_a_local_run(cli, wait_for, monkeypatch):
    if not slurm_answers():
        pytest.skip("sbatch does not answer")
    Path("scontrol").write_text("#!/bin/sh\necho MaxArraySize = 2")  # so that it takes two arrays
    Path("scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    Path("my scenarios.csv").write_text("scenario,N\nsmall,500\nit's $HOME,2000\n")
    out = "100% it's $(mine).h5"
    flags = ["--runs=700", "--scenarios=my scenarios.csv", "--sample=lhs", "--set=gamma=0.1"]
    code, printed, err = cli(
        "submit", "sir", *flags, "--shards=3", "--throttle=2", "--sbatch=--time=5", "--out", out
    )
    assert code == 0, err
    jobs = re.findall(r"job (\d+)", printed)
    try:
        wait_for(lambda: Path(out).exists(), seconds=300)
    finally:
        if not Path(out).exists():
            subprocess.run(["scancel", *jobs])
            print(*(log.read_text() for log in Path().glob("*.log")))
    results = open_results(out)
    local = run_ensemble(
        "sir",
        runs=700,
        seed=results.attrs["seed"],
        scenarios="my scenarios.csv",
        sample="lhs",
        parameters={"gamma": 0.1},
    )
    assert len(jobs) == 3 and results.identical(local)
