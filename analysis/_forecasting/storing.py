"""A results file for a forecast that no model made, such as a pool or the baseline."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from simcore.runners._store.contents import FORMAT_VERSION
from simcore.runners._store.workspace import Workspace
from simcore.runners._store.writer import plain_disk_errors


def write_runs(
    runs: xr.Dataset, out: str | os.PathLike[str], overwrite: bool, inputs: Sequence[Any]
) -> Path:
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in runs.variables}
    for name in runs.data_vars:
        encoding[name] |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    if "date" in runs.coords:
        encoding["date"] |= {"units": "seconds since 1970-01-01", "dtype": "int64"}
    files = [each for each in inputs if isinstance(each, str | os.PathLike)]
    request = {"content": "forecast"}
    with (
        Workspace(out, request, resume=True, overwrite=overwrite, inputs=files) as space,
        space.publishing() as draft,
        plain_disk_errors(),
    ):
        runs.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(
            draft, engine="h5netcdf", encoding=encoding
        )
    return space.target
