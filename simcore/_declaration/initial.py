"""The values with which runs begin."""

from collections.abc import Mapping

import numpy as np

from simcore._declaration.initial_draws import Shares, drawing
from simcore._declaration.system import System
from simcore._errors import InputError, located
from simcore._expressions.evaluate import Lookup
from simcore._expressions.tree import Node, declared_name, walk

MAX_COUNT = 2.0**53
_RESIDUE = 1e-9
# A draw at this share of its distribution is whole only if all are.
_ANY_SHARE = 0.5**0.5
_PRODUCTS = ("number", "symbol", "multiply", "divide")


def parameter_lookup(system: System, values: Mapping[str, np.ndarray], time: float) -> Lookup:
    """The values of parameters and schedules at a time, given those of the plain ones."""
    evaluator = system.evaluator

    def lookup(node: Node) -> np.ndarray | float:
        kind, name = node.value
        if kind == "time":
            return time
        if name in system.schedules:
            return system.schedules[name].evaluate(evaluator, lookup).value_at(time)
        return values[name]

    return lookup


def initial_counts(
    system: System,
    values: Mapping[str, np.ndarray],
    t0: float,
    *,
    whole: bool,
    shares: Shares | None = None,
) -> dict[str, np.ndarray]:
    """Work out each compartment's count from the plain parameters in `values`.

    Draws are at their `shares`, where a count may come out negative, or else at their means.
    """
    evaluator, lookup = system.evaluator, parameter_lookup(system, values, t0)
    means = drawing(system, lookup, None)
    drawn = drawing(system, lookup, shares or (lambda _: _ANY_SHARE))
    counts = {}
    for name, initial in system.initial.items():
        with located(f"compartments.{declared_name(name)}"):
            if not isinstance(initial, Node):
                counts[name] = check_counts(initial, whole=whole, cancels=False)
                continue
            cancels = any(node.op not in _PRODUCTS for node in walk([initial]))
            random, mean = "draw" in initial.uses, evaluator(initial, means)
            counts[name] = check_counts(mean, whole=whole and not random, cancels=cancels)
            if random and (shares or whole):
                count = evaluator(initial, drawn)
                below = count < -_RESIDUE
                checked = check_counts(np.where(below, 0, count), whole=whole, cancels=cancels)
                counts[name] = np.where(below, count, checked) if shares else counts[name]
    return counts


def initial_levels(
    system: System, values: Mapping[str, np.ndarray], t0: float, shares: Shares | None = None
) -> dict[str, np.ndarray]:
    lookup, levels = drawing(system, parameter_lookup(system, values, t0), shares), {}
    for name, first in system.first_levels.items():
        with located(f"levels.{name}"):
            levels[name] = system.evaluator(first, lookup) if isinstance(first, Node) else first
            if not np.isfinite(levels[name]).all():
                raise InputError("its value at the start is not finite.")
    return levels


def check_counts(counts: np.ndarray, *, whole: bool, cancels: bool = True) -> np.ndarray:
    """Refuse what cannot be a count. Floating-point residue, as in 0.29 * 100, is rounded off.

    Only where terms may cancel is a tiny number residue, and not an amount such as 1e-15 mole.
    """
    nearest = np.rint(counts) + 0.0
    if ((nearest == counts) & (nearest >= 0) & (nearest <= MAX_COUNT)).all():
        return nearest
    with np.errstate(invalid="ignore"):
        residue = np.abs(counts - nearest) <= _RESIDUE + 1e-14 * np.abs(nearest)
    residue &= cancels | (nearest != 0) | (counts <= 0)
    counts = np.where(residue & (whole | (counts < 0)), nearest, counts)
    for faulty, cause in (
        (counts < 0, "is negative"),
        (~(counts <= MAX_COUNT), "is not a finite number up to the limit of 2^53"),
        (
            ~residue & whole,
            "is not a whole number. Use round(), or the method 'ode' (--method ode)",
        ),
    ):
        if np.any(faulty):
            raise InputError(f"the count {np.asarray(counts)[faulty].flat[0]:.12g} {cause}.")
    return counts
