"""The directions along which derivatives are taken, and the gradient that they add up to.

Elements of a parameter that never bear on the same label of a stratum share one direction, and
are told apart by that label. So separate regions need as few runs as one region does.
"""

import math
from collections.abc import Iterable

import numpy as np

from simcore._engine.sensitivity.equations import Equations
from simcore._expressions.tree import AGGREGATES, Node, symbols, walk


class Directions:
    """The first `simulated` directions move the state. The rest bear only on the reports.

    Attributes:
        seeds: For each unknown, its (directions, *strata) rate of change along each.
    """

    def __init__(self, equations: Equations, whole: Iterable[str] = ()) -> None:
        """The elements of the unknowns in `whole` are not to share."""
        system = equations.system
        self._strata, shape = list(system.scope.strata), system.evaluator.shape
        defined = (n for target in equations.needed for n in equations.definitions.get(target, ()))
        gathering = [node for node in walk([*equations.roots, *defined]) if node.op in AGGREGATES]
        across = [(set(symbols([node])), _crossed(node, equations)) for node in gathering]
        self._shared, self._spans, self.count, self.simulated = {}, {}, 0, 0
        for name, moved in sorted(equations.moved.items(), key=lambda pair: len(pair[1]) == 1):
            dims = system.scope.names[name].dims
            crossed = (strata for used, strata in across if not used.isdisjoint(moved))
            self._shared[name] = frozenset() if name in whole else dims.difference(*crossed)
            bears = system.scope.names[name] in equations.needed
            size = math.prod(shape(dims - self._shared[name])) * bears
            self._spans[name] = slice(self.count, self.count + size)
            self.count += size
            if len(moved) > 1 or system.scope.names[name] in equations.definitions:
                self.simulated = self.count
        self.seeds, self.count = {}, max(self.count, 1)
        for name, span in self._spans.items():
            dims, size = system.scope.names[name].dims, span.stop - span.start
            self.seeds[name] = np.zeros((self.count, *shape(dims)))
            self.seeds[name][span] = np.eye(size).reshape(size, *shape(dims - self._shared[name]))

    def gradient(self, name: str, slopes: np.ndarray) -> np.ndarray:
        """That of a sum of terms, one in each stratum, from their (directions, *strata) slopes."""
        span = self._spans[name]
        summed = [1 + axis for axis, s in enumerate(self._strata) if s not in self._shared[name]]
        own = slopes[span].sum(axis=tuple(summed), keepdims=True)
        return (self.seeds[name][span] * own).sum(axis=0)


def _crossed(node: Node, equations: Equations) -> frozenset[str]:
    if node.op != "mix":
        return node.args[0].dims - node.dims
    stratum = equations.matrices[node.value].stratum
    return frozenset([stratum]).union(*(each.dims for each in node.args[1:]))
