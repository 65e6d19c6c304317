"""Data lined up with a model's observations."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import shown, to_dates
from simcore._internals import Recording
from simcore.analysis._filtering.columns import match_columns

if TYPE_CHECKING:
    import datetime

    import pandas as pd

    from simcore._internals import Block

# Times in files are rounded; one this near to t0, relative to its size, is t0.
_SAME_TIME = 1e-10


@dataclass(frozen=True)
class Reports:
    """What was reported at rising `times`.

    Attributes:
        index: The data's own times or dates.
        values: For each observation with data, (rows, *strata). NaN is missing.
        columns: For each of them, the data's column for each stratum.
    """

    times: np.ndarray
    index: pd.Index
    values: dict[str, np.ndarray]
    columns: dict[str, list[str]]
    start: datetime.date | None

    def label(self, row: int) -> str:
        time = self.times[row]
        date = f" ({to_dates(time, self.start).astype('datetime64[D]')})" if self.start else ""
        return f"time {time:.10g}{date}"

    def describe(self, name: str, row: int, cell: int) -> str:
        value = self.values[name][row].flat[cell]
        return f"{self.columns[name][cell] or name} = {value:.12g} at {self.label(row)}"

    def head(self, rows: int) -> Reports:
        return self.part(slice(rows))

    def part(self, rows: slice) -> Reports:
        values = {name: array[rows] for name, array in self.values.items()}
        return replace(self, times=self.times[rows], index=self.index[rows], values=values)

    @property
    def present(self) -> dict[str, np.ndarray]:
        """For each observation, the rows in which any stratum has a value."""
        rows = len(self.times)
        return {n: ~np.isnan(v).reshape(rows, -1).all(axis=1) for n, v in self.values.items()}

    def log_likelihoods(self, block: Block) -> np.ndarray:
        """Advance each run through all the times, unfiltered, and score it: (runs, rows)."""
        observations = block.simulator.system.observations
        recording = Recording(block, observations.values(), self.times, {})
        scores = [recording.log_density(observations[n], v) for n, v in self.values.items()]
        return np.sum(scores, axis=0)

    def simulate(self, block: Block) -> dict[str, np.ndarray]:
        """Synthetic (runs, rows, *strata) data that are missing where these are."""
        observations = block.simulator.system.observations
        recording = Recording(block, observations.values(), self.times, {})
        return {
            name: np.where(np.isnan(values), np.nan, recording.sample(observations[name]))
            for name, values in self.values.items()
        }


def align(model: Model, data: Any, t0: float) -> Reports:
    """Check `data` against the model's observations, for runs that begin at `t0`."""
    from simcore.analysis._filtering.frames import as_frame
    from simcore.analysis._series.columns import model_times

    system = model._system
    if not system.observations:
        raise InputError(
            "the model has no [observations], so nothing ties it to the data. Add one such as "
            'cases = "negbin(mean=rho * onset, size=10)".'
        )
    frame = as_frame(data)
    if not len(frame):
        raise InputError("the data have no rows.")
    times = np.array(model_times(frame, model.start), dtype=float)
    times[abs(times - t0) <= _SAME_TIME * abs(times)] = t0
    order = np.argsort(times, kind="stable")
    frame, times, names = frame.iloc[order], times[order], list(frame.columns)
    reports = Reports(times, frame.index, {}, {}, model.start)
    _check_times(reports, t0)
    for name, positions in match_columns(model, names).items():
        values = np.stack([_numbers(frame.iloc[:, p], reports) for p in positions], axis=1)
        shape = system.evaluator.shape(system.observations[name].dims)
        reports.values[name] = values.reshape(len(times), *shape)
        reports.columns[name] = [names[position] for position in positions]
        _check_values(reports, name, whole=system.observations[name].whole)
        if times[0] == t0 and system.observations[name].counts:
            _drop_first(reports, name)
    if not any(rows.any() for rows in reports.present.values()):
        raise InputError("the data have no values to compare with the model: all are missing.")
    return reports


def _check_times(reports: Reports, t0: float) -> None:
    times = reports.times
    if not np.isfinite(times).all():
        raise InputError("a row of the data has no time or date.")
    if (repeated := np.flatnonzero(np.diff(times) == 0)).size:
        raise InputError(
            f"the data have two rows for {reports.label(repeated[0])}. Add them up or keep one; "
            "if they are regions, give each a column."
        )
    if times[0] < t0:
        raise InputError(
            f"the data begin at {reports.label(0)}, before the model does at t0 = {t0:.10g}. "
            "Set an earlier t0 (--t0), or leave out the early rows (--since)."
        )


def _numbers(column: pd.Series, reports: Reports) -> np.ndarray:
    import pandas as pd

    numbers = pd.to_numeric(column, errors="coerce")
    faulty = (numbers.isna() & column.notna()).to_numpy() | (column.dtype.kind in "mM")
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(
            f"{column.name} at {reports.label(row)} is {shown(column.iloc[row])}, not a number. "
            "read_series reads files as they are published."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _check_values(reports: Reports, name: str, *, whole: bool) -> None:
    values = reports.values[name]
    with np.errstate(invalid="ignore"):
        fractional = abs(values - np.rint(values)) > 1e-9 + 1e-14 * abs(values)
    for faulty, cause in (
        (np.isinf(values), "is not finite. Leave it blank if it is missing"),
        (whole & (values < 0), "is a negative count. Correct it, or leave it blank"),
        (whole & fractional, "is not a whole count. Use raw counts, or a normal observation"),
    ):
        if faulty.any():
            row, cell = np.argwhere(faulty.reshape(len(values), -1))[0]
            raise InputError(f"{reports.describe(name, row, cell)} {cause}.")
    if whole:
        np.rint(values, out=values)


def _drop_first(reports: Reports, name: str) -> None:
    """A count that is reported at t0 is of events before the model begins."""
    first = np.nan_to_num(reports.values[name][0]).ravel()
    if first.any():
        warnings.warn(
            f"{reports.describe(name, 0, int(np.flatnonzero(first)[0]))} counts events from "
            "before the model begins, so it is not used. Set an earlier t0 to use it.",
            SimcoreWarning,
            stacklevel=4,
        )
    reports.values[name][0] = np.nan
