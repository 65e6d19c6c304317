"""The finished runs of an unfinished job, read from its pieces."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from simcore import InputError, SimcoreWarning
from simcore.runners._store.chunks import unpack
from simcore.runners._store.contents import UNFINISHED, attributes_of, labels_of
from simcore.runners._store.coverage import Coverage, Span, all_blocks
from simcore.runners._store.pieces import Pieces, folder_of, read_manifest
from simcore.runners._store.request import Request

_FINISH = "If the job has stopped, finish it with resume (--resume), or merge its shards."


def open_unfinished(path: Path) -> xr.Dataset:
    manifest = read_manifest(folder_of(path)) or {}
    request = Request.from_dict(manifest.get("request", {}))
    layout, blocks = request.layout, all_blocks(request.layout)
    coverage = Coverage(layout, Pieces.of(folder_of(path), manifest))
    coverage.verify(blocks)
    finished = np.ones((layout.scenarios, layout.runs), bool)
    for scenario, runs in coverage.missing(blocks):
        finished[scenario, runs.start : runs.stop] = False
    if not finished.any():
        raise InputError(f"the job is unfinished, and has no runs yet. {_FINISH}")
    kept = dict(zip(("scenario", "run"), _rectangle(finished), strict=True))
    scenarios = f" of {len(kept['scenario']):,} of the {layout.scenarios:,} scenarios"
    warnings.warn(
        f"{path} is unfinished: {finished.sum():,} of {finished.size:,} runs are done. Only "
        f"{len(kept['run']):,} runs{scenarios * (layout.scenarios > 1)} are read. {_FINISH}",
        SimcoreWarning,
        stacklevel=3,
    )
    labels = labels_of(request, request.times, layout)
    coords: dict[str, Any] = {
        name: (dim, values[kept.get(dim, slice(None))]) for name, (dim, values) in labels.items()
    }
    variables: dict[str, Any] = {}
    for name, variable in layout.variables.items():
        lazy = indexing.LazilyIndexedArray(_PiecesArray(coverage, name, *kept.values()))
        attrs = {"kind": variable.kind} if variable.kind else {}
        encoding = {"chunksizes": (1, layout.block_runs, *layout.chunks[name])}
        array = xr.Variable(("scenario", "run", *variable.dims), lazy, attrs, encoding)
        (variables if variable.kind else coords)[name] = array
    # Saved as a file, part of an ensemble must not pass for the whole.
    results = xr.Dataset(variables, coords, attributes_of(request, UNFINISHED))
    results.encoding["source"] = str(path.absolute())
    return results


def _rectangle(finished: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scenarios and runs with no gap: all scenarios if they share a run, or else the most runs."""
    order = np.argsort(-finished.sum(axis=1), kind="stable")
    shared = np.logical_and.accumulate(finished[order])
    areas = shared.sum(axis=1) * np.arange(1, len(order) + 1)
    count = len(order) if areas[-1] else int(areas.argmax()) + 1
    return np.sort(order[:count]), np.flatnonzero(shared[count - 1])


class _PiecesArray(xr.backends.BackendArray):
    def __init__(self, coverage: Coverage, name: str, scenarios: np.ndarray, runs: np.ndarray):
        self._coverage, self._name, self._scenarios, self._runs = coverage, name, scenarios, runs
        variable = coverage.layout.variables[name]
        self.shape, self.dtype = (len(scenarios), len(runs), *variable.shape), variable.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        layout, rest = self._coverage.layout, (slice(None), *key[2:])
        scenarios, runs = np.atleast_1d(self._scenarios[key[0]], self._runs[key[1]])
        tail = np.broadcast_to(0, self.shape[1:])[rest].shape[1:]
        into = np.empty((len(scenarios), len(runs), *tail), self.dtype)
        wanted = np.arange(self.shape[2])[key[2]].ravel() if key[2:] else np.zeros(0, int)
        times = range(wanted.min(), wanted.max() + 1) if wanted.size else None
        for row, scenario in enumerate(scenarios.tolist()):
            for block in np.unique(runs // layout.block_runs).tolist():
                where = Span(scenario, layout.block_of(block * layout.block_runs))
                for span in self._coverage.within(where):
                    packed = self._coverage.pieces.read(span.name)
                    if packed is None:
                        raise InputError("the job has moved on since it was opened. Open it again.")
                    values = unpack(layout, span.runs, packed, self._name, times)[self._name]
                    inside = (runs >= span.runs.start) & (runs < span.runs.stop)
                    into[row, inside] = values[rest][runs[inside] - span.runs.start]
        return into.reshape(np.broadcast_to(0, self.shape)[key].shape)
