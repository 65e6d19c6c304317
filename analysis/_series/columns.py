"""How a frame of series names its columns, and how its index becomes model time."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from simcore._inputs import to_time

if TYPE_CHECKING:
    import pandas as pd


def column_name(series: str, labels: Sequence[str]) -> str:
    """The column for one stratum of a series, such as "cases[north, young]"."""
    return f"{series}[{', '.join(labels)}]" if labels else series


def split_column(name: str) -> tuple[str, tuple[str, ...]]:
    """Undo `column_name`. A label with a comma in it comes back in pieces."""
    series, bracket, rest = name.partition("[")
    if not (series and bracket and rest.endswith("]")):
        return name, ()
    return series.strip(), tuple(label.strip() for label in rest[:-1].split(","))


def model_times(data: "pd.DataFrame | pd.Series", start: datetime.date | None) -> np.ndarray:
    """The model time of each row. With a `start`, a file's dates outrank its day numbers."""
    index = list(data.index)
    dates = data.attrs.get("dates", {})
    if start is not None and all(time in dates for time in index):
        index = [dates[time] for time in index]
    return np.array([to_time(time, start) for time in index], dtype=float)
