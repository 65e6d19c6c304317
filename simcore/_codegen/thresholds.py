"""Finding the moments at which a condition on t changes, so that solvers can stop at them."""

from simcore._expressions.tree import TIME, Node, apply, fold, number, substitute, walk
from simcore._kernel.layout import TIME_ROUNDING

# slope * t + offset, where the offset depends on parameters alone.
Line = tuple[float, Node] | None


def find_thresholds(condition: Node) -> tuple[Node, list[Node], bool]:
    """Return the condition as it holds from each threshold on, the thresholds, and whether
    they account for every use of t."""
    rewritten: dict[Node, Node] = {}
    thresholds = []
    for node in walk([condition]):
        if node.op in ("less", "less_equal") and "time" in node.uses:
            line = fold(node.args[0] - node.args[1], _as_line)
            if line and line[0]:
                slope, offset = line
                root = -offset / slope
                size = apply("maximum", apply("absolute", root), 1e-6)
                passed = apply("less_equal", root - size * (2 * TIME_ROUNDING), TIME)
                rewritten[node] = passed if slope < 0 else apply("equal", passed, 0)
                thresholds.append(root)
    rest = substitute(condition, dict.fromkeys(rewritten, number(0)))
    return substitute(condition, rewritten), thresholds, "time" not in rest.uses


def _as_line(node: Node, args: list[Line]) -> Line:
    if not node.uses & {"time", "compartment", "level"}:
        return 0.0, node
    if node is TIME:
        return 1.0, number(0)
    lines = [arg for arg in args if arg]
    if len(lines) < len(args):
        return None
    if node.op == "negative":
        return -lines[0][0], -lines[0][1]
    if node.op in ("add", "subtract"):
        sign = 1 if node.op == "add" else -1
        return lines[0][0] + sign * lines[1][0], apply(node.op, lines[0][1], lines[1][1])
    if node.op == "multiply" and node.args[0].op == "number":
        return lines[1][0] * node.args[0].value, lines[1][1] * node.args[0]
    if node.op in ("multiply", "divide") and node.args[1].op == "number" and node.args[1].value:
        factor = node.args[1].value if node.op == "multiply" else 1 / node.args[1].value
        return lines[0][0] * factor, apply(node.op, lines[0][1], node.args[1])
    return None
