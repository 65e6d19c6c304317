"""What was reported in the end, and what a forecaster could see of it at an earlier date."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import listing
from simcore.analysis._filtering.regions import region_key
from simcore.analysis._series.calendar import has_dates, lump_starts, model_times
from simcore.analysis._series.censored import filled, split_censored
from simcore.analysis._series.columns import split_column
from simcore.analysis._series.issues import earlier, issues_of

# Months differ in length by less than this share.
UNLIKE = 0.12


class Outcomes:
    """A table of series, without a model. `variable` names one whose columns are only regions.

    Attributes:
        moments: The dates of the rows, or their times if they have none.
        times: The same in days from the first.
        values: (rows, columns), with a number for each that is censored and none for an odd lump.
        catalogue: For each column, its `region` or other labels, `variable` and `series`.
    """

    def __init__(self, frame: pd.DataFrame, variable: str | None = None) -> None:
        self.frame, self.issues, self.moments = frame, issues_of(frame), frame.index
        if has_dates(frame) and not isinstance(frame.index, pd.DatetimeIndex):
            self.moments = pd.DatetimeIndex([frame.attrs["dates"][time] for time in frame.index])
        self.dated = isinstance(self.moments, pd.DatetimeIndex)
        start = self.moments[0].date() if self.dated else None
        self.times = model_times(frame, start)
        numbers, self.bounds = split_censored(frame)
        starts, gaps = lump_starts(frame, start), np.diff(self.times, prepend=np.nan)
        lengths = np.where(np.isnan(starts), gaps[:, None], self.times[:, None] - starts)
        self.values = filled(numbers, self.bounds)
        self.usual = (
            pd.DataFrame(np.where(np.isnan(self.values), np.nan, lengths)).median().to_numpy()
        )
        odd = ~np.isnan(starts) & (abs(lengths / self.usual - 1) > UNLIKE)
        self.values = np.where(odd, np.nan, self.values)
        self._variable = variable
        self._seen: dict[int, Outcomes] = {}

    @cached_property
    def catalogue(self) -> pd.DataFrame:
        parts = [split_column(column) for column in self.frame.columns]
        rows = [(", ".join(labels), name or "value") for name, labels in parts]
        bare = self.frame.attrs.get("by") or (self._variable and len(parts) > 1)
        if bare and not any(labels for _, labels in parts):
            rows = [(name, "value") for name, _ in parts]
        found = pd.DataFrame(rows, columns=["region", "variable"])
        if self._variable and found["variable"].nunique() == 1:
            found["variable"] = self._variable
        return found.assign(series=self.frame.columns)

    def columns_for(self, variable: str | None, labels: Sequence[str]) -> np.ndarray:
        """The column of each label of a forecast's variable, or -1."""
        own, names = self.catalogue, self.catalogue["variable"].unique()
        if len(names) > 1:
            if variable not in names:
                raise InputError(
                    f"the data have {listing(map(repr, names))}, and the forecasts are of "
                    f"{variable or 'something unnamed'!r}. Keep one series, or pair them in target."
                )
            own = own[own["variable"] == variable]
        keys = dict(zip(map(region_key, own["region"]), own.index, strict=True))
        # One series may have been renamed, or one forecast may not say where it is for.
        if len(own) == len(set(labels)) == 1 and not (labels[0] and own["region"].item()):
            return np.full(len(labels), own.index[0])
        keys |= {
            region_key(name): i for i, name in own["series"].items() if region_key(name) not in keys
        }
        found = np.array([keys.get(region_key(label), -1) for label in labels])
        if (found < 0).all():
            raise InputError(
                f"the forecasts are for {listing(map(repr, dict.fromkeys(labels)), 6)}, and the "
                f"data for {listing(map(repr, own['series']), 6)}. Label them alike."
            )
        return found

    def rows_at(self, moments: pd.Index | np.ndarray) -> np.ndarray:
        """The last row that ends by each, or -1."""
        if (moments.dtype.kind == "M") != self.dated:
            these, those = ("data", "forecasts") if self.dated else ("forecasts", "data")
            raise InputError(f"the {these} have dates, and the {those} have only numbers.")
        slack = pd.Timedelta(seconds=1) if self.dated else 1e-9
        return self.moments.searchsorted(pd.Index(moments) + slack, "right") - 1

    def rows_on(self, moments: pd.Index | np.ndarray) -> np.ndarray:
        """The row that ends at each, or -1."""
        rows, slack = self.rows_at(moments), pd.Timedelta(seconds=1) if self.dated else 1e-9
        return np.where(abs(pd.Index(moments) - self.moments[rows]) <= slack, rows, -1)

    def seen(self, issue: int) -> Outcomes:
        """The same series as they stood in an issue."""
        if issue not in self._seen:
            self._seen[issue] = Outcomes(earlier(self.frame, issue, late=False))
        return self._seen[issue]

    def last_row(self, issue: int) -> int:
        """Where that issue ended, or -1 if it cannot be read or has none of these rows."""
        try:
            return int(self.rows_on(self.seen(issue).moments[-1:])[0])
        except InputError:
            return -1
