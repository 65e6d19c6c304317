"""Latent infections in many regions from delayed counts, after Hyafil and Moriña (2020)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, check_flag, check_positive, check_whole, listing, located
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._incidence.corrections import backdated, daily_events
from simcore.analysis._incidence.daily import Calendar, as_list, daily_table, refuse_negative
from simcore.analysis._incidence.delays import Delay, daily_probabilities
from simcore.analysis._latent.phased_growth import PhasedGrowth, Posterior
from simcore.analysis._latent.result import LatentFit, describe_posterior

MAX_DAYS = 1000
# By default, infections begin early enough to explain this share of the first count.
_COVERED = 0.99
# A growth rate whose standard error is above this, per day, is as good as unknown.
_UNDETERMINED = 0.05


def fit_latent_infections(
    data: pd.DataFrame | pd.Series,
    *,
    delay: Delay,
    infectious_period: float,
    ascertainment: float = 1,
    phases: Mapping[Any, str] | Sequence[Time] = (),
    lead: int | None = None,
    cumulative: bool = False,
    beds: Mapping[str, Time | None] | Sequence[str] = (),
    stay: Delay | None = None,
    late_reports: Delay | None = None,
    growth_sd: float = 0.1,
    correlation_time: float = 1,
    size: float = 2,
    level: float = 0.95,
) -> LatentFit:
    """Estimate a reproduction number for each phase, and the infections in each region.

    Each region's daily growth rate is a Gaussian process around its phase's mean, which all
    regions share. Counts are negative binomial, and susceptibles are never depleted.

    Args:
        data: Daily cases, admissions or deaths, with a column for each region, indexed by date
            or day number. NaN is unobserved.
        delay: The time from infection to the counted event: a distribution such as
            "lognormal(median=10.2, sdlog=0.418)", a list of distributions to add up, or the
            probabilities of 0, 1, 2... days.
        infectious_period: Its mean, in days. R is 1 + this times the growth rate.
        ascertainment: The share of infections that are ever counted. It only scales the totals.
        phases: The dates on which phases begin, or a name for each date. Phases of one name
            share their R. Any days before the first date are the phase "before".
        lead: The days of infections to model before the first row of data. By default, enough
            to explain the first count.
        cumulative: Whether the data are running totals. Each region's first total is then
            unobserved, as are a gap and the rise after it. A fall counts as zero.
        beds: The regions that report occupied beds instead of admissions, or for each of them
            the last date on which it does (None for always).
        stay: The time in a bed, written as `delay` is.
        late_reports: The shares of a day's events that are reported 0, 1, 2... days late.
        growth_sd: The standard deviation of daily growth rates about their phase's mean.
        correlation_time: The length scale of their squared-exponential covariance, in days.
        size: The counts' dispersion: their variance is mean + mean² / size.
        level: The coverage of the intervals.
    """
    table, calendar = daily_table(data)
    recovery, level = 1 / check_positive("infectious_period", infectious_period), check_level(level)
    if recovery > 1:
        raise InputError(f"infectious_period must be at least 1 day, not {infectious_period}.")
    if check_positive("ascertainment", ascertainment) > 1:
        raise InputError(f"ascertainment is a share, such as 0.15, not {ascertainment}.")
    # Outside this range, rounding swamps either the counts or the prior.
    if not 1e-4 <= check_positive("growth_sd", growth_sd) <= 1:
        raise InputError(f"growth_sd must be from 0.0001 to 1 a day, not {growth_sd}.")
    with located("delay"):
        chances = daily_probabilities(delay, "nearest")
    refuse_negative(table, calendar)
    events = daily_events(table, calendar, check_flag("cumulative", cumulative), beds, stay)
    counts = events
    if late_reports is not None:
        with located("late_reports"):
            counts = backdated(events, daily_probabilities(late_reports, "down"))
    lead = _check_lead(lead, counts, chances)
    # The first day's stock of infections has had no time to be counted.
    counts = _regions_with_events(counts.loc[1 - lead :].reindex(range(-lead, len(counts))))
    days = counts.index.to_numpy()
    if days[(counts > 0).any(axis=1)][-1] + lead < np.flatnonzero(chances)[0]:
        raise InputError("every count comes sooner than the shortest delay allows. Raise lead.")
    with located("phases"):
        phase_of_day = _phase_of_each_day(phases, days[:-1], calendar)
    codes, names = pd.factorize(phase_of_day)
    # On matrices this small, BLAS threads spend far longer waiting than working.
    with threadpool_limits(1):
        model = PhasedGrowth(
            codes,
            chances,
            recovery=recovery,
            growth_sd=growth_sd,
            correlation_time=check_positive("correlation_time", correlation_time),
            size=check_positive("size", size),
        )
        posterior = model.fit(counts.to_numpy().T)
        _warn_of_doubts(model, posterior, list(names))
        return describe_posterior(
            model,
            posterior,
            data=events[counts.columns].set_axis(calendar.labels(events.index)),
            counts=counts.set_axis(calendar.labels(days)),
            phases=pd.Series(phase_of_day, calendar.labels(days[:-1]), name="phase"),
            infectious_period=infectious_period,
            ascertainment=ascertainment,
            level=level,
        )


def _check_lead(lead: int | None, counts: pd.DataFrame, delay: np.ndarray) -> int:
    if lead is None:
        first_count = int(counts.notna().any(axis=1).argmax())
        lead = max(int(np.searchsorted(np.cumsum(delay), _COVERED)) + 1 - first_count, 0)
    lead = check_whole("lead", lead, 0, MAX_DAYS)
    if lead + len(counts) > MAX_DAYS:
        raise InputError(
            f"the data and the lead span {lead + len(counts):,} days; the limit is {MAX_DAYS:,}. "
            "Fit a shorter period."
        )
    return lead


def _regions_with_events(counts: pd.DataFrame) -> pd.DataFrame:
    empty = counts.columns[~(counts > 0).any()]
    if len(empty) == counts.shape[1]:
        raise InputError("no region has a count above zero to fit.")
    if len(empty):
        _warn(f"left out the regions with no count above zero: {listing(empty)}.")
    return counts.drop(columns=empty)


def _phase_of_each_day(phases: Any, days: np.ndarray, calendar: Calendar) -> np.ndarray:
    if not isinstance(phases, Mapping):
        phases = {when: calendar.text(calendar.day(when)) for when in as_list(phases)}
    starts = {calendar.day(when): str(name) for when, name in phases.items()}
    if len(starts) < len(phases):
        raise InputError("two phases begin on the same day.")
    names = np.full(len(days), "before" if starts else "all", dtype=object)
    for day, name in sorted(starts.items()):
        if day > days[-1]:
            raise InputError(
                f"{name!r} begins on {calendar.text(day)}, which no count follows: the data end "
                f"on {calendar.text(days[-1] + 1)}."
            )
        # A phase that begins with the data covers the lead too.
        names[days >= (days[0] if day <= 0 and day == min(starts) else day)] = name
    return names


def _warn_of_doubts(model: PhasedGrowth, posterior: Posterior, names: list[str]) -> None:
    if model.is_degenerate(posterior.paths):
        _warn(
            "the fit puts R near 0 throughout, where its totals mean nothing. The counts fall as "
            "fast as cases recover: shorten infectious_period, or lower growth_sd."
        )
    elif not posterior.converged:
        _warn("the fit did not converge. Try fewer phases, or a lower growth_sd.")
    errors = np.sqrt(np.abs(np.diag(posterior.covariance)))
    if vague := [name for name, e in zip(names, errors, strict=True) if e > _UNDETERMINED]:
        _warn(
            f"the counts say little about the phases {listing(map(repr, vague))}, which are too "
            "short or too recent for this delay. Join them to their neighbours."
        )


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=4)
