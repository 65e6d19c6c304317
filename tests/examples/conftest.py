import csv
import subprocess
import sys

import pytest


class Checks(dict):
    """The rows of a study's checks.csv by quantity. `out` is the folder that it wrote."""

    def __init__(self, out):
        with (out / "checks.csv").open(newline="", encoding="utf-8") as file:
            reader = csv.DictReader(file)
            rows = list(reader)
        assert reader.fieldnames == ["quantity", "published", "reproduced", "tolerance", "holds"]
        super().__init__((row["quantity"], row) for row in rows)
        assert len(self) == len(rows) > 0, "each check needs a name of its own"
        self.out = out

    @property
    def misses(self):
        return {quantity for quantity, row in self.items() if row["holds"] != "True"}


@pytest.fixture(scope="session")
def run_script(repository, tmp_path_factory):
    """Run examples/NAME.py in an empty folder, and return the finished process."""

    def run(name, *arguments):
        return subprocess.run(
            [sys.executable, repository / "examples" / f"{name}.py", *map(str, arguments)],
            cwd=tmp_path_factory.mktemp(name),
            capture_output=True,
            text=True,
            timeout=600,
        )

    return run


@pytest.fixture(scope="session")
def run_study(run_script, tmp_path_factory):
    """Run the cut-down version of a study on one core, and return its `Checks`."""

    def run(name, *arguments, data=None):
        out = tmp_path_factory.mktemp(f"{name}_out")
        source = ["--data", data] if data else []
        process = run_script(name, "--quick", "--jobs", 1, "--out", out, *source, *arguments)
        assert process.returncode == 0, process.stderr
        return Checks(out)

    return run
