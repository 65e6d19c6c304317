"""Real processes, stopped in every way that a job can be."""

import contextlib
import os
import random
import signal
import time
from pathlib import Path

import psutil
import pytest

from simcore import InputError, SimcoreWarning
from simcore.runners import open_results, run_ensemble


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "popen_loky" in " ".join(child.cmdline())]


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_two_workers_and_a_refused_second_job(reference, launch, wait_for, pieces):
    job = launch("run", *reference.flags, "--jobs=2")
    wait_for(pieces)
    os.killpg(job.pid, signal.SIGSTOP)
    assert len(workers_of(job)) == 2
    for options in ({}, {"resume": True}, {"overwrite": True}, {"shard": "0/2"}):
        with pytest.raises(InputError, match=rf"another job \(process {job.pid} "):
            run_ensemble("seir", **reference.options, **options)
    os.killpg(job.pid, signal.SIGCONT)
    assert job.wait() == 0
    reference.assert_matches(open_results("results.h5"))
    assert os.listdir() == ["results.h5"]


def test_a_job_killed_at_random_moments(reference, launch, wait_for, pieces):
    moments, kept = random.Random(1), {}
    for jobs in (1, 2, 1):
        job = launch("run", *reference.flags, "--resume", f"--jobs={jobs}")
        wait_for(lambda: len(pieces()) > len(kept))  # noqa: B023
        time.sleep(moments.uniform(0, 0.1))
        workers = workers_of(job)
        job.kill()
        job.wait()
        wait_for(lambda: all(map(is_gone, workers)))  # noqa: B023
        assert not Path("results.h5").exists()
        now = {piece: piece.stat().st_mtime_ns for piece in pieces()}
        assert kept.items() < now.items(), "finished work was done again"
        kept = now
    with pytest.warns(SimcoreWarning, match="unfinished"):
        so_far = open_results("results.h5").isel(scenario=0, drop=True)
    assert 0 < so_far.sizes["run"] < reference.options["runs"]
    assert so_far.equals(reference.runs.sel(run=so_far.run))
    reference.assert_matches(run_ensemble("results.h5", resume=True, jobs=1))
    assert os.listdir() == ["results.h5"]


@pytest.mark.parametrize(
    ("stop", "code"),
    [
        (lambda job, workers: os.killpg(job.pid, signal.SIGINT), 130),
        (lambda job, workers: job.terminate(), 143),
        (lambda job, workers: workers[0].kill(), 1),
    ],
    ids=["Ctrl-C", "SIGTERM", "a worker is killed"],
)
def test_stopping_keeps_the_work_and_leaves_no_worker(stop, code, launch, wait_for, pieces):
    job = launch("run", "seir", "--runs=16000", "--every=50", "--jobs=2")
    wait_for(pieces)
    workers = workers_of(job)
    stop(job, workers)
    out, err = job.communicate()
    assert (job.returncode, out) == (code, "")
    assert "--resume" in err and len(err.splitlines()) == 1, err
    assert all(map(is_gone, workers))
    assert pieces() and not list(Path().glob("*.parts/*.lock"))


@pytest.mark.parametrize("limit", [20_000, 300_000], ids=["in a block", "in the file"])
def test_running_out_of_room(limit, process):
    resource = pytest.importorskip("resource")
    expected = run_ensemble("sir", "whole.h5", runs=1000, seed=1)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        failed = process("run", "sir", "--runs=1000", "--seed=1")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert failed.returncode == 1 and len(failed.stderr.splitlines()) == 1, failed.stderr
    assert "--resume" in failed.stderr and not Path("results.h5").exists()
    assert run_ensemble("sir", runs=1000, seed=1, resume=True).identical(expected)
