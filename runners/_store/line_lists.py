"""Reading the line list of a results file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError
from simcore._inputs import check_whole, located, shown, unknown
from simcore._internals import check_fits_memory, events_table, join_events
from simcore.runners._store.events import ROW_COUNT
from simcore.runners._store.request import LINE_LIST, Request
from simcore.runners._store.results import open_results
from simcore.runners._store.stored import is_unfinished, opened, real_path

if TYPE_CHECKING:
    import pandas as pd

Scenarios = str | Iterable[str] | None
RunNumbers = int | Iterable[int] | None
_PART_ROWS = 2**20
_COPIES = 4  # the columns as read, joined, decoded, and in the table


def open_line_list(
    path: str | os.PathLike[str], *, scenarios: Scenarios = None, runs: RunNumbers = None
) -> pd.DataFrame:
    """Read the line list that `run_ensemble(..., line_list=True)` stored.

    Args:
        path: The results file.
        scenarios: The name of a scenario, or several; all by default.
        runs: The number of a run, or several, such as `range(10)`; all by default.

    Returns:
        The columns of `line_list`, after one for the scenario.
    """
    stored = StoredLineList(path, scenarios, runs)
    (table,) = stored.tables(np.inf)
    table.attrs = {
        "seed": stored.request.settings.seed,
        **stored.request.to_attributes(),
        "chosen": {"scenarios": stored.scenarios, "runs": _as_text(stored.runs)},
        "rows": len(table),
    }
    return table


def _as_text(runs: np.ndarray) -> str:
    """pandas copies a table's attributes at every step, which for a long list is slow."""
    return " ".join(map(str, runs.tolist()))


def choose_scenarios(given: Scenarios, known: Sequence[str]) -> list[str]:
    """In the order of `known`."""
    if given is None:
        return list(known)
    names = _several("scenarios", given)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown("scenario", name, known)
    return [name for name in known if name in names]


def choose_runs(given: RunNumbers, known: np.ndarray) -> np.ndarray:
    if given is None:
        return known
    runs = np.unique([check_whole("a run", run, 0, 2**62) for run in _several("runs", given)])
    for run in np.setdiff1d(runs, known)[:1]:
        span = f" They go from {known[0]} to {known[-1]}." if len(known) else ""
        raise InputError(f"there is no run {run}.{span}")
    return runs


def _several(name: str, given: Any) -> list[Any]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not found:
        raise InputError(f"{name} is empty: {shown(given)}. Leave it out to take them all.")
    return found


class StoredLineList:
    """Some scenarios and runs of a file's line list."""

    def __init__(
        self, path: str | os.PathLike[str], scenarios: Scenarios = None, runs: RunNumbers = None
    ) -> None:
        with open_results(path) as results, located(path):
            self.path, self.request = path, Request.from_attributes(results.attrs)
            if is_unfinished(real_path(path)) and not real_path(path).exists():
                raise InputError("its line list can be read only once the job is finished.")
            self._names = [scenario.name for scenario in self.request.scenarios]
            self.scenarios = choose_scenarios(scenarios, self._names)
            self.runs = choose_runs(runs, np.arange(self.request.settings.runs))
            with self._open() as file:
                if ROW_COUNT not in getattr(file.get(LINE_LIST), "keys", tuple)():
                    raise InputError(
                        "it has no line list. Run an ensemble with line_list=True (--line-list)."
                    )
                self._counts = opened(lambda **_: file[LINE_LIST][ROW_COUNT][...]).ravel()

    def tables(self, most_rows: float = _PART_ROWS) -> Iterator[pd.DataFrame]:
        """At least one table, each of whole runs, and longer than `most_rows` by at most a run."""
        count = self.request.settings.runs
        positions = {name: k for k, name in enumerate(self._names)}
        places = np.array([positions[name] for name in self.scenarios])
        cells = (places[:, None] * count + self.runs).ravel()
        before = np.cumsum(self._counts[cells]) - self._counts[cells]
        with self._open() as file, located(self.path):
            for part in np.split(cells, np.flatnonzero(np.diff(before // most_rows)) + 1):
                yield self._table(file[LINE_LIST], part)

    def _table(self, group: Any, cells: np.ndarray) -> pd.DataFrame:
        import pandas as pd

        # netCDF hides a variable's name where a dimension has the same.
        columns = {
            key.removeprefix("_nc4_non_coord_"): stored
            for key, stored in group.items()
            if key not in ("row", ROW_COUNT)
        }
        sizes, ends = self._counts[cells], np.cumsum(self._counts)
        width = 16 + sum(stored.dtype.itemsize for stored in columns.values())
        advice = "Choose some scenarios or runs, or export it with `simcore line-list`."
        check_fits_memory(_COPIES * width * float(sizes.sum()), "the line list", advice)
        stretches = [
            slice(ends[own[0]] - self._counts[own[0]], ends[own[-1]])
            for own in np.split(cells, np.flatnonzero(np.diff(cells) > 1) + 1)
        ]
        events = opened(
            lambda **_: join_events([{k: v[s] for k, v in columns.items()} for s in stretches])
        )
        scenario, run = np.divmod(np.repeat(cells, sizes), self.request.settings.runs)
        table = events_table(self.request.model, events | {"run": run})
        table.insert(0, "scenario", pd.Categorical.from_codes(scenario, self._names))
        return table

    def _open(self) -> Any:
        import h5py

        return opened(lambda **options: h5py.File(real_path(self.path), "r", **options))
