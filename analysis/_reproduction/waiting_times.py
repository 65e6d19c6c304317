"""Dwells as the hazards that have the same effect on a population that grows exponentially.

Someone who enters a compartment, and is lost from it at rate q, spends an expected time L(q) there
and leaves by dwell k with chance P_k(q). Dwell k then fires at P_k / L for each occupant. With q
the competing hazards plus the growth rate, this is the Euler-Lotka equation, and is exact.

Arrays are (points, cells), and quadrature nodes lie along a further last axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from simcore._internals import Distribution

# The tanh-sinh rule on (0, 1), which copes with the ends of a quantile function.
_STEPS = np.arange(-32, 33) / 8
_LOW, _HIGH = special.expit(np.pi * np.sinh(_STEPS)), special.expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _LOW * _HIGH / 8
_SHORTEST = 1e-12


@dataclass(frozen=True)
class Law:
    """A distribution with its arguments worked out. `present` is where it applies."""

    declared: Distribution
    arguments: list[np.ndarray]
    present: np.ndarray

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.declared.values:
            return np.array([[self.declared.values]]), np.array(self.declared.probabilities)
        return None if self.declared.kind.law else (self.arguments[0][..., None], np.ones(1))

    @property
    def corners(self) -> list[np.ndarray]:
        """The times at which the chance of still waiting is not smooth."""
        if self.atoms:
            return list(np.moveaxis(self.atoms[0], -1, 0))
        return self._wait.corners(*self.arguments)

    @property
    def tail(self) -> np.ndarray:
        """The exponential rate at which the chance of still waiting falls in the end."""
        return np.where(self.present, self._wait.tail(*self.arguments), 0)

    @property
    def is_wait(self) -> bool:
        """Whether the arguments are in range, and give no wait below zero."""
        tests = [*map(np.isfinite, self.arguments), *(corner >= 0 for corner in self.corners)]
        return all(map(np.all, [self.declared.draw.allows(*self.arguments), *tests]))

    @property
    def _wait(self) -> Any:
        return self.declared.kind.wait

    @cached_property
    def _continuous(self) -> Any:
        widened = self.declared.draw.widened(*(each[..., None] for each in self.arguments))
        return self.declared.kind.frozen(*widened)

    def waiting(self, times: np.ndarray, *, wins_ties: bool) -> np.ndarray:
        if self.atoms:
            later = np.greater if wins_ties else np.greater_equal
            chance = later(self.atoms[0][..., None, :], times[..., None]) @ self.atoms[1]
        else:
            chance = self._continuous.sf(times)
        return np.where(self.present[..., None], chance, 1)

    def nodes(self, cuts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights for integrating a function that is smooth between `cuts`."""
        if self.atoms:
            return self.atoms
        edges = np.sort(np.stack(np.broadcast_arrays(-np.inf, np.inf, *cuts), axis=-1))
        below, above = self._continuous.cdf(edges), self._continuous.sf(edges)
        weights = np.diff(below)[..., None] * _WEIGHTS
        below, above, weights = (
            part.reshape(*weights.shape[:2], -1)
            for part in (
                *(p[..., :-1, None] * _HIGH + p[..., 1:, None] * _LOW for p in (below, above)),
                weights,
            )
        )
        values = np.where(below < 0.5, self._continuous.ppf(below), self._continuous.isf(above))
        return np.where(weights == 0, 0, values), weights


class Race:
    """The dwells of one compartment. The earliest wins, and on a tie the first declared.

    With `step`, a wait counts by the starts of steps that it covers, from an arrival anywhere in
    a step. A `loss` is then the share that each step takes, over the step's length.
    """

    def __init__(self, laws: list[Law], step: float | None = None) -> None:
        self.laws, self.step = laws, step
        self.tail = sum(law.tail for law in laws)

    @cached_property
    def wins(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each dwell, the times at which it wins and their chances."""
        found = []
        for own, law in enumerate(self.laws):
            rivals = {index: rival for index, rival in enumerate(self.laws) if index != own}
            times, chances = law.nodes([cut for rival in rivals.values() for cut in rival.corners])
            for index, rival in rivals.items():
                chances = chances * rival.waiting(times, wins_ties=index < own)
            chances = chances * law.present[..., None]
            if self.step:
                whole, part, chances = np.broadcast_arrays(
                    *np.divmod(times / self.step, 1), chances
                )
                times = np.concatenate([whole, whole + 1], axis=-1) * self.step
                chances = np.concatenate([chances * (1 - part), chances * part], axis=-1)
            found.append((times, chances))
        return found

    def _continuous(self, loss: np.ndarray) -> np.ndarray:
        """The steady rate that takes as many over a step."""
        if not self.step:
            return loss
        return -np.log1p(-np.minimum(loss * self.step, 1 - 1e-16)) / self.step

    def diverges(self, loss: np.ndarray) -> np.ndarray:
        """Where a decline is faster than the longest waits allow."""
        timed = sum(law.present for law in self.laws) > 0
        return np.asarray(
            (timed & (loss < 0) & (self._continuous(loss) <= -self.tail)).any(axis=-1)
        )

    def hazards(self, loss: np.ndarray) -> list[np.ndarray]:
        """Each dwell's firings for each occupant."""
        if (
            len(self.laws) == 1
            and (law := self.laws[0]).declared.family == "gamma"
            and not self.step
        ):
            shape, scale = law.arguments
            exponent = shape * np.log1p(loss * scale)
            return [law.present * np.where(loss, loss / np.expm1(exponent), 1 / shape / scale)]
        exits, stay, steady = [], np.zeros(()), self._continuous(loss)
        for times, chances in self.wins:
            exponent = np.where(chances == 0, 0, -steady[..., None] * times)
            exits.append((chances * np.exp(exponent)).sum(axis=-1))
            stay = stay + (chances * times * special.exprel(exponent)).sum(axis=-1)
        stay = stay * np.where(loss, steady / loss, 1)
        return [each / np.maximum(stay, _SHORTEST) for each in exits]

    def hazard_matrices(self, loss: np.ndarray) -> list[np.ndarray]:
        """The same where travellers keep their clocks, and `loss` is a matrix over cells."""
        cells = loss.shape[-1]
        # The exponential of [[-A t, t], [0, 0]] holds exp(-A t) and its integral.
        joint = np.zeros((len(loss), 2 * cells, 2 * cells))
        joint[:, :cells, :cells], joint[:, :cells, cells:] = -loss, np.eye(cells)
        exits, stay = [], np.zeros_like(loss)
        for times, chances in self.wins:
            exits.append(np.zeros_like(loss))
            for node in range(times.shape[-1]):
                both = self._carried(joint, times[..., node, None]) * chances[..., node, None]
                exits[-1] += both[..., :cells]
                stay += both[..., cells:]
        # Where no dwell applies nothing fires, so any stay will do.
        stay += np.eye(cells) * (stay.sum(axis=-1, keepdims=True) == 0)
        return [each @ np.linalg.inv(stay) for each in exits]

    def _carried(self, joint: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The upper rows of exp(joint t), or of as many steps, with a time t for each row."""
        cells = joint.shape[-1] // 2
        if not self.step:
            scaled = joint.copy()
            scaled[:, :cells] *= times
            return linalg.expm(scaled)[:, :cells]
        power, rows = np.eye(2 * cells) + joint * self.step, np.eye(2 * cells)[None, :cells]
        left = np.rint(times / self.step)
        while left.any():
            left, odd = np.divmod(left, 2)
            rows, power = np.where(odd, rows @ power, rows), power @ power
        return rows
