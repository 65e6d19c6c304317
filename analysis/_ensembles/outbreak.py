"""Which parts of a model make up its outbreak."""

from dataclasses import dataclass

import numpy as np

from simcore import Model
from simcore._internals import Flow, Node, System, symbols

_PLENTY = 1000.0
_STAND_IN = 0.5  # for schedules, draws and parameters that happen to be 0


@dataclass(frozen=True)
class Outbreak:
    """The transitions that infect, the compartments that drive them, and all that lead there."""

    infections: tuple[str, ...]
    infectious: tuple[str, ...]
    infected: tuple[str, ...]


def find_outbreak(model: Model) -> Outbreak | None:
    """Start from the transitions marked `infection`, or else from the one of that name."""
    system = model._system
    flows = system.flows
    infections = [n for n in flows if flows[n].infection] or [n for n in flows if n == "infection"]
    if not infections:
        return None
    steps = {
        (source, target)
        for name, flow in flows.items()
        if name not in infections
        for source in flow.reactants
        for target in _gained(flow)
    }
    later = _reachable({target for name in infections for target in _gained(flows[name])}, steps)
    infectious = set().union(*(_drivers(system, flows[name], later) for name in infections))
    infected = later & _reachable(infectious, {(target, source) for source, target in steps})
    return Outbreak(
        tuple(infections),
        tuple(name for name in model.compartments if name in infectious),
        tuple(name for name in model.compartments if name in infected),
    )


def _gained(flow: Flow) -> set[str]:
    products = [item for branch in flow.branches for item in branch.products.items()]
    return {name for name, count in products if count > flow.reactants.get(name, 0)}


def _reachable(start: set[str], steps: set[tuple[str, str]]) -> set[str]:
    found = set(start)
    while more := {target for source, target in steps if source in found} - found:
        found |= more
    return found


def _drivers(system: System, flow: Flow, later: set[str]) -> set[str]:
    """The compartments that raise an infection's rate when they alone are occupied.

    Merely appearing in the rate is not enough: the recovered do, as part of the population.
    """
    if (rate := flow.rate) is None:
        return set()
    empty = later - {name for name in flow.reactants if name not in _gained(flow)}

    def rate_with(occupied: str | None) -> np.ndarray:
        def lookup(node: Node) -> np.ndarray:
            kind, name = node.value
            value = np.asarray(_STAND_IN)
            if kind == "compartment":
                value = np.asarray(_PLENTY if name == occupied or name not in empty else 0)
            elif kind == "parameter" and np.any(system.values.get(name, 0)):
                value = system.values[name]
            return np.broadcast_to(value, system.evaluator.shape(node.dims))

        return np.nan_to_num(system.evaluator(rate, lookup))

    used = {node.value[1] for node in symbols([rate], "compartment")}
    background = rate_with(None)
    return {name for name in used & empty if (rate_with(name) > background).any()}
