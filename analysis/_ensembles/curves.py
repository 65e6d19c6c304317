"""Statistics that keep each run whole, since medians by time flatten peaks that do not line up.

The idea is from Juul et al. (2021), Nature Physics 17:5-8. Runs are ranked by the modified band
depth of López-Pintado and Romo (2009), J Am Stat Assoc 104:718-734.
"""

import math
from collections.abc import Iterator

import numpy as np

from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.slabs import column_slabs


def depths(ensemble: Ensemble, variable: Variable, scenario: str) -> np.ndarray:
    """For each run, the number of runs below it times the number above, summed over the times.

    Ties count half each way. Otherwise the runs that die out, all tied at 0, would be the deepest.
    """
    runs = ensemble.runs
    depth = np.zeros(runs)
    for _, slab in column_slabs(ensemble, variable, scenario):
        for column in slab:
            _, place, ties = np.unique(column, return_inverse=True, return_counts=True)
            below = np.cumsum(ties) - ties / 2
            depth += (below * (runs - below))[place]
    return depth


def curve_bands(
    ensemble: Ensemble, variable: Variable, scenario: str, levels: list[float]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The most central run, and for each level the envelope of that share of the runs."""
    rank = np.argsort(np.argsort(-depths(ensemble, variable, scenario), kind="stable"))
    counts = [1, *(math.ceil(round(level * ensemble.runs, 9)) for level in levels)]
    envelopes = [np.outer([np.inf, -np.inf], np.ones(len(ensemble.times))) for _ in counts]
    for first, batch in _curves(ensemble, variable, scenario):
        for count, (lower, upper) in zip(counts, envelopes, strict=True):
            if len(inside := batch[rank[first : first + len(batch)] < count]):
                np.minimum(lower, inside.min(axis=0), out=lower)
                np.maximum(upper, inside.max(axis=0), out=upper)
    return envelopes[0][0], envelopes[1:]


def some_runs(ensemble: Ensemble, variable: Variable, scenario: str, count: int) -> np.ndarray:
    """A fair sample of the runs, over (run, time)."""
    sample = ensemble.sample(count)
    return np.concatenate([batch for _, batch in _curves(sample, variable, scenario)])


def _curves(
    ensemble: Ensemble, variable: Variable, scenario: str
) -> Iterator[tuple[int, np.ndarray]]:
    first = 0
    for batch in ensemble.batches(variable, scenario):
        yield first, batch[..., 0]
        first += len(batch)
