"""The event loop for small models: several runs in lockstep, entirely in vector registers.

It is Gillespie's direct method with selects for branches. Which event comes next does not depend
on when it comes, so the state and the generator run ahead in every lane without waiting for the
clock. An event is only *counted* while its lane is live, and when the loop ends each lane's state
is rebuilt from its counts. What ran ahead is thrown away unseen.

Rates that vary with time are thinned: candidates come at the upper bounds, and each is kept with
probability rate / bound. One that falls below the lower bound is kept whatever the rate is, so
the rate itself is seldom computed.
"""

from simcore._codegen.emit import source_file
from simcore._codegen.loop import WORDS, Loop
from simcore._codegen.plan import Plan

# The logarithm is slow to finish, so each is begun one turn before it is needed.
_DRAW_WAIT = (f"u, {WORDS} = next_uniform({WORDS})", "log_u = log_positive(u)")


def lockstep_source(plan: Plan) -> str:
    loop = Loop(plan)
    code = loop.code
    code.lines.append("def fire(frame, tables, budget, patience):")
    loop.load()
    # Counts are never negative, so a product of them needs watching only if its factor is.
    signs = [f"~({code.value(product[0])} >= 0.0)" for product in loop.products if product]
    code.line(
        "stop, allowed, nulls = frame[STOP], frame[DIRECT_LEFT], zero",
        "clock = when = frame[CLOCK]",
        "broken = short = parked = live & ~live",
        f"suspect = any_of({' | '.join(['broken', *signs])})",
        *(f"s{i} = kept{i} = frame[STREAM + {i}]" for i in range(4)),
        *_DRAW_WAIT,
        "turns = 0",
        "while turns < budget:",
    )
    code.indent += 1
    _choose(loop)
    if plan.varies_in_time:
        _thin(loop)
    _count(loop)
    loop.update_state()
    code.line(
        "turns += 1",
        "if any_of(began & ~live):",
        "    budget = min(budget, turns + patience) if any_of(live) else 0",
    )
    code.indent -= 1
    _finish(loop)
    return source_file(code.lines)


def _choose(loop: Loop) -> None:
    """Draw the time of the next event, and which transition it is."""
    code, last = loop.code, len(loop.flows) - 1
    pauses = ["(allowed <= turns)", *(f"({code.value(watch)} != 0.0)" for watch in loop.watches)]
    code.line(f"parked |= live & ({' | '.join(pauses)})", "live &= ~parked")
    signs = [f" & ({rate} >= 0.0)" for rate in loop.sum_rates()]
    watched = [sign for sign, product in zip(signs, loop.products, strict=True) if not product]
    if loop.varying:
        watched.append(" & (nulls < frame[NULLS_LEFT])")
    code.line(
        f"valid = live & (upto{last} < INF){''.join(watched)}",
        "if suspect:",
        f"    valid = valid{''.join(signs)}",
        "broken |= live & ~valid",
        f"v, {WORDS} = next_uniform({WORDS})",
        f"when = when - log_u / absolute(upto{last})",
        "live = valid & (when <= stop)",
        "clock = where(live, when, clock)",
        *(f"kept{i} = where(live, s{i}, kept{i})" for i in range(4)),
        *_DRAW_WAIT,
        f"pick = v * upto{last}",
        *(f"below{j} = pick < upto{j}" for j in range(last)),
    )
    for j in range(last + 1):
        tests = [f"~below{j - 1}"] * (j > 0) + [f"below{j}"] * (j < last)
        code.line(f"fires{j} = {' & '.join(tests) or 'live'}")


def _thin(loop: Loop) -> None:
    code, rates = loop.code, loop.plan.rates
    with code.block(f"if any_of(live & ({loop.unsure()})):"):
        for j in loop.varying:
            code.line(
                f"null = live & {loop.beyond(j, rates[j])}",
                f"fires{j} &= ~null",
                "nulls += where(null, 1.0, 0.0)",
                # The caller finds the bad rate when it checks at the time where the lane stopped.
                f"parked |= null & ~({code.value(rates[j])} >= ROUNDED_ZERO)",
                "live &= ~parked",
            )


def _count(loop: Loop) -> None:
    for j in range(len(loop.flows)):
        if lacks := [f"({loop.states[name]} < {float(n)})" for name, n in loop.needs(j).items()]:
            loop.code.line(f"short |= live & fires{j} & ({' | '.join(lacks)})", "live &= ~short")
    for j in range(len(loop.flows)):
        loop.code.line(f"n{j} = where(live & fires{j}, n{j} + 1.0, n{j})")


def _finish(loop: Loop) -> None:
    loop.store()
    code = loop.code
    code.line(
        *(f"frame[STREAM + {i}] = kept{i}" for i in range(4)),
        f"events = {' + '.join(['nulls', *(f'n{j}' for j in range(len(loop.flows)))])}",
        "frame[WORK] += events",
        "frame[DIRECT_LEFT] -= events",
        "frame[CLOCK] = clock",
        "reached = began & ~(live | broken | short | parked)",
        "frame[TIME] = where(reached, stop, where(began, larger(clock, frame[TIME]), frame[TIME]))",
        "frame[STATUS] = where(short, SHORT, frame[STATUS])",
    )
    if loop.varying:
        code.line(
            "frame[WINDOW_END] = where(broken, -INF, frame[WINDOW_END])",
            "frame[NULLS_LEFT] -= nulls",
        )
    else:
        code.line("frame[STATUS] = where(broken, BAD_RATE, frame[STATUS])")
    code.line(f"return turns * {10 + 2 * len(loop.flows)}")
