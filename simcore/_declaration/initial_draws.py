"""Draws in initial counts. They are made by inversion, so scenarios that share a run's random
numbers stay close even where their distributions differ."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from simcore._declaration.distributions import DRAWS, read_distribution
from simcore._declaration.rules import within, without
from simcore._declaration.system import System
from simcore._errors import InputError
from simcore._expressions.evaluate import Lookup
from simcore._expressions.parser import parse
from simcore._expressions.tree import Node, symbol

# For a draw, the share of its distribution that lies below it in each run and stratum.
Shares = Callable[[Node], Any]


def read_initial(
    system: System, name: str, text: object, over: Iterable[str] | None = None
) -> Node:
    """An expression, or a distribution drawn apart in each stratum of `name`, or of `over`."""
    scope, dims = system.scope, system.scope.names[name].dims
    call = parse(text) if isinstance(text, str) else None
    if call and call.kind == "call" and call.value in DRAWS:
        node = symbol("draw", f"first {name}", dims if over is None else over)
        system.draws[node] = draw = read_distribution(text, scope, DRAWS)
        without(draw.first + draw.second, "draw", because="draws are made all at once")
    else:
        node = scope.read(text)
    for root in system.with_draws([node]):
        because = "initial counts are worked out from the parameters alone"
        within(without(root, "compartment", "level", "dt", because=because), dims)
    return node


def drawing(system: System, lookup: Lookup, shares: Shares | None) -> Lookup:
    """A lookup that also knows the draws: at these shares, or at their means."""
    known: dict[Node, np.ndarray] = {}

    def with_draws(node: Node) -> Any:
        if node.value[0] != "draw":
            return lookup(node)
        if node not in known:
            with np.errstate(all="ignore"):
                value = _value(system, node, lookup, shares(node) if shares else None)
            shape = np.broadcast_shapes(np.shape(value), system.evaluator.shape(node.dims))
            known[node] = np.broadcast_to(value, shape)
        return known[node]

    return with_draws


def _value(system: System, node: Node, lookup: Lookup, shares: Any) -> Any:
    draw = system.draws[node]
    if draw.values:
        order = np.argsort(draw.values)
        values, chances = np.take(draw.values, order), np.take(draw.probabilities, order)
        if shares is None:
            return values @ chances
        return values[np.searchsorted(np.cumsum(chances)[:-1], shares, "right")]
    arguments = np.broadcast_arrays(*(system.evaluator(each, lookup) for each in draw.arguments))
    valid = draw.draw.allows(*arguments) & np.isfinite(arguments).all(axis=0)
    if not np.all(valid):
        given = ", ".join(f"{each[~valid].flat[0]:g}" for each in arguments)
        raise InputError(f"its draw has arguments out of range: {draw.family}({given}).")
    if draw.kind.moments is None:
        return arguments[0]
    mean, variance = draw.kind.moments(*arguments)
    if shares is None:
        return mean
    return np.where(variance == 0, mean, draw.kind.frozen(*arguments).ppf(shares))
