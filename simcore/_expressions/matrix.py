"""Contact and travel matrices, kept as their non-zero entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Matrix:
    """A square, non-negative matrix over one stratum, with entries sorted by row and column.

    It is `complete` unless its declaration left out some pair of different labels.
    """

    stratum: str
    size: int
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    complete: bool

    def times(self, values: np.ndarray, axis: int, inputs: Sequence[Any] = ()) -> np.ndarray:
        """Multiply along one axis of `values`. `inputs` are those of a `ComputedMatrix`."""
        terms = np.moveaxis(values, axis, -1)[..., self.columns] * self._weights_at(inputs)
        result = np.zeros((*terms.shape[:-1], self.size))
        filled, starts = np.unique(self.rows, return_index=True)
        if len(filled):
            result[..., filled] = np.add.reduceat(terms, starts, axis=-1)
        return np.moveaxis(result, -1, axis)

    def _weights_at(self, inputs: Sequence[Any]) -> np.ndarray:
        return self.weights
