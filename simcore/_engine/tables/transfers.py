"""The tables of transfers, and why one failed. See `simcore._kernel.transfers`."""

from collections.abc import Callable, Mapping

import numpy as np

from simcore._codegen.plan import Plan
from simcore._declaration.transfers import Trade
from simcore._engine.tables.ragged import starts
from simcore._engine.tables.words import Tables
from simcore._errors import listing
from simcore._expressions.tree import Node, declared_name


def transfer_tables(plan: Plan) -> list[Tables]:
    """Tables for each transfer. They point to the model's own columns, which are not copied."""
    found, earlier = [], 0
    for trade in plan.system.transfers.values():
        rows, tables = trade.rows, Tables()
        # Each choice has two lists of cells: those that it draws from, and that of its arrivals.
        cells = [
            _cells(plan, trade, parts, picked)
            for picked in rows.choices
            for parts in (trade.among, (trade.into,) if trade.into else ())
        ]
        columns = ("time", "source", "target", "count", "choice")
        tables.update({f"move_{name}": getattr(rows, name) for name in columns})
        tables.update(
            {
                "moves": len(rows),
                "earlier_moves": earlier,
                "partial": trade.partial,
                "whole": plan.method.whole,
                "cell_start": starts(map(len, cells)),
                "cells": np.concatenate([np.empty((0, 4), int), *cells]),
            }
        )
        found.append(tables)
        earlier += len(rows)
    return found


def _cells(
    plan: Plan, trade: Trade, parts: tuple[Node, ...], picked: Mapping[str, str]
) -> np.ndarray:
    """For each cell and then its count: the row in the first label, and the step to the next."""
    strata = plan.system.scope.strata
    axis = list(strata).index(trade.stratum)

    def rows_and_steps(node: Node, dims: frozenset[str]) -> list[np.ndarray]:
        rows = plan.rows.of(plan.slots[node], dims)
        first, second = (
            np.moveaxis(rows, axis, 0)[label : label + 1]
            for label in (0, min(1, rows.shape[axis] - 1))
        )
        place = tuple(
            labels.index(picked[name]) if name in dims and name in picked else slice(None)
            for name, labels in strata.items()
            if name != trade.stratum
        )
        return [first[0, *place].ravel(), (second - first)[0, *place].ravel()]

    cells = [
        np.column_stack([*rows_and_steps(p, p.dims), *rows_and_steps(trade.counter, p.dims)])
        for p in parts
    ]
    return np.concatenate([np.empty((0, 4), int), *cells])


def describe_shortage(
    trades: Mapping[str, Trade], row: int, held: Callable[[dict[str, str], Node], float]
) -> str:
    """`row` counts through all the tables. `held` gives a count in some labels."""
    for name, trade in trades.items():  # noqa: B007
        if row < len(trade.rows):
            break
        row -= len(trade.rows)
    rows = trade.rows
    place = {trade.stratum: rows.labels[rows.source[row]], **rows.choices[rows.choice[row]]}
    names = dict.fromkeys(declared_name(part.value[1]) for part in trade.among)
    return (
        f"{rows.place(row)} of the transfers {name!r} takes {rows.count[row]:.10g} from "
        f"{', '.join(f'{stratum} {label!r}' for stratum, label in place.items())}, which has "
        f"{sum(held(place, part) for part in trade.among):.10g} in {listing(names)}. "
        "To take what there is, set partial = true."
    )
