"""Gathering a rate's factors, so that what stays the same between events is one number.

`beta * I / N * S` becomes `(beta / N) * I * S`, which takes a division out of the event loop and
leaves time in one factor. Only the outermost product is reordered. That moves a rate by a rounding
error at most, and cannot change its sign or whether it is zero, as reordering inside
`1 - X / K` could.
"""

import math
from functools import reduce

from simcore._expressions.tree import Node, apply, number, with_args

_MOST_FACTORS = 64
_CHANGING = {"compartment", "draw"}


def regroup(rate: Node) -> Node:
    if rate.op != "where":
        return _regroup_product(rate)
    rate = with_args(rate, [rate.args[0], *map(_regroup_product, rate.args[1:])])
    product = as_mass_action(rate)
    if product is None or "time" in rate.uses:
        return rate
    # A hazard's test for an empty source only guards against a factor that is not finite. That
    # factor can be made negative instead: harmless on an empty source, and refused otherwise.
    factor = apply("where", apply("less", apply("absolute", product[0]), math.inf), product[0], -1)
    return reduce(Node.__mul__, _split_counts(rate.args[1])[1], factor)


def as_mass_action(rate: Node) -> tuple[Node, list[str]] | None:
    """If a rate is a factor that no event changes times some counts, return it and their names."""
    guarded = rate.op == "where" and rate.args[2] is number(0)
    factor, counts = _split_counts(rate.args[1] if guarded else rate)
    guards = [apply("less", 0, count) for count in counts]
    if factor.uses & _CHANGING or (guarded and rate.args[0] not in guards):
        return None
    return factor, [count.value[1] for count in counts]


def _split_counts(node: Node) -> tuple[Node, list[Node]]:
    def is_count(node: Node) -> bool:
        return node.op == "symbol" and node.value[0] == "compartment"

    counts: list[Node] = []
    while node.op == "multiply" and is_count(node.args[1]):
        counts.insert(0, node.args[1])
        node = node.args[0]
    return (number(1), [node, *counts]) if is_count(node) else (node, counts)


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
