"""Transitions, as declared and as checked."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from simcore._declaration.distributions import WAITING_TIMES, Distribution, read_distribution
from simcore._declaration.rules import without
from simcore._declaration.values import check_flag, freeze
from simcore._errors import InputError, located, shown, unknown
from simcore._expressions.scope import Scope
from simcore._expressions.tree import Node, apply, symbol

_TERM = re.compile(r"\s*(?:([0-9]{1,9})\s*\*?\s*)?([^\W\d]\w*)\s*")
_WITHOUT_ONE_SOURCE = {
    "hazard": "For anything else, write the total as rate, with the counts multiplied in.",
    "dwell": "Let a transition with a rate fill a compartment, and give that the dwell.",
}


@dataclass(frozen=True)
class Transition:
    """A way for individuals to move. It has exactly one of `hazard`, `rate` and `dwell`.

    Attributes:
        source: What it takes, such as "S", "2 P" or "A + B". `from` in a model file.
        target: What it gives; `to` in a model file. With `dwell`, it may be a table of
            probabilities by compartment, such as {"R": "1 - f", "D": "f"}.
        hazard: The rate for each individual in its one source.
        rate: The total propensity, as written.
        dwell: The distribution of each individual's waiting time in its one source.
        noise: The intensity of gamma white noise on the hazard or rate.
        move: Takes individuals to another stratum. A stratum's name means its next label;
            a matrix M means from i to j, at M[i, j] times the hazard or rate.
        infection: Marks new infections, for the reproduction number.
        reversible: Makes `rate` a net rate, which runs the transition backward where it is
            negative. Only the method "ode" can follow one.
    """

    source: str | None = field(default=None, metadata={"key": "from"})
    target: str | Mapping[str, str | float] | None = field(default=None, metadata={"key": "to"})
    _: KW_ONLY
    hazard: str | float | None = None
    rate: str | float | None = None
    dwell: str | None = None
    noise: str | float | None = None
    move: str | None = None
    infection: bool = False
    reversible: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "target", freeze(self.target))


@dataclass(frozen=True, eq=False)
class Branch:
    """One outcome of a transition, and the name under which it is counted."""

    name: str
    products: dict[str, int]
    probability: Node | None = None


@dataclass(frozen=True, eq=False)
class Flow:
    """A checked transition. `rate` is its propensity in each stratum, before any move matrix."""

    reactants: dict[str, int]
    branches: tuple[Branch, ...]
    rate: Node | None
    hazard: Node | None
    dwell: Distribution | None
    noise: Distribution | None
    move: str | None
    infection: bool
    dims: frozenset[str]
    reversible: bool = False

    def exchange(self, branch: Branch) -> tuple[dict[str, int], dict[str, int]]:
        """What one firing takes and gives, catalysts aside."""
        if self.move or self.dwell:
            return self.reactants, branch.products
        taken, given = Counter(self.reactants), Counter(branch.products)
        return dict(taken - given), dict(given - taken)


def noise_symbol(transition: str, scope: Scope) -> Node:
    """The draw that multiplies a noisy transition, named as no user's draw can be."""
    return symbol("draw", f"noise on {transition}", scope.strata)


def check_transition(name: str, declared: Transition, scope: Scope, compartments: Any) -> Flow:
    kinds = [key for key in ("hazard", "rate", "dwell") if getattr(declared, key) is not None]
    if len(kinds) != 1:
        raise InputError(
            "give exactly one of hazard (for each individual), rate (in total) and dwell "
            f"(a waiting time); it has {' and '.join(kinds) or 'none'}."
        )
    with located("from"):
        reactants = _read_sum(declared.source, compartments)
    with located("to"):
        branches = _read_branches(name, declared, scope, compartments)
    if kinds != ["rate"] and list(reactants.values()) != [1]:
        raise InputError(
            f"a {kinds[0]} applies to each individual of one source, so 'from' must name "
            f"one compartment. {_WITHOUT_ONE_SOURCE[kinds[0]]}"
        )
    rate = hazard = dwell = noise = None
    with located(kinds[0]):
        if declared.dwell is not None:
            dwell = _read_dwell(declared, scope)
        else:
            rate = scope.read(getattr(declared, kinds[0]))
    if declared.noise is not None:
        if rate is None:
            raise InputError("noise applies to a hazard or a rate, not to a dwell.")
        with located("noise"):
            intensity = without(scope.read(declared.noise), "draw", because="it is a draw itself")
        noise, rate = Distribution("noise", intensity), rate * noise_symbol(name, scope)
    if rate is not None and declared.hazard is not None:
        # An empty source has no exits, even where its hazard is 0 / 0.
        hazard, size = rate, scope.names[next(iter(reactants))]
        rate = apply("where", apply("less", 0, size), hazard * size, 0)
    _check_move(declared, scope, reactants, branches)
    infection = check_flag("infection", declared.infection)
    reversible = check_flag("reversible", declared.reversible)
    if reversible and (kinds != ["rate"] or noise or declared.move or infection):
        raise InputError("a reversible transition has a rate, and no noise, move or infection.")
    return Flow(
        reactants,
        branches,
        rate,
        hazard,
        dwell,
        noise,
        declared.move,
        infection,
        frozenset(scope.strata),
        reversible,
    )


def both_ways(name: str, flow: Flow, taken: Collection[str]) -> dict[str, Flow]:
    """A reversible flow as two, of which one at a time has the net rate."""
    assert flow.rate
    forward, backward = f"{name}_forward", f"{name}_backward"
    for part in {forward, backward} & {*taken}:
        raise InputError(f"one of its ways is counted as {part!r}, which is taken.")
    negative, products = apply("less", flow.rate, 0), flow.branches[0].products
    rates = apply("where", negative, 0, flow.rate), apply("where", negative, -flow.rate, 0)
    there = replace(flow, branches=(Branch(forward, products),), rate=rates[0])
    back = replace(flow, reactants=products, branches=(Branch(backward, flow.reactants),))
    return {name: there, backward: replace(back, rate=rates[1], reversible=False)}


def _read_sum(text: object, compartments: Any) -> dict[str, int]:
    if text is None or text == "":
        return {}
    if isinstance(text, list | tuple):
        raise InputError(
            'expected compartments in quotes, not a list. "A + B" is one of each at once. '
            "For a way out of each, or into either, write a transition for each."
        )
    counts: dict[str, int] = {}
    for term in text.split("+") if isinstance(text, str) else [""]:
        match = _TERM.fullmatch(term)
        if match is None or int(match[1] or 1) == 0:
            raise InputError(f'expected compartments, as in "S", "2 P" or "A + B": {shown(text)}.')
        if match[2] not in compartments:
            raise unknown("compartment", match[2], compartments)
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts


def _read_branches(
    name: str, declared: Transition, scope: Scope, compartments: Any
) -> tuple[Branch, ...]:
    if not isinstance(declared.target, Mapping):
        return (Branch(name, _read_sum(declared.target, compartments)),)
    if declared.dwell is None or not declared.target:
        raise InputError(
            "only a dwell can branch by probability, to one compartment or more. "
            "Otherwise write one transition for each target, and multiply its hazard or rate by "
            "that target's probability."
        )
    branches = []
    for target, probability in declared.target.items():
        if target not in compartments:
            raise unknown("compartment", target, compartments)
        branches.append(
            Branch(f"{name}_to_{target}", {target: 1}, _steady(scope.read(probability)))
        )
    return tuple(branches)


def _steady(node: Node) -> Node:
    because = "waiting times and their branches depend on parameters and step schedules alone"
    return without(node, "compartment", "draw", "time", "dt", because=because)


def _read_dwell(declared: Transition, scope: Scope) -> Distribution:
    dwell = read_distribution(declared.dwell, scope, WAITING_TIMES)
    _steady(dwell.first + dwell.second)
    if min(dwell.values, default=0) < 0:
        raise InputError("a waiting time cannot be negative.")
    return dwell


def _check_move(
    declared: Transition, scope: Scope, reactants: dict[str, int], branches: tuple[Branch, ...]
) -> None:
    if declared.move is None:
        if not reactants and not branches[0].products:
            raise InputError("give 'from', 'to' or both.")
        return
    if not isinstance(declared.move, str) or declared.move not in {
        **scope.strata,
        **scope.matrices,
    }:
        raise unknown("stratum or matrix", declared.move, [*scope.strata, *scope.matrices])
    if not branches[0].products:
        raise InputError("a move needs 'to': the compartment to arrive in.")
    if declared.dwell is not None and declared.move in scope.matrices:
        raise InputError(
            "a dwell can move to the next label, but not by a matrix. Let it lead to a compartment "
            "that is left at once, by a move with a very large hazard."
        )
