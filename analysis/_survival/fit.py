"""Fitting the survival-convolution model of Wang et al. (2020) to one series of daily cases."""

import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, check_whole, listing, located, shown
from simcore._internals import new_seed
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._incidence.daily import Calendar, as_list, daily_table, refuse_negative
from simcore.analysis._incidence.delays import Delay, daily_probabilities
from simcore.analysis._survival.renewal import Renewal, fit_each_lead, refit_shuffled
from simcore.analysis._survival.result import SurvivalFit
from simcore.runners._workers.fanout import check_jobs, fan_out

MAX_LEAD = 365
MAX_REFITS = 100_000
_REFITS_IN_A_TASK = 20


def fit_survival_convolution(
    data: pd.Series | pd.DataFrame,
    *,
    incubation: Delay,
    max_delay: int | None = None,
    knots: Sequence[Time] = (),
    lead: int | tuple[int, int] = (1, 21),
    fit_through: Time | None = None,
    refits: int = 500,
    level: float = 0.95,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> SurvivalFit:
    """Estimate a piecewise-linear infection rate from the daily cases of one outbreak.

    The outbreak grows from a single infection, and cases infect others until they are detected.
    The fit is by least squares on the square roots of the counts.

    Args:
        data: One series of new cases, indexed by date or day number. NaN is unobserved.
        incubation: The time from infection to detection: a distribution such as
            "gamma(mean=5.2, shape=2)", a list of distributions to add up, or the probabilities
            of detection 0, 1, 2... days after the day of infection.
        max_delay: Cuts `incubation` off, so that everyone is detected within this many days.
        knots: The dates on which the rate's slope may change, such as those of interventions.
        lead: The days from the first infection to the first row of data: a number, or the
            least and the most to try.
        fit_through: The last day to fit. Later days are held out, and scored in `errors`.
        refits: The number of fits to shuffled residuals, which give the intervals. 0 gives none.
        level: The coverage of the intervals.
        seed: Refit k depends on this and k alone. Drawn and recorded if absent.
        jobs: Worker processes for the refits; by default, the cores allocated.
        progress: Whether to show a progress bar.
    """
    table, calendar = daily_table(data)
    if table.shape[1] != 1:
        raise InputError(
            f"the model is fitted to one series, but the data have {table.shape[1]}: "
            f"{listing(table.columns)}. Choose one with columns (--column), or a region with "
            "where (--where)."
        )
    with located("incubation"):
        chances = daily_probabilities(incubation, "down", max_delay)
        if len(chances) < 2:
            raise InputError("everyone is detected on the day of infection, so nobody infects.")
    leads, level = _check_leads(lead), check_level(level)
    refits, jobs = check_whole("refits", refits, 0, MAX_REFITS), check_jobs(jobs)
    seed = new_seed() if seed is None else check_whole("seed", seed, 0, 2**63 - 1)
    fitted = _fitted_days(table, calendar, fit_through)
    observed, counts = fitted.index.to_numpy(), fitted.to_numpy()
    with located("knots"):
        renewal = Renewal(chances, _check_knots(knots, observed, calendar))
    if len(observed) <= len(renewal.knots) + 1:
        raise InputError(
            f"{len(observed)} days of counts are too few for {len(renewal.knots) + 1} parameters."
        )

    began = time.process_time()
    by_lead = fit_each_lead(renewal, leads, observed, counts)
    seconds = (time.process_time() - began) * refits / 4  # a refit starts near its answer
    best = min(by_lead, key=lambda estimate: estimate.loss)
    if len(leads) > 1 and (best.lead == leads[-1] or best.lead == leads[0] > 1):
        warnings.warn(
            f"the best lead, {best.lead} days, is at the edge of those tried. Widen lead; if it "
            "stays at the edge, the data do not determine the lead or the first rate.",
            SimcoreWarning,
            stacklevel=2,
        )
    starts = range(0, refits, _REFITS_IN_A_TASK)
    batches = fan_out(
        partial(refit_shuffled, renewal, by_lead, observed, counts, seed),
        [range(start, min(start + _REFITS_IN_A_TASK, refits)) for start in starts],
        jobs=jobs,
        seconds=seconds,
        label="Refitting",
        progress=progress,
    )
    return SurvivalFit(
        data=table.iloc[:, 0].set_axis(calendar.labels(table.index)),
        losses=pd.Series([e.loss for e in by_lead], pd.Index(leads, name="lead"), name="loss"),
        level=level,
        seed=seed,
        _calendar=calendar,
        _renewal=renewal,
        _fits=(best, *(estimate for batch in batches for estimate in batch)),
    )


def _fitted_days(table: pd.DataFrame, calendar: Calendar, through: Time | None) -> pd.Series:
    if through is not None:
        with located("fit_through"):
            if not 0 <= (last := calendar.day(through)) < len(table):
                raise InputError(
                    f"{through} is outside the data, which run from {calendar.text(0)} to "
                    f"{calendar.text(len(table) - 1)}."
                )
        table = table.loc[:last]
    refuse_negative(table, calendar)
    counts = table.iloc[:, 0].dropna()
    if not counts.any():
        raise InputError("there are no cases on the days to fit.")
    return counts


def _check_leads(lead: Any) -> range:
    ends = list(lead) if isinstance(lead, tuple | list) else [lead, lead]
    ends = [check_whole("lead", end, 0, MAX_LEAD) for end in ends]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"lead must be a number, or the least and the most, not {shown(lead)}.")
    return range(ends[0], ends[1] + 1)


def _check_knots(knots: Any, observed: np.ndarray, calendar: Calendar) -> np.ndarray:
    days, last = sorted(map(calendar.day, as_list(knots))), observed[-1]
    for position, day in enumerate(days):
        # An infection rate shows in the cases on the next day at the earliest.
        if not 0 <= day <= last - 2:
            raise InputError(
                f"{calendar.text(day)} must lie from {calendar.text(0)} to "
                f"{calendar.text(last - 2)}, two days before the last fitted count."
            )
        if day in days[:position]:
            raise InputError(f"{calendar.text(day)} is given twice.")
    return np.array([-1, *days, last])
