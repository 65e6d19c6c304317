"""How to simulate: the `[simulation]` table, overridden by flags and arguments."""

import datetime
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simcore._dates import to_time
from simcore._declaration.values import check_choice, check_positive, check_whole, freeze
from simcore._errors import InputError, SimcoreWarning, located, shown, unknown
from simcore._kernel.solvers import METHODS

MAX_OUTPUT_TIMES = 10_000_000
_TOLERANCES = {name: method.tolerance for name, method in METHODS.items() if method.tolerance}
_STEPPED = [name for name, method in METHODS.items() if method.fixed_step]


@dataclass(frozen=True)
class Settings:
    """Checked settings. Dates have become times."""

    method: str = "exact"
    dt: float | None = None
    tolerance: float | None = None
    max_events: int = 1_000_000_000
    t0: float = 0.0
    until: float | None = None
    every: float | None = None
    times: tuple[float, ...] | None = None
    runs: int = 1
    seed: int = 0
    record: tuple[str, ...] | None = None

    @property
    def whole(self) -> bool:
        """Whether counts are whole numbers."""
        return METHODS[self.method].whole

    def output_times(self) -> np.ndarray:
        """The times at which runs are recorded. The last is always `until`."""
        if self.times is not None:
            times = np.array(self.times)
            if not len(times) or times[0] < self.t0 or (np.diff(times) <= 0).any():
                raise InputError(f"times must rise, from the start at t0 = {self.t0:g} or later.")
            return times
        if self.until is None:
            raise InputError(
                "say how long to simulate: give until (--until), or set it under [simulation]."
            )
        if self.until < self.t0:
            raise InputError(f"until ({self.until:g}) is before the start at t0 = {self.t0:g}.")
        every = self.every or 1.0
        intervals = (self.until - self.t0) / every
        if intervals > MAX_OUTPUT_TIMES:
            raise InputError(
                f"until and every ask for {intervals:.3g} output times; "
                f"the limit is {MAX_OUTPUT_TIMES:,}. Raise every."
            )
        grid = self.t0 + every * np.arange(math.ceil(intervals - 1e-6))
        # Three steps of 0.1 should be the 0.3 that users type when they select a time.
        size = max(abs(self.t0), abs(self.until), every)
        grid[1:] = np.round(grid[1:], 14 - math.ceil(math.log10(size)))
        return np.append(grid, self.until)


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's `locals()` that are settings."""
    return {
        field.name: arguments[field.name] for field in fields(Settings) if field.name in arguments
    }


def check_settings(given: Mapping[str, Any], start: datetime.date | None) -> dict[str, Any]:
    """Check each setting by itself, dropping those that are None."""
    checked: dict[str, Any] = {}
    for key, value in freeze(given).items():
        if key not in (keys := [field.name for field in fields(Settings)]):
            raise unknown("key", key, keys, strict=True)
        if value is not None:
            checked[key] = _check_setting(key, value, start)
    if "times" in checked and ("until" in checked or "every" in checked):
        raise InputError("give either times, or until and every.")
    return checked


def _check_setting(key: str, value: Any, start: datetime.date | None) -> Any:
    match key:
        case "method":
            return check_choice(key, value, tuple(METHODS), strict=True)
        case "dt" | "every":
            return check_positive(key, value)
        case "tolerance":
            if check_positive(key, value) >= 1:
                raise InputError(f"tolerance must be below 1, not {value}.")
            return float(value)
        case "runs" | "max_events":
            return check_whole(key, value, 1, 2**53)
        case "seed":
            return check_whole(key, value, 0, 2**63 - 1)
        case "record":
            names = (value,) if isinstance(value, str) else value
            if not (isinstance(names, tuple) and names and all(isinstance(n, str) for n in names)):
                raise InputError(f"record must be a list of names, not {shown(value)}.")
            return tuple(dict.fromkeys(names))
    with located(key):
        if key != "times":
            return to_time(value, start)
        if not isinstance(value, tuple):
            raise InputError(f"expected a list of times, not {shown(value)}.")
        return tuple(to_time(item, start) for item in value)


def resolve_settings(
    defaults: Mapping[str, Any], start: datetime.date | None, **overrides: Any
) -> Settings:
    """Lay a caller's settings over a model's. None means "not given"."""
    given, merged = check_settings(overrides, start), dict(defaults)
    if "times" in given:
        merged.update(until=None, every=None)
    elif "until" in given or "every" in given:
        merged.setdefault("until", merged.get("times", [None])[-1])
        merged["times"] = None
    if given.get("method", merged.get("method")) != merged.get("method"):
        merged["tolerance"] = None  # it has another meaning under each method
    merged.update(given)
    method = merged.setdefault("method", Settings.method)
    for key, methods in (("dt", _STEPPED), ("tolerance", _TOLERANCES)):
        if method not in methods:
            if key in given:
                message = (
                    f"{key} applies to the method {' or '.join(map(repr, methods))}, "
                    f"not to {method!r}, and has no effect."
                )
                warnings.warn(message, SimcoreWarning, stacklevel=4)
            merged[key] = None
    if method in _STEPPED and merged.get("dt") is None:
        raise InputError(
            f"the method {method!r} needs a step: give dt (--dt), well below the shortest stay, "
            "such as 0.25 for stays of some days."
        )
    merged["tolerance"] = merged.get("tolerance") or _TOLERANCES.get(method)
    return Settings(**merged)
