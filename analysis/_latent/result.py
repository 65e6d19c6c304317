"""Fitted latent infections: reproduction numbers by phase, and infections by region and day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcore.analysis._display.presentation import Presented
from simcore.analysis._latent.phased_growth import PhasedGrowth, Posterior
from simcore.analysis._text import percent_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOTALS = ("infected", "active")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentFit(Presented):
    """The result of `fit_latent_infections`. Daily tables have a column for each region.

    Attributes:
        estimates: `estimate`, `lower` and `upper` of "R[phase]" for each phase, and over all
            regions, of those ever `infected` and those `active` on the last day.
        totals: `infected` and `active` by region, each with a `_lower` and an `_upper` column.
        active: Those infectious on each day, as a posterior mean.
        infections: New infections on each day. The first day's are all who are active then.
        data: The daily events, after the corrections for running totals and occupied beds.
        counts: What was fitted: `data` with late reports moved back.
        expected: The fitted mean of `counts`.
        phases: The phase of each day.
        converged: Whether the rounds of expectation-maximisation settled.
        level: The coverage of every interval.
    """

    estimates: pd.DataFrame
    totals: pd.DataFrame
    active: pd.DataFrame
    infections: pd.DataFrame
    data: pd.DataFrame
    counts: pd.DataFrame
    expected: pd.DataFrame
    phases: pd.Series
    converged: bool
    level: float

    def plot(self) -> Figure:
        """Draw R by phase, the active infections, and the fit in the largest regions."""
        from simcore.analysis._display.latent_plots import plot_latent

        steps = self.estimates.loc["R[" + self.phases + "]"].set_axis(self.phases.index)
        return plot_latent(steps, self.totals["infected"], self.active, self.expected, self.counts)

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        text = (
            f"Latent infections in {len(self.totals)} region(s) over {len(self.active)} days, with "
            f"{percent_text(self.level)} intervals{'' if self.converged else ' (NOT converged)'}."
        )
        return [(text, self.estimates), ("By region:", self.totals)]


def describe_posterior(
    model: PhasedGrowth,
    posterior: Posterior,
    *,
    data: pd.DataFrame,
    counts: pd.DataFrame,
    phases: pd.Series,
    infectious_period: float,
    ascertainment: float,
    level: float,
) -> LatentFit:
    def daily(values: np.ndarray | list[np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(np.transpose(values), counts.index, counts.columns)

    regions = list(zip(counts.to_numpy().T, posterior.paths, strict=True))
    active = np.array([model.prevalence(*region) for region in regions]) / ascertainment
    totals = _totals(model, posterior, regions, active, ndtri((1 + level) / 2))
    by_region = {
        f"{name}{suffix}": totals[:-1, total, end]
        for total, name in enumerate(_TOTALS)
        for end, suffix in enumerate(("", "_lower", "_upper"))
    }
    middle = 1 + posterior.growth * infectious_period
    errors = np.sqrt(np.abs(np.diag(posterior.covariance))) * infectious_period
    margin = ndtri((1 + level) / 2) * errors
    lower = np.where(middle < 0, middle - margin, np.maximum(middle - margin, 0))
    names = [*(f"R[{name}]" for name in phases.unique()), *_TOTALS]
    return LatentFit(
        estimates=pd.DataFrame(
            np.vstack([np.column_stack([middle, lower, middle + margin]), totals[-1]]),
            pd.Index(names, name="parameter"),
            ["estimate", "lower", "upper"],
        ),
        totals=pd.DataFrame(by_region, counts.columns.rename("region")),
        active=daily(active),
        infections=daily(active @ model.to_infections.T),
        data=data,
        counts=counts,
        expected=daily([model.expected(path) for path in posterior.paths]),
        phases=phases,
        converged=posterior.converged,
        level=level,
    )


def _totals(
    model: PhasedGrowth,
    posterior: Posterior,
    regions: list[tuple[np.ndarray, np.ndarray]],
    active: np.ndarray,
    errors: float,
) -> np.ndarray:
    """Return (regions and then their sum, totals, estimate and ends), by the delta method on logs.

    A total varies with its region's own path, and with the phases' growth, which regions share.
    """
    weights = np.array([model.to_infections.sum(axis=0), np.eye(active.shape[1])[-1]])
    values, own, shared = [], [], []
    for region, prevalence in zip(regions, active, strict=True):
        covariance, response = model.uncertainty(*region)
        terms = weights * prevalence
        values.append(terms.sum(axis=1))
        own.append(np.diag(terms @ covariance @ terms.T))
        shared.append(terms @ response)
    value, variance, slopes = (np.array([*part, sum(part)]) for part in (values, own, shared))
    variance += np.einsum("rtp,pq,rtq->rt", slopes, posterior.covariance, slopes)
    with np.errstate(over="ignore"):
        factor = np.exp(errors * np.sqrt(np.abs(variance)) / value)
    return np.stack([value, value / factor, value * factor], axis=-1)
