"""The tables that take values between a whole model's rows and those of its islands."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from simcore._codegen.islands import Islands
from simcore._codegen.plan import Plan
from simcore._engine.tables.draws import draw_numbers
from simcore._engine.tables.ragged import joined
from simcore._expressions.tree import Node, make


def island_tables(whole: Plan, islands: Islands, one: Plan) -> dict[str, Any]:
    """Sources and targets are (row of an island, group, lane). Spare lanes repeat the last."""
    lanes, names = islands.lanes, list(whole.rows.sizes)
    axes = [names.index(name) for name in names if name in islands.dims]
    island_in = np.minimum(np.arange(islands.groups * lanes), islands.count - 1)

    def by_group(arrays: Iterable[np.ndarray]) -> np.ndarray:
        columns = [
            np.moveaxis(a, axes, range(len(axes))).reshape(islands.count, -1) for a in arrays
        ]
        table = np.hstack([np.empty((islands.count, 0), int), *columns])
        return table[island_in].reshape(islands.groups, lanes, -1).transpose(2, 0, 1)

    def rows_of(pairs: list[tuple[Node, Node]]) -> tuple[np.ndarray, np.ndarray]:
        outer = (whole.rows.of(whole.slots[node], node.dims | islands.dims) for _, node in pairs)
        return joined(one.rows.of(one.slots[node]) for node, _ in pairs), by_group(outer)

    def outside(node: Node) -> tuple[Node, Node]:
        return node, make(node.op, (), node.value, node.dims | islands.dims)

    inputs = list(islands.inputs.items())
    shared, shared_source = rows_of([pair for pair in inputs if not pair[1].dims & islands.dims])
    varying = [pair for pair in inputs if pair[1].dims & islands.dims]
    own, own_source = rows_of([*varying, *map(outside, one.states)])
    flows, target = rows_of(list(map(outside, [*one.states, *one.counters])))
    draws = draw_numbers(whole)
    apart = [(np.diff(rows) != 1).any(axis=(0, 2)) for rows in (own_source, target)]
    return {
        "consecutive_groups": np.argmax([*(apart[0] | apart[1]), True]),
        "island_count": islands.count,
        "island_places": len(island_in),
        "one_step": whole.method.fixed_step
        and bool(islands.one_step or whole.watches or whole.wrapped),
        "first_step": whole.method.first_step,
        "kept_count": len(islands.kept),
        "kept_row": islands.kept,
        "shared_count": len(shared),
        "input_count": len(own),
        "input_row": np.concatenate([shared, own]),
        "shared_source": shared_source[:, 0, 0],
        "input_source": own_source,
        "output_target": target[np.argsort(flows)],
        "island_draws": by_group(draws[outside(node)[1]] for node in one.system.draws),
    }
