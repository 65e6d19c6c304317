"""The parameters that have priors, as points on unbounded scales."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from simcore import InputError, Model
from simcore._inputs import located, plain
from simcore._internals import (
    Node,
    Prior,
    in_order,
    system_of,
    walk,
    whole_parameters,
)

# On a logit scale this is within 1e-13 of a bound, and on a log scale far from overflow.
_FARTHEST_DRAW = 30.0
_MOST_REDRAWS = 100


class Space:
    """Arrays of points are (points, size): a column for each element of each parameter.

    Attributes:
        labels: Each column's name, such as "beta[young]".
        priors: Each column's prior, at the declared values of any parameters that it uses.
        by_parameter: Each parameter's prior, after those of the unknowns that it uses.
        parents: For each parameter, those unknowns.
        whole: Which columns are head counts, and so are rounded.
    """

    def __init__(self, model: Model, *, whole: bool) -> None:
        self._model, self._rounds = model, whole
        self.labels: list[str] = []
        self.priors: list[Prior] = []
        self.columns: dict[str, slice] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        declared, priors = [], system_of(model).priors
        self.by_parameter = {name: priors[name] for name in in_order(priors)}
        self.parents = unknown_parents(priors)
        for name in priors:
            parameter: Any = model.parameters[name]
            cells = list(itertools.product(*(model.strata[s] for s in parameter.over)))
            self.columns[name] = slice(len(self.labels), len(self.labels) + len(cells))
            self._shapes[name] = np.shape(parameter.value)
            self.labels += [f"{name}[{', '.join(cell)}]" if cell else name for cell in cells]
            self.priors += map(priors[name].element, range(len(cells)))
            declared += list(np.ravel(parameter.value))
        self.size, self.declared = len(self.labels), np.array(declared, dtype=float)
        self.whole = self.mask(whole_parameters(system_of(model)) if whole else ())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Space, whole=self._rounds), (self._model,)

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """Which columns belong to these parameters."""
        chosen = np.zeros(self.size, dtype=bool)
        for name in self.columns.keys() & set(names):
            chosen[self.columns[name]] = True
        return chosen

    def natural(self, points: np.ndarray) -> np.ndarray:
        """Points on the parameters' own scales."""
        return self._in_turn(lambda prior, known, x: prior.bounded_as(known).constrain(x), points)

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
        known = self.in_rows(self.rounded(natural))
        priors = (self.by_parameter[name].bounded_as(known) for name in self.columns)
        parts = map(Prior.unconstrain, priors, self.in_rows(natural).values())
        return np.concatenate(list(parts), axis=-1)

    def in_rows(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's (..., elements), as priors take them."""
        return {name: values[..., columns] for name, columns in self.columns.items()}

    def priors_at(self, natural: np.ndarray) -> list[Prior]:
        """Each column's prior, given the other values of one point."""
        known = self.in_rows(natural)
        given = {name: self.by_parameter[name].given(known) for name in known}
        return [given[name].element(k) for name in known for k in range(len(known[name]))]

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """The prior's density on the unbounded scales."""
        known = self.in_rows(self.natural(points)) if any(self.parents.values()) else {}
        density = np.empty(points.shape)
        for name, columns in self.columns.items():
            prior, free = self.by_parameter[name], points[..., columns]
            scale = prior.bounded_as(known)
            with np.errstate(invalid="ignore"):
                own = prior.given(known).log_density(scale.constrain(free))
                density[..., columns] = own + scale.log_slope(free)
        # A density that is infinite at a bound overflows where rounding reaches that bound.
        return np.where(np.isfinite(density), density, -np.inf).sum(axis=-1)

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draws that leave some parameter with no prior, as a negative sd does, are made again."""
        found = np.empty((0, self.size))
        for _ in range(_MOST_REDRAWS):
            natural = self.quantiles(random.random((count, self.size)))
            found = np.concatenate([found, natural[~np.isnan(natural).any(axis=1)]])
            if len(found) >= count:
                points = self.points(found[:count])
                return np.nan_to_num(points, posinf=_FARTHEST_DRAW, neginf=-_FARTHEST_DRAW)
        for name, prior in self.by_parameter.items():
            with located(f"parameters.{name}: prior"):
                prior.given(self.in_rows(self.rounded(natural)), strict=True)
        raise InputError("hardly any values can be drawn from the priors.")

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Natural values, not yet rounded: each at its share of its prior, given those before."""
        return self._in_turn(lambda p, known, x: p.given(known).ppf(x), shares, rounded=False)

    def _in_turn(
        self, function: Callable[..., np.ndarray], values: np.ndarray, *, rounded: bool = True
    ) -> np.ndarray:
        # Each column lies together in memory, which is much quicker to work on.
        values = np.asfortranarray(values)
        found, known = np.empty(values.shape, order="F"), dict[str, np.ndarray]()
        for name, prior in self.by_parameter.items():
            columns = self.columns[name]
            own = function(prior, known, values[..., columns])
            known[name] = np.rint(own) if self.whole[columns.start] else own
            found[..., columns] = known[name] if rounded else own
        return found


def unknown_parents(priors: Mapping[str, Prior]) -> dict[str, list[str]]:
    return {name: [p for p in prior.call.parents if p in priors] for name, prior in priors.items()}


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
