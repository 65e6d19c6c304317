import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simcore import InputError
from simcore._inputs import shown
from simcore.cli._filter_options import Algorithm, Data, Particles, Rounding, Update
from simcore.cli._options import (
    Jobs,
    ModelArgument,
    Quiet,
    Solving,
)
from simcore.cli._output import check_target, note, show_table
from simcore.cli._reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from simcore import Model


def command(
    model: ModelArgument,
    data: Data,
    reading: Reading,
    solving: Solving,
    parameter: Annotated[str, typer.Option(metavar="NAME", help="The parameter to profile.")],
    values: Annotated[
        str, typer.Option(metavar="GRID", help="FIRST:LAST:STEP, or numbers between commas.")
    ],
    regions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of regions, with their own parameters."),
    ] = None,
    begin_at: Annotated[
        float | None, typer.Option(metavar="X", help="Begin at the first report of at least this.")
    ] = None,
    first_report: Annotated[
        str | None, typer.Option(metavar="NAME", help="Set this parameter to the first report.")
    ] = None,
    accumulate: Annotated[
        bool, typer.Option("--accumulate", help="Add new counts up into running totals first.")
    ] = False,
    algorithm: Algorithm = "enkf",
    particles: Particles = 100,
    update: Update = None,
    rounding: Rounding = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the table here.")
    ] = None,
) -> None:
    """Find the value of a parameter that suits each report best."""
    from simcore import load_model
    from simcore.analysis import profile_over_time

    if out:
        check_target(out, [Path(model), data, *([regions] if regions else [])])
    grid, loaded, frame = _read_grid(values), load_model(model), reading.read(data)
    if accumulate:
        _check_can_accumulate(loaded, frame)
    profile = profile_over_time(
        loaded,
        frame.cumsum() if accumulate else frame,
        parameter=parameter,
        values=grid,
        regions=regions,
        begin_at=begin_at,
        first_report=first_report,
        algorithm=algorithm,
        particles=particles,
        update=update,
        rounding=rounding,
        jobs=jobs,
        progress=not quiet,
        **solving.keywords,
    )
    table = profile[["estimate", "overall"]].to_dataframe()
    scored = profile["log_likelihood"].notnull().any("value").to_series()
    columns = [name for name in ("date", "estimate", "overall") if name in table]
    show_table(table.loc[scored, columns], out, title=f"The best {parameter}")
    if not quiet:
        note(f"Seed {profile.attrs['seed']}")


def _check_can_accumulate(model: "Model", frame: "pd.DataFrame") -> None:
    from simcore._internals import system_of
    from simcore.analysis._series.censored import refuse_censored

    refuse_censored(frame, "--accumulate needs exact counts")
    if frame.isna().any(axis=None):
        raise InputError(
            "--accumulate cannot add up missing counts. Fill in any blank cells; and if no row "
            "means no cases, give --absent zero."
        )
    observations = system_of(model).observations.values()
    if observations and all(each.counts and not each.interval for each in observations):
        raise InputError(
            "--accumulate makes running totals, but the model's observations count the events "
            "since the last report. Leave it out."
        )


def _read_grid(text: str) -> list[float]:
    from simcore.analysis._filtering.profile import MAX_VALUES

    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        raise InputError(
            f"--values takes 0.1:1.5:0.05 or 0.2,0.4,0.8, not {shown(text)}."
        ) from None
    if not 2 <= count <= MAX_VALUES:
        raise InputError(f"--values {text} must give from 2 to {MAX_VALUES:,} values.")
    return [float(f"{first + step * index:.12g}") for index in range(count)]
