"""A results file as a lazy dataset, which never reads a later file of the same name."""

import os
from typing import Any

import h5netcdf
import xarray as xr

from simcore import InputError
from simcore.runners._store.sharing import fingerprint, readers


class _Reader(xr.backends.CachingFileManager):
    """It opens its file again when it is used after being closed. A dataset's copies have one."""

    def __init__(self, opener: Any, path: str, *arguments: Any, **options: Any) -> None:
        super().__init__(opener, path, *arguments, **options)
        readers[self] = path


def lazy_dataset(file: os.PathLike[str], **options: Any) -> xr.Dataset:
    path = os.path.abspath(file)
    reader = _Reader(_open, path, tuple(fingerprint(path) or ()), mode="r", kwargs=options)
    # Naming the engine's class spares xarray from importing every backend that is installed.
    results = xr.open_dataset(
        xr.backends.H5NetCDFStore(reader, mode="r"),
        engine=xr.backends.StoreBackendEntrypoint,
        cache=False,
        decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
    )
    results.encoding["source"] = path
    return results


def _open(path: str, first_seen: tuple[int, ...], **options: Any) -> h5netcdf.File:
    if fingerprint(path) not in (None, list(first_seen)):
        raise InputError(
            f"{path} has been replaced since these results were opened. Open it again. To keep "
            "earlier results, call their load() first, or write the new ones to another file."
        )
    return h5netcdf.File(path, decode_vlen_strings=True, phony_dims="access", **options)
