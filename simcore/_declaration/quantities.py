"""The names of a model, and the values of its parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simcore._declaration.priors import Prior
from simcore._declaration.schedules import Knots
from simcore._expressions.computed import ComputedMatrix
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.matrix import Matrix
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, symbol

# The address of the weights of a run's computed matrices.
WEIGHTS = symbol("weights")


@dataclass(eq=False)
class Quantities:
    """Arrays follow the `Evaluator`: one trailing axis for each stratum."""

    scope: Scope
    values: dict[str, np.ndarray] = field(default_factory=dict)  # plain parameters
    priors: dict[str, Prior] = field(default_factory=dict)
    schedules: dict[str, Knots] = field(default_factory=dict)
    matrices: dict[Any, Matrix] = field(default_factory=dict)  # by name, or by formula
    computed: tuple[ComputedMatrix, ...] = ()  # those whose weights depend on parameters
    starts: dict[str, Node] = field(default_factory=dict)  # what each walk reverts to

    @property
    def dims(self) -> frozenset[str]:
        return frozenset(self.scope.strata)

    @property
    def evaluator(self) -> Evaluator:
        sizes = {name: len(labels) for name, labels in self.scope.strata.items()}
        return Evaluator(sizes, self.matrices)
