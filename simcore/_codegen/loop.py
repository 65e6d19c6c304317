"""What the generated event loops share. Both keep a small model's state in vector registers."""

from simcore._codegen.emit import Emitter
from simcore._codegen.plan import Plan
from simcore._codegen.regroup import as_mass_action
from simcore._expressions.tree import TIME, Node, substitute, symbol

WORDS = "s0, s1, s2, s3"
# No threshold in time is crossed within a burst, so conditions may use the time at its start.
_NOW = symbol("now")


class Loop:
    """Transition j has the variables n{j} (its count), upto{j} (a sum of rates) and fires{j}."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.flows = plan, list(plan.system.flows.values())
        self.states = {name: f"x{i}" for i, name in enumerate(plan.system.initial)}
        self.watches = [substitute(watch, {TIME: _NOW}) for watch in plan.watches]
        self.products = [as_mass_action(rate) for rate in plan.upper]
        self.varying = [j for j, rate in enumerate(plan.rates) if "time" in rate.uses]
        self.code = Emitter(lambda leaf: "frame[TIME]" if leaf is _NOW else self.row(leaf))

    def row(self, node: Node) -> str:
        return f"frame[{self.plan.slots[node].first}]"

    def changes(self, name: str) -> list[float]:
        """What each transition adds to a compartment."""
        return [
            float(flow.branches[0].products.get(name, 0) - flow.reactants.get(name, 0))
            for flow in self.flows
        ]

    def needs(self, j: int) -> dict[str, int]:
        """The reactants whose absence does not already make transition j's rate zero."""
        flow, product = self.flows[j], self.products[j]
        return {
            name: need
            for name, need in flow.reactants.items()
            if flow.hazard is None and not (need == 1 and product and name in product[1])
        }

    def load(self, *more: Node) -> None:
        """Read the state, and compute once whatever no event changes."""
        code, plan = self.code, self.plan
        code.line("began = live = frame[LIVE] != 0.0", "zero = where(live, 0.0, 0.0)")
        code.line(*(f"n{j} = zero  # {name}" for j, name in enumerate(plan.system.flows)))
        for name, variable in self.states.items():
            code.line(f"{variable} = {self.row(plan.system.scope.names[name])}  # {name}")
            code.names[plan.system.scope.names[name]] = variable
        roots = [*plan.rates, *plan.lower, *plan.upper, *self.watches, *more]
        code.hoist(roots, lambda node: not node.uses & {"compartment", "time"})
        code.names[TIME] = "when"

    def sum_rates(self) -> list[str]:
        code = self.code
        rates = [code.value(rate) for rate in self.plan.upper]
        code.line(f"upto0 = {rates[0]}")
        code.line(*(f"upto{j} = upto{j - 1} + {rates[j]}" for j in range(1, len(rates))))
        return rates

    def beyond(self, j: int, rate: Node) -> str:
        """Where transition j was picked, at a point that `rate` does not reach."""
        offset = f"pick - upto{j - 1}" if j else "pick"
        return f"(fires{j} & ~({offset} < {self.code.value(rate)}))"

    def unsure(self) -> str:
        """Where a candidate lies between the bounds of a rate that varies with time."""
        return " | ".join([self.beyond(j, self.plan.lower[j]) for j in self.varying])

    def update_state(self) -> None:
        for name, x in self.states.items():
            for j, change in enumerate(self.changes(name)):
                if change:
                    self.code.line(f"{x} = where(fires{j}, {x} + {change}, {x})")

    def store(self) -> None:
        """Add the counts to the frame, and the changes that they make to its state."""
        system = self.plan.system
        for j, counter in enumerate(self.plan.counters):
            self.code.line(f"{self.row(counter)} += n{j}")
        for name in self.states:
            if terms := [f"{c} * n{j}" for j, c in enumerate(self.changes(name)) if c]:
                self.code.line(f"{self.row(system.scope.names[name])} += {' + '.join(terms)}")
