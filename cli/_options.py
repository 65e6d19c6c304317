"""Options that several commands share, so that each has one name and one meaning.

Use them as annotations: `def command(model: ModelArgument, seed: Seed = None)`.
"""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from simcore import InputError
from simcore._inputs import shown
from simcore.cli._flags import Flags


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or a name from `simcore models`.")
]
EnsembleArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A model file, a name from `simcore models`, or a results file."
    ),
]
ResultsOut = Annotated[
    Path | None, _option("--out", "FILE.h5", "The results file. By default, results.h5.")
]
Set = Annotated[
    list[str] | None,
    _option("--set", "NAME=VALUE", "Change a parameter or an initial count. May be repeated."),
]
Runs = Annotated[int | None, _option("--runs", "N", "The number of runs in each scenario.")]
Seed = Annotated[int | None, _option("--seed", "S", "The seed. Drawn and recorded if absent.")]
Until = Annotated[str | None, _option("--until", "T", "The last output time, or its date.")]
Every = Annotated[float | None, _option("--every", "D", "The interval between outputs.")]
T0 = Annotated[str | None, _option("--t0", "T", "The time or date at which runs begin.")]
Method = Annotated[str | None, _option("--method", "M", "exact, tau, binomial or ode.")]
Dt = Annotated[float | None, _option("--dt", "H", "The longest step of the binomial method.")]
Tolerance = Annotated[
    float | None, _option("--tolerance", "E", "The error allowed in a step of tau or ode.")
]
MaxEvents = Annotated[
    int | None, _option("--max-events", "N", "Stop with an error if a run has more events.")
]
Record = Annotated[
    list[str] | None,
    _option("--record", "NAME", "Keep only this, such as I or 'total(I)'. May be repeated."),
]
Scenarios = Annotated[
    Path | None, _option("--scenarios", "FILE", "A TOML, CSV or xlsx file of scenarios.")
]
Sample = Annotated[
    str | None, _option("--sample", "random|lhs", "Draw each run's parameters from their priors.")
]
Jobs = Annotated[
    int | None, _option("--jobs", "J", "Worker processes. By default, the cores allocated.")
]
Scheduler = Annotated[
    str | None, _option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
]
Resume = Annotated[bool, _option("--resume", None, "Finish a job that was interrupted.")]
Overwrite = Annotated[bool, _option("--overwrite", None, "Replace the output if it exists.")]
Quiet = Annotated[bool, _option("--quiet", None, "Show no progress and no notes.")]


class Solving(Flags):
    """What every command that simulates takes."""

    parameters: Set = None
    method: Method = None
    dt: Dt = None
    t0: T0 = None
    seed: Seed = None

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"parameters": parse_set(self.parameters)}


class Ensemble(Solving):
    """What settles an ensemble and its file."""

    runs: Runs = None
    until: Until = None
    every: Every = None
    scenarios: Scenarios = None
    sample: Sample = None
    record: Record = None
    tolerance: Tolerance = None
    max_events: MaxEvents = None
    line_list: Annotated[
        bool | None, _option("--line-list/--no-line-list", None, "Store every event too.")
    ] = None
    out: ResultsOut = None
    resume: Resume = False
    overwrite: Overwrite = False

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"record": parse_record(self.record)}


class Chosen(Flags):
    """A part of a line list."""

    scenarios: Annotated[
        list[str] | None, _option("--scenario", "NAME", "Only this scenario. May be repeated.")
    ] = None
    runs: Annotated[
        list[int] | None, _option("--run", "K", "Only this run, from 0. May be repeated.")
    ] = None


def parse_set(assignments: Sequence[str] | None) -> dict[str, Any]:
    """Turn `--set` flags into `parameters`. Values are written as in a model file."""
    parameters: dict[str, Any] = {}
    for assignment in assignments or ():
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not (name and text):
            raise InputError(f"--set takes NAME=VALUE, such as beta=0.3, not {shown(assignment)}.")
        if name in parameters:
            raise InputError(f"--set gives {shown(name)} twice. Keep one.")
        parameters[name] = _read_value(name, text)
    return parameters


def _read_value(name: str, text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text[0] in "[{":
            raise InputError(
                f"--set {name}: {shown(text)} is not a list such as [1, 2] "
                "or a table such as {young = 1, old = 2}."
            ) from None
        return text  # such as .5, or an initial count's expression: the model checks it
    return value


def parse_record(names: Sequence[str] | None) -> list[str] | None:
    """Turn `--record` flags into `record`. Commas outside brackets separate names too."""
    found, depth = [""], 0
    for character in ",".join(names or ()):
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            found.append("")
        else:
            found[-1] += character
    return [name.strip() for name in found] if names else None
