"""The event loop of uniformised batches. `simcore._kernel.batches` says why they are exact.

A batch is offered only where interval arithmetic shows that, in every state within its reach,
every rate is valid, no reactant is lacking and no event's condition changes. The loop then needs
no checks. Anywhere else, or where the bound is too loose to pay, the direct method takes over.
"""

import math
from functools import reduce

from simcore._codegen.bounds import Interval, bounds
from simcore._codegen.emit import source_file
from simcore._codegen.loop import WORDS, Loop
from simcore._codegen.plan import Plan
from simcore._codegen.regroup import as_mass_action
from simcore._expressions.tree import Node, apply, number
from simcore._kernel.layout import BATCH

_LOOSEST_BOUND = 1.3
# Finding a candidate's time is slow, so few may fall between a varying rate's bounds.
_LOOSEST_WINDOW = 1.03


def batches_source(plan: Plan) -> str:
    loop = Loop(plan)
    code, offer, count = loop.code, _offer(loop), len(loop.flows)
    code.lines.append("def fire_batches(frame, tables, budget):")
    loop.load(offer)
    code.line("done = 0")
    with code.block("while done < budget:"):
        with code.block("if any_of(live & (frame[BATCH_LEFT] == 0.0)):"):
            code.line(f"frame[OFFER] = {code.value(offer)}")
        code.line(
            "turns = call(tables.plan_batches, frame, tables)",
            "take, bound = frame[TAKE], frame[BATCH_BOUND]",
            *(f"s{i} = frame[STREAM + {i}]" for i in range(4)),
        )
        with code.block("for turn in range(turns):"):
            _candidate(loop)
        code.line(
            *(f"frame[STREAM + {i}] = s{i}" for i in range(4)),
            f"done += {BATCH}",
            "if any_of(live & (frame[LIVE] == 0.0)):",
            "    break",
        )
    loop.store()
    code.line(f"return done * {4 + count}")
    return source_file(code.lines)


def _candidate(loop: Loop) -> None:
    code, count = loop.code, len(loop.flows)
    code.line(
        "going = take > 0.0",
        "take -= 1.0",
        f"v, w0, w1, w2, w3 = next_uniform({WORDS})",
        *(f"s{i} = where(going, w{i}, s{i})" for i in range(4)),
        "pick = where(going, v * bound, INF)",
    )
    loop.sum_rates()
    for j in range(count):
        code.line(
            f"below{j} = pick < upto{j}", f"fires{j} = below{j}" + f" & ~below{j - 1}" * (j > 0)
        )
    if loop.varying:
        code.line(f"unsure = {loop.unsure()}")
        with code.block("if any_of(unsure):"):
            code.line(
                "call(tables.candidate_times, frame, tables, mask_bits(unsure), turn)",
                "when = frame[AT]",
            )
            for j in loop.varying:
                code.line(f"fires{j} &= ~(unsure & {loop.beyond(j, loop.plan.rates[j])})")
    code.line(*(f"n{j} = where(fires{j}, n{j} + 1.0, n{j})" for j in range(count)))
    if loop.varying:
        loop.update_state()
        return
    # The next turn waits for the state, so its change is chosen straight from the comparisons.
    for name, x in loop.states.items():
        changes, change = [*loop.changes(name), 0.0], "0.0"
        for j in reversed(range(count)):
            if changes[j] != changes[j + 1]:
                code.line(f"change_{x}_{j} = where(below{j}, {changes[j]}, {change})")
                change = f"change_{x}_{j}"
        code.line(f"{x} = {x} + {change}")


def _offer(loop: Loop) -> Node:
    """The bound on the total rate for a batch from the present state, or 0 for no batch."""
    plan, names = loop.plan, loop.plan.system.scope.names
    reach: dict[Node, Interval] = {}
    for name in loop.states:
        x, changes = names[name], [0.0, *loop.changes(name)]
        low = apply("maximum", x + BATCH * min(changes), 0) if min(changes) else x
        reach[x] = low, x + BATCH * max(changes) if max(changes) else x

    def extremes(rate: Node) -> Interval:
        """Something that is negative if the rate can be, and the most that the rate can be."""
        if product := as_mass_action(rate):
            return product[0], reduce(
                Node.__mul__, [reach[names[n]][1] for n in product[1]], product[0]
            )
        return bounds(rate, reach)

    def total(nodes: list[Node]) -> Node:
        return reduce(Node.__add__, nodes)

    bound, lowest = total([extremes(rate)[1] for rate in plan.upper]), total(plan.lower)
    tests = [
        apply("less", bound, math.inf),
        apply("less_equal", bound, lowest * _LOOSEST_BOUND),
        # With less than a batch in a unit of time, most batches would be cut by outputs.
        apply("less_equal", BATCH, lowest),
        *(apply("less_equal", 0, extremes(rate)[0]) for rate in plan.lower),
        *(apply("equal", bounds(watch, reach)[1], 0) for watch in loop.watches),
    ]
    if loop.varying:
        tests.append(apply("less_equal", total(plan.upper), lowest * _LOOSEST_WINDOW))
    for j in range(len(loop.flows)):
        tests += [
            apply("less_equal", n, reach[names[name]][0]) for name, n in loop.needs(j).items()
        ]
    return reduce(lambda offer, test: apply("where", test, offer, number(0)), tests, bound)
