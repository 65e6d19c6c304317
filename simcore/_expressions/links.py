"""Which pairs an expression of matrices links, whatever its parameters are.

The expression is worked out as far as it can be without them. NaN stands for anything else.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from simcore._errors import InputError
from simcore._expressions.computed import ComputedMatrix, is_matrix, matrix_parts, operate
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import Node, symbols

MAX_PAIRS = 12_000_000
# Stands for all the pairs that no declared matrix has.
_ANY_OTHER = -1
_MERGES = ("add", "subtract", "minimum", "maximum")


def compute_matrix(
    formula: Node, stratum: str, strata: Mapping[str, Any], matrices: Mapping[Any, Matrix]
) -> Matrix:
    """`matrices` holds those that the formula uses."""
    labels, size = strata[stratum], len(strata[stratum])
    evaluator = Evaluator({name: len(each) for name, each in strata.items()}, matrices)
    declared = {node: matrices[node.value[1]] for node in symbols([formula], "matrix")}
    own = {node: each.rows * size + each.columns for node, each in declared.items()}

    def entries(pairs: np.ndarray) -> dict[Node, np.ndarray]:
        found = {node: np.zeros(len(pairs)) for node in declared}
        for node, listed in own.items():
            found[node][np.isin(pairs, listed)] = declared[node].weights[np.isin(listed, pairs)]
        return found

    def known(pairs: np.ndarray) -> dict[Node, np.ndarray]:
        return _known(formula, entries(pairs), pairs, size, evaluator)

    pairs = reduce(np.union1d, own.values(), np.empty(0, int))
    if known(np.array([_ANY_OTHER]))[formula][0] != 0:
        if size**2 > MAX_PAIRS:
            raise InputError(
                f"the matrix would link all {size**2:,} pairs, and the limit is {MAX_PAIRS:,}. "
                "Keep it to the links of a declared matrix C, by multiplying it by (C > 0)."
            )
        pairs = np.arange(size**2)
    values = known(pairs)
    for node in (node for node, matrix in declared.items() if not matrix.complete):
        unlisted = (values[node] == 0) & (pairs // size != pairs % size)
        for pair in pairs[_taken_for_zero(formula, values, node, unlisted)][:1]:
            raise InputError(
                f"the matrix {node.value[1]!r} leaves out the pair {labels[pair // size]!r}, "
                f"{labels[pair % size]!r}, which this would link as if its entry were 0. To link "
                f"only the pairs listed, multiply by ({node.value[1]} > 0). Or list them all."
            )
    pairs = pairs[values[formula] != 0]
    rows, columns, inputs = pairs // size, pairs % size, tuple(symbols([formula], "parameter"))
    numbers = np.arange(len(pairs), dtype=float)
    computed = ComputedMatrix(
        stratum,
        size,
        rows,
        columns,
        numbers,
        True,
        formula,
        inputs,
        entries(pairs),
        evaluator,
        labels,
    )
    if inputs:
        return computed
    weights = computed.checked(computed.table(np.empty((1, 0))))[0]
    return Matrix(stratum, size, rows, columns, weights, complete=True)


@np.errstate(all="ignore")
def _known(
    formula: Node,
    entries: dict[Node, np.ndarray],
    pairs: np.ndarray,
    size: int,
    evaluator: Evaluator,
) -> dict[Node, np.ndarray]:
    known = dict(entries)
    for node in matrix_parts(formula):
        if node.op == "side" or not is_matrix(node):
            given = node.args[0] if node.op == "side" else node
            value = np.array([np.nan])
            if "parameter" not in given.uses and not (given.dims and _ANY_OTHER in pairs[:1]):
                value = evaluator(given, lambda _: None).ravel()
            if len(value) > 1:
                value = value[pairs // size if node.value == "row" else pairs % size]
            known[node] = np.broadcast_to(value, pairs.shape)
        elif node.args:
            args = [known[arg] for arg in node.args]
            unsure = reduce(np.logical_or, map(np.isnan, args[:1] if node.op == "where" else args))
            value = operate(node, args)
            absorbed = (value == 0) & (node.op in ("multiply", "divide", "power"))
            known[node] = np.where(unsure & ~absorbed, np.nan, value)
    return known


def _taken_for_zero(
    formula: Node, known: dict[Node, np.ndarray], matrix: Node, unlisted: np.ndarray
) -> np.ndarray:
    """The pairs whose weight comes from a function of an entry left out, such as exp(-0)."""
    absent, misread = {matrix: unlisted}, {matrix: np.zeros_like(unlisted)}
    for node in matrix_parts(formula):
        if args := [arg for arg in node.args if arg in absent]:
            reads = reduce(np.logical_or, (absent[arg] for arg in args))
            earlier = reduce(np.logical_or, (misread[arg] for arg in args))
            if node.op == "where":
                test, yes, no = (misread.get(arg, False) for arg in node.args)
                chosen = known[node.args[0]]
                earlier = test | (yes & (chosen != 0)) | (no & (chosen != 1))
            merges = node.op in _MERGES and all(map(is_matrix, node.args))
            meant, zero = merges or node.op in ("equal", "where"), known[node] == 0
            absent[node], misread[node] = reads & zero, ~zero & (earlier | (reads & (not meant)))
    return misread[formula]
