"""Compartments and levels as declared, and which strata each has."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from simcore._declaration.parameters import Parameter, Unsaid, read_parameter
from simcore._declaration.people.roster import Chosen, is_chosen, read_chosen
from simcore._declaration.strata import Strata, is_matrix, read_over
from simcore._declaration.transitions import Transition, ways_of
from simcore._declaration.values import freeze, from_table
from simcore._errors import InputError, located


@dataclass(frozen=True)
class Count:
    """One number or expression, for a compartment that names its strata."""

    value: str | float
    over: tuple[str, ...]


Initial = str | float | Count | Parameter | Chosen


@dataclass(frozen=True)
class Level:
    value: Any = None
    change: str | float | None = None
    over: Any = None


def read_count(name: str, count: Any, strata: Strata, folder: Path) -> Initial:
    if is_chosen(count) and not any("people" in labels for labels in strata.values()):
        return read_chosen(count)
    if isinstance(count, Count):
        count = Parameter(count.value, over=count.over)
    elif isinstance(count, Mapping) and "over" in count:
        count = from_table(Parameter, count)
    elif isinstance(freeze(count), tuple | Mapping):
        count = Parameter(count, over=tuple(strata))
    if isinstance(count, Parameter) and not isinstance(count.over, Unsaid):
        over, value = read_over(freeze(count.over), strata), count.value
        single = isinstance(value, str | Real) and count == Parameter(value, over=count.over)
        if single and not is_matrix(over) and (isinstance(value, str) or {*over} != {*strata}):
            return Count(read_count(name, value, strata, folder), over)  # type: ignore[arg-type]
    if isinstance(count, str):
        return count
    read = read_parameter(name, count, strata, None, folder)
    if isinstance(read, int | float) or (
        isinstance(read, Parameter)
        and read == Parameter(read.value, over=read.over)
        and not is_matrix(read.over)
    ):
        return read
    raise InputError("an initial count is a number, an array, or an expression of parameters.")


def read_level(name: str, table: Any, strata: Strata, folder: Path) -> Level:
    level = from_table(Level, table)
    if level.value is None or level.change is None:
        raise InputError('give its value at the start and its change, as in change = "a - b * x".')
    over = tuple(strata) if level.over is None else level.over
    read = read_count(name, Parameter(level.value, over=over), strata, folder)
    value = float(level.value) if isinstance(level.value, Real) else getattr(read, "value", read)
    return Level(value, level.change, getattr(read, "over", ()))


def strata_of(
    counts: Mapping[str, Initial], transitions: Mapping[str, Transition], strata: Strata
) -> dict[str, frozenset[str]]:
    """Each compartment has the strata of its `over`, or all.

    Plain numbers over only some strata may also be a way to repeat them over the others. They are
    read so where the compartment could not do without those: see `_needs`.
    """
    dims = {name: frozenset(getattr(count, "over", strata)) for name, count in counts.items()}
    repeatable = {
        name
        for name, count in counts.items()
        if getattr(count, "over", ()) and not isinstance(getattr(count, "value", ""), str)
    }
    unused = frozenset(strata).difference(*dims.values())
    dims |= {name: dims[name] | unused for name in repeatable}
    needs = [pair for pair in _needs(counts, transitions) if pair[0] in repeatable]
    while wider := [(name, other) for name, other in needs if dims[other] - dims[name]]:
        for name, other in wider:
            dims[name] |= dims[other]
    return dims


def _needs(
    counts: Mapping[str, Initial], transitions: Mapping[str, Transition]
) -> Iterator[tuple[str, str]]:
    """Pairs of which the first gives individuals to the second, or is an array that it fills."""
    for name, declared in transitions.items():
        with located(f"transitions.{name}"):
            ways = ways_of(declared, counts)
        for taken, branches in ways:
            for given in branches:
                leaving = [c for c in taken if taken[c] > given.get(c, 0)]
                arriving = [c for c in given if given[c] > taken.get(c, 0)]
                yield from ((a, b) for a in leaving for b in arriving)
                yield from (
                    (b, a) for a in leaving for b in arriving if isinstance(counts[b], Parameter)
                )
