"""Which methods honour which features. What a method cannot honour, it refuses by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from simcore._codegen.plan import Plan, sole_source
from simcore._declaration.flows import Flow
from simcore._errors import InputError
from simcore._expressions.tree import symbols
from simcore._kernel.solvers import METHODS

_NO_METHOD = "No method supports all of this model as it stands."


@dataclass(frozen=True)
class _Refusal:
    place: str
    feature: str
    mend: str = ""


def check_supported(plan: Plan, method: str) -> None:
    """Refuse the first feature that the method lacks, and name the methods that have them all."""
    for refusal in _lacking(plan, method):
        able = " or ".join(repr(other) for other in METHODS if not any(_lacking(plan, other)))
        advice = f"{'Or use' if refusal.mend else 'Use'} {able}." if able else _NO_METHOD
        raise InputError(
            f"{refusal.place}: the method {method!r} does not support {refusal.feature}. "
            + f"{refusal.mend} {advice}".strip()
        )


def _lacking(plan: Plan, method: str) -> Iterator[_Refusal]:
    system, can = plan.system, METHODS[method]
    if system.people and not can.only_events:
        yield _Refusal("people", "people, who move one at a time")
    for name in system.levels if can.only_events else ():
        yield _Refusal(f"levels.{name}", "levels, which change between events")
    for flow, rate in zip(system.flows.values(), plan.rates, strict=True):
        place = f"transitions.{flow.transition}"
        if flow.supply:
            if any(n.uses & {"draw", "dt"} for n in (flow.supply, flow.priority) if n):
                raise InputError(f"{place}: a supply and its priority cannot use draws or dt.")
            if can.fires_events and flow.supply.uses & {"compartment", "level"}:
                mend = "Let an event set a parameter that the supply uses."
                yield _Refusal(place, "a supply that depends on the state", mend)
        if not can.fixed_step and rate.uses & {"draw", "dt"}:
            if flow.noise:
                feature = "noise"
            elif "draw" in rate.uses:
                feature = f"the draw {symbols([rate], 'draw')[0].value[1]!r} in a rate"
            else:
                feature = "dt in a rate"
            yield _Refusal(place, f"{feature}, which is defined by a fixed step")
        if flow.reversible and can.whole:
            yield _Refusal(
                place,
                "a net rate, as of a reversible reaction or a fractional stoichiometry",
                "That is no propensity. Write each way as a transition with whole counts; if it "
                "only ever runs one way, set reversible to false.",
            )
        if flow.dwell:
            if can.clocks is None:
                yield _Refusal(
                    place,
                    "dwell",
                    'Write a gamma wait of shape k as hazard = "1 / mean" with stages = k.',
                )
            steady = [flow.dwell.first, flow.dwell.second, *(b.probability for b in flow.branches)]
            if any("time" in plan.lowered(node).uses for node in steady if node):
                raise InputError(
                    f"{place}: a dwell cannot use a linear schedule or a spline. Use a step one, "
                    "with enough times to follow the line."
                )
            if rival := _interrupted_dwell(flow, system.flows):
                raise InputError(
                    f"{place}: a move by a dwell would restart the wait for {rival!r}, since an "
                    "individual has one clock. A move with a hazard keeps the clock, though its "
                    "own wait is then exponential."
                )
        products = {} if flow.move else flow.branches[0].products
        takes = any(count > products.get(c, 0) for c, count in flow.reactants.items())
        if can.fixed_step and takes and sole_source(flow) is None:
            feature = "a transition that takes several individuals at once"
            yield _Refusal(place, feature)
    for name, trigger in system.triggers.items():
        place, values = f"events.{name}", list(trigger.assignments.values())
        draws = symbols(values, "draw")
        if not can.whole and draws:
            yield _Refusal(place, f"the draw {draws[0].value[1]!r}")
        arguments = [n for d in draws for n in (system.draws[d].first, system.draws[d].second)]
        if symbols([trigger.condition, *values, *arguments], "dt"):
            raise InputError(f"{place}: dt has a meaning only in rates.")
        if can.fires_events and name in plan.needs_continuous_time:
            yield _Refusal(
                place,
                "this use of t, or of a linear schedule or a spline, in a condition",
                "Compare t itself with parameters, as in t >= 30, or add 'every' and once = true "
                "to test the condition at set times. Without once, it happens at each of them "
                "where that is true.",
            )


def _interrupted_dwell(flow: Flow, flows: Mapping[str, Flow]) -> str | None:
    """Another dwell in the compartment within which this one moves individuals."""
    if flow.move and any(branch.products == flow.reactants for branch in flow.branches):
        for other in flows.values():
            if other is not flow and other.dwell and other.reactants == flow.reactants:
                return other.transition
    return None
