"""The columns of a table of people or edges, each read as numbers or as labels."""

from __future__ import annotations

import gzip
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcore._declaration.long_tables import LongFile, LongFrame
from simcore._errors import InputError, shown
from simcore._tables.grid import clean
from simcore._tables.numbers import is_missing, is_number, to_number

Source = LongFile | LongFrame

_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN_HEADER = re.compile(rb"[\w .-]+(,[\w .-]+)*\r?\n")
_SMALL_BYTES = 2**17


@dataclass(frozen=True)
class Cells:
    """`values` are numbers, or positions in the sorted `labels`. A blank is NaN.

    `why` says why a column with labels is not one of numbers.
    """

    values: np.ndarray
    labels: tuple[str, ...] | None = None
    why: str = ""

    def text(self, row: int) -> str:
        value = self.values[row]
        return number_text(value) if self.labels is None else self.labels[int(value)]

    @property
    def first_blank(self) -> int | None:
        blank = np.isnan(self.values) if self.values.dtype.kind == "f" else np.zeros(1, bool)
        return int(blank.argmax()) if blank.any() else None


def number_text(value: Any) -> str:
    return f"{value:.16g}"


def open_source(source: Any) -> Source:
    """From a file's path, a DataFrame or a table of columns."""
    if not isinstance(source, Path):
        return LongFrame(source)
    frame = _plain_frame(source)
    return LongFile(source, None) if frame is None else LongFrame(frame, first_line=2)


def cells_of(source: Source, name: str) -> Cells:
    if isinstance(source, LongFile):
        texts = source.table.text(name)
        try:
            cells = Cells(source.long.expand(name, source.table.numbers(name)))
            if not (abs(cells.values) >= 2**53).any():
                return cells
        except InputError:
            pass
        codes, distinct = pd.factorize(np.array(texts, object))
        return _from_labels(source, name, source.long.expand(name, codes), [*distinct])
    column = source.column(name)
    if column.dtype.kind in "iufb":
        whole = column.dtype.kind in "iu" and not column.hasnans
        values = column.to_numpy() if whole else column.to_numpy(float, na_value=np.nan)
        if not ((values >= 2**53) | (values <= -(2**53))).any():
            return Cells(values)
    try:
        codes, found = column.factorize()
    except TypeError:
        raise InputError(f"the column {name!r} must have one value in each row.") from None
    return _from_labels(source, name, codes, [*(clean(str(cell)) for cell in found), ""])


def _from_labels(source: Source, name: str, codes: np.ndarray, texts: list[str]) -> Cells:
    numbers = [_number(text) for text in texts]
    if None not in numbers:
        return Cells(np.array(numbers, float)[codes])
    labels = tuple(sorted({text for text in texts if not is_missing(text)}))
    positions = {label: float(position) for position, label in enumerate(labels)}
    row = int(np.argmax(np.array([number is None for number in numbers])[codes]))
    why = f"{source.place(row)}, column {name!r}: {shown(texts[codes[row]])} is not a number"
    return Cells(np.array([positions.get(text, np.nan) for text in texts])[codes], labels, why)


def _number(text: str) -> float | None:
    """Numbers too long to be held exactly can only be labels."""
    value = np.nan if is_missing(text) else _TRUTHS.get(text.lower(), to_number(text, "."))
    return None if value is None or abs(value) >= 2**53 else value


def _plain_frame(path: Path) -> pd.DataFrame | None:
    """A large file in the plainest form, which pandas reads just as the usual reader would."""
    try:
        if path.stat().st_size < _SMALL_BYTES:
            return None
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if packed else path.open("rb") as file:
            header = file.readline(2**16).removeprefix(b"\xef\xbb\xbf")
        if not _PLAIN_HEADER.fullmatch(header):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                path,
                compression="gzip" if packed else None,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                index_col=False,
                float_precision="round_trip",
            )
    except (OSError, EOFError, ValueError, Warning):
        return None
    names = [name.strip() for name in header.decode().split(",")]
    if [name.strip() for name in frame.columns] != names or frame.iloc[:, 0].hasnans:
        return None
    frame.columns = pd.Index(names)
    for _, column in frame.items():
        if column.dtype.kind == "f" and np.isinf(column).any():
            return None
        if column.dtype.kind not in "iufb" and any(
            map(is_number, map(str, column.dropna().unique()))
        ):
            return None
    return frame
