import contextlib
import gc
import io
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from simcore._compiler import waiting

# Tests start hundreds of processes, and share the cores. Each would otherwise compile all of our
# Python again where bytecode is turned off, and keep a spinning thread for every core.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)
# By default workers start once a job has taken a second, so on a slow day, and they would not see
# a test's patches. An allocation of one core leaves them to tests that ask.
os.environ["LSB_DJOB_NUMPROC"] = "1"
# Collections are slow among the objects that Numba and the tests' own imports leave.
gc.set_threshold(100_000, 20, 50)

# Which test is the first to need some compiled code is a matter of chance.
waiting.PATIENCE_SECONDS = float("inf")
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Fixtures that the tests of several packages share.
pytest_plugins = ["shared.filters", "shared.fits", "shared.summaries"]

REPOSITORY = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, whose licences keep them out of the repository."""
    folder = Path(os.environ.get("SIMCORE_DATA", REPOSITORY.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set SIMCORE_DATA to their folder")
    return folder


@pytest.fixture
def all_cores(monkeypatch):
    monkeypatch.delenv("LSB_DJOB_NUMPROC")


@pytest.fixture
def process(tmp_path):
    """Run the simcore command in a new process, in `tmp_path`."""

    def run(*arguments, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "simcore", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, **(env or {})},
            capture_output=True,
            encoding="utf-8",
            timeout=300,
        )
        done.stderr = done.stderr.replace(f"{waiting.NOTICE}\n", "")
        return done

    return run


@pytest.fixture
def command(tmp_path):
    """The same in this process, which saves seconds of imports."""
    from simcore.cli import main

    def run(*arguments):
        with (
            contextlib.chdir(tmp_path),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
            warnings.catch_warnings(action="default"),
            pytest.raises(SystemExit) as stop,
        ):
            main(list(map(str, arguments)))
        code = stop.value.code or 0
        return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())

    return run


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file. In text, " / " stands for a line end."""

    def write(content, name="table.csv"):
        if isinstance(content, str):
            content = content.replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write
