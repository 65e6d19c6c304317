"""The checked expression tree.

Equal nodes are one object, so shared subexpressions are computed once and a tower of derived
expressions cannot blow up. Nothing here recurses, so depth is no danger either.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

# Operations that gather from other strata: each is a sparse linear map of its first argument.
# Any further arguments of a mix are the parameters that its weights are worked out from.
AGGREGATES = ("mix", "total", "pick")


class Node:
    """An operation on other nodes, a number, or a symbol.

    `dims` are the strata over which it varies. `uses` holds the kinds of symbol below it:
    compartment, parameter, count, draw, index, time, dt, and the kernel's own.
    """

    __slots__ = ("__weakref__", "args", "dims", "op", "uses", "value")
    op: str
    args: tuple["Node", ...]
    value: Any
    dims: frozenset[str]
    uses: frozenset[str]

    def __reduce__(self) -> tuple[Any, ...]:
        """In another process too, equal nodes must be one object."""
        return make, (self.op, self.args, self.value, self.dims)

    def __add__(self, other: "Node | float") -> "Node":
        return apply("add", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return apply("subtract", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return apply("divide", other, self)

    def __neg__(self) -> "Node":
        return apply("negative", self)


_nodes: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def make(op: str, args: tuple[Node, ...], value: Hashable, dims: frozenset[str]) -> Node:
    key = (op, tuple(map(id, args)), value, dims)
    node = _nodes.get(key)
    if node is None:
        node = Node()
        node.op, node.args, node.value, node.dims = op, args, value, dims
        own: Any = value
        node.uses = frozenset(own[:1] if op == "symbol" else ()).union(*(a.uses for a in args))
        _nodes[key] = node
    return node


def number(value: float) -> Node:
    return make("number", (), float(value) + 0.0, frozenset())


def symbol(kind: str, name: str = "", dims: Iterable[str] = ()) -> Node:
    return make("symbol", (), (kind, name), frozenset(dims))


def declared_name(name: str) -> str:
    """What users call a symbol. The stages of E are named "E stage 1" and so on."""
    return name.partition(" stage ")[0]


def apply(op: str, *args: Node | float) -> Node:
    """Apply an elementwise operation."""
    nodes = tuple(arg if isinstance(arg, Node) else number(arg) for arg in args)
    return make(op, nodes, None, frozenset().union(*(node.dims for node in nodes)))


TIME = symbol("time")
STEP = symbol("dt")


def walk(roots: Iterable[Any], stop: Callable[[Any], bool] = lambda node: False) -> list[Any]:
    """List each node once, after its arguments. The arguments of `stop` nodes are left out."""
    seen: set[Any] = set()
    order = []
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not stop(node):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def fold(root: Node, visit: Callable[[Node, list[T]], T]) -> T:
    """Compute `visit(node, results of its arguments)` from the leaves up."""
    results: dict[Node, T] = {}
    for node in walk([root]):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return results[root]


def with_args(node: Node, args: Iterable[Node]) -> Node:
    """Return the same operation on other arguments of the same strata."""
    return make(node.op, tuple(args), node.value, node.dims)


def substitute(root: Node, replacements: dict[Node, Node]) -> Node:
    if not replacements:
        return root
    return fold(root, lambda node, args: replacements.get(node) or with_args(node, args))


def symbols(roots: Iterable[Node], kind: str | None = None) -> list[Node]:
    """List the symbols that the expressions use, or those of one kind."""
    return [n for n in walk(roots) if n.op == "symbol" and kind in (None, n.value[0])]


def is_count(root: Node) -> bool:
    """Whether an expression only adds up compartments, or transitions, or other whole counts."""
    summed = all(node.op in ("symbol", "add", "total", "pick") for node in walk([root]))
    return summed and root.uses in ({"compartment"}, {"count"}, {"fired"}, {"active"})
