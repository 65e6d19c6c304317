"""A prior as it is written: a family, and arguments that may use other parameters."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcore._declaration.rules import only_parameters
from simcore._declaration.strata import read_nested, spread
from simcore._distributions import FAMILIES, PRIORS
from simcore._distributions.calls import match_form, parse_call
from simcore._distributions.family import AsPrior
from simcore._errors import InputError, located, shown
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, apply, number, symbols

# Values of parameters as (..., elements), with the elements in the order of their `over`.
Drawn = Mapping[str, np.ndarray]


def role_of(family: str) -> AsPrior:
    role = FAMILIES[family].prior
    assert role
    return role


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A model's plain parameters: their declared values, and the strata of each."""

    scope: Scope
    evaluator: Evaluator
    values: Mapping[str, np.ndarray]
    overs: Mapping[str, tuple[str, ...]]
    scheduled: Collection[str]

    def laid_out(self, name: str, elements: np.ndarray) -> np.ndarray:
        """(..., elements) values, with a trailing axis for each stratum instead."""
        over, strata = self.overs[name], self.scope.strata
        shape = (*elements.shape[:-1], *(len(strata[stratum]) for stratum in over))
        return spread(elements.reshape(shape), over, strata)

    def in_a_row(self, name: str, values: np.ndarray) -> np.ndarray:
        """The inverse of `laid_out`, for anything that varies over no more than the parameter."""
        over, strata = self.overs[name], list(self.scope.strata)
        lead = values.shape[: values.ndim - len(strata)]
        values = np.broadcast_to(values, (*lead, *self.evaluator.shape(frozenset(over))))
        axes = [len(lead) + strata.index(stratum) for stratum in over]
        return np.moveaxis(values, axes, range(-len(over), 0)).reshape(*lead, -1)


@dataclass(frozen=True, eq=False)
class Call:
    """The prior of the parameter `name`. `given` holds the arguments of `form`, and any cuts."""

    name: str
    family: str
    form: tuple[str, ...]
    given: Mapping[str, Node]
    surroundings: Surroundings

    @cached_property
    def parents(self) -> tuple[str, ...]:
        return _names(self.given.values())

    @cached_property
    def bounded_by(self) -> tuple[str, ...]:
        return _names(self.standard[2:])

    @property
    def is_cut(self) -> bool:
        """Whether the bounds may leave out some of the family's distribution."""
        role, whole = role_of(self.family), role_of(FAMILIES[self.family].name)
        return not role.flat and (len(self.given) > len(self.form) or role.low != whole.low)

    @cached_property
    def standard(self) -> tuple[Node, ...]:
        """The family's two standard arguments, and then the lower and the upper bound."""
        role, given = role_of(self.family), self.given
        arguments = FAMILIES[self.family].forms[self.form](*(given[key] for key in self.form))
        low, high = number(role.low), number(role.high)
        return (
            *(each if isinstance(each, Node) else number(each) for each in arguments),
            apply("maximum", given["low"], low) if "low" in given else low,
            apply("minimum", given["high"], high) if "high" in given else high,
        )

    def numbers(self, drawn: Drawn, *, strict: bool) -> list[Any]:
        """Those four as numbers or (..., elements) arrays. Parameters that are not `drawn` have
        their declared values. Where they make no prior they are NaN, or refused if `strict`."""
        around = self.surroundings
        values = {
            n: around.laid_out(n, drawn[n]) if n in drawn else around.values[n]
            for n in self.parents
        }

        def evaluate(node: Node) -> Any:
            found = around.evaluator(node, lambda leaf: values[leaf.value[1]])
            return around.in_a_row(self.name, found) if node.uses else found.item()

        given = {key: evaluate(node) for key, node in self.given.items()}
        faults = list(self._faults_in(given))
        if strict:
            self._refuse(faults, drawn)
        if any(node.uses for node in self.given.values()):
            standard = [evaluate(node) for node in self.standard]
        else:
            standard = [*self._from_numbers(given), *map(evaluate, self.standard[2:])]
        faults += self._faults_in_standard(*standard)
        if strict:
            self._refuse(faults, drawn)
        faulty = np.logical_or.reduce(np.broadcast_arrays(*(where for where, *_ in faults)))
        if not faulty.any():
            return standard
        return [x if np.all(np.isinf(x)) else np.where(faulty, np.nan, x) for x in standard]

    def _from_numbers(self, given: Mapping[str, float]) -> tuple[float, float]:
        """Plain arithmetic spares every model with a prior the import of SciPy."""
        try:
            return FAMILIES[self.family].forms[self.form](*(given[key] for key in self.form))
        except ArithmeticError:
            return math.nan, math.nan

    def _faults_in(self, given: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
        """Where each rule is broken, what to say, and the numbers to say it with."""
        for key, value in given.items():
            yield ~np.isfinite(value), f"{key} is not a finite number."
        for key in self.form:
            if key not in role_of(self.family).signed:
                yield given[key] <= 0, f"{key} must be above 0, not {{:g}}.", given[key]

    def _faults_in_standard(
        self, first: Any, second: Any, low: Any, high: Any
    ) -> Iterator[tuple[Any, ...]]:
        role = role_of(self.family)
        extreme = "its arguments are too large or too small to work with."
        for key, value in zip(FAMILIES[self.family].arguments, (first, second), strict=True):
            yield ~np.isfinite(value), extreme
            if key not in role.signed:
                yield value <= 0, role.needs or extreme
        yield low >= high, "low ({:g}) must be below high ({:g}).", low, high

    def _refuse(self, faults: list[tuple[Any, ...]], drawn: Drawn) -> None:
        for where, message, *values in faults:
            if not np.any(where):
                continue
            at, shape = tuple(np.argwhere(where)[0]), np.shape(where)
            message = message.format(*(np.broadcast_to(value, shape)[at] for value in values))
            if shape and shape[-1] > 1:
                around = self.surroundings
                strata = [around.scope.strata[stratum] for stratum in around.overs[self.name]]
                cell = np.unravel_index(at[-1], list(map(len, strata)))
                labels = ", ".join(own[k] for own, k in zip(strata, cell, strict=True))
                message = f"for {self.name}[{labels}], {message}"
            if sampled := [name for name in self.parents if name in drawn]:
                names = " or ".join(sampled)
                message += f" Narrow the prior of {names}, as with low= or high=, to rule that out."
            raise InputError(message)


def read_call(name: str, declared: object, around: Surroundings) -> Call:
    """Check text such as "gamma(mean=5, sd=2, high=14)", or a list or table of one for each label.

    Any family takes low and high.
    """
    over, scope = around.overs[name], around.scope
    if not (over and isinstance(declared, tuple | Mapping)):
        return _read_text(name, declared, around)
    nested = read_nested(declared, over, scope.strata, lambda text: _read_text(name, text, around))
    calls = np.array(nested, dtype=object)
    first = calls.flat[0]
    for call, text in zip(calls.flat, _texts(declared, over, scope), strict=True):
        if (call.family, call.given.keys()) != (first.family, first.given.keys()):
            raise InputError(
                f"the priors of its elements must be of one family, with the same arguments, but "
                f"{shown(text)} differs from the first. For others, use separate parameters."
            )
    given = {key: _by_element(calls, key, [scope.names[s] for s in over]) for key in first.given}
    return replace(first, given=given)


def _texts(declared: object, over: tuple[str, ...], scope: Scope) -> Any:
    return np.array(read_nested(declared, over, scope.strata, str), dtype=object).flat


def _by_element(calls: Any, key: str, indices: list[Node]) -> Node:
    if not indices:
        return calls.given[key]
    chosen, *others = (_by_element(part, key, indices[1:]) for part in calls)
    for position, other in enumerate(others, 1):
        if other is not chosen:
            chosen = apply("where", apply("equal", indices[0], position), other, chosen)
    return chosen


def _read_text(name: str, text: object, around: Surroundings) -> Call:
    call = parse_call(text, PRIORS, "uniform(0.1, 2)")
    family, role, keywords, cuts = call.value, role_of(call.value), dict(call.keywords), {}
    if not role.flat:
        cuts = {key: keywords.pop(key) for key in ("low", "high") if key in keywords}
    forms = list(FAMILIES[family].forms)
    forms = forms[:1] if role.in_order and call.args else forms
    form = match_form(replace(call, keywords=keywords), forms)
    given, dims = {}, frozenset(around.overs[name])
    for key, piece in (form | cuts).items():
        node = around.scope.resolve(piece)
        with located(key):
            given[key] = only_parameters(node, dims, around.scheduled)
    return Call(name, family, tuple(form), given, around)


def _names(roots: Any) -> tuple[str, ...]:
    return tuple(node.value[1] for node in symbols(roots, "parameter"))
