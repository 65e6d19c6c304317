"""From one declared transition to its flows: one for each source, branch, stage and overflow."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from simcore._declaration.distributions import WAITING_TIMES, Distribution, read_distribution
from simcore._declaration.flows import Branch, Flow
from simcore._declaration.places import with_limit
from simcore._declaration.rules import without
from simcore._declaration.stages import by_stage, stage_steps
from simcore._declaration.system import System
from simcore._declaration.transitions import Counts, Transition, read_sum, ways_of
from simcore._declaration.values import check_flag
from simcore._errors import InputError, listing, located, unknown
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, apply, number, symbols

_KINDS = ("hazard", "rate", "dwell", "supply")
# The keys that only some kinds of transition take.
_ONLY_WITH = {
    "noise": ("hazard", "rate"),
    "move": ("hazard", "rate", "dwell"),
    "limit": ("hazard", "rate", "supply"),
    "overflow": ("hazard", "rate"),
    "priority": ("supply",),
}
_WITHOUT_ONE_SOURCE = {
    "hazard": "For anything else, write the total as rate, with the counts multiplied in.",
    "dwell": "Let a transition with a rate fill a compartment, and give that the dwell.",
    "supply": "For arrivals, write rate.",
}


def flows_of(name: str, declared: Transition, system: System) -> dict[str, Flow]:
    kind, ways = _kind_of(declared), ways_of(declared, system.compartments)
    flows: list[Flow] = []
    for taken, given in ways:
        if kind != "rate" and list(taken.values()) != [1]:
            raise InputError(
                f"a {kind} applies to each individual of one source, so 'from' must name "
                f"one compartment. {_WITHOUT_ONE_SOURCE[kind]}"
            )
        label = name if len(ways) == 1 else f"{name} from {next(iter(taken))}"
        whole = _one_way(name, label, declared, taken, given, system)
        flows += stage_steps(whole, declared.stages, system)
        for flow in _both_ways(whole) if whole.reversible else _by_branch(whole, system):
            flows += by_stage(flow, declared.stages, system)
    if len(ways) > 1 and kind == "rate":
        raise InputError("a rate is a total, and several sources share none. Write a hazard.")
    if len({flow.dims for flow in flows}) > 1:
        raise InputError("its sources differ in their strata. Write a transition for each kind.")
    flows = [_per_head(flow, system.scope) for flow in flows]
    if declared.limit is not None:
        with located("limit"):
            overflow = read_sum(declared.overflow, system.compartments)
            flows = with_limit(flows, system.scope.read(declared.limit), overflow, system)
    if len(flows) == 1:
        return {name: flows[0]}
    return {flow.branches[0].name: flow for flow in flows}


def _kind_of(declared: Transition) -> str:
    kinds = [key for key in _KINDS if getattr(declared, key) is not None]
    if len(kinds) != 1:
        raise InputError(
            "give exactly one of hazard (for each individual), rate (in total), dwell (a waiting "
            f"time) and supply (so many in a unit of time); it has {' and '.join(kinds) or 'none'}."
        )
    for key, allowed in _ONLY_WITH.items():
        if getattr(declared, key) is not None and kinds[0] not in allowed:
            raise InputError(f"{key} applies to a {' or a '.join(allowed)}, not to a {kinds[0]}.")
    if declared.overflow is not None and declared.limit is None:
        raise InputError("overflow has no meaning without limit.")
    if kinds == ["supply"] and (isinstance(declared.target, Mapping) or declared.infection):
        raise InputError("a supply has one target, and is no infection.")
    extras = (declared.noise, declared.move, declared.infection, declared.limit)
    plain = kinds == ["rate"] and not any(extras) and not isinstance(declared.target, Mapping)
    if check_flag("reversible", declared.reversible) and not plain:
        raise InputError(
            "a reversible transition has a rate, and no noise, move, infection, limit or branches."
        )
    return kinds[0]


def _one_way(
    name: str, label: str, declared: Transition, taken: Counts, given: list[Counts], system: System
) -> Flow:
    """Its `hazard` or `rate` is as written, and it has all of its branches."""
    scope, read = system.scope, {}
    for key in ("hazard", "rate", "supply", "priority"):
        if getattr(declared, key) is not None:
            with located(key):
                read[key] = scope.read(getattr(declared, key))
    branches = [Branch(label, given[0], counted_as=(name,))]
    if isinstance(declared.target, Mapping):
        with located("to"):
            branches = [
                Branch(f"{label}_to_{to}", {to: 1}, scope.read(share), (name, f"{name}_to_{to}"))
                for to, share in declared.target.items()
            ]
    touched = [*taken, *(product for each in given for product in each)]
    flow = Flow(
        name,
        frozenset().union(*(scope.names[compartment].dims for compartment in touched)),
        taken,
        tuple(branches),
        move=declared.move,
        infection=check_flag("infection", declared.infection),
        reversible=bool(declared.reversible),
    )
    flow = replace(flow, hazard=read.get("hazard"), rate=read.get("rate"))
    flow = replace(flow, supply=read.get("supply"), priority=read.get("priority"))
    if declared.dwell is not None:
        with located("dwell"):
            flow = replace(flow, dwell=_read_dwell(declared.dwell, flow, scope))
    if declared.noise is not None:
        with located("noise"):
            intensity = without(scope.read(declared.noise), "draw", because="it is a draw itself")
        flow = replace(flow, noise=Distribution("noise", intensity))
    _check_move(flow, scope)
    _check_strata(flow, scope)
    return flow


def _read_dwell(text: str, flow: Flow, scope: Scope) -> Distribution:
    if isinstance(text, int | float):
        raise InputError(
            f'write "fixed({text:g})" for exactly that long, or "exponential(mean={text:g})" or '
            f'"gamma(mean={text:g}, shape=4)" for that long on average.'
        )
    dwell = read_distribution(text, scope, WAITING_TIMES)
    for node in filter(None, (dwell.first, dwell.second, *(b.probability for b in flow.branches))):
        because = "waiting times and their branches depend on parameters and step schedules alone"
        without(node, "compartment", "level", "draw", "time", "dt", because=because)
    if min(dwell.values, default=0) < 0:
        raise InputError("a waiting time cannot be negative.")
    return dwell


def _check_move(flow: Flow, scope: Scope) -> None:
    products = flow.branches[0].products
    if flow.move is None:
        if not flow.reactants and not products:
            raise InputError("give 'from', 'to' or both.")
        return
    if isinstance(flow.move, str) and flow.move in scope.derived_matrices:
        raise InputError("a move needs a declared matrix, and not a derived one.")
    if not isinstance(flow.move, str) or flow.move not in {**scope.strata, **scope.matrices}:
        raise unknown("stratum or matrix", flow.move, [*scope.strata, *scope.matrices])
    if not products:
        raise InputError("a move needs 'to': the compartment to arrive in.")
    if (stratum := scope.matrices.get(flow.move, flow.move)) not in flow.dims:
        raise InputError(f"it moves by {stratum}, which its compartments do not have.")
    if flow.dwell and flow.move in scope.matrices:
        raise InputError(
            "a dwell can move to the next label, but not by a matrix. Let it lead to a compartment "
            "that is left at once, by a move with a very large hazard."
        )


def _check_strata(flow: Flow, scope: Scope) -> None:
    parts = [flow.hazard, flow.rate, flow.supply, flow.priority]
    parts += [branch.probability for branch in flow.branches]
    parts += [n for law in (flow.dwell, flow.noise) if law for n in (law.first, law.second)]
    if extra := sorted(frozenset().union(*(n.dims for n in parts if n)) - flow.dims):
        raise InputError(
            f"it varies over {listing(extra)}, which its compartments do not have. "
            f"Add that up with total(..., {extra[0]}), or pick one label."
        )
    speed = flow.hazard or flow.rate
    for name in flow.reactants:
        kept = all(branch.products.get(name) == flow.reactants[name] for branch in flow.branches)
        missing = sorted(flow.dims - scope.names[name].dims - (speed.dims if speed else set()))
        if missing and not kept:
            raise InputError(
                f"{name} has no {missing[0]}, and nothing says which {missing[0]} those who leave "
                f"it go to. Give it a hazard or rate for each {missing[0]}: they compete."
            )


def _by_branch(flow: Flow, system: System) -> Iterator[Flow]:
    """Branches on a hazard or a rate are flows that compete."""
    shares = [branch.probability for branch in flow.branches if branch.probability]
    if flow.dwell or not shares:
        yield flow
        return
    with located("to"):
        valid = _adding_up(shares, system)
    for branch, share in zip(flow.branches, shares, strict=True):
        # A negative rate stops the run, and the message then gives the probabilities.
        share = share if valid is None else apply("where", valid, share, -1)
        hazard, rate = (node and node * share for node in (flow.hazard, flow.rate))
        yield replace(flow, branches=(replace(branch, probability=None),), hazard=hazard, rate=rate)


def _adding_up(shares: list[Node], system: System) -> Node | None:
    """A test that probabilities add up to 1, or None if they do so whatever their symbols are."""
    total, random = sum(shares[1:], shares[0]), np.random.default_rng(0)
    without(total, "draw", because="a branch is a draw itself")
    trials = {
        node: np.exp(random.normal(0, 3, (64, *system.evaluator.shape(node.dims))))
        for node in symbols([total])
    }
    sums = system.evaluator(total, trials.__getitem__)
    if np.isfinite(sums).any() and (np.abs(sums[np.isfinite(sums)] - 1) < 1e-9).all():
        return None
    if not total.uses:
        raise InputError(f"the probabilities add up to {sums.item():.10g}, not 1.")
    if total.uses & {"time", "compartment", "level"}:
        raise InputError(
            "the probabilities do not always add up to 1. Write the last as 1 - the others."
        )
    return apply("less", apply("absolute", total - 1), 1e-9)


def _both_ways(flow: Flow) -> list[Flow]:
    """A reversible flow as two, of which one at a time has the net rate."""
    assert flow.rate
    forward, backward = (f"{flow.transition}_{way}" for way in ("forward", "backward"))
    negative, products = apply("less", flow.rate, 0), flow.branches[0].products
    rates = apply("where", negative, 0, flow.rate), apply("where", negative, -flow.rate, 0)
    there = Branch(forward, products, counted_as=(flow.transition, forward))
    back = Branch(backward, flow.reactants, counted_as=(backward,))
    return [
        replace(flow, branches=(there,), rate=rates[0]),
        replace(flow, reactants=products, branches=(back,), rate=rates[1], reversible=False),
    ]


def _per_head(flow: Flow, scope: Scope) -> Flow:
    """Multiply in any noise, and turn a hazard into a rate."""
    if flow.noise:
        hazard, rate = (node and node * flow.noise_symbol for node in (flow.hazard, flow.rate))
        flow = replace(flow, hazard=hazard, rate=rate)
    if flow.hazard is None:
        return flow
    # An empty source has no exits, even where its hazard is 0 / 0.
    size = scope.names[next(iter(flow.reactants))]
    return replace(flow, rate=apply("where", apply("less", 0, size), flow.hazard * size, number(0)))
