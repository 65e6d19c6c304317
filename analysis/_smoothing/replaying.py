"""Running traced lines again, as they were or under a scenario."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from simcore import SimulationError
from simcore._internals import Output, Scripted, Simulator
from simcore.analysis._smoothing.keeping import Keeper
from simcore.analysis._smoothing.lines import Lines, ends_of
from simcore.analysis._smoothing.past import Past, Values
from simcore.analysis._smoothing.steps import Steps


class Replay:
    """`actual` comes first, since it finds the steps that the walks took."""

    def __init__(self, past: Past, lines: Lines) -> None:
        self._past, self._lines = past, lines
        self._steps = Steps()

    def actual(self, outputs: Mapping[str, Output], *, noting: bool) -> Values:
        block = self._past.start(self._lines.numbers[:, 0, 0], self._lines.values)
        if noting:
            self._steps.take_from(block)
        arrays = self._follow(block, outputs)
        if not np.array_equal(ends_of(block), self._lines.ends):
            raise SimulationError(
                "the paths do not repeat the filters' runs, which is simcore's fault."
            )
        return arrays

    def changed(self, variant: Simulator, values: Values, outputs: Mapping[str, Output]) -> Values:
        block = self._past.start(self._lines.numbers[:, 0, 0], values, variant)
        self._steps.give_to(block)
        return self._follow(block, outputs)

    def _follow(self, block: Scripted, outputs: Mapping[str, Output]) -> Values:
        keeper = Keeper(block, self._past.reports, outputs, np.asarray)
        for row, numbers in enumerate(self._lines.numbers[:, :, 0].T):
            block.numbers = numbers
            keeper.follower.advance(row)
            keeper.keep(row, np.asarray)
        return keeper.arrays
