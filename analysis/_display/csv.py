"""CSV in which users' text stays text when a spreadsheet opens it."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, TextIO

from simcore.analysis._display.files import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd

# Spreadsheets in many countries split cells at semicolons and tabs, even inside quotes.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\n]))(?=[\s\"]*[=+\-@＝＋－＠])")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: pd.DataFrame, out: PathLike | TextIO) -> None:
    """Write a table as UTF-8 CSV that is safe to open in a spreadsheet.

    Text that would be taken for a formula gets an apostrophe in front. Numbers keep all their
    digits. The index is written only if it has a name.

    Args:
        table: The table.
        out: A path, or an open text stream.
    """
    if isinstance(out, str | os.PathLike):
        with replacing(out) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            return write_csv(table, stream)
    table = with_named_index(table)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            column = table.iloc[:, position].astype(object)
            texts = {cell: _as_text(cell) for cell in column.unique() if isinstance(cell, str)}
            if changed := {old: new for old, new in texts.items() if old != new}:
                table.isetitem(position, column.replace(changed))
    header = [_as_text(str(name)) for name in table.columns]
    table.to_csv(out, header=header, index=False, lineterminator="\n")


def with_named_index(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which an index that has a name has become columns."""
    return table.reset_index(drop=all(name is None for name in table.index.names))


def _as_text(cell: str) -> str:
    if _PLAIN_NUMBER.fullmatch(cell):
        return cell
    # A bare carriage return is not quoted by the csv module, and would start a new row.
    return _FORMULA_START.sub("'", re.sub(r"\r\n?", "\n", cell))
