"""Pooling the forecasts of several models into one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError
from simcore._inputs import check_choice, check_whole, located, shown
from simcore.analysis._ensembles.groups import groups_of
from simcore.analysis._filtering.history import to_attribute
from simcore.analysis._forecasting.ahead import (
    as_forecast,
    calendar_of,
    chosen_labels,
    covered,
    evenly,
    history_of,
    origin_of,
)
from simcore.analysis._forecasting.members import (
    check_alike,
    lined_up,
    moments_of,
    shared_variables,
)
from simcore.analysis._forecasting.storing import write_runs
from simcore.analysis._forecasting.weights import weigh
from simcore.analysis._hubs.as_runs import as_runs
from simcore.runners._store.contents import FORMAT_VERSION, RUN_GROUP
from simcore.runners._store.results import open_results
from simcore.runners._store.stored import is_stored

METHODS = ("mixture", "quantiles")


def pool(
    forecasts: Mapping[str, Any] | Sequence[Any],
    out: str | os.PathLike[str] | None = None,
    *,
    weights: Any = None,
    method: str = "mixture",
    variables: str | Sequence[str] | None = None,
    runs: int | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Combine forecasts from one origin into a forecast of runs. Nothing is left to chance.

    Args:
        forecasts: Datasets or results files, in a list or by name. All but one may be a hub's
            table or file of quantiles, for one model and round.
        out: A results file to write.
        weights: Equal by default. Give a number for each member; or a backtest or its scores,
            whose forecasters are named as the members are; or a backtest for each member.
            Scores weigh a member by 1 / its mean `wis`, over the outcomes up to the origin.
        method: "mixture" takes whole runs from each member, as a linear pool does. "quantiles"
            averages their quantiles, and ranks the runs at each time as the mixture's are.
        variables: What to pool. By default, the observations that all members have.
        runs: By default as many as repeat none, or as the largest member has if that is more.

    Returns:
        A dataset laid out as `forecast` gives it. The coordinate `run_member` says where each run
        came from, and the attribute `weights` has the shares, as JSON.
    """
    check_choice("method", method, METHODS)
    given = _named(forecasts)
    with ExitStack() as stack:
        members, names = _opened(given, variables, stack)
        first = next(iter(members.values()))
        check_alike(members, names)
        with located("weights"):
            shares = weigh(weights, list(members), names, moments_of(first)[0])
        picks, labels = _mixture(members, shares, runs)
        # A fixed shuffle makes the first runs a fair sample, and breaks ties in ranks alike.
        order = np.random.default_rng(0).permutation(sum(map(len, picks)))
        arrays = {
            name: _pooled(lined_up(members, name), shares, picks, order, method) for name in names
        }
        for name in (name for name in names if _opens_empty(members, name)):
            arrays[name][:, :, 0] = 0
            arrays[name].attrs["counts"] = 1  # a pool has no model to say so
        coords = {name: ("run", values[order]) for name, values in labels.items()}
        times = {n: ("time", first[n].values) for n in ("time", "date") if n in first.coords}
        pooled = xr.Dataset(arrays, {"run": np.arange(len(order)), **times, **coords})
        for member in members.values():
            own = chosen_labels(member)
            pooled.coords.update({n: own[n] for n in own if n not in pooled.coords})
        pooled.attrs = _attributes(members, pooled, shares, method)
    if out is None:
        return pooled
    return open_results(write_runs(pooled, out, overwrite, [*given.values(), weights]))


def _named(forecasts: Any) -> dict[str, Any]:
    if isinstance(forecasts, xr.Dataset) or not isinstance(forecasts, Mapping | list | tuple):
        kind = shown(type(forecasts).__name__)
        raise InputError(f"forecasts must be a list of them, or a dict by name, not {kind}.")
    if not forecasts:
        raise InputError("there are no forecasts to pool.")
    if isinstance(forecasts, Mapping):
        return {str(name): each for name, each in forecasts.items()}
    names = [
        Path(each).stem
        if isinstance(each, str | os.PathLike)
        else getattr(each, "attrs", {}).get("model_name", "forecast")
        for each in forecasts
    ]
    names = [f"{n} {i}" if names.count(n) > 1 else n for i, n in enumerate(names, 1)]
    return dict(zip(names, forecasts, strict=True))


def _opened(
    given: Mapping[str, Any], variables: Any, stack: ExitStack
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The members as runs, and the variables to pool."""
    members = {}
    for name, each in given.items():
        is_path = isinstance(each, str | os.PathLike)
        if not (isinstance(each, pd.DataFrame) or (is_path and not is_stored(each))):
            with located(repr(name)):
                members[name] = stack.enter_context(as_forecast(each))
    if not members:
        raise InputError("a pool needs one forecast of runs, to give the others their ranks.")
    names, first = shared_variables(members, variables), next(iter(members.values()))
    for name in (name for name in given if name not in members):
        with located(repr(name)):
            if names[1:]:
                raise InputError("a hub's table is of one target. Name its variable (--variable).")
            members[name] = as_runs(given[name], first, names[0])
    return {name: members[name] for name in given}, names


def _mixture(
    members: Mapping[str, xr.Dataset], shares: np.ndarray, runs: int | None
) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """The runs that each member gives, and the coordinates of all those."""
    sizes = np.array([member.sizes["run"] for member in members.values()])[shares > 0]
    if runs is None:
        runs = max(int((sizes / shares[shares > 0]).min() + 1e-6), int(sizes.max()))
    counts = np.diff(np.rint(shares.cumsum() * check_whole("runs", runs, 1, 10**7)), prepend=0)
    picks, groups, used = [], [], 0
    for member, count in zip(members.values(), counts.astype(int), strict=True):
        own = groups_of(member)
        own = np.arange(member.sizes["run"]) if own is None else own
        picks.append(evenly(own, count))
        groups.append(used + own[picks[-1]])
        used += own.max() + 1
    names = np.repeat(list(members), list(map(len, picks)))
    return picks, {RUN_GROUP: np.concatenate(groups), "run_member": names}


def _pooled(
    members: Sequence[xr.DataArray],
    shares: np.ndarray,
    picks: Sequence[np.ndarray],
    order: np.ndarray,
    method: str,
) -> xr.DataArray:
    first, arrays = members[0], [member.values for member in members]
    taken = [array[:, own] for array, own in zip(arrays, picks, strict=True) if len(own)]
    values = np.concatenate(taken, axis=1)[:, order]
    if method == "quantiles":
        mean = np.zeros(values.shape)
        for array, share in zip(arrays, shares, strict=True):
            if share:
                levels = evenly(np.arange(array.shape[1]), len(order))
                lacking = np.where(np.isnan(array).any(axis=1, keepdims=True), np.nan, 0)
                mean += share * np.sort(array, axis=1)[:, levels] + lacking
        whole = all(a.dtype.kind in "iu" for a, w in zip(arrays, shares, strict=True) if w)
        mean = np.rint(mean.round(9)).astype(values.dtype) if whole else mean
        ranks = values.argsort(axis=1, kind="stable").argsort(axis=1)
        values = np.take_along_axis(mean, ranks, axis=1)
    labels = {dim: first[dim].values for dim in first.dims if dim not in ("run", "time")}
    return xr.DataArray(
        values, labels, first.dims, attrs={"kind": first.attrs.get("kind", "value")}
    )


def _opens_empty(members: Mapping[str, xr.Dataset], name: str) -> bool:
    """A count covers no time at the origin, though a baseline holds its last report there."""
    spans = (covered(member, name) for member in members.values())
    return any(own[0] == 0 and (own > 0).any() for own in spans)


def _attributes(
    members: Mapping[str, xr.Dataset], pooled: xr.Dataset, shares: np.ndarray, method: str
) -> dict[str, Any]:
    first, times = next(iter(members.values())), pooled["time"].values.tolist()
    origin, names = origin_of(first), list(map(str, pooled.data_vars))
    calendar: dict[str, Any] = {"opens": origin, "partial": [], "own": {}, "covers": {}}
    notes: list[str] = []
    for name, member in members.items():
        own, shift = calendar_of(member), origin - origin_of(member)
        calendar["opens"] = min(calendar["opens"], own["opens"] + shift)
        calendar["partial"] += [[n, t + shift, r] for n, t, r in own["partial"] if n in names]
        calendar["own"] |= {n: [t + shift for t in own["own"][n]] for n in own["own"] if n in names}
        for variable in names:
            if not np.isnan(spans := covered(member, variable)).any():
                calendar["covers"][variable] = list(zip(times, spans.tolist(), strict=True))
        notes += [f"{name}: {note}" for note in json.loads(member.attrs.get("fit_warnings", "[]"))]
    unset: dict[str, dict] = {"parameters": {}, "labels": {}}
    scenarios = dict.fromkeys(pooled["scenario"].values.tolist(), unset)
    return {
        "format_version": FORMAT_VERSION,
        "content": "forecast",
        "model_name": "pool",
        "method": method,
        "scenarios": json.dumps(scenarios),
        "origin": origin,
        "calendar": json.dumps(calendar),
        "fit_warnings": json.dumps(notes),
        "weights": json.dumps(dict(zip(members, shares.tolist(), strict=True))),
        **to_attribute(_histories(members, names)),
    }


def _histories(members: Mapping[str, xr.Dataset], names: Sequence[str]) -> dict[str, xr.DataArray]:
    """Each variable's earlier reports, from the first member that has them."""
    found: dict[str, xr.DataArray] = {}
    for member in members.values():
        for name in names:
            if name not in found and (history := history_of(member, name)) is not None:
                found[name] = history.assign_coords(
                    {dim: history[dim].astype(str) for dim in history.dims[2:]}
                )
    return found
