"""A model flattened to a reaction network, with every stratum written out.

A *base* is one transition in one stratum, and has one rate. Its *channels* are its outcomes: the
destinations of a move, or the branches of a dwell. A channel's *terms* are the rows that it
needs or changes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._codegen.plan import Plan, sole_source
from simcore._declaration.flows import Branch, Flow
from simcore._engine.tables.ragged import grouped, joined, starts
from simcore._errors import InputError

MAX_CHANNELS = 50_000_000


@dataclass(frozen=True)
class Routes:
    """For each channel of one branch: the cell it leaves, the cell it reaches, and its weight."""

    origin: np.ndarray
    destination: np.ndarray
    weight: np.ndarray


def network_tables(plan: Plan) -> dict[str, Any]:
    system, rows = plan.system, plan.rows
    bases = [plan.bases(index) for index in range(len(system.flows))]
    base_count, by_base = sum(map(len, bases)), np.argsort(joined(bases))

    def state_rows(name: str, flow: Flow, cell: np.ndarray) -> np.ndarray:
        return rows.of(plan.slots[system.scope.names[name]], flow.dims).ravel()[cell]

    channels: dict[str, list[Any]] = {
        key: [] for key in ("base", "weight", "counter", "probability", "source", "keeps_clock")
    }
    terms: list[tuple[np.ndarray, np.ndarray, int, int]] = []
    total = 0
    for index, flow in enumerate(system.flows.values()):
        for branch in flow.branches:
            routes = routes_of(plan, flow, branch)
            origin, count = routes.origin, len(routes.origin)
            source, slot = sole_source(flow), plan.probabilities.get(branch.name)
            columns = {
                "base": bases[index][origin],
                "weight": routes.weight,
                "counter": rows.of(plan.slots[flow.counter(branch)]).ravel()[origin],
                "probability": rows.of(slot, flow.dims).ravel()[origin] if slot else 0,
                "source": state_rows(source, flow, origin) if source and flow.rate else 0,
                "keeps_clock": flow.reactants == branch.products,
            }
            for key, column in columns.items():
                channels[key].append(np.broadcast_to(column, count))
            ids = np.arange(total, total + count)
            terms += [(ids, state_rows(c, flow, origin), -n, n) for c, n in flow.reactants.items()]
            terms += [
                (ids, state_rows(c, flow, routes.destination), n, 0)
                for c, n in branch.products.items()
            ]
            total += count

    order, channel_start = grouped(joined(channels["base"]), base_count)
    flat = {
        key: joined(parts, float if key == "weight" else np.int64)[order]
        for key, parts in channels.items()
    }
    cumulative = _running_sums(flat["weight"], channel_start)
    base_weight = np.zeros(base_count)
    np.maximum.at(base_weight, flat["base"], cumulative)
    return {
        "base_flow": joined(np.full(len(own), n) for n, own in enumerate(bases))[by_base],
        "base_count": base_count,
        "channel_count": total,
        "channel_start": channel_start,
        "channel_cumulative": cumulative,
        "base_weight": base_weight,
        "keeps_clock": flat["keeps_clock"],
        **{f"channel_{key}": flat[key] for key in ("base", "weight", "counter", "probability")},
        **_term_tables(terms, np.argsort(order), plan.flow_end),
        **_exit_tables(flat["source"]),
    }


def routes_of(plan: Plan, flow: Flow, branch: Branch) -> Routes:
    sizes = {name: size for name, size in plan.rows.sizes.items() if name in flow.dims}
    cells = np.arange(plan.rows.cells(flow.dims))
    if flow.move is None:
        return Routes(cells, cells, np.ones(len(cells)))
    if matrix := plan.system.matrices.get(flow.move):
        # Going nowhere is no event.
        kept = (matrix.rows != matrix.columns) | (flow.reactants != branch.products)
        stratum = matrix.stratum
        leaving, reaching, weights = matrix.rows[kept], matrix.columns[kept], matrix.weights[kept]
    else:
        stratum = flow.move
        leaving = np.arange(sizes[stratum] - 1)
        reaching, weights = leaving + 1, np.ones(len(leaving))
    if (count := len(leaving) * len(cells) // sizes[stratum]) > MAX_CHANNELS:
        raise InputError(
            f"transitions.{branch.name}: the move has {count:,} routes; the limit is "
            f"{MAX_CHANNELS:,}. Set the matrix's negligible entries to zero."
        )
    grid = np.moveaxis(cells.reshape(list(sizes.values())), list(sizes).index(stratum), -1)
    origin = grid[..., leaving]
    weights = np.broadcast_to(weights, origin.shape)
    return Routes(origin.ravel(), grid[..., reaching].ravel(), weights.ravel())


def _running_sums(weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Sum within each base alone, so that one base's large weights cannot swamp another's."""
    sums, lengths = weights.copy(), np.diff(start)
    for offset in range(1, lengths.max(initial=0)):
        at = start[:-1][lengths > offset] + offset
        sums[at] += sums[at - 1]
    return sums


def _term_tables(
    terms: list[tuple[np.ndarray, np.ndarray, int, int]], renumbered: np.ndarray, row_limit: int
) -> dict[str, np.ndarray]:
    """Merge the terms of one channel and row, so that a catalyst is needed but not changed."""
    keys = joined(renumbered[ids] * row_limit + rows for ids, rows, _, _ in terms)
    merged, inverse = np.unique(keys, return_inverse=True)
    changes = joined(np.full(len(term[0]), term[2]) for term in terms)
    needs = joined(np.full(len(term[0]), term[3]) for term in terms)
    return {
        "term_start": starts(np.bincount(merged // row_limit, minlength=len(renumbered))),
        "term_row": merged % row_limit,
        "term_change": np.bincount(inverse, changes),
        "term_need": np.bincount(inverse, needs),
    }


def _exit_tables(source: np.ndarray) -> dict[str, Any]:
    """Group channels by the row that they take from. Those that take nothing come last."""
    rows = np.unique(source[source > 0])
    owners = np.where(source > 0, np.searchsorted(rows, source), len(rows))
    order, start = grouped(owners, len(rows) + 1)
    return {
        "source_count": len(rows),
        "source_row": rows,
        "exit_start": start,
        "exit_channel": order,
    }
