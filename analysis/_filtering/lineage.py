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
        depth = min(_MOST_GENERATIONS, max(1, _MOST_VALUES // particles))
        self._ancestors: deque[np.ndarray] = deque(maxlen=depth)

    def add(self, ancestors: np.ndarray) -> None:
        self._generations += 1
        self._ancestors.append(ancestors.astype(np.int32))

    def families(self) -> Families:
        """Trace the particles back for as long as enough families survive."""
        found, traced = np.arange(self._particles), 0
        for ancestors in reversed(self._ancestors):
            older = ancestors[found]
            shares = np.bincount(older) / len(older)
            if traced and 1 / (shares @ shares) < _FEWEST_FAMILIES:
                break
            found, traced = older, traced + 1
        return Families(found.astype(np.int64), self._generations - traced)
