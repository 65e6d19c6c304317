"""Log densities, samples and moments of observations, given their arguments."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from simcore._compiler.compiled import WIDTH, compiled, padded
from simcore._declaration.observations import Observation
from simcore._distributions import FAMILIES
from simcore._engine.seeds import Seed, stream_words
from simcore._engine.tables.words import aligned_zeros

_ENTRIES = "simcore._distributions.entries"


def side_seed(seed: Seed, purpose: str) -> tuple[int, ...]:
    """A seed for random numbers that must not disturb the runs."""
    return (*(seed if isinstance(seed, tuple) else (seed,)), zlib.crc32(purpose.encode()))


class Density:
    """Works out log densities of one shape again and again, in the same memory."""

    def __init__(self, family: str, shape: tuple[int, ...]) -> None:
        size = math.prod(shape)
        self._table = np.zeros((len(FAMILIES[family].arguments) + 2, padded(size)))
        self._table[-2] = np.nan
        *self._given, self._y, self.result = (row[:size].reshape(shape) for row in self._table)
        self._function = compiled(_ENTRIES, "log_density", "frame int floats", family)
        self._arguments = (None, padded(size), self._table.ctypes.data)
        self.faulty = False

    def __call__(self, y: Any, *arguments: Any) -> np.ndarray:
        """Missing values give 0. Invalid arguments give NaN, and set `faulty`."""
        self._y[...] = y
        for row, argument in zip(self._given, arguments, strict=True):
            row[...] = argument
        self.faulty = bool(self._function(*self._arguments))
        return self.result


def draw(
    observation: Observation,
    arguments: Sequence[np.ndarray],
    seed: Seed,
    numbers: np.ndarray,
    begin: float,
) -> np.ndarray:
    """Sample (runs, ...) reports, or NaN where the arguments are invalid.

    Each observation has a stream of its own in each run, so drawing disturbs nothing else.
    """
    first = arguments[0]
    runs, draws, stride = len(first), first[0].size, padded(len(first))
    table, streams = np.zeros((len(arguments), draws, stride)), np.ones((4, stride), np.uint64)
    for rows, argument in zip(table, arguments, strict=True):
        rows[:, :runs] = argument.reshape(runs, draws).T
    table[0, :, runs:] = np.nan
    purpose = f"reports of {observation.output} from {float(begin) + 0.0!r}"
    streams[:, :runs] = stream_words(side_seed(seed, purpose), numbers, 4)
    frame = aligned_zeros(4 * WIDTH)
    compiled(_ENTRIES, "sample", "frame int int floats floats", observation.family)(
        frame.ctypes.data, stride, draws, streams.ctypes.data, table.ctypes.data
    )
    return table[0, :, :runs].T.reshape(first.shape)


def moments(family: str, *arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a report."""
    function = FAMILIES[family].moments
    assert function
    return function(*arguments)


def describe_invalid(observation: Observation, arguments: Sequence[float]) -> str:
    given = zip(FAMILIES[observation.family].arguments, arguments, strict=True)
    call = f"{observation.family}({', '.join(f'{name}={value:.6g}' for name, value in given)})"
    needs = observation.report.needs
    return f"the observation {observation.column!r} is {call}, but needs {needs}."
