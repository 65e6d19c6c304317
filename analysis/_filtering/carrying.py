"""Carrying filtered runs on past the data, under the same model or a variant of it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from simcore import InputError
from simcore._internals import (
    Block,
    History,
    Observation,
    Output,
    Simulator,
    System,
    choose_outputs,
    reached_back,
    record_block,
    symbol,
)
from simcore.analysis._filtering.changes import names_in
from simcore.analysis._filtering.repeats import repeatable


def stops_for(system: System, outputs: Mapping[str, Output], times: np.ndarray) -> np.ndarray:
    """Where a filter must stop, for the reports at `times` to count the right past events."""
    return reached_back([o for o in system.observations.values() if o.output in outputs], times)


def outputs_of(variant: Simulator, outputs: Mapping[str, Output]) -> dict[str, Output]:
    """The same outputs, with the delays that a region or a scenario gives them."""
    record = tuple(output.text for output in outputs.values())
    data = {name: each.observation.data for name, each in outputs.items() if each.observation}
    own = choose_outputs(variant.model, replace(variant.settings, record=record), data)
    for name, output in own.items():
        if output.dims != outputs[name].dims:
            raise InputError(f"it changes the strata of {name!r}, which is recorded.")
    return own


def is_spent(block: Block, event: str, runs: np.ndarray | slice = slice(None)) -> bool:
    dims = block.simulator.system.triggers[event].condition.dims
    return bool(block.read(symbol("spent", event, dims))[runs].all())


def record_from(
    filtered: Block,
    runs: Block,
    changed: Collection[str],
    outputs: Mapping[str, Output],
    times: np.ndarray,
) -> dict[str, np.ndarray]:
    """Take runs that have just branched from a filter through `times`, which begin at its end."""
    outputs, system = outputs_of(runs.simulator, outputs), runs.simulator.system
    earlier = {
        old.output: old
        for name, old in filtered.simulator.system.observations.items()
        if old.output in outputs and not _same_delay(old, system.observations[name], changed)
    }
    if earlier and runs.history is None:  # nothing is on its way
        nodes = (node for each in system.observations.values() for node in each.counts)
        empty = {node: np.empty((runs.size, 0, *runs.shape(node))) for node in nodes}
        runs.history = History(np.array([runs.time]), empty)
    watched, held = {}, {}
    for event in repeatable(system):
        condition = system.triggers[event].condition
        if not names_in(system, [condition]) & {*changed}:
            continue
        dims = condition.dims
        held[event] = runs.read(symbol("was", event, dims)) != 0
        for kind in ("was", "fired"):
            node = symbol(kind, event, dims)
            watched[f"{kind} {event}"] = Output(node, "value", (), runs.shape(node), np.float64)
    found = record_block(runs, outputs | watched, times, earlier=earlier)
    for event, before in held.items():
        released = before & (found[f"was {event}"][:, 0] == 0)
        if (released & found[f"fired {event}"].any(axis=1)).any():
            raise InputError(
                f"it puts off the event {event!r}, which has happened by time {times[0]:g}, so "
                "that it would happen twice. Leave its condition as it is, or give the model's "
                "event once = true, so that the change reaches only runs that have not had it."
            )
    return {name: found[name] for name in outputs}


def _same_delay(old: Observation, new: Observation, changed: Collection[str]) -> bool:
    return not (old.delay and new.delay) or (
        {*changed}.isdisjoint(old.delay.parameters)
        and np.array_equal(old.delay.lags, new.delay.lags)
        and np.array_equal(old.delay.shares, new.delay.shares)
    )
