"""Strata: named dimensions, and arrays laid out over them."""

import datetime
import math
from collections import Counter
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from simcore._dates import to_time
from simcore._declaration.values import check_whole, freeze
from simcore._errors import InputError, listing, shown, unknown
from simcore._expressions.matrix import Matrix

MAX_CELLS = 1_000_000

Strata = Mapping[str, tuple[str, ...]]


def read_labels(declared: object) -> tuple[str, ...]:
    """Read a stratum's labels. A number n stands for the labels 0 to n - 1."""
    if isinstance(declared, Integral):
        return tuple(map(str, range(check_whole("its size", declared, 1, MAX_CELLS))))
    items = freeze(declared)
    if not (isinstance(items, tuple) and items and all(isinstance(i, str | int) for i in items)):
        raise InputError(f'expected labels such as ["young", "old"], not {shown(declared)}.')
    labels = tuple(map(str, items))
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"the label {shown(repeated[0])} appears more than once.")
    return labels


def check_size(strata: Strata) -> None:
    cells = math.prod(map(len, strata.values()))
    if cells > MAX_CELLS:
        raise InputError(f"the strata have {cells:,} combinations; the limit is {MAX_CELLS:,}.")


def read_over(over: object, strata: Strata) -> tuple[str, ...]:
    names = over if isinstance(over, tuple) else (over,)
    for name in names:
        if not isinstance(name, str) or name not in strata:
            raise unknown("stratum", name, strata)
    if len(set(names)) < len(names) and len(names) != 2:
        raise InputError("only a matrix, over one stratum twice, may repeat a stratum.")
    return names


def is_matrix(over: tuple[str, ...]) -> bool:
    return len(over) == 2 and over[0] == over[1]


def read_array(
    value: Any, over: tuple[str, ...], strata: Strata, start: datetime.date | None
) -> Any:
    """Check nested lists or tables by label against `over`, and return nested tuples.

    A single number fills everything below it only at the top, where it cannot be a slip.
    """
    if over and not isinstance(value, tuple | Mapping):
        return freeze(np.full([len(strata[name]) for name in over], _read_number(value, start)))
    return read_nested(value, over, strata, lambda item: _read_number(item, start))


def read_nested(
    value: Any, over: tuple[str, ...], strata: Strata, read: Callable[[Any], Any]
) -> Any:
    """Lists or tables by label, as nested tuples of what `read` makes of each item."""
    if not over:
        return read(value)
    labels = strata[over[0]]
    if isinstance(value, Mapping):
        for label in value.keys() - set(labels):
            raise unknown(f"{over[0]} label", label, labels)
        if missing := [label for label in labels if label not in value]:
            raise InputError(f"there is no value for {over[0]} {listing(map(repr, missing))}.")
        value = tuple(value[label] for label in labels)
    if not isinstance(value, tuple) or len(value) != len(labels):
        found = f"{len(value)} values" if isinstance(value, tuple) else shown(value)
        raise InputError(
            f"the shape does not match: expected {len(labels)} values, one for each "
            f"{over[0]} ({listing(labels, 6)}), but found {found}."
        )
    return tuple(read_nested(item, over[1:], strata, read) for item in value)


def _read_number(value: Any, start: datetime.date | None) -> float:
    if isinstance(value, tuple | Mapping):
        raise InputError(
            f"the shape does not match: expected one number, not {shown(value)}. "
            'An array names its strata, as in { over = "age", value = [1, 2] }.'
        )
    try:
        time = to_time(value, start)
    except InputError:
        if isinstance(value, str) and not value[:4].isdigit():
            raise InputError(
                f"{shown(value)} is not a number. Write one as 1500 or 0.25. "
                "Expressions belong under [derived], in the model."
            ) from None
        raise
    return int(value) if isinstance(value, Integral) else time


def spread(values: np.ndarray, over: tuple[str, ...], strata: Strata) -> np.ndarray:
    """Give an array whose last axes are `over` one trailing axis for each of the model's strata."""
    lead = values.ndim - len(over)
    order = [lead + over.index(name) for name in strata if name in over]
    shape = [len(labels) if name in over else 1 for name, labels in strata.items()]
    return values.transpose(*range(lead), *order).reshape((*values.shape[:lead], *shape))


def read_entries(entries: Any, stratum: str, strata: Strata) -> tuple[tuple[str, str, float], ...]:
    """Check the (row label, column label, value) entries of a sparse matrix."""
    labels = set(strata[stratum])
    checked: dict[tuple[str, str], float] = {}
    for entry in entries if isinstance(entries, tuple) else (entries,):
        if not (isinstance(entry, tuple) and len(entry) == 3 and isinstance(entry[2], Real)):
            raise InputError(f"an entry is [row label, column label, value], not {shown(entry)}.")
        pair = (str(entry[0]), str(entry[1]))
        for label in set(pair) - labels:
            raise unknown(f"{stratum} label", label, strata[stratum])
        if pair in checked:
            raise InputError(f"the entry from {pair[0]!r} to {pair[1]!r} is given twice.")
        checked[pair] = _read_number(entry[2], None)
    return tuple((*pair, weight) for pair, weight in checked.items())


def build_matrix(value: Any, entries: Any, stratum: str, strata: Strata) -> Matrix:
    labels = strata[stratum]
    if entries is None:
        dense = np.array(value, dtype=float)
        rows, columns = np.nonzero(dense)
        weights = dense[rows, columns]
    else:
        position = {label: index for index, label in enumerate(labels)}
        kept = sorted((position[a], position[b], weight) for a, b, weight in entries if weight)
        table = np.array(kept, dtype=float).reshape(-1, 3)
        rows, columns, weights = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
    if (weights < 0).any():
        first = np.argmax(weights < 0)
        raise InputError(
            f"a matrix cannot be negative, but row {labels[rows[first]]!r}, "
            f"column {labels[columns[first]]!r} is {weights[first]:g}."
        )
    size = len(labels)
    complete = entries is None or sum(a != b for a, b, _ in entries) == size * (size - 1)
    return Matrix(stratum, size, rows, columns, weights, complete)
