"""Ensembles on many cores or machines, streamed to a results file."""

from typing import TYPE_CHECKING

from simcore._lazy import lazy_exports

if TYPE_CHECKING:
    from simcore.runners._jobs.ensemble import run_ensemble
    from simcore.runners._store.line_lists import open_line_list
    from simcore.runners._store.results import open_results

__all__ = ["open_line_list", "open_results", "run_ensemble"]

__getattr__, __dir__ = lazy_exports(__name__)
