"""Reporting delays, as the shares of events that are reported a whole number of steps later."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._declaration.distributions import WAITING_TIMES, Distribution, read_distribution
from simcore._declaration.quantities import Quantities
from simcore._declaration.rules import only_parameters
from simcore._errors import InputError, shown
from simcore._expressions.tree import symbols

MAX_STEPS = 2000
_NEGLECTED_TAIL = 1e-6
_POINTS_PER_STEP = 200


@dataclass(frozen=True, eq=False)
class Delay:
    """Rising lags, the share of events at each, and the parameters that those came from."""

    lags: np.ndarray
    shares: np.ndarray
    parameters: tuple[str, ...] = ()


def read_delay(declared: Any, step: float, quantities: Quantities) -> Delay:
    """Read a list of shares, or the distribution of a waiting time."""
    parameters: tuple[str, ...] = ()
    if isinstance(declared, tuple):
        shares = _read_shares(declared)
    else:
        wait = read_distribution(declared, quantities.scope, WAITING_TIMES)
        both = only_parameters(wait.first + wait.second, frozenset(), quantities.schedules)
        parameters = tuple(node.value[1] for node in symbols([both], "parameter"))
        shares = _shares_of(wait, step, quantities)
    used = np.flatnonzero(shares)
    if used[-1] > MAX_STEPS:
        raise _too_long(isinstance(declared, tuple))
    return Delay(step * used, shares[used] / shares.sum(), parameters)


def _too_long(shares: bool = False) -> InputError:
    mend = "Raise delay_step" + ", and add up the shares within each longer step" * shares
    return InputError(f"it is longer than the limit of {MAX_STEPS:,} steps. {mend}.")


def _read_shares(declared: tuple[Any, ...]) -> np.ndarray:
    if not all(isinstance(s, int | float) and not isinstance(s, bool) and s >= 0 for s in declared):
        raise InputError(f"expected shares such as [0.5, 0.3, 0.2], not {shown(declared)}.")
    # Published shares are rounded, so they seldom add up exactly.
    if not abs(sum(declared) - 1) <= 0.02:
        raise InputError(
            f"the shares add up to {sum(declared):g}, not 1. "
            "Divide each by that sum. "
            "If it is the share of events that are ever reported, also multiply the mean by it."
        )
    return np.array(declared, dtype=float)


def _shares_of(wait: Distribution, step: float, quantities: Quantities) -> np.ndarray:
    """An event falls anywhere in its step, so a wait is split between the lags on either side."""
    arguments = [
        quantities.evaluator(node, lambda used: quantities.values[used.value[1]]).flat[0]
        for node in wait.arguments
    ]
    if wait.kind.law is None:
        waits = np.array(wait.values or arguments) / step
        masses = np.array(wait.probabilities or [1.0])
    else:
        law = wait.kind.frozen(*arguments)
        longest = law.isf(_NEGLECTED_TAIL) / step
        if not (longest > 0 and law.support()[0] >= 0):
            raise InputError("its arguments do not describe a wait above 0.")
        if longest > MAX_STEPS:
            raise _too_long()
        edges = np.arange(math.ceil(longest) * _POINTS_PER_STEP + 1) / _POINTS_PER_STEP
        waits, masses = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges * step))
    if not waits.min() >= 0:
        raise InputError("a delay cannot be negative.")
    if waits.max() > MAX_STEPS:
        raise _too_long()
    below, beyond = np.divmod(waits.round(9), 1)
    lags = np.concatenate([below, below + 1]).astype(int)
    return np.bincount(lags, np.concatenate([masses * (1 - beyond), masses * beyond]))
