"""Reading every run at a few times, which is what exact quantiles need."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.runners._store import totals


def column_slabs(
    ensemble: Ensemble, variable: Variable, scenario: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield arrays over (column, run), each after its columns' places in a flat (time, cell)."""
    sizes = {dim: ensemble.dataset.sizes[dim] for dim in ("time", *variable.strata)}
    places = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    dtype = np.dtype(np.float64 if ensemble.dataset[variable.name].dtype.kind == "f" else np.int64)
    height = max(1, totals.SLAB_VALUES // ensemble.runs)
    for region in _regions(sizes, ensemble.chunks(variable), height):
        here, done = places[*region.values()].ravel(), 0
        columns = np.empty((len(here), ensemble.runs), dtype)
        for batch in ensemble.batches(variable, scenario, region):
            columns[:, done : done + len(batch)] = batch.reshape(len(batch), -1).T
            done += len(batch)
        for top in range(0, len(here), height):
            yield here[top : top + height], _narrowed(columns[top : top + height])
        del columns  # before the next is made


def _regions(
    sizes: dict[str, int], chunks: dict[str, int], most: int
) -> Iterator[dict[str, slice]]:
    """Cut the columns into boxes of up to `most`, but never through a file's chunks."""
    steps = {dim: min(size, chunks.get(dim, 1)) for dim, size in sizes.items()}
    for dim in reversed(sizes):
        steps[dim] = min(sizes[dim], steps[dim] * max(1, most // math.prod(steps.values())))
    for corner in itertools.product(*(range(0, sizes[dim], steps[dim]) for dim in sizes)):
        yield {dim: slice(at, at + steps[dim]) for dim, at in zip(sizes, corner, strict=True)}


def _narrowed(values: np.ndarray) -> np.ndarray:
    """A copy, in half the bits where that loses nothing, since those sort twice as fast."""
    small = values.dtype.kind == "i" and values.min() > -(2**31) and values.max() < 2**31
    return values.astype(np.int32 if small else values.dtype)
