"""Worlds: everyone's traits and contacts, as one run has them.

Each trait and layer has a random stream of its own, from the seed, the run's number and its name.
So a run has the same in every scenario, and runs share whatever does not differ between them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from simcore._codegen.people import PeoplePlan
from simcore._declaration.distributions import Distribution
from simcore._declaration.people.society import Layer
from simcore._declaration.system import System
from simcore._engine.memory import check_fits_memory
from simcore._engine.people.drawing import draw_many, random_graph, shuffle
from simcore._engine.people.layers import Links, edge_links, grouped, groups_by, matrix_links
from simcore._engine.seeds import Seed, side_seed
from simcore._engine.tables.words import Tables
from simcore._errors import InputError, located
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.tree import Node, symbol, walk
from simcore._kernel import FINGERPRINT_AT_IMPORT
from simcore._shelf import Arrays, checksum, shelved

T = TypeVar("T")
_WHOLE = symbol("world")
_SOURCE = "".join(sorted(file.read_text("utf-8") for file in Path(__file__).parent.glob("*.py")))


class Worlds:
    """Makes a model's worlds, and remembers the last of each of their parts."""

    def __init__(self, system: System, plan: PeoplePlan) -> None:
        self.system, self.plan, self.society = system, plan, plan.society
        society, self.size = plan.society, plan.society.people.size
        columns = len(society.layers) + len(plan.tasks.columns) + len(system.dims)
        check_fits_memory(self.size * (8 + 32 * columns), f"{self.size:,} people", "Use fewer.")
        fixed = [symbol("layer", name) for name in society.layers]
        fixed += [system.scope.names[name] for name in system.scope.strata]
        self.fixed = set(society.behind(fixed)) if society.people.seed is not None else set()
        traits = [*plan.tasks.columns, *(name for name, _ in plan.tasks.ranges)]
        self._everything = [*fixed, *(symbol("trait", name) for name in traits)]
        self._needs: dict[Node, tuple[bool, list[str]]] = {}
        self.last: dict[Node, tuple[Any, Any]] = {}

    def needs(self, part: Node) -> tuple[bool, list[str]]:
        """Whether it is drawn anew in each run, and the parameters that it comes from."""
        if part not in self._needs:
            roots = self._everything if part is _WHOLE else [part]
            behind = self.society.behind(roots)
            drawn = any(self._is_drawn(node) and node not in self.fixed for node in behind)
            self._needs[part] = drawn, [n.value[1] for n in behind if n.value[0] == "parameter"]
        return self._needs[part]

    def differ(self, given: Mapping[str, Any]) -> bool:
        """Whether runs that are each given these parameters may have worlds of their own."""
        drawn, names = self.needs(_WHOLE)
        return drawn or any(np.ptp(given[name], axis=0).any() for name in names if name in given)

    def of_runs(
        self, seed: Seed, numbers: np.ndarray, values: Mapping[str, np.ndarray]
    ) -> list[World]:
        rank = len(self.system.dims)
        used = {name: values[name] for name in self.needs(_WHOLE)[1]}
        each = {name: array for name, array in used.items() if array.ndim > rank}
        count = len(numbers) if self.differ(each) else 1
        worlds = [
            World(self, seed, int(numbers[run]), used, {n: v[run].copy() for n, v in each.items()})
            for run in range(count)
        ]
        return worlds * (len(numbers) // count)

    def _is_drawn(self, node: Node) -> bool:
        kind, name = node.value
        if kind == "layer":
            return self.society.layers[name].kind in ("sizes", "degree")
        law = self.society.traits.get(name) if kind in ("trait", "index") else None
        return law is not None and law.family != "fixed"


class World:
    """Nothing is drawn until `tables` is first read. `own` are parameters given for each run."""

    def __init__(self, worlds: Worlds, seed: Seed, run: int, values: Arrays, own: Arrays) -> None:
        self._worlds, self._origin = worlds, (seed, run)
        self._values, self._own = {**values, **own}, set(own)
        self._system, self._society, self._size = worlds.system, worlds.society, worlds.size

    @cached_property
    def tables(self) -> Tables:
        return self._kept(_WHOLE, self._assembled)

    @property
    def own_bytes(self) -> int:
        """What another run's world would take besides."""
        worlds, kept = self._worlds, self.tables.values["kept"]
        return sum(array.nbytes for part, array in kept if worlds.needs(part) != (False, []))

    def trait(self, name: str) -> np.ndarray:
        """A stratum's is each person's position among its labels."""
        strata = self._system.scope.strata
        node = symbol("index", name, [name]) if name in strata else symbol("trait", name)
        with located(f"traits.{name}" if name in self._society.traits else "people"):
            return self._kept(node, lambda: self._made_trait(node))

    def layer(self, name: str) -> Links:
        with located(f"contacts.{name}"):
            return self._kept(symbol("layer", name), lambda: self._made_layer(name))

    def _kept(self, part: Node, make: Callable[[], T]) -> T:
        drawn, names = self._worlds.needs(part)
        key = (drawn and self._origin, *(self._values[name].tobytes() for name in names))
        last = self._worlds.last.get(part)
        if last is None or last[0] != key:
            self._worlds.last.pop(part, last := None)  # to free its memory first
            last = self._worlds.last[part] = key, make()
        return last[1]

    def _seed(self, part: Node, purpose: str = "") -> Seed:
        seed, run = (self._society.people.seed, 0) if part in self._worlds.fixed else self._origin
        return (*side_seed(seed, f"{' '.join(part.value)} {purpose}"), run)

    def _assembled(self) -> Tables:
        tasks, strata, tables = self._worlds.plan.tasks, self._system.scope.strata, Tables()
        links = {name: self.layer(name) for name in self._society.layers}
        layers = [each.tables() for each in links.values()]
        columns = {name: np.ascontiguousarray(self.trait(name), float) for name in tasks.columns}
        ranges = []
        for name, layer in tasks.ranges:
            values = self.trait(name)
            values = values[links[layer].reached(self._size)] if layer else values
            values = np.where(values == values, values, -1)  # A blank is unlike every label.
            ranges += [values.min(), values.max()] if len(values) else [0, 0]
        cells, sizes = np.zeros(self._size * bool(strata), np.int32), [self._size]
        for name, labels in strata.items():
            cells = cells * len(labels) + self.trait(name)
        if strata:
            sizes = np.bincount(cells, minlength=np.prod([*map(len, strata.values())])).tolist()
        tables.update({"cell_of": cells, "cell_sizes": sizes, "trait_ranges": ranges})
        tables.update({"layers": [each.words.ctypes.data for each in layers]})
        tables.update({"trait_columns": [column.ctypes.data for column in columns.values()]})
        kept = [(symbol("layer", n), a) for n, each in links.items() for a in each.arrays.values()]
        kept += [(symbol("trait", name), column) for name, column in columns.items()]
        tables.values |= {"kept": [*kept, (_WHOLE, tables["cell_of"])], "layer tables": layers}
        return tables

    def _made_trait(self, node: Node) -> np.ndarray:
        society, name, people = self._society, node.value[1], self._society.people
        if name in society.sums:
            layer, operand = society.sums[name]
            return self.layer(layer).sums(self._everyone(operand))
        if name in society.traits:
            values = self._drawn(society.traits[name], self._size, self._seed(node))
            if node.dims:
                count = len(self._system.scope.strata[name])
                self._check_whole(values, count - 1, "a stratum's trait is the position of a label")
            return values.astype(np.int32) if node.dims else values
        if people.rows is None or name not in people.rows.head["traits"]:
            return np.arange(self._size) if people.ids is None else people.ids
        values = people.rows.arrays[f"trait{[*people.rows.head['traits']].index(name)}"]
        if values.shape != (self._size,):
            raise InputError("its stored table is damaged.")
        if name not in society.positions:
            return values
        return np.array(society.positions[name], np.int32)[
            np.unique(values, return_inverse=True)[1]
        ]

    def _made_layer(self, name: str) -> Links:
        layer, part = self._society.layers[name], symbol("layer", name)
        if layer.edges:
            return edge_links(layer.edges, self._size)
        if layer.matrix:
            matrix = self._system.matrices[layer.matrix]
            return matrix_links(matrix, self.trait(matrix.stratum))
        among = np.ones(self._size, bool)
        if layer.among is not None:
            among = self._everyone(layer.among) != 0
        assert layer.law
        drawn, parameters = self._worlds.needs(part)
        if drawn or self._own & {*parameters}:  # One for each run would fill the disk.
            return Links(self._linked(layer, among, part))
        given = {str(n): self._value(node) for n, node in enumerate(layer.law.arguments)}
        law = layer.law.family, layer.law.values, layer.law.probabilities
        origin = repr((layer.kind, law, self._seed(part) if layer.kind != "groups" else 0))
        key = checksum({**given, "among": among}, origin + FINGERPRINT_AT_IMPORT + _SOURCE)
        return Links(shelved(key, lambda: self._linked(layer, among, part)))

    def _linked(self, layer: Layer, among: np.ndarray, part: Node) -> Arrays:
        assert layer.law
        if layer.kind == "groups":
            return groups_by(self._everyone(layer.law.first), among)
        if layer.kind == "degree":
            degrees = np.where(among, self._drawn(layer.law, self._size, self._seed(part)), 0)
            self._check_whole(degrees, 2**31 - 1, "a degree is a number of contacts")
            return random_graph(degrees.astype(np.int64), self._seed(part, "order"))
        members, sizes = np.flatnonzero(among).astype(np.int32), np.zeros(0)
        shuffle(members, len(members), self._seed(part, "order"))
        while (missing := len(members) - sizes.sum()) > 0:
            count = 64 + int(1.1 * missing / sizes.mean()) if len(sizes) else 256
            more = self._drawn(layer.law, count, self._seed(part, str(len(sizes))))
            self._check_whole(more, 2**53, "a group's size is a number of people")
            if not (sizes := np.append(sizes, more)).any():
                raise InputError("its groups are all empty.")
        ends = np.unique(np.minimum(np.cumsum(sizes), len(members))).astype(np.int64)
        return grouped(members, np.diff(ends, prepend=0), self._size)

    def _drawn(self, law: Distribution, count: int, seed: Seed) -> np.ndarray:
        return draw_many(law, [self._value(node) for node in law.arguments], count, seed)

    def _check_whole(self, values: np.ndarray, most: int, meaning: str) -> None:
        for value in values[~((values >= 0) & (values <= most) & (values == np.floor(values)))][:1]:
            span = f"from 0 to {most}" if most < 2**30 else "of at least 0"
            raise InputError(f"{meaning}, so it must be a whole number {span}, not {value:g}.")

    def _everyone(self, node: Node) -> np.ndarray:
        return np.broadcast_to(self._value(node), self._size)

    def _value(self, root: Node) -> np.ndarray:
        """For each person, or one for all."""
        found: dict[Node, np.ndarray] = {}
        for node in walk([root], stop=lambda node: "trait" not in node.uses):
            if "trait" not in node.uses:
                evaluator = self._system.evaluator
                values = evaluator(node, lambda leaf: self._values[leaf.value[1]])
                values = np.broadcast_to(values, evaluator.shape(node.dims))
                labels = (self.trait(s) if s in node.dims else 0 for s in evaluator.sizes)
                found[node] = np.atleast_1d(values[tuple(labels)])
            elif node.op == "symbol":
                found[node] = np.asarray(self.trait(node.value[1]), float)
            else:
                with np.errstate(all="ignore"):
                    found[node] = Evaluator.elementwise(node.op, [found[arg] for arg in node.args])
        return found[root]
