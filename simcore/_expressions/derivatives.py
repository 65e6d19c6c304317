"""Derivatives of expressions, as expressions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from simcore._expressions.computed import ComputedMatrix, is_matrix
from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import Node, apply, make, number, symbols, walk, with_args

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
STAIRCASES = ("floor", "rint")
_ZERO, _ONE = number(0), number(1)
# The asymptotic series of the digamma function, in powers of 1 / x^2, is good to 1e-12 from here.
_SHIFT, _SERIES = 8, (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)
# A central difference over this share of its argument is good to about 1e-10.
_DIFFERENCE, _LEAST_SIZE = 1e-5, 1e-3

# The slope of each curved operation in each of its arguments.
SLOPES: dict[str, Callable[..., tuple[Node, ...]]] = {
    "exp": lambda x: (apply("exp", x),),
    "expm1": lambda x: (apply("exp", x),),
    "log": lambda x: (_ONE / x,),
    "log1p": lambda x: (_ONE / (x + 1),),
    "sqrt": lambda x: (number(0.5) / apply("sqrt", x),),
    "sin": lambda x: (apply("cos", x),),
    "cos": lambda x: (-apply("sin", x),),
    "tanh": lambda x: (_ONE - apply("tanh", x) * apply("tanh", x),),
    "absolute": lambda x: (apply("where", apply("less", x, 0), -1, 1),),
    "power": lambda x, y: (y * apply("power", x, y - 1), apply("power", x, y) * apply("log", x)),
    "minimum": lambda x, y: (apply("less_equal", x, y), apply("less", y, x)),
    "maximum": lambda x, y: (apply("less_equal", y, x), apply("less", x, y)),
}


def over(node: Node, dims: frozenset[str]) -> Node:
    """The same value, counted as varying over these strata, as a sum over them needs."""
    return node if node.dims == dims else make("add", (node, _ZERO), None, dims)


def function_of(function: Callable[..., Any], *arguments: Node) -> Node:
    """A smooth function of arrays that has no expression. The kernel cannot run one."""
    return make("function", arguments, function, frozenset().union(*(a.dims for a in arguments)))


def tangent(root: Node, seeds: Mapping[Node, Node], matrices: dict[Any, Matrix]) -> Node | None:
    """How fast `root` changes while each symbol in `seeds` changes as it says. None is not at all.

    Comparisons and staircases count as level. `matrices` gains those that the result needs.
    """
    found: dict[Node, Node | None] = {}
    for node in walk([root]):
        changes = [found[arg] for arg in node.args]
        if node.op == "symbol":
            found[node] = seeds.get(node)
        elif not any(changes) or node.op in (*COMPARISONS, *STAIRCASES):
            found[node] = None
        elif node.op == "mix":
            found[node] = _of_mix(node, changes[0], seeds, matrices)
        else:
            found[node] = _of_operation(node, changes)
    return found[root]


def added(*terms: Node | None) -> Node | None:
    present = [term for term in terms if term]
    return reduce(Node.__add__, present) if present else None


def _times(factor: Node, change: Node | None) -> Node | None:
    return factor if change is _ONE else change and factor * change


def _of_operation(node: Node, changes: list[Node | None]) -> Node | None:
    (x, *rest), (dx, *later) = node.args, changes
    match node.op:
        case "add":
            return added(*changes)
        case "subtract" if dx and later[0]:
            return dx - later[0]
        case "subtract":
            return dx or (later[0] and -later[0])
        case "negative":
            return dx and -dx
        case "multiply":
            return added(_times(rest[0], dx), _times(x, later[0]))
        case "divide":
            top = added(dx, _times(-node, later[0]))
            return top and top / rest[0]
        case "mod":
            return added(dx, _times(-apply("floor", x / rest[0]), later[0]))
        case "where":
            return apply("where", x, *(d or _ZERO for d in later)) if any(later) else None
        case "minimum" | "maximum":
            return apply("where", SLOPES[node.op](*node.args)[0], *(d or _ZERO for d in changes))
        case "side":
            return dx and with_args(node, [over(dx, x.dims), *rest])
        case "total" | "pick":
            return dx and with_args(node, [over(dx, x.dims)])
        case "lgamma":
            return _times(_digamma(x), dx)
        case "function":
            return added(*(d and _difference(node, k) * d for k, d in enumerate(changes)))
    terms = list(map(_times, SLOPES[node.op](*node.args), changes))
    # An empty compartment stays empty, though a root is infinitely steep there.
    if node.op in ("sqrt", "power") and not is_matrix(x):
        terms = [term and apply("where", apply("equal", node, 0), 0, term) for term in terms]
    return added(*terms)


def _of_mix(
    node: Node, change: Node | None, seeds: Mapping[Node, Node], matrices: dict[Any, Matrix]
) -> Node | None:
    operand, *inputs = node.args
    matrix = matrices[node.value]
    terms = [change and with_args(node, [over(change, operand.dims), *inputs])]
    if isinstance(matrix, ComputedMatrix) and (slope := tangent(matrix.formula, seeds, matrices)):
        # No weight may be negative, so those that rise and those that fall make a matrix each.
        for sign in (1, -1):
            formula = apply("maximum", slope * sign, 0)
            used = tuple(symbols([formula], "parameter"))
            key = make("weights", (formula,), node.value, frozenset([matrix.stratum]))
            matrices[key] = replace(matrix, formula=formula, inputs=used)
            terms.append(make("mix", (operand, *used), key, node.dims) * sign)
    return added(*terms)


def _digamma(x: Node) -> Node:
    far = x + _SHIFT
    square, series = _ONE / (far * far), _ZERO
    for coefficient in reversed(_SERIES):
        series = (series + coefficient) * square
    near = reduce(Node.__add__, (_ONE / (x + k) for k in range(_SHIFT)))
    return apply("log", far) - 0.5 / far - series - near


def _difference(node: Node, position: int) -> Node:
    x = node.args[position]
    # A positive argument may have to stay so.
    step = apply("where", apply("less", 0, x), x, -x + _LEAST_SIZE) * _DIFFERENCE
    above, below = (
        with_args(node, [*node.args[:position], moved, *node.args[position + 1 :]])
        for moved in (x + step, x - step)
    )
    return (above - below) / (step * 2)
