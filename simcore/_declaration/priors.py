"""Priors: the distributions that parameters are sampled from and estimated within."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter
from types import SimpleNamespace
from typing import Any

import numpy as np

from simcore._declaration.prior_calls import Call, Drawn, Surroundings, read_call, role_of
from simcore._distributions import FAMILIES
from simcore._distributions.family import AsPrior
from simcore._errors import InputError, located


@dataclass(frozen=True, eq=False)
class Prior:
    """A continuous distribution, cut to the interval from `low` to `high`.

    `first` and `second` are the family's standard arguments. Each of the four is a number, or an
    array whose last axis is the parameter's elements. Every method works element by element.
    """

    call: Call
    first: Any
    second: Any
    low: Any
    high: Any
    strict: bool = True

    @property
    def role(self) -> AsPrior:
        return role_of(self.call.family)

    @property
    def flat(self) -> bool:
        """Whether it only gives bounds, and a scale between them."""
        return self.role.flat

    @property
    def logarithmic(self) -> bool:
        return self.role.logarithmic

    @cached_property
    def bounded(self) -> tuple[bool, bool]:
        """Whether it has a lower bound, and an upper one."""
        return not np.isinf(self.low).all(), not np.isinf(self.high).all()

    def given(self, drawn: Drawn, *, strict: bool = False) -> Prior:
        """The prior where the parameters that it uses have these values, and not those declared.

        Where they make no prior, its quantiles are NaN and its density 0, unless it is `strict`.
        """
        if drawn.keys().isdisjoint(self.call.parents):
            return self
        first, second, low, high = self.call.numbers(drawn, strict=strict)
        return Prior(self.call, first, second, low, high, strict)

    def bounded_as(self, drawn: Drawn) -> Prior:
        """Only its bounds follow these values, so that `constrain` changes no more than it must."""
        if drawn.keys().isdisjoint(self.call.bounded_by):
            return self
        other = self.given(drawn)
        return replace(self, low=other.low, high=other.high)

    def element(self, position: int) -> Prior:
        numbers = (self.first, self.second, self.low, self.high)
        if not any(map(np.ndim, numbers)):
            return self
        first, second, low, high = (float(x[position]) if np.ndim(x) else x for x in numbers)
        return Prior(self.call, first, second, low, high)

    def ppf(self, probabilities: Any) -> np.ndarray:
        """The values below which these shares of the prior lie."""
        shares = np.asarray(probabilities, dtype=float)
        if self.flat:
            low, high = self._scaled_bounds
            values = self._unscaled(low + (high - low) * shares)
        else:
            upper, begin, end = self._cut
            values = self._from_an_end(upper, "isf", "ppf", begin + (end - begin) * shares)
        return np.clip(values, self.low, self.high)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `ppf`."""
        if self.flat:
            low, high = self._scaled_bounds
            return (self._scaled(values) - low) / (high - low)
        upper, begin, end = self._cut
        return (self._from_an_end(upper, "sf", "cdf", values) - begin) / (end - begin)

    def log_density(self, values: Any) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            if self.flat:
                low, high = self._scaled_bounds
                density = -np.log(high - low) - self._log_stretch(values)
            else:
                density = self._uncut("logpdf")(values) - self.log_mass
        return np.where((values >= self.low) & (values <= self.high), density, -np.inf)

    @property
    def log_mass(self) -> Any:
        """The logarithm of the share of the family's distribution that lies between the bounds."""
        _, begin, end = self._cut
        return np.log(abs(end - begin))

    def unconstrain(self, values: Any) -> np.ndarray:
        """Map the support onto the whole line: by logit between two bounds, by log from one."""
        (low, high), (has_low, has_high) = self._scaled_bounds, self.bounded
        with np.errstate(all="ignore"):
            scaled = self._scaled(np.asarray(values, dtype=float))
            if not (has_low or has_high):
                return (scaled - self.first) / self.second
            above = np.log(scaled - low) if has_low else 0.0
            below = np.log(high - scaled) if has_high else 0.0
        return np.asarray(above - below)

    def constrain(self, free: Any) -> np.ndarray:
        """The inverse of `unconstrain`."""
        free, (low, high) = np.asarray(free, dtype=float), self._scaled_bounds
        with np.errstate(over="ignore"):
            if all(self.bounded):
                scaled = low + (high - low) / (1 + np.exp(-free))
            elif any(self.bounded):
                scaled = low + np.exp(free) if self.bounded[0] else high - np.exp(-free)
            else:
                scaled = self.first + self.second * free
        return np.clip(self._unscaled(scaled), self.low, self.high)

    def log_slope(self, free: Any) -> np.ndarray:
        """The logarithm of the derivative of `constrain`."""
        free, (low, high) = np.asarray(free, dtype=float), self._scaled_bounds
        if all(self.bounded):
            slope = np.log(high - low) - np.logaddexp(0, free) - np.logaddexp(0, -free)
            return slope + self._log_stretch(self.constrain(free))
        if any(self.bounded):
            return free if self.bounded[0] else -free
        return np.zeros(free.shape) + np.log(self.second)

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.logarithmic else values

    def _unscaled(self, scaled: Any) -> Any:
        return np.exp(scaled) if self.logarithmic else scaled

    def _log_stretch(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.logarithmic else np.zeros(values.shape)

    @property
    def _scaled_bounds(self) -> tuple[float, float]:
        return self._scaled(self.low), self._scaled(self.high)

    def _uncut(self, method: str) -> Callable[[Any], Any]:
        law = FAMILIES[self.call.family].law
        assert law
        return getattr(law(_Unfrozen(), self.first, self.second), method)

    def _from_an_end(self, upper: Any, from_top: str, from_bottom: str, x: Any) -> Any:
        if not np.any(upper):
            return self._uncut(from_bottom)(x)
        return np.where(upper, self._uncut(from_top)(x), self._uncut(from_bottom)(x))

    @cached_property
    def _cut(self) -> tuple[Any, Any, Any]:
        """Whether shares are counted from the top, which keeps a far tail exact, and the ends'."""
        if not self.call.is_cut:
            return False, 0.0, 1.0
        upper = self._uncut("cdf")(self.low) > 0.5
        begin, end = (self._from_an_end(upper, "sf", "cdf", x) for x in (self.low, self.high))
        empty, low, high = np.broadcast_arrays(begin == end, self.low, self.high)
        if self.strict and empty.any():
            raise InputError(
                f"the {self.call.family} prior has no weight between low = {low[empty][0]:g} and "
                f"high = {high[empty][0]:g}. Move the bounds towards its centre."
            )
        return upper, begin, np.where(empty, np.nan, end)


class _Unfrozen:
    """Stands for `scipy.stats` in a law, since freezing costs more than all else done here."""

    def __getattr__(self, family: str) -> Callable[..., Any]:
        from scipy import stats

        def bound(*arguments: Any, **keywords: Any) -> Any:
            def call(method: str, x: Any) -> Any:
                with np.errstate(all="ignore"):
                    return getattr(getattr(stats, family), method)(x, *arguments, **keywords)

            methods = ("logpdf", "cdf", "sf", "ppf", "isf")
            return SimpleNamespace(**{method: partial(call, method) for method in methods})

        return bound


def read_priors(declared: Mapping[str, Any], around: Surroundings) -> dict[str, Prior]:
    """Check each parameter's prior, at the declared values of those that it uses."""
    priors = {}
    for name, text in declared.items():
        with located(f"parameters.{name}"), located("prior"):
            call = read_call(name, text, around)
            priors[name] = Prior(call, *call.numbers({}, strict=True))
    in_order(priors)
    return priors


def in_order(priors: Mapping[str, Prior]) -> list[str]:
    """The names, each after those that its prior uses."""
    needs = {name: [p for p in prior.call.parents if p in priors] for name, prior in priors.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"these priors form a cycle, each using the next: {' -> '.join(cycle)}"
        if len(cycle) == 2:
            cause = f"it uses {cycle[0]} itself"
        raise InputError(
            f"parameters.{cycle[0]}: prior: {cause}. A prior may use only parameters that can be "
            "drawn before its own."
        ) from None
