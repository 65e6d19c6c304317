"""The priors of a `Space` as expressions of its points, so that they have gradients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simcore._internals import (
    Formula,
    Node,
    Prior,
    apply,
    function_of,
    number,
    substitute,
    symbol,
    tangent,
)
from simcore.analysis._fitting.space import Space

# A standard deviation to either side of a normal's mean.
_SHARES = np.array([0.158655, 0.841345])[:, None, None]


class Priors:
    """Values and slopes have a trailing axis for each stratum."""

    def __init__(self, space: Space) -> None:
        self.space, axes = space, np.eye(space.size)
        self._around = around = space.priors[0].call.surroundings
        names, matrices = around.scope.names, dict(around.evaluator.matrices)
        fixed = {names[name]: values for name, values in around.values.items()}
        natural: dict[Node, Node] = {}
        seeds, terms, arguments = {}, [], {}
        for name, prior in space.by_parameter.items():
            free, axis, *declared = (
                symbol(kind, name, names[name].dims) for kind in ("free", "axes", "centre", "scale")
            )
            seeds[free], fixed[axis] = axis, around.laid_out(name, axes[:, space.columns[name]])
            for node, value in zip(declared, (prior.first, prior.second), strict=True):
                fixed[node] = around.laid_out(name, value + np.zeros(around.values[name].size))
            arguments[name] = [substitute(each, natural) for each in prior.call.standard]
            value, term = (substitute(each, natural) for each in _trees(prior, free, *declared))
            natural[names[name]] = value
            terms.append(term)
        roots = [*natural.values(), *terms]
        roots += [tangent(root, seeds, matrices) or number(0) for root in roots]
        evaluator = replace(around.evaluator, matrices=matrices)
        self._formula = Formula(evaluator, roots, fixed)
        self._arguments = {n: Formula(evaluator, own, fixed) for n, own in arguments.items()}
        self._steady = {
            name: _spread(prior, prior, space.columns[name])
            for name, prior in space.by_parameter.items()
            if not space.parents[name]
        }

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray, dict[str, Any]]:
        """The log density and its gradient; and each parameter's value, with its slopes."""
        names, size = list(self.space.by_parameter), self.space.size
        found, count = self._formula(partial(self._free, point)), len(names)
        values, terms, slopes, changes = (found[k * count : (k + 1) * count] for k in range(4))
        gradient = np.sum([change.reshape(size, -1).sum(axis=1) for change in changes], axis=0)
        mapped = dict(zip(names, zip(values, slopes, strict=True), strict=True))
        return sum(float(term.sum()) for term in terms), gradient, mapped

    def spreads(self, names: Sequence[str], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the precision of these free values' priors, at each of some points."""
        parts = []
        for name in names:
            if (ends := self._steady.get(name)) is None:
                prior, found = self.space.by_parameter[name], self._arguments[name]
                first, second, low, high = (
                    x.item() if x.size == 1 else self._around.in_a_row(name, x)
                    for x in found(partial(self._free, points))
                )
                given = Prior(prior.call, first, second, low, high, strict=False)
                ends = _spread(given, replace(prior, low=low, high=high), self.space.columns[name])
            parts.append(ends + np.zeros((len(points), 1)))
        low, high = np.concatenate(parts, axis=2)
        return (low + high) / 2, 4 / (high - low) ** 2

    def _free(self, points: np.ndarray, node: Node) -> np.ndarray:
        return self._around.laid_out(name := node.value[1], points[..., self.space.columns[name]])


def _spread(prior: Prior, scale: Prior, columns: slice) -> np.ndarray:
    return scale.unconstrain(prior.ppf(_SHARES)) + np.zeros(columns.stop - columns.start)


def _trees(prior: Prior, free: Node, centre: Node, scale: Node) -> tuple[Node, Node]:
    """A parameter's value, as `constrain` gives it, and the log density of its free value."""
    first, second, low, high = prior.call.standard
    if all(prior.bounded):
        bottom, top = (apply("log", end) if prior.logarithmic else end for end in (low, high))
        value = bottom + (top - bottom) / (apply("exp", -free) + 1)
        size = apply("absolute", free)
        slope = apply("log", top - bottom) - size - apply("log1p", apply("exp", -size)) * 2
        if prior.flat:
            # The width cancels, unless it is negative.
            density = slope - apply("log", top - bottom)
            return apply("exp", value) if prior.logarithmic else value, density
    elif prior.bounded[0]:
        value, slope = low + apply("exp", free), free
    elif prior.bounded[1]:
        value, slope = high - apply("exp", -free), -free
    else:
        value, slope = centre + scale * free, apply("log", scale)
    assert prior.role.log_density
    density = prior.role.log_density(value, first, second) + slope
    if prior.call.is_cut:
        density -= function_of(partial(_log_mass, prior), first, second, low, high)
    for key in prior.call.form:
        if key not in prior.role.signed and prior.call.given[key].uses:
            density = apply("where", apply("less", 0, prior.call.given[key]), density, -math.inf)
    return value, density


def _log_mass(prior: Prior, first: Any, second: Any, low: Any, high: Any) -> Any:
    return Prior(prior.call, first, second, low, high, strict=False).log_mass
