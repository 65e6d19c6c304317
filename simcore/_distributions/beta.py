"""The beta distribution."""

from typing import Any

from simcore._distributions.arithmetic import lgamma, log, log1p
from simcore._distributions.family import AsPrior, Family, as_given
from simcore._expressions.tree import Node


def _from_moments(mean: Any, sd: Any) -> tuple[Any, Any]:
    rest = -mean + 1
    size = mean * rest / (sd * sd) - 1
    return mean * size, rest * size


def _log_prior(x: Node, a: Node, b: Node) -> Node:
    return (a - 1) * log(x) + (b - 1) * log1p(-x) + lgamma(a + b) - lgamma(a) - lgamma(b)


FAMILY = Family(
    "beta",
    ("a", "b"),
    {("a", "b"): as_given, ("mean", "sd"): _from_moments},
    law=lambda stats, a, b: stats.beta(a, b),
    # Everybody writes beta(a, b) in that order.
    prior=AsPrior(
        _log_prior,
        high=1.0,
        in_order=True,
        needs="a beta prior needs a mean below 1, and sd^2 below mean * (1 - mean).",
    ),
)
