"""The fan-out, and the memory that streaming takes."""

import os
import subprocess
import sys
import threading
import time
import tracemalloc

import pytest

from simcore.runners import run_ensemble
from simcore.runners._store.pieces import Pieces
from simcore.runners._workers import pools
from simcore.runners._workers.fanout import Workers, default_jobs, fan_out
from simcore.runners._workers.progress import progress_bar


def test_results_keep_their_order_and_workers_use_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")

    def work(task):
        time.sleep(0.05 * (task == 0))
        return task**2, os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    squares, processes, threads = zip(*fan_out(work, [0, 3, 1, 3, 2], jobs=2), strict=True)
    assert squares == (0, 9, 1, 9, 4)
    assert os.getpid() not in processes and set(threads) == {"1"}


@pytest.mark.parametrize(("tasks", "options"), [(5, {"seconds": 0.1}), (5, {"jobs": 1}), (1, {})])
def test_little_work_stays_in_this_process(tasks, options, all_cores):
    assert fan_out(lambda _: os.getpid(), range(tasks), **options) == [os.getpid()] * tasks


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS"])
def test_the_default_respects_the_allocation(name, monkeypatch, all_cores):
    usual = default_jobs()
    for text, expected in (("1", 1), ("100000", usual), ("0", usual), ("many", usual)):
        monkeypatch.setenv(name, text)
        assert default_jobs() == expected


def test_a_job_that_outlasts_its_patience_goes_on_in_workers(monkeypatch, all_cores):
    if default_jobs() == 1:
        pytest.skip("there is only one core")
    alone = run_ensemble("sir", "alone.h5", runs=4000, seed=1, jobs=1)
    started, start = [], pools.LocalPool.__init__
    monkeypatch.setattr(pools.LocalPool, "__init__", lambda *a: started.append(start(*a)))
    monkeypatch.setattr("simcore.runners._jobs.dispatch.WORTH_WORKERS_SECONDS", 0)
    assert run_ensemble("sir", runs=4000, seed=1).equals(alone) and started


def test_producers_wait_for_a_slow_consumer():
    def peak(workers, count):
        tracemalloc.start()
        for _ in workers.completed(range(count)):
            time.sleep(0.002)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    with Workers(lambda _: bytes(100_000), jobs=2) as workers:
        workers.map(range(4))
        # Four results are in flight, one is in hand, and the pipe makes a few copies of one.
        assert max(peak(workers, 100), peak(workers, 1000)) < 12 * 100_000


def test_memory_does_not_grow_with_the_runs_of_100_kb(monkeypatch):
    commit = Pieces.commit
    monkeypatch.setattr(Pieces, "commit", lambda *a: (time.sleep(0.01), commit(*a)))
    options = {"until": 2499, "parameters": {"N": 20}, "jobs": 1, "overwrite": True}
    run_ensemble("sir", **options)
    peaks = []
    for runs in (1000, 10_000):
        tracemalloc.start()
        assert run_ensemble("sir", runs=runs, **options).nbytes >= runs * 100_000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.25 * peaks[0]


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr("simcore.runners._workers.progress._SECONDS_BETWEEN_LINES", -1)
    with progress_bar("Simulating", 3000, done=1000) as advance:
        advance(500)
    assert capsys.readouterr() == ("", "Simulating: 1,500 of 3,000\n")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress_bar("[/bold]", 3000) as advance:
        advance(500)
    out, err = capsys.readouterr()
    assert not out and "[/bold]" in err and "500 of 3,000" in err


def test_on_windows_a_worker_waits_for_the_end_of_its_parent(monkeypatch):
    ended = threading.Event()
    monkeypatch.setattr(pools, "_WINDOWS", True)
    monkeypatch.setattr(os, "_exit", lambda _: ended.set())
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        threading.Thread(target=pools._end_with, args=(parent.pid,), daemon=True).start()
        assert not ended.wait(0.3)
        parent.kill()
        assert ended.wait(60)
    ended.clear()
    pools._end_with(parent.pid)
    assert ended.is_set()
