"""Expressions on NumPy arrays, for everything outside the simulation loop.

Every array has one trailing axis for each stratum of the model, of length 1 where it does not
vary. Any leading axes (runs, times) broadcast.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import Node, fold

Lookup = Callable[[Node], Any]


@dataclass(frozen=True)
class Evaluator:
    """Evaluates the expressions of one model."""

    sizes: Mapping[str, int]
    matrices: Mapping[Any, Matrix]

    def shape(self, dims: frozenset[str]) -> tuple[int, ...]:
        """The trailing axes of a quantity over `dims`."""
        return tuple(size if name in dims else 1 for name, size in self.sizes.items())

    def __call__(self, root: Node, lookup: Lookup) -> np.ndarray:
        """Evaluate `root`, asking `lookup` for the value of each symbol."""
        with np.errstate(all="ignore"):
            return fold(root, lambda node, args: self._visit(node, args, lookup))

    def _axis(self, stratum: str) -> int:
        return list(self.sizes).index(stratum) - len(self.sizes)

    def _visit(self, node: Node, args: list[np.ndarray], lookup: Lookup) -> np.ndarray:
        match node.op:
            case "number":
                return np.full((1,) * len(self.sizes), node.value)
            case "symbol" if node.value[0] == "index":
                positions = np.arange(self.sizes[node.value[1]], dtype=float)
                return positions.reshape(self.shape(node.dims))
            case "symbol":
                return np.asarray(lookup(node), dtype=float)
            case "function":
                return node.value(*args)
            case "total":
                axes = tuple(map(self._axis, node.args[0].dims - node.dims))
                return self._spread(args[0], node.args[0].dims).sum(axis=axes, keepdims=True)
            case "pick":
                picked = self._spread(args[0], node.args[0].dims)
                for stratum, position in node.value:
                    picked = picked.take([position], axis=self._axis(stratum))
                return picked
            case "mix":
                matrix = self.matrices[node.value]
                return matrix.times(
                    self._spread(args[0], node.dims), self._axis(matrix.stratum), args[1:]
                )
        return self.elementwise(node.op, args)

    @staticmethod
    def elementwise(op: str, args: list[np.ndarray]) -> np.ndarray:
        if op == "where":
            return np.where(args[0] != 0, args[1], args[2])
        if op == "lgamma":
            from scipy.special import gammaln

            return np.where(args[0] > 0, gammaln(args[0]), np.nan)
        return np.asarray(getattr(np, op)(*args), dtype=float)

    def _spread(self, values: np.ndarray, dims: frozenset[str]) -> np.ndarray:
        return np.broadcast_to(values, np.broadcast_shapes(values.shape, self.shape(dims)))
