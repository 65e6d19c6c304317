"""Reporting delays, as the shares of events that are reported a whole number of steps later."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcore._declaration.distributions import WAITING_TIMES, Distribution, read_distribution
from simcore._declaration.quantities import Quantities
from simcore._declaration.rules import only_parameters
from simcore._errors import InputError, shown
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.tree import Node, symbols

MAX_STEPS = 2000
_NEGLECTED_TAIL = 1e-6
# Published shares are rounded, so they seldom add up exactly.
_ROUNDING = 0.02


@dataclass(frozen=True, eq=False)
class Delay:
    """Rising lags, and the share of events at each under the model's own parameters.

    Attributes:
        arguments: Those of `wait`, or else the listed shares.
        bounded: Whether the lags are those of any values of the parameters.
        cut_off: The share of the wait that is beyond the last lag.
    """

    lags: np.ndarray
    shares: np.ndarray
    step: float
    arguments: tuple[Node, ...]
    wait: Distribution | None
    bounded: bool
    cut_off: float = 0.0

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(node.value[1] for node in symbols(self.arguments, "parameter"))

    @property
    def coarsening(self) -> str:
        return _coarsening(listed=self.wait is None)

    def shares_of_runs(self, evaluator: Evaluator, read: Callable[[Node], Any]) -> np.ndarray:
        """(runs, lags) shares of a bounded delay, or NaN where a run's values make no delay."""
        found = np.broadcast_arrays(*(evaluator(node, read).ravel() for node in self.arguments))
        values = np.stack(found, axis=1)
        # A filter's particles lie together, and most often have the same values.
        new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        shares = _shares(self.wait, list(values[new].T[..., None]), self.step, len(self.lags) - 1)
        return shares.T.take(new.cumsum() - 1, axis=1).T


def read_delay(declared: Any, step: float, longest: float | None, quantities: Quantities) -> Delay:
    """Read a list of shares, or the distribution of a waiting time that is cut off at `longest`."""
    wait, scope = None, quantities.scope
    if isinstance(declared, tuple):
        if longest is not None:
            raise InputError("listed shares end by themselves, so leave out max_delay.")
        if not all(isinstance(s, str) or (type(s) in (int, float) and s >= 0) for s in declared):
            raise InputError(f"expected shares such as [0.5, 0.3, 0.2], not {shown(declared)}.")
        arguments = tuple(map(scope.read, declared))
    else:
        wait = read_distribution(declared, scope, WAITING_TIMES)
        arguments = wait.arguments
    values = [
        quantities.evaluator(
            only_parameters(node, frozenset(), quantities.schedules),
            lambda used: quantities.values[used.value[1]],
        ).flat[0]
        for node in arguments
    ]
    steps = _check_listed(values) if wait is None else _steps_of(wait, values, step)
    if longest is not None:
        steps = math.ceil(round(longest / step, 9))
    if steps > MAX_STEPS:
        mend = _coarsening(listed=wait is None)
        raise InputError(f"it is longer than the limit of {MAX_STEPS:,} steps. {mend}.")
    (shares,) = _shares(wait, [np.full((1, 1), value) for value in values], step, int(steps))
    if np.isnan(shares).any():
        raise InputError(f"hardly any of it is within max_delay = {longest:g}.")
    delay = Delay(step * np.arange(len(shares)), shares, step, arguments, wait, bounded=True)
    if wait and wait.kind.law and longest is not None:
        delay = replace(delay, cut_off=float(wait.kind.frozen(*values).sf(longest)))
    if delay.parameters and (wait is None or longest is not None):
        return delay
    return replace(delay, lags=delay.lags[shares > 0], shares=shares[shares > 0], bounded=False)


def _coarsening(*, listed: bool) -> str:
    return "Raise delay_step" + ", and add up the shares within each longer step" * listed


def _check_listed(shares: Sequence[float]) -> int:
    if not all(share >= 0 for share in shares):
        raise InputError(f"the shares come to {shown([*map(float, shares)])}; none may be below 0.")
    if not abs(sum(shares) - 1) <= _ROUNDING:
        raise InputError(
            f"the shares add up to {sum(shares):g}, not 1. "
            "Divide each by that sum. "
            "If it is the share of events that are ever reported, also multiply the mean by it."
        )
    return len(shares) - 1


def _steps_of(wait: Distribution, values: Sequence[float], step: float) -> float:
    """How many steps hold all of a wait but a negligible tail."""
    if wait.kind.law is None:
        waits = np.array(wait.values or values)
        if not waits.min() >= 0:
            raise InputError("a delay cannot be negative.")
        return np.ceil((waits.max() / step).round(9))
    law = wait.kind.frozen(*values)
    longest = law.isf(_NEGLECTED_TAIL)
    if not (longest > 0 and law.support()[0] >= 0):
        raise InputError("its arguments do not describe a wait above 0.")
    return np.ceil(longest / step) + 1


@np.errstate(all="ignore")
def _shares(
    wait: Distribution | None, values: list[np.ndarray], step: float, steps: int
) -> np.ndarray:
    """From (runs, 1) values, (runs, steps + 1) shares that add up to 1, or else are NaN.

    An event falls anywhere in its step, so a wait is split between the lags on either side.
    """
    if wait is None:
        shares = np.hstack(values)
        valid = (shares >= 0).all(axis=1) & (abs(shares.sum(axis=1) - 1) <= _ROUNDING)
    elif wait.kind.law is None:
        waits = ((np.array([wait.values]) if wait.values else values[0]) / step).round(9)
        nearness = (1 - abs(waits[:, None] - np.arange(steps + 1)[:, None])).clip(0)
        shares, valid = nearness @ np.array(wait.probabilities or [1.0]), waits.min(axis=1) >= 0
    else:
        assert wait.kind.wait and wait.kind.wait.shortfall
        # The share at a lag is the second difference of the integrated distribution function.
        integral = wait.kind.wait.shortfall(step * np.arange(steps + 2), *values)
        shares = np.diff(integral, 2, prepend=0).clip(0)
        valid = wait.draw.allows(*values)[:, 0] & (integral[:, 0] == 0)
    total = shares.sum(axis=1, keepdims=True)
    return np.where(valid[:, None] & (total > 0), shares / total, np.nan)
