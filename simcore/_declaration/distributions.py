"""Distributions of waiting times and draws, each reduced to a sampler and two arguments."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from simcore._errors import InputError, shown, unknown
from simcore._expressions.parser import Syntax, parse
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, apply, number

_ZERO, _ONE = number(0), number(1)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A sampler and its arguments.

    fixed (value), uniform (low, high), normal (mean, sd), lognormal (meanlog, sdlog),
    gamma and weibull (shape, scale), poisson (mean), binomial (n, p), noise (sd), and
    empirical, which has `values` and `probabilities` instead.
    """

    family: str
    first: Node = _ZERO
    second: Node = _ZERO
    values: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()

    @property
    def dims(self) -> frozenset[str]:
        return self.first.dims | self.second.dims


def _lognormal_from_moments(mean: Node, sd: Node) -> Distribution:
    variance = apply("log1p", (sd / mean) * (sd / mean))
    return Distribution("lognormal", apply("log", mean) - variance / 2, apply("sqrt", variance))


def _weibull_from_mean(mean: Node, shape: Node) -> Distribution:
    return Distribution("weibull", shape, mean / apply("exp", apply("lgamma", _ONE / shape + 1)))


def _as_given(family: str) -> Callable[..., Distribution]:
    return lambda *args: Distribution(family, *args)


# A family with one form takes unnamed arguments too. With several, they would be a guess.
_FORMS: dict[str, dict[tuple[str, ...], Callable[..., Distribution]]] = {
    "fixed": {("value",): _as_given("fixed")},
    "uniform": {("low", "high"): _as_given("uniform")},
    "exponential": {
        ("mean",): lambda mean: Distribution("gamma", _ONE, mean),
        ("rate",): lambda rate: Distribution("gamma", _ONE, _ONE / rate),
    },
    "gamma": {
        ("mean", "shape"): lambda mean, shape: Distribution("gamma", shape, mean / shape),
        ("mean", "sd"): lambda m, sd: Distribution("gamma", (m / sd) * (m / sd), sd * sd / m),
        ("shape", "scale"): _as_given("gamma"),
        ("shape", "rate"): lambda shape, rate: Distribution("gamma", shape, _ONE / rate),
    },
    "lognormal": {
        ("mean", "sd"): _lognormal_from_moments,
        ("median", "sdlog"): lambda m, sdlog: Distribution("lognormal", apply("log", m), sdlog),
        ("meanlog", "sdlog"): _as_given("lognormal"),
    },
    "weibull": {("shape", "scale"): _as_given("weibull"), ("mean", "shape"): _weibull_from_mean},
    "normal": {("mean", "sd"): _as_given("normal")},
    "poisson": {("mean",): _as_given("poisson")},
    "binomial": {("n", "p"): _as_given("binomial")},
}
WAITING_TIMES = ("fixed", "exponential", "gamma", "lognormal", "weibull", "uniform", "empirical")
DRAWS = (*WAITING_TIMES, "normal", "poisson", "binomial")


def parse_call(text: object, families: Iterable[str], example: str) -> Syntax:
    """Parse text that must be a call of one of `families`."""
    call = parse(text) if isinstance(text, str) else None
    if call is None or call.kind != "call":
        raise InputError(f'expected a distribution such as "{example}", not {shown(text)}.')
    if call.value not in families:
        raise unknown("distribution", call.value, families, strict=True)
    return call


def match_form(call: Syntax, forms: Iterable[tuple[str, ...]]) -> dict[str, Syntax]:
    """Name a call's arguments, in the order of the one form that they fit."""
    forms = list(forms)
    for form in forms:
        unnamed = form[: len(call.args)] if len(forms) == 1 else ()
        if len(unnamed) == len(call.args) and sorted([*unnamed, *call.keywords]) == sorted(form):
            given = {**dict(zip(unnamed, call.args, strict=True)), **call.keywords}
            return {name: given[name] for name in form}
    ways = (f"{call.value}({', '.join(f'{name}=...' for name in form)})" for form in forms)
    raise InputError(f"write {' or '.join(ways)}.")


def read_distribution(text: object, scope: Scope, families: tuple[str, ...]) -> Distribution:
    call = parse_call(text, families, "gamma(mean=5, shape=2)")
    if call.value == "empirical":
        return _read_empirical(call, scope)
    arguments = match_form(call, _FORMS[call.value])
    return _FORMS[call.value][tuple(arguments)](*map(scope.resolve, arguments.values()))


def _read_empirical(call: Syntax, scope: Scope) -> Distribution:
    form = ("values", "weights")[: max(1, len(call.args) + len(call.keywords))]
    lists = []
    for name, piece in match_form(call, [form]).items():
        nodes = [scope.resolve(item) for item in piece.args] if piece.kind == "list" else []
        if not nodes or any(node.op != "number" for node in nodes):
            raise InputError(f"{name} must be a list of numbers, such as [1, 2, 3].")
        lists.append([node.value for node in nodes])
    values, weights = lists[0], lists[1] if len(lists) > 1 else [1.0] * len(lists[0])
    if len(weights) != len(values) or min(weights) < 0 or not sum(weights) > 0:
        raise InputError("give one weight for each value, none negative and not all zero.")
    total = sum(weights)
    probabilities = tuple(weight / total for weight in weights)
    return Distribution("empirical", values=tuple(values), probabilities=probabilities)
