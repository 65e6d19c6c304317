"""From a hazard as written to the terms that the kernel can follow.

It must be a sum of terms, each a factor of the person's own times at most one `mix` that changes.
Every contact then acts apart from the others, so each infection has one infector.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from simcore._declaration.people.society import Channel, Society
from simcore._declaration.rules import without
from simcore._errors import InputError
from simcore._expressions.evaluate import Evaluator
from simcore._expressions.personal import PeopleScope
from simcore._expressions.tree import (
    AGGREGATES,
    Node,
    apply,
    declared_name,
    fold,
    make,
    number,
    substitute,
    symbol,
    symbols,
    walk,
)

ZERO, ONE = number(0), number(1)
Terms = dict[Node | None, Node]


def for_part(root: Node, part: str) -> Node:
    """The expression for someone in this compartment or stage."""

    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "symbol" and node.value[0] == "compartment":
            return number(node.value[1] == part)
        return _simplified(node.op, args) if args else node

    return fold(root, visit)


def _simplified(op: str, args: list[Node]) -> Node:
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(Evaluator.elementwise(op, [np.array(a.value) for a in args]).item())
    first, second = args[0], args[-1]
    if op == "where" and (first.op == "number" or args[1] is second):
        return second if first is ZERO else args[1]
    if (op in ("multiply", "divide") and first is ZERO) or (op == "multiply" and second is ZERO):
        return ZERO
    if (op, second) in (("multiply", ONE), ("divide", ONE), ("add", ZERO), ("subtract", ZERO)):
        return first
    return second if (op, first) in (("multiply", ONE), ("add", ZERO)) else apply(op, *args)


def as_counts(root: Node) -> Node:
    """An expression whose compartments are the numbers of people in them."""
    counts = {n: make("total", (n,), None, n.dims) for n in _outside_sums(root, "compartment")}
    sums = {node: node for node in walk([root], _is_sum) if _is_sum(node)}
    return substitute(root, counts | sums)


def _is_sum(node: Node) -> bool:
    return node.op in AGGREGATES


def _outside_sums(root: Node, kind: str) -> list[Node]:
    return [n for n in walk([root], _is_sum) if n.op == "symbol" and n.value[0] == kind]


def _check_is_no_count(node: Node) -> None:
    """Refuse what makes sense only if a compartment were the number of people in it."""
    if node.op == "divide" and "compartment" in node.args[1].uses:
        misuse, state = "divides by {}", node.args[1]
    elif node.op in ("less", "less_equal") and any(map(_is_state, node.args)):
        state, other = node.args if _is_state(node.args[0]) else node.args[::-1]
        if other.op == "number" and other.value <= 1:
            return
        misuse = "has a threshold on {}"
    else:
        return
    name = declared_name(symbols([state], "compartment")[0].value[1])
    raise InputError(
        f"it {misuse.format(name)}, which for one person is 1 or 0. For the number of people in "
        f"it, write total({name})."
    )


def _is_state(root: Node) -> bool:
    """Whether it is a compartment, or a sum of them."""
    return all(n.op in ("add", "symbol") and n.uses == {"compartment"} for n in walk([root]))


class Splitter:
    """Fills a society's hazards, channels, sums and census. `lines` are the smooth schedules."""

    def __init__(
        self, society: Society, scope: PeopleScope, parts: Collection[str], lines: Collection[str]
    ) -> None:
        self._society, self._scope, self._parts, self._lines = society, scope, parts, lines
        self._channels: dict[Node, Channel] = {}
        self._steady: dict[Node, Node] = {}

    def personal(self, root: Node) -> Node:
        """With counts as census symbols, and sums over contacts that never change as traits."""
        without(root, "draw", "dt", because="people move in continuous time, with no step")
        counted = [
            n for n in walk([root], _is_sum) if _is_sum(n) or (n.uses == {"active"} and not n.args)
        ]
        root = substitute(root, {node: self._census(node) for node in counted})
        for node in walk([root]):
            _check_is_no_count(node)
        for contact in symbols([root], "contact"):
            if contact not in self._channels and contact not in self._steady:
                self._add_contact(contact)
        return substitute(root, self._steady)

    def without_contacts(self, root: Node) -> Node:
        node = self.personal(root)
        if "contact" in node.uses:
            used = self._scope.describe(symbols([node], "contact")[0])
            raise InputError(f"{used} changes during a run, so it can stand only in a hazard.")
        return node

    def add_hazard(self, flow: str, hazard: Node, part: str, allowed: Iterable[str]) -> None:
        """Outside `mix` and `total`, it may name only the `allowed` compartments."""
        hazard = self.personal(hazard)
        for name in sorted({n.value[1] for n in symbols([hazard], "compartment")} - {*allowed}):
            other, own = declared_name(name), declared_name(part)
            raise InputError(
                f"{other} is 1 only for someone in {other}, so for someone in {own} it is always "
                f"0. Write mix(layer, {other}) for a person's contacts in {other}, or "
                f"total({other}) for everyone in it."
            )
        for contact, factor in self._terms(for_part(hazard, part)).items():
            if contact is None and factor is not ZERO:
                self._society.hazards[flow] = factor
            elif contact and factor is not ZERO and (channel := self._channels[contact]).sources:
                channel.factors[flow] = factor
                if channel not in self._society.channels:
                    self._society.channels.append(channel)

    def _census(self, node: Node) -> Node:
        moving = [
            n.value[1] or "t"
            for n in symbols([node])
            if n.uses == {"time"} or n.value[1] in self._lines
        ]
        if moving:
            raise InputError(
                f"{moving[0]} changes smoothly, so take it out of the sum over people."
            )
        census = self._society.census
        known = next((key for key, counted in census.items() if counted is node), None)
        key = known or symbol("census", str(len(census)), node.dims)
        census[key] = node
        return key

    def _add_contact(self, contact: Node) -> None:
        layer, written = self._scope.contacts[contact]
        operand = self.personal(written)
        if "contact" in operand.uses:
            raise InputError(
                f"mix({layer}, ...) has another mix() in it that changes during a run. "
                "Contacts of contacts cannot act on a person."
            )
        sources = {part: for_part(operand, part) for part in self._parts}
        (same, *others), society = dict.fromkeys(sources.values()), self._society
        if not others and same.uses <= {"trait", "index"} and not society.layers[layer].timed:
            name = next((n for n, each in society.sums.items() if each == (layer, same)), None)
            name = name or f"sum {len(society.sums)} over {layer}"
            society.sums[name], self._steady[contact] = (layer, same), symbol("trait", name)
        else:
            acting = {part: node for part, node in sources.items() if node is not ZERO}
            self._channels[contact] = Channel(layer, acting, {})

    def _terms(self, root: Node) -> Terms:
        def visit(node: Node, args: list[Terms]) -> Terms:
            if "contact" not in node.uses:
                return {None: node}
            if node.op == "symbol":
                return {node: ONE}
            plain = ["contact" not in arg.uses for arg in node.args]
            summed = {
                "add": [True, True],
                "subtract": [True, True],
                "negative": [True],
                "multiply": [not plain[0], plain[0]],
                "divide": [True, False],
                "where": [False, True, True],
            }.get(node.op, [False] * len(args))
            for arg, is_plain, is_summed in zip(node.args, plain, summed, strict=True):
                if not (is_plain or is_summed):
                    raise self._not_linear(arg)
            keys = {k: None for own, s in zip(args, summed, strict=True) if s for k in own}
            places = list(zip(node.args, args, summed, strict=True))
            return {
                key: _simplified(node.op, [own.get(key, ZERO) if s else a for a, own, s in places])
                for key in keys
            }

        return fold(root, visit)

    def _not_linear(self, node: Node) -> InputError:
        used = self._scope.describe(symbols([node], "contact")[0])
        return InputError(
            f"the hazard is not proportional to {used}, which changes during a run. Each contact "
            "must act alone, so such a sum can only be added, or multiplied by the person's own "
            "factors. To divide by the number of contacts, use mix(layer, 1), on a layer "
            "without times."
        )
