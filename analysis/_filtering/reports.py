"""Data lined up with a model's observations."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import to_dates, unit_named
from simcore._internals import Observation, Recording, system_of
from simcore.analysis._filtering.columns import column_names, match_columns
from simcore.analysis._filtering.coverage import first_start, settle_starts, usual_starts
from simcore.analysis._series.calendar import has_dates, lump_starts, model_times
from simcore.analysis._series.log import NEGATIVE_ADVICE
from simcore.analysis._series.read import as_series

if TYPE_CHECKING:
    import datetime

    import pandas as pd

    from simcore._internals import Block

# Times in files are rounded; one this near to t0, relative to its size, is t0.
_SAME_TIME = 1e-10
_NO_DAY_NUMBER = 36_500


@dataclass(frozen=True)
class Reports:
    """What was reported at rising `times`.

    Attributes:
        index: The data's own times or dates.
        values: For each observation with data, (rows, *strata). NaN is missing.
        columns: For each of them, the data's column for each stratum.
        starts: For those that count events, when each row's count starts.
        period: The week, month or longer period that the data's times name, if any.
    """

    times: np.ndarray
    index: pd.Index
    values: dict[str, np.ndarray]
    columns: dict[str, list[str]]
    start: datetime.date | None
    starts: dict[str, np.ndarray] = field(default_factory=dict)
    period: str | None = None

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
        starts = {name: array[rows] for name, array in self.starts.items()}
        times, index = self.times[rows], self.index[rows]
        return replace(self, times=times, index=index, values=values, starts=starts)

    def unusual(self, name: str, observation: Observation, t0: float) -> np.ndarray:
        """The rows whose counts do not start where those of a simulation would."""
        if name not in self.starts:
            return np.zeros(len(self.times), dtype=bool)
        usual, starts = usual_starts(observation, self.times, t0), self.starts[name]
        apart = abs(np.maximum(usual, t0) - np.maximum(starts, t0)) > 1e-4 * (self.times - usual)
        return apart & self.present[name]

    def timed(self, observations: Mapping[str, Observation], t0: float) -> dict[str, Observation]:
        """The observations, each counting over what these reports cover."""
        return {
            name: replace(observation, spans=self.times - self.starts[name])
            if self.unusual(name, observation, t0).any()
            else observation
            for name, observation in observations.items()
        }

    @property
    def present(self) -> dict[str, np.ndarray]:
        """For each observation, the rows in which any stratum has a value."""
        rows = len(self.times)
        return {n: ~np.isnan(v).reshape(rows, -1).all(axis=1) for n, v in self.values.items()}

    def log_likelihoods(self, block: Block) -> np.ndarray:
        """Advance each run through all the times, unfiltered, and score it: (runs, rows)."""
        observations = self.timed(block.simulator.system.observations, block.simulator.settings.t0)
        recording = Recording(block, observations.values(), self.times, {})
        scores = [recording.log_density(observations[n], v) for n, v in self.values.items()]
        return np.sum(scores, axis=0)

    def simulate(self, block: Block) -> dict[str, np.ndarray]:
        """Synthetic (runs, rows, *strata) data that are missing where these are."""
        observations = self.timed(block.simulator.system.observations, block.simulator.settings.t0)
        recording = Recording(block, observations.values(), self.times, {})
        return {
            name: np.where(np.isnan(values), np.nan, recording.sample(observations[name]))
            for name, values in self.values.items()
        }


def read_for(model: Model, data: Any) -> pd.DataFrame:
    """Read data of any shape, to be compared with this model."""
    if not system_of(model).observations:
        raise InputError(
            "the model has no [observations], so nothing ties it to the data. Add one such as "
            'cases = "negbin(mean=rho * onset, size=10)".'
        )
    frame = as_series(data, column_names(model), dates=model.start is not None)
    unit = unit_named(name := str(frame.index.name))
    if unit not in (None, "day") and model.start and not has_dates(frame):
        _warn(
            f"the model has a start, so its time is in days, and {name!r} is taken to be days too. "
            f"To date the {unit}s, give the first one's year (--year), or a column of years. If "
            f"the model's rates are by the {unit}, take out its start."
        )
    elif model.start and not has_dates(frame) and frame.index[0] > _NO_DAY_NUMBER:
        _warn(
            f"the time {frame.index[0]:.10g} is taken as days since the model's start. If it is a "
            "date, or a year with its week or month, call its column date, week or month."
        )
    elif unit in ("week", "month", "quarter") and not model.start and has_dates(frame):
        _warn(
            f"the model has no start, so its time is {name!r} and its rates are by the {unit}. "
            "If they are by the day, give it a start, such as start = 2020-03-01."
        )
    return frame


def align(model: Model, data: Any, t0: float) -> Reports:
    """Check `data` against the model's observations, for runs that begin at `t0`."""
    return line_up(model, read_for(model, data), t0)


def line_up(model: Model, frame: pd.DataFrame, t0: float) -> Reports:
    """As `align`, for a frame that has been read."""
    system, names = system_of(model), list(frame.columns)
    times = model_times(frame, model.start)
    times[abs(times - t0) <= _SAME_TIME * abs(times)] = t0
    reports = Reports(times, frame.index, {}, {}, model.start, {}, frame.attrs.get("period"))
    if times[0] < t0:
        raise InputError(
            f"the data begin at {reports.label(0)}, before the model does at t0 = {t0:.10g}. "
            "Set an earlier t0 (--t0), or leave out the early rows (--since)."
        )
    numbers, lumps = frame.to_numpy(dtype=float), lump_starts(frame, model.start)
    opens = first_start(frame, times, model.start)
    for name, positions in match_columns(model, names).items():
        observation = system.observations[name]
        shape = system.evaluator.shape(observation.dims)
        reports.values[name] = numbers.take(positions, axis=1).reshape(len(times), *shape)
        reports.columns[name] = [names[position] for position in positions]
        _check_values(reports, name, whole=observation.whole)
        if observation.counts:
            _time_counts(reports, name, observation, lumps[:, positions], opens, t0)
    if not any(rows.any() for rows in reports.present.values()):
        raise InputError("the data have no values to compare with the model: all are missing.")
    return reports


def _time_counts(
    reports: Reports,
    name: str,
    observation: Observation,
    lumps: np.ndarray,
    opens: float | None,
    t0: float,
) -> None:
    """Note when each count starts, and leave out those that the runs cannot count."""
    times, values = reports.times, reports.values[name].reshape(len(lumps), -1)
    usual = usual_starts(observation, times, t0)
    if opens is not None and not observation.interval:
        usual[0] = opens
    starts, unused = settle_starts(usual, times, values, lumps, t0, dated=opens is not None)
    reports.starts[name], present = starts, reports.present[name]
    gaps = np.diff(np.flatnonzero(present))
    spaced = len(gaps) > 1 and gaps.min() > 1 and not (gaps % gaps.min()).any()
    if spaced and not observation.interval and np.isnan(lumps).all():
        length = np.diff(times[present]).min()
        _warn(
            f"{name!r} has a value only every {gaps.min()} rows, and each is taken to cover its "
            f"own row. If it covers them all, give the observation interval = {length:g}."
        )
    for marked, cause in unused:
        if marked.any():
            more = f" Nor are {marked.sum() - 1:,} more." * bool(marked.sum() > 1)
            _warn(f"{reports.describe(name, *np.argwhere(marked)[0])} {cause}.{more}")
        values[marked] = np.nan
    values[times == t0] = np.nan


def _check_values(reports: Reports, name: str, *, whole: bool) -> None:
    values = reports.values[name]
    with np.errstate(invalid="ignore"):
        fractional = abs(values - np.rint(values)) > 1e-9 + 1e-14 * abs(values)
    for faulty, cause in (
        (np.isinf(values), "is not finite. Leave it blank if it is missing"),
        (
            whole & (values < 0),
            f"is a negative count. {NEGATIVE_ADVICE}",
        ),
        (whole & fractional, "is not a whole count. Use raw counts, or a normal observation"),
    ):
        if faulty.any():
            row, cell = np.argwhere(faulty.reshape(len(values), -1))[0]
            raise InputError(f"{reports.describe(name, row, cell)} {cause}.")
    if whole:
        np.rint(values, out=values)


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=5)
