"""Totals over strata within each run, read from a file a stretch of time at once."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from simcore._inputs import unknown

AXES = ("scenario", "run", "time")
# How many values are held at once. It bounds memory, and has no effect on any result.
SLAB_VALUES = 2**20


def chunks_of(array: xr.Variable) -> dict[Any, int]:
    """The size of a file's chunks in each dimension. Each should be unpacked only once."""
    sizes = array.encoding.get("chunksizes") or ()
    by_position: Any = zip(array.dims, sizes, strict=True) if len(sizes) == array.ndim else ()
    return dict(array.encoding.get("preferred_chunks") or by_position)


def stretches(size: int, chunk: int, values_each: int) -> Iterator[slice]:
    """Cut an axis into as few pieces as fit in a slab, but never through a chunk."""
    step = chunk * max(1, SLAB_VALUES // max(values_each * chunk, 1))
    return (slice(first, min(first + step, size)) for first in range(0, size, step))


def summed(array: xr.Variable, strata: Collection[str]) -> np.ndarray:
    """Add up these strata of a variable over (run, time) and its strata, in any order."""
    if not strata:
        return array.values
    sizes, chunks = array.sizes, chunks_of(array)
    kept = [dim for dim in array.dims if dim not in strata]
    order = [array.dims.index(dim) for dim in (*kept, *(d for d in array.dims if d in strata))]
    found = np.empty([sizes[dim] for dim in kept], np.zeros(1, array.dtype).sum().dtype)
    each_run = array.size // max(sizes["run"], 1)
    for runs in stretches(sizes["run"], chunks.get("run", 1), each_run):
        each_time = each_run * (runs.stop - runs.start) // max(sizes["time"], 1)
        for times in stretches(sizes["time"], chunks.get("time", 1), each_time):
            box: dict[Any, slice] = {"run": runs, "time": times}
            values = array.isel(box).values.transpose(order)
            into = found[tuple(box.get(dim, slice(None)) for dim in kept)]
            into[...] = values.reshape(*into.shape, -1).sum(axis=-1)
    return found


def with_totals(results: xr.Dataset, kept: Collection[str]) -> xr.Dataset:
    """Total all but the `kept` strata, without reading anything yet."""
    known = [str(dim) for dim in results.dims if dim not in AXES]
    for name in kept:
        if name not in known:
            raise unknown("stratum", name, known)
    totals = results.copy()
    for key, array in results.data_vars.items():
        others = [stratum for stratum in known if stratum in array.dims and stratum not in kept]
        # A sum of rates or proportions means nothing.
        if others and array.attrs.get("kind", "value") != "value":
            lazy = _Totals(array.variable, others)
            chunks = {dim: chunks_of(array.variable).get(dim, 1) for dim in lazy.dims}
            data = indexing.LazilyIndexedArray(lazy)
            totals[key] = xr.Variable(lazy.dims, data, array.attrs, {"preferred_chunks": chunks})
    used = {
        dim for key, array in totals.variables.items() if key not in known for dim in array.dims
    }
    totals = totals.drop_vars([name for name in known if name not in used])
    totals.set_close(results.close)
    return totals


class _Totals(xr.backends.BackendArray):
    def __init__(self, array: xr.Variable, strata: Collection[str]) -> None:
        self._array, self._strata = array, strata
        self.dims = tuple(dim for dim in array.dims if dim not in strata)
        self.shape, self.dtype = tuple(array.sizes[dim] for dim in self.dims), array.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        box = [at if isinstance(at, slice) else slice(at, at + 1) for at in key]
        part = self._array.isel(dict(zip(self.dims, box, strict=True)))
        scenarios = (part.isel(scenario=at) for at in range(part.sizes["scenario"]))
        found = np.array([summed(each, self._strata) for each in scenarios], self.dtype)
        return found.reshape(np.broadcast_to(0, self.shape)[key].shape)
