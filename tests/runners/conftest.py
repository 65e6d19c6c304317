import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest

from simcore import simulate


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Reference:
    """A job that lasts a few seconds, and the arrays that one process makes of it."""

    def __init__(self):
        self.options = {"runs": 2600, "seed": 11, "every": 10}
        self.flags = ["seir", *(f"--{key}={value}" for key, value in self.options.items())]
        self.runs = simulate("seir", **self.options)

    def assert_matches(self, results):
        assert list(results.data_vars) == list(self.runs.data_vars)
        assert results.isel(scenario=0, drop=True).equals(self.runs)


@pytest.fixture(scope="session")
def reference():
    return Reference()


@pytest.fixture
def launch():
    """Start a Python module in a process group of its own, which ends with the test."""
    if os.name != "posix":
        pytest.skip("this needs process groups")
    started = []

    def start(*arguments, module="simcore", **options):
        process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
            text=True,
            start_new_session=True,
            # A shell's background jobs inherit an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)
        return found

    return wait


@pytest.fixture
def pieces(tmp_path):
    """List the finished blocks of the job that writes results.h5."""
    return lambda: sorted(tmp_path.glob("results.h5.parts/*-*-*.piece"))


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. Return its exit code, output and errors."""
    from simcore.cli._app import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
