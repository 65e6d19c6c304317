"""Finding the request in a results file, or in the folder of an unfinished job."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from simcore import InputError
from simcore.runners._store.contents import ENSEMBLE, check_format
from simcore.runners._store.pieces import MANIFEST, folder_of, read_manifest
from simcore.runners._store.request import Request

T = TypeVar("T")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def real_path(path: str | os.PathLike[str]) -> Path:
    expanded = os.path.expanduser(path)
    return Path(os.path.realpath(expanded) if os.path.islink(expanded) else expanded)


def is_unfinished(path: Path) -> bool:
    return bool(path.name) and os.path.isfile(folder_of(path) / MANIFEST)


def is_stored(source: Any) -> bool:
    """Whether what was given as a model is a results file, finished or not."""
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        return False
    path = real_path(source)
    if os.path.isfile(path) and os.access(path, os.R_OK):
        return _is_hdf5(path)
    return is_unfinished(path) or path.suffix == ".h5"


def stored_request(path: Path, *, prefer_unfinished: bool = False) -> Request:
    if is_unfinished(path) and (prefer_unfinished or not path.exists()):
        return Request.from_dict((read_manifest(folder_of(path)) or {}).get("request", {}))
    attributes = read_attributes(path)
    if attributes["content"] != ENSEMBLE:
        raise InputError(f"it holds a {attributes['content']}, which `simcore run` cannot repeat.")
    return Request.from_attributes(attributes)


def read_attributes(path: Path) -> dict[str, Any]:
    import h5py

    def read(**options: Any) -> dict[str, Any]:
        with h5py.File(path, "r", **options) as file:
            found = dict(file.attrs)
        return {
            k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in found.items()
        }

    try:
        if not _is_hdf5(path):
            raise InputError("this is not a results file. Give the .h5 file from `simcore run`.")
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None
    attributes = opened(read)
    if isinstance(version := attributes.get("format_version"), np.ndarray) and version.size == 1:
        attributes["format_version"] = version.item()  # netCDF keeps a number as an array
    check_format(attributes)
    return attributes


def opened(open_with: Callable[..., T]) -> T:
    """Open a file with HDF5's locks, or without them where the file system has none.

    They cannot simply be off: HDF5 refuses to open a file both ways in one process.
    """
    try:
        try:
            return open_with()
        except OSError:
            return open_with(locking=False)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(
            f"the file is damaged or cut short ({error}). Copy it again, or rerun the job."
        ) from None


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE
