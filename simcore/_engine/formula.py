"""Expressions that are evaluated at every report, with the walk of their tree done once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcore._expressions.evaluate import Evaluator, Lookup
from simcore._expressions.tree import AGGREGATES, Node, symbol, walk, with_args


class Formula:
    """Gives what the `Evaluator` gives for each root. The symbols in `fixed` never change."""

    @np.errstate(all="ignore")
    def __init__(
        self, evaluator: Evaluator, roots: Sequence[Node], fixed: Mapping[Node, Any] | None = None
    ) -> None:
        order = walk(roots)
        position = {node: index for index, node in enumerate(order)}
        self._roots = [position[root] for root in roots]
        self._constants: list[Any] = [None] * len(order)
        self._symbols: list[tuple[int, Node]] = []
        self._steps: list[tuple[int, Any, list[int]]] = []
        for index, node in enumerate(order):
            if node.uses <= {"index"}:
                self._constants[index] = evaluator(node, lambda _: None)
            elif fixed and node in fixed:
                self._constants[index] = np.asarray(fixed[node], dtype=float)
            elif node.op == "symbol":
                self._symbols.append((index, node))
            else:
                arguments = [position[arg] for arg in node.args]
                known = [self._constants[argument] for argument in arguments]
                if any(value is None for value in known):
                    self._steps.append((index, _operation(evaluator, node), arguments))
                else:
                    self._constants[index] = _operation(evaluator, node)(*known)

    @np.errstate(all="ignore")
    def __call__(self, lookup: Lookup) -> list[np.ndarray]:
        """`lookup` must give floats."""
        values = self._constants.copy()
        for index, node in self._symbols:
            values[index] = lookup(node)
        for index, operation, arguments in self._steps:
            values[index] = operation(*[values[argument] for argument in arguments])
        return [values[root] for root in self._roots]


def _operation(evaluator: Evaluator, node: Node) -> Any:
    function = getattr(np, node.op, None)
    if isinstance(function, np.ufunc) and "d" * function.nin + "->d" in function.types:
        return function
    if node.op == "function":
        return node.value
    if node.op not in AGGREGATES:
        return lambda *values: evaluator.elementwise(node.op, list(values))
    blanks = [symbol("argument", str(index), arg.dims) for index, arg in enumerate(node.args)]
    step = with_args(node, blanks)
    return lambda *values: evaluator(step, lambda blank: values[int(blank.value[1])])
