"""Options that the commands which fit a model share."""

from pathlib import Path
from typing import Annotated

import typer

from simcore.cli._filter_options import Blocks
from simcore.cli._options import Jobs, Solving

DataArgument = Annotated[Path, typer.Argument(metavar="DATA", help="A CSV or xlsx file.")]
Algorithm = Annotated[
    str | None,
    typer.Option(
        metavar="A",
        help="if2, pmcmc, nuts, abc, enkf or trajectory. By default if2 (trajectory for an ODE) "
        "if every prior is uniform or loguniform, and otherwise pmcmc (nuts for an ODE with a "
        "hierarchy or many unknowns).",
    ),
]
Particles = Annotated[
    int | None, typer.Option(metavar="N", help="The size of each filter. Chosen if absent.")
]
Chains = Annotated[int | None, typer.Option(metavar="N", help="The number of chains or starts.")]
Iterations = Annotated[
    int | None, typer.Option(metavar="N", help="The length of each chain, climb or ABC search.")
]
Level = Annotated[float, typer.Option(metavar="L", help="The coverage of the intervals.")]
Regions = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The regions to fit alone, with parameters of their own."),
]


class Fitting(Solving):
    algorithm: Algorithm = None
    particles: Particles = None
    chains: Chains = None
    iterations: Iterations = None
    level: Level = 0.95
    regions: Regions = None
    jobs: Jobs = None
    blocks: Blocks = None
