"""Writing a results file, which is HDF5 and netCDF-4 at once."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simcore._internals import Output
from simcore.runners._store.chunks import chunks_in, pack
from simcore.runners._store.contents import Labels, attributes_of, labels_of
from simcore.runners._store.coverage import Span
from simcore.runners._store.layout import Arrays, Layout, Variable
from simcore.runners._store.request import Request
from simcore.runners._store.workspace import Workspace


class Writer:
    """Fills a new file's arrays. See `writing`."""

    def __init__(self, file: Any, layout: Layout) -> None:
        self._layout = layout
        self._datasets = {name: file[name].id for name in layout.variables}
        self._gathering: dict[Span, tuple[dict[str, np.ndarray], np.ndarray]] = {}
        self.written: set[Span] = set()

    def copy(self, block: Span, packed: bytes) -> None:
        """Store a whole block as it was compressed."""
        for name, corner, chunk in chunks_in(self._layout, packed):
            place = (block.scenario, block.runs.start, *corner)
            self._datasets[name].write_direct_chunk(place, chunk)
        self.written.add(block)

    def write(self, scenario: int, first: int, arrays: Arrays) -> None:
        """Store any runs, from `first` on. A block is held in memory until it is complete."""
        layout, start = self._layout, first
        stop = first + len(arrays[next(iter(layout.variables))])
        assert 0 <= first <= stop <= layout.runs and 0 <= scenario < layout.scenarios
        while start < stop:
            block = Span(scenario, layout.block_of(start))
            end, offset = min(stop, block.runs.stop), block.runs.start
            gathered, filled = self._gathered(block)
            for name, array in gathered.items():
                part = arrays[name][start - first : end - first]
                np.copyto(array[start - offset : end - offset], part, casting="safe")
            filled[start - offset : end - offset] = True
            if filled.all():
                self.copy(block, pack(layout, block.runs, gathered))
                del self._gathering[block]
            start = end

    def _gathered(self, block: Span) -> tuple[dict[str, np.ndarray], np.ndarray]:
        if block not in self._gathering:
            size, variables = len(block.runs), self._layout.variables
            arrays = {name: np.empty((size, *v.shape), v.dtype) for name, v in variables.items()}
            self._gathering[block] = arrays, np.zeros(size, bool)
        return self._gathering[block]


@contextmanager
def writing(
    path: Path, layout: Layout, labels: Labels, attributes: Mapping[str, Any]
) -> Iterator[Writer]:
    """Make a file that nobody else can see yet, and insist that every run is written to it."""
    import h5py

    with plain_disk_errors():
        _declare(path, layout, labels, attributes)
        with h5py.File(path, "r+", locking=False) as file:
            yield (writer := Writer(file, layout))
    if len(writer.written) != layout.scenarios * -(-layout.runs // layout.block_runs):
        raise RuntimeError("some runs were never written, and would be read as zeros.")


@contextmanager
def plain_disk_errors() -> Iterator[None]:
    """h5py reports a full disk at length, and as a RuntimeError if the file is being closed."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if code := re.search(r"errno = (\d+)", str(error)):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
        raise


def _declare(path: Path, layout: Layout, labels: Labels, attributes: Mapping[str, Any]) -> None:
    import h5netcdf

    extras = {name: {dim} for name, (dim, _) in labels.items() if dim != name}
    extras |= {n: {"scenario", "run", *v.dims} for n, v in layout.variables.items() if not v.kind}
    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update(attributes)
        file.dimensions = {name: len(v) for name, (dim, v) in labels.items() if dim == name}
        for name, (dim, values) in labels.items():
            _add_labels(file, name, dim, values)
        for name, variable in layout.variables.items():
            dims = ("scenario", "run", *variable.dims)
            stored = file.create_variable(
                name,
                dims,
                variable.dtype,
                chunks=(1, layout.block_runs, *layout.chunks[name]),
                shuffle=True,
                compression="gzip",
                compression_opts=1,
            )
            if variable.kind:
                stored.attrs["kind"] = variable.kind
                if own := [extra for extra, needs in extras.items() if needs <= set(dims)]:
                    stored.attrs["coordinates"] = " ".join(own)
        if extras:  # xarray looks here for those that no variable names
            file.attrs["coordinates"] = " ".join(extras)


def _add_labels(file: Any, name: str, dim: str, values: np.ndarray) -> None:
    import h5py

    dtype, attributes = values.dtype, {}
    if dtype.kind == "U":
        values, dtype = values.astype(object), h5py.string_dtype()
    elif dtype.kind == "b":
        dtype, attributes = np.dtype("i1"), {"dtype": "bool"}
    elif dtype.kind == "M":
        values, dtype = values.astype("datetime64[s]").astype("i8"), np.dtype("i8")
        attributes = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    file.create_variable(name, (dim,), dtype, data=values.astype(dtype)).attrs.update(attributes)


def write_results(
    out: str | os.PathLike[str],
    request: Request,
    outputs: Mapping[str, Output | Variable],
    times: np.ndarray,
    blocks: Iterable[tuple[int, int, Arrays]],
    *,
    content: str,
    attributes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    inputs: Iterable[Any] = (),
    groups: np.ndarray | None = None,
) -> Path:
    """Write an ordinary results file from runs that something else makes, such as a forecast.

    Args:
        request: The model, the settings (with `runs` and `seed`) and the scenarios.
        outputs: What is stored. A `Variable` with no kind is a coordinate, such as each run's
            "parameter_beta".
        blocks: A scenario's position, the number of a first run, and an array of shape
            (runs, time, *strata) for each output. They may be of any size. The target is
            checked before the first is asked for.
        content: What the file holds, such as "forecast". Only an ensemble can be rerun.
        attributes: More attributes for the file.
        inputs: Files that `out` must not replace.
        groups: A number for each run, the same for those that are not independent.
    """
    variables = {
        name: output if isinstance(output, Variable) else Variable.of(output, len(times))
        for name, output in outputs.items()
    }
    layout = Layout(variables, len(request.scenarios), request.settings.runs)
    labels = labels_of(request, times, layout, groups)
    everything = {**attributes_of(request, content), **(attributes or {})}
    with (
        Workspace(
            out, {"content": content}, resume=True, overwrite=overwrite, inputs=inputs
        ) as space,
        space.publishing() as draft,
        writing(draft, layout, labels, everything) as writer,
    ):
        for block in blocks:
            writer.write(*block)
    return space.target
