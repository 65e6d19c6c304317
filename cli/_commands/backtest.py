from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _fit_options as fitting
from simcore.cli import _options as options
from simcore.cli._reading import Reading, with_reading


@with_reading
def command(
    model: options.ModelArgument,
    data: fitting.DataArgument,
    reading: Reading,
    origins: Annotated[
        list[str] | None,
        typer.Option(
            "--origin", metavar="T", help="A time or date to forecast from. May be repeated."
        ),
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="How many rows to forecast.")] = 4,
    runs: Annotated[int, typer.Option(metavar="N", help="The runs in each forecast.")] = 1000,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every forecast's scores.")
    ] = None,
    algorithm: fitting.Algorithm = None,
    assignments: options.Set = None,
    method: options.Method = None,
    dt: options.Dt = None,
    t0: options.T0 = None,
    particles: fitting.Particles = None,
    chains: fitting.Chains = None,
    iterations: fitting.Iterations = None,
    level: fitting.Level = 0.95,
    regions: fitting.Regions = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
) -> None:
    """Score forecasts from past origins against a flat baseline."""
    from simcore.analysis import backtest
    from simcore.cli._output import check_target, note, show_table

    if out is not None:
        check_target(out, [path for path in (model, data, regions) if path])
    found = backtest(
        model,
        reading.read(data),
        origins=origins or None,
        horizon=horizon,
        runs=runs,
        algorithm=algorithm,
        parameters=options.parse_set(assignments),
        method=method,
        dt=dt,
        t0=t0,
        particles=particles,
        chains=chains,
        iterations=iterations,
        level=level,
        regions=regions,
        seed=seed,
        jobs=jobs,
        progress=not quiet,
    )
    show_table(found.summary)
    if out is not None:
        show_table(found.scores, out)
    for warning in found.warnings:
        note(f"Warning: {warning}")
    if not quiet:
        note(f"The seed was {found.seed}.")
