"""Scores of forecasts that are given as samples, and the flat baseline that they must beat."""

import numpy as np
import scoringrules

from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._forecasting.hubverse import QUANTILES


def score(samples: np.ndarray, observed: float, level: float) -> dict[str, float]:
    """Both scores are in the units of the data, and lower is better."""
    levels = np.array([*QUANTILES, 0.5, 0.25, 0.75, (1 - level) / 2, (1 + level) / 2])
    *quantiles, median, inner_low, inner_high, low, high = np.quantile(
        samples.astype(float), levels, method="inverted_cdf"
    )
    # The weighted interval score of a median and central intervals equals twice the mean
    # quantile score at their ends (Bracher et al. 2021, doi:10.1371/journal.pcbi.1008618).
    losses = scoringrules.quantile_score(
        observed, np.array(quantiles), np.array(QUANTILES), backend="numpy"
    )
    return {
        "observed": observed,
        "median": median,
        "lower": low,
        "upper": high,
        "wis": 2 * float(np.mean(losses)),
        "crps": float(scoringrules.crps_ensemble(observed, samples.astype(float), backend="numpy")),
        "coverage_50": float(inner_low <= observed <= inner_high),
        "coverage": float(low <= observed <= high),
    }


def score_censored(
    samples: np.ndarray, observed: float, level: float, bounds: np.ndarray, own: np.ndarray
) -> dict[str, float]:
    """For a series that has (n, 2) `bounds`. `own` are this report's, or NaN if it is exact.

    Scoring only the exact reports would favour forecasts that are too high. So all values within
    any bounds count as one, in forecasts and reports alike, which keeps the scores proper.
    """
    ends = bounds[np.argsort(bounds[:, 0])]
    reach = np.maximum.accumulate(ends[:, 1])
    first = np.append(True, ends[1:, 0] > reach[:-1])
    lows, highs = ends[first, 0], reach[np.append(first[1:], True)]

    def collapsed(values: np.ndarray) -> np.ndarray:
        return values - np.clip(values[:, None], lows, highs).sum(axis=1)

    plain = score(samples, observed, level)
    scores = score(collapsed(samples), collapsed(np.array([observed])).item(), level)
    shown = {key: plain[key] for key in ("median", "lower", "upper")}
    shown["observed"] = observed if np.isnan(own[0]) else np.nan
    return scores | shown | {"at_least": own[0], "at_most": own[1]}


def flat_baseline(
    past: np.ndarray, horizon: int, runs: int, random: np.random.Generator, *, counts: bool
) -> np.ndarray:
    """(runs, horizon) walks from the last report, by one past change for each report ahead."""
    present, rows_apart = np.flatnonzero(~np.isnan(past)), rhythm(~np.isnan(past))
    # A change across missing reports is more than one change.
    changes = np.diff(past[present])[np.diff(present) == rows_apart] if len(present) > 1 else [0.0]
    ahead = -((present[-1] - len(past) - np.arange(horizon)) // rows_apart)
    steps = random.choice(np.append(changes, np.negative(changes)), (runs, ahead[-1]))
    walks = past[present[-1]] + steps.cumsum(axis=1)[:, ahead - 1]
    return walks.clip(0) if counts else walks
