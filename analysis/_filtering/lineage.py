"""Which of a filter's particles share an ancestor, and so share their errors."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

_MOST_GENERATIONS, _MOST_VALUES = 200, 2**24
# The spread between fewer families than this is too rough a measure of error.
_FEWEST_FAMILIES = 10


class Families(NamedTuple):
    """Each particle's ancestor, and how many of the first reports lie further back than that."""

    labels: np.ndarray
    untraced: int = 0


class Lineage:
    """The latest resamplings of one filter."""

    def __init__(self, particles: int) -> None:
        self._particles, self._generations = particles, 0
        self._ancestors: deque[np.ndarray] = deque()

    def add(self, ancestors: np.ndarray) -> None:
        """`ancestors` is (labels, particles)."""
        self._generations += 1
        self._ancestors.append(ancestors.astype(np.int32))
        if len(self._ancestors) > min(_MOST_GENERATIONS, max(1, _MOST_VALUES // ancestors.size)):
            self._ancestors.popleft()

    def families(self) -> Families:
        """Trace the particles back for as long as enough families survive."""
        own = np.arange(self._particles)
        found, traced = own[None], 0
        for ancestors in reversed(self._ancestors):
            older = ancestors.take(found + self._particles * np.arange(len(ancestors))[:, None])
            if traced and effective_lines(older).min() < _FEWEST_FAMILIES:
                break
            found, traced = older, traced + 1
        # Each label has families of its own. Resampling keeps kin side by side in all of them.
        labels = found[0] if len(found) == 1 else own * _FEWEST_FAMILIES // len(own)
        return Families(labels.astype(np.int64), self._generations - traced)


def effective_lines(ancestors: np.ndarray) -> np.ndarray:
    """How many equally common ancestors those along the last axis are worth."""
    rows, span = ancestors.reshape(-1, ancestors.shape[-1]), int(ancestors.max()) + 1
    if span > 4 * rows.shape[1]:  # they are numbered among many more
        rows = np.array([np.unique(row, return_inverse=True)[1] for row in rows])
        span = rows.shape[1]
    keys = rows + span * np.arange(len(rows))[:, None]
    counts = np.bincount(keys.ravel(), minlength=span * len(rows)).reshape(-1, span)
    return rows.shape[1] ** 2 / np.einsum("ij,ij->i", counts, counts).reshape(ancestors.shape[:-1])
