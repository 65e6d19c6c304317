"""Observations: the distributions of what is reported, given the state of a run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from simcore._declaration.delays import read_delay
from simcore._declaration.distributions import standard_arguments
from simcore._declaration.observation import Observation
from simcore._declaration.quantities import Quantities
from simcore._declaration.rules import within, without
from simcore._declaration.shares import MULTINOMIAL, Shares, read_shares
from simcore._declaration.values import check_positive
from simcore._distributions import REPORTS
from simcore._distributions.calls import parse_call
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number, substitute, symbol, symbols

__all__ = ["DAY_SHARES", "WEEKDAYS", "Observation", "check_observations"]

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The share of a report's days that fall on each day of the week.
DAY_SHARES = tuple(symbol("weekday", day) for day in WEEKDAYS)
_DELAY_KEYS = ("delay_step", "max_delay")
_KEYS = ("distribution", "column", "interval", "delay", *_DELAY_KEYS, "weekdays", "assume")


def check_observations(
    section: Mapping[str, Any], scope: Scope, quantities: Quantities
) -> dict[str, Observation]:
    """`scope` is the one for reports, where a transition's name is its count."""
    checked: dict[str, Observation] = {}
    taken = {*scope.names, *scope.matrices, "scenario", "run", "time", "date", "t"}
    for declared_name, declared in section.items():
        with located(f"observations.{declared_name}"):
            table = declared if isinstance(declared, Mapping) else {"distribution": declared}
            for part in _check(declared_name, table, scope, quantities):
                name = part.output
                output = f"observed_{name}" if name in taken else name
                if name in checked or (output != declared_name and output in {*taken, *section}):
                    raise InputError(
                        f"results would call it {output!r}, which is taken. Rename it."
                    )
                checked[name] = replace(part, output=output)
    return checked


def _check(
    name: str, table: Mapping[str, Any], scope: Scope, quantities: Quantities
) -> list[Observation]:
    for key in table:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS, strict=True)
    example = "negbin(mean=rho * onset, size=10)"
    call = parse_call(table.get("distribution"), [*REPORTS, MULTINOMIAL], example)
    column = table.get("column", name)
    parts = _parts(name, column, call, replace(scope, data=frozenset()))
    # The data's columns have the strata that the rest of the distribution gives it.
    if parts[0].dims and any(part.covariates for part in parts):
        parts = _parts(name, column, call, replace(scope, data=parts[0].dims))
    if "weekdays" in table:
        with located("weekdays"):
            parts = [_with_weekdays(part, table["weekdays"], scope) for part in parts]
    with located("assume"):
        assumed = _read_assumed(table.get("assume", {}), parts[-1], scope)
    parts = [replace(part, assumed=assumed) for part in parts]
    roots = parts[-1].expressions  # the last link of a multinomial has all the others too
    for root in roots:
        without(root, "draw", "dt", because="that has no single value at a report")
    timing = _read_timing(parts[-1], table, quantities)
    return [replace(part, counts=_counts_in(roots), **timing) for part in parts]


def _counts_in(roots: Iterable[Node]) -> tuple[Node, ...]:
    return tuple(node for node in symbols(roots) if node.value[0] in ("count", "fired"))


def _parts(name: str, column: Any, call: Syntax, scope: Scope) -> list[Observation]:
    shares = read_shares(name, call, scope) if call.value == MULTINOMIAL else None
    if shares and not shares.over:
        return _listed_shares(shares, column)
    if not isinstance(column, str):
        raise InputError(f"column must be a name in quotes, not {shown(column)}.")
    if shares:
        return [_link(name, column, shares, 0)]
    arguments = standard_arguments(call, scope, REPORTS[call.value])
    dims = frozenset().union(*(argument.dims for argument in arguments))
    return [Observation(name, column, call.value, dims, arguments, arguments)]


def _listed_shares(shares: Shares, columns: Any) -> list[Observation]:
    named = isinstance(columns, tuple) and all(isinstance(each, str) and each for each in columns)
    if not (named and len(columns) == len(set(columns)) == len(shares.links)):
        raise InputError(
            f"p lists {len(shares.links)} weights, so name as many different columns, as in "
            'column = ["alpha", "delta"].'
        )
    return [
        _link(re.sub(r"\W+", "_", f"{shares.name}_{column}"), column, shares, link)
        for link, column in enumerate(columns)
    ]


def _link(name: str, column: str, shares: Shares, link: int) -> Observation:
    arguments = (shares.left(link), *shares.links[link])
    drawn = (shares.total, *(node for each in shares.links[: link + 1] for node in each))
    return Observation(name, column, shares.family, shares.dims, arguments, drawn, shares=shares)


def _with_weekdays(observation: Observation, declared: object, scope: Scope) -> Observation:
    if observation.shares or not observation.report.scaled:
        family = MULTINOMIAL if observation.shares else observation.family
        raise InputError(f"a {family} has no mean for the factors to multiply.")
    effect = within(_read_weekdays(declared, scope), observation.dims)
    arguments = observation.report.scaled(effect, *observation.arguments)
    return replace(observation, arguments=arguments, drawn=arguments)


def _read_assumed(declared: object, observation: Observation, scope: Scope) -> dict[Node, Node]:
    if not isinstance(declared, Mapping):
        raise InputError(f"expected a table such as {{ tested = 100 }}, not {shown(declared)}.")
    used, assumed = observation.assumable, {}
    shares = observation.shares
    for name, value in declared.items():
        if name not in used:
            raise InputError(
                f"the distribution does not use data.{name}. {unknown('column', name, used)}"
            )
        assumed[used[name]] = within(scope.read(value), observation.dims)
        if shares and used[name] in symbols([shares.n or shares.total]):
            within(assumed[used[name]], observation.dims - {shares.over})
    for node, value in shares.assumed.items() if shares else ():
        assumed[node] = substitute(value, assumed)
    return assumed


def _read_timing(
    observation: Observation, table: Mapping[str, Any], quantities: Quantities
) -> dict[str, Any]:
    timing: dict[str, Any] = {}
    for key in ("interval", "delay"):
        if key in table and not _counts_in(observation.expressions):
            raise InputError(
                f"{key} applies to the counts of transitions, and the distribution uses none."
            )
    if "interval" in table:
        timing["interval"] = check_positive("interval", table["interval"])
    for key in _DELAY_KEYS:
        if key in table and "delay" not in table:
            raise InputError(f"{key} has no meaning without delay.")
    if "delay" not in table:
        return timing
    if observation.report.trials and _counts_in(observation.arguments[:1]):
        raise InputError(
            f"a delay shares counts out in fractions, and a {observation.family} needs a whole n. "
            "Use poisson or negbin, or add a compartment for those who await their report."
        )
    step = check_positive("delay_step", table.get("delay_step", 1))
    longest = check_positive("max_delay", table["max_delay"]) if "max_delay" in table else None
    with located("delay"):
        return timing | {"delay": read_delay(table["delay"], step, longest, quantities)}


def _read_weekdays(declared: object, scope: Scope) -> Node:
    if scope.start is None:
        raise InputError("days of the week need the model's start, such as start = 2020-03-01.")
    if isinstance(declared, tuple) and len(declared) == len(WEEKDAYS):
        declared = dict(zip(WEEKDAYS, declared, strict=True))
    if not isinstance(declared, Mapping):
        raise InputError(
            "expected seven factors from Monday to Sunday, or a table such as "
            f"{{ saturday = 0.6, sunday = 0.4 }}, not {shown(declared)}."
        )
    for day in declared:
        if day not in WEEKDAYS:
            raise unknown("day", day, WEEKDAYS)
    effect = number(0)
    for day, share in zip(WEEKDAYS, DAY_SHARES, strict=True):
        factor = scope.read(declared.get(day, 1))
        if factor.op == "number" and factor.value < 0:
            raise InputError(f"the factor for {day} is negative.")
        effect = effect + share * factor
    return effect
