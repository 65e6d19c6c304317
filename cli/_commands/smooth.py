from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _options as options


def command(
    fit: Annotated[Path, typer.Argument(metavar="FIT.h5", help="A file from `simcore fit --out`.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", help="Store the paths as a results file.")
    ] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Scenarios that change the past.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="The paths in each scenario.")] = 1000,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="The size of each filter. Chosen if absent.")
    ] = None,
    seed: options.Seed = None,
    record: options.Record = None,
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the fit's regions.")
    ] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Draw the past given all the data, or as it might have been."""
    from simcore.analysis import smooth
    from simcore.cli._output import note, print_headline

    with smooth(
        fit,
        out,
        runs=runs,
        seed=seed,
        scenarios=scenarios,
        record=options.parse_record(record),
        particles=particles,
        region=region,
        jobs=jobs,
        overwrite=overwrite,
        progress=not quiet,
    ) as results:
        print_headline(results)
        if not quiet:
            kept = f"Wrote {out}" if out else "The paths were not stored; add --out to keep them"
            note(f"{kept}. The seed was {results.attrs['seed']}.")
