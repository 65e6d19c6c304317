"""Saying why a run failed, from the state in which the kernel left it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from simcore._dates import to_dates
from simcore._description.gates import switches
from simcore._engine.people.failures import cause_among_people
from simcore._engine.running.state import State
from simcore._engine.tables.draws import draw_numbers
from simcore._engine.tables.transfers import describe_shortage
from simcore._errors import listing
from simcore._expressions.tree import Node, declared_name, number, symbols
from simcore._kernel import layout


def describe_failure(block: State, index: int) -> str:
    return _Failure(block, index).message()


class _Failure:
    def __init__(self, block: State, index: int) -> None:
        self.block, self.index = block, index
        self.system, self.plan = block.simulator.system, block.simulator.plan
        self.rows = block.rows[:, index]
        self.time, self.detail = self.rows[layout.TIME], int(self.rows[layout.DETAIL])
        self.where: dict[str, int] = {}  # the strata at fault, once known

    def message(self) -> str:
        cause, start = self._cause(), self.system.scope.start
        date = f" ({to_dates(self.time, start).astype('datetime64[D]')})" if start else ""
        names = [*self.system.compartments, *self.system.levels]
        state = listing(
            f"{name} = {self._held(self.system.scope.names[name]):.10g}" for name in names
        )
        scope = "" if not self.system.dims else " there" if self.where else " in total"
        return (
            f"run {self.block.numbers[self.index]} stopped at time {self.time:.10g}{date}: "
            f"{cause} The state{scope}: {state}."
        )

    def _held(self, node: Node) -> float:
        """In the strata at fault, and added up over the others."""
        system = self.system
        values = self._value(node).reshape(system.evaluator.shape(system.dims))
        picks = [
            self.where.get(name, slice(None)) if name in node.dims else 0
            for name in system.scope.strata
        ]
        return float(values[tuple(picks)].sum())

    def _held_in(self, labels: Mapping[str, str], node: Node) -> float:
        self.where = {s: self.system.scope.strata[s].index(label) for s, label in labels.items()}
        return self._held(node)

    def _value(self, node: Node, time: float | None = None) -> np.ndarray:
        """An expression's value in every stratum, flattened."""

        def lookup(leaf: Node) -> np.ndarray | float:
            if leaf.value[0] in ("time", "dt"):
                return self.rows[layout.STEP] if leaf.value[0] == "dt" else time or self.time
            return self.block.read(leaf)[self.index]

        evaluator = self.system.evaluator
        values = evaluator(self.plan.lowered(node), lookup)
        return np.broadcast_to(values, evaluator.shape(self.system.dims)).ravel()

    def _blame(self, kind: str, name: str, cell: int, dims: frozenset[str] | None = None) -> str:
        """A flow's name stands for its transition and its strata."""
        strata = self.system.scope.strata
        if kind in ("transition", "dwell of"):
            name, dims = self.system.flows[name].transition, self.system.flows[name].dims
        positions = np.unravel_index(cell, [len(labels) for labels in strata.values()] or 1)
        self.where = {
            s: int(i) for s, i in zip(strata, positions, strict=False) if s in (dims or ())
        }
        where = [f"{stratum} {strata[stratum][i]!r}" for stratum, i in self.where.items()]
        return f"the {kind} {name!r}" + (f" in {', '.join(where)}" if where else "")

    def _cause(self) -> str:
        settings, status = self.block.simulator.settings, int(self.rows[layout.STATUS])
        if self.plan.people and (crowds := getattr(self.block, "crowds", None)):
            given = self.block.simulator.tables, crowds.heads[self.index], status, self.detail
            if cause := cause_among_people(self.system, self.plan.people, *given):
                return cause
        match status:
            case layout.BAD_RATE:
                return (
                    self._bad_rate(self.time)
                    or self._short()
                    or self._bad_level()
                    or self._extreme_rate()
                )
            case layout.SHORT:
                return self._short() or self._extreme_rate()
            case layout.UNBOUNDED:
                return self._bad_rate(self.time + 1e-9 * max(abs(self.time), 1e-6)) or (
                    f"{self._fastest()} has no finite bound just after this time."
                )
            case layout.BAD_LEVEL:
                return (
                    self._bad_level() or self._chatter() or "the levels change too fast to follow."
                )
            case layout.TOO_FEW:
                return describe_shortage(self.system.transfers, self.detail, self._held_in)
            case layout.BAD_PLACES:
                return self._bad_places()
            case layout.TOO_LONG | layout.STALLED if not settings.whole and self._chatter():
                return self._chatter()
            case layout.BAD_DRAW:
                return self._bad_draw()
            case layout.BAD_START:
                return self._bad_start()
            case layout.BAD_VALUE:
                return self._bad_value()
            case layout.BAD_BRANCHES:
                position = self.block.simulator.tables["base_flow"][self.detail]
                rows = self.plan.rows.of(self.plan.rate_slots[position], self.system.dims)
                cell = int(np.argmax(rows == self.plan.rate_row + self.detail))
                return self._bad_shares(list(self.system.flows)[position], cell)
            case layout.ENDLESS:
                counts = {
                    n: self.rows[self.plan.rows.of(e.fired)].max()
                    for n, e in self.plan.events.items()
                }
                busy = [repr(n) for n, count in counts.items() if count > max(counts.values()) / 10]
                return (
                    f"the events {listing(busy)} trigger each other without end: more than "
                    f"{layout.MAX_CASCADE:,} fired with no time passing. "
                    "Leave a gap between their thresholds, or set once = true."
                )
            case layout.TOO_LONG:
                limit = f"max_events = {settings.max_events:,}"
                if settings.method == "ode":
                    return (
                        f"it passed {limit}, where a step counts as {layout.EVENTS_PER_ODE_STEP}. "
                        "The equations may be stiff. Raise max_events, under [simulation] or "
                        f"with --max-events. The fastest is {self._fastest()}."
                    )
                leaps_help = settings.method == "exact" and not self.plan.individuals
                return (
                    f"it passed the event limit, {limit}. The busiest is {self._fastest()}. If the "
                    "model is not exploding, raise max_events, under [simulation] or with "
                    "--max-events" + (", or use 'tau'." if leaps_help else ".")
                )
            case layout.TOO_LARGE:
                return f"the model explodes: a count passed 2^53. See {self._fastest()}."
        return (
            f"the ODE's step shrank to nothing, so it is stiff or explodes. See {self._fastest()}."
        )

    def _rates(self, time: float | None = None) -> dict[str, np.ndarray]:
        return {n: self._value(f.rate, time) for n, f in self.system.flows.items() if f.rate}

    def _fastest(self) -> str:
        rates = self._rates()
        if not rates:
            return "a dwell or a supply" if self.system.flows else "the levels"
        name = max(rates, key=lambda name: np.abs(rates[name]).max())
        return self._blame("transition", name, int(np.argmax(np.abs(rates[name]))))

    def _extreme_rate(self) -> str:
        return f"the rates are not valid, or too large to add up. See {self._fastest()}."

    def _bad_rate(self, time: float) -> str:
        ode = self.block.simulator.settings.method == "ode"
        for name, rates in self._rates(time).items():
            for cell in np.flatnonzero(~np.isfinite(rates) | (rates < 0))[:1]:
                if shares := self._bad_shares(name, cell):
                    return shares
                if np.isfinite(rates[cell]):
                    problem = (
                        f"is negative ({rates[cell]:.6g}). If it should stop at 0, use "
                        "max(0, ...). If it is a net rate, write each way as a transition"
                    )
                    problem += ", or set reversible = true" * ode
                else:
                    problem = f"is not finite ({rates[cell]}). Look for a division by zero"
                return f"the rate of {self._blame('transition', name, cell)} {problem}."
        return ""

    def _bad_shares(self, name: str, cell: int) -> str:
        target = self.block.simulator.model.transitions[self.system.flows[name].transition].target
        if not isinstance(target, Mapping):
            return ""
        shares = [self._value(self.system.scope.read(share))[cell] for share in target.values()]
        if min(shares) >= 0 and abs(sum(shares) - 1) < 1e-9:
            return ""
        return (
            f"the probabilities of {self._blame('transition', name, cell)} are "
            f"{listing(f'{share:g}' for share in shares)}. "
            "They must add up to 1, with none negative."
        )

    def _bad_level(self) -> str:
        for name, change in self.system.levels.items():
            level, changes = self.system.scope.names[name], self._value(change)
            for cell in np.flatnonzero(~(abs(changes) + abs(self._value(level)) < 1e300))[:1]:
                return (
                    f"the change of {self._blame('level', name, cell, level.dims)} is "
                    f"{changes[cell]:.6g}. It explodes, or divides by zero."
                )
        return ""

    def _bad_places(self) -> str:
        for name, flow in self.system.flows.items():
            for key in ("supply", "limit", "priority"):
                values = self._value(getattr(flow, key) or number(0))
                bad = ~((values >= 0) & (values < np.inf)) if key == "supply" else np.isnan(values)
                for cell in np.flatnonzero(bad)[:1]:
                    culprit = self._blame("transition", name, cell)
                    return f"the {key} of {culprit} is {values[cell]:.6g}."
        return "a supply was negative or not finite just before this time."

    def _chatter(self) -> str:
        for place, test in switches(self.system):
            if place.endswith(".priority"):
                ranks = np.sort(self._value(test), axis=None)
                if (np.diff(ranks) <= 1e-4 * np.maximum(abs(ranks[1:]), 0.01)).any():
                    return (
                        f"the ODE chatters: {place} depends on the state, and strata keep passing "
                        "each other. Give equals one fixed priority, or use 'tau'."
                    )
                continue
            left, right = map(self._value, test.args)
            if ((abs(left - right) <= 1e-4 * np.maximum(abs(left), 0.01)) & (left != right)).any():
                used = [
                    declared_name(n.value[1])
                    for n in symbols([test])
                    if n.uses & {"compartment", "level"}
                ]
                return (
                    f"the ODE chatters: {place} has a test on {listing(dict.fromkeys(used))}, and "
                    "the solution slides along it, switching on and off without end. For a "
                    'capacity write limit = "beds - total(H)", for doses write supply, and '
                    "otherwise smooth the switch, as in logistic((threshold - x) / width)."
                )
        return ""

    def _short(self) -> str:
        whole = self.block.simulator.settings.whole
        for name, rates in self._rates().items():
            for compartment, need in self.system.flows[name].reactants.items():
                count = self._value(self.system.scope.names[compartment])
                for cell in np.flatnonzero((rates > 0) & (count < need if whole else count <= 0))[
                    :1
                ]:
                    compartment = declared_name(compartment)
                    test = f"{compartment} >= {need}" if whole else f"{compartment} > 0"
                    return (
                        f"{self._blame('transition', name, cell)} would take {compartment} below "
                        f"zero: it needs {need} and has rate {rates[cell]:.6g}. Make its rate 0 "
                        f"there, as a hazard does, or with where({test}, ..., 0)."
                    )
        return ""

    def _bad_start(self) -> str:
        nodes = {name: self.system.scope.names[name] for name in self.system.compartments}
        name = min(nodes, key=lambda name: self._value(nodes[name]).min())
        cell = int(self._value(nodes[name]).argmin())
        culprit = self._blame("compartment", name, cell, nodes[name].dims)
        return (
            f"the draws made the initial count of {culprit} negative. "
            "Bound them, as in min(seeds, N), or draw from binomial(n=N, p=...)."
        )

    def _bad_draw(self) -> str:
        shape = self.system.evaluator.shape(self.system.dims)
        key, numbers = next(
            (k, n) for k, n in draw_numbers(self.plan).items() if np.any(n == self.detail)
        )
        cell = int(np.argmax(np.broadcast_to(numbers, shape) == self.detail))
        kind, name = ("dwell of", key) if isinstance(key, str) else ("draw", key.value[1])
        given = self.plan.draws[key].distribution
        arguments = ", ".join(f"{self._value(n)[cell]:g}" for n in given.arguments)
        culprit = self._blame(kind, name, cell, self.plan.draws[key].result.dims)
        return f"{culprit} has arguments out of range: it comes to {given.family}({arguments})."

    def _bad_value(self) -> str:
        tables = self.block.simulator.tables
        row = tables["copy_target"][self.detail]
        event = list(self.plan.copies)[
            np.searchsorted(tables["copy_start"], self.detail, "right") - 1
        ]
        target = next(
            n for _, n in self.plan.copies[event] if row in self.plan.rows.of(self.plan.slots[n])
        )
        cell = int(np.argmax(self.plan.rows.of(self.plan.slots[target], self.system.dims) == row))
        rule = f"A {target.value[0]} must be finite."
        if target.value[0] == "compartment":
            rule = "A count must be whole and not negative: use round() or max(0, ...)."
        culprit = self._blame("event", event, cell, target.dims)
        name = declared_name(target.value[1])
        value = self._value(self.system.scope.names[name])[cell]
        return f"{culprit} set {name} to {value:.10g}. {rule}"
