"""Cells such as "<5", which give only bounds.

A frame of series holds them as text among its numbers, so that no sum can pass over them.
Bounds are pairs, with both ends included: the upper one of "<5" is the float just below 5.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from simcore._inputs import to_number

_SIGNS = str.maketrans({"≤": "<=", "≦": "<=", "≥": ">=", "≧": ">=", "＜": "<", "＞": ">"})
_LIMIT = re.compile(r"([<>]=?|=[<>])\s*(.+)")
_RANGE = re.compile(r"(.*?\d)\s*(?:to|-|–|\.\.)\s*(-?\d.*)")


def read_bounds(cell: str, decimal: str = ".") -> tuple[float, float] | None:
    """Those of "<5", "<=4", ">100", ">=100", "1-4" or "1 to 4". None for anything else."""
    cell = cell.strip().translate(_SIGNS)
    if (match := _LIMIT.fullmatch(cell)) and (limit := to_number(match[2], decimal)) is not None:
        end = -np.inf if "<" in match[1] else np.inf
        limit = limit if "=" in match[1] else float(np.nextafter(limit, end))
        return min(limit, end), max(limit, end)
    if match := _RANGE.fullmatch(cell):
        low, high = (to_number(part, decimal) for part in match.groups())
        if low is not None and high is not None and low < high:
            return low, high
    return None


def bounds_text(low: float, high: float) -> str:
    if np.isfinite([low, high]).all():
        return f"{_number(low)} to {_number(high)}"
    sign, limit, end = ("<", high, low) if low == -np.inf else (">", low, high)
    # The shorter of the two spellings is the one that was read.
    strict = _number(np.nextafter(limit, -end))
    return min(f"{sign}={_number(limit)}", f"{sign}{strict}", key=len)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def split_censored(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """(rows, columns) numbers, with NaN where censored, and (rows, columns, 2) bounds or NaN."""
    values, bounds = np.empty(frame.shape), np.full((*frame.shape, 2), np.nan)
    if all(kind.kind != "O" for kind in frame.dtypes):
        return frame.to_numpy(dtype=float, na_value=np.nan), bounds
    for column, cells in enumerate(frame.to_numpy(dtype=object, na_value=np.nan).T):
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and (found := read_bounds(cell)):
                cell, bounds[row, column] = np.nan, found
            values[row, column] = float(cell)
    return values, bounds


def with_censored(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """One column of a frame, from what `split_censored` gives for it."""
    rows = np.flatnonzero(~np.isnan(bounds[:, 0]))
    cells = values.astype(object) if rows.size else values
    for row in rows:
        cells[row] = bounds_text(*bounds[row])
    return cells


def filled(values: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    """With the middle of each pair of bounds, or its finite end, where some number must do."""
    if bounds is None:
        return values
    low, high = np.moveaxis(bounds, -1, 0)
    ends: Any = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    return np.where(np.isnan(low), values, (ends[0] + ends[1]) / 2)
