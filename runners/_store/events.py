"""A line list in a job's pieces, and in its results file. docs/file-format.md describes it."""

import io
import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simcore._internals import Events, event_labels, join_events
from simcore.runners._store.request import LINE_LIST, Request

ROW_COUNT = "row_count"
_CHUNK_ROWS = 2**16


def pack_events(events: Events) -> bytes:
    """Bytes are grouped by their place in a value, which is what lets them compress."""
    planes = {
        key: np.ascontiguousarray(column).view(np.uint8).reshape(-1, column.itemsize).T.tobytes()
        for key, column in events.items()
    }
    head = [(key, events[key].dtype.str, len(own)) for key, own in planes.items()]
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    body = [*map(deflate.compress, planes.values()), deflate.flush()]
    return b"".join([json.dumps(head).encode(), b"\n", *body])


def unpack_events(packed: bytes) -> Events:
    head, _, body = packed.partition(b"\n")
    stream, events = io.BytesIO(zlib.decompress(body)), {}
    for key, kind, size in json.loads(head):
        planes = np.frombuffer(stream.read(size), np.uint8).reshape(np.dtype(kind).itemsize, -1)
        events[key] = planes.T.copy().view(kind).ravel()
    return events


def write_events(path: Path, request: Request, parts: Iterable[tuple[int, Events]]) -> None:
    """Add a line list to a results file. `parts` come in order of scenario and run."""
    import h5netcdf

    counts = np.zeros((len(request.scenarios), request.settings.runs), np.int64)

    def counted() -> Iterator[Events]:
        for scenario, events in parts:
            runs, sizes = np.unique(events.pop("run"), return_counts=True)
            counts[scenario, runs] = sizes
            yield events

    with h5netcdf.File(path, "r+", locking=False) as file:
        group, size = file.create_group(LINE_LIST), 0
        group.dimensions = {"row": None}
        for events in _in_chunks(counted()):
            if not group.variables:
                _declare(group, request, events)
            first, size = size, size + len(events["time"])
            group.resize_dimension("row", size)
            for key, column in events.items() if size > first else ():
                group[key][first:size] = column
        group.create_variable(ROW_COUNT, ("scenario", "run"), data=counts, compression="gzip")


def _declare(group: Any, request: Request, events: Events) -> None:
    labels = event_labels(request.model)
    for key, column in events.items():
        stored = group.create_variable(
            key,
            ("row",),
            column.dtype,
            chunks=(_CHUNK_ROWS,),
            shuffle=True,
            compression="gzip",
            compression_opts=1,
        )
        if key in labels:
            stored.attrs["labels"] = json.dumps(labels[key])


def _in_chunks(parts: Iterable[Events]) -> Iterator[Events]:
    """Each chunk is written once and alone, so the file does not depend on how work was shared."""
    waiting: list[Events] = []
    size = 0
    for part in parts:
        waiting.append(part)
        size += len(part["time"])
        if size >= _CHUNK_ROWS:
            joined, whole = join_events(waiting), size - size % _CHUNK_ROWS
            for first in range(0, whole, _CHUNK_ROWS):
                yield {key: column[first : first + _CHUNK_ROWS] for key, column in joined.items()}
            waiting, size = [{key: column[whole:] for key, column in joined.items()}], size - whole
    yield join_events(waiting)
