"""Log densities, samples and moments of observations, given their arguments."""

import math
import zlib
from typing import Any

import numpy as np

from simcore._declaration.observations import FORMS, Observation
from simcore._engine.compiled import WIDTH, compiled, padded
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.tables import aligned_zeros

_KERNELS = "simcore._engine.observing.kernels"
_REQUIREMENTS = {
    "poisson": "a finite mean of at least 0",
    "negbin": "a finite mean of at least 0 and a size above 0",
    "binomial": "an n of at least 0 and a p from 0 to 1",
    "normal": "a finite mean and a finite sd of at least 0",
    "rounded_normal": "a finite mean and a finite sd of at least 0",
}


def side_seed(seed: Seed, purpose: str) -> tuple[int, ...]:
    """A seed for random numbers that must not disturb the runs."""
    return (*(seed if isinstance(seed, tuple) else (seed,)), zlib.crc32(purpose.encode()))


class Density:
    """Works out log densities of one shape again and again, in the same memory."""

    def __init__(self, family: str, shape: tuple[int, ...]) -> None:
        size = math.prod(shape)
        self._table = np.zeros((4, padded(size)))
        self._table[0] = np.nan
        self._y, self._first, self._second, self.result = (
            row[:size].reshape(shape) for row in self._table
        )
        self._function = compiled(_KERNELS, "log_density", "frame int int floats")
        self._arguments = (None, list(FORMS).index(family), padded(size), self._table.ctypes.data)
        self.faulty = False

    def __call__(self, y: Any, first: Any, second: Any) -> np.ndarray:
        """Missing values give 0. Invalid arguments give NaN, and set `faulty`."""
        self._y[...], self._first[...], self._second[...] = y, first, second
        self.faulty = bool(self._function(*self._arguments))
        return self.result


def draw(
    observation: Observation,
    first: np.ndarray,
    second: np.ndarray,
    seed: Seed,
    numbers: np.ndarray,
    begin: float,
) -> np.ndarray:
    """Sample (runs, ...) reports, or NaN where the arguments are invalid.

    Each observation has a stream of its own in each run, so drawing disturbs nothing else.
    """
    runs, draws, stride = len(first), first[0].size, padded(len(first))
    table, streams = np.zeros((2, draws, stride)), np.ones((4, stride), np.uint64)
    table[0, :, :runs], table[1, :, :runs] = (a.reshape(runs, draws).T for a in (first, second))
    table[0, :, runs:] = np.nan
    purpose = f"reports of {observation.output} from {float(begin) + 0.0!r}"
    streams[:, :runs] = stream_words(side_seed(seed, purpose), numbers, 4)
    frame, family = aligned_zeros(4 * WIDTH), list(FORMS).index(observation.family)
    compiled(_KERNELS, "sample", "frame int int int floats floats")(
        frame.ctypes.data, family, stride, draws, streams.ctypes.data, table.ctypes.data
    )
    return table[0, :, :runs].T.reshape(first.shape)


def moments(family: str, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a report. A rounded normal's leave out its floor at zero."""
    match family:
        case "poisson":
            return first, first
        case "negbin":
            return first, first + first * first / second
        case "binomial":
            return first * second, first * second * (1 - second)
    return first, second * second + (1 / 12 if family == "rounded_normal" else 0)


def describe_invalid(observation: Observation, first: float, second: float) -> str:
    family = observation.family
    given = zip(FORMS[family], (first, second), strict=False)
    call = f"{family}({', '.join(f'{name}={value:.6g}' for name, value in given)})"
    return f"the observation {observation.column!r} is {call}, but needs {_REQUIREMENTS[family]}."
