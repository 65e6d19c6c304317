"""Compartments that are passed through in stages, each of which is a compartment to the solvers."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from simcore._declaration.flows import Branch, Flow
from simcore._declaration.system import System
from simcore._declaration.transitions import Transition, ways_of
from simcore._declaration.values import check_whole
from simcore._errors import InputError, located
from simcore._expressions.tree import apply

MAX_STAGES = 1000


def parts_of(
    compartments: Collection[str], transitions: Mapping[str, Transition]
) -> dict[str, tuple[str, ...]]:
    """The stages of each compartment, or the compartment itself if it has none."""
    parts: dict[str, tuple[str, ...]] = {name: (name,) for name in compartments}
    for name, declared in transitions.items():
        with located(f"transitions.{name}"):
            if (count := check_whole("stages", declared.stages, 1, MAX_STAGES)) == 1:
                continue
            if declared.hazard is None:
                raise InputError("stages apply to a hazard, whose inverse is the mean wait.")
            for source in (c for taken, _ in ways_of(declared, compartments) for c in taken):
                if len(parts[source]) > 1:
                    raise InputError(
                        f"another transition gives {source} stages already. For one wait with "
                        'two outcomes, write to = { A = "p", B = "1 - p" }.'
                    )
                parts[source] = tuple(f"{source} stage {n + 1}" for n in range(count))
    return parts


def stage_steps(flow: Flow, stages: int, system: System) -> Iterator[Flow]:
    """The flows from each stage to the next, which are not counted."""
    if stages > 1 and flow.hazard:
        parts = system.compartments[next(iter(flow.reactants))]
        if system.scope.names[parts[0]].dims != flow.dims:
            raise InputError("with stages, the source must have all the strata of its targets.")
        for part, following in pairwise(parts):
            step = Branch(f"{flow.transition} into {following}", {following: 1})
            moved = replace(
                flow, reactants={part: 1}, branches=(step,), hazard=flow.hazard * stages
            )
            yield replace(moved, move=None, infection=False)


def by_stage(flow: Flow, stages: int, system: System) -> Iterator[Flow]:
    """The flow out of each stage that it applies to. Arrivals enter the first stage.

    Whoever only changes stratum, or takes part and stays, keeps their stage.
    """
    parts, names = system.compartments, system.scope.names

    def at(counts: dict[str, int], kept: dict[str, str]) -> dict[str, int]:
        placed: Counter[str] = Counter()
        for name, count in counts.items():
            placed[kept.get(name, parts[name][0])] += 1
            placed[parts[name][0]] += count - 1
        return dict(+placed)

    def leaving(source: dict[str, str], kept: dict[str, str], label: str) -> Flow:
        branches = (
            replace(b, name=b.name + label, products=at(b.products, kept)) for b in flow.branches
        )
        return replace(flow, reactants=at(flow.reactants, source), branches=tuple(branches))

    staged = [name for name in flow.reactants if len(parts[name]) > 1]
    if not staged:
        yield leaving({}, {}, "")
        return
    name = staged[0]
    if flow.dwell or flow.reversible or sum(flow.reactants[each] for each in staged) > 1:
        raise InputError(
            f"{name} has stages, so a transition can take only one from it, and not by a dwell "
            "or in reverse. Write the stages out as compartments."
        )
    if stages > 1 and flow.hazard:
        yield replace(leaving({name: parts[name][-1]}, {}, ""), hazard=flow.hazard * stages)
        return
    for part in parts[name]:
        own = leaving({name: part}, {name: part}, f" in {part}")
        if flow.rate:
            # With nobody in any stage, the first is asked, and is found short as any source is.
            none = flow.rate if part == parts[name][0] else 0
            share = flow.rate * names[part] / names[name]
            rate = apply("where", apply("less", 0, names[name]), share, none)
            own = replace(own, rate=rate, shared=flow.rate)
        yield own
