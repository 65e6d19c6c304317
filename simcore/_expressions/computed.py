"""Matrices whose entries are worked out from other matrices and from parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._errors import InputError, listing
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import Node, walk

# The kinds of symbol that make an expression a matrix: a declared one, and row() and column().
MATRIX_KINDS = frozenset({"matrix", "row", "column"})
_VALUES_AT_ONCE = 2**18


def is_matrix(node: Node) -> bool:
    return bool(node.uses & MATRIX_KINDS)


def matrix_parts(root: Node) -> list[Node]:
    """The operations on matrices, and the whole operands that they begin from."""
    return walk([root], stop=lambda node: node.op == "side" or not is_matrix(node))


def operate(node: Node, args: list[np.ndarray]) -> np.ndarray:
    """An entry of 0 is no link: its powers are 0, and so is what it multiplies or divides."""
    value = Evaluator.elementwise(node.op, args)
    absorbing = {"power": (0,), "multiply": (0, 1), "divide": (0, 1)}.get(node.op, ())
    for position in absorbing:
        if is_matrix(node.args[position]) and not args[position].all():
            value = np.where(args[position] == 0, 0.0, value)
    return value


@dataclass(frozen=True, eq=False)
class ComputedMatrix(Matrix):
    """Its `weights` only number its entries, and `table` gives their values.

    Attributes:
        inputs: The parameters that it is made of. They follow the operand of its `mix`.
        declared: The entries of each declared matrix in the formula.
    """

    formula: Node
    inputs: tuple[Node, ...]
    declared: dict[Node, np.ndarray]
    evaluator: Evaluator
    labels: tuple[str, ...]

    def table(self, inputs: np.ndarray) -> np.ndarray:
        """(sets, entries) weights, from (sets, cells) values of all the inputs side by side."""
        table = np.empty((len(inputs), len(self.rows)))
        size = max(_VALUES_AT_ONCE // max(len(self.rows), 1), 1)
        for first in range(0, len(table), size):
            table[first : first + size] = self._work_out(inputs[first : first + size])
        return table

    def among(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return [values[node.value[1]] for node in self.inputs]

    def side_by_side(self, inputs: Sequence[Any]) -> np.ndarray:
        """The inputs' values as (*leading axes, cells)."""
        rank = len(self.evaluator.sizes)
        lead = np.broadcast_shapes(*(np.shape(each)[:-rank] for each in inputs))
        shapes = [(*lead, *self.evaluator.shape(node.dims)) for node in self.inputs]
        parts = [each.reshape(*lead, -1) for each in map(np.broadcast_to, inputs, shapes)]
        return np.concatenate([np.empty((*lead, 0)), *parts], axis=-1)

    def checked(self, table: np.ndarray) -> np.ndarray:
        if table.size and not (table.min() >= 0 and table.max() < np.inf):
            run, entry = np.argwhere(~((table >= 0) & (table < np.inf)))[0]
            names = [n.value[1] for n in (*self.declared, *self.inputs)]
            raise InputError(
                f"a matrix must be finite and not negative, but the one worked out from "
                f"{listing(names) or 'row() and column()'} has {table[run, entry]:g} in row "
                f"{self.labels[self.rows[entry]]!r}, column {self.labels[self.columns[entry]]!r}."
            )
        return table

    def _weights_at(self, inputs: Sequence[Any]) -> np.ndarray:
        given = self.side_by_side(inputs)
        distinct, which = distinct_rows(given.reshape(-1, given.shape[-1]))
        table, lead = self.table(distinct), given.shape[:-1]
        if len(table) == 1:
            lead, which = (1,) * len(lead), which[:1]
        return table[which].reshape(*lead, *[1] * (len(self.evaluator.sizes) - 1), len(self.rows))

    @np.errstate(all="ignore")
    def _work_out(self, inputs: np.ndarray) -> np.ndarray:
        evaluator, given, first = self.evaluator, {}, 0
        for node in self.inputs:
            shape = evaluator.shape(node.dims)
            last = first + int(np.prod(shape))
            given[node], first = inputs[:, first:last].reshape(-1, *shape), last
        values: dict[Node, np.ndarray] = dict(self.declared)
        for node in matrix_parts(self.formula):
            if node.op == "side":
                vector = evaluator(node.args[0], given.__getitem__).reshape(-1, self.size)
                values[node] = vector[:, self.rows if node.value == "row" else self.columns]
            elif not is_matrix(node):
                values[node] = evaluator(node, given.__getitem__).reshape(-1, 1)
            elif node.args:
                values[node] = operate(node, [values[arg] for arg in node.args])
        return values[self.formula]


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ from the one before, and for each row its place among those."""
    new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    return rows[new], np.cumsum(new) - 1


def computed_matrices(
    matrices: Mapping[Any, Matrix], values: Mapping[str, np.ndarray]
) -> tuple[ComputedMatrix, ...]:
    """The computed ones, once they have passed the check at these values."""
    found = tuple(m for m in matrices.values() if isinstance(m, ComputedMatrix))
    for matrix in found:
        matrix.checked(matrix.table(matrix.side_by_side(matrix.among(values))[None]))
    return found
