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
        super().__init__((row["quantity"], row) for row in rows)
        assert len(self) == len(rows) > 0, "each check needs a name of its own"
        self.out = out

    def marked(self, standing):
        return {quantity for quantity, row in self.items() if row["standing"] == standing}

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
def run_study(run_script, repository, tmp_path_factory):
    """Run the cut-down version of a study on one core, and return its `Checks`.

    Any miss must be a known one, and `page` must give the number of those.
    """

    def run(name, *arguments, page, data=None):
        out = tmp_path_factory.mktemp(f"{name}_out")
        source = ["--data", data] if data else []
        process = run_script(name, "--quick", "--jobs", 1, "--out", out, *source, *arguments)
        assert process.returncode == 0, process.stderr
        checks = Checks(out)
        text = (repository / "docs" / "studies" / f"{page}.md").read_text(encoding="utf-8")
        assert f" {len(checks.marked('known to miss'))} known to miss" in " ".join(text.split())
        return checks

    return run
