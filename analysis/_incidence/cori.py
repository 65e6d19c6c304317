"""The reproduction number over time, from counts alone (Cori et al. 2013)."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_positive, check_whole, located, shown
from simcore._internals import Evaluator, Scope, read_distribution
from simcore.analysis._incidence.daily import read_counts
from simcore.analysis._incidence.delays import Delay, daily_probabilities
from simcore.analysis._incidence.spreading import in_days, spread
from simcore.analysis._series.calendar import has_dates, unit_of
from simcore.analysis._series.log import first_of

# The share of a window's possible sources that may be unseen before it is flagged.
_UNSEEN = 0.01
# With fewer cases, the posterior's standard deviation is about 0.3 of its mean or more.
_FEW_CASES = 12
_SAME_DAY = 0.1
_WINDOW, _MOST_DAYS = 7, 100_000


def estimate_rt(
    data: pd.DataFrame | pd.Series,
    *,
    serial_interval: Delay,
    window: int = _WINDOW,
    prior: str = "gamma(shape=1, scale=5)",
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate R over a sliding window, for each series of new cases.

    Each day's count is Poisson with mean R times the earlier counts, weighted by the serial
    interval. R is constant within a window, so its posterior is a gamma distribution. Weekly or
    monthly counts are first spread over their days.

    Args:
        data: New cases, by day, week or month, as `read_series` returns them.
        serial_interval: A distribution such as "gamma(mean=4.7, sd=2.9)", or the probabilities
            of 0, 1, 2... days, of which the first must be 0.
        window: The days in each window, which is made of whole reports.
        prior: A gamma or exponential distribution for R.
        level: The coverage of the credible interval.

    Returns:
        A row for each series and window: `series`, the window's last `date` or `time`, its
        `cases`, then `mean`, `sd`, `median`, `lower`, `upper` and `flag`. The flag is "" or
        the reason for doubt: "no sources", "correction", "early", "gaps" or "few cases".
    """
    frame = read_counts(data)
    days = in_days(frame)
    window = check_whole("window", window, 1)
    if check_positive("level", level) >= 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {shown(level)}.")
    if days.ends[-1] > _MOST_DAYS:
        raise InputError(f"the data span {days.ends[-1]:,} days; the limit is {_MOST_DAYS:,}.")
    rows, opens = _windows(days.ends, window, days.step)
    _warn_of_units(frame, serial_interval, window, days.step)
    if days.backlogs.any():
        backlogs = first_of(pd.DataFrame(days.backlogs, frame.index, frame.columns))
        _warn(f"first totals hold earlier cases too, and are left out: {backlogs}.")
    with located("serial_interval"):
        weights = _serial_weights(serial_interval)
    with located("prior"):
        prior_shape, prior_scale = _read_prior(prior)
    ends = frame.index[rows].rename("date" if frame.index.dtype.kind == "M" else "time")
    parts = []
    for name, starts, counts in zip(frame.columns, days.starts.T, days.counts.T, strict=True):
        cases, sources, flags = _window_sums(
            starts, days.ends, counts, weights, opens, days.ends[rows]
        )
        shape = np.where(sources > 0, prior_shape + cases, np.nan)
        scale = 1 / (1 / prior_scale + sources)
        shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        columns = {"series": name, ends.name: ends, "cases": cases}
        columns |= {"mean": shape * scale, "sd": np.sqrt(shape) * scale}
        columns |= {key: gammaincinv(shape, share) * scale for key, share in shares.items()}
        parts.append(pd.DataFrame(columns | {"flag": flags}))
    estimates = pd.concat(parts, ignore_index=True)
    estimates.attrs = {"serial_interval": weights.tolist(), "window": window, "level": level}
    estimates.attrs["days_in_a_report"] = days.step
    return estimates


def _windows(ends: np.ndarray, window: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The last row of each window of whole rows, and the day after which it opens.

    The first row has no sources, so is in no window. February counts as a month of 30 days.
    """
    firsts = np.searchsorted(ends, ends - window + (3 if step > 27 else 0), "right") - 1
    firsts = np.minimum(firsts, np.arange(len(ends)) - 1)
    if not (rows := np.flatnonzero(firsts >= 0)).size:
        needed = round(step * (np.ceil(window / step) + 1))
        raise InputError(
            f"a window of {window} days needs {needed} days of data, but there are {ends[-1]}."
            + " Shorten the window." * (len(ends) > 1)
        )
    return rows, ends[firsts[rows]]


def _warn_of_units(frame: pd.DataFrame, serial_interval: Delay, window: int, step: float) -> None:
    if window != _WINDOW and 1 < step < 27 and window % step:
        whole = step * np.ceil(window / step)
        _warn(f"window is in days, and reports cover {step:g}, so each window has {whole:g} days.")
    unit = None if has_dates(frame) else unit_of(str(frame.index.name))
    if unit not in (None, "day") and np.asarray(serial_interval).dtype.kind in "iuf":
        _warn(
            f"the counts are by the {unit}, but serial_interval's probabilities are by the day. "
            f"If they are by the {unit} too, call the column of times t."
        )


def _window_sums(
    starts: np.ndarray,
    ends: np.ndarray,
    reports: np.ndarray,
    weights: np.ndarray,
    opens: np.ndarray,
    closes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cases, the weighted earlier cases and the flag of each window."""
    counts = spread(starts, ends, np.where(reports < 0, np.nan, reports))
    days, known = np.arange(len(counts)), ~np.isnan(counts)
    begun = np.cumsum(known) > 0

    def weighted(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, weights)[: len(counts)]

    def added(values: np.ndarray) -> np.ndarray:
        bounds = np.column_stack([opens, closes]).ravel()
        return np.add.reduceat(np.append(values, 0.0), bounds)[::2]

    def summed(values: np.ndarray) -> np.ndarray:
        return added(np.where(known, values, 0.0))

    # A missing day is left out of its windows. As a source, it is filled from its neighbours.
    filled = np.interp(days, days[known], counts[known], left=0) if known.any() else 0.0 * days
    cases, sources, seen = summed(counts), summed(weighted(filled)), summed(np.ones(len(counts)))
    # A lump's days are known only together, so a window that cuts it rests on a guess.
    lumps = ~np.isnan(reports) & (ends - starts > 1)
    edges = np.union1d(opens, closes)
    cut = np.array(
        [
            e
            for a, b in zip(starts[lumps], ends[lumps], strict=True)
            for e in edges[(edges > a) & (edges < b)]
        ]
    )
    reasons = {
        "no sources": sources == 0,
        "correction": added(np.isin(days, ends[reports < 0] - 1)) > 0,
        "early": summed(1 - weighted(begun)) > _UNSEEN * seen,
        "gaps": (seen < closes - opens)
        | (summed(weighted(begun & ~known)) > _UNSEEN * seen)
        | np.isin(opens, cut)
        | np.isin(closes, cut),
        "few cases": cases < _FEW_CASES,
    }
    flags = np.select(list(reasons.values()), list(reasons), "")
    return np.where(seen > 0, cases.round(9), np.nan), sources, flags


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=3)


def _serial_weights(serial_interval: Delay) -> np.ndarray:
    weights = np.append(daily_probabilities(serial_interval, "nearest"), 0.0)
    listed = np.asarray(serial_interval).dtype.kind in "iuf"
    if listed and weights[0] > 0:
        raise InputError(
            "the probabilities start at 0 days, and the first must be 0. "
            "For 1 or 2 days, equally likely, give 0, 0.5, 0.5."
        )
    if weights[0] > _SAME_DAY:
        warnings.warn(
            f"{weights[0]:.0%} of serial intervals are under half a day, and count as one day. "
            "That pushes R away from 1.",
            SimcoreWarning,
            stacklevel=3,
        )
    weights[:2] = 0.0, weights[0] + weights[1]
    return np.trim_zeros(weights, "b")


def _read_prior(text: str) -> tuple[float, float]:
    declared = read_distribution(text, Scope(), ("gamma", "exponential"))
    shape, scale = (
        float(Evaluator({}, {})(node, lambda _: np.nan))
        for node in (declared.first, declared.second)
    )
    return check_positive("its shape", shape), check_positive("its scale", scale)
