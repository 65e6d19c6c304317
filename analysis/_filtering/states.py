"""Starting a filter's runs, and keeping a sample of them at each report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simcore import InputError, Model
from simcore._inputs import check_whole
from simcore._internals import (
    TIME,
    Block,
    Formula,
    Output,
    Settings,
    Simulator,
    Splice,
    check_fits_memory,
    check_settings,
    choose_outputs,
    output_bytes,
)
from simcore.analysis._filtering.reports import Reports

if TYPE_CHECKING:
    from simcore._internals import System

MAX_PARTICLES = 10**9
_MOST_KEPT = 1000
_KEPT_BYTES = 2**28


def has_one_course(system: System, settings: Settings) -> bool:
    """Whether all runs with the same parameters are the same."""
    return settings.method == "ode" and not system.begins_at_random


def spaced(count: int, size: int) -> np.ndarray:
    """The middles of `count` equal parts of `range(size)`."""
    return (2 * np.arange(count) + 1) * size // (2 * count)


def start_particles(model: Model, settings: Settings, particles: int, *, least: int) -> Block:
    simulator = Simulator(model, settings)
    return Block(simulator, check_particles(simulator, particles, least=least), settings.seed)


def check_particles(simulator: Simulator, particles: int, *, least: int, groups: int = 1) -> int:
    particles = check_whole("particles", particles, least, MAX_PARTICLES)
    needed = 3 * 8 * simulator.plan.kept_end * particles * groups
    check_fits_memory(needed, f"{particles * groups:,} particles", "Use fewer.")
    return particles


def changing_parameters(system: System) -> list[str]:
    """The parameters that events and random walks set."""
    targets = [node for trigger in system.triggers.values() for node in trigger.assignments]
    return list(dict.fromkeys(node.value[1] for node in targets if node.value[0] == "parameter"))


def picker(
    block: Block, runs: np.ndarray, blocks: str | None
) -> Callable[[np.ndarray], np.ndarray]:
    """What takes these (labels, count) runs from (runs, *strata) values."""
    return Splice(block.simulator.system, blocks, runs).of if blocks else lambda a: a[runs[0]]


class States:
    """An evenly spaced sample of the filtered runs, as (rows, runs, *strata) `arrays`."""

    def __init__(self, block: Block, reports: Reports, record: Sequence[str] | None) -> None:
        simulator, self._times = block.simulator, reports.times
        system, rows = simulator.system, len(reports.times)
        default = (*system.usual_outputs, *changing_parameters(system))
        names = check_settings({"record": record}, None).get("record", default)
        self.outputs: dict[str, Output] = choose_outputs(
            simulator.model, replace(simulator.settings, record=names)
        )
        for name, output in self.outputs.items():
            if output.observation:
                advice = (
                    "Record the transitions that it counts."
                    if output.observation.counts
                    else "Give its mean a name under [derived], and record that."
                )
                raise InputError(
                    f"record: {name!r} is an observation, which is not part of the state. {advice}"
                )
        room = _KEPT_BYTES // output_bytes(self.outputs, 1, rows)
        self.size = size = max(1, min(block.size, _MOST_KEPT, room))
        self.sample = spaced(size, block.size)
        nodes = [simulator.plan.lowered(output.node) for output in self.outputs.values()]
        self._formula = Formula(system.evaluator, nodes)
        self.arrays = [np.empty((rows, size, *block.shape(node))) for node in nodes]
        self.rows = 0

    def keep(
        self, block: Block, row: int, ancestors: np.ndarray | None = None, blocks: str | None = None
    ) -> None:
        """`ancestors` and `blocks` are those with which the block is about to be resampled."""
        runs = self.sample[None] if ancestors is None else ancestors[:, self.sample]
        pick, time = picker(block, runs, blocks), self._times[row]
        found = self._formula(lambda node: time if node is TIME else pick(block.read(node)))
        for array, values in zip(self.arrays, found, strict=True):
            array[row] = values
        self.rows = row + 1
