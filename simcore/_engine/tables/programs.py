"""The tables that run a plan's programs, and that say what depends on each row."""

from typing import Any

import numpy as np

from simcore._codegen.bounds import BRACKET
from simcore._codegen.plan import Plan
from simcore._codegen.stages import Program, Stage, Sum, leaves
from simcore._declaration.quantities import WEIGHTS
from simcore._engine.tables.ragged import grouped, joined, starts
from simcore._kernel import layout


def program_tables(plan: Plan) -> dict[str, Any]:
    sums = list(plan.stages.sums.values())
    first = starts(plan.rows.cells(step.target.dims) for step in sums)
    ranges = {step: (-1, first[i], first[i + 1]) for i, step in enumerate(sums)}
    count = layout.ASSIGNMENTS + len(plan.events)
    programs = [plan.programs.get(number, []) for number in range(count)]
    steps = np.array(
        [
            ranges[step] if isinstance(step, Sum) else (step.number, 0, plan.rows.cells(step.dims))
            for program in programs
            for step in program
        ]
    ).reshape(-1, 3)
    entries = [_entries(plan, step) for step in sums]
    owners = joined(
        e[0] - s.target.first + f for e, s, f in zip(entries, sums, first, strict=False)
    )
    order, sum_start = grouped(owners, first[-1])
    tables = {
        "program_start": starts(map(len, programs)),
        **dict(zip(("step_stage", "step_first", "step_last"), steps.T, strict=True)),
        "sum_count": first[-1],
        "sum_row": joined(plan.rows.of(step.target) for step in sums),
        "sum_start": sum_start,
        "sum_source": joined(e[1] for e in entries)[order],
        "sum_weight": joined((e[2] for e in entries), float)[order],
        "sum_is_computed": np.repeat([len(step.node.args) > 1 for step in sums], np.diff(first)),
        "weights_row": plan.slots[WEIGHTS].first if plan.system.computed else 0,
    }
    if plan.loop == "queue":
        tables |= _dependency_tables(plan, owners[order], tables, ranges)
    return tables


def _entries(plan: Plan, step: Sum) -> list[np.ndarray]:
    """Return the target rows, source rows and weights of a sparse sum."""
    rows, node, strata = plan.rows, step.node, list(plan.rows.sizes)
    target, source, weights = rows.of(step.target), rows.of(step.source), np.ones(())
    if node.op == "pick":
        for stratum, position in node.value:
            source = source.take([position], axis=strata.index(stratum))
    elif node.op == "mix":
        matrix = plan.system.matrices[node.value]
        axis = strata.index(matrix.stratum)
        target = np.moveaxis(target, axis, -1)[..., matrix.rows]
        source = np.moveaxis(rows.of(step.source, node.dims), axis, -1)[..., matrix.columns]
        weights = matrix.weights
        if matrix in (computed := plan.system.computed):
            weights = weights + sum(len(each.rows) for each in computed[: computed.index(matrix)])
    return list(np.broadcast_arrays(target, source, weights))


def _dependency_tables(
    plan: Plan, sum_of_entry: np.ndarray, tables: dict[str, Any], ranges: dict[Sum, Any]
) -> dict[str, Any]:
    """For each row: the stage cells that read it, and the sums that it is part of."""
    rows = plan.rows
    steps = dict.fromkeys([*plan.programs[layout.UPPER_RATES], *plan.programs[layout.WATCH]])
    read, tasks = [], [np.empty((0, 3), int)]
    for stage in steps:
        if isinstance(stage, Stage):
            written = rows.of(stage.outputs[0][1]).ravel()
            task = np.stack(np.broadcast_arrays(stage.number, np.arange(len(written)), written), 1)
            for leaf in leaves(stage):
                if leaf.uses & {"compartment", *BRACKET}:
                    read.append(rows.of(plan.slots[leaf], stage.dims))
                    tasks.append(task)
    reader_order, reader_start = grouped(joined(read), rows.end)
    followed = joined(np.arange(*ranges[step][1:]) for step in steps if isinstance(step, Sum))
    entries = np.flatnonzero(np.isin(sum_of_entry, followed))
    order, summer_start = grouped(tables["sum_source"][entries], rows.end)
    summer_order = entries[order]
    return {
        "reader_start": reader_start,
        "reader": np.concatenate(tasks)[reader_order],
        "summer_start": summer_start,
        "summer": sum_of_entry[summer_order],
        "summer_weight": tables["sum_weight"][summer_order],
        **_recipes(plan, [s for s in plan.programs[layout.RATES] if s not in steps], ranges),
    }


def _recipes(plan: Plan, steps: Program, ranges: dict[Sum, Any]) -> dict[str, Any]:
    """How to work out one rate alone: what makes each row, and which rows must be made first.

    `steps` are those that the queue does not keep up to date.
    """
    rows = plan.rows
    makers = np.zeros((rows.end, 2), np.int32)
    stale, owners, needs = np.zeros(rows.end, bool), [], []
    for step in steps:
        if isinstance(step, Sum):
            if not step.node.uses & {"compartment", "time"}:
                continue
            written = rows.of(step.target).ravel()
            makers[written, 0], makers[written, 1] = -1, np.arange(*ranges[step][1:])
            links = [_entries(plan, step)[:2]]
        else:
            written = rows.of(step.outputs[0][1])
            makers[written.ravel(), 0], makers[written.ravel(), 1] = (
                step.number,
                range(written.size),
            )
            sums = (leaf for leaf in leaves(step) if leaf.op != "symbol")
            links = [[written, rows.of(plan.slots[leaf], step.dims)] for leaf in sums]
        stale[written] = True
        for owner, needed in links:
            owners.append(owner[stale[needed]])
            needs.append(needed[stale[needed]])
    order, start = grouped(joined(owners), rows.end)
    return {
        "maker": makers,
        "needs_start": start,
        "needs": joined(needs)[order],
        "worklist_size": 1 << (rows.end + len(order)).bit_length(),
    }
