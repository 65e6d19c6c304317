"""simcore score"""

from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _fit_options as fitting
from simcore.cli._hub_options import read_targets
from simcore.cli._output import check_target, show_table
from simcore.cli._reading import Reading
from simcore.cli._score_options import Scores, Scoring, by_name


def command(
    data: fitting.DataArgument,
    forecasts: Annotated[
        list[Path],
        typer.Argument(
            metavar="FORECASTS...",
            help="A hub's files or folders, or forecasts' runs. NAME=PATH names the forecaster.",
        ),
    ],
    reading: Reading,
    scoring: Scoring,
    level: fitting.Level = 0.95,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The baseline's seed.")] = None,
    out: Scores = None,
) -> None:
    """Score existing forecasts against what was reported."""
    from simcore.analysis import score_forecasts

    named = by_name(forecasts)
    inputs = [data, *(path for paths in named.values() for path in paths)]
    if out is not None:
        check_target(out, inputs)
    scoring.check(inputs)
    target = read_targets(scoring.target)
    found = score_forecasts(named, reading.read(data), target=target, level=level, seed=seed)
    if out is not None:
        show_table(found.scores, out)
    scoring.show(found)
