"""Events that would happen twice if their condition were made false from outside the run."""

from __future__ import annotations

import numpy as np

from simcore._internals import Block, System, symbol, symbols
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._filtering.states import changing_parameters


def repeatable(system: System) -> list[str]:
    """The events that a condition alone sets off, and for which a repeat would matter.

    Closing schools does no harm where they are closed already.
    """
    events, moving = [], set(changing_parameters(system))
    for event, trigger in system.triggers.items():
        if trigger.timed or trigger.once or trigger.stop:
            continue
        harmless = all(
            target.uses == {"parameter"}
            and value.uses <= {"parameter", "index"}
            and not any(node.value[1] in moving for node in symbols([value], "parameter"))
            for target, value in trigger.assignments.items()
        )
        if not harmless or "time" in trigger.condition.uses:
            events.append(event)
    return events


class Reversals:
    """Watches for Kalman updates that take members back across an event's threshold."""

    def __init__(self, system: System) -> None:
        self.conditions = {event: system.triggers[event].condition for event in repeatable(system)}
        self._first: dict[str, int] = {}

    def look(self, block: Block, row: int) -> None:
        for event, condition in self.conditions.items():
            held = block.read(symbol("was", event, condition.dims)) != 0
            if np.any(held & (block.evaluate(condition) == 0)):
                self._first.setdefault(event, row)

    def problems(self, reports: Reports) -> list[str]:
        return [
            f"the update at {reports.label(row)} makes the condition of the event {event!r} false "
            "in members where it has happened, so it may happen twice in them. If it should not "
            "repeat, give it once = true; otherwise use a particle filter."
            for event, row in self._first.items()
        ]
