"""Which block each unknown belongs to, and copies of the shared ones for every block."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from simcore import InputError, Model
from simcore._internals import System, system_of, timetable_parameters, walk
from simcore.analysis._fitting.problem import Problem

SHARED = -1


def owners_of(problem: Problem) -> np.ndarray:
    """For each column, the position of its label in the stratum of the blocks, or SHARED."""
    model, owners = problem.simulator.model, np.full(problem.space.size, SHARED)
    for name, columns in problem.space.columns.items():
        parameter: Any = model.parameters[name]
        if problem.stratum in parameter.over:
            positions = np.indices(np.shape(parameter.value))
            owners[columns] = positions[parameter.over.index(problem.stratum)].ravel()
    return owners


def with_copies(problem: Problem) -> tuple[Problem, np.ndarray]:
    """The problem with its shared unknowns spread over the blocks, and each column's original.

    One that cannot vary between places, such as the time of an event, stays as it is.
    """
    assert problem.stratum
    model, originals = problem.simulator.model, []
    for name, columns in problem.space.columns.items():
        spread = _spread(model, name, problem.stratum)
        copies = 1 if spread is None else len(model.strata[problem.stratum])
        originals += [*range(columns.start, columns.stop)] * copies
        model = model if spread is None else spread
    settings, reports = problem.simulator.settings, problem.reports
    return Problem.of(model, settings, reports, "if2", problem.stratum), np.array(originals)


def _spread(model: Model, name: str, stratum: str) -> Model | None:
    parameter: Any = model.parameters[name]
    if stratum in parameter.over or name in timetable_parameters(system_of(model)):
        return None
    values = [parameter.value] * len(model.strata[stratum])
    copies = replace(parameter, value=values, over=(stratum, *parameter.over))
    try:
        spread = model.replace(parameters={**model.parameters, name: copies})
    except InputError:
        return None
    return spread if _outline(system_of(spread)) == _outline(system_of(model)) else None


def _outline(system: System) -> list[frozenset[str]]:
    """The strata of all that would mean something else with one more: sums, draws and pools."""
    flows, triggers = system.flows.values(), system.triggers.values()
    shaped = [*system.draws, *(trigger.condition for trigger in triggers)]
    shaped += [node for flow in flows for node in (flow.limit, flow.supply) if node]
    roots = [*shaped, *system.initial_expressions, *system.levels.values()]
    roots += [n for flow in flows for n in (flow.rate, flow.priority) if n]
    roots += [b.probability for flow in flows for b in flow.branches if b.probability]
    roots += [node for trigger in triggers for node in trigger.assignments.values()]
    roots += [node for each in system.observations.values() for node in each.expressions]
    nodes = walk(system.with_draws(roots))
    summed = [node.args[0].dims - node.dims for node in nodes if node.op == "total"]
    observed = [each.dims for each in system.observations.values()]
    return [*(node.dims for node in shaped), *observed, *summed]
