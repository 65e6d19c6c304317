"""What a forecast's values cover, whether it came from a fit, a filter, a pool or a user."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from simcore import InputError
from simcore._inputs import shown, unknown
from simcore.analysis._ensembles.ensemble import Ensemble
from simcore.analysis._filtering.history import OBSERVED, from_attribute
from simcore.analysis._filtering.states import spaced
from simcore.runners._store.results import open_results

REGION = "region"
_COUNTED = ("observation", "transition", "event")


@contextmanager
def as_forecast(given: Any) -> Iterator[xr.Dataset]:
    if isinstance(given, str | os.PathLike):
        with open_results(given) as opened:
            yield opened
        return
    if isinstance(given, xr.DataArray):
        given = given.assign_attrs(kind="observation").to_dataset(name=given.name or "value")
    if not isinstance(given, xr.Dataset):
        raise InputError(f"expected a forecast or its file, not {shown(type(given).__name__)}.")
    if not given.sizes.get("run"):
        raise InputError("a forecast needs its runs, and a time after its first.")
    yield given


def forecast_variables(results: xr.Dataset, variables: str | Sequence[str] | None) -> list[str]:
    """Those that are named, or else the observations."""
    known = list(map(str, results.data_vars))
    observed = [name for name in known if results[name].attrs.get("kind") == "observation"]
    names = [variables] if isinstance(variables, str) else list(variables or observed)
    if not names:
        raise InputError("the forecast holds no observations. Name the targets with variables.")
    for name in names:
        if name not in known:
            raise unknown("variable", name, known)
    return names


def origin_of(results: xr.Dataset) -> float:
    if "time" not in results.dims or results["time"].dtype.kind not in "fiu":
        raise InputError("a forecast needs its dimension 'time', in the model's own numbers.")
    return float(results.attrs.get("origin", results["time"].values[0]))


def calendar_of(results: xr.Dataset) -> dict[str, Any]:
    """Where the first interval `opens`, the `partial` counts, and observations' `own` times."""
    if "calendar" in results.attrs:
        return json.loads(results.attrs["calendar"])
    times = results["time"].values
    gaps = np.diff(times)
    counts = [n for n in results.data_vars if results[n].attrs.get("kind") in _COUNTED]
    short = len(gaps) > 1 and np.allclose(gaps[:-1], gaps[0]) and gaps[-1] < 0.9 * gaps[0]
    partial = [[name, float(times[-1]), ""] for name in counts if short]
    return {"opens": origin_of(results), "partial": partial, "own": {}}


def covered(results: xr.Dataset, name: str) -> np.ndarray:
    """How long a time each value counts over. It is 0 for a size, and NaN if that is unknown."""
    calendar, times, origin = calendar_of(results), results["time"].values, origin_of(results)
    if name in calendar.get("covers", ()):
        stored = dict(calendar["covers"][name])
        return np.array([stored.get(time) for time in times], dtype=float)
    ensemble, kind = Ensemble(results), results[name].attrs.get("kind")
    observation = ensemble.observation(name)
    if kind == "compartment" or (observation and not observation.counts):
        return np.zeros(len(times))
    if observation and observation.interval:
        return np.full(len(times), observation.interval)
    if not observation and kind not in ("transition", "event"):
        return np.full(len(times), np.nan)
    spans = ensemble.spans if ensemble.request else gaps_of(results)
    opening = np.isclose(times - spans, origin) & (times > origin)
    return spans + opening * (origin - calendar["opens"])


def gaps_of(results: xr.Dataset) -> np.ndarray:
    """The time since the output before, even if a user has dropped the first ones."""
    times, origin = results["time"].values, origin_of(results)
    gaps = np.diff(times, prepend=origin)
    return np.append(gaps[:2].min(), gaps[1:])


def whole_reports(results: xr.Dataset, name: str) -> xr.DataArray:
    """Marks the times, and regions, at which a variable is a whole report after the origin."""
    calendar, times = calendar_of(results), results["time"].reset_coords(drop=True)
    whole = (times > origin_of(results)) & times.isin(calendar["own"].get(name, times.values))
    for variable, time, region in calendar["partial"]:
        if variable == name:
            here = results[REGION] == region if region and REGION in results.coords else True
            whole = whole & ~((times == time) & here)
    return whole


def strata_of(runs: xr.DataArray) -> list[str]:
    return [str(dim) for dim in runs.dims if dim not in ("scenario", "run", "time")]


def chosen_labels(results: xr.Dataset) -> dict[str, str]:
    """The one region or label of a stratum that all of a forecast is for."""
    labels = {REGION: results.attrs[REGION]} if REGION in results.attrs else {}
    single = {str(n): c.item() for n, c in results.coords.items() if not c.ndim and n != "scenario"}
    return labels | {name: label for name, label in single.items() if isinstance(label, str)}


def evenly(groups: np.ndarray, count: int) -> np.ndarray:
    """The positions of some runs, spread over their groups in proportion to the groups' sizes.

    A filter's large families are its likely states, so one run from each would be biased.
    """
    return np.argsort(groups, kind="stable")[spaced(count, len(groups))]


def history_of(results: xr.Dataset, name: str) -> xr.DataArray | None:
    """The reports before the origin over (part, time, *strata), for the labels that are left.

    It is None if there are none, or if the runs have been changed so that they cannot be matched.
    """
    history = from_attribute(results.attrs.get(OBSERVED, "{}")).get(name)
    if history is None:
        return None
    runs = results[name]
    strata = strata_of(runs)
    coords = [*strata, *(n for n in runs.coords if not runs[n].ndim and n != "scenario")]
    for dim in history.dims[2:]:
        known = history[dim].values
        fitting = [
            n for n in coords if n == dim or np.isin(runs[n].values.astype(str), known).any()
        ]
        if not fitting:
            return None
        coords.remove(own := dim if dim in fitting else fitting[0])
        history = _for_labels(history.rename({dim: own}), runs, own)
    if {*strata} - {*history.dims}:
        return None
    return history.transpose("part", "time", *strata)


def _for_labels(history: xr.DataArray, runs: xr.DataArray, dim: Any) -> xr.DataArray:
    """A new label has the sum of the others' reports if its runs are the sum of theirs."""
    labels = runs[dim].values
    places = history.indexes[dim].get_indexer(np.atleast_1d(labels).astype(str))
    old = places >= 0
    history = history.isel({dim: places}).drop_vars(dim).where(xr.DataArray(old, dims=dim))
    if not labels.ndim:
        return history.squeeze(dim)
    if old.any() and not old.all():
        last = runs.isel(time=-1).variable.load()
        whole = last.isel({dim: old}).sum(dim)
        for new in np.flatnonzero(~old):
            if np.allclose(last.isel({dim: new}), whole):
                history[{dim: new}] = totalled(history.isel({dim: old}), [dim])
    return history.assign_coords({dim: labels})


def totalled(history: xr.DataArray, dims: Sequence[Any]) -> xr.DataArray:
    """A total is missing where any of its parts is."""
    return history.sum(dims, skipna=False, keep_attrs=True)
