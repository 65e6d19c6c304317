import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from simcore._compiler import waiting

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
def command(tmp_path):
    """Run the simcore command in a new process, in `tmp_path`."""

    def run(*arguments, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "simcore", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            timeout=300,
        )
        done.stderr = done.stderr.replace(f"{waiting.NOTICE}\n", "")
        return done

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
