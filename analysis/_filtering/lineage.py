"""Which of a filter's particles share an ancestor, and so share their errors."""

from __future__ import annotations

from collections import deque

import numpy as np

_MOST_GENERATIONS, _MOST_VALUES = 200, 2**24
# The spread between fewer families than this is too rough a measure of error.
_FEWEST_FAMILIES = 10


class Lineage:
    """The latest resamplings of one filter."""

    def __init__(self, particles: int) -> None:
        self._particles = particles
        depth = min(_MOST_GENERATIONS, max(1, _MOST_VALUES // particles))
        self._ancestors: deque[np.ndarray] = deque(maxlen=depth)

    def add(self, ancestors: np.ndarray) -> None:
        self._ancestors.append(ancestors.astype(np.int32))

    def families(self) -> np.ndarray:
        """Each particle's ancestor, from as far back as enough families survive.

        In the end all descend from one, but kinship that old has little bearing on the state.
        """
        found = np.arange(self._particles)
        for generation, ancestors in enumerate(reversed(self._ancestors)):
            older = ancestors[found]
            shares = np.bincount(older) / len(older)
            if generation and 1 / (shares @ shares) < _FEWEST_FAMILIES:
                break
            found = older
        return found.astype(np.int64)
