"""The rows and programs of events: their conditions, what to watch, and what they set."""

import math
from dataclasses import dataclass

from simcore._codegen.kept import KeptRows
from simcore._codegen.restaging import restaged
from simcore._codegen.rows import Slot
from simcore._codegen.stages import Output, Program, Stages
from simcore._codegen.thresholds import find_thresholds
from simcore._declaration.system import System
from simcore._expressions.tree import Node, apply, symbol
from simcore._kernel import layout

# For each event, the new value of each of its targets.
Assignments = dict[str, dict[Node, Node]]


@dataclass(frozen=True)
class EventRows:
    """Rows that an event keeps (fired, was, spent, idle) and works in."""

    fired: Slot
    was: Slot
    spent: Slot
    idle: Slot
    due: Slot
    go: Slot
    condition: Slot


def assignments_by_stage(system: System, *, whole: bool) -> tuple[Assignments, list[Node]]:
    """Set a compartment that has stages stage by stage. Also return the draws that round them."""
    assignments: Assignments = {name: {} for name in system.triggers}
    offsets = []
    for name, trigger in system.triggers.items():
        for target, value in trigger.assignments.items():
            stages = system.compartments.get(target.value[1], ())
            if len(stages) < 2:
                assignments[name][target] = value
                continue
            offsets.append(symbol("draw", f"rounding of {target.value[1]}", target.dims))
            parts = [system.scope.names[part] for part in stages]
            values = restaged(parts, value, offsets[-1] if whole else None)
            assignments[name] |= zip(parts, values, strict=True)
    return assignments, list(dict.fromkeys(offsets)) if whole else []


class EventPlan:
    """A watch is true where a lone condition is no longer as it was last seen.

    `copies` pairs each target of an event with the rows in which its new value is worked out.
    """

    def __init__(self, kept: KeptRows, stages: Stages, assignments: Assignments) -> None:
        self._kept, self._stages = kept, stages
        self.programs: dict[int, Program] = {}
        self.events: dict[str, EventRows] = {}
        self.copies: dict[str, list[tuple[Slot, Node]]] = {}
        self.watches: list[Node] = []
        self.needs_continuous_time: list[str] = []
        self._thresholds: list[Node] = []
        conditions: list[Output] = []
        for index, (name, trigger) in enumerate(kept.system.triggers.items()):
            condition, dims = kept.lowered(trigger.condition), trigger.condition.dims
            fired, was, spent, go = (symbol(k, name, dims) for k in ("fired", "was", "spent", "go"))
            idle = symbol("idle", name)
            memory = kept.slots[fired], kept.slots[was], kept.slots[spent], kept.slots[idle]
            working = kept.rows.take(), kept.take(go), kept.rows.take(dims)
            self.events[name] = EventRows(*memory, *working)
            if not trigger.timed:
                condition = self._watch(name, condition, was, spent)
            conditions.append((condition, self.events[name].condition))
            self.programs[layout.ASSIGNMENTS + index] = self._assigning(name, go, assignments[name])
        self.threshold_row = kept.rows.end
        conditions += [(node, kept.rows.take(node.dims)) for node in self._thresholds]
        self.watch_row = kept.rows.end
        watched = [(node, kept.rows.take(node.dims)) for node in self.watches]
        self.watch_end = kept.rows.end
        self.programs[layout.CONDITIONS] = stages.program(conditions)
        self.programs[layout.WATCH] = stages.in_groups([[output] for output in watched])

    def _watch(self, name: str, condition: Node, was: Node, spent: Node) -> Node:
        """Watch a lone condition, and return it as the kernel is to test it."""
        condition, found, complete = find_thresholds(condition)
        self.needs_continuous_time += [] if complete else [name]
        watch = apply("where", spent, 0, apply("not_equal", condition, was))
        if complete and len(found) == 1 and not condition.uses & {"compartment", "level"}:
            # It changes only once, so if it does nothing it can be seen at the next stop.
            idle = symbol("idle", name)
            watch = apply("where", idle, 0, watch)
            found = [apply("where", idle, math.inf, found[0])]
        self._thresholds += found
        self.watches.append(watch)
        return condition

    def _assigning(self, name: str, go: Node, values: dict[Node, Node]) -> Program:
        kept = self._kept
        outputs = [
            (apply("where", go, kept.lowered(value), target), kept.rows.take(target.dims))
            for target, value in values.items()
        ]
        self.copies[name] = list(zip((slot for _, slot in outputs), values, strict=True))
        return self._stages.program(outputs)
