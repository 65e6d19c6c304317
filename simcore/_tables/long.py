"""Tables of millions of rows, whose columns repeat far fewer cells.

pandas only splits the lines and tells which cells are alike. The usual reader is then given the
two ends of the file and one line for each distinct cell, so every convention and message is its.
"""

import io
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from simcore._errors import InputError
from simcore._tables.delimited import read_delimited
from simcore._tables.files import parse_table, read_content
from simcore._tables.grid import Row, fold
from simcore._tables.margins import trim
from simcore._tables.options import FIXED
from simcore._tables.table import Table
from simcore._text import decode

_END_LINES, _PIECE_LINES = 400, 1 << 20


@dataclass(frozen=True)
class LongTable:
    """`sample` has every cell of the wanted columns, at its first line. `lines` has every row's."""

    sample: Table
    lines: np.ndarray
    examples: dict[str, np.ndarray] | None = None

    def expand(self, column: str, values: np.ndarray) -> np.ndarray:
        """From a value for each of the sample's cells in a column, to one for each row."""
        return values if self.examples is None else values[self.examples[fold(column)]]


def read_long_table(path: Path, wanted: Collection[str] | None) -> LongTable:
    """With None, every column is wanted."""
    content = read_content(path)
    if content.count(b"\n") + content.count(b"\r") > 4 * _END_LINES and content[:2] != b"PK":
        try:
            folded = None if wanted is None else {*map(fold, wanted), ""}
            if table := _sampled(decode(content).encode(), folded, path.name):
                return table
        except ValueError:  # The whole file is read below, which names the fault if there is one.
            pass
    whole = parse_table(content, FIXED, path.name)
    return LongTable(whole, np.array(whole.lines, int))


def _sampled(text: bytes, wanted: set[str] | None, name: str) -> LongTable | None:
    """None unless each line is one row, with a separator that is a single byte."""
    text += b"\n"
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    starts = np.append(0, ends[:-1])
    head = read_delimited(text[: ends[:_END_LINES][-1]], replace(FIXED, encoding="utf-8"))
    separator = head.separator or " "
    if separator == " " or not (head.rows and separator.isascii()) or b"\0" in text:
        return None
    width = max(len(row.cells) for row in head.rows)
    header = [*map(fold, trim(head.rows)[0][0].cells), *[""] * width][:width]
    # A cell under no name may be a fault, which the reader must see.
    pieces = (text[a:b] for a, b in pairwise([*starts[::_PIECE_LINES], len(text)]))
    codes = _codes(pieces, separator, [wanted is None or title in wanted for title in header])
    if any(len(column) != len(ends) for column in codes.values()):
        return None
    chosen = np.zeros(len(ends), bool)
    chosen[:_END_LINES] = chosen[-_END_LINES:] = True
    for column in codes.values():
        firsts = _first_places(column, int(column.max()))
        chosen[firsts[firsts < len(ends)]] = True
    given = replace(FIXED, encoding="utf-8", separator=separator)
    while True:
        lines = np.flatnonzero(chosen)
        parts = map(slice, starts[lines].tolist(), ends[lines].tolist())
        grid = read_delimited(b"".join(map(text.__getitem__, parts)), given)
        numbers = (lines + 1).tolist()
        rows = [Row(numbers[row.line - 1], row.cells) for row in grid.rows]
        sample = Table(replace(grid, rows=rows), FIXED, name)
        kept = np.array(sample.lines, int) - 1
        examples = {i: _first_places(c[kept], int(c.max()))[c] for i, c in codes.items()}
        # A cell may so far have been seen only in a title, a comment or the like.
        unseen = ~chosen & np.any([found == len(kept) for found in examples.values()], axis=0)
        if not unseen.any():
            break
        chosen |= unseen
    body = ~chosen
    body[kept] = True
    named = {header[i]: found[body] for i, found in examples.items() if header[i]}
    return LongTable(sample, np.flatnonzero(body) + 1, named)


def _codes(pieces: Iterable[bytes], separator: str, wanted: list[bool]) -> dict[int, np.ndarray]:
    """For each wanted column, a number on each line that is the same where the cells are."""
    import pandas as pd

    if not any(wanted):
        raise InputError("no column is wanted.")
    names = [f"c{i}" for i in range(len(wanted))]
    header = separator.join(names).encode() + b"\n"
    frames = [
        pd.read_csv(
            # The second copy keeps pandas from taking a long first row to have an index, and from
            # taking cells such as 007 and 7 for one number.
            io.BytesIO(2 * header + piece),
            sep=separator,
            dtype={n: "category" if used else "S1" for n, used in zip(names, wanted, strict=True)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,  # or it sorts the distinct cells again for every few thousand lines
        )[1:]
        for piece in pieces
    ]
    return {
        i: pd.api.types.union_categoricals([f[names[i]] for f in frames]).codes.astype(np.int32) + 1
        for i, used in enumerate(wanted)
        if used
    }


def _first_places(codes: np.ndarray, highest: int) -> np.ndarray:
    """Where each code first stands, or the number of codes if nowhere."""
    places = np.full(highest + 1, len(codes), np.int32)
    np.minimum.at(places, codes, np.arange(len(codes), dtype=np.int32))
    return places
