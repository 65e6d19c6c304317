"""Holding the steps of random walks, when the past is run again under a scenario."""

from __future__ import annotations

import numpy as np

from simcore import InputError
from simcore._internals import Node, Scripted, Simulator, System, symbol, symbols


class Steps:
    """Passes the steps that one block's walks take on to others, which come to each stop later."""

    def __init__(self) -> None:
        # By stop and walk: the factors of its step, and the standard deviation of their logarithm.
        self._steps: dict[tuple[int, str], tuple[np.ndarray, np.ndarray]] = {}

    def take_from(self, block: Scripted) -> None:
        block.at_stop = lambda stop: self._note(block, stop)

    def give_to(self, block: Scripted) -> None:
        block.at_stop = lambda stop: self._hold(block, stop)

    def forget(self) -> None:
        self._steps.clear()

    def _note(self, block: Scripted, stop: int) -> None:
        for name, step in walks_of(block.simulator.system).items():
            if block.read(symbol("fired", step.value[1])).any():
                self._steps[stop, name] = block.read(step).copy(), _spread(block, step)

    def _hold(self, block: Scripted, stop: int) -> None:
        """Put the step that each walk really took in place of the one just drawn."""
        system = block.simulator.system
        for name, step in walks_of(system).items():
            if (stop, name) not in self._steps:
                continue
            (taken, old), new = self._steps[stop, name], _spread(block, step)
            value = block.read(target := system.scope.names[name])
            stepped = (block.read(symbol("fired", step.value[1])) > 0) & (old > 0) & (new > 0)
            for event, trigger in system.triggers.items():
                # An event at this very time comes after the step, and may have replaced it.
                if (other := trigger.assignments.get(target)) and target not in symbols([other]):
                    fired = block.read(symbol("fired", event, trigger.condition.dims)) > 0
                    stepped = stepped & ~(fired & (value == block.evaluate(other)))
            with np.errstate(all="ignore"):
                value *= np.where(stepped, taken ** (new / old) / block.read(step), 1)


def walks_of(system: System) -> dict[str, Node]:
    """The draw that multiplies each random walk."""
    draws = {node.value[1]: node for node in system.draws}
    return {name: draws[label] for name in system.values if (label := f"walk of {name}") in draws}


def check_walks(actual: Simulator, variant: Simulator) -> None:
    """A step is put right just after it is drawn, so nothing may act on it in that instant."""
    system = variant.system
    for name, step in walks_of(system).items():
        declared = [each.model.parameters[name] for each in (actual, variant)]
        for key in ("walk_every", "over") if name in walks_of(actual.system) else ():
            if getattr(declared[0], key) != getattr(declared[1], key):
                raise InputError(f"it changes the {key} of {name!r}, whose steps are held.")
        target = system.scope.names[name]
        for event, trigger in system.triggers.items():
            roots = [trigger.condition]
            for assigned, value in trigger.assignments.items():
                if assigned is not target or target not in symbols([value]):
                    roots += [value, *[target] * (assigned is target and "draw" in value.uses)]
                else:
                    roots += _factors_beside(target, value)
            if event != step.value[1] and target in symbols(system.with_draws(roots)):
                raise InputError(
                    f"the steps of {name!r} cannot be held, since the event {event!r} depends on "
                    "it. An event may only multiply a walk, or set it to a fixed value."
                )


def _factors_beside(target: Node, value: Node) -> list[Node]:
    """The rest of a product of which `target` is one factor, or else all of it."""
    rest: list[Node] = []
    while value.op in ("multiply", "divide"):
        first, second = value.args
        if value.op == "multiply" and target not in symbols([first]):
            first, second = second, first
        value, rest = first, [*rest, second]
    return rest if value is target else [value, *rest]


def _spread(block: Scripted, step: Node) -> np.ndarray:
    return block.evaluate(block.simulator.system.draws[step].second).copy()
