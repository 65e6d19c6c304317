"""The tables of a model's draws, and of the clocks that its individuals carry."""

from typing import Any

import numpy as np

from simcore._codegen.plan import Plan
from simcore._compiler.native import library_function
from simcore._engine.tables.ragged import grouped, joined, starts
from simcore._expressions.tree import Node, symbols


def draw_numbers(plan: Plan) -> dict[Node | str, np.ndarray]:
    """Number every draw in every stratum."""
    shapes = [plan.rows.of(draw.result) for draw in plan.draws.values()]
    first = starts(shape.size for shape in shapes)
    return {
        key: start + np.arange(shape.size).reshape(shape.shape)
        for key, shape, start in zip(plan.draws, shapes, first, strict=False)
    }


def draw_tables(plan: Plan) -> dict[str, Any]:
    draws, rows, numbers = list(plan.draws.values()), plan.rows, draw_numbers(plan)
    sizes = [array.size for array in numbers.values()]
    table = starts(len(draw.distribution.values) for draw in draws)

    def used_by(roots: Any) -> np.ndarray:
        used = symbols(roots, "draw")
        return joined(array for key, array in numbers.items() if key in used)

    stepped = used_by(plan.islands.inputs.values() if plan.islands else plan.rates)
    by_event = [used_by(assignments.values()) for assignments in plan.assignments.values()]
    return {
        "draw_first": joined(rows.of(d.first, d.result.dims) for d in draws),
        "draw_second": joined(rows.of(d.second, d.result.dims) for d in draws),
        "draw_row": joined(rows.of(d.result) for d in draws),
        "draw_table": np.repeat(table[:-1], sizes),
        "draw_table_end": np.repeat(table[1:], sizes),
        "empirical_value": joined((d.distribution.values for d in draws), float),
        "empirical_cumulative": joined(
            (np.cumsum([0, *d.distribution.probabilities])[:-1] for d in draws), float
        ),
        "step_draw_count": len(stepped),
        "step_draws": stepped,
        "event_draw_start": starts(map(len, by_event)),
        "event_draws": joined(by_event),
    }


def samplers(plan: Plan, width: int) -> np.ndarray:
    """The address of each draw's sampler. Only the families in use are compiled."""
    draws = plan.draws.values()
    families = (draw.distribution.family for draw in draws)
    found = [
        library_function("simcore._distributions.entries", "redraw", width, (), f) for f in families
    ]
    return np.repeat(found, [plan.rows.cells(draw.result.dims) for draw in draws])


def clock_tables(plan: Plan, channel_start: np.ndarray, *, track_all: bool) -> dict[str, Any]:
    system, numbers = plan.system, draw_numbers(plan)
    tracked = np.full(plan.state_count, track_all)
    states, bases, draws, branching = [], [], [], []
    for index, (name, flow) in enumerate(system.flows.items()):
        if flow.dwell:
            source = system.scope.names[next(iter(flow.reactants))]
            state = plan.rows.of(plan.slots[source], flow.dims).ravel() - plan.state_row
            tracked[state], base, shape = True, plan.bases(index), system.evaluator.shape(flow.dims)
            leads_somewhere = np.diff(channel_start)[base] > 0
            states.append(state[leads_somewhere])
            bases.append(base[leads_somewhere])
            draws.append(np.broadcast_to(numbers[name], shape).ravel()[leads_somewhere])
            branching += [bases[-1]] if flow.branches[0].probability else []
    order, start = grouped(joined(states), plan.state_count)
    return {
        "tracked": tracked,
        "base_rings": np.isin(np.arange(plan.rate_count), joined(bases)),
        "clock_start": start,
        "clock_base": joined(bases)[order],
        "clock_draw": joined(draws)[order],
        "branching_bases": joined(branching),
        "branch_count": len(joined(branching)),
    }
