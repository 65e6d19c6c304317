"""How the arrays of a results file are cut into blocks of runs, and blocks into chunks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from simcore._internals import Output

_BLOCK_BYTES = 16 * 2**20
_LANES, _LANES_BYTES = 8, 256 * 2**20
_SLAB_VALUES = 2**23  # in the chunks that cover one stretch of time in every run
_CHUNK_VALUES = (2**11, 2**16)

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """What is stored of each run. `dims` and `shape` leave out scenario and run."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    kind: str | None  # None marks a coordinate

    @classmethod
    def of(cls, output: Output, times: int) -> "Variable":
        dtype = np.dtype(output.dtype).newbyteorder("<")
        return cls(("time", *output.dims), (times, *output.shape), dtype, output.kind)


class Layout:
    """It follows from the sizes alone, so the file does not depend on how the work was shared."""

    def __init__(self, variables: Mapping[str, Variable], scenarios: int, runs: int) -> None:
        self.variables, self.scenarios, self.runs = variables, scenarios, runs
        self.run_bytes = 8 * sum(math.prod(variable.shape) for variable in variables.values())
        wanted = min(max(runs // 64, 256), 2048)
        fitting = max(
            _BLOCK_BYTES // self.run_bytes, min(_LANES_BYTES // self.run_bytes, _LANES), 1
        )
        self.block_runs = min(runs, 1 << min(wanted, fitting).bit_length() - 1)
        self.chunks = {name: self._chunk(variable.shape) for name, variable in variables.items()}

    def block_of(self, run: int) -> range:
        first = run - run % self.block_runs
        return range(first, min(first + self.block_runs, self.runs))

    def blocks(self) -> Iterator[range]:
        return map(self.block_of, range(0, self.runs, self.block_runs))

    def corners(self, name: str) -> Iterator[tuple[int, ...]]:
        """Where each chunk of a block begins, in time and strata."""
        sizes = zip(self.variables[name].shape, self.chunks[name], strict=True)
        return product(*(range(0, size, step) for size, step in sizes))

    def _chunk(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Cut time first, since quantiles need one time of every run at once."""
        least, most = (-(-values // self.block_runs) for values in _CHUNK_VALUES)
        room, chunk = min(max(_SLAB_VALUES // self.runs, least), most), []
        for size in reversed(shape):
            parts = -(-size // room)
            chunk.append(-(-size // parts))
            room = 1 if parts > 1 else room // size
        return tuple(reversed(chunk))
