"""simcore read: show how a data file is understood."""

from pathlib import Path
from typing import Annotated

import typer

from simcore.cli._output import check_target, note, show_table
from simcore.cli._reading import Reading


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV or xlsx file.")],
    reading: Reading,
    out: Annotated[Path | None, typer.Option(help="Write the table to this CSV file.")] = None,
    completeness: Annotated[
        bool, typer.Option("--completeness", help="Show how complete the latest reports are.")
    ] = False,
) -> None:
    """Show how a data file is read, and the cleaned table."""
    if out is not None:
        check_target(out, [data])
    series = reading.read(data, **{"late": True} if completeness else {})
    if completeness:
        import pandas as pd

        return show_table(pd.DataFrame(series.attrs.get("completeness")), out)
    if series.attrs["lumps"]:
        note(
            "  A CSV cannot show which counts cover more than their row, so give other commands "
            "the original file and these flags."
        )
    show_table(series, out)
