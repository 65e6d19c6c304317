"""Compartments whose `over` leaves out a stratum, which they have all the same."""

from collections.abc import Iterator

from simcore._declaration.parameters import Parameter
from simcore._declaration.sections import Sections
from simcore._errors import InputError, listing
from simcore._expressions.tree import symbols


def repeated_counts(model: Sections) -> Iterator[tuple[str, str]]:
    """Each compartment, and a stratum in whose every label its initial counts are repeated."""
    for name, count in model.compartments.items():
        for stratum, labels in model.strata.items():
            if isinstance(count, Parameter) and stratum not in count.over and len(labels) > 1:
                yield name, stratum


def how_to_repeat(name: str) -> str:
    return (
        "To have these counts in each, declare them as a parameter, such as "
        f'{name}_start, and write {name} = "{name}_start".'
    )


def check_no_pools(model: Sections) -> None:
    """Refuse compartments that read as one pool shared by a stratum, as mosquitoes are by ages.

    They never exchange individuals with any that has the stratum, yet rates tie them to one.
    """
    repeated = list(repeated_counts(model))
    if not repeated:
        return
    system, ties = model._system, []
    for flow in system.flows.values():
        read = {node.value[1] for node in symbols([flow.rate] if flow.rate else [], "compartment")}
        for branch in flow.branches:
            taken, given = flow.exchange(branch)
            moved = {*taken, *given}
            ties.append((moved, read | {*flow.reactants} | moved, flow.move))
    for name, stratum in repeated:
        pool = {name}
        while more := {n for moved, _, _ in ties if moved & pool for n in moved} - pool:
            pool |= more
        ways = {system.scope.matrices.get(str(move), move) for own, _, move in ties if own & pool}
        if stratum in ways or any((other, stratum) not in repeated for other in pool):
            continue
        tied_to = {n for _, tied, _ in ties if tied & pool for n in tied}
        if outside := sorted(n for n in tied_to if (n, stratum) not in repeated):
            raise InputError(
                f"compartments.{name}: its over leaves out {stratum}, but every compartment has "
                f"all the strata. Each {stratum} would get its own {listing(sorted(pool))}, and "
                f"not one pool beside {listing(outside)}. {how_to_repeat(name)} For one pool, "
                f"share its counts and arrivals among the labels, and read it with "
                f"total({name}, {stratum})."
            )
