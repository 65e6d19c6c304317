"""Laying scenarios out in rows and columns by their factors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from simcore.analysis._ensembles.ensemble import Ensemble

MOST_COLUMNS = 24
_OWN_NAME = "scenario"


@dataclass(frozen=True)
class Grid:
    """A column for each level of one factor, and a row for each combination of the others.

    Only combinations that occur have a row, so a grid need not be complete. Scenarios that no
    factor tells apart go by their names.

    Attributes:
        rows: For each row's levels of the factors `down`, the scenario in each of its columns.
    """

    across: str
    columns: list[str]
    down: list[str]
    rows: dict[tuple[str, ...], dict[str, str]]

    @classmethod
    def of(cls, ensemble: Ensemble, scenarios: list[str], first: Sequence[str] = ()) -> Grid:
        """The factors in `first` lead, beginning with the one that goes across."""
        first = list(dict.fromkeys(map(ensemble.factors.check, first)))
        if scenarios != ensemble.scenarios:
            ensemble = Ensemble(ensemble.dataset.sel(scenario=scenarios))
        factors = ensemble.factors
        if not (first or factors.cross or all(factors.spelt)):
            return cls("", [""], [_OWN_NAME], {(name,): {"": name} for name in scenarios})
        first = first or [f for f in factors.axes if len(factors.distinct(f)) <= MOST_COLUMNS][-1:]
        down = [*first[1:], *factors.beside(first)]
        across = factors.levels[first[0]] if first else [""] * len(scenarios)
        places = list(zip(factors.keys(down), across, strict=True))
        shared = {place for place, count in Counter(places).items() if count > 1}
        ranks = [{level: at for at, level in enumerate(factors.distinct(f))} for f in down]
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for (key, column), name, spelt in sorted(
            zip(places, scenarios, factors.spelt, strict=True),
            key=lambda item: [*map(dict.get, ranks, item[0][0])],
        ):
            if shared:
                taken = column in rows.get((*key, ""), ())
                key = (*key, name if (key, column) in shared and (taken or not spelt) else "")
            rows.setdefault(key, {})[column] = name
        columns = factors.distinct(first[0]) if first else [""]
        return cls(first[0] if first else "", columns, down + [_OWN_NAME] * bool(shared), rows)

    def as_lines(self, most: int) -> Grid:
        """A few scenarios that have no factor across are best compared in one panel."""
        if self.across or len(self.rows) > most:
            return self
        row = {", ".join(self.parts(key)): own[""] for key, own in self.rows.items()}
        return Grid("", list(row), [], {(): row}) if len(row) == len(self.rows) else self

    def parts(self, key: tuple[str, ...]) -> list[str]:
        return [worded(*pair) for pair in zip(self.down, key, strict=True) if pair[1]]


def worded(factor: str, level: str) -> str:
    """A name such as "rural" needs no factor's name before it, but a number does."""
    plain = level[:1].isalpha() and level not in ("true", "false")
    return level if plain or factor in ("", _OWN_NAME) else f"{factor} {level or 'not set'}"
