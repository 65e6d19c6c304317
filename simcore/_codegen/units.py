"""The size of a level's units, so that an amount such as 1e-12 is solved as well as one of 1."""

from simcore._expressions.tree import AGGREGATES, Node, apply, fold, number, with_args

_LEAST = 1e-280
_VARYING = {"compartment", "level", "time"}


def unit_of(change: Node) -> Node:
    """How large the terms of a level's change are with someone in each compartment, up to 1.

    The terms are not left to cancel, so this also bounds the change's rounding error.
    """
    size = fold(change, _size)
    return apply("where", apply("less", size, 1), apply("maximum", size, _LEAST), 1)


def _size(node: Node, sizes: list[Node]) -> Node:
    if not node.uses & _VARYING or (node.op == "symbol" and "level" in node.uses):
        return apply("absolute", node)
    match node.op:
        case "symbol" if "compartment" in node.uses:
            return apply("maximum", node, 1)
        case "add" | "subtract":
            return sizes[0] + sizes[1]
        case "multiply" | "divide" | "sqrt":
            return apply(node.op, *sizes)
        case "negative" | "absolute":
            return sizes[0]
        case "where" | "minimum" | "maximum":
            return apply("maximum", *sizes[-2:])
        case "power" if not node.args[1].uses & _VARYING:
            return apply("power", sizes[0], node.args[1])
    if node.op in AGGREGATES and sizes[0].dims == node.args[0].dims:
        return with_args(node, [sizes[0], *node.args[1:]])
    return number(1)
