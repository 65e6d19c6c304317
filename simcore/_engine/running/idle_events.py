"""Finding the events that can change nothing in a run, such as a measure with no effect.

A run neither stops for these nor draws afresh after them, so moving one gives the very same run.
Expressions are worked out as far as the parameters settle them. NaN stands for anything else.
"""

from collections.abc import Mapping

import numpy as np

from simcore._codegen.bounds import sign
from simcore._declaration.system import System
from simcore._expressions.tree import Node, symbol, walk, with_args

_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}


def idle_events(
    system: System, values: Mapping[str, np.ndarray], *, whole: bool
) -> dict[str, np.ndarray]:
    """Whether each event is idle, for all runs or for each, given plain parameters and starts."""
    if system.derivatives:  # an event that changes nothing may still have a slope
        return dict.fromkeys(system.triggers, np.array(False))
    strata = tuple(range(-len(system.dims), 0))
    idle = {name: np.array(not trigger.stop) for name, trigger in system.triggers.items()}
    values, settled = dict(values), False
    # Events are taken to be idle until shown otherwise, and then what they set is unknown.
    while not settled:
        settled = True
        for name, trigger in system.triggers.items():
            before = idle[name]
            known = _known(system, list(trigger.assignments.values()), values)
            for target, value in trigger.assignments.items():
                same = _leaves_alone(value, system.scope.names[target.value[1]], known, whole)
                if target.value[0] == "parameter":
                    same = same | (known[value] == values[target.value[1]])
                idle[name] = idle[name] & np.array(same, ndmin=len(strata)).all(axis=strata)
            settled &= bool((before == idle[name]).all())
            for kind, target in (node.value for node in trigger.assignments):
                if kind == "parameter":
                    stays = idle[name].reshape(idle[name].shape + (1,) * len(strata))
                    values[target] = np.where(stays, values[target], np.nan)
        if not any(each.any() for each in idle.values()):
            break
    return idle


def _known(
    system: System, roots: list[Node], values: Mapping[str, np.ndarray]
) -> dict[Node, np.ndarray]:
    known: dict[Node, np.ndarray] = {}
    draws = [system.draws[node] for node in walk(roots) if node in system.draws]
    for node in walk([*(n for draw in draws for n in draw.arguments), *roots]):
        args = [known[arg] for arg in node.args]
        if draw := system.draws.get(node):
            known[node] = np.asarray(draw.draw.certain(*map(known.get, draw.arguments)))
        elif not args:
            known[node] = system.evaluator(node, lambda leaf: _value(leaf, values))
        elif node.op == "where":
            chosen = np.where(args[0] != 0, args[1], args[2])
            known[node] = np.where(np.isnan(args[0]) & (args[1] != args[2]), np.nan, chosen)
        else:
            known[node] = _operation(system, node, args)
    return known


def _value(leaf: Node, values: Mapping[str, np.ndarray]) -> np.ndarray | float:
    kind, name = leaf.value
    return values.get(name, np.nan) if kind in ("parameter", "start") else np.nan


def _operation(system: System, node: Node, args: list[np.ndarray]) -> np.ndarray:
    blanks = [symbol("argument", str(index), arg.dims) for index, arg in enumerate(node.args)]
    result = system.evaluator(with_args(node, blanks), lambda blank: args[int(blank.value[1])])
    if len(args) == 2 and node.op != "mix":
        result = np.where(np.isnan(args[0]) | np.isnan(args[1]), np.nan, result)
        for own, other in ((0, 1), (1, 0)):
            if node.op == "minimum":
                absorbs = sign(node.args[other]) >= 0
            else:
                absorbs = node.op == "multiply" or (node.op == "divide" and own == 0)
            result = np.where(absorbs & (args[own] == 0), 0, result)
    return result


def _leaves_alone(
    root: Node, target: Node, known: dict[Node, np.ndarray], whole: bool
) -> np.ndarray:
    """Where an expression is the target itself, whatever value that has."""
    count = "compartment" in target.uses
    same: dict[Node, np.ndarray] = {}
    for node in walk([root]):
        result, args = np.array(node is target), node.args
        neutral = 0 if node.op == "maximum" and count else _NEUTRAL.get(node.op)
        if node is target:
            pass
        elif neutral is not None:
            result = same[args[0]] & (known[args[1]] == neutral)
            if node.op not in ("subtract", "divide"):
                result = result | (same[args[1]] & (known[args[0]] == neutral))
        elif node.op in ("rint", "floor") and count and whole:
            result = same[args[0]]
        elif node.op == "where":
            test, yes, no = known[args[0]], same[args[1]], same[args[2]]
            result = np.where(np.isnan(test), yes & no, np.where(test != 0, yes, no))
        same[node] = result
    return same[root]
