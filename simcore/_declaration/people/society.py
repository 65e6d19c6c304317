"""The checked form of a model's people.

Expressions here are for one person. A symbol of the kind "census" stands for something that is
counted over everyone, and compartments have been replaced by 0 or 1 wherever the person's is known.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from simcore._declaration.columns import Columns
from simcore._declaration.distributions import Distribution
from simcore._declaration.flows import Flow
from simcore._declaration.people.roster import Chosen, People
from simcore._expressions.tree import Node, symbol, symbols

START = "start"
SELF, INFECTEES, INFECTOR = RELATIONS = ("self", "infectees", "infector")


@dataclass(frozen=True, eq=False)
class Layer:
    """`law` gives each person's group, the sizes of groups, or each person's degree."""

    kind: str  # edges, groups, sizes, degree or matrix
    law: Distribution | None = None
    among: Node | None = None
    edges: Columns | None = None
    matrix: str = ""
    stratum: Node | None = None  # the matrix's

    @property
    def timed(self) -> bool:
        return bool(self.edges and self.edges.head["timed"])

    @property
    def grouped(self) -> bool:
        return self.kind in ("groups", "sizes")

    @property
    def expressions(self) -> list[Node]:
        return [
            *(self.law.arguments if self.law else ()),
            *filter(None, [self.among, self.stratum]),
        ]


@dataclass(frozen=True, eq=False)
class Channel:
    """A way for contacts to act: a flow's hazard is its factor times the sum of the sources."""

    layer: str
    sources: dict[str, Node]  # by the contact's compartment, where that is not 0
    factors: dict[str, Node]  # by flow


@dataclass(frozen=True, eq=False)
class Reaction:
    """A checked response. `sources` are the compartments that it applies to."""

    on: tuple[str, ...]
    who: tuple[str, ...]
    sources: tuple[str, ...]
    target: str | None
    chance: Node
    delay: Distribution
    duration: Distribution | None
    capacity: Node | None
    patience: Node
    lookback: Node

    @property
    def expressions(self) -> list[Node]:
        laws = (law.arguments for law in (self.delay, self.duration) if law)
        plain = (self.chance, self.capacity, self.patience, self.lookback)
        return [*(node for each in laws for node in each), *filter(None, plain)]


@dataclass(eq=False)
class Society:
    """Who the people are, and what can happen to one of them.

    Attributes:
        traits: The laws of those that are not in the table, each after any that it uses.
        positions: For a stratum that is a column of the table, the label of each of its values.
        sums: Traits that stand for a sum over contacts which never changes: its layer and operand.
        late: The traits that are drawn only when something first happens to a person.
        counted_over: The strata for which each initial count is given. It is a total over the rest.
        flows: With their hazards, dwells and branches. The system's own have none of these.
        hazards: The part of each flow's hazard that needs no contact.
        census: What each symbol of that kind counts.
    """

    people: People
    traits: dict[str, Distribution] = field(default_factory=dict)
    positions: dict[str, tuple[int, ...]] = field(default_factory=dict)
    sums: dict[str, tuple[str, Node]] = field(default_factory=dict)
    late: tuple[str, ...] = ()
    layers: dict[str, Layer] = field(default_factory=dict)
    counted_over: dict[str, frozenset[str]] = field(default_factory=dict)
    chosen: dict[str, Chosen] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    hazards: dict[str, Node] = field(default_factory=dict)
    channels: list[Channel] = field(default_factory=list)
    responses: dict[str, Reaction] = field(default_factory=dict)
    census: dict[Node, Node] = field(default_factory=dict)
    counters: dict[str, Node] = field(default_factory=dict)  # of each response
    in_force: dict[str, Node] = field(default_factory=dict)  # how many each lasting one holds

    @property
    def founding(self) -> list[Node]:
        """The expressions from which people and their contacts are drawn."""
        nodes = [node for law in self.traits.values() for node in law.arguments]
        return nodes + [node for layer in self.layers.values() for node in layer.expressions]

    @property
    def rates(self) -> list[Node]:
        nodes = list(self.hazards.values())
        for channel in self.channels:
            nodes += [*channel.sources.values(), *channel.factors.values()]
        return nodes

    @property
    def running(self) -> list[Node]:
        """The expressions that are worked out during a run."""
        nodes = self.rates + list(self.census.values())
        for flow in (flow for flow in self.flows.values() if flow.dwell):
            nodes += flow.dwell.arguments if flow.dwell else ()
            nodes += filter(None, (branch.probability for branch in flow.branches))
        return nodes + [node for each in self.responses.values() for node in each.expressions]

    def spreaders(self, flow: str) -> set[str]:
        """The compartments and stages whose people drive a flow, by contact or by their number."""
        met = {part for each in self.channels if flow in each.factors for part in each.sources}
        counted = [
            self.census[n] for n in symbols(filter(None, [self.hazards.get(flow)]), "census")
        ]
        return met or {node.value[1] for node in symbols(counted, "compartment")}

    def behind(self, roots: list[Node]) -> list[Node]:
        """The symbols of these expressions, and of all that their traits and strata come from."""
        found: dict[Node, None] = {}
        waiting = list(roots)
        while waiting:
            root = waiting.pop()
            strata = [symbol("index", name, [name]) for name in sorted(root.dims)]
            for leaf in (each for each in [*symbols([root]), *strata] if each not in found):
                found[leaf], (kind, name) = None, leaf.value
                waiting.append(leaf)
                if kind in ("trait", "index") and name in self.traits:
                    waiting += self.traits[name].arguments
                elif kind == "trait" and name in self.sums:
                    waiting += [symbol("layer", self.sums[name][0]), self.sums[name][1]]
                elif kind == "layer":
                    layer = self.layers[name]
                    waiting += layer.expressions
        return list(found)
