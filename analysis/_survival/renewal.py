"""The survival-convolution recursion, and its least-squares fit.

Day 0 is the first day of data. The infection rate takes one value at each knot: the first knot
is day -1, and the last is the last fitted day.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import leastsq
from threadpoolctl import threadpool_limits

from simcore.analysis._incidence.delays import at_least

# Stands for any count that has overflowed, so that losses and quantiles stay defined.
HUGE = 1e100
_TINY = 1e-12


@dataclass(frozen=True)
class Estimate:
    lead: int
    values: np.ndarray
    loss: float


@dataclass(frozen=True, eq=False)
class Renewal:
    """An epidemic that begins with one infection, `lead` days before the data."""

    incubation: np.ndarray
    knots: np.ndarray

    @cached_property
    def undetected(self) -> np.ndarray:
        """The chance of being undetected at the start of each day since infection."""
        return at_least(self.incubation)

    def basis(self, days: np.ndarray, slope_factor: float = 1) -> np.ndarray:
        """The weight of each knot's value in the unclipped rate on each day."""
        units = np.eye(len(self.knots))
        inside = np.stack([np.interp(days, self.knots, unit) for unit in units], axis=1)
        beyond = np.maximum(days - self.knots[-1], 0) / (self.knots[-1] - self.knots[-2])
        return inside + slope_factor * np.outer(beyond, units[-1] - units[-2])

    def band(self, rate: np.ndarray) -> np.ndarray:
        """The recursion as a triangular system for the infections, in LAPACK's banded form."""
        width = len(self.undetected)
        padded = np.concatenate([[0], rate, np.zeros(width)])
        # Column j holds what those infected on day j add to each later day.
        windows = np.ndarray((len(rate), width), float, padded, strides=padded.strides * 2)
        return (windows * -self.undetected).T

    def infections(self, band: np.ndarray) -> np.ndarray:
        first = np.zeros(band.shape[1])
        first[0] = 1
        return np.fmin(_solve(band, first), HUGE)

    def curves(self, estimate: Estimate, days: int, slope_factor: float) -> dict[str, np.ndarray]:
        """Every quantity of the model on each of the first `days` days."""
        lead, undetected = estimate.lead, self.undetected
        span = np.arange(-lead, days + len(undetected) - 1)
        rate = np.maximum(self.basis(span, slope_factor) @ estimate.values, 0)
        infections = self.infections(self.band(rate[: lead + days]))
        infectious = np.append(undetected[1:], 0)
        cases = np.convolve(infections, self.incubation)[lead : lead + days]
        return {
            "cases": cases,
            "total": np.cumsum(cases),
            "infections": infections[lead:],
            "latent": np.convolve(infections, infectious)[lead : lead + days],
            "rate": rate[lead : lead + days],
            "R": np.correlate(rate[lead:], undetected),
            "offspring": np.correlate(rate[lead:], infectious),
        }


class LeastSquares:
    """Fits the knots' values, for one lead, to the counts on the `observed` days."""

    def __init__(self, renewal: Renewal, lead: int, observed: np.ndarray) -> None:
        days = np.arange(-lead, renewal.knots[-1] + 1)
        self._renewal, self._lead, self._basis = renewal, lead, renewal.basis(days)
        self._reporting = convolution_matrix(renewal.incubation, len(days))[lead + observed]
        self._infectious = np.append(renewal.undetected[1:], 0)
        self._key = b""

    def first_fit(self, counts: np.ndarray) -> Estimate:
        """Fit from two starts, since clipping the rate at zero makes false minima."""
        size = len(self._renewal.knots)
        steady = np.full(size, 1 / self._infectious.sum())
        # Logarithms of the counts are nearly linear in the rate, however long the series.
        target = np.log1p(counts)
        on_logs = _minimize(
            lambda values: np.log1p(self._cases(values)) - target,
            lambda values: self._derivatives(values) / (1 + self._cases(values))[:, None],
            steady,
        )[0]
        fits = (self.fit(counts, start) for start in (on_logs, np.linspace(0.7, 0.2, size)))
        return min(fits, key=lambda estimate: estimate.loss)

    def fit(self, counts: np.ndarray, start: np.ndarray) -> Estimate:
        target = np.sqrt(counts)

        def roots(values: np.ndarray) -> np.ndarray:
            return np.sqrt(self._cases(values) + _TINY)

        values, loss = _minimize(
            lambda values: roots(values) - target,
            lambda values: self._derivatives(values) / (2 * roots(values))[:, None],
            start,
        )
        return Estimate(self._lead, values, loss)

    def _cases(self, values: np.ndarray) -> np.ndarray:
        if (key := values.tobytes()) != self._key:
            self._key, self._rate = key, np.maximum(self._basis @ values, 0)
            self._band = self._renewal.band(self._rate)
            self._infections = self._renewal.infections(self._band)
            self._expected = self._reporting @ self._infections
        return self._expected

    def _derivatives(self, values: np.ndarray) -> np.ndarray:
        """Differentiating the recursion gives the same system, driven by the latent cases."""
        self._cases(values)
        latent = np.convolve(self._infections, self._infectious)[: len(self._rate)]
        drive = np.zeros(self._basis.shape, order="F")
        drive[1:] = (self._basis * (latent * (self._rate > 0))[:, None])[:-1]
        return self._reporting @ np.fmin(_solve(self._band, drive), HUGE)


def fit_each_lead(
    renewal: Renewal, leads: range, observed: np.ndarray, counts: np.ndarray
) -> list[Estimate]:
    with threadpool_limits(1):
        return [LeastSquares(renewal, lead, observed).first_fit(counts) for lead in leads]


def refit_shuffled(
    renewal: Renewal,
    by_lead: Sequence[Estimate],
    observed: np.ndarray,
    counts: np.ndarray,
    seed: int,
    numbers: range,
) -> list[Estimate]:
    """Fit, lead included, to copies of the counts whose scaled residuals are shuffled."""
    best = min(by_lead, key=lambda estimate: estimate.loss)
    expected = renewal.curves(best, observed[-1] + 1, 1)["cases"][observed]
    # A stray case where almost none is expected would otherwise swamp every other residual.
    residuals = (counts - expected) / np.sqrt(np.maximum(expected, 1))
    shuffled = [np.random.default_rng([seed, number]).permutation(residuals) for number in numbers]
    copies = np.maximum(expected + np.array(shuffled) * np.sqrt(counts), 0)
    fits = []
    # Threads would only slow such small products, and make their rounding depend on the cores.
    with threadpool_limits(1):
        for start in by_lead:
            problem = LeastSquares(renewal, start.lead, observed)
            fits.append([problem.fit(copy, start.values) for copy in copies])
    return [min(rivals, key=lambda estimate: estimate.loss) for rivals in zip(*fits, strict=True)]


def _solve(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    return dtbtrs(band, right, uplo="L", diag="U", overwrite_b=True)[0]


def _minimize(
    residuals: Callable, jacobian: Callable, start: np.ndarray
) -> tuple[np.ndarray, float]:
    with np.errstate(all="ignore"):
        values, _, info, *_ = leastsq(residuals, start, Dfun=jacobian, full_output=True)
    return values, float(info["fvec"] @ info["fvec"])
