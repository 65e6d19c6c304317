"""Statistics over runs. Arrays are (column, run), and a NaN in a column makes its results NaN."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from simcore import InputError
from simcore._inputs import shown

QUANTILES = ("median", "lower", "upper")
STATISTICS = ("mean", "sd", *QUANTILES)


def check_level(level: float) -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {shown(level)}.")
    return float(level)


def describe(values: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The mean, the sample standard deviation, the median and the central interval."""
    with np.errstate(invalid="ignore"):
        return {"mean": values.mean(axis=1), "sd": deviation(values), **interval(values, level)}


def deviation(values: np.ndarray) -> np.ndarray:
    if values.shape[1] < 2:
        return np.full(len(values), np.nan)
    return values.std(axis=1, ddof=1)


def error_of_mean(values: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Runs in one of the `groups` may be alike, so their deviations are added up first."""
    runs = values.shape[1]
    with np.errstate(invalid="ignore"):
        if groups is None:
            return deviation(values) / np.sqrt(runs)
        sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
        if len(sizes) < 2:
            return np.full(len(values), np.nan)
        centred = values - values.mean(axis=1, keepdims=True)
        sums = np.add.reduceat(centred[:, order], sizes.cumsum() - sizes, axis=1)
        # A large group pulls the mean toward itself, which hides part of its deviation.
        return np.sqrt(sums**2 @ (1 / (1 - sizes / runs))) / runs


def where_finite(
    find: Callable[..., dict[str, np.ndarray]], groups: np.ndarray | None, *arrays: np.ndarray
) -> dict[str, np.ndarray]:
    """`find(*arrays, groups)` from only the runs in which something happened in every array."""
    rows = []
    for columns in zip(*arrays, strict=True):
        kept = ~np.isinf(columns).any(axis=0)
        if not kept.any():
            rows.append(find(*np.full((len(arrays), 1, 1), np.nan), None))
            continue
        own = None if groups is None else np.unique(groups[kept], return_inverse=True)[1]
        rows.append(find(*(column[None, kept] for column in columns), own))
    return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}


def interval(values: np.ndarray, level: float) -> dict[str, np.ndarray]:
    found = quantiles(values, [0.5, (1 - level) / 2, (1 + level) / 2])
    return dict(zip(QUANTILES, found, strict=True))


def quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """As NumPy's default defines them, but infinite ratios do not become NaN."""
    ordered, found = np.sort(values, axis=1), []
    for share in shares:
        # Rounding keeps 2.5% of 41 runs from being a hair past the second run.
        index, weight = divmod(round(share * (values.shape[1] - 1), 9), 1)
        below = ordered[:, int(index)].astype(float)
        above = ordered[:, int(index) + (weight > 0)].astype(float)
        with np.errstate(invalid="ignore"):
            found.append(
                np.where(np.isinf(below), below, below + round(weight, 9) * (above - below))
            )
    return np.where(np.isnan(ordered[:, -1]), np.nan, found)
