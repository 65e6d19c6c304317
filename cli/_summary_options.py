"""The options that the commands which read results have in common."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from simcore import InputError
from simcore._inputs import shown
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
    Option(
        "--scenario",
        metavar="NAME",
        help="Use this stored scenario, or all with some levels, as in setting=rural. Repeatable.",
    ),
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
        help="peak, peak_time, final, total, final_size, early_extinction, above or first_above. "
        "Repeatable.",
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
    list[str] | None,
    Option(
        metavar="SCENARIO",
        help="The scenario to compare the others with. Or a factor's level, as in measures=none, "
        "to compare each with its own like; repeat that for several factors.",
    ),
]
Above = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=LIMIT",
        help="Give the chance that a variable passes a number or a parameter, as in H=100 or "
        "H=beds, and when it first does. Repeatable.",
    ),
]
TimeUnit = Annotated[
    str | None, Option(metavar="WORD", help="What time is in, such as days, for the labels.")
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
    above: Above = None

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"above": parse_above(self.above)}


def parse_baseline(given: list[str] | None) -> str | None:
    if given and given[1:] and not all("=" in each for each in given):
        raise InputError("give one scenario as the --baseline, or levels as in measures=none.")
    return ",".join(given) if given else None


def parse_above(given: list[str] | None) -> dict[str, float | str] | None:
    limits: dict[str, float | str] = {}
    for each in given or ():
        name, _, limit = map(str.strip, each.partition("="))
        if not (name and limit):
            raise InputError(
                f"--above takes a variable and a limit, as in H=100, not {shown(each)}."
            )
        if name in limits:
            raise InputError(f"--above gives {name} two limits. Ask for one at a time.")
        limits[name] = limit
        with contextlib.suppress(ValueError):
            limits[name] = float(limit)
    return limits or None


def refuse(flags: Mapping[str, object], reason: str) -> None:
    """Refuse any of these flags that was given, where it would otherwise be ignored."""
    for flag, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"--{flag} {reason}")
