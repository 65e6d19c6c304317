"""Parameters that stand for a number of individuals."""

from simcore._declaration.system import System
from simcore._expressions.tree import Node, symbols, walk

_KEEP_WHOLE = ("add", "subtract", "negative", "total", "pick", "where")


def whole_parameters(system: System) -> set[str]:
    """The parameters that a count takes as they are, like both of those in "N - I0".

    Values that are sampled or estimated for them must be rounded, unless the method is "ode".
    """
    counts = [node for node in system.initial.values() if isinstance(node, Node)]
    for trigger in system.triggers.values():
        counts += [new for old, new in trigger.assignments.items() if "compartment" in old.uses]
    draws = (system.draws[node] for node in symbols(system.initial_expressions, "draw"))
    counts += [draw.first for draw in draws if draw.draw.counts_first]
    terms = set(counts)
    for node in reversed(walk(counts)):
        if node in terms and node.op in _KEEP_WHOLE:
            terms.update(node.args[1:] if node.op == "where" else node.args)
    return {node.value[1] for node in terms if node.op == "symbol" and "parameter" in node.uses}
