"""Priors: the distributions that parameters are sampled from and estimated within."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcore._distributions import FAMILIES, PRIORS
from simcore._distributions.calls import match_form, parse_call
from simcore._distributions.family import AsPrior
from simcore._errors import InputError
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope


@dataclass(frozen=True)
class Prior:
    """A continuous distribution, cut to the interval from `low` to `high`.

    `first` and `second` are the family's standard arguments. Every method works on arrays,
    element by element.
    """

    family: str
    first: float
    second: float
    low: float
    high: float

    @property
    def flat(self) -> bool:
        """Whether it only gives bounds, and a scale between them."""
        return _role(self.family).flat

    @property
    def logarithmic(self) -> bool:
        return _role(self.family).logarithmic

    def ppf(self, probabilities: Any) -> np.ndarray:
        """The values below which these shares of the prior lie."""
        shares = np.asarray(probabilities, dtype=float)
        if self.flat:
            low, high = self._scaled_bounds
            values = self._unscaled(low + (high - low) * shares)
        else:
            upper, begin, end = self._cut
            inverse = self._uncut.isf if upper else self._uncut.ppf
            values = inverse(begin + (end - begin) * shares)
        return np.clip(values, self.low, self.high)

    def log_density(self, values: Any) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            if self.flat:
                low, high = self._scaled_bounds
                density = -math.log(high - low) - self._log_stretch(values)
            else:
                _, begin, end = self._cut
                density = self._uncut.logpdf(values) - np.log(abs(end - begin))
        return np.where((values >= self.low) & (values <= self.high), density, -np.inf)

    def unconstrain(self, values: Any) -> np.ndarray:
        """Map the support onto the whole line: by logit between two bounds, by log from one."""
        low, high = self._scaled_bounds
        with np.errstate(all="ignore"):
            scaled = self._scaled(np.asarray(values, dtype=float))
            if math.isinf(low) and math.isinf(high):
                return (scaled - self.first) / self.second
            above = np.log(scaled - low) if math.isfinite(low) else 0.0
            below = np.log(high - scaled) if math.isfinite(high) else 0.0
        return np.asarray(above - below)

    def constrain(self, free: Any) -> np.ndarray:
        """The inverse of `unconstrain`."""
        free, (low, high) = np.asarray(free, dtype=float), self._scaled_bounds
        with np.errstate(over="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                scaled = low + (high - low) / (1 + np.exp(-free))
            elif math.isfinite(low) or math.isfinite(high):
                scaled = low + np.exp(free) if math.isfinite(low) else high - np.exp(-free)
            else:
                scaled = self.first + self.second * free
        return np.clip(self._unscaled(scaled), self.low, self.high)

    def log_slope(self, free: Any) -> np.ndarray:
        """The logarithm of the derivative of `constrain`."""
        free, (low, high) = np.asarray(free, dtype=float), self._scaled_bounds
        if math.isfinite(low) and math.isfinite(high):
            slope = math.log(high - low) - np.logaddexp(0, free) - np.logaddexp(0, -free)
            return slope + self._log_stretch(self.constrain(free))
        if math.isfinite(low) or math.isfinite(high):
            return free if math.isfinite(low) else -free
        return np.full(free.shape, math.log(self.second))

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.logarithmic else values

    def _unscaled(self, scaled: Any) -> Any:
        return np.exp(scaled) if self.logarithmic else scaled

    def _log_stretch(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.logarithmic else np.zeros(values.shape)

    @property
    def _scaled_bounds(self) -> tuple[float, float]:
        return self._scaled(self.low), self._scaled(self.high)

    @cached_property
    def _uncut(self) -> Any:
        return FAMILIES[self.family].frozen(self.first, self.second)

    @cached_property
    def _cut(self) -> tuple[bool, float, float]:
        """Whether shares are counted from the top, which keeps a far tail exact, and the ends'."""
        upper = bool(self._uncut.cdf(self.low) > 0.5)
        begin, end = (self._uncut.sf if upper else self._uncut.cdf)([self.low, self.high])
        if begin == end:
            raise InputError(
                f"the {self.family} prior has no weight between low = {self.low:g} and "
                f"high = {self.high:g}. Move the bounds towards its centre."
            )
        return upper, begin, end


def read_prior(text: object, scope: Scope) -> Prior:
    """Check text such as "gamma(mean=5, sd=2, high=14)". Any family takes low and high."""
    call = parse_call(text, PRIORS, "uniform(0.1, 2)")
    family, role, keywords, bounds = call.value, _role(call.value), dict(call.keywords), {}
    if not role.flat:
        bounds = {key: keywords.pop(key) for key in ("low", "high") if key in keywords}
    forms = list(FAMILIES[family].forms)
    forms = forms[:1] if role.in_order and call.args else forms
    form = match_form(replace(call, keywords=keywords), forms)
    given = {name: _constant(name, piece, scope) for name, piece in (form | bounds).items()}
    for name, value in given.items():
        if value <= 0 and name not in (*role.signed, *bounds):
            raise InputError(f"{name} must be above 0, not {value:g}.")
    try:
        first, second = FAMILIES[family].forms[tuple(form)](*(given[name] for name in form))
        if not math.isfinite(first) or not math.isfinite(second):
            raise OverflowError
    except ArithmeticError:
        raise InputError("its arguments are too large or too small to work with.") from None
    low = max(given.get("low", -math.inf), role.low)
    high = min(given.get("high", math.inf), role.high)
    if not low < high:
        raise InputError(f"low ({low:g}) must be below high ({high:g}).")
    return Prior(family, first, second, low, high)


def _role(family: str) -> AsPrior:
    role = FAMILIES[family].prior
    assert role
    return role


def _constant(name: str, piece: Syntax, scope: Scope) -> float:
    node = scope.resolve(piece)
    if node.uses:
        raise InputError(f"{name} must be a number or a date: a prior cannot use other names.")
    value = Evaluator({}, {})(node, lambda _: math.nan).item()
    if not math.isfinite(value):
        raise InputError(f"{name} is not a finite number.")
    return value
