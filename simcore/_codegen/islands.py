"""Strata that can be simulated apart from one stop to the next, such as herds between trades.

Each combination of their labels is an island. One island's model is the whole model without those
strata, and islands then fill the lanes that runs otherwise would. Whatever an island reads from
beyond itself is one of its inputs, which the whole model works out at each stop.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simcore._declaration.flows import Flow
from simcore._declaration.quantities import WEIGHTS
from simcore._declaration.system import System
from simcore._expressions.scope import Scope
from simcore._expressions.tree import AGGREGATES, Node, make, number, symbol, symbols, walk
from simcore._kernel import layout
from simcore._kernel.method import Method

# Measured limits. Fixed steps are fast with runs in the lanes too, so few islands would only
# leave lanes idle. An island's events work out all of its rates, so it must be small.
_FEWEST_FOR_EVENTS, _FEWEST_FOR_STEPS = 3, 64
_MOST_RATES_FOR_EVENTS = 128
# Between transfers events are few, and wider lanes share the cost of entering and leaving.
_WIDE_LANES, _FEWEST_FOR_WIDE = 16, 256

_STREAM_ROWS = range(layout.STREAM, layout.STREAM + 4)
_WINDOW_ROWS = (layout.WINDOW_START, layout.WINDOW_END, layout.WINDOW_WIDTH, layout.NULLS_LEFT)
_BATCH_ROWS = range(layout.DIRECT_LEFT, layout.BATCH_KEY + 1)


@dataclass(frozen=True, eq=False)
class Islands:
    """The islands of a model under one method.

    Attributes:
        system: The model of one island.
        inputs: For each parameter of that model, the whole model's symbol or aggregate.
        lanes: How many go at once.
        groups: How many times the islands fill the lanes.
        kept: The rows that an island's solver keeps between stops.
        one_step: Whether inputs change with every step.
    """

    dims: frozenset[str]
    system: System
    inputs: dict[Node, Node]
    count: int
    lanes: int
    groups: int
    kept: tuple[int, ...]
    one_step: bool


def find_islands(system: System, method: Method, lowered: Callable[[Node], Node]) -> Islands | None:
    flows, sizes = list(system.flows.values()), system.evaluator.sizes
    if not (flows and sizes and method.whole) or (system.levels and not method.fixed_step):
        return None
    rates = [lowered(flow.rate) for flow in flows if flow.rate]
    dims = _apart(system, rates, method)
    count = math.prod(sizes[name] for name in dims)
    size = sum(math.prod(sizes[name] for name in flow.dims - dims) for flow in flows)
    if method.fixed_step:
        worthwhile = count >= _FEWEST_FOR_STEPS
    else:
        worthwhile = count >= _FEWEST_FOR_EVENTS and size <= _MOST_RATES_FOR_EVENTS
    if not worthwhile:
        return None
    island, inputs = _one_island(system, dims, rates, lowered)
    kept = [layout.TIME, *_STREAM_ROWS, *[layout.STEP] * (not method.only_events)]
    if method.fires_events:
        kept += [layout.CLOCK, *_BATCH_ROWS]
        kept += _WINDOW_ROWS if any("time" in rate.uses for rate in rates) else ()
    changing = any(
        node.uses & {"compartment", "level", "time", "draw", "dt"} for node in inputs.values()
    )
    # Fixed steps do not stop for the knots of a line, so any of them may pass one.
    changing |= method.fixed_step and bool(symbols(rates, "origin"))
    wide = system.transfers and method.only_events and count >= _FEWEST_FOR_WIDE
    lanes = _WIDE_LANES if wide else method.lanes
    return Islands(dims, island, inputs, count, lanes, -(-count // lanes), tuple(kept), changing)


def _crossed(system: System, node: Node) -> frozenset[str]:
    """The strata across which an operation gathers."""
    if node.op == "mix":
        return frozenset([system.matrices[node.value].stratum])
    return node.args[0].dims - node.dims if node.op in AGGREGATES else frozenset()


def _apart(system: System, rates: list[Node], method: Method) -> frozenset[str]:
    """The strata across which nobody moves, and nothing acts between stops."""
    dims = system.dims.intersection(*(system.scope.names[name].dims for name in system.initial))
    for flow in system.flows.values():
        if flow.limit and not flow.supply:
            shared = (node for node in walk([flow.limit]) if "compartment" in node.uses)
            dims = (dims & flow.limit.dims).difference(*(_crossed(system, n) for n in shared))
        if flow.move:
            matrix = system.matrices.get(flow.move)
            dims -= {matrix.stratum if matrix else flow.move}
    changing = (node for node in walk(rates) if node.uses & {"compartment", "time"})
    quiet = dims.difference(*(_crossed(system, node) for node in changing))
    if not method.fixed_step:
        watched = [t.condition for t in system.triggers.values() if not t.timed]
        return frozenset() if symbols(watched, "compartment") else quiet
    # A step reads only the state at its start, so strata that affect each other will do too.
    sizes = system.evaluator.sizes
    for name in sorted(dims - quiet, key=lambda name: -sizes[name]):
        if math.prod(sizes[each] for each in quiet) < _FEWEST_FOR_STEPS:
            quiet |= {name}
    return quiet


def _one_island(
    system: System, dims: frozenset[str], rates: list[Node], lowered: Callable[[Node], Node]
) -> tuple[System, dict[Node, Node]]:
    strata = {name: labels for name, labels in system.scope.strata.items() if name not in dims}
    island = System(Scope(strata=strata), matrices=system.matrices, computed=system.computed)
    inputs = {WEIGHTS: WEIGHTS} if system.computed else {}
    gathering = [node for node in walk(rates) if _crossed(system, node) & dims]
    seen_across = set(symbols(gathering, "draw"))
    done: dict[Node, Node] = {}

    def is_input(node: Node) -> bool:
        if node.op != "symbol":
            return bool(_crossed(system, node) & dims)
        if node.value[0] == "draw":
            return node in seen_across or not dims <= node.dims
        return node.value[0] not in ("compartment", "time", "dt") and not (
            node.value[0] == "index" and node.dims - dims
        )

    def within(root: Node) -> Node:
        for node in walk([lowered(root)], stop=lambda node: node in done or is_input(node)):
            if node in done:
                continue
            if is_input(node):
                name = f"input_{len(inputs)}"
                done[node] = island.scope.names[name] = symbol("parameter", name, node.dims - dims)
                inputs[done[node]], island.values[name] = node, np.zeros(())
                continue
            args = tuple(done[arg] for arg in node.args)
            done[node] = make(node.op, args, node.value, node.dims - dims)
        return done[lowered(root)]

    for name in system.initial:
        island.scope.names[name], island.initial[name] = within(system.scope.names[name]), number(0)

    def flow_within(flow: Flow) -> Flow:
        """The whole model hands out supplies."""
        limit = None if flow.supply else flow.limit
        rate, hazard, limit = (node and within(node) for node in (flow.rate, flow.hazard, limit))
        attempts = flow.attempts and flow_within(flow.attempts)
        flow = replace(flow, dims=flow.dims - dims, supply=None, priority=None)
        return replace(flow, rate=rate, hazard=hazard, limit=limit, attempts=attempts)

    island.flows = {name: flow_within(flow) for name, flow in system.flows.items()}
    for node, law in system.draws.items():
        if node in done and not is_input(node):
            first, second = within(law.first), within(law.second)
            island.draws[done[node]] = replace(law, first=first, second=second)
    return island, inputs
