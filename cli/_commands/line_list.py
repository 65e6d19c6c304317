"""simcore line-list"""

import io
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from simcore.cli import _options as options
from simcore.cli._output import check_target, note
from simcore.cli._startup import without_dask

_PART_ROWS = 2**17


@without_dask()
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.h5", help="Results from `simcore run --line-list`.")
    ],
    chosen: options.Chosen,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="By default, standard output.")
    ] = None,
) -> None:
    """Export the line list of a results file as CSV."""
    from simcore.analysis._display.files import replacing
    from simcore.runners._store.line_lists import StoredLineList

    tables = StoredLineList(file, **chosen.keywords).tables(_PART_ROWS)
    if out is None:
        _write(tables, sys.stdout)
        return
    check_target(out, [file])
    with replacing(out) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        rows = _write(tables, stream)
    note(f"Wrote {rows:,} rows to {out}")


def _write(tables: Iterable[Any], stream: TextIO) -> int:
    from simcore.analysis import write_csv

    rows = 0
    for index, table in enumerate(tables):
        write_csv(table, text := io.StringIO())
        stream.write(text.getvalue().partition("\n")[2] if index else text.getvalue())
        rows += len(table)
    return rows
