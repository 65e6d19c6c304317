"""The fit file. docs/fitting.md describes it."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
import pandas as pd

import simcore
from simcore import InputError, Model
from simcore._inputs import located, shown
from simcore._internals import Settings, check_settings
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._series.censored import split_censored, with_censored
from simcore.runners._store.stored import is_unfinished, opened, real_path

FORMAT_VERSION = 1
_CONTENT = "fit"
_TABLES = ("data", "estimates", "draws", "traces", "profiles", "predictions", "paths")


def open_fit(path: str | os.PathLike[str]) -> Fit | RegionalFits:
    """Read a fit that was stored with `fit(..., out=path)` or `simcore fit --out`."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected a fit or the path of its file, not {shown(path)}.")
    file = real_path(path)
    with located(path):
        if is_unfinished(file) and not file.exists():
            raise InputError("it is unfinished. Repeat the command with resume (--resume).")
        try:
            file.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}.") from None
        if not is_fit_file(file):
            raise InputError("this is not a fit. Give the file from `simcore fit --out`.")
        return opened(lambda **options: read_fits(file, **options))


def is_fit_file(path: str | os.PathLike[str]) -> bool:
    def content(**options: Any) -> Any:
        with h5py.File(path, "r", **options) as file:
            return file.attrs.get("content")

    return os.path.isfile(path) and h5py.is_hdf5(path) and str(opened(content)) == _CONTENT


def stored_request(path: Path) -> dict[str, Any]:
    """What was asked for, so that a resume can tell a finished fit from some other one."""

    def request(**options: Any) -> dict[str, Any]:
        with h5py.File(path, "r", **options) as file:
            return json.loads(file.attrs["request"])

    return opened(request)


def write_fits(
    target: Path | io.BytesIO, fits: Fit | RegionalFits, request: Mapping[str, Any] | None = None
) -> None:
    with h5py.File(target, "w", locking=False) as file:
        file.attrs.update(
            content=_CONTENT, format_version=FORMAT_VERSION, simcore_version=simcore.__version__
        )
        file.attrs["request"] = json.dumps(request or {})
        if isinstance(fits, Fit):
            return _write_fit(file, fits)
        file.attrs.update(regions=json.dumps(list(fits)), left_out=json.dumps(fits.left_out))
        for position, fit in enumerate(fits.values()):
            _write_fit(file.create_group(f"regions/{position}"), fit)


def read_fits(source: Path | io.BytesIO, **options: Any) -> Fit | RegionalFits:
    with h5py.File(source, "r", **options) as file:
        version = file.attrs["format_version"]
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            raise InputError(
                f"it has format_version {version}, and this simcore reads up to "
                f"{FORMAT_VERSION}. Upgrade simcore."
            )
        try:
            if "regions" not in file.attrs:
                return _read_fit(file)
            regions = enumerate(json.loads(file.attrs["regions"]))
            fits = {name: _read_fit(file[f"regions/{position}"]) for position, name in regions}
            return RegionalFits(fits, json.loads(file.attrs["left_out"]))
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"the file is damaged ({error}). Copy it again, or refit.") from None


def _write_fit(group: h5py.Group, fit: Fit) -> None:
    group.attrs.update(
        algorithm=fit.algorithm,
        level=fit.level,
        log_likelihood=fit.log_likelihood,
        converged=int(fit.converged),
        model=json.dumps(fit.model.to_dict()),
        settings=json.dumps(asdict(fit.settings)),
        warnings=json.dumps(fit.warnings),
        diagnostics=json.dumps(dict(fit.diagnostics)),
    )
    if fit.blocks:
        group.attrs["blocks"] = fit.blocks
    for name in _TABLES:
        _write_table(group.create_group(name), getattr(fit, name))


def _read_fit(group: h5py.Group) -> Fit:
    stored = group.attrs
    model = Model.from_dict(json.loads(stored["model"]))
    tables = {name: _read_table(group[name]) for name in _TABLES}
    if text := [name for name, kind in tables["data"].dtypes.items() if kind.kind == "O"]:
        values, bounds = split_censored(tables["data"][text])
        for column, name in enumerate(text):
            tables["data"][name] = with_censored(values[:, column], bounds[:, column])
    # A file that says nothing else was fitted with each count starting at the row before.
    tables["data"].attrs = {"absent": "skip", "dated": "end", **tables["data"].attrs}
    return Fit(
        algorithm=stored["algorithm"],
        level=float(stored["level"]),
        log_likelihood=float(stored["log_likelihood"]),
        converged=bool(stored["converged"]),
        model=model,
        settings=Settings(**check_settings(json.loads(stored["settings"]), model.start)),
        warnings=tuple(json.loads(stored["warnings"])),
        diagnostics=json.loads(stored["diagnostics"]),
        blocks=stored.get("blocks"),
        **tables,
    )


def _write_table(group: h5py.Group, table: pd.DataFrame) -> None:
    index = [name for name in table.index.names if name]
    group.attrs.update(index=json.dumps(index), columns=json.dumps(list(table.columns)))
    if table.attrs:
        group.attrs["attrs"] = json.dumps(table.attrs)
    levels = [(f"index/{name}", table.index.get_level_values(name)) for name in index]
    for key, column in [*levels, *((_key(name), column) for name, column in table.items())]:
        values = column.to_numpy()
        if values.dtype.kind == "O":
            group.create_dataset(key, data=[*map(str, values)], dtype=h5py.string_dtype())
        elif values.dtype.kind == "M":
            group[key] = values.astype(np.int64)
            group[key].attrs["dtype"] = str(values.dtype)
        else:
            group.create_dataset(
                key, data=values, compression="gzip" if len(values) > 999 else None
            )


def _read_table(group: h5py.Group) -> pd.DataFrame:
    def column(key: str) -> Any:
        stored = group[key]
        if h5py.check_string_dtype(stored.dtype):
            return pd.Index(stored.asstr()[:], dtype=str)
        return stored[:].astype(stored.attrs.get("dtype", stored.dtype))

    table = pd.DataFrame({name: column(_key(name)) for name in json.loads(group.attrs["columns"])})
    levels = [pd.Index(column(f"index/{n}"), name=n) for n in json.loads(group.attrs["index"])]
    table = table.set_index(levels) if levels else table
    table.attrs = json.loads(group.attrs.get("attrs", "{}"))
    return table


def _key(name: str) -> str:
    """HDF5 gives slashes and dots meanings of their own."""
    return "columns/" + quote(name, safe="[], ").replace(".", "%2E")
