"""Choosing among many rates in logarithmic time, from a tree of partial sums.

Each node is summed afresh from its children, never adjusted, so no residue builds up. Nodes have
eight children, which share a cache line, and the sums before each child are kept in another.
"""

from simcore._kernel.lanes import Frame, count_bits, inline, kernel, mask_bits
from simcore._kernel.layout import TREE_BRANCHING
from simcore._kernel.memory import Pointer, Tables, shifted
from simcore._kernel.values import REAL, vector


@inline
def _partial_sums(x: Pointer) -> tuple[float, float, float, float, float, float, float, float]:
    two, four, six, eight = x[0] + x[1], x[2] + x[3], x[4] + x[5], x[6] + x[7]
    half = two + four
    most = half + six
    return x[0], two, two + x[2], half, half + x[4], most, most + x[6], half + (six + eight)


@inline
def refresh(frame: Frame, tables: Tables, level: int, parent: int) -> None:
    """Sum again one node of the level above `level`."""
    children = shifted(frame, tables.tree_start[level] + parent * TREE_BRANCHING)
    *before, total = _partial_sums(children)
    for child, value in enumerate(before, start=1):
        children[tables.tree_size + child] = value
    frame[tables.tree_start[level + 1] + parent] = total


@kernel
def refresh_above(frame: Frame, tables: Tables, leaf: int) -> None:
    for level in range(tables.tree_levels):
        leaf >>= 3
        refresh(frame, tables, level, leaf)


@kernel
def refresh_all(frame: Frame, tables: Tables) -> None:
    count = tables.base_count
    for level in range(tables.tree_levels):
        count = (count + TREE_BRANCHING - 1) >> 3
        for parent in range(count):
            refresh(frame, tables, level, parent)


@inline
def total_rate(frame: Frame, tables: Tables) -> float:
    return frame[tables.tree_start[tables.tree_levels]]


@inline
def _child_at(before: Pointer, pick: float) -> int:
    address = before.emit("bitcast", before, vector(REAL, TREE_BRANCHING).as_pointer())
    return count_bits(mask_bits(before.emit("load", address, align=8) <= pick) >> 1)


@kernel
def find_leaf(frame: Frame, tables: Tables, pick: float) -> tuple[int, float]:
    """Return the leaf at `pick` along the total, and how far into that leaf it lies."""
    node = 0
    for level in range(tables.tree_levels - 1, -1, -1):
        children = shifted(frame, tables.tree_start[level] + node * TREE_BRANCHING)
        before = shifted(children, tables.tree_size)
        child = _child_at(before, pick)
        # Rounding must never choose a rate of zero.
        while children[child] == 0.0 and child > 0:
            child -= 1
        pick -= before[child]
        node = node * TREE_BRANCHING + child
    return node, pick
