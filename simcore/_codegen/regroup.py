"""Gathering a rate's factors, so that what stays the same between events is one number.

`beta * I / N * S` becomes `(beta / N) * I * S`, which takes a division out of the event loop and
leaves time in one factor. Only the outermost product is reordered. That moves a rate by a rounding
error at most, and cannot change its sign or whether it is zero, as reordering inside
`1 - X / K` could.
"""

from simcore._expressions.tree import Node, apply, number, with_args

_MOST_FACTORS = 64
_CHANGING = {"compartment", "draw"}


def regroup(rate: Node) -> Node:
    if rate.op == "where":
        return with_args(rate, [rate.args[0], *map(_regroup_product, rate.args[1:])])
    return _regroup_product(rate)


def _regroup_product(root: Node) -> Node:
    factors: list[tuple[Node, bool]] = []
    waiting = [(root, False)]
    while waiting:
        node, divides = waiting.pop()
        if len(factors) + len(waiting) > _MOST_FACTORS:
            return root
        if node.op in ("multiply", "divide") and node.uses & {*_CHANGING, "time"}:
            waiting += [(node.args[1], divides ^ (node.op == "divide")), (node.args[0], divides)]
        else:
            factors.append((node, divides))
    factors.sort(key=lambda f: (bool(f[0].uses & _CHANGING), "time" in f[0].uses, f[1]))
    (product, divides), *rest = factors
    product = number(1) / product if divides else product
    for factor, divides in rest:
        product = apply("divide" if divides else "multiply", product, factor)
    return product
