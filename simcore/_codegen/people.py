"""A model of people laid out for the kernel: the words of a record, and each compartment's ways.

See `simcore._kernel.people` for the terms.
"""

from dataclasses import dataclass
from functools import reduce

from simcore._codegen.bounds import WINDOW_END, WINDOW_START, Interval, bounds
from simcore._codegen.draws import DrawRows
from simcore._codegen.kept import KeptRows
from simcore._codegen.personal import Tasks
from simcore._codegen.rows import Slot
from simcore._codegen.stages import Output
from simcore._declaration.distributions import Distribution
from simcore._declaration.people.society import INFECTEES, INFECTOR, Channel
from simcore._expressions.tree import TIME, Node, apply, number, substitute, symbol, symbols
from simcore._kernel.people.layout import FIXED_RECORD_WORDS, NEVER


@dataclass(frozen=True)
class Way:
    """A flow's own hazard, or a link, by its number."""

    task: int
    bound: Node
    flow: str = ""
    link: int = -1


class PeoplePlan:
    """`ways` has a list for each compartment, and then for each as the crowd's, if it can be."""

    def __init__(self, kept: KeptRows) -> None:
        assert kept.system.people
        self._kept, self.society, self.parts = kept, kept.system.people, list(kept.system.initial)
        self._lay_out_record()
        self._lay_out_census()
        self.tasks = Tasks(kept, self.words)
        self.ranges: dict[Node, tuple[int, int, int, int]] = {}
        self.laws: list[tuple[int, Distribution]] = []
        for name in self.society.late:
            self.law(self.society.traits[name], f"the trait {name!r}", "distribution")
        self.ways: list[list[Way] | None] = [self._ways(part) for part in self.parts]
        self.ways += [
            self._crowd_ways(part, self.ways[n] or []) for n, part in enumerate(self.parts)
        ]
        self.bound_tasks = [
            -1 if ways is None else self.tasks.add([way.bound for way in ways])
            for ways in self.ways
        ]
        self.link_tasks = [self._link_tasks(channel) for channel in self.society.channels]
        self._plan_waits()
        self._plan_responses()
        self.out_row = kept.rows.end
        widest = max(3, *(len(task.nodes) for task in self.tasks.tasks))
        self.rates_row, kept.rows.end = self.out_row + widest, self.out_row + 2 * widest
        first, second, result = (Slot(self.out_row + offset) for offset in range(3))
        self.draws: dict[Node | str, DrawRows] = {
            f"law {index}": DrawRows(law, first, second, result)
            for index, (_, law) in enumerate(self.laws)
            if law.family != "fixed"
        }

    def law(self, law: Distribution, subject: str, what: str) -> int:
        self.laws.append((self._task([law.first, law.second], subject, what), law))
        return len(self.laws) - 1

    def _task(self, nodes: list[Node], subject: str, what: str) -> int:
        return self.tasks.add([self._lowered(node) for node in nodes], subject, what)

    def _lowered(self, node: Node) -> Node:
        since = {n: TIME - symbol("entered", n.value[1]) for n in symbols([node], "since")}
        return substitute(self._kept.lowered(node), since)

    def _lay_out_record(self) -> None:
        society = self.society
        reached = {whom for each in society.responses.values() for whom in each.who}
        nodes = [symbol("relation", name) for name in (INFECTOR, INFECTEES) if name in reached]
        nodes += [symbol("entered", node.value[1]) for node in symbols(society.running, "since")]
        nodes += [symbol("flag", name) for name in society.in_force]
        self.traits_word = FIXED_RECORD_WORDS + len(nodes)
        nodes += [symbol("trait", name) for name in society.late]
        self.words = {node: FIXED_RECORD_WORDS + at for at, node in enumerate(nodes)}

    def _lay_out_census(self) -> None:
        """The rows of the counts, those in hazards first, are followed by their brackets' ends."""
        kept, census = self._kept, self.society.census
        moving = [
            n
            for n in symbols(self.society.rates, "census")
            if census[n].uses & {"compartment", "active"}
        ]
        self.census_row = kept.rows.end
        self.census: list[Output] = [
            (census[n], kept.take(n)) for n in dict.fromkeys([*moving, *census])
        ]
        self.census_count = kept.rows.end - self.census_row
        self.bracket_count = sum(kept.rows.cells(node.dims) for node in moving)
        kept.rows.end += 2 * self.census_count
        self._brackets: dict[Node, Interval] = {}
        for node in moving:
            low, high = (symbol(kind, node.value[1], node.dims) for kind in ("below", "above"))
            for step, end in enumerate((low, high), 1):
                kept.slots[end] = Slot(kept.slots[node].first + step * self.census_count, node.dims)
            self._brackets[node] = low, high

    def _size(self, node: Node, ranges: dict[Node, Interval] | None = None) -> Node:
        """A bound on the size, whatever the sign, so that a negative rate is come upon too."""
        window = {TIME: (WINDOW_START, WINDOW_END)}
        low, high = bounds(node, window | self._brackets | (ranges or {}))
        return apply("absolute", high) if low is high else apply("maximum", high, -low)

    def _ways(self, part: str) -> list[Way]:
        society, ways = self.society, []
        for name, hazard in society.hazards.items():
            if part in (flow := society.flows[name]).reactants:
                task = self._task([hazard], f"the transition {flow.transition!r}", "hazard")
                ways.append(Way(task, self._size(self._lowered(hazard)), flow=name))
        for link, channel in enumerate(society.channels):
            if source := channel.sources.get(part):
                task = self._task([source], self._subject(channel), f"mix({channel.layer}, ...)")
                size = self._size(self._lowered(source))
                bound = apply("where", apply("equal", size, 0), 0, size * self._greatest(channel))
                ways.append(Way(task, bound, link=link))
        return ways

    def _crowd_ways(self, part: str, ways: list[Way]) -> list[Way] | None:
        """None where people differ in what is drawn for each, or must each have a clock."""
        hazards = [self.tasks.tasks[way.task].nodes[0] for way in ways]
        dwells = any(flow.dwell and part in flow.reactants for flow in self.society.flows.values())
        late = any(node in self.words for node in symbols(hazards, "trait"))
        if dwells or late or any(way.link >= 0 for way in ways):
            return None
        return [
            Way(way.task, self._size(hazard, self._over_people(hazard, "")), way.flow)
            for way, hazard in zip(ways, hazards, strict=True)
        ]

    def _greatest(self, channel: Channel) -> Node:
        """A bound on the factors of any one contact."""
        sums: dict[str, Node] = {}
        for name, written in channel.factors.items():
            (part,) = self.society.flows[name].reactants
            factor = self._kept.lowered(written)
            ranges = self._over_people(factor, channel.layer)
            ranges |= {node: (number(0), number(1)) for node in symbols([factor], "flag")}
            ranges |= {node: (number(0), number(2 * NEVER)) for node in symbols([factor], "since")}
            size = self._size(factor, ranges)
            sums[part] = sums[part] + size if part in sums else size
        return reduce(lambda a, b: apply("maximum", a, b), sums.values())

    def _over_people(self, root: Node, layer: str) -> dict[Node, Interval]:
        """The ranges of what depends on who a person is, among those whom a layer reaches."""
        found: dict[Node, Interval] = {}
        for node in symbols([root]):
            kind, name = node.value
            if kind == "index":
                found[node] = number(0), number(self._kept.rows.sizes[name] - 1)
            elif node.dims:
                found[node] = self._over_strata(node)
            elif kind == "trait" and not self._is_shared(name, layer):
                at = 2 * self.tasks.ranges.setdefault((name, layer), len(self.tasks.ranges))
                found[node] = symbol("trait's", str(at)), symbol("trait's", str(at + 1))
        return found

    def _is_shared(self, trait: str, layer: str) -> bool:
        """Whether both ends of a link have the same, as with the size of their group."""
        summed, operand = self.society.sums.get(trait, (None, TIME))
        return summed == layer and self.society.layers[layer].grouped and not operand.uses

    def _over_strata(self, node: Node) -> Interval:
        kept = self._kept
        low, high = (symbol(f"{end} {node.value[0]}", node.value[1]) for end in ("least", "most"))
        if node not in self.ranges:
            first, last = (kept.slots[end].first for end in self._brackets.get(node, (node, node)))
            self.ranges[node] = first, last, kept.rows.cells(node.dims), kept.take(low).first
            kept.take(high)
        return low, high

    def _subject(self, channel: Channel) -> str:
        return f"the transition {self.society.flows[next(iter(channel.factors))].transition!r}"

    def _link_tasks(self, channel: Channel) -> dict[str, tuple[int, list[str]]]:
        """For each compartment that it acts on: the task of the factors, and their flows."""
        found, flows = {}, self.society.flows
        for part in self.parts:
            if names := [name for name in channel.factors if part in flows[name].reactants]:
                subject = f"the transition {flows[names[0]].transition!r}"
                factors = [channel.factors[name] for name in names]
                found[part] = (
                    self._task(factors, subject, f"factor of mix({channel.layer}, ...)"),
                    names,
                )
        return found

    def _plan_waits(self) -> None:
        self.waits: dict[str, tuple[int, int]] = {}  # the law, and the task of any branches
        for name, flow in self.society.flows.items():
            if flow.dwell:
                subject = f"the transition {flow.transition!r}"
                shares = [branch.probability for branch in flow.branches if branch.probability]
                task = self._task(shares, subject, "probabilities") if shares else -1
                self.waits[name] = self.law(flow.dwell, subject, "dwell"), task

    def _plan_responses(self) -> None:
        self.responses: dict[str, dict[str, int]] = {}
        for name, each in self.society.responses.items():
            subject, unlimited = f"the response {name!r}", number(float("inf"))
            at_once = each.delay.family == "fixed" and each.delay.first is number(0)
            limits = [each.capacity or unlimited, each.patience, each.lookback]
            limited = any(node is not unlimited for node in limits)
            self.responses[name] = {
                "chance": self._task([each.chance], subject, "chance"),
                "delay": -1 if at_once else self.law(each.delay, subject, "delay"),
                "duration": self.law(each.duration, subject, "duration") if each.duration else -1,
                "limits": self._task(limits, subject, "capacity or patience") if limited else -1,
            }
