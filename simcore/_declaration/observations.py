"""Observations: the distributions of what is reported, given the state of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcore._declaration.delays import Delay, read_delay
from simcore._declaration.distributions import standard_arguments
from simcore._declaration.quantities import Quantities
from simcore._declaration.rules import within, without
from simcore._declaration.values import check_positive
from simcore._distributions import FAMILIES, REPORTS
from simcore._distributions.calls import parse_call
from simcore._distributions.family import Report
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number, symbol, symbols

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The share of a report's days that fall on each day of the week.
DAY_SHARES = tuple(symbol("weekday", day) for day in WEEKDAYS)
_KEYS = ("distribution", "column", "interval", "delay", "delay_step", "weekdays")


@dataclass(frozen=True, eq=False)
class Observation:
    """A checked observation.

    Attributes:
        output: Its name in results: its own, or "observed_" and that if its own is taken.
        column: Its name in data.
        arguments: The family's standard ones, with any effect of the weekday multiplied in.
        counts: The symbols in them that are counted over an interval.
        interval: The time that each report covers, if not the time since the previous one.
        spans: The time that each of some data's reports covers, where they differ from that.
    """

    output: str
    column: str
    family: str
    arguments: tuple[Node, ...]
    counts: tuple[Node, ...]
    interval: float | None = None
    delay: Delay | None = None
    spans: np.ndarray | None = None

    @property
    def dims(self) -> frozenset[str]:
        return frozenset().union(*(argument.dims for argument in self.arguments))

    @property
    def whole(self) -> bool:
        return FAMILIES[self.family].whole

    @property
    def report(self) -> Report:
        role = FAMILIES[self.family].report
        assert role
        return role

    @property
    def reach(self) -> float:
        """How long before the previous report an event can be, and still count in the next."""
        longest = (self.interval or 0.0) if self.spans is None else float(self.spans.max())
        return longest + (self.delay.lags[-1] if self.delay else 0.0)


def check_observations(
    section: Mapping[str, Any], scope: Scope, quantities: Quantities
) -> dict[str, Observation]:
    """`scope` is the one for reports, where a transition's name is its count."""
    checked = {}
    taken = {*scope.names, *scope.matrices, "scenario", "run", "time", "date", "t"}
    for name, declared in section.items():
        with located(f"observations.{name}"):
            output = f"observed_{name}" if name in taken else name
            if output != name and output in {*taken, *section}:
                raise InputError(f"results would call it {output!r}, which is taken. Rename it.")
            table = declared if isinstance(declared, Mapping) else {"distribution": declared}
            checked[name] = _check(name, output, table, scope, quantities)
    return checked


def _check(
    name: str, output: str, table: Mapping[str, Any], scope: Scope, quantities: Quantities
) -> Observation:
    for key in table:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS, strict=True)
    call = parse_call(table.get("distribution"), REPORTS, "negbin(mean=rho * onset, size=10)")
    family, arguments = FAMILIES[call.value], standard_arguments(call, scope)
    assert family.report
    if "weekdays" in table:
        with located("weekdays"):
            effect = within(
                _read_weekdays(table["weekdays"], scope), sum(arguments, number(0)).dims
            )
        arguments = family.report.scaled(effect, *arguments)
    without(sum(arguments, number(0)), "draw", "dt", because="that has no single value at a report")
    counts = tuple(n for n in symbols(arguments) if n.value[0] in ("count", "fired"))
    column = table.get("column", name)
    if not isinstance(column, str):
        raise InputError(f"column must be a name in quotes, not {shown(column)}.")
    observation = Observation(output, column, family.name, arguments, counts)
    return _with_timing(observation, table, quantities)


def _with_timing(
    observation: Observation, table: Mapping[str, Any], quantities: Quantities
) -> Observation:
    for key in ("interval", "delay"):
        if key in table and not observation.counts:
            raise InputError(
                f"{key} applies to the counts of transitions, and the distribution uses none."
            )
    if "interval" in table:
        observation = replace(observation, interval=check_positive("interval", table["interval"]))
    if "delay" not in table:
        if "delay_step" in table:
            raise InputError("delay_step has no meaning without delay.")
        return observation
    if observation.report.no_delay:
        raise InputError(observation.report.no_delay)
    step = check_positive("delay_step", table.get("delay_step", 1))
    with located("delay"):
        return replace(observation, delay=read_delay(table["delay"], step, quantities))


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
