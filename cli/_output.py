"""How every command shows a table: aligned for people, and as CSV for files and pipes."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from simcore.analysis._display.csv import with_named_index, write_csv
from simcore.analysis._display.files import check_target
from simcore.analysis._text import cell_text

if TYPE_CHECKING:
    import pandas as pd

    from simcore.analysis._ensembles.ensemble import Results

__all__ = ["check_target", "note", "print_headline", "print_table", "show_table"]

_MOST_ROWS_SHOWN = 200


def show_table(table: pd.DataFrame, out: Path | None = None, *, title: str = "") -> None:
    """Give a command's result: CSV in `out` or down a pipe, and aligned text in a terminal.

    Call `check_target(out, inputs)` before the work, so that a bad path is refused at once.
    """
    if out is not None:
        write_csv(table, out)
        note(f"Wrote {len(table):,} rows to {out}")
    elif sys.stdout.isatty():
        print_table(table.head(_MOST_ROWS_SHOWN), title=title)
        if len(table) > _MOST_ROWS_SHOWN:
            hidden = len(table) - _MOST_ROWS_SHOWN
            note(f"{hidden:,} more rows. Redirect the output to a file to get them all as CSV.")
    else:
        write_csv(table, sys.stdout)


def print_table(table: pd.DataFrame, *, title: str = "") -> None:
    """Print aligned, rounded text, wherever standard output leads. No cell is cut short."""
    from rich.cells import cell_len

    table = with_named_index(table)
    columns = []
    for name, column in table.items():
        cells = [cell_text(cell) for cell in (name, *column)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        pairs = (gaps, cells) if column.dtype.kind in "iuf" else (cells, gaps)
        columns.append(list(map(str.__add__, *pairs)))
    if title:
        print(cell_text(title))
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def print_headline(results: Results) -> None:
    """Print the main outcomes of an ensemble. It takes little time, however large that is."""
    from simcore.analysis._ensembles.headline import headline

    table, footnotes = headline(results)
    print_table(table)
    for line in footnotes:
        print(cell_text(line))


def note(message: str) -> None:
    """Tell the user something on standard error, apart from the results."""
    sys.stdout.flush()
    print(cell_text(message), file=sys.stderr)
