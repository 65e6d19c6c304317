"""A rate as a linear form in some compartments: how much each of their members adds to it.

Where those compartments are empty this is the derivative. Elsewhere it is the rate's own share
for each member, with denominators and conditions as they stand, so `beta * S * I / N` gives
`beta * S / N` even when `N` counts `I`.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simcore._internals import (
    AGGREGATES,
    COMPARISONS,
    SLOPES,
    Evaluator,
    Node,
    apply,
    fold,
    make,
    number,
    over,
    substitute,
    symbol,
    symbols,
    walk,
    with_args,
)

_ZERO, _ONE = number(0), number(1)
# Below this relative distance a secant loses more to rounding than the tangent does to curvature.
_CLOSE = 1e-8
_TRACE = 1e-100


@dataclass(frozen=True)
class _Split:
    """value = base + form, where `form` is linear in the members and is None if they do nothing."""

    value: Node
    base: Node
    form: Node | None = None


def members(compartment: Node) -> Node:
    """The symbol that stands for a compartment in a linear form."""
    return symbol("members", compartment.value[1], compartment.dims)


def held(node: Node) -> Node:
    """Mark a part of a rate that keeps its value, and is due to no compartment."""
    free = "compartment" in node.uses and node.op != "held"
    return make("held", (node,), None, node.dims) if free else node


def free_compartments(rate: Node) -> set[str]:
    """The compartments that a rate uses outside its conditions and what is held."""
    nodes = walk([rate], stop=lambda node: node.op in ("held", *COMPARISONS))
    return {n.value[1] for n in nodes if n.op == "symbol" and n.value[0] == "compartment"}


def zeroed(rate: Node, evaluator: Evaluator, fixed: Mapping[str, np.ndarray]) -> Node:
    """Return a rate without the terms that these parameters make 0 in every stratum."""
    known: set[Node] = set()

    def visit(node: Node, args: list[Node]) -> Node:
        given = node.uses <= {"parameter"} and (node.op != "symbol" or node.value[1] in fixed)
        if given and known.issuperset(node.args):
            known.add(node)
            return node if evaluator(node, lambda leaf: fixed[leaf.value[1]]).any() else _ZERO
        if node.op in ("multiply", "divide", "add", "where"):
            return _simplified(node.op, *args)
        return _ZERO if node.op in AGGREGATES and args[0] is _ZERO else with_args(node, args)

    return fold(rate, visit)


def drivers(form: Node | None) -> set[str]:
    """The compartments in a linear form."""
    return {node.value[1] for node in symbols([form], "members")} if form else set()


def linear_form(rate: Node, compartments: Collection[str]) -> Node | None:
    """Return the part of `rate` that is due to these compartments, or None if none is."""
    return _split(rate, compartments).form


def remainder(rate: Node, compartments: Collection[str]) -> Node:
    """Return the part of `rate` that is not due to these compartments."""
    return _split(rate, compartments).base


def vanishes(rate: Node, compartments: Collection[str]) -> bool:
    """Whether `rate` is sure to be 0 while these compartments are empty."""
    return remainder(rate, compartments) is _ZERO


def _split(rate: Node, compartments: Collection[str]) -> _Split:
    def with_a_trace(split: _Split) -> Node:
        # A condition such as I > 0 holds from the first case on.
        if split.base is not _ZERO:
            return split.value
        found = [n for n in symbols([split.value], "compartment") if n.value[1] in compartments]
        return substitute(split.value, {n: apply("maximum", n, _TRACE) for n in found})

    def visit(node: Node, args: list[_Split]) -> _Split:
        if node.op == "symbol" and node.value[0] == "compartment" and node.value[1] in compartments:
            return _Split(node, _ZERO, members(node))
        if node.op == "held":
            return _Split(args[0].value, args[0].value)
        if node.op in COMPARISONS:
            test = with_args(node, map(with_a_trace, args))
            return _Split(test, test)
        value = with_args(node, (arg.value for arg in args))
        if not any(arg.form for arg in args):
            return _Split(value, value)
        if node.op in SLOPES:
            ordering = node.op in ("minimum", "maximum")
            at = [with_a_trace(arg) if ordering else arg.value for arg in args]
            return _curved(value, args, SLOPES[node.op](*at))
        return _straight(value, args)

    return fold(rate, visit)


def _straight(value: Node, args: list[_Split]) -> _Split:
    op, bases, forms = value.op, [arg.base for arg in args], [arg.form or _ZERO for arg in args]
    if op in ("add", "subtract", "negative"):
        return _Split(value, _simplified(op, *bases), apply(op, *forms))
    if op == "where":
        test = args[0].value
        form = apply(op, test, *forms[1:]) if args[1].form or args[2].form else None
        return _Split(value, _simplified(op, test, *bases[1:]), form)
    if op in AGGREGATES:
        base, form = (
            with_args(value, [over(part, value.args[0].dims), *value.args[1:]])
            for part in (bases[0], forms[0])
        )
        return _Split(value, _ZERO if bases[0] is _ZERO else base, form)
    if op == "divide":
        top, bottom = args[0], args[1].value
        return _Split(value, _simplified(op, top.base, bottom), top.form and top.form / bottom)
    if op == "multiply":
        shares = [a.form * b.value for a, b in (args, args[::-1]) if a.form and a.base is _ZERO]
        if shares:
            return _Split(value, _ZERO, reduce(Node.__add__, shares) / len(shares))
        parts = [
            a.form * ((b.value + b.base) / 2 if b.form else b.value)
            for a, b in (args, args[::-1])
            if a.form
        ]
        return _Split(value, _simplified(op, *bases), reduce(Node.__add__, parts))
    # A staircase such as floor() has no slope, which shows as a rate that is not finite.
    return _Split(value, value, reduce(Node.__add__, forms) * math.inf)


def _curved(value: Node, args: list[_Split], tangents: tuple[Node, ...]) -> _Split:
    """Take the secant in one argument after another, so that the parts add up to the rate."""
    if value.op == "power" and args[1].value.op == "number" and args[1].value.value < 0:
        return _Split(value, value)  # a denominator
    at, parts = [arg.value for arg in args], []
    for position, (arg, tangent) in enumerate(zip(args, tangents, strict=True)):
        if arg.form:
            before, run = apply(value.op, *at), arg.value - arg.base
            at[position] = arg.base
            reach = apply("maximum", apply("absolute", arg.base), 1) * _CLOSE
            close = apply("less_equal", apply("absolute", run), reach)
            secant = (before - apply(value.op, *at)) / run
            parts.append(arg.form * apply("where", close, tangent, secant))
    return _Split(value, _simplified(value.op, *at), reduce(Node.__add__, parts))


def _simplified(op: str, *args: Node) -> Node:
    """Apply an operation, seeing when the result is sure to be 0."""
    if op == "where":
        return args[1] if args[1] is args[2] else apply(op, *args)
    if op in ("multiply", "minimum") and _ZERO in args:
        return _ZERO
    if op in ("divide", "power") and args[0] is _ZERO:
        return _ZERO
    if op == "power" and (args[1] is _ZERO or args[0] is _ONE):
        return _ONE
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(getattr(np, op)(*(arg.value for arg in args)))
    return apply(op, *args)
