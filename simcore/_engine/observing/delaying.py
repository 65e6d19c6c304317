"""Delays whose parameters differ between runs, as they do in a fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from simcore._declaration.observations import Observation
from simcore._engine.running.block import Block
from simcore._errors import InputError, SimulationError


def check_delays(block: Block, observations: Iterable[Observation]) -> None:
    names = block.simulator.system.scope.names
    for observation in observations:
        for name in delay.parameters if (delay := observation.delay) else ():
            place = f"the delay of {observation.column!r} uses {name!r}"
            if not block.is_steady(names[name]):
                raise InputError(
                    f"{place}, which changes over time, so events would be lost or reported "
                    "twice. Add a compartment for those who await their report."
                )
            if block.varies(name) and delay and not delay.bounded:
                raise InputError(
                    f"{place}, which here varies between runs. To estimate or sample a delay, "
                    "give the observation a max_delay, at which any wait is cut off."
                )


class RunDelays:
    """Gives (runs, lags) shares, or None for a delay that has the model's own in every run."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._latest: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def shares(self, observation: Observation) -> np.ndarray | None:
        block, delay = self._block, observation.delay
        if not (delay and delay.bounded and any(map(block.varies, delay.parameters))):
            return None
        names = block.simulator.system.scope.names
        values = {name: block.read(names[name]) for name in delay.parameters}
        # Only iterated filtering changes them from one report to the next.
        now = np.concatenate([array.ravel() for array in values.values()])
        latest = self._latest.get(id(delay))
        if latest is None or not np.array_equal(now, latest[0]):
            self._latest[id(delay)] = latest = now, self._at(observation, values)
        return latest[1]

    def inherited(self, observation: Observation) -> np.ndarray | None:
        """The shares that the runs' ancestors had, before a scenario changed them."""
        values, delay = self._block.former, observation.delay
        return self._at(observation, values) if delay and delay.bounded else None

    def _at(self, observation: Observation, values: Mapping[str, np.ndarray]) -> np.ndarray:
        block, delay = self._block, observation.delay
        assert delay
        shares = delay.shares_of_runs(
            block.simulator.system.evaluator, lambda n: values[n.value[1]]
        )
        for run in () if block.tolerate else np.flatnonzero(np.isnan(shares[:, 0]))[:1]:
            given = ", ".join(
                f"{n} = {values[n][run].squeeze().tolist()}" for n in delay.parameters
            )
            needs = "a wait from 0 to max_delay" if delay.wait else "shares that add up to 1"
            raise SimulationError(
                f"in run {block.numbers[run]}, the delay of {observation.column!r} is not "
                f"{needs}, since {given}."
            )
        return shares
