"""The options that the commands which read results have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from simcore import InputError
from simcore.cli._flags import Flags
from simcore.cli._options import parse_record

File = Annotated[Path, Argument(metavar="FILE.h5", help="A results file.")]
FileOrFit = Annotated[Path, Argument(metavar="FILE.h5", help="A results file or a fit.")]
Table = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Write the table here, not to standard output.")
]
Variables = Annotated[
    list[str] | None,
    Option(
        "--variable", metavar="NAME", callback=parse_record, help="Use this variable. Repeatable."
    ),
]
Scenarios = Annotated[
    list[str] | None,
    Option("--scenario", metavar="NAME", help="Use this one of the stored scenarios. Repeatable."),
]
Strata = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Keep this stratum apart, and total the others. Repeatable."),
]
Outcomes = Annotated[
    list[str] | None,
    Option(
        "--outcome",
        metavar="NAME",
        help="peak, peak_time, final, total, final_size or early_extinction. Repeatable.",
    ),
]
Since = Annotated[
    str | None, Option(metavar="T", help="The time or date at which the outcomes' window starts.")
]
Until = Annotated[
    str | None, Option(metavar="T", help="The time or date at which the outcomes' window ends.")
]
Threshold = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The most infections in an early extinction. By default a tenth of the population, "
        "and at most 1,000.",
    ),
]
Baseline = Annotated[
    str | None, Option(metavar="SCENARIO", help="The scenario to compare the others with.")
]
Level = Annotated[float, Option(metavar="SHARE", help="The coverage of the intervals.")]


class Selection(Flags):
    """Which results to use, and which of their outcomes."""

    variables: Variables = None
    outcomes: Outcomes = None
    scenarios: Scenarios = None
    strata: Strata = None
    since: Since = None
    until: Until = None
    threshold: Threshold = None
    level: Level = 0.95


def refuse(flags: Mapping[str, object], reason: str) -> None:
    """Refuse any of these flags that was given, where it would otherwise be ignored."""
    for flag, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"--{flag} {reason}")
