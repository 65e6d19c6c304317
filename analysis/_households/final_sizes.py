"""The chance of each final size in a household (Ball 1986; Addy, Longini and Haber 1991).

Ball's triangular equations subtract large terms, and lose all precision by 30 members. The same
law comes from letting cases take turns, each thinning those who have escaped so far. A *thinning*
is the matrix whose entry [m, j] is the chance that j of m escape, so all terms are positive.

Arrays begin with an axis of points, which has length 1 where nothing varies.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import comb

from simcore._inputs import listing
from simcore._internals import Flow, Node, System
from simcore.analysis._households.course import Course, Stage, refusal
from simcore.analysis._reproduction.waiting_times import Law, Race

_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Values:
    """Expressions at each point. One that is infinite, or negative and not `signed`, is NaN."""

    system: System
    known: Mapping[str, Any]

    def __call__(self, node: Node, *, signed: bool = False) -> np.ndarray:
        found = np.ravel(self.system.evaluator(node, lambda leaf: self.known[leaf.value[1]]))
        return np.where(np.isfinite(found) & (signed | (found >= 0)), found, np.nan)


class FinalSizes:
    """`season` is how long the community acts. Initial infectives begin in `first`, if given."""

    def __init__(self, system: System, course: Course, season: float, first: str | None) -> None:
        self._system, self._course, self._season, self._first = system, course, season, first
        self._by_size = any("trait" in node.uses for node in course.expressions)
        self._races: dict[str, tuple[bytes, Race]] = {}

    def chances(
        self, values: Mapping[str, np.ndarray], kinds: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        """(points, outcomes): 0 to s infected, for each kind of s susceptibles and n infectives.

        They are NaN where the model could not run, as with a negative rate.
        """
        points = max(map(len, values.values()), default=1)
        most, found = max(size for size, _ in kinds), []
        with np.errstate(all="ignore"):
            shared = None if self._by_size else self._household(values, 2, most)
            for size, infectives in kinds:
                parts = shared or self._household(values, size + infectives, size)
                own = _in_turns(*parts, size, infectives)
                found.append(np.broadcast_to(own, (points, size + 1)))
        return np.concatenate(found, axis=1)

    def _household(
        self, values: Mapping[str, np.ndarray], members: int, most: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The thinnings by the community, by an initial infective and by any later case."""
        course, system = self._course, self._system
        others = {name: each * (members - 1) for name, each in course.others.items()}
        value = _Values(system, {**system.values, **values, **others})
        ways = [{p: value(n) for p, n in w.items()} for w in (course.community, *course.contacts)]
        exposure = self._season * sum(ways[0].values(), np.zeros(1))
        outside, same = _mixed(exposure[:, None], np.ones((1, 1)), most), np.eye(most + 1)[None]
        if members == 1:  # where a rate that is shared among the others is 0 / 0
            return outside, same, same
        onward: dict[str, np.ndarray] = {}
        for part, stage in course.stages.items():
            exits = self._exits(part, stage, value, most)
            onward[part] = sum((own @ onward.get(to, same) for own, to in exits), 0 * same)
        entered = (w[:, None, None] * onward.get(to, same) for to, w in _shares(ways).items())
        case = sum(entered, 0 * same)
        return outside, onward.get(self._first, same) if self._first else case, case

    def _exits(
        self, part: str, stage: Stage, value: _Values, most: int
    ) -> list[tuple[np.ndarray, str]]:
        """For each way out, the chance of taking it together with the thinning until then."""
        rate, hazards = value(stage.infectiousness), [(value(n), to) for n, to in stage.hazards]
        loss = sum((hazard for hazard, _ in hazards), np.zeros(1))
        exits, unfinished = [], np.eye(most + 1)[None]
        wins = self._race(part, stage.dwells, value).wins if stage.dwells else []
        for flow, (times, chances) in zip(stage.dwells, wins, strict=True):
            times, chances = times[:, 0], chances[:, 0]
            own = _mixed(rate[:, None] * times, chances * np.exp(-loss[:, None] * times), most)
            unfinished = unfinished - own
            shares = [value(b.probability) if b.probability else np.ones(1) for b in flow.branches]
            valid = np.where(abs(sum(shares) - 1) < _ROUNDING, 1, np.nan)
            for branch, share in zip(flow.branches, shares, strict=True):
                exits.append(((valid * share)[:, None, None] * own, next(iter(branch.products))))
        if hazards:
            # A hazard has no memory: take away what it would have done after a dwell ended.
            waited = np.maximum(unfinished @ _exponential(rate, loss, most), 0)
            if stage.dwells:
                waited, loss = np.where(loss[:, None, None] == 0, 0, waited), loss + (loss == 0)
            exits += [((hazard / loss)[:, None, None] * waited, to) for hazard, to in hazards]
        return exits

    def _race(self, part: str, dwells: list[Flow], value: _Values) -> Race:
        """Quantiles are slow to work out, and most fits hold the waiting times fixed."""
        laws = []
        for dwell in (flow.dwell for flow in dwells if flow.dwell):
            arguments = [value(node, signed=True)[:, None] for node in dwell.arguments]
            law = Law(dwell, arguments, np.ones((1, 1), dtype=bool))
            tests = [dwell.draw.allows(*arguments), *(corner >= 0 for corner in law.corners)]
            valid = np.all(np.broadcast_arrays(law.present, *tests), axis=0)
            laws.append(Law(dwell, [np.where(valid, a, np.nan) for a in arguments], law.present))
        key = b"".join(each.tobytes() for law in laws for each in law.arguments)
        if part not in self._races or self._races[part][0] != key:
            self._races[part] = key, Race(laws)
        return self._races[part][1]


def _shares(ways: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Where new cases go. If that told who infected them, the order of events would matter."""
    targets = list(dict.fromkeys(part for way in ways for part in way))
    rates = np.broadcast_arrays(*(way.get(part, np.zeros(1)) for way in ways for part in targets))
    table = np.reshape(rates, (len(ways), len(targets), -1))
    whole = table.sum(axis=(0, 1))
    shares = np.where(whole == 0, 1 / len(targets), table.sum(axis=0) / whole)
    if (abs(table / table.sum(axis=1, keepdims=True) - shares) > _ROUNDING).any():
        raise refusal(
            f"which of {listing(targets)} a case enters depends on how they were infected."
        )
    return dict(zip(targets, shares, strict=True))


@cache
def _layout(most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    before, after = np.indices((most + 1, most + 1))
    return comb(before, after), after, np.maximum(before - after, 0)


def _mixed(exposures: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """The thinning by an exposure that is the same for all, and takes (points, nodes) values."""
    (ways, escaped, infected), powers = _layout(most), np.arange(most + 1)
    escapes = weights[..., None] * np.exp(-exposures)[..., None] ** powers
    moments = escapes.swapaxes(1, 2) @ (-np.expm1(-exposures))[..., None] ** powers
    return ways * moments[:, escaped, infected]


def _exponential(rate: np.ndarray, loss: np.ndarray, most: int) -> np.ndarray:
    """The thinning over an exponential wait: each next event is an infection, or the end."""
    pressure = rate[:, None] * np.arange(most + 1)
    infects, ends = (each / (pressure + loss[:, None]) for each in (pressure, loss[:, None]))
    found = ends[:, None] * np.eye(most + 1)
    for left in range(1, most + 1):
        found[:, left] += infects[:, left, None] * found[:, left - 1]
    return found


def _in_turns(
    outside: np.ndarray, first: np.ndarray, case: np.ndarray, size: int, infectives: int
) -> np.ndarray:
    """The chances of 0 to `size` infections. An outbreak is over when every case has had a turn."""
    left, found = outside[:, size : size + 1, : size + 1], []
    for _ in range(infectives):
        left = left @ first[:, : size + 1, : size + 1]
    for escaped in range(size, -1, -1):
        found.append(left[:, 0, escaped])
        left = left[..., :escaped] @ case[:, :escaped, :escaped]
    return np.stack(np.broadcast_arrays(*found), axis=1)
