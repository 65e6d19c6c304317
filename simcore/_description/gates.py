"""Rates that shut when a count reaches a limit, which a step or a leap does not stop at."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from simcore._declaration.flows import Flow
from simcore._declaration.system import System
from simcore._errors import listing
from simcore._expressions.tree import AGGREGATES, Node, fold, number, symbols, walk, with_args

OVERSHOOTING = ("binomial", "tau")

_SWITCHES = ("less", "less_equal", "equal", "not_equal", "minimum", "maximum")
_ZERO = number(0)


@lru_cache(maxsize=1)
def overshot_gates(system: System) -> tuple[str, ...]:
    """A sentence for each transition that shuts itself off by the count that it changes."""
    if any(flow.reversible for flow in system.flows.values()):
        return ()  # no step or leap runs such a model
    return tuple(
        f"transitions.{flow.transition}: its rate shuts off at a limit on {listing(counts)}, but "
        "the methods 'binomial' and 'tau' look at that only between steps. All who move in one "
        "step are let through, so the limit can be passed, and by far. The key limit holds under "
        'every method, as in limit = "beds - total(H)".'
        for flow in system.flows.values()
        if (counts := sorted({*_limited(flow, system)}))
    )


def switches(system: System) -> list[tuple[str, Node]]:
    """Each test or priority at which the state may make a flow or a change jump, and its place."""
    flows = (flow.attempts or flow for flow in system.flows.values() if not flow.overflow_of)
    roots = [(f"transitions.{flow.transition}", flow.hazard or flow.rate) for flow in flows]
    roots += [(f"levels.{name}", change) for name, change in system.levels.items()]
    tests = [
        (place, node)
        for place, root in roots
        for node in walk([root] if root else [])
        if node.op in _SWITCHES[:4]
    ]
    supplied = (flow for flow in system.flows.values() if flow.priority)
    tests += [(f"transitions.{flow.transition}.priority", flow.priority) for flow in supplied]
    return [(place, node) for place, node in tests if node.uses & {"compartment", "level"}]


def _limited(flow: Flow, system: System) -> Iterator[str]:
    flow = flow.attempts or flow
    rate = flow.hazard or flow.rate
    if rate is None or flow.overflow_of:
        return
    taken, given = flow.exchange(flow.branches[0])
    changes = {name: -count for name, count in taken.items()} | given
    for switch in walk([rate]):
        if switch.op not in _SWITCHES or "compartment" not in switch.uses:
            continue
        margin = switch.args[0] - switch.args[1]
        counts = {node.value[1] for node in symbols([margin], "compartment")} & changes.keys()
        if not counts or not (drift := _drift(margin, changes)):
            continue
        # What the switch comes to, once the transition has gone on for long enough.
        outcomes = {"minimum": switch.args[drift > 0], "maximum": switch.args[drift < 0]}
        after = outcomes.get(switch.op) or number(switch.op.startswith("less") and drift < 0)
        guard = counts <= taken.keys() - given.keys() and _never_early(margin, drift, flow, system)
        if not guard and _is_zero(rate, switch, after, system):
            yield from counts


def _drift(node: Node, changes: Mapping[str, int]) -> float:
    """Its sign says which way one firing moves an expression, if its parameters are positive."""

    def visit(part: Node, args: list[float]) -> float:
        if part.op == "symbol":
            return changes.get(part.value[1], 0) if part.value[0] == "compartment" else 0
        if part.op in ("subtract", "negative"):
            return sum(args[:-1]) - args[-1]
        if part.op == "divide":
            return args[0] or -args[1]
        if part.op == "multiply":
            return sum(args) * np.prod([np.sign(a.value) for a in part.args if a.op == "number"])
        # A test is a switch in its own right.
        return 0 if part.op in _SWITCHES[:4] else sum(args)

    return float(fold(node, visit))


def _never_early(margin: Node, drift: float, flow: Flow, system: System) -> bool:
    """Whether a test such as S > 0 holds for as long as the transition has anyone to take."""

    def value(others: float) -> np.ndarray:
        def lookup(leaf: Node) -> np.ndarray | float:
            kind, name = leaf.value
            if kind == "compartment":
                return flow.reactants.get(name, others) * np.ones([1] * len(system.dims))
            return system.values.get(name, 1.0)

        return system.evaluator(margin, lookup)

    return not any((value(others) * drift > 0).any() for others in (0.0, 1e9))


def _is_zero(rate: Node, switch: Node, after: Node, system: System) -> bool:
    def visit(node: Node, args: list[Node]) -> Node:
        if node is switch:
            return after
        if node.op == "where" and args[0].op == "number":
            return args[1] if args[0].value else args[2]
        if node.op == "where" and args[1] is args[2]:
            return args[1]
        if node.op in ("multiply", "minimum") and any(map(is_zero, args)):
            return _ZERO
        if node.op in ("divide", "power", *AGGREGATES) and args[0] is _ZERO:
            return _ZERO
        rebuilt = with_args(node, args)
        if args and all(arg.op == "number" for arg in args) and node.op not in AGGREGATES:
            return number(system.evaluator(rebuilt, float).item())  # type: ignore[arg-type]
        return rebuilt

    def is_zero(node: Node) -> bool:
        if node.op == "symbol" and node.value[0] == "parameter":
            return not np.any(system.values.get(node.value[1], 1))
        return node is _ZERO

    return is_zero(fold(rate, visit))
