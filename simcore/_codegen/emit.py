"""Expression trees to straight-line source.

Only numbers and names of our own reach the source. Users' names appear in comments alone, and
have been checked to be identifiers.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from simcore._expressions.tree import AGGREGATES, Node, walk

_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}

PREAMBLE = """\
from simcore._kernel.elementary import (
    INF, cos, exp, expm1, lgamma, log, log1p, log_positive, maximum, minimum, mod, power, sin, tanh,
)
from simcore._kernel.lanes import absolute, any_of, floor, larger, mask_bits, rint, sqrt, where
from simcore._kernel.layout import *
from simcore._kernel.memory import call
from simcore._kernel.streams import next_uniform
"""


def source_file(lines: Iterable[str]) -> str:
    return "\n".join([PREAMBLE, "", *lines, ""])


def is_leaf(node: Node) -> bool:
    """Whether a node is read from the frame rather than computed in place."""
    return node.op == "symbol" or node.op in AGGREGATES


class Emitter:
    """Writes one statement for each node, once."""

    def __init__(self, read: Callable[[Node], str], indent: int = 1, prefix: str = "v") -> None:
        self.read = read
        self.indent = indent
        self.prefix = prefix
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}

    def line(self, *texts: str) -> None:
        self.lines += ["    " * self.indent + text for text in texts]

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """An `if` or a loop. What is computed inside it is not known afterwards."""
        known = dict(self.names)
        self.line(header)
        self.indent += 1
        yield
        self.indent -= 1
        self.names = known

    def hoist(self, roots: Iterable[Node], steady: Callable[[Node], bool]) -> None:
        """Compute now the parts that will not change in the loop that follows."""
        for node in walk(roots, stop=is_leaf):
            if steady(node):
                self._define(node)

    def value(self, root: Node) -> str:
        for node in walk([root], stop=lambda node: is_leaf(node) or node in self.names):
            self._define(node)
        return self._number(root)

    def _define(self, node: Node) -> None:
        if node in self.names or node.op == "number":
            return
        comment = f"  # {' '.join(node.value).strip()}" if node.op == "symbol" else ""
        name = f"{self.prefix}{len(self.lines)}"
        self.line(f"{name} = {self._code(node)}{comment}")
        self.names[node] = name

    def _number(self, node: Node) -> str:
        if node.op == "number":
            return repr(node.value) if math.isfinite(node.value) else f"{node.value}".upper()
        name = self.names[node]
        return f"where({name}, 1.0, 0.0)" if node.op in _COMPARISONS else name

    def _code(self, node: Node) -> str:
        if is_leaf(node):
            return self.read(node)
        args = [self._number(arg) for arg in node.args]
        if sign := _INFIX.get(node.op) or _COMPARISONS.get(node.op):
            return f"{args[0]} {sign} {args[1]}"
        if node.op == "negative":
            return f"-{args[0]}"
        if node.op == "where":
            test = node.args[0]
            args[0] = self.names[test] if test.op in _COMPARISONS else f"{args[0]} != 0.0"
        return f"{node.op}({', '.join(args)})"
