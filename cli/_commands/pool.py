"""simcore pool"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from simcore.cli import _options as options
from simcore.cli import _summary_options as shared
from simcore.cli._startup import without_dask


@without_dask()
def command(
    files: Annotated[
        list[Path], Argument(metavar="FILE.h5...", help="Forecasts. Each is named as its file is.")
    ],
    out: Annotated[Path, Option(metavar="FILE.h5", help="The pool's results file.")],
    weights: Annotated[
        list[str] | None,
        Option(
            "--weight",
            metavar="W",
            help="A number, or a file of a backtest's scores; one for each forecast, in order, "
            "or one file for all. Equal by default.",
        ),
    ] = None,
    method: Annotated[
        str, Option(metavar="M", help="mixture, of whole runs; or quantiles, which are averaged.")
    ] = "mixture",
    variables: shared.Variables = None,
    runs: options.Runs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Combine the forecasts of several models into one."""
    import json

    from simcore._inputs import to_number
    from simcore.analysis import pool
    from simcore.cli._output import note

    numbers = [to_number(text, ".") for text in weights or ()]
    given: Any = [t if n is None else n for t, n in zip(weights or (), numbers, strict=True)]
    given = given[0] if numbers == [None] else given or None
    chosen: dict[str, Any] = {"method": method, "variables": variables, "runs": runs}
    with pool(files, out, weights=given, overwrite=overwrite, **chosen) as pooled:
        shares = ", ".join(f"{n} {w:.3g}" for n, w in json.loads(pooled.attrs["weights"]).items())
        note(f"Wrote {pooled.sizes['run']:,} runs to {out}. The weights were: {shares}.")
