"""What tells scenarios apart, and choosing and pairing scenarios by it."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simcore import InputError
from simcore._inputs import listing, shown, unknown
from simcore.runners._scenarios.scenario import Scenario
from simcore.runners._store.request import DRAWN

Levels = Mapping[str, Any]
SAMPLED = "sampled"
_RUNS_LOOKED_AT = 16
_RENAMED = "factor_"  # begins the coordinate of a factor whose name a variable has taken
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T\d:]*")


class Factors:
    """The level of each factor in each scenario, as text. It is blank where there is none.

    Attributes:
        values: The same as they are stored, such as numbers.
        named: The factors that a grid spelt out in its scenarios' names.
        spelt: Whether each scenario's name says nothing but its levels.
        settings: What each scenario does with each parameter that any of them sets: its level,
            and its own declaration where that is no plain number, such as a schedule.
    """

    def __init__(
        self, dataset: xr.Dataset, scenarios: list[str], declared: Sequence[Scenario] = ()
    ) -> None:
        self.scenarios = scenarios
        self.values: dict[str, np.ndarray] = {}
        for key, coordinate in dataset.coords.items():
            if key != "scenario" and coordinate.dims == ("scenario",):
                name = str(key).removeprefix(_RENAMED)
                name = name if name in dataset.variables else str(key)
                self.values[name] = coordinate.values
        self.levels = {name: list(map(_text, own)) for name, own in self.values.items()}
        parameters = dict.fromkeys(name for each in declared for name in each.parameters)
        for name in [name for name in parameters if name in self.values]:
            if (sampled := _sampled(dataset, name)).any():  # the model's value was not used
                self.values[name] = np.where(sampled, np.nan, self.values[name])
                self.levels[name] = np.where(sampled, SAMPLED, self.levels[name]).tolist()
        for name in parameters:
            self.levels.setdefault(name, [""] * len(scenarios))  # a name may give an expression
        spellings = [self._spelling(at) for at in range(len(scenarios))]
        self.spelt = [bool(parts) for parts in spellings]
        self.named = list(dict.fromkeys(name for parts in spellings for name in parts))
        for name in self.named:
            # A date is stored as a time, but is known by how it was written.
            own = self.levels[name]
            written = {old: p[name] for old, p in zip(own, spellings, strict=True) if name in p}
            self.levels[name] = [
                parts.get(name, old and written.get(old, old))
                for old, parts in zip(own, spellings, strict=True)
            ]
            self.values.setdefault(name, np.array(self.levels[name]))
        given = {each.name: each.parameters for each in declared}
        self.settings = {
            name: [
                (level, given.get(scenario, {}).get(name) if level in ("", SAMPLED) else None)
                for scenario, level in zip(scenarios, self.levels[name], strict=True)
            ]
            for name in parameters
        }
        self.levels = {name: self.levels[name] for name in self.values}
        labels = dict.fromkeys(name for each in declared for name in each.labels)
        self.labels = [name for name in labels if name in self.levels]

    def _spelling(self, at: int) -> dict[str, str]:
        """The levels in a scenario's name, unless it only looks as if a grid had made it."""
        parts = self._parts(self.scenarios[at])
        stored = [(self.levels[name][at], text) for name, text in parts.items()]
        return parts if all(not a or _same(a, b) or _DATE.fullmatch(b) for a, b in stored) else {}

    def _parts(self, text: str) -> dict[str, str]:
        """Read "a=1,b=2". It is empty unless the text begins with a factor."""
        if "=" not in text or not self.levels:
            return {}
        start, *rest = self._separator.split(text)
        return {} if start else dict(zip(rest[::2], rest[1::2], strict=True))

    @property
    def _separator(self) -> re.Pattern[str]:
        return re.compile(rf"(?:^|,\s*)({'|'.join(map(re.escape, self.levels))})=")

    def distinct(self, name: str) -> list[str]:
        """A factor's levels: numbers from the least, and others as they first appear."""
        found = list(dict.fromkeys(self.levels[name]))
        with contextlib.suppress(ValueError):
            return sorted(found, key=lambda level: float(level or "inf"))
        return found

    def keys(self, names: Iterable[str]) -> list[tuple[str, ...]]:
        """Each scenario's levels of these factors."""
        columns = [self.levels[name] for name in names]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.scenarios)

    def _count(self, *names: str) -> int:
        return len({*self.keys(names)})

    @cached_property
    def varying(self) -> list[str]:
        """The factors that differ at all: those of the grids, then labels, then parameters."""
        ordered = dict.fromkeys([*self.named, *self.labels, *self.levels])
        return [name for name in ordered if self._count(name) > 1]

    def beside(self, given: Sequence[str] = ()) -> list[str]:
        """The fewest other factors that, with those given, tell the scenarios apart.

        A bundle stands for its parameters. If one of those is given, the others stand for it.
        """
        inner = [name for name in given if name not in self.named]
        free = [
            name
            for name in self.varying
            if name not in given and all(self._count(name, i) > self._count(name) for i in inner)
        ]
        kept = [name for name in free if name in self.named]
        rest = [name for name in free if name not in kept]
        for name in sorted(rest, key=lambda name: (name not in self.labels, self._count(name))):
            if self._count(*given, *kept, name) > self._count(*given, *kept):
                kept.append(name)
        for name in [name for name in kept if name not in self.named]:
            others = [other for other in kept if other != name]
            if self._count(*given, *others) == self._count(*given, *kept):
                kept = others
        return [name for name in self.varying if name in kept]

    @cached_property
    def axes(self) -> list[str]:
        return self.beside()

    @property
    def cross(self) -> bool:
        """Whether there are more scenarios than changing one factor at a time would make."""
        return self._count(*self.axes) > 1 + sum(self._count(name) - 1 for name in self.axes)

    def read(self, given: str | Levels) -> dict[str, list[str]]:
        """Check levels that are given as {"a": 1, "b": [2, 3]}, or as "a=1,b=2"."""
        if isinstance(given, str):
            if not (self.levels and re.match(r"\w+=", given)):
                raise unknown("scenario", given, self.scenarios)
            if not (parts := self._parts(given)):
                raise unknown("factor", given.partition("=")[0], self.levels)
            for name, level in parts.items():
                if level not in self.levels[name] and (slip := re.search(r",\s*(\w+)=", level)):
                    raise unknown("factor", slip[1], self.levels)
            if len(parts) < len(self._separator.findall(given)):
                raise InputError(f"{shown(given)} gives one factor two levels. Keep one.")
            given = parts
        if not given:
            raise InputError('expected the level of a factor, as in {"measures": "none"}.')
        found = {}
        for key, value in given.items():
            name = self.check(key)
            several = isinstance(value, Iterable) and not isinstance(value, str)
            found[name] = [self._level(name, each) for each in (value if several else [value])]
        return found

    def check(self, name: Any) -> str:
        for known in (name, str(name).removeprefix(_RENAMED)):
            if isinstance(known, str) and known in self.levels:
                return known
        raise unknown("factor", name, self.levels)

    def _level(self, name: str, value: Any) -> str:
        known, text = self.distinct(name), _text(value)
        if text in known:
            return text
        for level in known:
            if _same(level, text):
                return level
        raise unknown(f"level of {name}", text, filter(None, known))

    def having(self, levels: Mapping[str, list[str]]) -> list[str]:
        found = [
            scenario
            for scenario, key in zip(self.scenarios, self.keys(levels), strict=True)
            if all(own in wanted for own, wanted in zip(key, levels.values(), strict=True))
        ]
        if not found:
            wanted = " and ".join(f"{name} {listing(own)}" for name, own in levels.items())
            raise InputError(f"no scenario has {wanted}.")
        return found

    def likes(self, levels: Mapping[str, list[str]]) -> dict[str, str]:
        """For each scenario that has one, the scenario that is the same but for these levels."""
        if any(len(own) != 1 for own in levels.values()):
            raise InputError("a baseline has one level of each of its factors.")
        # A bundle or a label may stand for any parameters. A parameter stands only for itself.
        others = [own for name, own in self.settings.items() if name not in levels]
        others *= levels.keys() <= self.settings.keys()
        rows = zip(self.keys(self.beside(list(levels))), *others, strict=True)
        keys = dict(zip(self.scenarios, map(repr, rows), strict=True))
        baselines: dict[str, str] = {}
        for name in self.having(levels):
            if (first := baselines.setdefault(keys[name], name)) != name:
                raise InputError(
                    f"no factor tells {shown(first)} from {shown(name)}, so either could be the "
                    "baseline. Give them labels, or name one scenario as the baseline."
                )
        return {name: baselines[key] for name, key in keys.items() if key in baselines}


def _sampled(dataset: xr.Dataset, name: str) -> np.ndarray:
    """The scenarios in which a parameter differs from run to run."""
    draws = dataset.variables.get(DRAWN + name)
    if draws is None or not {"scenario", "run"} <= {*draws.dims}:
        return np.zeros(1, dtype=bool)
    stride = max(1, draws.sizes["run"] // _RUNS_LOOKED_AT)
    some = draws.isel(run=slice(None, None, stride)).transpose("scenario", "run", ...).values
    return (np.ptp(some, axis=1) > 0).reshape(len(some), -1).any(axis=1)


def _same(level: str, text: str) -> bool:
    try:
        return level == text or float(level) == float(text)
    except ValueError:
        return level in ("true", "false") and level == text.lower()


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value + 0.0).removesuffix(".0")
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
