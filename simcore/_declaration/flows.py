"""Flows: the single ways between compartments that a model's transitions come to."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from simcore._declaration.distributions import Distribution
from simcore._expressions.tree import Node, symbol


@dataclass(frozen=True, eq=False)
class Branch:
    """One outcome of a flow. `name` is its counter, which adds to the results in `counted_as`."""

    name: str
    products: dict[str, int]
    probability: Node | None = None
    counted_as: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Flow:
    """One source, stage and target of a transition. Only a dwell has several branches.

    Attributes:
        transition: The name under which it was declared.
        dims: The strata in each of which it happens.
        rate: Its propensity in each, before any move matrix. A dwell and a supply have none.
        shared: Where `rate` is one stage's share of a total rate, that total, before any noise.
        limit: How many may still move. `rate` and `hazard` are 0 where that is less than one.
        attempts: With a limit, the same flow as it would be without.
        overflow_of: The name of the flow whose attempts this one takes, where they find no place.
    """

    transition: str
    dims: frozenset[str]
    reactants: dict[str, int]
    branches: tuple[Branch, ...]
    rate: Node | None = None
    hazard: Node | None = None
    dwell: Distribution | None = None
    noise: Distribution | None = None
    move: str | None = None
    infection: bool = False
    reversible: bool = False
    limit: Node | None = None
    attempts: Flow | None = None
    overflow_of: str | None = None
    supply: Node | None = None
    priority: Node | None = None
    shared: Node | None = None

    def exchange(self, branch: Branch) -> tuple[dict[str, int], dict[str, int]]:
        """What one firing takes and gives, catalysts aside."""
        if self.move or self.dwell:
            return self.reactants, branch.products
        taken, given = Counter(self.reactants), Counter(branch.products)
        return dict(taken - given), dict(given - taken)

    def counter(self, branch: Branch) -> Node:
        return symbol("count", branch.name, self.dims)

    @property
    def noise_symbol(self) -> Node:
        """The draw that multiplies a noisy transition, named as no user's draw can be."""
        return symbol("draw", f"noise on {self.transition}", self.dims)
