"""The log probability of a report that is only known to lie between two bounds."""

from typing import Any

import numpy as np

from simcore._distributions import REPORTS
from simcore._engine.observing.families import Density

# The most values of a count that are added up for one report.
WIDEST_RANGE = 10_000
_MOST_TERMS_OF_A_TAIL = 2**17
_VALUES_AT_ONCE = 2**18
# Below this, one less the chance of the smaller counts has lost too many digits.
_SMALL_TAIL = 1e-5
_NEGLIGIBLE = -30.0


def score_censored(family: str, bounds: np.ndarray, into: np.ndarray, *arguments: Any) -> bool:
    """Fill in the cells of (runs, ...) scores that have (..., 2) bounds. Says if any is NaN."""
    if np.isnan(bounds).all():
        return False
    cells: Any = np.nonzero(~np.isnan(bounds[None, ..., 0]))[1:]
    at: Any = (slice(None), *cells)
    given = [
        np.broadcast_to(argument, into.shape)[at].reshape(len(into), -1) for argument in arguments
    ]
    ends, found = bounds[cells].reshape(-1, 2), np.empty(given[0].shape)
    for low, high in np.unique(ends, axis=0):
        same = (ends == (low, high)).all(axis=1)
        chances = log_probability(family, low, high, *(each[:, same].ravel() for each in given))
        found[:, same] = chances.reshape(len(into), -1)
    into[at] = found.reshape(into[at].shape)
    return bool(np.isnan(found).any())


@np.errstate(all="ignore")
def log_probability(family: str, low: float, high: float, *arguments: np.ndarray) -> np.ndarray:
    """Of a report from `low` to `high`, both included. Invalid arguments give NaN."""
    kind = REPORTS[family]
    if kind.whole and high < np.inf:
        return _summed(family, low, high, arguments)
    if kind.whole:
        return _upper_tail(family, low, arguments)
    assert kind.report and kind.report.log_tails
    never, always = np.full(len(arguments[0]), -np.inf), np.zeros(len(arguments[0]))
    tails = kind.report.log_tails
    below, from_low = (
        (never, always) if low == -np.inf else tails(np.nextafter(low, -np.inf), *arguments)
    )
    to_high, above = (always, never) if high == np.inf else tails(high, *arguments)
    # The difference is taken on the side where it does not cancel.
    outer, inner = np.where(to_high < from_low, (to_high, below), (from_low, above))
    found = np.where(outer > inner, outer + np.log(-np.expm1(inner - outer)), -np.inf)
    return np.where(np.isnan(Density(family, found.shape)(1.0, *arguments)), np.nan, found)


def _summed(family: str, low: float, high: float, arguments: Any) -> np.ndarray:
    size = len(arguments[0])
    total, counts = np.full(size, -np.inf), np.arange(low, high + 1)
    each = max(1, _VALUES_AT_ONCE // size)
    for first in range(0, len(counts), each):
        part = counts[first : first + each, None]
        terms = Density(family, (len(part), size))(part, *arguments)
        top = np.maximum(np.maximum(terms.max(axis=0), total), -1e300)
        total = top + np.log(np.exp(terms - top).sum(axis=0) + np.exp(total - top))
    return total


def _upper_tail(family: str, low: float, arguments: Any) -> np.ndarray:
    if low <= 0:
        return np.where(np.isnan(_summed(family, 0, 0, arguments)), np.nan, 0.0)
    rest = -np.expm1(_summed(family, 0, low - 1, arguments))
    found, small = np.log(rest), np.flatnonzero(rest < _SMALL_TAIL)
    found[small], first, terms = -np.inf, low, 32
    while small.size and terms < _MOST_TERMS_OF_A_TAIL:
        more = _summed(family, first, first + terms - 1, [each[small] for each in arguments])
        found[small] = np.logaddexp(found[small], more)
        small, first, terms = small[more - found[small] > _NEGLIGIBLE], first + terms, 2 * terms
    # A tail that is too long to add up is known better from the other side.
    found[small] = np.fmax(found[small], np.log(rest[small]))
    return found
