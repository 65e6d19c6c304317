"""The event loop for small models: several runs in lockstep, entirely in vector registers.

It is Gillespie's direct method with selects for branches. A lane whose next event would pass its
stop sits out until all have stopped. The generator runs on in idle lanes, so that it never waits
for the state, and each lane keeps the words as they were after its last event.

Rates that vary with time are thinned: candidates come at the upper bounds, and each is kept with
probability rate / bound. One that falls below the lower bound is kept whatever the rate is, so
the rate itself is seldom computed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from simcore._codegen.emit import Emitter
from simcore._expressions.tree import TIME, Node, substitute, symbol

if TYPE_CHECKING:
    from simcore._codegen.plan import Plan

_WORDS = "s0, s1, s2, s3"
# No threshold in time is crossed within a burst, so conditions may use the time at its start.
_NOW = symbol("now")


def lockstep_source(plan: Plan) -> str:
    states = {name: f"x{i}" for i, name in enumerate(plan.system.initial)}
    names = list(plan.system.flows)
    watches = [substitute(watch, {TIME: _NOW}) for watch in plan.watches]
    code = Emitter(lambda leaf: "f[TIME]" if leaf is _NOW else f"f[{plan.slots[leaf].first}]")
    code.lines.append("def fire(f, m, budget, _b, _c):")
    code.line("live = f[LIVE] != 0.0", "stop = f[STOP]", "clock = f[CLOCK]")
    code.line("reached = broken = short = live & ~live", "nulls = where(live, 0.0, 0.0)")
    code.line(*(f"s{i} = kept{i} = f[STREAM + {i}]" for i in range(4)))
    code.line(*(f"n{j} = nulls  # {name}" for j, name in enumerate(names)))
    for name, variable in states.items():
        node = plan.system.scope.names[name]
        code.line(f"{variable} = f[{plan.slots[node].first}]  # {name}")
        code.names[node] = variable
    roots = [*plan.rates, *plan.lower, *plan.upper, *watches]
    code.hoist(roots, lambda node: not node.uses & {"compartment", "time"})
    code.names[TIME] = "when"

    code.line("for _ in range(budget):")
    code.indent += 1
    if watches:
        code.line("live &= " + " & ".join(f"({code.value(w)} == 0.0)" for w in watches))
    _choose(code, plan)
    if plan.varies_in_time:
        _thin(code, plan)
    _apply(code, plan, states)
    code.indent -= 1

    code.line(*(f"f[STREAM + {i}] = kept{i}" for i in range(4)))
    for name, variable in states.items():
        code.line(f"f[{plan.slots[plan.system.scope.names[name]].first}] = {variable}")
    for j, name in enumerate(names):
        code.line(f"f[{plan.slots[plan.system.counts[name]].first}] += n{j}")
    code.line("f[WORK] += " + " + ".join(["nulls", *(f"n{j}" for j in range(len(names)))]))
    code.line("f[CLOCK] = clock", "f[TIME] = where(reached, stop, larger(clock, f[TIME]))")
    code.line("f[STATUS] = where(short, SHORT, f[STATUS])")
    if plan.varies_in_time:
        code.line("f[WINDOW_END] = where(broken, -INF, f[WINDOW_END])", "f[NULLS_LEFT] -= nulls")
    else:
        code.line("f[STATUS] = where(broken, BAD_RATE, f[STATUS])")
    code.line(f"return (_ + 1) * {10 + 3 * len(names)}")
    return "\n".join([*code.lines, ""])


def _choose(code: Emitter, plan: Plan) -> None:
    """Draw the time of the next event, and which transition it is."""
    rates = [code.value(rate) for rate in plan.upper]
    code.line(f"upto0 = {rates[0]}")
    code.line(*(f"upto{j} = upto{j - 1} + {rates[j]}" for j in range(1, len(rates))))
    last = len(rates) - 1
    checks = [*(f"({rate} >= 0.0)" for rate in rates), f"(upto{last} < INF)"]
    if plan.varies_in_time:
        checks.append("(nulls < f[NULLS_LEFT])")
    code.line(
        f"valid = live & {' & '.join(checks)}",
        "broken |= live & ~valid",
        f"u, {_WORDS} = next_uniform({_WORDS})",
        f"v, {_WORDS} = next_uniform({_WORDS})",
        f"when = clock - log_positive(u) / absolute(upto{last})",
        "live = valid & (when <= stop)",
        "reached |= valid & ~live",
        "if not any_of(live):",
        "    break",
        "clock = where(live, when, clock)",
        *(f"kept{i} = where(live, s{i}, kept{i})" for i in range(4)),
        f"pick = v * upto{last}",
    )
    for j in range(len(rates)):
        tests = [f" & (pick >= upto{j - 1})"] * (j > 0) + [f" & (pick < upto{j})"] * (j < last)
        code.line(f"fires{j} = live{''.join(tests)}")


def _thin(code: Emitter, plan: Plan) -> None:
    varying = [j for j, rate in enumerate(plan.rates) if "time" in rate.uses]

    def beyond(j: int, rate: Node) -> str:
        return f"(fires{j} & ~(pick{f' - upto{j - 1}' if j else ''} < {code.value(rate)}))"

    code.line(f"if any_of({' | '.join([beyond(j, plan.lower[j]) for j in varying])}):")
    code.indent += 1
    known = dict(code.names)
    for j in varying:
        code.line(
            f"null = {beyond(j, plan.rates[j])}",
            f"fires{j} &= ~null",
            "nulls += where(null, 1.0, 0.0)",
            # The caller finds the bad rate when it checks at the time where the lane stopped.
            f"live &= ~null | ({code.value(plan.rates[j])} >= ROUNDED_ZERO)",
        )
    code.names = known
    code.indent -= 1


def _apply(code: Emitter, plan: Plan, states: dict[str, str]) -> None:
    flows = list(plan.system.flows.values())
    for j, flow in enumerate(flows):
        if flow.hazard is None and flow.reactants:
            lacks = " | ".join(f"({states[c]} < {float(n)})" for c, n in flow.reactants.items())
            code.line(f"short |= fires{j} & ({lacks})", f"fires{j} &= ~short", "live &= ~short")
    for j, flow in enumerate(flows):
        code.line(f"n{j} = where(fires{j}, n{j} + 1.0, n{j})")
        for name, x in states.items():
            if change := flow.branches[0].products.get(name, 0) - flow.reactants.get(name, 0):
                code.line(f"{x} = where(fires{j}, {x} + {float(change)}, {x})")
