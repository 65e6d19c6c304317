"""simcore report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from simcore.cli import _summary_options as shared
from simcore.cli._output import note
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: shared.FileOrFit,
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="The page. By default FILE.html.")
    ] = None,
    baseline: shared.Baseline = None,
    variables: shared.Variables = None,
    level: Annotated[
        float | None, Option(metavar="SHARE", help="The coverage of intervals; 0.95 by default.")
    ] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The page's heading.")] = None,
    above: shared.Above = None,
    time_unit: shared.TimeUnit = None,
) -> None:
    """Write one self-contained HTML page on an ensemble or a fit."""
    from simcore.analysis import report

    out = out or file.parent / f"{file.stem}.html"
    report(
        file,
        out=out,
        baseline=shared.parse_baseline(baseline),
        variables=variables,
        level=level,
        title=title,
        above=shared.parse_above(above),
        time_unit=time_unit,
    )
    note(f"Wrote {out}")
