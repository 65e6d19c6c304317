"""Keeping short commands short."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_dask() -> Iterator[None]:
    """Keep xarray from importing Dask, which takes longer than a small job does.

    xarray does so wherever Dask is installed, only to recognise its arrays. It remembers what
    it found, so this does nothing in a process that was using either of them already.
    """
    if {"dask", "xarray"} & sys.modules.keys():
        yield
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["dask"]
