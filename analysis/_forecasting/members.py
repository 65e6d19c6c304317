"""Lining up the members of a pool, and refusing those that forecast different things."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcore import InputError
from simcore._inputs import listing, located
from simcore.analysis._forecasting.ahead import (
    REGION,
    chosen_labels,
    covered,
    forecast_variables,
    origin_of,
    strata_of,
)


def moments_of(results: xr.Dataset) -> tuple[Any, np.ndarray]:
    """The origin and the times, as dates if there are any. Models may start on different days."""
    origin, times = origin_of(results), results["time"].values
    if "date" not in results.coords:
        return round(origin, 9), times.round(9)
    dates = results["date"].values.astype("datetime64[s]")
    return dates[0] + np.timedelta64(round((origin - times[0]) * 86_400), "s"), dates


def shared_variables(members: Mapping[str, xr.Dataset], variables: Any) -> list[str]:
    own = {}
    for name, member in members.items():
        with located(repr(name)):
            own[name] = forecast_variables(member, variables)
    first, *others = own.values()
    if shared := [variable for variable in first if all(variable in each for each in others)]:
        return shared
    facts = "; ".join(f"{name!r} has {listing(each)}" for name, each in own.items())
    raise InputError(
        f"the members share no observation: {facts}. Rename them to agree. A baseline is named "
        "by its variable (--variable)."
    )


def check_alike(members: Mapping[str, xr.Dataset], variables: Sequence[str]) -> None:
    (leader, first), *others = members.items()
    for name, member in others:
        with located(repr(name)):
            origin, times = moments_of(member)
        start, wanted = moments_of(first)
        if (times.dtype.kind == "M") != (wanted.dtype.kind == "M"):
            raise InputError(
                f"only one of {leader!r} and {name!r} has dates. Give each model a start, or take "
                "the dates out of a baseline's data."
            )
        if origin != start:
            raise InputError(
                f"the origins differ: {leader!r} is from {_text(start)}, and {name!r} from "
                f"{_text(origin)}. Forecast both from the same data."
            )
        if not np.array_equal(times, wanted):
            raise InputError(
                f"the times differ: {leader!r} has {listing(map(_text, wanted), 6)}, and {name!r} "
                f"has {listing(map(_text, times), 6)}. Give both the same horizon and interval."
            )
        for stratum, label in chosen_labels(member).items():
            if (other := chosen_labels(first).get(stratum, label)) != label:
                raise InputError(
                    f"the {stratum} differs: {leader!r} is for {other!r}, {name!r} for {label!r}."
                )
    for variable in variables:
        spans = {name: covered(each, variable)[-1] for name, each in members.items()}
        spans = {name: span for name, span in spans.items() if span == span}
        if len({round(span, 6) for span in spans.values()}) > 1:
            facts = ", ".join(f"{span:g} in {name!r}" for name, span in spans.items())
            raise InputError(f"the time that each value of {variable!r} covers differs: {facts}.")


def lined_up(members: Mapping[str, xr.Dataset], variable: str) -> list[xr.DataArray]:
    """Each member's runs over (scenario, run, time, *strata), labelled as the first's are."""
    (leader, first), *others = ((n, _plain(each[variable])) for n, each in members.items())
    found = [first]
    for name, runs in others:
        own, wanted = ([d for d in strata_of(a) if d not in b.dims] for a, b in _both(runs, first))
        if len(own) == len(wanted) == 1 and REGION in (*own, *wanted):
            runs = runs.rename({own[0]: wanted[0]})
        elif own or wanted:
            over = [listing(strata_of(each)) or "nothing" for each in (first, runs)]
            raise InputError(
                f"the strata of {variable!r} differ: it is by {over[0]} in {leader!r}, and by "
                f"{over[1]} in {name!r}."
            )
        if runs.sizes["scenario"] == first.sizes["scenario"] == 1:
            runs = runs.assign_coords(scenario=first["scenario"].values)
        for dim in ("scenario", *strata_of(first)):
            for (has, lacks), (a, b) in zip(_both(leader, name), _both(first, runs), strict=True):
                if only := np.setdiff1d(a[dim].values, b[dim].values).tolist():
                    labels = listing(map(repr, only), 6)
                    raise InputError(f"{has!r} has the {dim} {labels}, which {lacks!r} lacks.")
            runs = runs.sel({dim: first[dim].values})
        found.append(runs.transpose(*first.dims))
    return found


def _both(one: Any, other: Any) -> tuple[tuple[Any, Any], ...]:
    return (one, other), (other, one)


def _plain(runs: xr.DataArray) -> xr.DataArray:
    if not {"run", "time"} <= {*runs.dims}:
        raise InputError(f"{runs.name!r} has no values over run and time.")
    runs = runs.reset_coords(drop=True)
    runs = runs if "scenario" in runs.dims else runs.expand_dims(scenario=["baseline"])
    labels = {dim: runs[dim].values.astype(str) for dim in ("scenario", *strata_of(runs))}
    return runs.assign_coords(labels).transpose("scenario", "run", "time", ...)


def _text(moment: Any) -> str:
    if isinstance(moment, np.datetime64):
        return str(np.datetime_as_string(moment, "auto"))
    return f"time {moment:g}"
