"""What an expression may depend on, in the places where that is limited."""

from collections.abc import Collection

from simcore._errors import InputError, listing
from simcore._expressions.tree import Node, declared_name, symbols

_WORDS = {
    "compartment": "the compartment {!r}",
    "level": "the level {!r}",
    "draw": "the draw {!r}",
    "time": "the time t",
    "dt": "the step dt",
}


def without(node: Node, *kinds: str, because: str) -> Node:
    """Refuse an expression that uses symbols of these kinds."""
    for kind in kinds:
        if kind in node.uses:
            used = _WORDS[kind].format(declared_name(symbols([node], kind)[0].value[1]))
            raise InputError(f"it cannot use {used}, because {because}.")
    return node


def within(node: Node, dims: frozenset[str]) -> Node:
    """Refuse an expression that varies over more strata than its place does."""
    if extra := node.dims - dims:
        raise InputError(
            f"the shape does not match: the expression varies over {listing(sorted(extra))}, "
            "but what it sets does not. Use total() or pick one label. If it sets a parameter, "
            "that can be declared with 'over'."
        )
    return node


def only_parameters(node: Node, dims: frozenset[str], scheduled: Collection[str]) -> Node:
    """Refuse an expression that cannot be worked out before the run from plain parameters."""
    without(node, *_WORDS, because="it is worked out before the run begins")
    for used in symbols([node], "parameter"):
        if used.value[1] in scheduled:
            raise InputError(f"it cannot use the schedule {used.value[1]!r}.")
    return within(node, dims)
