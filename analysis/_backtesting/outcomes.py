"""What was reported in the end, and what a forecaster could see of it at an earlier date."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import listing
from simcore.analysis._filtering.regions import region_key
from simcore.analysis._series.calendar import has_dates, lump_starts, model_times
from simcore.analysis._series.censored import filled, split_censored
from simcore.analysis._series.columns import split_column
from simcore.analysis._series.completeness import shares_in
from simcore.analysis._series.issues import earlier, issues_of
from simcore.analysis._series.log import show_time

# Months differ in length by less than this share.
UNLIKE = 0.12
_FAR = 0.05  # of a final value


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
        self.catalogue = self._described(variable, regional=bool(variable or frame.attrs["by"]))
        self._seen: dict[int, Outcomes] = {}

    def _described(self, variable: str | None, *, regional: bool) -> pd.DataFrame:
        """`regional` says that several columns with plain names are regions, and not variables."""
        parts = [split_column(column) for column in self.frame.columns]
        rows = [(", ".join(labels), name or "value") for name, labels in parts]
        if regional and len(parts) > 1 and not any(labels for _, labels in parts):
            rows = [(name, "value") for name, _ in parts]
        found = pd.DataFrame(rows, columns=["region", "variable"])
        if variable and found["variable"].nunique() == 1:
            found["variable"] = variable
        return found.assign(series=self.frame.columns)

    def columns_for(self, variable: str | None, labels: Sequence[str]) -> np.ndarray:
        """The column of each label of a forecast's variable, or -1."""
        if {*map(region_key, self.frame.columns)} & {*map(region_key, labels)}:
            self.catalogue = self._described(None, regional=True)
        own, names = self.catalogue, self.catalogue["variable"].unique()
        if len(names) > 1:
            if variable not in names:
                raise InputError(
                    f"the data have {listing(map(repr, names))}, and the forecasts are of "
                    f"{variable or 'something unnamed'!r}. Keep one series with columns "
                    f'(--column), or pair them in target (--target "{names[0]}=...").'
                )
            own = own[own["variable"] == variable]
        if len(own) == len(labels) == 1:
            # One series needs no label, unless it was one of several places.
            placed = own["region"].item() or (self.frame.attrs["by"] and variable not in names)
            if not (placed and labels[0]):
                return own.index.to_numpy()
        places = own["region"].where(own["region"] != "", own["series"])
        keys = dict(zip(map(region_key, places), own.index, strict=True))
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
            advice = " Give the model a start, or take the dates out of the data." * self.dated
            raise InputError(f"the {these} have dates, and the {those} have only numbers.{advice}")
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


def about_unsettled(frame: pd.DataFrame, scores: pd.DataFrame) -> list[str]:
    """A note if forecasts were scored against reports that are known to be far from final."""
    shares = shares_in(frame)
    if shares is None or not (far := np.median(abs(shares[..., 0] - 1), axis=1) > _FAR).any():
        return []
    first, ends = Outcomes(frame).moments[far.argmax()], scores.get("date", scores.get("time"))
    if (ends.dtype.kind == "M") != isinstance(first, pd.Timestamp) or ends.max() < first:
        return []
    return [
        f"The reports from {show_time(first)} are not final yet, but were scored as they stand. "
        "Leave them out with through (--through)."
    ]
