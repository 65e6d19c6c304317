"""Transitions as declared, and the compartments that they name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from simcore._declaration.values import freeze
from simcore._errors import InputError, located, shown, unknown

_TERM = re.compile(r"\s*(?:([0-9]{1,9})\s*\*?\s*)?([^\W\d]\w*)\s*")

Counts = dict[str, int]


@dataclass(frozen=True)
class Transition:
    """A way for individuals to move. It has exactly one of `hazard`, `rate`, `dwell` and `supply`.

    Attributes:
        source: What it takes, such as "S", "2 P" or "A + B". `from` in a model file. A list
            makes one way out of each compartment in it, and they are counted together.
        target: What it gives; `to` in a model file. It may be a table of probabilities by
            compartment, such as {"R": "1 - f", "D": "f"}, or a list with an item for each source.
        hazard: The rate for each individual in its one source.
        rate: The total propensity, as written.
        dwell: The distribution of each individual's waiting time in its one source.
        noise: The intensity of gamma white noise on the hazard or rate.
        move: Takes individuals to another stratum. A stratum's name means its next label;
            a matrix M means from i to j, at M[i, j] times the hazard or rate.
        infection: Marks new infections, for the reproduction number.
        reversible: Makes `rate` a net rate, which runs the transition backward where it is
            negative. Only the method "ode" can follow one.
        stages: Splits the wait for a hazard into this many stages, and keeps its mean.
        limit: How many may still move, such as "beds - total(H)".
        overflow: Where those go who find no place. Without it they stay.
        supply: So many move in each unit of time, for as long as the source has anyone.
        priority: For a supply: strata with the lowest value are served first.
    """

    source: str | Sequence[str] | None = field(default=None, metadata={"key": "from"})
    target: str | Sequence[str] | Mapping[str, str | float] | None = field(
        default=None, metadata={"key": "to"}
    )
    _: KW_ONLY
    hazard: str | float | None = None
    rate: str | float | None = None
    dwell: str | None = None
    noise: str | float | None = None
    move: str | None = None
    infection: bool = False
    reversible: bool = False
    stages: int = 1
    limit: str | None = None
    overflow: str | None = None
    supply: str | float | None = None
    priority: str | float | None = None

    def __post_init__(self) -> None:
        for key in ("source", "target"):
            object.__setattr__(self, key, freeze(getattr(self, key)))


def ways_of(
    declared: Transition, compartments: Collection[str]
) -> list[tuple[Counts, list[Counts]]]:
    """For each source: what is taken, and what each branch gives."""
    sources = declared.source if isinstance(declared.source, tuple) else (declared.source,)
    with located("from"):
        taken = [read_sum(source, compartments) for source in sources]
        if not taken or (len(taken) > 1 and any([*each.values()] != [1] for each in taken)):
            raise InputError('expected a list of single compartments, such as ["S", "I"].')
        if len({name for each in taken for name in each}) < len(taken) > 1:
            raise InputError("a compartment is listed twice.")
    with located("to"):
        if isinstance(declared.target, Mapping):
            for name in declared.target.keys() - {*compartments}:
                raise unknown("compartment", name, compartments)
            if not declared.target:
                raise InputError("a table of probabilities needs a compartment or more.")
            return [(each, [{name: 1} for name in declared.target]) for each in taken]
        listed = isinstance(declared.target, tuple)
        targets = (
            declared.target
            if isinstance(declared.target, tuple)
            else [declared.target] * len(taken)
        )
        if listed and not (isinstance(declared.source, tuple) and len(targets) == len(taken)):
            raise InputError(
                "a list gives one target for each item of a list in 'from'. "
                'For one of each at once write "A + B", and for either, { A = "p", B = "1 - p" }.'
            )
        return [(a, [read_sum(b, compartments)]) for a, b in zip(taken, targets, strict=True)]


def read_sum(text: object, compartments: Collection[str]) -> Counts:
    if text is None or text == "":
        return {}
    counts: Counts = {}
    for term in text.split("+") if isinstance(text, str) else [""]:
        match = _TERM.fullmatch(term)
        if match is None or int(match[1] or 1) == 0:
            raise InputError(f'expected compartments, as in "S", "2 P" or "A + B": {shown(text)}.')
        if match[2] not in compartments:
            raise unknown("compartment", match[2], compartments)
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts
