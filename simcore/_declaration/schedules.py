"""The checked form of a schedule: knots that may depend on a run's parameters."""

import math
from dataclasses import dataclass

import numpy as np

from simcore._declaration.curves import Curve
from simcore._declaration.parameters import Schedule
from simcore._declaration.rules import only_parameters
from simcore._declaration.strata import spread
from simcore._errors import InputError, located
from simcore._expressions.evaluate import Evaluator, Lookup
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number


@dataclass(frozen=True, eq=False)
class Knots:
    """Constant knots as arrays, and by position, the ones that are expressions.

    A periodic schedule ends with its first knot again, one period later.
    """

    dims: frozenset[str]
    between: str
    hold: str | None
    periodic: bool
    at: np.ndarray
    values: np.ndarray
    at_expressions: dict[int, Node]
    value_expressions: dict[int, Node]

    @property
    def expressions(self) -> list[Node]:
        return [*self.at_expressions.values(), *self.value_expressions.values()]

    def evaluate(self, evaluator: Evaluator, lookup: Lookup) -> Curve:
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
        self._check_rises(at)
        return Curve(at, values, self.between, self.hold, self.periodic)

    def _check_rises(self, at: np.ndarray) -> None:
        spans = np.diff(at)
        if self.periodic and not (period := (at[:, -1] - at[:, 0]).min()) > 0:
            raise InputError(f"period must be above 0, not {period:g}.")
        for run, knot in np.argwhere(spans <= 0 if self.between == "spline" else spans < 0)[:1]:
            first, this, following = at[run, [0, knot, knot + 1]]
            if self.periodic and knot == spans.shape[1] - 1:
                raise InputError(
                    f"the times must lie within one period, but {this:g} is not before "
                    f"{following:g}, where the time {first:g} comes round again."
                )
            if this == following:
                raise InputError(f"a spline cannot jump, but it has the time {this:g} twice.")
            raise InputError(f"the times must rise, but {following:g} follows {this:g}.")


def check_schedule(schedule: Schedule, scope: Scope, scheduled: set[str]) -> Knots:
    dims, values = frozenset(schedule.over), list(schedule.values)

    def read(item: object, allowed: frozenset[str] = frozenset()) -> Node:
        return only_parameters(scope.read(item), allowed, scheduled)

    at = list(map(read, schedule.at))
    if schedule.period is not None:
        with located("period"):
            _close(at, values, read(schedule.period), schedule.between)
    blank = np.zeros([len(scope.strata[name]) for name in schedule.over])
    numbers = np.array([blank if isinstance(v, str) else v for v in values], dtype=float)
    return Knots(
        dims,
        schedule.between,
        schedule.hold,
        schedule.period is not None,
        np.array([node.value if node.op == "number" else 0 for node in at], float),
        spread(numbers, schedule.over, scope.strata),
        {position: node for position, node in enumerate(at) if node.op != "number"},
        {position: read(v, dims) for position, v in enumerate(values) if isinstance(v, str)},
    )


def _close(at: list[Node], values: list, period: Node, between: str) -> None:
    """End a periodic table with its first row, unless it is written so already."""
    end = period if at[0] is number(0) else at[0] + period
    if at[0].op == period.op == "number":
        end = number(at[0].value + period.value)
    same = at[-1].op == end.op == "number" and math.isclose(at[-1].value, end.value, rel_tol=1e-14)
    if len(at) > 1 and (same or at[-1] is end):
        at[-1] = end
        if values[-1] == values[0]:
            return
        if between != "linear":  # a line may rise to the end, and drop back
            raise InputError(
                "the last time is the first one again, a period later, but has another value. "
                "Leave it out."
            )
    at.append(end)
    values.append(values[0])
