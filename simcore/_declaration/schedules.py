"""The checked form of a schedule: knots that may depend on a run's parameters."""

from dataclasses import dataclass

import numpy as np

from simcore._declaration.parameters import Schedule
from simcore._declaration.rules import only_parameters
from simcore._declaration.strata import spread
from simcore._errors import InputError
from simcore._expressions.evaluate import Evaluator, Lookup
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Knots:
    """Constant knots as arrays, and by position, the ones that are expressions."""

    dims: frozenset[str]
    linear: bool
    hold: str
    at: np.ndarray
    values: np.ndarray
    at_expressions: dict[int, Node]
    value_expressions: dict[int, Node]

    @property
    def expressions(self) -> list[Node]:
        return [*self.at_expressions.values(), *self.value_expressions.values()]

    def evaluate(self, evaluator: Evaluator, lookup: Lookup) -> tuple[np.ndarray, np.ndarray]:
        """Return times (runs, knots) and values (runs, knots, *strata); runs may be 1."""
        results = {node: evaluator(node, lookup) for node in self.expressions}
        rank = len(evaluator.sizes)
        runs = max((len(r) for r in results.values() if r.ndim > rank), default=1)
        at, values = np.repeat(self.at[None], runs, 0), np.repeat(self.values[None], runs, 0)
        for position, node in self.at_expressions.items():
            at[:, position] = results[node].ravel()
        for position, node in self.value_expressions.items():
            values[:, position] = results[node]
        if not (np.isfinite(at).all() and np.isfinite(values).all()):
            raise InputError("the schedule has a time or a value that is not finite.")
        if (falling := np.argwhere(np.diff(at) < 0)).size:
            run, knot = falling[0]
            raise InputError(
                f"the times must rise, but {at[run, knot + 1]:g} follows {at[run, knot]:g}."
            )
        return at, values

    def check_covers(self, at: np.ndarray, first: float, last: float) -> None:
        """Refuse a run from `first` to `last` that passes an end which does not hold."""
        begins, ends = at[:, 0].max(), at[:, -1].min()
        if not self.linear and at.shape[1] > 1:
            # A step table's last row lasts as long as the one before it.
            ends = (2 * at[:, -1] - at[:, -2]).min()
        if self.hold != "both" and first < begins - _ROUNDING:
            raise InputError(
                f"the schedule begins at time {begins:g} and does not cover the run, which "
                f'begins at {first:g}. Add an earlier value, or hold = "both".'
            )
        if self.hold == "neither" and last > ends + _ROUNDING:
            raise InputError(
                f"the table ends at time {ends:g} and does not cover the run, which goes on "
                f'to {last:g}. Extend it, or keep its last value with hold = "last".'
            )

    def value_at(self, at: np.ndarray, values: np.ndarray, time: float) -> np.ndarray:
        """Each run's value at one time."""
        runs = np.arange(len(at))
        passed = (at <= time + _ROUNDING).sum(axis=1)
        left, right = np.maximum(passed - 1, 0), np.minimum(passed, at.shape[1] - 1)
        if not self.linear:
            return values[runs, left]
        span = np.where(right > left, at[runs, right] - at[runs, left], np.inf)
        share = ((time - at[runs, left]) / span).reshape(-1, *[1] * (values.ndim - 2))
        return values[runs, left] + (values[runs, right] - values[runs, left]) * share


def check_schedule(schedule: Schedule, scope: Scope, scheduled: set[str]) -> Knots:
    dims = frozenset(schedule.over)

    def expressions(items: tuple, allowed: frozenset[str]) -> dict[int, Node]:
        return {
            position: only_parameters(scope.read(item), allowed, scheduled)
            for position, item in enumerate(items)
            if isinstance(item, str)
        }

    blank = np.zeros([len(scope.strata[name]) for name in schedule.over])
    values = np.array([blank if isinstance(v, str) else v for v in schedule.values], dtype=float)
    return Knots(
        dims,
        schedule.between == "linear",
        str(schedule.hold),
        np.array([0 if isinstance(a, str) else scope.read(a).value for a in schedule.at], float),
        spread(values, schedule.over, scope.strata),
        expressions(schedule.at, frozenset()),
        expressions(schedule.values, dims),
    )
