"""Limits on how many may move, and where the rest go."""

from dataclasses import replace

import numpy as np

from simcore._declaration.flows import Branch, Flow
from simcore._declaration.rules import without
from simcore._declaration.system import System
from simcore._errors import InputError, listing
from simcore._expressions.equivalence import equivalent
from simcore._expressions.tree import AGGREGATES, Node, apply, symbols, walk
from simcore._kernel.layout import PLACE_ROUNDING

_NUDGE = 2.0**-12


def with_limit(
    flows: list[Flow], limit: Node, overflow: dict[str, int], system: System
) -> list[Flow]:
    """One transition's flows under a limit, and then those of its overflow."""
    limited = [flow for flow in flows if flow.branches[0].counted_as]
    _check_limit(limited, without(limit, "draw", "dt", because="places are not random"))
    for flow in limited:
        _check_one_place_each(flow, limit, system)
    # Transitions share places where their limits are one node.
    earlier = dict.fromkeys(flow.limit for flow in system.flows.values() if flow.limit)
    limit = next((other for other in earlier if equivalent(other, limit)), limit)
    steps, first = [flow for flow in flows if flow not in limited], limited[0]
    if first.supply:
        if not (limit.dims == first.supply.dims or (limit.dims == first.dims and len(flows) == 1)):
            raise InputError(
                "with a supply, it must have the supply's strata, or all the strata of one source "
                "that has no stages."
            )
        return [replace(flow, limit=limit) for flow in flows]
    if any(system.scope.names[name].dims - first.dims for name in overflow):
        raise InputError("the overflow has strata that the transition does not.")
    room = apply("less_equal", 1 - PLACE_ROUNDING, limit)
    spilled = {system.compartments[name][0]: count for name, count in overflow.items()}
    gated, spills = [], []
    for flow in limited:
        gated.append(replace(_only_where(room, flow), limit=limit, attempts=flow))
        if spilled:
            own = flow.branches[0].name
            stay = {
                name: n
                for name, n in flow.reactants.items()
                if name not in flow.exchange(flow.branches[0])[0]
            }
            branch = Branch(
                f"{own} overflow", stay | spilled, None, (f"{flow.transition}_overflow",)
            )
            spill = _only_where(apply("equal", room, 0), flow)
            spills.append(replace(spill, branches=(branch,), overflow_of=own))
    return [*steps, *gated, *spills]


def _only_where(test: Node, flow: Flow) -> Flow:
    hazard, rate = (node and apply("where", test, node, 0) for node in (flow.hazard, flow.rate))
    return replace(flow, hazard=hazard, rate=rate)


def _check_limit(flows: list[Flow], limit: Node) -> None:
    if flows[0].move:
        raise InputError(
            "it cannot be put on a move. Let them move first, and then ask for a place."
        )
    if extra := limit.dims - flows[0].dims:
        raise InputError(f"it varies over {listing(sorted(extra))}, which the transition does not.")
    changed = {name for flow in flows for side in flow.exchange(flow.branches[0]) for name in side}

    def falls(node: Node) -> bool:
        return any(used.value[1] in changed for used in symbols([node], "compartment"))

    if not falls(limit):
        raise InputError(
            "it is how many may still move, so it must fall as they do, as in "
            '"beds - total(H)". For so many in each unit of time, write supply.'
        )
    for node in walk([limit]):
        gathers = node.op in AGGREGATES or node.op == "symbol"
        if gathers and falls(node) and (node.op == "mix" or limit.dims - node.dims):
            raise InputError(
                f"each {listing(sorted(limit.dims))} has its own limit, but they draw on the same "
                "places. Give them one limit, or write a transition for each."
            )


def _check_one_place_each(flow: Flow, limit: Node, system: System) -> None:
    """A step hands out as many places as the limit says, which holds only if each takes one."""
    taken, given = flow.exchange(flow.branches[0])

    def places(moved: float) -> np.ndarray:
        def lookup(node: Node) -> np.ndarray:
            kind, name = node.value
            values = np.ones(system.evaluator.shape(node.dims))
            if kind != "compartment":
                return system.values.get(name, values)
            values *= 8 * _NUDGE
            values.flat[0] += moved * (given.get(name, 0) - taken.get(name, 0))
            return values

        return system.evaluator(limit, lookup)

    # It may also stay as it is, as where a switch has closed the ward.
    with np.errstate(invalid="ignore"):
        falls = (places(0) - places(_NUDGE)) / _NUDGE
        wrong = np.minimum(abs(falls), abs(falls - 1)) > 1e-6 + 1e-11 * abs(places(0))
    if wrong.any():
        raise InputError(
            f"it is how many may still move, so it must fall by 1 for each who does, not by "
            f'{falls[wrong][0]:.4g}. If each takes two places, write "beds / 2 - total(H)".'
        )
