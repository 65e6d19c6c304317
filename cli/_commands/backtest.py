from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _fit_options as fitting
from simcore.cli import _options as options
from simcore.cli._reading import Reading


def command(
    model: options.ModelArgument,
    data: fitting.DataArgument,
    reading: Reading,
    flags: fitting.Fitting,
    origins: Annotated[
        list[str] | None,
        typer.Option(
            "--origin", metavar="T", help="A time or date to forecast from. May be repeated."
        ),
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="How many reports to forecast.")] = 4,
    runs: Annotated[int, typer.Option(metavar="N", help="The runs in each forecast.")] = 1000,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every forecast's scores.")
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Score forecasts from past origins against a flat baseline."""
    from simcore.analysis import backtest
    from simcore.cli._output import check_target, note, show_table

    if out is not None:
        check_target(out, [path for path in (model, data, flags.regions) if path])
    found = backtest(
        model,
        reading.read(data),
        origins=origins or None,
        horizon=horizon,
        runs=runs,
        progress=not quiet,
        **flags.keywords,
    )
    show_table(found.summary)
    if out is not None:
        show_table(found.scores, out)
    for warning in found.warnings:
        note(f"Warning: {warning}")
    if not quiet:
        note(f"The seed was {found.seed}.")
