"""Log densities, samples and moments of observations, given their arguments."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from simcore._compiler.compiled import WIDTH, compiled, padded
from simcore._declaration.observations import Observation
from simcore._distributions import REPORTS
from simcore._engine.seeds import Seed, side_seed, stream_words
from simcore._engine.tables.words import aligned_zeros
from simcore._expressions.tree import symbols

_ENTRIES = "simcore._distributions.entries"


class Density:
    """Works out log densities of one shape again and again, in the same memory."""

    def __init__(self, family: str, shape: tuple[int, ...]) -> None:
        size = math.prod(shape)
        self._table = np.zeros((len(REPORTS[family].arguments) + 2, padded(size)))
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
    drawn: Sequence[np.ndarray],
    seed: Seed,
    numbers: np.ndarray,
    begin: float,
    strata: Sequence[str],
) -> np.ndarray:
    """Sample (runs, ..., *strata) reports from the values of `drawn`. Invalid ones give NaN.

    Each observation has a stream of its own in each run, so drawing disturbs nothing else.
    """
    family, shares = observation.family, observation.shares

    def sample(name: str, arguments: Sequence[np.ndarray]) -> np.ndarray:
        purpose = f"reports of {name} from {float(begin) + 0.0!r}"
        return _sample(family, arguments, stream_words(side_seed(seed, purpose), numbers, 4))

    if shares is None:
        return sample(observation.output, drawn)
    (left, *rest), each = drawn, len(shares.links[0])
    if shares.over:
        axis = list(strata).index(shares.over) - len(strata)
        left = left.take([0], axis)
        rest = [array.take([k], axis) for k in range(rest[0].shape[axis]) for array in rest]
    counts, left = [], np.rint(left)
    # A named column repeats the draws of those before it, from their streams.
    for first in range(0, len(rest), each):
        counts.append(sample(f"{shares.name}, link {first}", [left, *rest[first : first + each]]))
        left = left - counts[-1]
    return np.concatenate(counts, axis) if shares.over else counts[-1]


def _sample(family: str, arguments: Sequence[np.ndarray], words: np.ndarray) -> np.ndarray:
    first = arguments[0]
    runs, draws, stride = len(first), first[0].size, padded(len(first))
    table, streams = np.zeros((len(arguments), draws, stride)), np.ones((4, stride), np.uint64)
    for rows, argument in zip(table, arguments, strict=True):
        rows[:, :runs] = argument.reshape(runs, draws).T
    table[0, :, runs:] = np.nan
    streams[:, :runs] = words
    frame = aligned_zeros(4 * WIDTH)
    compiled(_ENTRIES, "sample", "frame int int floats floats", family)(
        frame.ctypes.data, stride, draws, streams.ctypes.data, table.ctypes.data
    )
    return table[0, :, :runs].T.reshape(first.shape)


def moments(family: str, *arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a report."""
    function = REPORTS[family].moments
    assert function
    return function(*arguments)


def describe_invalid(observation: Observation, arguments: Sequence[float]) -> str:
    if observation.shares:
        return (
            f"the observation {observation.shares.name!r} is a multinomial, which needs an n and "
            "finite weights p of at least 0, and a rho from 0 to 1."
        )
    given = zip(observation.kind.arguments, arguments, strict=True)
    call = f"{observation.family}({', '.join(f'{name}={value:.6g}' for name, value in given)})"
    needs = observation.report.needs
    return f"the observation {observation.column!r} is {call}, but needs {needs}."


def unknown_in(observation: Observation) -> Any:
    """Marks the (rows, *strata) reports that cannot be drawn, since the data lack a value."""
    used = symbols([*observation.arguments, *observation.drawn])
    return reduce(
        or_, (np.isnan(observation.data[n]) for n in used if n in observation.data), False
    )
