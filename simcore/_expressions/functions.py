"""The operators and functions of the language, in terms of a few primitive operations."""

import math
from collections.abc import Callable
from functools import partial, reduce

from simcore._expressions.tree import Node, apply, number

_LARGEST_UNROLLED_POWER = 4


def _truth(x: Node) -> Node:
    return x if x.op in ("less", "less_equal", "equal", "not_equal") else apply("not_equal", x, 0)


def _power(base: Node, exponent: Node) -> Node:
    if exponent.op == "number" and exponent.value in range(1, _LARGEST_UNROLLED_POWER + 1):
        return reduce(Node.__mul__, [base] * int(exponent.value))
    return apply("power", base, exponent)


def _primitive(op: str) -> Callable[..., Node]:
    return partial(apply, op)


OPERATORS: dict[str, Callable[..., Node]] = {
    "+": _primitive("add"),
    "-": _primitive("subtract"),
    "*": _primitive("multiply"),
    "/": _primitive("divide"),
    "%": _primitive("mod"),
    "^": _power,
    "**": _power,
    "negative": lambda x: number(-x.value) if x.op == "number" else -x,
    "<": _primitive("less"),
    "<=": _primitive("less_equal"),
    ">": lambda a, b: apply("less", b, a),
    ">=": lambda a, b: apply("less_equal", b, a),
    "==": _primitive("equal"),
    "!=": _primitive("not_equal"),
    "and": lambda a, b: apply("minimum", _truth(a), _truth(b)),
    "or": lambda a, b: apply("maximum", _truth(a), _truth(b)),
    "not": lambda x: apply("equal", x, 0),
}

_UNARY = ("exp", "expm1", "log", "log1p", "sqrt", "floor", "sin", "cos", "tanh", "lgamma")

# Each has its number of arguments; None means two or more.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Node]]] = {
    **{name: (1, _primitive(name)) for name in _UNARY},
    "abs": (1, _primitive("absolute")),
    "round": (1, _primitive("rint")),
    "ceil": (1, lambda x: number(0) - apply("floor", -x)),
    "sign": (1, lambda x: apply("less", 0, x) - apply("less", x, 0)),
    "log2": (1, lambda x: apply("log", x) / math.log(2)),
    "log10": (1, lambda x: apply("log", x) / math.log(10)),
    "tan": (1, lambda x: apply("sin", x) / apply("cos", x)),
    "sinh": (1, lambda x: (apply("expm1", x) - apply("expm1", -x)) / 2),
    "cosh": (1, lambda x: (apply("exp", x) + apply("exp", -x)) / 2),
    "logistic": (1, lambda x: number(1) / (apply("exp", -x) + 1)),
    "logit": (1, lambda x: apply("log", x) - apply("log1p", -x)),
    "pow": (2, _power),
    "mod": (2, _primitive("mod")),
    "min": (None, lambda *xs: reduce(_primitive("minimum"), xs)),
    "max": (None, lambda *xs: reduce(_primitive("maximum"), xs)),
    "clip": (3, lambda x, low, high: apply("minimum", apply("maximum", x, low), high)),
    "where": (3, lambda test, a, b: apply("where", _truth(test), a, b)),
}
