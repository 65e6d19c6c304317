"""The parameters that have priors, as points on unbounded scales."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from simcore import Model
from simcore._inputs import plain
from simcore._internals import (
    Node,
    Prior,
    system_of,
    walk,
    whole_parameters,
)

# On a logit scale this is within 1e-13 of a bound, and on a log scale far from overflow.
_FARTHEST_DRAW = 30.0


class Space:
    """Arrays of points are (points, size): a column for each element of each parameter.

    Attributes:
        labels: Each column's name, such as "beta[young]".
        priors: Each column's prior.
        whole: Which columns are head counts, and so are rounded.
    """

    def __init__(self, model: Model, *, whole: bool) -> None:
        self.labels: list[str] = []
        self.priors: list[Prior] = []
        self.columns: dict[str, slice] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        declared = []
        for name in system_of(model).priors:
            parameter: Any = model.parameters[name]
            cells = list(itertools.product(*(model.strata[s] for s in parameter.over)))
            self.columns[name] = slice(len(self.labels), len(self.labels) + len(cells))
            self._shapes[name] = np.shape(parameter.value)
            self.labels += [f"{name}[{', '.join(cell)}]" if cell else name for cell in cells]
            self.priors += [system_of(model).priors[name]] * len(cells)
            declared += list(np.ravel(parameter.value))
        self.size, self.declared = len(self.labels), np.array(declared, dtype=float)
        self.whole = self.mask(whole_parameters(system_of(model)) if whole else ())

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """Which columns belong to these parameters."""
        chosen = np.zeros(self.size, dtype=bool)
        for name in self.columns.keys() & set(names):
            chosen[self.columns[name]] = True
        return chosen

    def natural(self, points: np.ndarray) -> np.ndarray:
        """Points on the parameters' own scales."""
        return self.rounded(self._each(Prior.constrain, points))

    def rounded(self, natural: np.ndarray) -> np.ndarray:
        return np.where(self.whole, np.rint(natural), natural) if self.whole.any() else natural

    def by_name(self, natural: np.ndarray) -> dict[str, np.ndarray]:
        """Natural values as a block takes them."""
        return {
            name: natural[:, columns].reshape(len(natural), *self._shapes[name])
            for name, columns in self.columns.items()
        }

    def points(self, natural: np.ndarray) -> np.ndarray:
        """The inverse of `natural`. It is not finite on or beyond a bound."""
        return self._each(Prior.unconstrain, natural)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """The prior's density on the unbounded scales."""
        density = self._each(lambda p, x: p.log_density(p.constrain(x)) + p.log_slope(x), points)
        # A density that is infinite at a bound overflows where rounding reaches that bound.
        return np.where(np.isfinite(density), density, -np.inf).sum(axis=-1)

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        points = self.points(self._each(Prior.ppf, random.random((count, self.size))))
        return np.nan_to_num(points, posinf=_FARTHEST_DRAW, neginf=-_FARTHEST_DRAW)

    def _each(
        self, function: Callable[[Prior, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        parts = [function(self.priors[c.start], values[..., c]) for c in self.columns.values()]
        return np.concatenate(parts, axis=-1)


def with_whole_counts(model: Model) -> Model:
    """Round the initial counts, such as "share * N", that estimates would make fractional."""
    system = system_of(model)
    continuous = system.priors.keys() - whole_parameters(system)
    rounded = {}
    for name, (first, *_) in system.compartments.items():
        count, declared = system.initial[first], plain(model.compartments[name])
        used = _unrounded_parameters(count) if isinstance(count, Node) else []
        if continuous & {node.value[1] for node in used}:
            text = f"round({declared['value'] if isinstance(declared, dict) else declared})"
            rounded[name] = declared | {"value": text} if isinstance(declared, dict) else text
    return model.replace(compartments={**model.compartments, **rounded}) if rounded else model


def _unrounded_parameters(count: Node) -> list[Node]:
    nodes = walk([count], stop=lambda node: node.op in ("rint", "floor", "ceil"))
    return [node for node in nodes if node.op == "symbol" and "parameter" in node.uses]
