"""The event loop for small models: several runs in lockstep, entirely in vector registers.

It is Gillespie's direct method with selects for branches. Which event comes next does not depend
on when it comes, so the state and the generator run ahead in every lane without waiting for the
clock. An event is only *counted* while its lane is live, and when the loop ends each lane's state
is rebuilt from its counts. What ran ahead is thrown away unseen.

Rates that vary with time are thinned: candidates come at the upper bounds, and each is kept with
probability rate / bound. One that falls below the lower bound is kept whatever the rate is, so
the rate itself is seldom computed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from simcore._codegen.emit import Emitter
from simcore._codegen.regroup import as_mass_action
from simcore._expressions.tree import TIME, Node, substitute, symbol

if TYPE_CHECKING:
    from simcore._codegen.plan import Plan

_WORDS = "s0, s1, s2, s3"
# The logarithm is slow to finish, so each is begun one turn before it is needed.
_DRAW_WAIT = (f"u, {_WORDS} = next_uniform({_WORDS})", "log_u = log_positive(u)")
_READ_DRAWS = "log_u, v = draws[turns - 1], draws[LONE_DRAWS + turns - 1]"
# No threshold in time is crossed within a burst, so conditions may use the time at its start.
_NOW = symbol("now")


def lockstep_source(plan: Plan, *, lone: bool = False) -> str:
    """With `lone`, the loop reads the draws that `simcore._kernel.lone` has made for it."""
    return _Loop(plan, lone).source()


class _Loop:
    def __init__(self, plan: Plan, lone: bool) -> None:
        self.lone = lone
        self.plan, self.flows = plan, list(plan.system.flows.values())
        self.states = {name: f"x{i}" for i, name in enumerate(plan.system.initial)}
        self.watches = [substitute(watch, {TIME: _NOW}) for watch in plan.watches]
        self.products = [as_mass_action(rate) for rate in plan.upper]
        self.code = Emitter(lambda leaf: "f[TIME]" if leaf is _NOW else self._row(leaf))

    def source(self) -> str:
        code = self.code
        code.lines.append("def fire(f, m, budget, patience, _):")
        self._load()
        code.line("turns = 0", "while turns < budget:")
        code.indent += 1
        code.line("turns += 1")
        self._choose()
        if self.plan.varies_in_time:
            self._thin()
        self._apply()
        code.line("if not any_of(live):", "    break")
        if not self.lone:
            code.line("if any_of(began & ~live):", "    budget = min(budget, turns + patience)")
        code.indent -= 1
        self._store()
        code.line(f"return turns * {10 + 2 * len(self.flows)}")
        return "\n".join([*code.lines, ""])

    def _row(self, node: Node) -> str:
        return f"f[{self.plan.slots[node].first}]"

    def _changes(self, j: int) -> dict[str, int]:
        products, reactants = self.flows[j].branches[0].products, self.flows[j].reactants
        changes = {name: products.get(name, 0) - reactants.get(name, 0) for name in self.states}
        return {name: change for name, change in changes.items() if change}

    def _load(self) -> None:
        code, plan = self.code, self.plan
        code.line("began = live = f[LIVE] != 0.0", "stop = f[STOP]", "clock = when = f[CLOCK]")
        code.line("broken = short = parked = live & ~live", "nulls = where(live, 0.0, 0.0)")
        if self.lone:
            code.line(f"draws = as_floats(shifted(f, {plan.kept_end}))")
        else:
            code.line(*(f"s{i} = kept{i} = f[STREAM + {i}]" for i in range(4)), *_DRAW_WAIT)
        code.line(*(f"n{j} = nulls  # {name}" for j, name in enumerate(plan.system.flows)))
        for name, variable in self.states.items():
            code.line(f"{variable} = {self._row(plan.system.scope.names[name])}  # {name}")
            code.names[plan.system.scope.names[name]] = variable
        roots = [*plan.rates, *plan.lower, *plan.upper, *self.watches]
        code.hoist(roots, lambda node: not node.uses & {"compartment", "time"})
        code.names[TIME] = "when"
        # Counts are never negative, so a product of them needs watching only if its factor is.
        signs = [f"~({code.value(product[0])} >= 0.0)" for product in self.products if product]
        code.line(f"suspect = any_of({' | '.join(['broken', *signs])})")

    def _choose(self) -> None:
        """Draw the time of the next event, and which transition it is."""
        code, last = self.code, len(self.flows) - 1
        if self.watches:
            changed = " | ".join([f"({code.value(watch)} != 0.0)" for watch in self.watches])
            code.line(f"parked |= live & ({changed})", "live &= ~parked")
        rates = [code.value(rate) for rate in self.plan.upper]
        code.line(f"upto0 = {rates[0]}")
        code.line(*(f"upto{j} = upto{j - 1} + {rates[j]}" for j in range(1, last + 1)))
        signs = [f" & ({rate} >= 0.0)" for rate in rates]
        watched = [sign for sign, product in zip(signs, self.products, strict=True) if not product]
        if self.plan.varies_in_time:
            watched.append(" & (nulls < f[NULLS_LEFT])")
        code.line(
            f"valid = live & (upto{last} < INF){''.join(watched)}",
            "if suspect:",
            f"    valid = valid{''.join(signs)}",
            "broken |= live & ~valid",
            _READ_DRAWS if self.lone else f"v, {_WORDS} = next_uniform({_WORDS})",
            f"when = when - log_u / absolute(upto{last})",
            "live = valid & (when <= stop)",
            "clock = where(live, when, clock)",
        )
        if not self.lone:
            code.line(*(f"kept{i} = where(live, s{i}, kept{i})" for i in range(4)), *_DRAW_WAIT)
        code.line(f"pick = v * upto{last}", *(f"below{j} = pick < upto{j}" for j in range(last)))
        for j in range(last + 1):
            tests = [f"~below{j - 1}"] * (j > 0) + [f"below{j}"] * (j < last)
            code.line(f"fires{j} = {' & '.join(tests) or 'live'}")

    def _thin(self) -> None:
        code, plan = self.code, self.plan
        varying = [j for j, rate in enumerate(plan.rates) if "time" in rate.uses]

        def beyond(j: int, rate: Node) -> str:
            return f"(fires{j} & ~(pick{f' - upto{j - 1}' if j else ''} < {code.value(rate)}))"

        code.line(f"if any_of(live & ({' | '.join([beyond(j, plan.lower[j]) for j in varying])})):")
        code.indent += 1
        known = dict(code.names)
        for j in varying:
            code.line(
                f"null = live & {beyond(j, plan.rates[j])}",
                f"fires{j} &= ~null",
                "nulls += where(null, 1.0, 0.0)",
                # The caller finds the bad rate when it checks at the time where the lane stopped.
                f"parked |= null & ~({code.value(plan.rates[j])} >= ROUNDED_ZERO)",
                "live &= ~parked",
            )
        code.names = known
        code.indent -= 1

    def _apply(self) -> None:
        code = self.code
        for j, (flow, product) in enumerate(zip(self.flows, self.products, strict=True)):
            lacks = [
                f"({self.states[name]} < {float(need)})"
                for name, need in flow.reactants.items()
                if flow.hazard is None and not (need == 1 and product and name in product[1])
            ]
            if lacks:
                code.line(f"short |= live & fires{j} & ({' | '.join(lacks)})", "live &= ~short")
        for j in range(len(self.flows)):
            code.line(f"n{j} = where(live & fires{j}, n{j} + 1.0, n{j})")
        for name, x in self.states.items():
            changes = [float(self._changes(j).get(name, 0)) for j in range(len(self.flows))]
            if self.lone and not self.plan.varies_in_time:
                # A lone run waits on this chain, so it is made short rather than cheap.
                code.line(f"change_{x} = {changes[-1]}")
                for j in range(len(changes) - 2, -1, -1):
                    if changes[j] != changes[j + 1]:
                        code.line(f"change_{x} = where(below{j}, {changes[j]}, change_{x})")
                code.line(f"{x} = {x} + change_{x}")
                continue
            for j, change in enumerate(changes):
                if change:
                    code.line(f"{x} = where(fires{j}, {x} + {change}, {x})")

    def _store(self) -> None:
        code, system = self.code, self.plan.system
        if self.lone:
            code.line("f[LIVE] = where(live, 1.0, 0.0)")
        else:
            code.line(*(f"f[STREAM + {i}] = kept{i}" for i in range(4)))
        for j, counted in enumerate(system.flows):
            code.line(f"{self._row(system.counts[counted])} += n{j}")
            for name, change in self._changes(j).items():
                code.line(f"{self._row(system.scope.names[name])} += {float(change)} * n{j}")
        code.line(
            f"f[WORK] += {' + '.join(['nulls', *(f'n{j}' for j in range(len(self.flows)))])}",
            "f[CLOCK] = clock",
            "reached = began & ~(live | broken | short | parked)",
            "f[TIME] = where(reached, stop, where(began, larger(clock, f[TIME]), f[TIME]))",
            "f[STATUS] = where(short, SHORT, f[STATUS])",
        )
        if self.plan.varies_in_time:
            code.line(
                "f[WINDOW_END] = where(broken, -INF, f[WINDOW_END])", "f[NULLS_LEFT] -= nulls"
            )
        else:
            code.line("f[STATUS] = where(broken, BAD_RATE, f[STATUS])")
