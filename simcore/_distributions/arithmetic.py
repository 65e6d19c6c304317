"""Functions that take numbers, arrays or expressions, so that a form is written once for all."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from simcore._expressions.tree import Node, apply

# The width that stands for none, relative to the value.
SLIVER = 1e-12


def _function(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        if isinstance(x, Node):
            return apply(name, x)
        return getattr(math if type(x) is float else np, name)(x)

    return function


exp, log, log1p, sqrt = map(_function, ("exp", "log", "log1p", "sqrt"))


def lgamma(x: Node) -> Node:
    return apply("lgamma", x)


def gamma_function(x: Node | float) -> Any:
    return exp(lgamma(x)) if isinstance(x, Node) else math.gamma(x)
