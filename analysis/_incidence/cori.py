"""The reproduction number over time, from daily counts alone (Cori et al. 2013)."""

import warnings

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaincinv

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_positive, check_whole, located, shown
from simcore._internals import Evaluator, Scope, read_distribution
from simcore.analysis._incidence.daily import daily_table, refuse_negative
from simcore.analysis._incidence.delays import Delay, daily_probabilities

# The share of a window's possible sources that may be unseen before it is flagged.
_UNSEEN = 0.01
# With fewer cases, the posterior's standard deviation is about 0.3 of its mean or more.
_FEW_CASES = 12
_SAME_DAY = 0.1


def estimate_rt(
    data: pd.DataFrame | pd.Series,
    *,
    serial_interval: Delay,
    window: int = 7,
    prior: str = "gamma(shape=1, scale=5)",
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate R over a sliding window, for each series of daily new cases.

    Each day's count is Poisson with mean R times the earlier counts, weighted by the serial
    interval. R is constant within a window, so its posterior is a gamma distribution.

    Args:
        data: New cases, indexed by date or day number, as `read_series` returns them.
        serial_interval: A distribution such as "gamma(mean=4.7, sd=2.9)", or the probabilities
            of 0, 1, 2... days, of which the first must be 0.
        window: The days in each window.
        prior: A gamma or exponential distribution for R.
        level: The coverage of the credible interval.

    Returns:
        A row for each series and window: `series`, the window's last `date` or `time`, its
        `cases`, then `mean`, `sd`, `median`, `lower`, `upper` and `flag`. The flag is "" or
        the reason for doubt: "no sources", "early", "gaps" or "few cases".
    """
    table, calendar = daily_table(data)
    refuse_negative(table, calendar)
    window = check_whole("window", window, 1)
    if check_positive("level", level) >= 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {shown(level)}.")
    if len(table) <= window:
        raise InputError(
            f"a window of {window} days needs {window + 1} days of data, "
            f"but there are {len(table)}. Shorten the window."
        )
    with located("serial_interval"):
        weights = _serial_weights(serial_interval)
    with located("prior"):
        prior_shape, prior_scale = _read_prior(prior)
    ends = calendar.labels(np.arange(window, len(table)))
    parts = []
    for name, counts in table.items():
        cases, sources, flags = _window_sums(counts.to_numpy(), weights, window)
        shape = np.where(sources > 0, prior_shape + cases, np.nan)
        scale = 1 / (1 / prior_scale + sources)
        shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        columns = {"series": name, ends.name: ends, "cases": cases}
        columns |= {"mean": shape * scale, "sd": np.sqrt(shape) * scale}
        columns |= {key: gammaincinv(shape, share) * scale for key, share in shares.items()}
        parts.append(pd.DataFrame(columns | {"flag": flags}))
    estimates = pd.concat(parts, ignore_index=True)
    estimates.attrs = {"serial_interval": weights.tolist(), "window": window, "level": level}
    return estimates


def _window_sums(
    counts: np.ndarray, weights: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cases, the weighted earlier cases and the flag of each window, from the second day."""
    days, known = np.arange(len(counts)), ~np.isnan(counts)
    begun = np.cumsum(known) > 0

    def weighted(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, weights)[: len(counts)]

    def summed(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.where(known, values, 0.0)[1:], window).sum(axis=1)

    # A missing day is left out of its windows. As a source, it is filled from its neighbours.
    filled = np.interp(days, days[known], counts[known], left=0) if known.any() else 0.0 * days
    cases, sources, seen = summed(counts), summed(weighted(filled)), summed(np.ones(len(counts)))
    reasons = {
        "no sources": sources == 0,
        "early": summed(1 - weighted(begun)) > _UNSEEN * seen,
        "gaps": (seen < window) | (summed(weighted(begun & ~known)) > _UNSEEN * seen),
        "few cases": cases < _FEW_CASES,
    }
    flags = np.select(list(reasons.values()), list(reasons), "")
    return np.where(seen > 0, cases, np.nan), sources, flags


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
