"""The labels and attributes of a results file. docs/file-format.md describes them."""

import json
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

import simcore
from simcore import InputError, Model
from simcore._internals import coordinates
from simcore.runners._scenarios.scenario import Scenario, factors
from simcore.runners._store.layout import Layout
from simcore.runners._store.request import Request

FORMAT_VERSION = 1
ENSEMBLE = "ensemble"

Labels = dict[str, tuple[str, np.ndarray]]


def labels_of(
    model: Model, scenarios: Sequence[Scenario], times: np.ndarray, layout: Layout
) -> Labels:
    """Each one-dimensional coordinate, with its dimension. The dimensions' own come first."""
    given = coordinates(model, times)
    dates = given.pop("date", None)
    axes = {"scenario": [s.name for s in scenarios], "run": np.arange(layout.runs), **given}
    labels = {name: (name, np.asarray(values)) for name, values in axes.items()}
    if dates:
        labels["date"] = dates
    for name, values in factors(model, scenarios).items():
        while name in labels or name in layout.variables:
            name = f"factor_{name}"
        labels[name] = ("scenario", values)
    return labels


def attributes_of(request: Request, content: str = ENSEMBLE) -> dict[str, Any]:
    used = {key: getattr(request.settings, key) for key in ("method", "seed", "dt", "tolerance")}
    versions = {"simcore": simcore.__version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "llvmlite", "scipy", "h5py")}
    found = {
        "format_version": FORMAT_VERSION,
        "content": content,
        "model_name": request.model.name,
        **used,
        "sample": request.sample,
        **request.to_attributes(),
        "versions": json.dumps(versions),
    }
    return {key: value for key, value in found.items() if value is not None}


def check_format(attributes: Mapping[str, Any]) -> None:
    if not {"format_version", "content", "scenarios"} <= attributes.keys():
        raise InputError("this HDF5 file does not hold the results of `simcore run`.")
    found = attributes["format_version"]
    if not isinstance(found, int | np.integer) or found > FORMAT_VERSION:
        raise InputError(
            f"it has format_version {found}, and this simcore reads up to {FORMAT_VERSION}. "
            "Upgrade simcore."
        )
