"""Events, as declared and as checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simcore._declaration.rules import only_parameters, within, without
from simcore._declaration.values import check_flag, freeze
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.functions import OPERATORS
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, number, symbol


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something done to a run from outside its transitions.

    Attributes:
        at: A time or date, or a list of them. Each may be an expression of parameters.
        every: Repeats it at this interval, from `at` or from one interval into the run.
        until: The last time at which it may repeat.
        when: A condition. Alone, the event happens each time that the condition turns true.
            With `at` or `every`, it happens at those times if the condition is true.
        set: New values for compartments and parameters, all worked out before any is set.
        stop: Ends the run. Its state then stays as it is.
        once: Lets it happen only the first time.
        at_start: Whether a condition that is already true at the start counts as turning true.
    """

    at: Any = None
    every: str | float | None = None
    until: Any = None
    when: str | None = None
    set: Mapping[str, str | float] | None = None
    stop: bool = False
    once: bool = False
    at_start: bool = True

    def __post_init__(self) -> None:
        for key in ("at", "set"):
            object.__setattr__(self, key, freeze(getattr(self, key)))


@dataclass(frozen=True, eq=False)
class Trigger:
    """A checked event. A condition over strata acts in each of them separately."""

    at: tuple[Node, ...]
    every: Node | None
    until: Node | None
    condition: Node
    assignments: dict[Node, Node]
    stop: bool
    once: bool
    at_start: bool

    @property
    def timed(self) -> bool:
        return bool(self.at) or self.every is not None


def check_event(declared: Event, scope: Scope, scheduled: set[str], states: list[str]) -> Trigger:
    """`states` are the compartments and levels. One with stages is set by a symbol of its own."""

    def time(key: str, item: object) -> Node:
        with located(key):
            return only_parameters(scope.read(item), frozenset(), scheduled)

    listed = declared.at if isinstance(declared.at, tuple) else (declared.at,)
    at = tuple(time("at", item) for item in listed if item is not None)
    every = None if declared.every is None else time("every", declared.every)
    if not at and every is None and declared.when is None:
        raise InputError("say when it happens, with at, every or when.")
    if every is not None and len(at) > 1:
        raise InputError("with every, at is the one time of the first occasion, not a list.")
    if every is None and declared.until is not None:
        raise InputError("until has no meaning without every.")
    condition = number(1)
    if declared.when is not None:
        with located("when"):
            read = without(scope.read(declared.when), "draw", because="it must not flicker")
            condition = OPERATORS["!="](read, number(0))
    trigger = Trigger(
        at,
        every,
        None if declared.until is None else time("until", declared.until),
        condition,
        _read_assignments(declared.set, condition, scope, scheduled, states),
        *(check_flag(key, getattr(declared, key)) for key in ("stop", "once", "at_start")),
    )
    if not trigger.assignments and not trigger.stop:
        raise InputError("say what it does, with set = { ... } or stop = true.")
    return trigger


def _read_assignments(
    declared: object, condition: Node, scope: Scope, scheduled: set[str], states: list[str]
) -> dict[Node, Node]:
    if not isinstance(declared, Mapping | None):
        raise InputError(f'set must be a table such as {{ I = "I + 5" }}, not {shown(declared)}.')
    settable = {n: node for n, node in scope.names.items() if node.value == ("parameter", n)}
    for name in states:
        node = scope.names[name]
        settable[name] = node if node.op == "symbol" else symbol("compartment", name, node.dims)
    assignments = {}
    for name, expression in (declared or {}).items():
        with located(f"set.{name}"):
            if name in scheduled or (name not in settable and name in scope.names):
                raise InputError(
                    "an event can set compartments and plain parameters only, or levels. "
                    "Multiply this by a parameter, and set that."
                )
            if name not in settable:
                raise unknown("compartment or parameter", name, settable)
            target = settable[name]
            within(condition, target.dims)
            assignments[target] = within(scope.read(expression), target.dims)
    return assignments
