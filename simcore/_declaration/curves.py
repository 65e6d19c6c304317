"""A schedule in numbers: its knots in each run, and its values between and beyond them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcore._errors import InputError

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Curve:
    """Times are (runs, knots) and values (runs, knots, *strata); runs may be 1.

    The last knot of a periodic curve is its first, one period later.
    """

    at: np.ndarray
    values: np.ndarray
    between: str
    hold: str | None
    periodic: bool

    @property
    def period(self) -> np.ndarray:
        return self.at[:, -1] - self.at[:, 0]

    @cached_property
    def bends(self) -> tuple[np.ndarray, np.ndarray]:
        """A spline's a and b at each knot. A share u of the way to the next, it lies above the
        straight line by u (1 - u) (a + b u)."""
        a, b = np.zeros((2, *self.values.shape))
        if self.at.shape[1] > 2:
            spans = self._per_cell(np.diff(self.at))
            slopes = np.diff(self.values, axis=1) / spans
            second = _second_derivatives(spans, slopes, periodic=self.periodic)
            left, right, scale = second[:, :-1], second[:, 1:], -spans * spans / 6
            a[:, :-1], b[:, :-1] = scale * (2 * left + right), scale * (right - left)
        return a, b

    def value_at(self, time: float) -> np.ndarray:
        """Each run's value at one time."""
        at, values, runs = self.at, self.values, np.arange(len(self.at))
        now = np.full(len(at), time)
        if self.periodic:
            now -= self.period * np.floor((time + _ROUNDING - at[:, 0]) / self.period)
        passed = (at <= now[:, None] + _ROUNDING).sum(axis=1)
        left, right = np.maximum(passed - 1, 0), np.minimum(passed, at.shape[1] - 1)
        if self.between == "step":
            return values[runs, left]
        span = np.where(right > left, at[runs, right] - at[runs, left], np.inf)
        share = ((now - at[runs, left]) / span).reshape(-1, *[1] * (values.ndim - 2))
        line = values[runs, left] + (values[runs, right] - values[runs, left]) * share
        if self.between == "linear":
            return line
        a, b = (bend[runs, left] for bend in self.bends)
        return line + share * (1 - share) * (a + b * share)

    def knots_after(self, time: float) -> np.ndarray:
        """The times of all runs' later knots, or of enough to show a whole period."""
        at = self.at
        if self.periodic:
            period = self.period[:, None]
            at = at + period * np.floor((time - at[:, :1]) / period)
            at = np.hstack([at, at + period])
        return at[at >= time]

    def check_covers(self, first: float, last: float) -> None:
        """Refuse a run from `first` to `last` that passes an end which does not hold."""
        at = self.at
        if self.periodic:
            if self.period.min() <= _ROUNDING * max(abs(first), abs(last)):
                raise InputError(
                    f"the period {self.period.min():g} is lost in rounding by time {last:g}."
                )
            return
        begins, ends = at[:, 0].max(), at[:, -1].min()
        if self.between == "step" and at.shape[1] > 1:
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

    def _per_cell(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(*array.shape, *[1] * (self.values.ndim - 2))


def _second_derivatives(spans: np.ndarray, slopes: np.ndarray, *, periodic: bool) -> np.ndarray:
    """At the knots of a cubic spline. SciPy's splines cannot give each run times of its own."""
    natural = _with_zero_ends(spans, 6 * np.diff(slopes, axis=1))
    if not periodic:
        return natural
    # Add as much of the response to ends of 1 as makes the slopes meet there.
    first, last = spans[:, :1], spans[:, -1:]
    pull = np.zeros_like(spans[:, 1:])
    pull[:, :1] -= first
    pull[:, -1:] -= last
    unit = _with_zero_ends(spans, pull)
    unit[:, [0, -1]] = 1

    def closing(second: np.ndarray) -> np.ndarray:
        return first * second[:, 1:2] + 2 * (first + last) * second[:, :1] + last * second[:, -2:-1]

    wanted = 6 * (slopes[:, :1] - slopes[:, -1:])
    return natural + unit * ((wanted - closing(natural)) / closing(unit))


def _with_zero_ends(spans: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Solve h[k-1] x[k-1] + 2 (h[k-1] + h[k]) x[k] + h[k] x[k+1] = sides[k-1], by elimination."""
    inner = sides.shape[1]
    x = np.zeros((len(sides), inner + 2, *sides.shape[2:]))
    ratios = np.zeros_like(spans)
    for k in range(1, inner + 1):
        before, after = spans[:, k - 1], spans[:, k]
        pivot = 2 * (before + after) - before * ratios[:, k - 1]
        ratios[:, k], x[:, k] = after / pivot, (sides[:, k - 1] - before * x[:, k - 1]) / pivot
    for k in range(inner, 0, -1):
        x[:, k] -= ratios[:, k] * x[:, k + 1]
    return x
