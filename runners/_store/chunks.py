"""Runs as compressed HDF5 chunks, made without HDF5 so that any worker can make them.

A chunk is what HDF5's shuffle and deflate filters would read: the first byte of every value,
then the second, and so on, as one zlib stream. Counts are stored in 64 bits so that none can
overflow. Their high bytes are all zero, and that end of the stream is compressed only once.
"""

import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from simcore.runners._store.layout import Arrays, Layout

_ZLIB_HEADER, _ADLER_MODULUS = b"\x78\x01", 65521
_LENGTH = np.dtype("<u8")


def compress(values: np.ndarray) -> bytes:
    """Compress 8-byte little-endian values whose last axis is contiguous."""
    used = 8
    if values.dtype.kind == "i":
        used = -(-int(values.view("<u8").max()).bit_length() // 8)
    planes = np.moveaxis(values[..., None].view(np.uint8)[..., :used], -1, 0).tobytes()
    # Matching only repeats of a byte is quicker, and finds nearly all that noisy counts offer.
    deflate = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
    body = deflate.compress(planes) + deflate.flush(zlib.Z_SYNC_FLUSH)
    zeros = (8 - used) * values.size
    high, low = divmod(zlib.adler32(planes), 2**16)
    checksum = (high + zeros * low) % _ADLER_MODULUS * 2**16 + low
    return b"".join([_ZLIB_HEADER, body, _deflated_zeros(zeros), checksum.to_bytes(4, "big")])


@lru_cache(maxsize=256)
def _deflated_zeros(count: int) -> bytes:
    return zlib.compress(bytes(count), wbits=-15)


def decompress(chunk: bytes | memoryview, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    planes = np.frombuffer(zlib.decompress(chunk), np.uint8).reshape(8, -1)
    return planes.T.copy().view(dtype).reshape(shape)


def pack(layout: Layout, runs: range, arrays: Arrays) -> bytes:
    """Compress some runs of one block. A whole block's chunks can go straight into the file."""
    chunks = []
    for name, variable in layout.variables.items():
        array = np.ascontiguousarray(
            arrays[name].astype(variable.dtype, casting="safe", copy=False)
        )
        assert array.shape == (len(runs), *variable.shape), (name, array.shape)
        shape = _chunk_shape(layout, runs, name)
        for corner in layout.corners(name):
            values = array[_window(corner, shape)]
            if values.shape != shape:  # HDF5 keeps the chunks at an edge at full size
                values, edge = np.zeros(shape, variable.dtype), values
                values[tuple(map(slice, edge.shape))] = edge
            chunks.append(compress(values))
    lengths = np.array([len(chunks), *map(len, chunks)], _LENGTH)
    return b"".join([lengths.tobytes(), *chunks])


def chunks_in(layout: Layout, packed: bytes) -> Iterator[tuple[str, tuple[int, ...], memoryview]]:
    """Yield each chunk with its variable and corner."""
    count = int(np.frombuffer(packed, _LENGTH, 1)[0])
    lengths = np.frombuffer(packed, _LENGTH, count, offset=8).tolist()
    places = [(name, corner) for name in layout.variables for corner in layout.corners(name)]
    start = 8 * (1 + count)
    for (name, corner), length in zip(places, lengths, strict=True):
        yield name, corner, memoryview(packed)[start : start + length]
        start += length


def after_chunks(packed: bytes) -> bytes:
    """What a piece holds besides, which is its line list."""
    count = int(np.frombuffer(packed, _LENGTH, 1)[0])
    return packed[8 * (1 + count) + int(np.frombuffer(packed, _LENGTH, count, offset=8).sum()) :]


def unpack(
    layout: Layout, runs: range, packed: bytes, only: str | None = None, times: range | None = None
) -> Arrays:
    """The inverse of `pack`, for every variable or for one. Outside `times`, values are unset."""
    arrays = {
        name: np.empty((len(runs), *variable.shape), variable.dtype)
        for name, variable in layout.variables.items()
        if only in (None, name)
    }
    for name, corner, chunk in chunks_in(layout, packed):
        shape = _chunk_shape(layout, runs, name)
        if name in arrays and (not times or times.start - shape[1] < corner[0] < times.stop):
            into = arrays[name][_window(corner, shape)]
            into[...] = decompress(chunk, into.dtype, shape)[tuple(map(slice, into.shape))]
    return arrays


def _chunk_shape(layout: Layout, runs: range, name: str) -> tuple[int, ...]:
    whole = runs == layout.block_of(runs.start)
    return (layout.block_runs if whole else len(runs), *layout.chunks[name])


def _window(corner: tuple[int, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
    return (slice(None), *(slice(a, a + n) for a, n in zip(corner, shape[1:], strict=True)))
