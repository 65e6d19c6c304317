"""What the study scripts share: their arguments, their data files and their table of checks."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Sequence
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import pandas as pd

from simcore.analysis import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNEXPECTED_MISS, BAD_INPUT = 1, 2
# Keeps a difference that equals its tolerance from failing on the last binary digit.
ROUNDING = 1e-12


class Standing(StrEnum):
    """What a check is worth. docs/validation.md explains each."""

    COMPARED = "compared"
    RERUN = "against a rerun"
    CALIBRATED = "after calibration"
    CONSTRUCTED = "by construction"
    KNOWN_MISS = "known to miss"
    ROUGH = "too rough in a quick run"

    def because(self, note: str) -> "Mark":
        return Mark(self, note)


class Mark(NamedTuple):
    standing: Standing
    note: str


COMPARED = Mark(Standing.COMPARED, "")


class Check(NamedTuple):
    quantity: str
    published: str
    reproduced: str
    tolerance: str
    holds: bool
    standing: Standing
    note: str

    @property
    def verdict(self) -> str:
        if self.holds:
            return "yes"
        return "no" if self.standing in (Standing.KNOWN_MISS, Standing.ROUGH) else "NO"


class Study:
    """One run of a study script. Reads the command line into `out`, `quick` and `jobs`."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", type=Path, default="data", help="folder of public data sets")
        parser.add_argument(
            "--out",
            type=Path,
            default=Path("results", Path(sys.argv[0]).stem),
            help="folder for checks.csv, tables and figures",
        )
        parser.add_argument("--quick", action="store_true", help="run a cut-down version")
        parser.add_argument("--jobs", type=int, help="worker processes (default: every core)")
        arguments = parser.parse_args()
        if arguments.jobs is not None and arguments.jobs < 1:
            parser.error("--jobs must be at least 1")
        self.quick: bool = arguments.quick
        self.jobs: int | None = arguments.jobs
        self._data: Path = arguments.data
        self._out: Path = arguments.out
        self._checks: list[Check] = []

    @property
    def out(self) -> Path:
        """The output folder, made on first use so that a refused run leaves nothing behind."""
        try:
            self._out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            _refuse(f"cannot make the folder {self._out}: {error.strerror}. Choose another --out.")
        return self._out

    def file(self, name: str, source: str) -> Path:
        """Return the data file `name`, or exit saying how to get it from `source`."""
        path = self._data / name
        if not path.is_file():
            _refuse(
                f"{path} is missing.\n{source}\n"
                f"Save it as {name} in a folder, and give that folder with --data. "
                "docs/public-data.md lists every file."
            )
        return path

    def save(self, figure: "Figure", name: str) -> None:
        """Write a figure as `name`.png in the output folder."""
        figure.savefig(self.out / f"{name}.png", dpi=100)

    def check(
        self,
        quantity: str,
        published: float,
        reproduced: float,
        *,
        absolute: float = 0,
        relative: float = 0,
        mark: Mark = COMPARED,
    ) -> None:
        """Compare two numbers, within the larger of the tolerances. With neither, exactly."""
        allowed = max(absolute, relative * abs(published))
        holds = abs(reproduced - published) <= allowed * (1 + ROUNDING)
        limits = [f"{100 * relative:g}%"] * bool(relative) + [f"{absolute:g}"] * bool(absolute)
        self._add(quantity, published, reproduced, " or ".join(limits) or "exact", holds, mark)

    def check_range(
        self,
        quantity: str,
        published: float | str,
        reproduced: float,
        *,
        low: float,
        high: float,
        mark: Mark = COMPARED,
    ) -> None:
        """Check that a number lies between `low` and `high`, either of which may be infinite."""
        if math.isinf(low):
            tolerance = f"at most {_text(high)}"
        elif math.isinf(high):
            tolerance = f"at least {_text(low)}"
        else:
            tolerance = f"{_text(low)} to {_text(high)}"
        self._add(quantity, published, reproduced, tolerance, low <= reproduced <= high, mark)

    def check_interval(
        self,
        quantity: str,
        published: Sequence[float],
        reproduced: Sequence[float],
        *,
        absolute: float,
        mark: Mark = COMPARED,
    ) -> None:
        """Compare two intervals, end for end."""
        gaps = [abs(found - end) for end, found in zip(published, reproduced, strict=True)]
        holds = all(gap <= absolute * (1 + ROUNDING) for gap in gaps)
        spans = (" to ".join(map(_text, ends)) for ends in (published, reproduced))
        self._add(quantity, *spans, f"{absolute:g} at each end", holds, mark)

    def check_date(
        self,
        quantity: str,
        published: Any,
        reproduced: Any,
        *,
        days: int = 0,
        mark: Mark = COMPARED,
    ) -> None:
        """Compare two dates, given as dates, timestamps or ISO text. A missing one fails."""
        expected, found = _date(published), _date(reproduced)
        holds = expected is not None and found is not None and abs((found - expected).days) <= days
        tolerance = f"{days} day{'s' * (days > 1)}" if days else "exact"
        self._add(quantity, expected, found, tolerance, holds, mark)

    def check_that(
        self,
        quantity: str,
        published: object,
        reproduced: object,
        *,
        rule: str,
        holds: bool,
        mark: Mark = COMPARED,
    ) -> None:
        """Record a qualitative check. `rule` says what must hold, such as "same sign"."""
        self._add(quantity, published, reproduced, rule, holds, mark)

    def finish(self) -> None:
        """Write checks.csv and print it. Exit with 1 on any miss that is not marked as known."""
        path, checks = self.out / "checks.csv", self._checks
        write_csv(pd.DataFrame(checks, columns=Check._fields), path)
        rows = [Check._fields[:-1], *((*c[:4], c.verdict, c.standing) for c in checks)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
        counts = Counter(check.standing for check in checks)
        tally = ", ".join(f"{counts[each]} {each}" for each in Standing if counts[each])
        mended = [c for c in checks if c.holds and c.standing is Standing.KNOWN_MISS]
        unexpected = [check for check in checks if check.verdict == "NO"]
        lines = [
            f"{len(checks)} checks: {tally}.",
            f"{sum(check.holds for check in checks)} of {len(checks)} checks hold. Wrote {path}.",
            *(f"Listed as a known miss, but holds in this run: {c.quantity}" for c in mended),
            *(f"Error: misses, and is not listed as known: {c.quantity}" for c in unexpected),
        ]
        sys.stdout.flush()
        print(*lines, sep="\n", file=sys.stderr)
        if unexpected:
            sys.exit(UNEXPECTED_MISS)

    def _add(
        self,
        quantity: str,
        published: object,
        reproduced: object,
        tolerance: str,
        holds: bool,
        mark: Mark,
    ) -> None:
        check = Check(quantity, _text(published), _text(reproduced), tolerance, bool(holds), *mark)
        self._checks.append(check)


def _refuse(message: str) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)


def _date(value: Any) -> date | None:
    text = str(value)
    return None if text in ("None", "NaT") else date.fromisoformat(text[:10])


def _text(value: Any) -> str:
    """Write a number with five significant digits, or in full if it is a large count."""
    if isinstance(value, str | bool) or not hasattr(value, "__float__"):
        return str(value)
    number = float(value)
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e15 else f"{number:.5g}"
