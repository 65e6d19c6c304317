"""The rows that a run keeps from one call of the kernel to the next."""

from collections.abc import Collection

from simcore._codegen.bounds import WINDOW_END, WINDOW_START
from simcore._codegen.lines import lay_out_lines
from simcore._codegen.pools import groups_of
from simcore._codegen.rows import Rows, Slot
from simcore._declaration.quantities import WEIGHTS
from simcore._declaration.system import System
from simcore._expressions.tree import STEP, TIME, Node, substitute, symbol
from simcore._kernel import layout


class KeptRows:
    """In order: levels, compartments, counts, credits, events' memories, parameters and lines."""

    def __init__(self, system: System, flat: Collection[str]) -> None:
        self.system = system
        self.rows = Rows(system.evaluator.sizes)
        self.slots: dict[Node, Slot] = {
            TIME: Slot(layout.AT),
            STEP: Slot(layout.DT),
            WINDOW_START: Slot(layout.WINDOW_START),
            WINDOW_END: Slot(layout.WINDOW_END),
        }
        self._lay_out()
        self._lines = lay_out_lines(system, flat, self.take)

    def lowered(self, node: Node) -> Node:
        """The expression with each linear or spline schedule written out in terms of t."""
        return substitute(node, self._lines)

    def take(self, node: Node) -> Slot:
        self.slots[node] = self.rows.take(node.dims)
        return self.slots[node]

    def take_interleaved(self, nodes: list[Node]) -> None:
        self.slots |= zip(nodes, self.rows.take_interleaved([n.dims for n in nodes]), strict=True)

    def _lay_out(self) -> None:
        system, names = self.system, self.system.scope.names
        self.counters = [f.counter(b) for f in system.flows.values() for b in f.branches]
        self.states = [names[name] for name in system.initial]
        self.level_row = self.rows.end
        for name in system.levels:
            self.take(names[name])
        self.state_row = self.rows.end
        for group in (self.states, self.counters):
            self.take_interleaved(group)
        self.state_count = sum(self.rows.cells(node.dims) for node in self.states)
        self.flow_end = self.rows.end
        for name, trigger in system.triggers.items():
            self.take(symbol("fired", name, trigger.condition.dims))
        for trade in system.transfers.values():
            self.take(trade.counter)
        for node in system.people.counters.values() if system.people else ():
            self.take(node)
        self.counts_end = self.rows.end
        self.in_force = list(system.people.in_force.values()) if system.people else []
        for node in self.in_force:
            self.take(node)
        self.groups = groups_of(system)
        # What has been supplied and not yet handed out.
        self.credits = [
            symbol("credit", next(iter(g.flows)), g.dims) for g in self.groups if g.supply
        ]
        for node in self.credits:
            self.take(node)
        for name, trigger in system.triggers.items():
            for kind in ("was", "spent"):
                self.take(symbol(kind, name, trigger.condition.dims))
            self.take(symbol("idle", name))
        for node in (*(names[name] for name in (*system.values, *system.schedules)), *system.draws):
            self.take(node)
        for node in (*system.starts.values(), *[WEIGHTS] * bool(system.computed)):
            self.take(node)
