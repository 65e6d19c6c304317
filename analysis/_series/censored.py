"""Cells such as "<5", which give only bounds.

A frame of series holds them as text among its numbers, so that no sum can pass over them.
Bounds are pairs, with both ends included: the upper one of "<5" is the float just below 5.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import to_bounds
from simcore.analysis._series.log import first_of

AS_MISSING = 'To leave such cells out, add their text, such as "<5", to missing (--missing)'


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
            if isinstance(cell, str) and (found := to_bounds(cell, ".")):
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


def first_censored(frame: pd.DataFrame) -> str | None:
    """Count the censored cells and name the earliest, if there are any."""
    marked = pd.DataFrame(~np.isnan(split_censored(frame)[1][..., 0]), frame.index, frame.columns)
    return first_of(marked) if marked.any(axis=None) else None


def refuse_censored(frame: pd.DataFrame, why: str) -> None:
    if where := first_censored(frame):
        raise InputError(f"{why}, but some are censored: {where}. {AS_MISSING}.")


def for_sums(ranges: np.ndarray) -> np.ndarray:
    """(n, 2) bounds that can be added up. Nothing is below 0, and among counts "<5" is 0 to 4."""
    low, high = ranges.T
    low = np.where((low == -np.inf) & (high > 0), 0, low)
    limits = np.array([[float(f"{end:.15g}") for end in ends] for ends in (low, high)])
    limits = np.where(low < high, limits, [low, high])
    if (limits == np.rint(limits))[~np.isnan(limits)].all():
        return np.column_stack([np.ceil(low), np.floor(high)])
    return limits.T
