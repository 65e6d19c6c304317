"""True bounds on an expression over a window of time or a range of states, by interval arithmetic.

Each rule encloses every value that its operation takes on its arguments' intervals, so by
induction the result encloses the expression. The bounds are expressions themselves.
"""

import math
from functools import reduce
from weakref import WeakKeyDictionary

from simcore._expressions.tree import (
    AGGREGATES,
    TIME,
    Node,
    apply,
    fold,
    number,
    symbol,
    walk,
    with_args,
)

WINDOW_START, WINDOW_END = symbol("window", "start"), symbol("window", "end")
# The kinds of symbol for the ends of a range that a count is known to be in.
BRACKET = ("least", "most")

Interval = tuple[Node, Node]

_RISING = ("exp", "expm1", "floor", "rint", "tanh", "minimum", "maximum", "add", *AGGREGATES)
_DOMAIN_STARTS = {"sqrt": 0, "log": 0, "log1p": -1}
_LGAMMA_LOWEST = (1.4616321449683623, -0.1214862905358497)
_signs: WeakKeyDictionary[Node, int] = WeakKeyDictionary()


def bounds(root: Node, ranges: dict[Node, Interval] | None = None) -> Interval:
    """Return the lowest and highest values while some symbols range, and all else is fixed.

    By default t ranges, over the window.
    """
    ranges = ranges or {TIME: (WINDOW_START, WINDOW_END)}
    return fold(root, lambda node, args: ranges.get(node) or _visit(node, args))


def bracket(count: Node) -> Interval:
    low, high = (symbol(kind, count.value[1], count.dims) for kind in BRACKET)
    return low, high


def _visit(node: Node, args: list[Interval]) -> Interval:
    if all(low is arg is high for arg, (low, high) in zip(node.args, args, strict=True)):
        return node, node
    if node.op in _RISING:  # matrices are never negative
        return with_args(node, (a[0] for a in args)), with_args(node, (a[1] for a in args))
    low, high = args[0]
    if node.op in _DOMAIN_STARTS:
        # A window may reach outside the domain where a test keeps the expression from doing so.
        inside = apply("maximum", low, _DOMAIN_STARTS[node.op])
        return apply(node.op, inside), apply(node.op, high)
    match node.op:
        case "negative":
            return -high, -low
        case "subtract":
            return low - args[1][1], high - args[1][0]
        case "multiply":
            return _product(args[0], args[1])
        case "divide":
            return _quotient(args[0], args[1])
        case "absolute":
            return _highest(low, -high, number(0)), _highest(-low, high)
        case "less" | "less_equal":
            opposite = "less_equal" if node.op == "less" else "less"
            return apply(node.op, high, args[1][0]), _unless(opposite, args[1][1], low)
        case "equal":
            return _equality(args[0], args[1])
        case "not_equal":
            surely, maybe = _equality(args[0], args[1])
            return number(1) - maybe, number(1) - surely
        case "where":
            return _choice(*args)
        case "sin" | "cos":
            return _wave(node.op, low, high)
        case "mod":
            return _remainder(args[0], args[1])
        case "power":
            return _power(args[0], args[1])
    assert node.op == "lgamma", node.op
    least, most = _hull(apply("lgamma", low), apply("lgamma", high))
    return apply("where", _holds(low, high, _LGAMMA_LOWEST[0]), _LGAMMA_LOWEST[1], least), most


def _highest(*nodes: Node) -> Node:
    return reduce(lambda a, b: apply("maximum", a, b), dict.fromkeys(nodes))


def _hull(*nodes: Node) -> Interval:
    return reduce(lambda a, b: apply("minimum", a, b), dict.fromkeys(nodes)), _highest(*nodes)


def _unless(op: str, a: Node, b: Node) -> Node:
    """A bound such as infinity times 0 is NaN and rules nothing out, so this is then true."""
    return apply("equal", apply(op, a, b), 0)


def _holds(low: Node, high: Node, value: float) -> Node:
    return apply("less_equal", low, value) * apply("less_equal", value, high)


def sign(root: Node) -> int:
    """1 if a bound is surely above zero, 0 if it is surely not below, and otherwise -1."""
    for node in walk([root], stop=_signs.__contains__):
        if node not in _signs:
            _signs[node] = _own_sign(node, [_signs[arg] for arg in node.args])
    return _signs[root]


def _own_sign(node: Node, args: list[int]) -> int:
    match node.op:
        case "number":
            return (node.value > 0) - (not node.value >= 0)
        case "symbol":
            return 0 if node.value[0] in ("compartment", *BRACKET) else -1
        case "maximum":
            return max(args)
        case "mix" | "total" | "pick":
            return min(args[0], 0)
        case "add" if min(args) >= 0:
            return max(args)
        case "multiply":
            return min(*args, 0)  # a product may underflow
        case "divide" if args[1] > 0:
            return min(args[0], 0)
    return -1


def _product(a: Interval, b: Interval) -> Interval:
    for (low, high), (least, most) in ((a, b), (b, a)):
        if sign(least) >= 0:
            if sign(low) >= 0:
                return low * least, high * most
            return _hull(low * least, low * most)[0], _highest(high * least, high * most)
    return _hull(*(x * y for x in a for y in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    if sign(a[0]) >= 0 and sign(b[0]) > 0:
        return a[0] / b[1], a[1] / b[0]
    least, most = _hull(*(x / y for x in a for y in b))
    if b[0] is b[1]:
        return least, most
    pole = _holds(*b, 0) * apply("less", *b)
    return apply("where", pole, -math.inf, least), apply("where", pole, math.inf, most)


def _equality(a: Interval, b: Interval) -> Interval:
    surely = apply("equal", a[0], b[1]) * apply("equal", a[1], b[0])
    return surely, _unless("less", b[1], a[0]) * _unless("less", a[1], b[0])


def _choice(test: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = test
    low, high = apply("minimum", a[0], b[0]), apply("maximum", a[1], b[1])
    if surely is maybe:
        return apply("where", surely, a[0], b[0]), apply("where", surely, a[1], b[1])
    return (
        apply("where", surely, a[0], apply("where", maybe, low, b[0])),
        apply("where", surely, a[1], apply("where", maybe, high, b[1])),
    )


def _wave(op: str, low: Node, high: Node) -> Interval:
    def passes(phase: float) -> Node:
        turns = [apply("floor", (end - phase) / (2 * math.pi)) for end in (low, high)]
        return apply("less", *turns)

    crest = math.pi / 2 if op == "sin" else 0.0
    least, most = _hull(apply(op, low), apply(op, high))
    return apply("where", passes(crest + math.pi), -1, least), apply(
        "where", passes(crest), 1, most
    )


def _remainder(a: Interval, b: Interval) -> Interval:
    widest = apply("minimum", b[0], 0), apply("maximum", b[1], 0)
    fewest, most = (apply("floor", end) for end in _quotient(a, b))
    taken = _product((fewest, fewest), b)
    one_cycle = apply("equal", fewest, most)
    return (
        apply("where", one_cycle, apply("maximum", a[0] - taken[1], widest[0]), widest[0]),
        apply("where", one_cycle, apply("minimum", a[1] - taken[0], widest[1]), widest[1]),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    """On each side of a base of zero, a power is monotone in both its arguments."""
    low, high = base
    if low is high:
        return _hull(*(apply("power", low, y) for y in exponent))
    nearest_zero = apply("minimum", apply("maximum", low, 0), high)
    corners = []
    for y in exponent:
        left, middle = apply("power", low, y), apply("power", nearest_zero, y)
        corners += [apply("where", apply("equal", left, left), left, middle), middle]
        corners.append(apply("power", high, y))
    least, most = _hull(*corners)
    pole = apply("less", low, 0) * apply("less_equal", 0, high) * apply("less", exponent[0], 0)
    return apply("where", pole, -math.inf, least), most
