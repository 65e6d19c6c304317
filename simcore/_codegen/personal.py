"""Generated code for one person at a time: tasks, each of which works out a few expressions."""

from dataclasses import dataclass

from simcore._codegen.emit import Emitter, source_file
from simcore._codegen.kept import KeptRows
from simcore._expressions.tree import Node, symbols
from simcore._kernel.people.layout import PART


@dataclass(frozen=True)
class Task:
    """`subject` and `what` say whose expressions they are, for messages."""

    nodes: tuple[Node, ...]
    subject: str = ""
    what: str = ""


class Tasks:
    """Symbols are read from the person's record, from the world's columns, or from the frame."""

    def __init__(self, kept: KeptRows, words: dict[Node, int]) -> None:
        self._kept, self._words = kept, words
        self.tasks: list[Task] = []
        self.columns: dict[str, int] = {}  # of traits
        self.ranges: dict[tuple[str, str], int] = {}  # of a trait, over those in a layer or all

    def add(self, nodes: list[Node], subject: str = "", what: str = "") -> int:
        self.tasks.append(Task(tuple(nodes), subject, what))
        for leaf in symbols(nodes, "trait"):
            if leaf not in self._words:
                self.columns.setdefault(leaf.value[1], len(self.columns))
        return len(self.tasks) - 1

    def source(self, out_row: int) -> str:
        lines = [
            "from simcore._kernel.elementary import NAN",
            "from simcore._kernel.memory import as_floats, as_tables",
            "def personal(frame, tables, task, address, person, place):",
            "    record, world = as_floats(address), as_tables(place)",
        ]
        for number, task in enumerate(self.tasks):
            code = Emitter(self._read, indent=2, prefix=f"t{number}_")
            if any(node.dims for node in task.nodes):
                code.line("cell = world.cell_of[person]")
            for offset, node in enumerate(task.nodes):
                code.line(f"frame[{out_row + offset}] = {code.value(node)}")
            lines += [f"    if task == {number}:", *code.lines, "        return 0"]
        return source_file([*lines, "    return 0"])

    def _read(self, leaf: Node) -> str:
        (kind, name), rows, dims = leaf.value, self._kept.rows, self._kept.system.dims
        if leaf in self._words:
            word = f"record[{self._words[leaf]}]"
            return f"where({word} > -INF, 1.0, 0.0)" if kind == "flag" else word
        if kind == "compartment":
            return f"where(record[{PART}] == {[*self._kept.system.initial].index(name)}, 1.0, 0.0)"
        if kind == "trait":
            return f"as_floats(world.trait_columns[{self.columns[name]}])[person]"
        if kind == "trait's":
            return f"world.trait_ranges[{name}]"
        if kind == "index":
            return f"float({rows.position_code(name, dims)})"
        return f"frame[{rows.code(self._kept.slots[leaf], dims)}]"
