"""Sums such as S + I + R, which measure a population and say nothing of who is infectious."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable

from simcore._internals import Node, fold, number, over, with_args
from simcore.analysis._reproduction.linear_rates import free_compartments, held

Terms = dict[Node, int]

_SIGNS = {"add": (1, 1), "subtract": (1, -1), "negative": (-1,)}


def hold_populations(rate: Node, susceptibles_of: Callable[[set[str]], set[str]]) -> Node:
    """Return the same rate with like terms cancelled, and populations and denominators held.

    `susceptibles_of` is given the compartments that a sum counts alike. It returns the
    susceptibles among them if they are a population, and otherwise nothing.
    """

    def visit(node: Node, args: list[Terms]) -> Terms:
        if node.op in _SIGNS:
            terms: Counter[Node] = Counter()
            for sign, arg in zip(_SIGNS[node.op], args, strict=True):
                terms.update({term: sign * count for term, count in arg.items()})
            return {term: count for term, count in terms.items() if count}
        parts = [added(terms, arg) for terms, arg in zip(args, node.args, strict=True)]
        if node.op == "divide":
            parts[1] = held(parts[1])
        return {with_args(node, parts): 1}

    def added(terms: Terms, original: Node) -> Node:
        total = _sum(_with_populations_held(terms, susceptibles_of) if len(terms) > 1 else terms)
        return over(total, original.dims)

    return added(fold(rate, visit), rate)


def _with_populations_held(terms: Terms, susceptibles_of: Callable[[set[str]], set[str]]) -> Terms:
    alike: dict[Hashable, dict[str, Node]] = defaultdict(dict)
    for term, count in terms.items():
        if count > 0 and len(names := free_compartments(term)) == 1:
            alike[fold(term, _shape)][names.pop()] = term
    found = Counter(terms)
    for group in alike.values():
        if len(group) > 1 and (susceptible := susceptibles_of(set(group))):
            times = min(terms[group[name]] for name in susceptible)
            for term in group.values():
                found[held(term)] += min(times, terms[term])
                found[term] -= min(times, terms[term])
    return found


def _shape(node: Node, args: list[tuple[int, ...]]) -> tuple[int, ...]:
    """The same for terms that differ only in their compartment, or in the order of factors."""
    if node.op == "held" or "compartment" not in node.uses:
        return (id(node),)
    if node.op == "multiply":
        return tuple(sorted(args[0] + args[1]))
    if node.op == "divide":
        return tuple(sorted((*args[0], -args[1][0])))
    return () if node.op == "symbol" else (hash((node.op, node.value, *args)),)


def _sum(terms: Terms) -> Node:
    total = None
    for term, count in sorted(terms.items(), key=lambda pair: pair[1] < 0):
        part = term if abs(count) == 1 else term * abs(count)
        if count > 0:
            total = total + part if total else part
        elif count < 0:
            total = total - part if total else -part
    return total or number(0)
