"""Opening a results file."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import located, shown
from simcore.runners._store.pieces import folder_of
from simcore.runners._store.request import Request
from simcore.runners._store.stored import is_unfinished, opened, read_attributes, real_path

if TYPE_CHECKING:
    import xarray as xr


def open_results(
    path: str | os.PathLike[str], *, strata: str | Sequence[str] | None = None
) -> xr.Dataset:
    """Open a results file. Values are read from disk only when they are used.

    An unfinished job opens too, with a warning, and holds only runs that are finished.

    Args:
        path: The file.
        strata: The strata to keep apart; all by default. Counts are totalled over the others
            within each run as they are read, so the file is never held whole.

    Returns:
        A dataset over (scenario, run, time) and then any strata. The factors of the scenarios
        are coordinates on `scenario`. Each run's sampled parameters are the coordinates
        `parameter_NAME`. The attributes hold the model, the settings and the seed.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a results file, not {shown(path)}.")
    if strata is not None:
        from simcore.runners._store.totals import with_totals

        kept = (
            list(strata)
            if isinstance(strata, Iterable) and not isinstance(strata, str)
            else [strata]
        )
        with ExitStack() as stack:
            results = stack.enter_context(open_results(path))
            with located(path):
                totals = with_totals(results, kept)
            stack.pop_all()
        return totals
    file = real_path(path)
    with located(path):
        if is_unfinished(file) and not file.exists():
            from simcore.runners._store.unfinished import open_unfinished

            return open_unfinished(file)
        read_attributes(file)
        if is_unfinished(file):
            warnings.warn(
                f"{path} is from an earlier job. A later one, in {folder_of(file)}, is unfinished.",
                SimcoreWarning,
                stacklevel=2,
            )
        from simcore.runners._store.reading import lazy_dataset

        return opened(lambda **options: lazy_dataset(file, **options))


def request_of(results: xr.Dataset) -> Request:
    """The model, settings and scenarios that made some results."""
    return Request.from_attributes(results.attrs)


def model_of(results: xr.Dataset) -> Model:
    """The model that made some results, before any scenario was laid over it."""
    return request_of(results).model


def in_memory(write: Callable[[Path], Path]) -> xr.Dataset:
    """What `write` puts in a file, for a caller who wants none."""
    with tempfile.TemporaryDirectory() as folder, open_results(write(Path(folder, "a"))) as results:
        results.load()
    results.encoding.pop("source", None)
    return results
