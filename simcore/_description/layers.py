"""Placing a directed graph in columns, so that arrows run left to right and seldom cross.

This is the layered method of Sugiyama, Tagawa and Toda (1981).
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from graphlib import TopologicalSorter
from itertools import accumulate, combinations, pairwise
from statistics import fmean

Edge = tuple[Hashable, Hashable]
Place = tuple[int, float]  # a column, and a height in rows

_SWEEPS = 8
_BEND_HEIGHT = 0.45  # of a row: an arrow that passes through a column needs less room than a box


def place(
    nodes: Sequence[Hashable], edges: Sequence[Edge]
) -> tuple[dict[Hashable, Place], dict[Edge, list[Place]]]:
    """Return each node's place, and the places that each edge passes from its start to its end."""
    forward = _without_cycles(nodes, edges)
    column = _columns(nodes, list(forward.values()))
    chains: dict[Edge, list[Hashable]] = {}
    for edge, (left, right) in forward.items():
        bends = {(edge, at, "bend"): at for at in range(column[left] + 1, column[right])}
        column.update(bends.items())
        chains[edge] = [left, *bends, right]
    ends = {bend: edge for edge, chain in chains.items() for bend in chain[1:-1]}
    links = [link for chain in chains.values() for link in pairwise(chain)]
    before, after = defaultdict(list), defaultdict(list)
    for left, right in links:
        before[right].append(left)
        after[left].append(right)
    layers: list[list[Hashable]] = [[] for _ in range(max(column.values()) + 1)]
    for node, at in column.items():
        layers[at].append(node)
    room = dict.fromkeys(column, _BEND_HEIGHT) | dict.fromkeys(nodes, 1.0)

    height: dict[Hashable, float] = {}
    for layer in layers:
        height |= _spaced(dict.fromkeys(layer, 0.0), room)
    attempts = []
    for sweep in range(_SWEEPS):
        for layer in layers[:: 1 if sweep % 2 else -1]:
            first, second = (before, after) if sweep % 2 else (after, before)
            layer.sort(key=height.__getitem__)
            wanted = {n: fmean(height[m] for m in first[n] or second[n] or [n]) for n in layer}
            height |= _spaced({n: wanted[n] for n in sorted(layer, key=wanted.__getitem__)}, room)
        attempts.append(dict(height))
    height = min(attempts[::-1], key=lambda each: _crossings(layers, after, each))
    # With the order settled, boxes line up with boxes, and passing arrows give way.
    for sweep in range(_SWEEPS):
        for layer in layers[:: 1 if sweep % 2 else -1]:
            wanted = {}
            for node in sorted(layer, key=height.__getitem__):
                sides = (before[node], after[node])[:: 1 if sweep % 2 else -1]
                near, far = ([m for m in side if m not in ends] for side in sides)
                wanted[node] = fmean(height[m] for m in ends.get(node) or near or far or [node])
            height |= _spaced(wanted, room)
    # Parts that nothing joins may have drifted apart.
    levels = sorted({*height.values()})
    gaps = (min(lower - upper, 1) for upper, lower in pairwise(levels))
    closed = dict(zip(levels, accumulate(gaps, initial=0.0), strict=True))
    places = {node: (column[node], closed[height[node]]) for node in column}
    routes = {
        edge: [places[node] for node in chain[:: 1 if forward[edge] == edge else -1]]
        for edge, chain in chains.items()
    }
    return {node: places[node] for node in nodes}, routes


def _without_cycles(nodes: Sequence[Hashable], edges: Sequence[Edge]) -> dict[Edge, Edge]:
    """Turn round each edge that closes a cycle. Those against the declared order are tried last."""
    rank = {node: index for index, node in enumerate(nodes)}
    reaches = {node: {node} for node in nodes}
    forward = {}
    for edge in sorted(edges, key=lambda edge: rank[edge[0]] > rank[edge[1]]):
        left, right = forward[edge] = edge[::-1] if edge[0] in reaches[edge[1]] else edge
        for reached in reaches.values():
            if left in reached:
                reached |= reaches[right]
    return forward


def _columns(nodes: Sequence[Hashable], edges: list[Edge]) -> dict[Hashable, int]:
    before = {node: [left for left, right in edges if right == node] for node in nodes}
    column = dict.fromkeys(nodes, 0)
    for node in TopologicalSorter(before).static_order():
        column[node] = max((column[left] + 1 for left in before[node]), default=0)
    for node in nodes:
        if not before[node]:
            column[node] = min((column[b] - 1 for a, b in edges if a == node), default=0)
    return column


def _spaced(wanted: dict[Hashable, float], room: dict[Hashable, float]) -> dict[Hashable, float]:
    """The nearest heights, in the order given, at which nothing overlaps.

    Neighbours that would overlap are pooled, and a pool with boxes in it suits those alone.
    """

    def shift(pool: list[Hashable]) -> float:
        largest = max(room[node] for node in pool)
        return fmean(wanted[node] - offsets[node] for node in pool if room[node] == largest)

    offsets, used = {}, 0.0
    pools: list[list[Hashable]] = []
    for node in wanted:
        offsets[node] = used + room[node] / 2
        used += room[node]
        pools.append([node])
        while len(pools) > 1 and shift(pools[-2]) > shift(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return {node: offsets[node] + shift(pool) for pool in pools for node in pool}


def _crossings(
    layers: list[list[Hashable]], after: dict[Hashable, list], height: dict[Hashable, float]
) -> int:
    return sum(
        (a - c) * (b - d) < 0
        for layer in layers
        for (a, b), (c, d) in combinations(
            [(height[left], height[right]) for left in layer for right in after[left]], 2
        )
    )
