"""Factors that scale a rate of infection, and are no source of it.

In `I * exp(-k * H)` it is plain that H infects nobody, since without I nothing happens. With
imported cases, as in `(I + 2) * exp(-k * H)`, the rate has a slope in H as well.
"""

from collections.abc import Collection

import numpy as np

from simcore._internals import (
    AGGREGATES,
    COMPARISONS,
    Node,
    System,
    fold,
    over,
    substitute,
    symbol,
    symbols,
    walk,
    with_args,
)
from simcore.analysis._reproduction.linear_rates import free_compartments, held, vanishes

# The arguments with which each operation rises.
_RISING = {
    **dict.fromkeys(("add", "multiply", "minimum", "maximum"), (0, 1)),
    **dict.fromkeys(("subtract", "divide", *AGGREGATES), (0,)),
    "where": (1, 2),
}
_MANY, _FEW = 1000.0, 1e-3


def hold_modifiers(
    rate: Node, system: System, causes: Collection[str], tallies: Collection[str]
) -> Node:
    """Hold the factors that only read `tallies`, and those that only fall as `causes` rise."""

    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "multiply" and all("compartment" in arg.uses for arg in args):
            read = [free_compartments(arg) & {*causes} for arg in args]
            idle = [bool(names) and names <= {*tallies} for names in read]
            if all(read) and sum(idle) == 1:
                args = [held(arg) if hold else arg for arg, hold in zip(args, idle, strict=True)]
        return with_args(node, args)

    rate = fold(rate, visit)
    order, outer = walk([rate]), {rate}
    for node in reversed(order):
        if node in outer:
            outer.update(node.args[position] for position in _RISING.get(node.op, ()))
    done: dict[Node, Node] = {}
    for node in (node for node in order if node in outer):
        rising = _RISING.get(node.op, ())
        new = with_args(node, (done[a] if at in rising else a for at, a in enumerate(node.args)))
        done[node] = held(new) if _only_falls(new, system, causes) else new
    return _without_floor(done[rate], [new for new in done.values() if new.op == "maximum"], causes)


def _without_floor(rate: Node, maxima: list[Node], causes: Collection[str]) -> Node:
    """A floor under all that drives a rate, as in max(beta * I, 1e-6), stands for imports."""
    for node in maxima:
        driven = [arg for arg in node.args if free_compartments(arg) & {*causes}]
        rest = free_compartments(substitute(rate, {node: held(node)})) & {*causes}
        if len(driven) == 1 and not rest and vanishes(driven[0], causes):
            return substitute(rate, {node: over(driven[0], node.dims)})
    return rate


def _only_falls(node: Node, system: System, causes: Collection[str]) -> bool:
    """Whether a factor or a term is positive without the causes, and none of them raises it."""
    if node.op in ("symbol", "multiply", "divide", "where", *AGGREGATES):
        return False
    if node.op == "add" and all("compartment" in arg.uses for arg in node.args):
        return False  # its terms are judged one by one
    names = free_compartments(node) & {*causes}
    if not names or vanishes(node, names):
        return False
    marked = fold(node, _with_steady_counts)

    def value(present: str | None) -> np.ndarray:
        def lookup(leaf: Node) -> np.ndarray | float:
            kind, name = leaf.value
            if kind in ("compartment", "steady"):
                return _FEW * (kind == "steady" or name == present) if name in causes else _MANY
            # Only signs matter, and what is 0 now may be sampled or set later.
            given = system.values.get(name, 0.0) if kind == "parameter" else 0.0
            return np.where(given == 0, 0.5, given)

        return system.evaluator(marked, lookup)

    empty, falls = value(None), False
    for name in names:
        if ((change := value(name) - empty) > 0).any():
            return False
        falls |= bool((change < 0).any())
    return falls and bool((empty > 0).any())


def _with_steady_counts(node: Node, args: list[Node]) -> Node:
    """Let the compartments in conditions and in what is held be told from those that are free."""
    node = with_args(node, args)
    if node.op not in ("held", *COMPARISONS):
        return node
    steady = {n: symbol("steady", n.value[1], n.dims) for n in symbols(args, "compartment")}
    return substitute(args[0] if node.op == "held" else node, steady)
