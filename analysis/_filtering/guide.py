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
        if point == len(self.caps):
            return np.zeros(features.shape[1])
        scaled, form = within(features, self.bounds[point]), self.forms[point]
        terms = form[1:] @ scaled
        terms += form[0][:, None]
        return np.fmin(np.einsum("fr,fr->r", terms, scaled), self.caps[point])


def within(features: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    low, high = bounds[:, :, None]
    scaled = (features - (low + high) / 2) * (2 / np.where(high > low, high - low, np.inf))
    return np.clip(scaled, -1, 1, out=scaled)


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
        self.guide, self._block, self._point = guide, block, 0
        counts, others = feature_nodes(block.simulator.system, guide.unknowns)
        self._nodes, self._roots = [*counts, *others], sum(block.read(n)[0].size for n in counts)
        self._given = np.zeros(block.size)

    def features(self) -> np.ndarray:
        block = self._block
        rows = np.concatenate([block.read(n).reshape(block.size, -1).T for n in self._nodes])
        np.sqrt(np.abs(rows[: self._roots]), out=rows[: self._roots])
        return rows

    def weigh(self, log_weights: np.ndarray) -> None:
        value = self.guide.value(self._point, self.features())
        log_weights += value - self._given
        self._given, self._point = value, self._point + 1

    def follow(self, ancestors: np.ndarray) -> None:
        self._given = self._given[ancestors]
