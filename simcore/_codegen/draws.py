"""The rows of draws and dwells, and of the probabilities of a dwell's branches."""

from dataclasses import dataclass

from simcore._codegen.kept import KeptRows
from simcore._codegen.rows import Slot
from simcore._codegen.stages import Output
from simcore._declaration.distributions import Distribution
from simcore._expressions.tree import Node, number


@dataclass(frozen=True)
class DrawRows:
    distribution: Distribution
    first: Slot
    second: Slot
    result: Slot


def lay_out_draws(
    kept: KeptRows, uniforms: list[Node]
) -> tuple[dict[Node | str, DrawRows], dict[str, Slot], list[Output]]:
    """Return the draws, the probabilities, and the outputs that fill in the arguments of both.

    Draws are known by their symbol, and dwells by their transition's name. `uniforms` are draws
    that the model does not declare.
    """
    outputs: list[Output] = []

    def argument(node: Node) -> Slot:
        outputs.append((kept.lowered(node), kept.rows.take(node.dims)))
        return outputs[-1][1]

    def draw(distribution: Distribution, result: Slot) -> DrawRows:
        first, second = argument(distribution.first), argument(distribution.second)
        return DrawRows(distribution, first, second, result)

    draws: dict[Node | str, DrawRows] = {}
    probabilities: dict[str, Slot] = {}
    for node, distribution in kept.system.draws.items():
        draws[node] = draw(distribution, kept.slots[node])
    for node in uniforms:
        draws[node] = draw(Distribution("uniform", number(0), number(1)), kept.take(node))
    for name, flow in kept.system.flows.items():
        if flow.dwell:
            draws[name] = draw(flow.dwell, kept.rows.take(flow.dwell.dims))
        for branch in flow.branches:
            if branch.probability:
                probabilities[branch.name] = argument(branch.probability)
    return draws, probabilities, outputs
