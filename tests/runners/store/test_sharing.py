"""Windows' rules for open files. Other systems are made to follow them."""

import errno
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from simcore import InputError, simulate
from simcore.runners import open_results, run_ensemble
from simcore.runners._store import locks, sharing
from simcore.runners._store.locks import Lock
from simcore.runners._store.pieces import Pieces

JOB = {"runs": 8, "every": 30, "overwrite": True}


@pytest.fixture
def windows(monkeypatch):
    def refusing(action):
        def act(*paths, **options):
            held = {file.path for file in psutil.Process().open_files()}
            if held & {os.path.realpath(path) for path in paths}:
                error = PermissionError(errno.EACCES, "The file is used by another process")
                error.winerror = 32
                raise error
            return action(*paths, **options)

        return act

    monkeypatch.setattr(sharing, "PATIENCE_SECONDS", 0.05)
    for name in ("rename", "replace", "unlink") * (os.name != "nt"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_overwriting_a_file_that_earlier_results_hold_open(windows):
    loaded, lazy = run_ensemble("sir", **JOB, seed=1).load(), open_results("results.h5")
    copies = [lazy.copy(deep=True), pickle.loads(pickle.dumps(open_results("results.h5")))]
    assert all(copy.I.equals(loaded.I) for copy in copies)
    other = run_ensemble("sir", "other.h5", **JOB, seed=1)
    new = run_ensemble("sir", **JOB, seed=2)
    assert (new.I[0] == simulate("sir", runs=8, every=30, seed=2).I).all()
    assert loaded.identical(other) and sorted(os.listdir()) == ["other.h5", "results.h5"]
    for earlier in (lazy, *copies):
        with pytest.raises(InputError, match="replaced since"):
            earlier.R.load()


def test_closed_results_read_their_own_file_and_never_its_successor():
    with run_ensemble("sir", **JOB, seed=1) as first, open_results("results.h5") as twin:
        pass
    assert (twin.I[0] == simulate("sir", runs=8, every=30, seed=1).I).all()
    run_ensemble("sir", **JOB, seed=2)
    with pytest.raises(InputError, match="replaced since"):
        first.R.load()


def test_a_file_that_a_program_holds_is_refused_before_the_work(windows, monkeypatch):
    first = run_ensemble("sir", **JOB, seed=1)
    monkeypatch.setattr("simcore.runners._jobs.job.run_spans", None)
    with open("results.h5", "rb"), pytest.raises(InputError, match="open in a program"):
        run_ensemble("sir", **JOB, seed=2)
    assert first.identical(open_results("results.h5")) and os.listdir() == ["results.h5"]


def test_a_file_that_is_opened_meanwhile_costs_no_work(windows, monkeypatch):
    from simcore.runners._jobs import job

    def assemble_while_held(*arguments, **options):
        with open("results.h5", "rb"):
            return assemble(*arguments, **options)

    run_ensemble("sir", **JOB, seed=1)
    assemble = job.assemble
    monkeypatch.setattr(job, "assemble", assemble_while_held)
    with pytest.raises(InputError, match="open in a program"):
        run_ensemble("sir", **JOB, seed=2)
    monkeypatch.setattr(job, "assemble", assemble)
    monkeypatch.setattr(job, "run_spans", None)
    assert run_ensemble("results.h5", resume=True).attrs["seed"] == 2


def test_a_brief_reader_is_waited_for(windows, monkeypatch, tmp_path):
    monkeypatch.setattr(sharing, "PATIENCE_SECONDS", 60)
    pieces = Pieces(tmp_path, b"")
    pieces.commit("a", b"old")
    threading.Timer(0.1, Path("a.piece").open("rb").close).start()  # noqa: SIM115
    pieces.commit("a", b"new")
    assert pieces.read("a") == b"new"


def test_a_lock_lasts_as_long_as_its_process(windows, monkeypatch, tmp_path):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", float("inf"))
    hold = "import pathlib; from simcore.runners._store.locks import Lock\n"
    hold += "lock = Lock(pathlib.Path()); import os; print(os.getpid(), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as holder:
        pid = int(holder.stdout.readline())
        with pytest.raises(InputError, match=f"process {pid} "):
            Lock(tmp_path)
        psutil.Process(pid).kill()
    Lock(tmp_path).release()
    assert not os.listdir()
