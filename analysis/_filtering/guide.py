"""Guided filtering: particles are also weighed by how likely they make the reports still to come.

That is an estimate, and each weighing takes back the one before. So the likelihood stays unbiased
whatever the guide is (Guarniero, Johansen and Lee 2017). Weighing between reports too turns one
rare step into several common ones (Park and Ionides 2020).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcore._internals import COUNTED_OVER_TIME, Block, Node, System, symbols
from simcore.analysis._filtering.states import changing_parameters

# Any guide leaves the likelihood unbiased, so single precision costs nothing, and saves half.
ROUGH, _NARROWEST = np.float32, 1e-30


@dataclass(frozen=True)
class Guide:
    """At each point but the last, the logarithm of the weight is a capped quadratic.

    Attributes:
        unknowns: The parameters among the features.
        stops: The points between reports. The reports' own times are points too.
        bounds: (points, 2, features). Features are held within these, and scaled to lie in (-1, 1).
        forms: (points, features + 1, features). A row of slopes, and then the square's matrix.
        caps: The greatest value at each point.
    """

    unknowns: tuple[str, ...]
    stops: np.ndarray
    bounds: np.ndarray
    forms: np.ndarray
    caps: np.ndarray

    def value(self, point: int, features: np.ndarray) -> np.ndarray:
        """It overwrites the (features, runs)."""
        if point == len(self.caps):
            return np.zeros(features.shape[1])
        scaled, form = within(features, self.bounds[point]), self.forms[point].astype(ROUGH)
        terms = form[1:] @ scaled
        terms += form[0][:, None]
        return np.fmin(np.einsum("fr,fr->r", terms, scaled), self.caps[point], dtype=float)


def within(features: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Scale them in place."""
    low, high = bounds[:, :, None]
    features -= ((low + high) / 2).astype(ROUGH)
    features *= (2 / np.where(high - low > _NARROWEST, high - low, np.inf)).astype(ROUGH)
    return features.clip(-1, 1, out=features)


def feature_nodes(system: System, unknowns: Sequence[str]) -> tuple[list[Node], list[Node]]:
    """The counts, of which roots are taken, and the other features."""
    names = system.scope.names
    arguments = [node for each in system.observations.values() for node in each.arguments]
    counts = [names[name] for name in system.initial]
    counts += [node for node in symbols(arguments) if node.value[0] in COUNTED_OVER_TIME]
    others = dict.fromkeys([*system.levels, *unknowns, *changing_parameters(system)])
    return counts, [names[name] for name in others]


class Steering:
    """One pass of a filter under a guide."""

    def __init__(self, guide: Guide, block: Block) -> None:
        self.guide, self._point = guide, 0
        counts, others = feature_nodes(block.simulator.system, guide.unknowns)
        views = [block.read(node) for node in (*counts, *others)]
        self._cells = [view[(..., *cell)] for view in views for cell in np.ndindex(view.shape[1:])]
        self._features = np.empty((len(self._cells), block.size), ROUGH)
        self._counts = self._features[: sum(view[0].size for view in views[: len(counts)])]
        self._given = np.zeros(block.size)

    def features(self) -> np.ndarray:
        """As (features, runs), in memory that the next call reuses."""
        for row, cell in zip(self._features, self._cells, strict=True):
            row[:] = cell
        np.sqrt(np.abs(self._counts, out=self._counts), out=self._counts)
        return self._features

    def weigh(self, log_weights: np.ndarray) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            value = self.guide.value(self._point, self.features())
        log_weights += value - self._given
        self._given, self._point = value, self._point + 1

    def follow(self, ancestors: np.ndarray) -> None:
        self._given = self._given.take(ancestors)
