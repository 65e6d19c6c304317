"""Keeping the outputs of chosen paths, at the start and at each report."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from simcore import InputError, SimulationError
from simcore._internals import TIME, Formula, Output, Scripted, Simulator, choose_outputs
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.reports import Reports

Pick = Callable[[np.ndarray], np.ndarray]


def outputs_for(
    simulator: Simulator, reports: Reports, record: tuple[str, ...]
) -> dict[str, Output]:
    """A report that takes something from the data is NaN where they lack it, and so is real."""
    timed = reports.timed(simulator.system.observations, simulator.settings.t0)
    data = {timed[name].output: timed[name].data for name in reports.values}
    outputs = choose_outputs(simulator.model, replace(simulator.settings, record=record), data)
    for name, output in outputs.items():
        if output.observation and name not in data:
            raise InputError(
                f"record: the observation {name!r} has no data. Record what it counts."
            )
        if data.get(name):
            outputs[name] = replace(output, dtype=np.float64)
    return outputs


class Keeper:
    """Fills (paths, time, *strata) `arrays`. Making one takes its block through the events at t0.

    `first` picks the paths' values from those of all the block's runs, as they begin.
    """

    def __init__(
        self, block: Scripted, reports: Reports, outputs: Mapping[str, Output], first: Pick
    ) -> None:
        system, t0 = block.simulator.system, block.time
        self._block, self._outputs, self._lead = block, outputs, int(reports.times[0] > t0)
        if self._lead:
            block.advance(t0)
        self.follower = Follower(block, reports)
        self._observed = {
            o.output: n for n, o in system.observations.items() if o.output in outputs
        }
        self._states = [name for name in outputs if name not in self._observed]
        nodes = [block.simulator.plan.lowered(outputs[name].node) for name in self._states]
        self._formula = Formula(system.evaluator, nodes)
        size = len(first(block.read(TIME))), self._lead + len(reports.times)
        self.arrays: dict[str, np.ndarray] = {
            n: np.zeros((*size, *o.shape), o.dtype) for n, o in outputs.items()
        }
        if self._lead:
            self._keep_states(0, first)
            for output, name in self._observed.items():
                observation = self.follower.observations[name]
                if observation.data:
                    self.arrays[output][:, 0] = np.nan
                elif not observation.counts:
                    self._keep_report(output, 0, 0, first)

    def keep(self, row: int, pick: Pick) -> None:
        """Call it once the block has reached this row, and before it is resampled."""
        for output in self._observed:
            self._keep_report(output, row, self._lead + row, pick)
        # The first report may leave out a lead-in, which a path's totals must not.
        self._block.recount()
        self._keep_states(self._lead + row, pick)

    def _keep_states(self, position: int, pick: Pick) -> None:
        block = self._block
        found = self._formula(lambda node: block.time if node is TIME else pick(block.read(node)))
        for name, values in zip(self._states, found, strict=True):
            kept = self.arrays[name][:, position]
            shape = (len(kept), *block.shape(self._outputs[name].node))
            kept[...] = np.broadcast_to(values, shape).reshape(kept.shape)

    def _keep_report(self, output: str, row: int, position: int, pick: Pick) -> None:
        name, kept = self._observed[output], self.arrays[output][:, position]
        values = pick(self.follower.sample(name, row, np.arange(self._block.size)))
        if np.isnan(values).any() and not self.follower.observations[name].data:
            if position or not self._lead:
                raise SimulationError(
                    f"the observation {name!r} has invalid arguments at time {self._block.time:g}."
                )
            values = np.nan_to_num(values)  # nothing was ever asked of it at t0
        kept[...] = values.reshape(kept.shape)
