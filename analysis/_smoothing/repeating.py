"""Running a whole block filter again with the ancestors that it chose, or that under a scenario.

A label's line met other neighbours at every row, so no single run can repeat it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcore import SimulationError
from simcore._internals import Output, Scripted, Splice, describe_failure
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.states import picker
from simcore.analysis._smoothing.keeping import Keeper
from simcore.analysis._smoothing.past import Past, Values
from simcore.analysis._smoothing.steps import Steps


@dataclass(frozen=True)
class Descent:
    """What some filters chose.

    Attributes:
        ancestors: (labels, runs) at each row.
        slots: (rows, labels, paths): the run that each path was on its way to a row.
        runs: Those of the filters that reached the end.
    """

    ancestors: Sequence[np.ndarray]
    slots: np.ndarray
    runs: np.ndarray


def repeated(
    past: Past,
    descent: Descent,
    block: Scripted,
    outputs: Mapping[str, Output],
    actual: Scripted | None = None,
) -> Values:
    """The paths' outputs in a new `block`. If it has walks, they take the steps of `actual`."""
    assert past.blocks
    steps, followers = Steps(), []
    if actual:
        steps.take_from(actual)
        steps.give_to(block)
        past.begin(actual)
        followers.append(Follower(actual, past.reports))
    keeper = Keeper(block, past.reports, outputs, picker(block, descent.slots[0], past.blocks))
    followers.append(keeper.follower)
    for row, chosen in enumerate(descent.ancestors):
        for follower in followers:
            follower.advance(row)
        if (failed := block.failed[survivors := chosen[:, descent.runs]]).any():
            raise SimulationError(describe_failure(block, int(survivors[failed][0])))
        keeper.keep(row, picker(block, descent.slots[row], past.blocks))
        for each in (follower.block for follower in followers):
            each.splice(Splice(each.simulator.system, past.blocks, chosen))
        steps.forget()
    return keeper.arrays
