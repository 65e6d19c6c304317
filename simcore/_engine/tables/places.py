"""The tables of limits and supplies. See `simcore._kernel.places`."""

from typing import Any

import numpy as np

from simcore._codegen.plan import Plan
from simcore._declaration.flows import Flow
from simcore._engine.tables.ragged import grouped, joined, starts
from simcore._expressions.tree import Node


def place_tables(plan: Plan, channel_start: np.ndarray) -> dict[str, Any]:
    system, rows, groups = plan.system, plan.rows, plan.groups
    number = {name: index for index, name in enumerate(system.flows)}
    overflow = {flow.overflow_of: name for name, flow in system.flows.items()}
    group_start = starts(rows.cells(group.dims) for group in groups)

    def row(node: Node | None, dims: frozenset[str]) -> np.ndarray:
        return rows.of(plan.places[node], dims) if node else np.zeros(rows.cells(dims), int)

    def channels(name: str | None, flow: Flow) -> np.ndarray:
        return channel_start[plan.bases(number[name])] if name else row(None, flow.dims) - 1

    owners, claims = [], []
    for group, first in zip(groups, group_start, strict=False):
        pools = first + np.arange(rows.cells(group.dims)).reshape(
            system.evaluator.shape(group.dims)
        )
        for name, flow in group.flows.items():
            owners.append(np.broadcast_to(pools, system.evaluator.shape(flow.dims)))
            source = system.scope.names[next(iter(flow.reactants))] if flow.supply else None
            claims.append(
                {
                    "claim_channel": channels(name, flow),
                    "claim_overflow": channels(overflow.get(name), flow),
                    "claim_source": rows.of(plan.slots[source], flow.dims)
                    if source
                    else row(None, flow.dims),
                    "claim_priority": row(flow.priority, flow.dims),
                    "claim_limit": row(None if group.limit else flow.limit, flow.dims),
                }
            )
    order, pool_start = grouped(joined(owners), group_start[-1])
    most = (plan.most_in_span.get(plan.lowered(g.supply)) if g.supply else None for g in groups)
    return {
        "limit_count": sum(not group.supply for group in groups),
        "group_count": len(groups),
        "group_start": group_start,
        "credit_row": plan.counts_end,
        "pool_start": pool_start,
        "pool_limit": joined(row(group.limit, group.dims) for group in groups),
        "pool_supply": joined(row(group.supply, group.dims) for group in groups),
        "pool_most": joined(
            rows.of(slot) if slot else row(group.supply, group.dims)
            for group, slot in zip(groups, most, strict=True)
        ),
        **{key: joined(claim[key] for claim in claims)[order] for key in claims[0]},
    }
