"""Moves that are written in two halves: an exit, and an arrival at the same rate."""

from dataclasses import replace
from functools import cache

import numpy as np

from simcore._internals import Flow, Node, System


def with_halves_joined(system: System) -> System:
    """The same mean flows, in a form that says who becomes whom, if an infection is in halves.

    Rates can be spelled in many ways, so they are compared at arbitrary values of their symbols.
    """
    plain = {name: flow for name, flow in system.flows.items() if _is_plain(flow)}
    arrivals = {name: flow for name, flow in plain.items() if not flow.reactants}
    if not any(flow.infection for flow in arrivals.values()):
        return system
    random, flows, joined = np.random.default_rng(0), dict(system.flows), False

    @cache
    def anything(leaf: Node) -> np.ndarray:
        return random.uniform(0.2, 0.8, system.evaluator.shape(leaf.dims))

    def is_matched(leaving: Flow, names: list[str]) -> bool:
        rates = [flow.rate for flow in (leaving, *map(arrivals.__getitem__, names)) if flow.rate]
        with np.errstate(all="ignore"):
            out, *into = (system.evaluator(rate, anything) for rate in rates)
        alike = all(arrivals[name].dims == leaving.dims for name in names)
        return alike and bool(out.any()) and np.allclose(out, sum(into), rtol=1e-9, atol=0)

    for name, leaving in plain.items():
        if not leaving.reactants or leaving.branches[0].products:
            continue
        # An arrival may have a counter beside it, and infections may be shared among courses.
        whole = [other for other in arrivals if is_matched(leaving, [other])]
        shared = [other for other, flow in arrivals.items() if flow.infection]
        if not whole and shared and is_matched(leaving, shared):
            for other in shared:
                flows[other] = replace(arrivals.pop(other), reactants=leaving.reactants)
            joined = True
            del flows[name]
        elif whole:
            halves = [arrivals.pop(other) for other in whole]
            products = {n: k for flow in halves for n, k in flow.branches[0].products.items()}
            infection = any(flow.infection for flow in halves)
            branch = replace(leaving.branches[0], products=products)
            flows = {other: flow for other, flow in flows.items() if other not in whole}
            flows[name] = replace(leaving, branches=(branch,), infection=infection)
            joined |= infection
    return replace(system, flows=flows) if joined else system


def _is_plain(flow: Flow) -> bool:
    special = flow.limit or flow.supply or flow.overflow_of or flow.move or flow.reversible
    return bool(flow.rate) and len(flow.branches) == 1 and not special
