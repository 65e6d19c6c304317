"""Lists of lists as flat arrays, the form in which the kernel's tables hold them."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def joined(parts: Iterable[Any], dtype: type = np.int64) -> np.ndarray:
    """Flatten and concatenate, even nothing."""
    return np.concatenate([np.empty(0, dtype), *(np.ravel(part) for part in parts)]).astype(dtype)


def starts(lengths: Iterable[int] | np.ndarray) -> np.ndarray:
    """Where each list begins, and then where the last ends."""
    lengths = lengths if isinstance(lengths, np.ndarray) else list(lengths)
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def grouped(owners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts items by owner, and where each owner's items then begin."""
    return np.argsort(owners, kind="stable"), starts(np.bincount(owners, minlength=count))
