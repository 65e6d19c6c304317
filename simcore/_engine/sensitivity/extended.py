"""A model whose levels also follow the derivatives of its states along one direction.

Each run has a direction of its own: a rate of change for every unknown, given as a parameter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simcore._declaration.events import Trigger
from simcore._declaration.parameters import Parameter
from simcore._declaration.schedules import Knots
from simcore._engine.sensitivity.equations import Equations
from simcore._expressions.computed import ComputedMatrix
from simcore._expressions.derivatives import added, over, tangent
from simcore._expressions.tree import TIME, Node, apply, number, substitute, symbol
from simcore._kernel.layout import TIME_ROUNDING
from simcore._model import Model

_ZERO = number(0)


class Extension:
    """`seeds` holds the derivative of each symbol that has one. A count's is a running total."""

    def __init__(self, model: Model, equations: Equations, t0: float) -> None:
        old = equations.system
        self._equations, self._t0 = equations, t0
        self.system = system = replace(
            old,
            scope=replace(old.scope, names=dict(old.scope.names)),
            matrices=equations.matrices,
            values=dict(old.values),
            schedules=dict(old.schedules),
            levels=dict(old.levels),
            first_levels=dict(old.first_levels),
        )
        self.seeds: dict[Node, Node] = {}
        self._parameters = dict(model.parameters)
        for node in equations.active:
            if node.value[1] in old.values and "parameter" in node.uses:
                name = node.value[1]
                self.seeds[node] = self._plain(f"d {name}", node.dims, 0 * old.values[name])
                strata = getattr(model.parameters[name], "over", ())
                self._parameters[f"d {name}"] = Parameter(0, over=strata)
            elif node in equations.changes:
                self.seeds[node] = self._named("level", "d {} {}".format(*node.value), node.dims)
        for name, knots in old.schedules.items():
            if old.scope.names[name] in equations.active:
                self.seeds[old.scope.names[name]] = self._of_schedule(name, knots)
        self._states = [node for node in self.seeds if node in equations.changes]
        for node in self._states:
            name, first = self.seeds[node].value[1], equations.first.get(node, _ZERO)
            system.levels[name] = self.tangent(equations.changes[node])
            system.first_levels[name] = self.tangent(first)
        system.derivatives = frozenset(system.levels.keys() - old.levels.keys())
        system.triggers = dict((*self._jumps_of_schedules(), *self._events()))
        matrices = system.matrices.values()
        system.computed = tuple(each for each in matrices if isinstance(each, ComputedMatrix))
        self.model = Model.__new__(Model)
        vars(self.model).update(vars(model), parameters=self._parameters, _system=system)

    def tangent(self, node: Node, time: Node | None = None) -> Node:
        seeds = self.seeds if time is None else self.seeds | {TIME: time}
        return tangent(node, seeds, self.system.matrices) or _ZERO

    def _named(self, kind: str, name: str, dims: frozenset[str]) -> Node:
        self.system.scope.names[name] = symbol(kind, name, dims)
        return self.system.scope.names[name]

    def _plain(self, name: str, dims: frozenset[str], value: np.ndarray) -> Node:
        self.system.values[name] = value
        return self._named("parameter", name, dims)

    def _knot(self, name: str, position: int) -> Node:
        """A schedule's value at one of its times."""
        knots = self.system.schedules[name]
        own = knots.value_expressions.get(position)
        return own or self._plain(f"{name} at {position}", knots.dims, knots.values[position])

    def _of_schedule(self, name: str, knots: Knots) -> Node:
        """A schedule is linear in its values. A line also slides along with its times."""

        def another(name: str, like: Knots, values: dict[int, Node]) -> Node:
            blank = np.zeros((len(like.at), *knots.values.shape[1:]))
            self.system.schedules[name] = replace(like, values=blank, value_expressions=values)
            return self._named("parameter", name, knots.dims)

        def tangents(nodes: dict[int, Node]) -> dict[int, Node]:
            return {position: self.tangent(node) for position, node in nodes.items()}

        own = another(f"d {name}", knots, tangents(knots.value_expressions))
        if knots.between == "step" or not self._equations.moves(*knots.at_expressions.values()):
            return own
        times, slopes = _times_of(knots), {}
        for k in range(1, len(times)):
            span, rise = times[k] - times[k - 1], self._knot(name, k) - self._knot(name, k - 1)
            slopes[k] = apply("where", apply("less", 0, span), rise / span, 0)
        # The first time stands twice, since the line is level before it.
        at = dict(enumerate([times[0], *times]))
        steps = replace(knots, between="step", hold="both", at=np.zeros(len(at)), at_expressions=at)
        shift = another(f"d times of {name}", knots, tangents(knots.at_expressions))
        return own - another(f"slope of {name}", steps, slopes) * shift

    def _jumps_of_schedules(self) -> Iterator[tuple[str, Trigger]]:
        """If a step comes later, the old rates last that much longer than the new."""
        equations, names = self._equations, self.system.scope.names
        moving = [
            (name, position, time)
            for name, knots in equations.system.schedules.items()
            for position, time in knots.at_expressions.items()
            if position and knots.between == "step" and names[name] in self.seeds
            if equations.moves(time)
        ]
        for index, (name, position, time) in enumerate(moving):
            # Steps at one moment are taken in turn, so those still to come are not yet made.
            held: dict[Node, Node] = {}
            for other, its_position, its_time in reversed(moving[index + 1 :]):
                earlier, now = self._knot(other, its_position - 1), names[other]
                held[now] = apply("where", _is_now(its_time), earlier, held.get(now, now))
            before, after = (held | {names[name]: self._knot(name, position - k)} for k in (1, 0))
            gaps = {
                node: _widely(change, before) - _widely(change, after)
                for node in self._states
                if _widely(change := equations.changes[node], before) is not _widely(change, after)
            }
            plain = Trigger((time,), None, None, number(1), {}, False, False, True)
            yield f"step {position} of {name}", self._sliding(plain, gaps, self.tangent(time))

    def _events(self) -> Iterator[tuple[str, Trigger]]:
        """An event that comes later acts on a later state, and what it leaves has less time."""
        equations = self._equations
        changes = {node: equations.changes[node] for node in self._states}
        for name, trigger in equations.system.triggers.items():
            late = self._lateness(trigger)
            own = {
                self.seeds[target]: self.tangent(value, late)
                for target, value in equations.assignments[name].items()
                if target in self.seeds
            }
            if late:
                yield f"before {name}", self._sliding(trigger, changes, late)
            yield name, replace(trigger, assignments=trigger.assignments | own)
            if late:
                yield f"after {name}", self._sliding(trigger, changes, -late)

    def _lateness(self, trigger: Trigger) -> Node | None:
        """The derivative of the time of the occasion that is happening."""
        if not self._equations.moves(*trigger.at, trigger.every):
            return None
        if trigger.every is None:
            return added(*(_is_now(time) * self.tangent(time) for time in trigger.at))
        first = trigger.at[0] if trigger.at else trigger.every + self._t0
        passed = apply("rint", (TIME - first) / trigger.every)
        return self.tangent(first) + passed * self.tangent(trigger.every)

    def _sliding(self, like: Trigger, changes: dict[Node, Node], time: Node) -> Trigger:
        """At the times of `like`, move the derivatives along these changes for that long."""
        moved = {self.seeds[node]: self.seeds[node] + own * time for node, own in changes.items()}
        return replace(like, condition=number(1), assignments=moved, stop=False, once=False)


def _times_of(knots: Knots) -> list[Node]:
    return [knots.at_expressions.get(k, number(time)) for k, time in enumerate(knots.at)]


def _is_now(time: Node) -> Node:
    return apply(
        "less_equal", apply("absolute", TIME - time), apply("absolute", time) * TIME_ROUNDING
    )


def _widely(root: Node, replacements: dict[Node, Node]) -> Node:
    """Substitute values that may vary over fewer strata than their symbols."""
    return substitute(root, {old: over(new, old.dims) for old, new in replacements.items()})
