"""Linear and spline schedules as expressions of t, over rows that hold the current piece."""

from collections.abc import Callable, Collection

from simcore._declaration.system import System
from simcore._expressions.tree import TIME, Node, apply, number, symbol


def lay_out_lines(
    system: System, flat: Collection[str], take: Callable[[Node], object]
) -> dict[Node, Node]:
    """The expression for each schedule. Its rows are taken in the order that the kernel fills."""
    lines = {}
    for name, knots in system.schedules.items():
        if knots.between == "step" or name in flat:
            continue
        left, origin, span = system.scope.names[name], symbol("origin", name), symbol("span", name)
        right, a, b = (symbol(kind, name, knots.dims) for kind in ("next", "bend", "skew"))
        curved = knots.between == "spline"
        for node in (origin, span, right, *(a, b) * curved):
            take(node)
        share = (TIME - origin) / span
        # Rounding must not take a line past its ends, least of all below zero.
        line = apply("maximum", left + (right - left) * share, apply("minimum", left, right))
        lines[left] = apply("minimum", line, apply("maximum", left, right))
        if curved:
            # Both factors are plainly not negative, which keeps the bounds on rates short.
            done = apply("maximum", apply("minimum", share, 1), 0)
            ahead = apply("maximum", number(1) - done, 0)
            lines[left] += done * ahead * (a + b * done)
    return lines
