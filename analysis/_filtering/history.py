"""The reports that a forecast continues, which travel with it as the attribute `observed`.

An attribute leaves the runs' dimensions as they are, and survives selecting and joining them.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model
from simcore._internals import Observation, system_of
from simcore.analysis._filtering.coverage import adds_up
from simcore.analysis._filtering.reports import Reports

if TYPE_CHECKING:
    import xarray as xr

OBSERVED = "observed"
# A report, what a late one is expected to become, and the bounds of a censored one.
PARTS = ("value", "expected", "low", "high")
_MOST_VALUES, _FEWEST_ROWS = 200_000, 30
_ALIKE = 0.12  # months differ in length


def history_attribute(
    model: Model, reports: Mapping[str, Reports], times: np.ndarray, opens: float
) -> dict[str, str]:
    """`reports` are each region's. `opens` is when the forecast's first interval does."""
    import xarray as xr

    found, step = {}, times[1] - opens if len(times) > 1 else None
    for name, observation in system_of(model).observations.items():
        labels = {dim: list(model.strata[dim]) for dim in model.strata if dim in observation.dims}
        regions, scaled = {}, False
        for region, own in reports.items():
            if name in own.values:
                ends, parts, changed = _like_the_forecast(own, name, observation, opens, step)
                coords = {"time": (ends - times[0]).round(9), **labels}
                parts = parts.reshape(*map(len, coords.values()), len(PARTS))
                regions[region] = xr.DataArray(parts, coords, [*coords, "part"])
                scaled |= changed
        if regions:
            history, *others = regions.values()
            if others or len(reports) > 1:
                dim = xr.DataArray(list(regions), dims="region")
                history = xr.concat([history, *others], dim, join="outer")
            found[observation.output] = history.assign_attrs(scaled=scaled)
    return to_attribute(found)


def _like_the_forecast(
    reports: Reports, name: str, observation: Observation, opens: float, step: float | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Times, and (times, *strata, parts) counts over the forecast's interval; and if scaled."""
    times, values = reports.times, reports.values[name]
    bounds = reports.bounds.get(name, np.full((*values.shape, 2), np.nan))
    parts = np.concatenate([np.stack([values, reports.completed(name)], -1), bounds], -1)
    step, present = observation.interval or step, reports.present[name]
    if name not in reports.starts or not step or not present.any():
        return times, parts, False
    shares = np.where(present, (times - reports.starts[name]) / step, 1)
    unlike = abs(shares - 1) > _ALIKE
    if not unlike.any() or not adds_up(observation):
        return times, parts, False
    shares = shares.reshape(-1, *[1] * (parts.ndim - 1))
    if np.median(shares[present]) < 1:
        back = np.floor((opens - times) / step + 1e-6).astype(int)
        inside = (back >= 0) & (reports.starts[name] > opens - (back + 1) * step - 1e-6 * step)
        sums, cover = np.zeros((2, max(back.max() + 1, 0), *parts.shape[1:]))
        np.add.at(sums, back[inside], np.nan_to_num(parts)[inside])
        np.add.at(cover, back[inside], (shares * np.isfinite(parts))[inside])
        if (whole := np.isclose(cover, 1)).any():
            ends = opens - step * np.arange(len(sums))
            return ends[::-1], np.where(whole, sums, np.nan)[::-1], False
    return times, parts / np.where(unlike.reshape(shares.shape), shares, 1), True


def to_attribute(histories: Mapping[str, xr.DataArray]) -> dict[str, str]:
    """Times count from the origin. Parts other than the values are listed only where they exist."""
    stored = {}
    for name, history in histories.items():
        history = history.transpose("part", "time", ...)
        rows = max(_MOST_VALUES * history.sizes["time"] // history[0].size, _FEWEST_ROWS)
        history = history[:, -rows:]
        values, expected, *bounds = history.values.reshape(len(PARTS), -1)
        others = [np.where(expected == values, np.nan, expected), *bounds]
        stored[name] = {
            "labels": {str(dim): history[dim].values.tolist() for dim in history.dims[1:]},
            "value": [None if v != v else int(v) if v.is_integer() else v for v in values.tolist()],
            "scaled": bool(history.attrs.get("scaled")),
        }
        for part, own in zip(PARTS[1:], others, strict=True):
            if (places := np.flatnonzero(np.isfinite(own))).size:
                stored[name][part] = [places.tolist(), own[places].tolist()]
    return {OBSERVED: json.dumps(stored, separators=(",", ":"))} if stored else {}


@lru_cache(maxsize=2)
def from_attribute(text: str) -> dict[str, xr.DataArray]:
    """Each is over (part, time, *strata)."""
    try:
        return {name: _unpacked(stored) for name, stored in json.loads(text).items()}
    except (ValueError, TypeError, KeyError, IndexError, AttributeError):
        raise InputError(f"the attribute {OBSERVED!r} does not hold a forecast's data.") from None


def _unpacked(stored: Mapping[str, Any]) -> xr.DataArray:
    import xarray as xr

    parts = np.full((len(PARTS), len(stored["value"])), np.nan)
    parts[:2] = np.array(stored["value"], dtype=float)
    for own, part in zip(parts[1:], PARTS[1:], strict=True):
        places, values = stored.get(part, [[], []])
        own[places] = values
    low, high = parts[2:]
    censored = np.isfinite(low) | np.isfinite(high)
    low[censored & np.isnan(low)], high[censored & np.isnan(high)] = -np.inf, np.inf
    coords = {"part": list(PARTS), **stored["labels"]}
    parts = parts.reshape(*map(len, coords.values()))
    return xr.DataArray(parts, coords, list(coords), attrs={"scaled": stored["scaled"]})
