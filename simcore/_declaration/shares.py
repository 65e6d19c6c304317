"""Multinomial reports, as chains of binomials.

Each category's count is a binomial of those that the earlier categories leave, with its share of
the weight that they leave. With `rho` it is a beta-binomial, and the whole a Dirichlet-multinomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simcore._distributions.densities import RESIDUE
from simcore._errors import InputError, listing, unknown
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, apply, make, number, symbol

MULTINOMIAL = "multinomial"
MOST_CATEGORIES = 500
_KEYS = ("p", "n", "rho", "over")


@dataclass(frozen=True, eq=False)
class Shares:
    """A multinomial over the labels of the stratum `over`, or else over a list of weights.

    Attributes:
        dims: The strata of its reports.
        n: How many to draw where no data give the total.
        links: For each listed weight, or for the stratum, the binomial's arguments after its n.
    """

    name: str
    over: str | None
    dims: frozenset[str]
    n: Node | None
    links: tuple[tuple[Node, ...], ...]

    @property
    def family(self) -> str:
        return "binomial" if len(self.links[0]) == 1 else "betabinomial"

    @property
    def total(self) -> Node:
        return symbol("share", "total", self.dims)

    def left(self, link: int) -> Node:
        return symbol("share", f"left {link}", self.dims)

    @property
    def assumed(self) -> dict[Node, Node]:
        """What stands for the data in a simulation."""
        whole = {_present(link, self.dims): number(1) for link in range(len(self.links))}
        return whole | ({self.total: self.n} if self.n else {})

    def from_data(self, counts: np.ndarray, axis: int) -> dict[Node, np.ndarray]:
        """The symbols' values, from (links, rows, *strata) counts with categories along `axis`."""
        missing = np.isnan(counts)
        left = np.flip(np.nancumsum(np.flip(counts, axis), axis), axis)
        total = np.broadcast_to(left.take([0], axis), counts.shape)
        found = {self.total: total[0]}
        for link in range(len(self.links)):
            found[self.left(link)] = np.where(missing[link], np.nan, left[link])
            found[_present(link, self.dims)] = 1.0 - missing[link]
        return found


def read_shares(name: str, call: Syntax, scope: Scope) -> Shares:
    for key in call.keywords:
        if key not in _KEYS:
            raise unknown("argument", key, _KEYS, strict=True)
    if call.args or "p" not in call.keywords:
        raise InputError("name its arguments, as in multinomial(n=200, p=onset).")
    given = call.keywords
    n, rho = (scope.resolve(given[key]) if key in given else None for key in ("n", "rho"))
    listed = given["p"].kind == "list"
    weights = list(map(scope.resolve, given["p"].args if listed else [given["p"]]))
    if listed and (len(weights) < 2 or given["p"].keywords or "over" in given):
        raise InputError("a list for p needs two weights or more, with no names and no over.")
    over = None if listed else _stratum(given.get("over"), weights[0], scope)
    if (count := len(scope.strata[over]) if over else len(weights)) > MOST_CATEGORIES:
        raise InputError(f"it has {count:,} categories; the limit is {MOST_CATEGORIES}.")
    for key, node in (("n", n), ("rho", rho)):
        # A column of the data has the report's strata, and is checked when it is read.
        if node and over in node.dims and "data" not in node.uses:
            raise InputError(f"{key} is for all of {over} together, so it cannot vary over it.")
    dims = frozenset().union(*(node.dims for node in (*weights, n, rho) if node))
    return Shares(name, over, dims, n, _links(weights, rho, over, count, dims))


def _stratum(named: Syntax | None, weight: Node, scope: Scope) -> str:
    if named is None and len(weight.dims) == 1:
        return next(iter(weight.dims))
    if not weight.dims:
        raise InputError(
            "p must vary over a stratum, or be a list with a weight for each column, as in "
            "p=[alpha, delta]."
        )
    if named is None or named.kind not in ("name", "label") or named.value not in weight.dims:
        choices = [f"over={stratum}" for stratum in scope.strata if stratum in weight.dims]
        raise InputError(f"say which stratum the shares are of, with one of: {listing(choices)}.")
    return named.value


def _present(link: int, dims: frozenset[str]) -> Node:
    return symbol("share", f"present {link}", dims)


def _links(
    weights: Sequence[Node], rho: Node | None, over: str | None, count: int, dims: frozenset[str]
) -> tuple[tuple[Node, ...], ...]:
    """A category without a report is left out, so the others are taken given their own total."""
    amounts = [apply("maximum", weight, 0) for weight in weights]
    kept = [amount * _present(link, dims) for link, amount in enumerate(amounts)]
    if over:
        index = symbol("index", over, [over])
        parts = (
            make("pick", (kept[0],), ((over, k),), dims - {over}) * apply("less_equal", index, k)
            for k in reversed(range(count))
        )
        tails = [reduce(Node.__add__, parts)]
        whole = make("total", (amounts[0],), None, amounts[0].dims - {over})
    else:
        tails = [reduce(Node.__add__, reversed(kept[link:])) for link in range(count)]
        whole = reduce(Node.__add__, amounts)
    links: list[tuple[Node, ...]] = []
    for weight, own, tail in zip(weights, kept, tails, strict=True):
        spent = apply("equal", tail, 0)
        # A negative weight is passed on, to be refused.
        p = apply(
            "where", apply("less", weight, -RESIDUE), weight, apply("where", spent, 0, own / tail)
        )
        if rho is None:
            links.append((p,))
            continue
        share = apply("where", spent, 1, tail / whole)
        inside = apply("minimum", apply("less", 0, rho), apply("less", rho, 1))
        links.append((p, apply("where", inside, rho / (rho + (number(1) - rho) * share), rho)))
    return tuple(links)
