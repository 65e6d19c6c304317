"""The labels and attributes of a results file. docs/file-format.md describes them."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

import simcore
from simcore import InputError
from simcore._internals import coordinates, counts_from
from simcore.runners._scenarios.scenario import factors
from simcore.runners._store.layout import Layout
from simcore.runners._store.request import LINE_LIST, Request

FORMAT_VERSION = 1
ENSEMBLE, UNFINISHED, STATES = "ensemble", "part of an ensemble", "states"
PAST = "smoothed past"
RUN_GROUP = "run_group"  # runs that have the same one share a draw or an ancestor

Labels = dict[str, tuple[str, np.ndarray]]


def labels_of(
    request: Request, times: np.ndarray, layout: Layout, groups: np.ndarray | None = None
) -> Labels:
    """Each one-dimensional coordinate, with its dimension. The dimensions' own come first."""
    model, scenarios = request.model, request.scenarios
    given = coordinates(model, times)
    dates = given.pop("date", None)
    axes = {"scenario": [s.name for s in scenarios], "run": np.arange(layout.runs), **given}
    labels = {name: (name, np.asarray(values)) for name, values in axes.items()}
    if dates:
        labels["date"] = dates
    if groups is not None:
        if RUN_GROUP in {*labels, *layout.variables}:
            raise InputError(f"{RUN_GROUP!r} is where the groups of runs go. Rename it.")
        labels[RUN_GROUP] = ("run", groups)
    for name, values in factors(model, scenarios).items():
        if any(name in own for own in request.regions.values()):
            values = np.where([name in each.parameters for each in scenarios], values, np.nan)
        while (
            name in labels or name in layout.variables or (request.line_list and name == LINE_LIST)
        ):
            name = f"factor_{name}"
        labels[name] = ("scenario", values)
    return labels


def attributes_of(request: Request, content: str = ENSEMBLE) -> dict[str, Any]:
    used = {key: getattr(request.settings, key) for key in ("method", "seed", "dt", "tolerance")}
    listed = request.settings.times
    found = {
        "format_version": FORMAT_VERSION,
        "content": content,
        "model_name": request.model.name,
        **used,
        "sample": request.sample,
        "counts_from": counts_from(np.array(listed), request.settings.t0) if listed else None,
        **request.to_attributes(),
        "versions": _versions(),
    }
    return {key: value for key, value in found.items() if value is not None}


@cache
def _versions() -> str:
    versions = {"simcore": simcore.__version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "llvmlite", "scipy", "h5py")}
    return json.dumps(versions)


def check_format(attributes: Mapping[str, Any]) -> None:
    if str(attributes.get("content")) == "fit":
        raise InputError(
            "this is a fit, which holds no runs. Use `simcore report` on it, or make runs with "
            "`simcore forecast`."
        )
    if not {"format_version", "content", "scenarios"} <= attributes.keys():
        raise InputError("this HDF5 file does not hold the results of `simcore run`.")
    found = attributes["format_version"]
    if not isinstance(found, int | np.integer) or found > FORMAT_VERSION:
        raise InputError(
            f"it has format_version {found}, and this simcore reads up to {FORMAT_VERSION}. "
            "Upgrade simcore."
        )
