"""Which methods honour which features. What a method cannot honour, it refuses by name."""

from collections.abc import Mapping

from simcore._codegen.plan import Plan, sole_source
from simcore._declaration.transitions import Flow
from simcore._errors import InputError
from simcore._expressions.tree import symbols
from simcore._kernel.solvers import METHODS


def check_supported(plan: Plan, method: str) -> None:
    system, can = plan.system, METHODS[method]

    def refuse(place: str, feature: str, advice: str) -> InputError:
        return InputError(f"{place}: the method {method!r} does not support {feature}. {advice}")

    for (name, flow), rate in zip(system.flows.items(), plan.rates, strict=True):
        place = f"transitions.{name}"
        if not can.fixed_step and rate.uses & {"draw", "dt"}:
            if flow.noise:
                feature = "noise"
            elif "draw" in rate.uses:
                feature = f"the draw {symbols([rate], 'draw')[0].value[1]!r} in a rate"
            else:
                feature = "dt in a rate"
            raise refuse(place, feature, "It is defined by a fixed step: use 'binomial'.")
        if flow.dwell:
            if can.clocks is None:
                raise refuse(place, "dwell", "Write the wait as stages with hazards.")
            steady = [flow.dwell.first, flow.dwell.second, *(b.probability for b in flow.branches)]
            if any("time" in plan.lowered(node).uses for node in steady if node):
                raise InputError(f"{place}: a dwell cannot use a linear schedule. Use a step one.")
            if rival := _interrupted_dwell(flow, system.flows):
                raise InputError(
                    f"{place}: a move by a dwell would restart the wait for {rival!r}, since an "
                    "individual has one clock. Give this move a hazard, which keeps the clock."
                )
        products = {} if flow.move else flow.branches[0].products
        takes = any(count > products.get(c, 0) for c, count in flow.reactants.items())
        if can.fixed_step and takes and sole_source(flow) is None:
            feature = "a transition that takes several individuals at once"
            raise refuse(place, feature, "Use 'tau' or 'exact'.")
    for name, trigger in system.triggers.items():
        place, values = f"events.{name}", list(trigger.assignments.values())
        draws = symbols(values, "draw")
        if not can.whole and draws:
            raise refuse(place, f"the draw {draws[0].value[1]!r}", "Use a stochastic method.")
        arguments = [n for d in draws for n in (system.draws[d].first, system.draws[d].second)]
        if symbols([trigger.condition, *values, *arguments], "dt"):
            raise InputError(f"{place}: dt has a meaning only in rates.")
        if can.fires_events and name in plan.needs_continuous_time:
            raise refuse(
                place,
                "this use of t, or of a linear schedule, in a condition",
                "Compare t itself with parameters, as in t >= 30, or add 'every' to test the "
                "condition at set times.",
            )


def _interrupted_dwell(flow: Flow, flows: Mapping[str, Flow]) -> str | None:
    """Another dwell in the compartment within which this one moves individuals."""
    if flow.move and any(branch.products == flow.reactants for branch in flow.branches):
        for name, other in flows.items():
            if other is not flow and other.dwell and other.reactants == flow.reactants:
                return name
    return None
