from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _fit_options as fitting
from simcore.cli import _options as options
from simcore.cli._hub_options import read_targets
from simcore.cli._output import note
from simcore.cli._reading import Reading
from simcore.cli._score_options import Scores, Scoring, by_name


def command(
    model: options.ModelArgument,
    data: fitting.DataArgument,
    reading: Reading,
    flags: fitting.Fitting,
    scoring: Scoring,
    origins: Annotated[
        list[str] | None,
        typer.Option(
            "--origin", metavar="T", help="A time or date to forecast from, or all. Repeatable."
        ),
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="How many reports to forecast.")] = 4,
    runs: Annotated[int, typer.Option(metavar="N", help="The runs in each forecast.")] = 1000,
    others: Annotated[
        list[Path] | None,
        typer.Option(metavar="[NAME=]PATH", help="Other teams' hub files or folders. Repeatable."),
    ] = None,
    warm_start: Annotated[
        bool, typer.Option(help="Start each fit from that of the origin before.")
    ] = True,
    out: Scores = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish an interrupted backtest to --out.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Drop an unfinished backtest.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Score forecasts from past origins against a flat baseline."""
    from simcore.analysis import backtest

    scoring.check([Path(path) for path in (model, data, flags.regions, out) if path])
    found = backtest(
        model,
        reading.read(data),
        origins=origins or None,
        horizon=horizon,
        runs=runs,
        others=by_name(others) if others else None,
        target=read_targets(scoring.target),
        warm_start=warm_start,
        out=out,
        resume=resume,
        overwrite=overwrite,
        progress=not quiet,
        **flags.keywords,
    )
    if out is not None:
        note(f"Wrote {len(found.scores):,} rows to {out}")
    scoring.show(found)
    if not quiet:
        note(f"The seed was {found.seed}.")
