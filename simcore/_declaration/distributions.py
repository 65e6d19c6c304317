"""Distributions of waiting times and draws, each reduced to a family and its standard arguments."""

from dataclasses import dataclass

from simcore._distributions import DRAWS, FAMILIES, WAITING_TIMES
from simcore._distributions.calls import match_form, parse_call
from simcore._distributions.family import Draw, Family
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number

__all__ = ["DRAWS", "WAITING_TIMES", "Distribution", "read_distribution", "standard_arguments"]
_ZERO = number(0)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The name of a family, and its standard arguments or its listed values."""

    family: str
    first: Node = _ZERO
    second: Node = _ZERO
    values: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()

    @property
    def kind(self) -> Family:
        return FAMILIES[self.family]

    @property
    def draw(self) -> Draw:
        assert self.kind.draw
        return self.kind.draw

    @property
    def arguments(self) -> tuple[Node, ...]:
        return (self.first, self.second)[: len(self.kind.arguments)]

    @property
    def dims(self) -> frozenset[str]:
        return self.first.dims | self.second.dims


def read_distribution(text: object, scope: Scope, families: tuple[str, ...]) -> Distribution:
    call = parse_call(text, families, "gamma(mean=5, shape=2)")
    family = FAMILIES[call.value]
    if family.listed:
        return Distribution(family.name, _ZERO, _ZERO, *family.listed(call, scope))
    first, second = (*standard_arguments(call, scope, family), _ZERO)[:2]
    return Distribution(family.name, first, second)


def standard_arguments(call: Syntax, scope: Scope, family: Family) -> tuple[Node, ...]:
    forms = family.forms
    given = match_form(call, forms)
    standard = forms[tuple(given)](*map(scope.resolve, given.values()))
    return tuple(each if isinstance(each, Node) else number(each) for each in standard)
