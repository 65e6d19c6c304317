"""Delays in whole days, from the distributions of model files or from lists of probabilities."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from simcore import InputError
from simcore._inputs import check_whole, shown
from simcore._internals import WAITING_TIMES, Evaluator, Scope, read_distribution

Delay = str | Sequence[str] | Sequence[float] | np.ndarray
Rounding = Literal["down", "nearest", "up"]

MAX_DELAY = 1000
# The probability that may be cut from a distribution's tail when no longest delay is given.
_TAIL = 1e-4
# Probabilities copied from a paper are rounded, and so do not quite add up to 1.
_ROUNDED = 0.02


def daily_probabilities(
    delay: Delay, rounding: Rounding, max_delay: int | None = None
) -> np.ndarray:
    """Return the probability of a delay of 0, 1, 2... days.

    A list of distributions is the sum of independent delays. Delays of `max_delay` days or more
    are cut off, and the rest scaled to add up to 1.
    """
    if max_delay is not None:
        max_delay = check_whole("max_delay", max_delay, 1, MAX_DELAY)
    parts = [delay] if isinstance(delay, str) else delay
    if isinstance(parts, list | tuple) and parts and all(isinstance(p, str) for p in parts):
        chances = _of_sum(list(map(_read, parts)), rounding)
        if max_delay is None:
            max_delay = int(np.searchsorted(np.cumsum(chances), 1 - _TAIL)) + 1
            if max_delay > MAX_DELAY:
                raise InputError(f"the delay can be longer than the limit of {MAX_DELAY:,} days.")
    else:
        chances = _as_given(delay)
    chances = np.trim_zeros(chances[:max_delay], "b")
    if not chances.sum() > 0:
        raise InputError(f"no delay is shorter than max_delay ({max_delay}). Raise it.")
    return chances / chances.sum()


def at_least(chances: np.ndarray) -> np.ndarray:
    """The probability of a delay of at least 0, 1, 2... days."""
    return np.cumsum(chances[::-1])[::-1]


def _as_given(delay: object) -> np.ndarray:
    try:
        chances = np.array(delay, dtype=float)
    except (TypeError, ValueError):
        chances = np.empty(0)
    if chances.ndim != 1 or not 0 < len(chances) <= MAX_DELAY:
        raise InputError(
            'expected a distribution such as "gamma(mean=5.2, shape=2)", or the probabilities '
            f"of 0, 1, 2... days (up to {MAX_DELAY:,} of them), not {shown(delay)}."
        )
    if not (chances >= 0).all():
        raise InputError("a probability is negative or missing.")
    if abs(chances.sum() - 1) > _ROUNDED:
        raise InputError(
            f"the probabilities add up to {chances.sum():.4g}, not 1. Divide them by their sum."
        )
    return chances


def _read(text: str) -> Any:
    """A continuous law, or the values that a delay can take and their weights."""
    declared = read_distribution(text, Scope(), WAITING_TIMES)
    if (declared.first + declared.second).uses:
        raise InputError(f"the arguments of {shown(text)} must be numbers.")
    arguments = [Evaluator({}, {})(node, lambda _: np.nan)[()] for node in declared.arguments]
    if declared.kind.law is None:
        values = np.array(declared.values or [float(arguments[0])])
        if not ((values >= 0) & (values < MAX_DELAY)).all():
            raise InputError(f"a delay must be at least 0 and under {MAX_DELAY:,} days.")
        return values, np.array(declared.probabilities or [1.0])
    with np.errstate(all="ignore"):
        law = declared.kind.frozen(*arguments)
        if not (np.isfinite(law.median()) and law.support()[0] >= 0):
            raise InputError(f"{shown(text)} is not a distribution of delays. Check its arguments.")
        if law.sf(MAX_DELAY) > _TAIL:
            raise InputError(f"{shown(text)} can be longer than the limit of {MAX_DELAY:,} days.")
    return law


def _of_sum(parts: list[Any], rounding: Rounding) -> np.ndarray:
    """The sum is rounded once, whatever the order of its parts: with the widest continuous one."""
    values: np.ndarray = np.zeros(1)
    weights: np.ndarray = np.ones(1)
    for more, shares in (part for part in parts if isinstance(part, tuple)):
        values, places = np.unique(np.add.outer(values, more).round(9), return_inverse=True)
        weights = np.bincount(places.ravel(), np.outer(weights, shares).ravel())
    with np.errstate(all="ignore"):
        laws = sorted((p for p in parts if not isinstance(p, tuple)), key=lambda law: -law.std())
        if not laws and rounding != "nearest":
            values = np.floor(values) if rounding == "down" else np.ceil(values)
        chances = _shared_between_days(values, weights)
        for law in laws:
            chances = np.convolve(chances, _discretized(law, rounding))
            rounding = "nearest"
    return chances


def _discretized(law: Any, rounding: Rounding) -> np.ndarray:
    days = np.arange(MAX_DELAY + 1)
    if rounding == "down":
        return law.sf(days) - law.sf(days + 1)
    if rounding == "up":
        return law.sf(days - 1) - law.sf(days)
    # The density at whole days would miss most of a narrow peak, and misplace a range's ends.
    if law.std() < 1 or np.isfinite(law.support()[1]):
        return _shared_between_days(law.ppf((np.arange(1000) + 0.5) / 1000), np.ones(1000))
    chances = np.append(law.cdf(0.5), law.pdf(days[1:]))
    return chances / chances.sum()


def _shared_between_days(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Split each value's weight between the two whole days around it, which keeps the mean."""
    days, fractions = np.divmod(values, 1)
    both = np.append(days, days + 1).astype(int)
    return np.bincount(both, np.append(weights * (1 - fractions), weights * fractions)) / sum(
        weights
    )
