"""Priors: the distributions that parameters are sampled from and estimated within."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcore._declaration.distributions import match_form, parse_call
from simcore._errors import InputError
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope

_INTERVALS = ("uniform", "loguniform")
_SIGNED = ("low", "high", "meanlog")


def _pair(first: float, second: float) -> tuple[float, float]:
    return first, second


def _lognormal_from_moments(mean: float, sd: float) -> tuple[float, float]:
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _beta_from_moments(mean: float, sd: float) -> tuple[float, float]:
    size = mean * (1 - mean) / sd**2 - 1
    if not size > 0:
        raise InputError("a beta prior needs a mean below 1, and sd^2 below mean * (1 - mean).")
    return mean * size, (1 - mean) * size


# Each form gives the family's two standard arguments; see `Prior`.
_FORMS: dict[str, dict[tuple[str, ...], Callable[..., tuple[float, float]]]] = {
    "uniform": {("low", "high"): _pair},
    "loguniform": {("low", "high"): _pair},
    "normal": {("mean", "sd"): _pair},
    "halfnormal": {("sd",): lambda sd: (0.0, sd)},
    "lognormal": {
        ("mean", "sd"): _lognormal_from_moments,
        ("median", "sdlog"): lambda median, sdlog: (math.log(median), sdlog),
        ("meanlog", "sdlog"): _pair,
    },
    "exponential": {("mean",): lambda mean: (1.0, mean), ("rate",): lambda rate: (1.0, 1 / rate)},
    "gamma": {
        ("mean", "shape"): lambda mean, shape: (shape, mean / shape),
        ("mean", "sd"): lambda mean, sd: ((mean / sd) ** 2, sd**2 / mean),
        ("shape", "scale"): _pair,
        ("shape", "rate"): lambda shape, rate: (shape, 1 / rate),
    },
    "weibull": {
        ("shape", "scale"): _pair,
        ("mean", "shape"): lambda mean, shape: (shape, mean / math.gamma(1 + 1 / shape)),
    },
    "beta": {("a", "b"): _pair, ("mean", "sd"): _beta_from_moments},
}


@dataclass(frozen=True)
class Prior:
    """A continuous distribution, cut to the interval from `low` to `high`.

    `first` and `second` are: uniform and loguniform (low, high), normal and halfnormal
    (mean, sd), lognormal (meanlog, sdlog), gamma, exponential and weibull (shape, scale), and
    beta (a, b). Every method works on arrays, element by element.
    """

    family: str
    first: float
    second: float
    low: float
    high: float

    @property
    def flat(self) -> bool:
        """Whether it only gives bounds, and a scale between them."""
        return self.family in _INTERVALS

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
        return np.log(values) if self.family == "loguniform" else values

    def _unscaled(self, scaled: Any) -> Any:
        return np.exp(scaled) if self.family == "loguniform" else scaled

    def _log_stretch(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.family == "loguniform" else np.zeros(values.shape)

    @property
    def _scaled_bounds(self) -> tuple[float, float]:
        return self._scaled(self.low), self._scaled(self.high)

    @cached_property
    def _uncut(self) -> Any:
        from scipy import stats

        match self.family:
            case "normal" | "halfnormal":
                return stats.norm(self.first, self.second)
            case "lognormal":
                return stats.lognorm(self.second, scale=math.exp(self.first))
            case "weibull":
                return stats.weibull_min(self.first, scale=self.second)
            case "beta":
                return stats.beta(self.first, self.second)
        return stats.gamma(self.first, scale=self.second)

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
    call = parse_call(text, _FORMS, "uniform(0.1, 2)")
    family, keywords, bounds = call.value, dict(call.keywords), {}
    if family not in _INTERVALS:
        bounds = {key: keywords.pop(key) for key in ("low", "high") if key in keywords}
    forms = list(_FORMS[family])
    # Everybody writes beta(a, b) in that order, so it needs no names.
    forms = forms[:1] if family == "beta" and call.args else forms
    form = match_form(replace(call, keywords=keywords), forms)
    given = {name: _constant(name, piece, scope) for name, piece in (form | bounds).items()}
    for name, value in given.items():
        signed = family == "normal" and name == "mean"
        if value <= 0 and (family == "loguniform" or not (signed or name in _SIGNED)):
            raise InputError(f"{name} must be above 0, not {value:g}.")
    try:
        first, second = _FORMS[family][tuple(form)](*(given[name] for name in form))
    except ArithmeticError:
        raise InputError("its arguments are too large or too small to work with.") from None
    low = max(given.get("low", -math.inf), -math.inf if family in ("uniform", "normal") else 0.0)
    high = min(given.get("high", math.inf), 1.0 if family == "beta" else math.inf)
    if not low < high:
        raise InputError(f"low ({low:g}) must be below high ({high:g}).")
    return Prior(family, first, second, low, high)


def _constant(name: str, piece: Syntax, scope: Scope) -> float:
    node = scope.resolve(piece)
    if node.uses:
        raise InputError(f"{name} must be a number or a date: a prior cannot use other names.")
    value = Evaluator({}, {})(node, lambda _: math.nan).item()
    if not math.isfinite(value):
        raise InputError(f"{name} is not a finite number.")
    return value
