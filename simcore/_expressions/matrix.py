"""Contact and travel matrices, kept as their non-zero entries."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Matrix:
    """A square, non-negative matrix over one stratum, with entries sorted by row and column."""

    stratum: str
    size: int
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    def times(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Multiply along one axis of `values`."""
        terms = np.moveaxis(values, axis, -1)[..., self.columns] * self.weights
        result = np.zeros((*terms.shape[:-1], self.size))
        filled, starts = np.unique(self.rows, return_index=True)
        if len(filled):
            result[..., filled] = np.add.reduceat(terms, starts, axis=-1)
        return np.moveaxis(result, -1, axis)
