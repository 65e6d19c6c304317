"""Random draws for everyone at once, by the samplers that runs themselves use."""

import numpy as np

from simcore._compiler.compiled import WIDTH, compiled, padded
from simcore._compiler.native import library_function
from simcore._declaration.distributions import Distribution
from simcore._engine.memory import check_fits_memory
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.tables.words import Tables, aligned_zeros
from simcore._errors import InputError
from simcore._kernel.layout import FIRST_MODEL_ROW, STATUS, STREAM

_MODULE = "simcore._kernel.people.building"
MAX_STUBS = 2_000_000_000


def draw_many(law: Distribution, arguments: list[np.ndarray], count: int, seed: Seed) -> np.ndarray:
    if law.family == "fixed":
        return np.broadcast_to(arguments[0], count).astype(float)
    frame = aligned_zeros((FIRST_MODEL_ROW + 3) * WIDTH).reshape(-1, WIDTH)
    frame[STREAM : STREAM + 4] = stream_words(seed, np.arange(WIDTH), 4).view(float)
    rows, tables = FIRST_MODEL_ROW + np.arange(3), Tables()
    sampler = library_function("simcore._distributions.entries", "redraw", WIDTH, (), law.family)
    tables.update(dict(zip(("draw_first", "draw_second", "draw_row"), rows[:, None], strict=True)))
    tables.update({"redraw": [sampler], "draw_table": [0], "draw_table_end": [len(law.values)]})
    cumulative = np.cumsum([0, *law.probabilities])[:-1]
    tables.update({"empirical_value": law.values, "empirical_cumulative": cumulative})
    given = [np.zeros(padded(count)) for _ in range(2)]
    for row, values in zip(given, arguments, strict=False):
        row[:count], row[count:] = values, np.ravel(values)[-1:] if count else 0
    fill = compiled(_MODULE, "fill", "frame tables int floats floats")
    addresses = frame.ctypes.data, tables.words.ctypes.data
    if (at := fill(*addresses, len(given[0]), *(row.ctypes.data for row in given))) >= 0:
        at += int(frame[STATUS].argmax())
        shown = ", ".join(f"{row[at]:g}" for row in given[: len(arguments)])
        raise InputError(f"its arguments are out of range: it comes to {law.family}({shown}).")
    return given[0][:count]


def shuffle(values: np.ndarray, count: int, seed: Seed) -> None:
    """The first so many, in place."""
    assert values.dtype == np.int32 and values.flags.c_contiguous and count <= len(values)
    stream = stream_words(seed, np.zeros(1), 4)
    compiled(_MODULE, "shuffle", "floats ints int")(stream.ctypes.data, values.ctypes.data, count)


def random_graph(degrees: np.ndarray, seed: Seed) -> dict[str, np.ndarray]:
    """The configuration model, without loops, repeated edges and any odd stub."""
    people = len(degrees)
    if degrees.sum() > MAX_STUBS:
        raise InputError(f"it would have more than the limit of {MAX_STUBS // 2:,} edges.")
    check_fits_memory(8.0 * degrees.sum(), f"{degrees.sum() // 2:,} edges", "Use fewer.")
    first = np.append(0, np.cumsum(degrees)).astype(np.int32)
    count, stubs = int(first[-1]), np.repeat(np.arange(people, dtype=np.int32), degrees)
    if count < people:
        stubs = np.append(stubs, np.zeros(people - count, np.int32))
    shuffle(stubs, count, seed)
    members, ends = np.empty(count, np.int32), first.copy()
    join = compiled(_MODULE, "join", "ints int int ints ints ints")
    size = join(stubs.ctypes.data, count, people, *(a.ctypes.data for a in (first, members, ends)))
    return {"first": first, "members": members[:size]}


def accumulated(first: np.ndarray, values: np.ndarray, *, greatest: bool) -> np.ndarray:
    values = values.copy()
    accumulate = compiled(_MODULE, "accumulate", "ints int floats int")
    accumulate(first.ctypes.data, len(first) - 1, values.ctypes.data, greatest)
    return values
