"""Filtering each label of a stratum by its own reports, and what stands in the way of that.

This is the block particle filter of Rebeschini and van Handel (2015), doi:10.1214/14-AAP1061.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

from simcore import InputError
from simcore._inputs import check_choice
from simcore._internals import AGGREGATES, Node, System, symbols, walk
from simcore.analysis._filtering.reports import Reports

# The kinds of symbol in which runs differ by chance.
_BY_CHANCE = frozenset({"compartment", "level", "count", "fired", "draw"})


def check_blocks(system: System, reports: Reports, stratum: str | None) -> None:
    """Refuse whatever would belong to no block, or to several."""
    if stratum is None:
        return
    if system.people:
        raise InputError("blocks cannot split a model of [people], whose contacts join them all.")
    if not system.dims:
        raise InputError("blocks are the labels of a stratum, and the model has no [strata].")
    check_choice("stratum for blocks", stratum, tuple(system.scope.strata))
    for obstacle in (
        *_shared_state(system, stratum),
        *_shared_places(system, stratum),
        *_shared_events(system, stratum),
        *_shared_reports(system, reports, stratum),
    ):
        raise InputError(f"blocks cannot split {obstacle}")


def advice_on_blocks(system: System, reports: Reports) -> str:
    """A sentence for a filter that has collapsed without blocks, if it could have had some."""
    strata = system.scope.strata
    for stratum in sorted(strata, key=lambda name: -len(strata[name])):
        with suppress(InputError):
            check_blocks(system, reports, stratum)
            if len(strata[stratum]) > 1:
                return (
                    f" If {stratum} holds places that are only loosely coupled, filter each by "
                    f"its own reports, with blocks={stratum!r} (--blocks)."
                )
    return ""


def pools_state(system: System, roots: Iterable[Node], stratum: str) -> bool:
    """Whether some expression gathers, from several labels, values in which runs differ."""
    for node in walk(roots):
        if node.op in AGGREGATES and _is_random(system, node.args[0]):
            mixes = node.op == "mix" and system.matrices[node.value].stratum == stratum
            if mixes or stratum in node.args[0].dims - node.dims:
                return True
    return False


def _shared_state(system: System, stratum: str) -> Iterator[str]:
    for name in (*system.compartments, *system.levels):
        if stratum not in system.scope.names[name].dims:
            yield f"{name!r}, which all of {stratum} share. Add {stratum} to its over."
    for flow in system.flows.values():
        if flow.dwell:
            yield (
                f"the clocks of the dwell {flow.transition!r}. Write a gamma wait of shape k as "
                'hazard = "1 / mean" with stages = k.'
            )


def _shared_places(system: System, stratum: str) -> Iterator[str]:
    for flow in system.flows.values():
        for key, node in (("supply", flow.supply), ("limit", flow.limit)):
            if node and (stratum not in node.dims or pools_state(system, [node], stratum)):
                yield (
                    f"the {key} of {flow.transition!r}, which all of {stratum} share. Give each "
                    f"{stratum} its own."
                )


def _shared_events(system: System, stratum: str) -> Iterator[str]:
    """An event may act on all labels at once, as long as it does the same in every particle."""
    for event, trigger in system.triggers.items():
        if _is_random(system, trigger.condition):
            if trigger.stop:
                yield f"the event {event!r}, which stops a whole run. Leave it out."
            if stratum not in trigger.condition.dims:
                yield (
                    f"the event {event!r}, whose condition is one for all of {stratum}. Give it a "
                    f"time, or a condition in each {stratum}."
                )
        for target, value in trigger.assignments.items():
            if stratum not in target.dims and _is_random(system, value):
                yield (
                    f"{target.value[1]!r}, which all of {stratum} share and {event!r} changes by "
                    f"chance. Add {stratum} to its over, or make it a schedule with priors."
                )


def _shared_reports(system: System, reports: Reports, stratum: str) -> Iterator[str]:
    for name in reports.values:
        observation = system.observations[name]
        shared_out = observation.shares and observation.shares.over == stratum
        pooled = pools_state(system, observation.expressions, stratum)
        if shared_out or pooled or stratum not in observation.dims:
            yield (
                f"the observation {name!r}, which does not belong to one {stratum}. Leave its "
                "column out of the data."
            )


def _is_random(system: System, root: Node) -> bool:
    """Whether an expression can differ between particles that have the same parameters."""
    seen: set[Node] = set()
    waiting = [root]
    while waiting:
        if any(node.uses & _BY_CHANCE for node in waiting):
            return True
        used = {*symbols(waiting, "parameter")} - seen
        seen |= used
        waiting = [
            node
            for trigger in system.triggers.values()
            for target in used & trigger.assignments.keys()
            for node in (trigger.condition, trigger.assignments[target])
        ]
    return False
