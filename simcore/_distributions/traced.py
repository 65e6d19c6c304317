"""A family's compiled log density as an expression tree, so that it is defined only once.

Its source is run on `_Term`s, with the kernel's primitives swapped for operations on trees.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from simcore._distributions.family import Report
from simcore._expressions.tree import Node, apply
from simcore._kernel import elementary, lanes


def log_density_tree(report: Report, y: Node, *arguments: Node) -> Node:
    """It is NaN where the arguments are out of range. The side not taken of a where may be too."""
    datum, *given = map(_Term, (y, *arguments))
    value = _traced(report.log_density)(datum, *given)
    if report.shared:
        value = _traced(report.shared)(datum, *given[1:]) + value
    return _where(_traced(report.allows)(*given), value, elementary.NAN).node


def _operation(op: str) -> Callable[..., Any]:
    return lambda *args: _Term(apply(op, *(a.node if isinstance(a, _Term) else a for a in args)))


def _both_ways(op: str) -> tuple[Any, Any]:
    return _operation(op), lambda a, b: _operation(op)(b, a)


class _Term:
    """A node with the operators of lanes. A mask is 0 or 1."""

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__, __radd__ = _both_ways("add")
    __sub__, __rsub__ = _both_ways("subtract")
    __mul__, __rmul__ = _both_ways("multiply")
    __truediv__, __rtruediv__ = _both_ways("divide")
    __lt__, __gt__ = _both_ways("less")
    __le__, __ge__ = _both_ways("less_equal")
    __eq__, __ne__ = _operation("equal"), _operation("not_equal")
    __and__, __or__, __neg__ = map(_operation, ("minimum", "maximum", "negative"))

    def __invert__(self) -> Any:
        return self == 0.0

    def __bool__(self) -> bool:
        raise TypeError("a log density can branch only on any_of()")


_where = _operation("where")
_PRIMITIVES: dict[Any, Callable[..., Any]] = {
    **{getattr(elementary, n): _operation(n) for n in ("exp", "expm1", "log", "log1p", "lgamma")},
    **{getattr(lanes, n): _operation(n) for n in ("where", "sqrt", "floor", "rint", "absolute")},
    # It only skips work that no lane needs.
    lanes.any_of: lambda mask: True,
}


@cache
def _traced(compiled: Any) -> Callable[..., Any]:
    if compiled in _PRIMITIVES:
        return _PRIMITIVES[compiled]
    source = compiled.function
    names = {name: _swapped(value) for name, value in source.__globals__.items()}
    return FunctionType(source.__code__, names, closure=source.__closure__)


def _swapped(value: Any) -> Any:
    if isinstance(value, lanes.Compiled):
        return lambda *arguments: _traced(value)(*arguments)
    return value
