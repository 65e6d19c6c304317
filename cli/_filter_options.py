"""Options that the commands which run a filter share."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[Path, typer.Argument(metavar="DATA", help="A CSV or xlsx file of reports.")]
Algorithm = Annotated[str, typer.Option(metavar="A", help="The filter: particle or enkf.")]
Particles = Annotated[int, typer.Option(metavar="N", help="The number of runs in a filter.")]
Blocks = Annotated[
    str | None,
    typer.Option(metavar="STRATUM", help="Resample each label of this stratum by its own reports."),
]
Update = Annotated[
    str | None, typer.Option(metavar="HOW", help="For enkf: square-root (default) or half-gain.")
]
Rounding = Annotated[
    str | None, typer.Option(metavar="HOW", help="For enkf: random (default) or nearest.")
]
