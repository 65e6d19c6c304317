"""Programs: array expressions as a sequence of stages and sparse sums.

A stage is a generated loop over strata that fills some rows. `mix`, `total` and picking are sparse
sums between stages, driven by tables. So the source grows with the number of expressions, and not
with the number of strata.
"""

from dataclasses import dataclass

from simcore._codegen.emit import Emitter, is_leaf, source_file
from simcore._codegen.rows import Rows, Slot
from simcore._expressions.tree import AGGREGATES, Node, walk

Output = tuple[Node, Slot]


@dataclass(frozen=True)
class Stage:
    number: int
    outputs: tuple[Output, ...]

    @property
    def dims(self) -> frozenset[str]:
        return self.outputs[0][1].dims


@dataclass(frozen=True)
class Sum:
    node: Node
    source: Slot
    target: Slot


Program = list[Stage | Sum]


class Stages:
    """Collects the stages of all of a model's programs, sharing those that repeat."""

    def __init__(self, rows: Rows, slots: dict[Node, Slot]) -> None:
        self.rows, self.slots = rows, slots
        self.stages: dict[tuple[Output, ...], Stage] = {}
        self.sums: dict[Node, Sum] = {}

    def program(self, outputs: list[Output]) -> Program:
        """The steps that fill these slots."""
        groups: dict[frozenset[str], list[Output]] = {}
        for output in outputs:
            groups.setdefault(output[1].dims, []).append(output)
        return self.in_groups(list(groups.values()))

    def in_groups(self, groups: list[list[Output]]) -> Program:
        """The same, with a stage for each group."""
        steps = self.aggregates([node for group in groups for node, _ in group])
        return steps + [self.stage(*group) for group in groups]

    def aggregates(self, roots: list[Node]) -> Program:
        """The steps that put every `mix`, `total` and pick of these expressions in its slot."""
        steps: Program = []
        for node in walk(roots):
            if node.op in AGGREGATES:
                operand = node.args[0]
                # The queue passes on the changes of counts and stages, but not those of sums.
                stored = operand.op == "symbol" and operand in self.slots
                if node not in self.sums:
                    source = self.slots[operand] if stored else self.rows.take(operand.dims)
                    self.slots[node] = self.rows.take(node.dims)
                    self.sums[node] = Sum(node, source, self.slots[node])
                if self.sums[node].source != self.slots.get(operand):
                    steps.append(self.stage((operand, self.sums[node].source)))
                steps.append(self.sums[node])
        return steps

    def stage(self, *outputs: Output) -> Stage:
        return self.stages.setdefault(outputs, Stage(len(self.stages), outputs))

    def source(self) -> str:
        lines = ["def stages(frame, tables, stage, first, last):"]
        for stage in self.stages.values():
            lines += [f"    if stage == {stage.number}:", *self._body(stage), "        return 0"]
        return source_file([*lines, "    return 0"])

    def _body(self, stage: Stage) -> list[str]:
        def read(leaf: Node) -> str:
            if leaf.op == "symbol" and leaf.value[0] == "index":
                return f"float({self.rows.position_code(leaf.value[1], stage.dims)})"
            return f"frame[{self.rows.code(self.slots[leaf], stage.dims)}]"

        code = Emitter(read, indent=2, prefix=f"s{stage.number}_")
        if stage.dims:
            code.hoist((node for node, _ in stage.outputs), lambda node: not node.dims)
            code.line("for cell in range(first, last):")
            code.indent += 1
        for node, slot in stage.outputs:
            code.line(f"frame[{self.rows.code(slot, stage.dims)}] = {code.value(node)}")
        return code.lines


def leaves(stage: Stage) -> list[Node]:
    return [n for n in walk((node for node, _ in stage.outputs), stop=is_leaf) if is_leaf(n)]
