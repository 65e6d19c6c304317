"""The mean-field equations as expressions, and what in them depends on what."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simcore._codegen.events import assignments_by_stage
from simcore._declaration.flows import Branch, Flow
from simcore._declaration.system import System
from simcore._expressions.derivatives import added, over
from simcore._expressions.matrix import Matrix
from simcore._expressions.tree import Node, make, number, symbols


class Equations:
    """The part of a model that bears on the expressions `roots`.

    Attributes:
        changes: The rate of change of each compartment, level and count.
        first: The value of each of those at the start, if it is an expression.
        assignments: For each event, the new value of each symbol that it sets.
        needed: The symbols that `roots` depend on, at any remove.
        moved: For each unknown, the needed symbols that depend on it, with its own.
        matrices: The model's, and those of its moves.
    """

    def __init__(self, system: System, unknowns: Iterable[str], roots: Iterable[Node]) -> None:
        names = system.scope.names
        self.system, self.roots, self.matrices = system, list(roots), dict(system.matrices)
        self.changes = {names[name]: number(0) for name in system.initial}
        self.changes |= {names[name]: change for name, change in system.levels.items()}
        terms: dict[Node, list[Node]] = {}
        for flow in system.flows.values():
            for target, term in _terms(flow, names, system, self.matrices):
                terms.setdefault(target, []).append(term)
        self.changes |= {target: added(*own) or number(0) for target, own in terms.items()}
        first = system.initial | system.first_levels
        self.first = {names[name]: node for name, node in first.items() if isinstance(node, Node)}
        self.assignments = assignments_by_stage(system, whole=False)[0]
        self.definitions = self._definitions()
        inputs = {target: symbols(nodes) for target, nodes in self.definitions.items()}
        self.needed = _reached(inputs, symbols(self.roots))
        outputs: dict[Node, list[Node]] = {}
        for target in self.needed:
            for source in inputs.get(target, ()):
                outputs.setdefault(source, []).append(target)
        self.moved = {name: _reached(outputs, [names[name]]) for name in unknowns}
        self.active = [node for node in self.needed if any(node in m for m in self.moved.values())]
        self._active = set(self.active)

    def moves(self, *roots: Node | None) -> bool:
        """Whether any of these depends on an unknown."""
        return not self._active.isdisjoint(symbols(filter(None, roots)))

    def _definitions(self) -> dict[Node, list[Node]]:
        """The expressions that each symbol is worked out from."""
        system = self.system
        found = {target: [change] for target, change in self.changes.items()}
        for target, node in self.first.items():
            found[target].append(node)
        for name, knots in system.schedules.items():
            found[system.scope.names[name]] = knots.expressions
        for name, trigger in system.triggers.items():
            values = self.assignments[name]
            times = list(filter(None, (*trigger.at, trigger.every, trigger.until)))
            # When an event happens bears on the states that it reads, and on all if it stops.
            read = [node for node in symbols(values.values()) if node in self.changes]
            fired = system.reporting_scope.names.get(name)
            for target in (*values, *read, *(self.changes if trigger.stop else ())):
                own = [values[target]] if target in values else []
                found.setdefault(target, []).extend([*own, *times, trigger.condition])
            if fired and "fired" in fired.uses:
                found[fired] = [*times, trigger.condition]
        return found


def _reached(edges: Mapping[Node, Collection[Node]], starts: Iterable[Node]) -> dict[Node, None]:
    """In a fixed order, since the order of rows decides what is compiled."""
    found, waiting = dict.fromkeys(starts), list(starts)
    while waiting:
        new = [node for node in edges.get(waiting.pop(), ()) if node not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return found


def _terms(
    flow: Flow, names: Mapping[str, Node], system: System, matrices: dict[Any, Matrix]
) -> Iterator[tuple[Node, Node]]:
    """What a flow adds to the change of each compartment and count."""
    if flow.rate is None:
        return
    branch = flow.branches[0]
    leaving = arriving = over(flow.rate, flow.dims)
    if flow.move:
        forth = _routes(flow, branch, system)
        order = np.lexsort((forth.rows, forth.columns))
        back = replace(forth, rows=forth.columns[order], columns=forth.rows[order])
        there, here = (f"{way} {branch.name}" for way in ("routes of", "arrivals of"))
        matrices |= {there: forth, here: replace(back, weights=forth.weights[order])}
        arriving = make("mix", (leaving,), here, flow.dims)
        leaving = leaving * make("mix", (number(1),), there, frozenset([forth.stratum]))
    yield flow.counter(branch), leaving
    for counts, rate, sign in zip(flow.exchange(branch), (leaving, arriving), (-1, 1), strict=True):
        for name, count in counts.items():
            dims = names[name].dims
            own = rate if dims == flow.dims else make("total", (rate,), None, dims)
            yield names[name], own if sign * count == 1 else own * (sign * count)


def _routes(flow: Flow, branch: Branch, system: System) -> Matrix:
    assert flow.move
    if matrix := system.matrices.get(flow.move):
        kept = (matrix.rows != matrix.columns) | (flow.reactants != branch.products)
        entries = {key: getattr(matrix, key)[kept] for key in ("rows", "columns", "weights")}
        return replace(matrix, **entries)
    size = system.evaluator.sizes[flow.move]
    return Matrix(flow.move, size, np.arange(size - 1), np.arange(1, size), np.ones(size - 1), True)
