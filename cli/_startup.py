"""Keeping short commands short."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version


@contextmanager
def without_dask() -> Iterator[None]:
    """Keep xarray from importing Dask, which takes longer than a small job does.

    Up to 2026.9 it does so wherever Dask is installed, only to recognise its arrays. It remembers
    what it found, so this does nothing in a process that was using either of them already. Later
    versions look in `sys.modules` instead, and would take the stand-in for Dask itself.
    """
    if {"dask", "xarray"} & sys.modules.keys() or _xarray_version() > (2026, 9):
        yield
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["dask"]


def _xarray_version() -> tuple[int, ...]:
    return tuple(map(int, version("xarray").split(".")[:2]))
