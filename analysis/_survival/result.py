"""A fitted survival-convolution model: its estimates, projections and outcomes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Time, listing, located, shown
from simcore.analysis._display.presentation import Presented
from simcore.analysis._incidence.daily import MAX_DAYS, Calendar
from simcore.analysis._survival.renewal import Estimate, Renewal
from simcore.analysis._text import percent_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["estimate", "lower", "upper"]
_DAYS_AHEAD = 120
_DATES = ("R_below_1", "peak", "end")
# A count above this has diverged, and is reported as infinite.
_DIVERGED = 1e50


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalFit(Presented):
    """The result of `fit_survival_convolution`. Without refits, intervals are blank.

    Attributes:
        data: The daily cases, held-out days included.
        losses: The least sum of squares at each lead. A flat curve means an undetermined lead.
        level: The coverage of every interval.
        seed: The seed of the refits.
    """

    data: pd.Series
    losses: pd.Series
    level: float
    seed: int
    _calendar: Calendar
    _renewal: Renewal
    _fits: tuple[Estimate, ...]  # the best fit, then the refits

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """`lead`, the first `rate`, its `slope_k` per day in piece k, and `change_k` at knot k."""
        values = np.array([fit.values for fit in self._fits])
        slopes = np.diff(values) / np.diff(self._renewal.knots)
        pieces = range(1, slopes.shape[1] + 1)
        names = ["lead", "rate", *(f"slope_{k}" for k in pieces)]
        names += [f"change_{k}" for k in pieces[:-1]]
        leads = [fit.lead for fit in self._fits]
        samples = np.column_stack([leads, values[:, 0], slopes, np.diff(slopes)])
        return pd.DataFrame(self._intervals(samples), pd.Index(names, name="parameter"), _COLUMNS)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """How far the daily cases lie from the data, on the fitted and the held-out days."""
        observed, days = self.data.to_numpy(), np.arange(len(self.data))
        predicted = self._curves(self._fits[0], len(days), 1)["cases"]
        rows = {}
        fitted = days <= self._renewal.knots[-1]
        for period, within in (("fitted", fitted), ("held_out", ~fitted)):
            if (seen := within & ~np.isnan(observed)).any():
                misses = predicted[seen] - observed[seen]
                rows[period] = {
                    "days": seen.sum(),
                    "observed": observed[seen].sum(),
                    "predicted": predicted[seen].sum(),
                    "mae": np.abs(misses).mean(),
                    "rmse": np.sqrt(np.mean(misses**2)),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("period")

    @property
    def threshold(self) -> float:
        """The steady R above which cases grow. R counts the day of infection, so this is over 1."""
        days = self._renewal.undetected.sum()
        return float(days / (days - 1))

    def project(self, *, until: Time | None = None, slope_factor: float = 1) -> pd.DataFrame:
        """Return `estimate`, `lower` and `upper` by variable and day, from the first day of data.

        The variables are the daily `cases` and their running `total`, new `infections`, `latent`
        cases, the infection `rate`, `R` as Wang et al. define it, and `offspring`: the mean
        number infected by a case of that day, for which 1 is the threshold of growth.

        Args:
            until: The last day; by default, 120 days after the data.
            slope_factor: Multiplies the rate's last slope after the fitted days. 0.5 makes a
                decline half as fast, and 0 holds the rate.
        """
        runs = self._runs(until, slope_factor)
        days = self._calendar.labels(range(len(runs[0]["cases"])))
        tables = {
            name: pd.DataFrame(self._intervals([run[name] for run in runs]), days, _COLUMNS)
            for name in runs[0]
        }
        return pd.concat(tables, names=["variable"])

    def outcomes(self, *, until: Time | None = None, slope_factor: float = 1) -> pd.DataFrame:
        """Return the landmarks of a projection. Those that it does not reach are blank.

        `end` is the day after cases first fall below a half, past the peak. `total` counts the
        cases from the first day of data to `until`.
        """
        landmarks = pd.DataFrame(map(_landmarks, self._runs(until, slope_factor)))
        rows = {
            name: [self._outcome(name, value) for value in values]
            for name, values in zip(landmarks, self._intervals(landmarks), strict=True)
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS, dtype=object)
        return table.rename_axis("outcome")

    def plot(self, *, until: Time | None = None, slope_factors: Sequence[float] = (1,)) -> Figure:
        """Draw the cases, the latent cases and R, with a projection for each slope factor."""
        from simcore.analysis._display.survival_plots import plot_survival

        projections = {f: self.project(until=until, slope_factor=f) for f in slope_factors}
        knots = self._calendar.labels(self._renewal.knots[1:])
        return plot_survival(self.data, projections, knots, self.threshold)

    def _sections(
        self, until: Time | None = None, slope_factors: Sequence[float] = (1,)
    ) -> list[tuple[str, pd.DataFrame]]:
        *knots, last = map(self._calendar.text, self._renewal.knots[1:])
        text = f"Survival-convolution fit from {self._calendar.text(0)} to {last}"
        text += f", with knots at {listing(knots)}." if knots else "."
        text += f"\nCases grow while R is above {self.threshold:.3f}."
        if refits := len(self._fits) - 1:
            text += f" {percent_text(self.level)} intervals from {refits} refits, seed {self.seed}."
        sections = [(text, self.estimates), ("Errors in the daily cases:", self.errors)]
        horizon = self._calendar.text(self._days(until) - 1)
        for factor in slope_factors:
            outcomes = self.outcomes(until=until, slope_factor=factor)
            change = "holds" if factor == 1 else f"is multiplied by {factor:g}"
            rising = factor * np.diff(self._fits[0].values)[-1] > 0
            doubt = " (the rate then rises for ever)" if rising else ""
            sections.append((f"By {horizon}, if the last slope {change}{doubt}:", outcomes))
        return sections

    def _days(self, until: Time | None) -> int:
        if until is None:
            return len(self.data) + _DAYS_AHEAD
        with located("until"):
            if not 0 <= (last := self._calendar.day(until)) < 2 * MAX_DAYS:
                raise InputError(
                    f"{until} must be within the {2 * MAX_DAYS:,} days that begin on "
                    f"{self._calendar.text(0)}."
                )
        return last + 1

    def _runs(self, until: Time | None, slope_factor: float) -> list[dict[str, np.ndarray]]:
        if not isinstance(slope_factor, Real) or not math.isfinite(slope_factor):
            raise InputError(f"slope_factor must be a number, not {shown(slope_factor)}.")
        days = self._days(until)
        return [self._curves(fit, days, slope_factor) for fit in self._fits]

    def _curves(self, fit: Estimate, days: int, slope_factor: float) -> dict[str, np.ndarray]:
        curves = self._renewal.curves(fit, days, slope_factor)
        return {name: np.where(c > _DIVERGED, np.inf, c) for name, c in curves.items()}

    def _intervals(self, samples: Any) -> np.ndarray:
        """From a row for each fit, to the estimate and the interval of each column."""
        best, refits = np.asarray(samples, dtype=float)[0], np.asarray(samples, dtype=float)[1:]
        ends = np.full((2, len(best)), np.nan)
        if len(refits):
            # Order statistics keep days whole, and cope with refits that never end.
            shares = np.round([(1 - self.level) / 2, (1 + self.level) / 2], 12)
            ends = np.quantile(refits, shares, axis=0, method="inverted_cdf")
        return np.vstack([best, ends]).T

    def _outcome(self, name: str, value: float) -> Any:
        if name == "total" or math.isfinite(value):
            return self._calendar.label(int(value)) if name in _DATES else float(value)
        return None


def _landmarks(run: dict[str, np.ndarray]) -> dict[str, float]:
    """A landmark that the run does not reach is infinite, and so sorts after the others."""

    def first(happens: np.ndarray, since: int) -> float:
        return float(since + happens[since:].argmax()) if happens[since:].any() else math.inf

    cases, peak = run["cases"], int(run["cases"].argmax())
    peaked = peak < len(cases) - 1 and math.isfinite(cases[peak])
    return {
        "first_R": run["R"][0],
        "R_below_1": first(run["R"] < 1, int(run["R"][: peak + 1].argmax())),
        "peak": peak if peaked else math.inf,
        "peak_cases": cases[peak] if peaked else math.inf,
        "total_by_peak": run["total"][peak] if peaked else math.inf,
        "end": first(cases < 0.5, peak) + 1,
        "total": run["total"][-1],
    }
