"""Whether two expressions are one sum, spelt differently."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from simcore._expressions.tree import Node, walk

_MOST_TERMS = 256

# The coefficient of each product. A product is the rising numbers of its factors.
_Sum = dict[tuple[int, ...], float]


def equivalent(one: Node, other: Node) -> bool:
    """True only if they are equal, rounding aside, once sums and products are written out."""
    sums = _Sums()
    for node in walk([one, other]):
        sums.add(node)
    return one.dims == other.dims and sums.of[one] == sums.of[other]


class _Sums:
    def __init__(self) -> None:
        self.of: dict[Node, _Sum] = {}
        self._factors: dict[Hashable, int] = {}
        # For a factor that is a total: its strata, those that it starts from, and its product.
        self._totals: dict[tuple[int, ...], tuple[Hashable, Hashable, Hashable]] = {}

    def add(self, node: Node) -> None:
        terms: _Sum = defaultdict(float)
        for product, coefficient in self._terms(node, [self.of[arg] for arg in node.args]):
            terms[product] += coefficient
        self.of[node] = {product: value for product, value in terms.items() if value}

    def _factor(self, *key: Hashable) -> tuple[int]:
        return (self._factors.setdefault(key, len(self._factors)),)

    def _terms(self, node: Node, args: list[_Sum]) -> Iterable[tuple[tuple[int, ...], float]]:
        match node.op:
            case "number":
                return [((), node.value)]
            case "add":
                return [*args[0].items(), *args[1].items()]
            case "subtract" | "negative":
                *kept, taken = args
                return [*(t for a in kept for t in a.items()), *((p, -c) for p, c in taken.items())]
            case "divide" if args[1].keys() == {()}:
                return [(product, c / args[1][()]) for product, c in args[0].items()]
            case "multiply" if len(args[0]) * len(args[1]) <= _MOST_TERMS:
                pairs = ((p, a, q, b) for p, a in args[0].items() for q, b in args[1].items())
                return [(tuple(sorted(p + q)), a * b) for p, a, q, b in pairs]
            case "total":
                return [(self._total(node, product), c) for product, c in args[0].items()]
        parts = [frozenset(arg.items()) for arg in args]
        unordered = node.op in ("minimum", "maximum")
        key = frozenset(parts) if unordered else tuple(parts)
        return [(self._factor(node.op, node.value, node.dims, key), 1.0)]

    def _total(self, node: Node, product: tuple[int, ...]) -> tuple[int]:
        """A total of a total is one total."""
        source = node.args[0].dims, product
        if product in self._totals and self._totals[product][0] == source[0]:
            source = self._totals[product][1:]  # type: ignore[assignment]
        factor = self._factor("total", node.dims, *source)
        self._totals[factor] = (node.dims, *source)
        return factor
