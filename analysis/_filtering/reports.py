"""Data lined up with a model's observations."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import to_dates, unit_named
from simcore._internals import Node, Observation, Recording, system_of
from simcore.analysis._filtering import cells
from simcore.analysis._filtering.columns import column_names, match_columns
from simcore.analysis._filtering.coverage import (
    blank_rows,
    first_start,
    refuse_rarer_strata,
    settle_starts,
    usual_starts,
)
from simcore.analysis._filtering.late import as_reported, is_late
from simcore.analysis._series.calendar import has_dates, lump_starts, model_times, unit_of
from simcore.analysis._series.censored import bounds_text, filled, split_censored
from simcore.analysis._series.completeness import shares_in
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
        values: For each observation with data, (rows, *strata). NaN is missing or censored.
        columns: For each of them, the data's column for each stratum.
        starts: For those that count events, when each row's count starts.
        period: The week, month or longer period that the data's times name, if any.
        bounds: For those with censored reports, (rows, *strata, 2), with NaN for the others.
        given: For each, the (rows, *strata) values of symbols such as data.tested.
        covariates: The data's columns that those came from.
        late: For those with reports that are not final, (rows, *strata, 2): the share of the final
            value that each is expected to be, and the share's standard deviation.
    """

    times: np.ndarray
    index: pd.Index
    values: dict[str, np.ndarray]
    columns: dict[str, list[str]]
    start: datetime.date | None
    starts: dict[str, np.ndarray] = field(default_factory=dict)
    period: str | None = None
    bounds: dict[str, np.ndarray] = field(default_factory=dict)
    given: dict[str, dict[Node, np.ndarray]] = field(default_factory=dict)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    late: dict[str, np.ndarray] = field(default_factory=dict)

    def label(self, row: int) -> str:
        time = self.times[row]
        date = f" ({to_dates(time, self.start).astype('datetime64[D]')})" if self.start else ""
        return f"time {time:.10g}{date}"

    def describe(self, name: str, row: int, cell: int) -> str:
        value = f"{self.values[name][row].flat[cell]:.12g}"
        if name in self.bounds:
            low, high = self.bounds[name][row].reshape(-1, 2)[cell]
            value = value if np.isnan(low) else repr(bounds_text(low, high))
        return f"{self.columns[name][cell] or name} = {value} at {self.label(row)}"

    def filled(self, name: str) -> np.ndarray:
        """The values, with a number between the bounds of each that is censored."""
        return filled(self.values[name], self.bounds.get(name))

    def completed(self, name: str) -> np.ndarray:
        """The values, with what late reports are expected to add."""
        return (
            self.values[name] / self.late[name][..., 0] if name in self.late else self.values[name]
        )

    def known(self, name: str) -> np.ndarray:
        """Marks the values that are not missing, though they may be censored."""
        return ~np.isnan(self.filled(name))

    def head(self, rows: int) -> Reports:
        return self.part(slice(rows))

    def part(self, rows: slice) -> Reports:
        def cut(arrays: Mapping[Any, np.ndarray]) -> Any:
            return {key: array[rows] for key, array in arrays.items()}

        keys = ("values", "starts", "bounds", "covariates", "late")
        parts = {key: cut(vars(self)[key]) for key in keys}
        given = {name: cut(arrays) for name, arrays in self.given.items()}
        return replace(self, times=self.times[rows], index=self.index[rows], given=given, **parts)

    def unusual(self, name: str, observation: Observation, t0: float) -> np.ndarray:
        """The rows whose counts do not start where those of a simulation would."""
        if name not in self.starts:
            return np.zeros(len(self.times), dtype=bool)
        usual, starts = usual_starts(observation, self.times, t0), self.starts[name]
        apart = abs(np.maximum(usual, t0) - np.maximum(starts, t0)) > 1e-4 * (self.times - usual)
        return apart & self.present[name]

    def timed(self, observations: Mapping[str, Observation], t0: float) -> dict[str, Observation]:
        """The observations, each counting over what these reports cover, and with their data."""
        found = dict(observations)
        for name, observation in observations.items():
            if self.unusual(name, observation, t0).any():
                found[name] = replace(observation, spans=self.times - self.starts[name])
            if self.given.get(name):
                found[name] = replace(found[name], data=self.given[name])
            if name in self.late:
                found[name] = as_reported(found[name], self.late[name])
        return found

    @property
    def present(self) -> dict[str, np.ndarray]:
        """For each observation, the rows in which any stratum has a value."""
        rows = len(self.times)
        return {n: np.asarray(self.known(n).reshape(rows, -1).any(axis=1)) for n in self.values}

    def log_likelihoods(self, block: Block) -> np.ndarray:
        """Advance each run through all the times, unfiltered, and score it: (runs, rows)."""
        observations = self.timed(block.simulator.system.observations, block.simulator.settings.t0)
        recording = Recording(block, observations.values(), self.times, {})
        scores = [
            recording.log_density(observations[n], v, self.bounds.get(n))
            for n, v in self.values.items()
        ]
        return np.sum(scores, axis=0)

    def simulate(self, block: Block) -> dict[str, np.ndarray]:
        """Synthetic (runs, rows, *strata) data that are missing where these are.

        Where these are censored, they have the `filled` value plus any miss of the bounds.
        """
        observations = self.timed(block.simulator.system.observations, block.simulator.settings.t0)
        recording = Recording(block, observations.values(), self.times, {})
        found = {}
        for name in self.values:
            if cause := observations[name].why_not_drawn:
                raise InputError(f"the algorithm must simulate {name!r}, but {cause}. Use 'pmcmc'.")
            real, drawn = self.filled(name), recording.sample(observations[name])
            if name in self.bounds:
                low, high = np.moveaxis(self.bounds[name], -1, 0)
                drawn = np.where(np.isnan(low), drawn, real + drawn - np.clip(drawn, low, high))
            found[name] = np.where(np.isnan(real), np.nan, drawn)
        return found


def read_for(model: Model, data: Any) -> pd.DataFrame:
    """Read data of any shape, to be compared with this model."""
    if not system_of(model).observations:
        raise InputError(
            "the model has no [observations], so nothing ties it to the data. Add one such as "
            'cases = "negbin(mean=rho * onset, size=10)".'
        )
    frame = as_series(data, column_names(model), dates=model.start is not None)
    unit = unit_of(name := str(frame.index.name))
    if unit not in (None, "day") and model.start and not has_dates(frame):
        dating = "give the first one's year (--year), or a column of years"
        dating = dating if unit_named(name) else "add a column called date, with their last days"
        _warn(
            f"the model has a start, so its time is in days, and {name!r} is taken to be days too. "
            f"To date the {unit}s, {dating}. If "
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
    (numbers, bounds), lumps = split_censored(frame), lump_starts(frame, model.start)
    opens, shares = first_start(frame, times, model.start), shares_in(frame)
    for name, positions in match_columns(model, names).items():
        observation = system.observations[name]
        shape = system.evaluator.shape(observation.dims)
        reports.values[name] = numbers.take(positions, axis=1).reshape(len(times), *shape)
        reports.columns[name] = [names[position] for position in positions]
        values, describe = reports.values[name], partial(reports.describe, name)
        if not np.isnan(own := bounds.take(positions, axis=1)).all():
            reports.bounds[name] = own.reshape(*values.shape, 2)
            cells.check_bounds(observation, values, reports.bounds[name], describe)
        cells.check_values(observation, values, describe)
        if observation.counts:
            _time_counts(reports, name, observation, lumps[:, positions], opens, t0)
        given, used = cells.read_covariates(
            model, name, values, reports.known(name), names, numbers, describe
        )
        least = np.fmax(values, reports.bounds[name][..., 0]) if name in reports.bounds else values
        cells.check_trials(observation, least, given, describe)
        reports.given[name] = given
        reports.covariates.update({names[position]: numbers[:, position] for position in used})
        if shares is not None and is_late(name, observation, shares, positions, used):
            reports.late[name] = shares[:, positions].reshape(*values.shape, 2)
    cells.read_shares(model, reports.values, reports.given, reports.describe)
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
    times, values = reports.times, reports.filled(name).reshape(len(lumps), -1)
    usual = usual_starts(observation, times, t0)
    if opens is not None and not observation.interval:
        usual[0] = opens
    starts, unused = settle_starts(usual, times, values, lumps, t0, dated=opens is not None)
    reports.starts[name] = starts
    if not observation.interval and (
        doubt := blank_rows(reports.columns[name], name, times, values, lumps)
    ):
        _warn(doubt)
    refuse_rarer_strata(unused, values, reports.columns[name], name)
    for marked, cause in unused:
        if marked.any():
            more = f" Nor are {marked.sum() - 1:,} more." * bool(marked.sum() > 1)
            _warn(f"{reports.describe(name, *np.argwhere(marked)[0])} {cause}.{more}")
        _drop(reports, name, marked)
    _drop(reports, name, np.broadcast_to((times == t0)[:, None], values.shape))


def _drop(reports: Reports, name: str, marked: np.ndarray) -> None:
    marked = marked.reshape(reports.values[name].shape)
    for arrays in (reports.values, reports.bounds):
        if name in arrays:
            arrays[name][marked] = np.nan


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=5)
