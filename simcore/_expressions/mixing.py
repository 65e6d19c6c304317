"""`mix` of an expression of matrices, as a sum of plain `mix` operations.

A matrix's weights are worked out before a run. So whatever changes during it, or varies over
other strata, must come out as a factor: mix(A + s * B, x) is mix(A, x) + s * mix(B, x).
"""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

from simcore._errors import InputError, listing
from simcore._expressions.computed import MATRIX_KINDS, is_matrix, matrix_parts
from simcore._expressions.links import compute_matrix
from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import (
    Node,
    apply,
    declared_name,
    fold,
    make,
    number,
    symbol,
    symbols,
    with_args,
)

_ONE = number(1)
_MOST_TERMS = 64


class _Term(NamedTuple):
    """outer * mix(weights, inner * x)"""

    outer: Node = _ONE
    weights: Node = _ONE
    inner: Node = _ONE


def side(kind: str, vector: Node) -> Node:
    """row(x) or column(x)."""
    return make("side", (vector, symbol(kind)), kind, vector.dims) if vector.dims else vector


def mixed(
    formula: Node,
    operand: Node,
    strata: Mapping[str, Any],
    changing: Collection[str],
    matrices: dict[Any, Matrix],
) -> Node:
    """`changing` names the parameters that change during a run. `matrices` gains any new ones."""
    stratum, parts = stratum_of(formula), []
    for term in _Splitter(stratum, changing).terms(formula):
        inputs: list[Node] = []
        if term.weights.op == "symbol":
            key = term.weights.value[1]
        else:
            key = make("weights", (term.weights,), None, frozenset([stratum]))
            inputs = symbols([key], "parameter")
            if key not in matrices:
                matrices[key] = compute_matrix(term.weights, stratum, strata, matrices)
        within = _times(term.inner, operand)
        parts.append(
            _times(term.outer, make("mix", (within, *inputs), key, within.dims | {stratum}))
        )
    return reduce(Node.__add__, parts)


def stratum_of(formula: Node) -> str:
    parts = matrix_parts(formula)
    found = frozenset().union(*(node.dims for node in symbols([formula], "matrix")))
    if not found:
        sides = [node.dims for node in parts if node.op == "side"]
        found = reduce(frozenset.intersection, sides) or reduce(frozenset.union, sides)
    if len(found) != 1:
        raise InputError(
            f"a matrix is over one stratum, but this combines {listing(sorted(found))}. "
            "Mix over each in turn, as in mix(A, mix(B, x))."
        )
    (stratum,) = found
    for node in parts:
        if stratum in node.dims and not is_matrix(node):
            name = node.value[1] if node.op == "symbol" else "..."
            raise InputError(
                f"beside a matrix, something that varies over {stratum} could mean either end of a "
                f"link. Write row({name}) for the {stratum} that mix() gives a value to, or "
                f"column({name}) for the one that it sums over."
            )
    return stratum


def _unwrapped(node: Node, args: list[Node]) -> Node:
    return args[0] if node.op == "side" else with_args(node, args)


def _times(a: Node, b: Node) -> Node:
    return b if a is _ONE else a if b is _ONE else a * b


def _over(a: Node, b: Node) -> Node:
    return a if b is _ONE else a / b


class _Splitter:
    def __init__(self, stratum: str, changing: Collection[str]) -> None:
        self._stratum, self._changing = stratum, changing
        self._terms: dict[Node, list[_Term]] = {}

    def terms(self, formula: Node) -> list[_Term]:
        if not self._moving(formula) and "parameter" not in formula.uses:
            return [_Term(weights=formula)]
        for node in matrix_parts(formula):
            self._terms[node] = self._split(node)
        return self._terms[formula]

    def _moving(self, node: Node) -> list[str]:
        """The names that keep an expression from being worked out as weights."""
        steady = ("parameter", "index", *MATRIX_KINDS)
        return [
            name or ("t" if kind == "time" else kind)
            for each in symbols([node])
            for kind, name in [each.value]
            if kind not in steady
            or name in self._changing
            or (node.dims & each.dims) - {self._stratum}
        ]

    def _split(self, node: Node) -> list[_Term]:
        if not is_matrix(node):
            return [_Term(outer=node)]
        moving, kinds = self._moving(node), node.uses & MATRIX_KINDS
        if moving and kinds in ({"row"}, {"column"}):
            vector = fold(node, _unwrapped)
            return [_Term(outer=vector) if "row" in kinds else _Term(inner=vector)]
        # Factors come out even if they need not, so that runs can share the weights.
        found = self._distributed(node, bool(moving)) if "matrix" in kinds or moving else None
        if found and len(found) <= _MOST_TERMS:
            return found
        if not moving:
            return [_Term(weights=node)]
        names = listing(dict.fromkeys(declared_name(name) for name in moving))
        raise InputError(
            f"this matrix cannot be worked out before the run, since it uses {names}. What changes "
            f"during a run, or varies over strata other than {self._stratum}, may only multiply or "
            f"divide whole matrices, as in mix(A + s * B, x), in up to {_MOST_TERMS} terms."
        )

    def _distributed(self, node: Node, needed: bool) -> list[_Term] | None:
        terms, matrices = [self._terms[arg] for arg in node.args], list(map(is_matrix, node.args))

        def scaled(factor: Node, position: int) -> list[_Term]:
            return [t._replace(outer=_times(factor, t.outer)) for t in terms[position]]

        if node.op in ("add", "subtract") and (
            needed or all("matrix" in a.uses for a in node.args)
        ):
            second = terms[1] if node.op == "add" else scaled(number(-1), 1)
            return terms[0] + second if all(matrices) else None
        if node.op == "multiply" or (node.op == "divide" and len(terms[1]) == 1):
            join = _times if node.op == "multiply" else _over
            found = [_Term(*map(join, a, b)) for a in terms[0] for b in terms[1]]
            return found if needed or len(found) == 1 or not all(matrices) else None
        if needed and node.op == "negative":
            return scaled(number(-1), 0)
        if needed and node.op == "where" and not matrices[0]:
            tests = {1: node.args[0], 2: apply("equal", node.args[0], 0)}
            tests = {at: test for at, test in tests.items() if node.args[at] is not number(0)}
            if all(matrices[at] for at in tests):
                return [term for at, test in tests.items() for term in scaled(test, at)]
        return None
