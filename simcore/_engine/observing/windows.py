"""Which events each report counts.

Runs stop at every time at which some report's window opens or closes. Between two stops lies a
*segment*, and the count in a report is a weighted sum of the counts in a few segments.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from simcore._declaration.observations import Observation
from simcore._declaration.settings import MAX_OUTPUT_TIMES
from simcore._errors import InputError
from simcore._expressions.tree import Node

# Calendar months count as equally long.
_SAME_LENGTH = 0.12


@dataclass(frozen=True)
class History:
    """Counts that later reports still need: (runs, segments, *strata) between rising `edges`."""

    edges: np.ndarray
    counts: Mapping[Node, np.ndarray]

    def of(self, runs: np.ndarray) -> History:
        return History(self.edges, {node: array[runs] for node, array in self.counts.items()})

    def since(self, time: float) -> History:
        first = max(int(np.searchsorted(self.edges, time)) - 1, 0)
        return History(self.edges[first:], {n: a[:, first:] for n, a in self.counts.items()})

    def extended(self, stops: np.ndarray, counts: Mapping[Node, np.ndarray]) -> History:
        joined = {n: np.concatenate([past, counts[n]], axis=1) for n, past in self.counts.items()}
        return History(np.concatenate([self.edges, stops]), joined)


def first_opening(times: np.ndarray, begin: float) -> float:
    """When the first report's window opens. A long lead-in before it is not part of it."""
    gaps, lead = np.diff(times), times[0] - begin
    if not len(gaps):
        return begin
    usual = np.sort(gaps)[len(gaps) // 2]
    if np.mean(abs(gaps - usual) <= _SAME_LENGTH * usual) > 0.5:
        return begin if lead <= usual * (1 + _SAME_LENGTH) else times[0] - usual
    return begin if lead <= gaps.max() else times[0] - gaps[0]


class Windows:
    """The windows of some observations that are reported at `times`.

    Args:
        past: The edges of the segments already known. The last is where the runs are now.
        stops: Further times at which to stop.

    Attributes:
        opens: When each report's window opens, for observations without an interval of their own.
        stops: Where runs must stop. `positions` says which of them are `times`.
        reach: How long counts must be remembered.
    """

    def __init__(
        self,
        observations: Iterable[Observation],
        times: np.ndarray,
        past: np.ndarray,
        stops: np.ndarray | None = None,
    ) -> None:
        self.times, self.known, begin = times, len(past) - 1, past[-1]
        self.opens = np.append(first_opening(times, begin), times[:-1])
        counting = [observation for observation in observations if observation.counts]
        self.reach = max((observation.reach for observation in counting), default=0.0)
        self.nodes = list(dict.fromkeys(node for each in counting for node in each.counts))
        lengths = [*np.diff(times), *(o.interval for o in counting if o.interval)]
        lengths += [lag for o in counting if o.delay for lag in o.delay.lags[:2] if lag]
        # Times in data files are rounded, so ends this close are the same moment.
        self.slack = 1e-4 * min(lengths, default=0.0)
        ends = [self._ends(observation) for observation in counting]
        self.stops = self._stops(ends if stops is None else [*ends, stops], begin)
        self.positions = np.searchsorted(self.stops, times)
        self._edges = np.concatenate([past, self.stops])
        self._bands: dict[Observation, tuple[np.ndarray, np.ndarray]] = {}
        self._places: dict[Observation, np.ndarray] = {}

    def opening(self, observation: Observation) -> np.ndarray:
        if observation.spans is not None:
            return self.times - observation.spans
        return self.times - observation.interval if observation.interval else self.opens

    def band(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """For each report, its first segment and the weights of that and the next ones."""
        if observation not in self._bands:
            self._bands[observation] = self._band(observation)
        return self._bands[observation]

    def places(self, observation: Observation) -> np.ndarray:
        """(2, lags, reports): where among the edges each lag's events begin and end."""
        if observation not in self._places:
            edges, ends = self._edges, self._ends(observation)
            places = _place(ends, edges)
            nearest = np.rint(places)
            close = abs(edges[nearest.astype(int)] - ends) <= 2 * self.slack
            self._places[observation] = places = np.where(close, nearest, places)
            if self.times[0] == edges[self.known]:
                # As with transitions, nothing is counted at the very start.
                places[0, :, 0] = places[1, :, 0]
        return self._places[observation]

    def day_shares(self, observation: Observation, start: datetime.date) -> np.ndarray:
        """(7, reports): a report of n days belongs to its own date and the n - 1 before it."""
        days = np.maximum(np.rint(self.times - self.opening(observation)), 1)
        if not observation.counts:
            days = np.ones_like(days)
        last = np.floor(self.times + 1e-9) + start.weekday()
        ago = (last - np.arange(7)[:, None]) % 7
        return np.ceil((days - ago) / 7) / days

    def _ends(self, observation: Observation) -> np.ndarray:
        """(2, lags, reports): the times between which events count in a report."""
        lags = observation.delay.lags if observation.delay else np.zeros(1)
        if observation.delay and len(lags) * len(self.times) > MAX_OUTPUT_TIMES:
            raise InputError(
                f"a delay of {len(lags):,} steps at {len(self.times):,} times passes the limit "
                f"of {MAX_OUTPUT_TIMES:,} for their product. {observation.delay.coarsening}. "
                "Or use fewer times."
            )
        return np.stack([self.opening(observation), self.times])[:, None] - lags[:, None]

    def _stops(self, ends: Iterable[np.ndarray], begin: float) -> np.ndarray:
        wanted = np.unique(np.concatenate([[begin], *(each.ravel() for each in ends)]))
        wanted = wanted[wanted >= begin]
        wanted = wanted[1:][np.diff(wanted) > self.slack]
        nearest = self.times[np.rint(_place(wanted, self.times)).astype(int)]
        return np.union1d(self.times, wanted[abs(wanted - nearest) > self.slack])

    def _band(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = self.places(observation)
        first = np.floor(lows.min(axis=0)).astype(int)
        span = max(1, int((np.ceil(highs.max(axis=0)) - first).max()))
        segments = first[:, None] + np.arange(span)
        weights = np.zeros(segments.shape)
        shares = observation.delay.shares if observation.delay else [1.0]
        for share, low, high in zip(shares, lows[..., None], highs[..., None], strict=True):
            weights += share * (np.clip(high - segments, 0, 1) - np.clip(low - segments, 0, 1))
        return first, weights


def delayed(counts: np.ndarray, places: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(runs, reports, *strata) from (runs, segments, *strata), by (runs, lags) shares."""
    from scipy.sparse import csr_array

    found = np.empty((len(counts), places.shape[2], *counts.shape[2:]))
    by_lag = np.ascontiguousarray(shares.T)
    for report in range(places.shape[2]):
        low, high = places[..., report].clip(0, counts.shape[1])
        first, last = int(low.min()), int(np.ceil(high.max()))
        segments = np.arange(first, last)[:, None]
        # A dense product would add in an order that depends on the number of runs.
        overlaps = csr_array(np.clip(high - segments, 0, 1) - np.clip(low - segments, 0, 1))
        found[:, report] = np.einsum("rs...,sr->r...", counts[:, first:last], overlaps @ by_lag)
    return found


def _place(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The fractional position of each time among the edges."""
    return np.interp(times, edges, np.arange(len(edges)))
