"""Scores of forecasts that are given as samples or quantiles, any number at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from simcore.analysis._forecasting.hubverse import QUANTILES

Scores = dict[str, Any]


def score(
    samples: np.ndarray, observed: Any, level: float, levels: Sequence[float] = QUANTILES
) -> Scores:
    """Of (..., runs) samples. `wis` and `crps` are in the data's units, and lower is better."""
    ordered = np.sort(samples.astype(float))
    known = np.union1d(np.round(levels, 12), _ends(level))
    quantiles = np.moveaxis(np.quantile(ordered, known, axis=-1, method="inverted_cdf"), 0, -1)
    runs = ordered.shape[-1]
    crps = _quantile_score(ordered, np.asarray(observed, float), (np.arange(runs) + 0.5) / runs)
    return score_quantiles(quantiles, observed, level, levels, known) | {"crps": crps[()]}


def score_quantiles(
    quantiles: np.ndarray,
    observed: Any,
    level: float,
    levels: Sequence[float],
    known: Sequence[float] | np.ndarray,
) -> Scores:
    """Of (..., known) quantiles, of which those at `levels` make up the interval score."""
    places = {round(each, 12): place for place, each in enumerate(known)}
    observed, blank = np.asarray(observed, float), np.full(quantiles.shape[:-1], np.nan)
    median, inner_low, inner_high, low, high = (
        quantiles[..., places[each]] if each in places else blank for each in _ends(level)
    )
    used = quantiles[..., [places[round(each, 12)] for each in levels]]
    logged = _quantile_score(_log(used), _log(observed), levels)

    def inside(least: np.ndarray, most: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(least + most), np.nan, (least <= observed) & (observed <= most))

    found = {
        "observed": observed,
        "median": median,
        "lower": low,
        "upper": high,
        "wis": _quantile_score(used, observed, levels),
        "crps": blank,
        "coverage_50": inside(inner_low, inner_high),
        "coverage": inside(low, high),
        "log_wis": np.where(observed < 0, np.nan, logged),
    }
    return {name: values[()] for name, values in found.items()}


def _quantile_score(quantiles: np.ndarray, observed: np.ndarray, levels: Any) -> np.ndarray:
    """Twice the mean pinball loss. It is written out, as scoringrules takes seconds to import.

    At a median and the ends of central intervals, it is the weighted interval score (Bracher et al.
    2021, doi:10.1371/journal.pcbi.1008618). Over sorted samples, it is their CRPS.
    """
    excess = quantiles - observed[..., None]
    return 2 * (((excess >= 0) - np.asarray(levels)) * excess).mean(axis=-1)


def _ends(level: float) -> list[float]:
    return [0.5, 0.25, 0.75, round((1 - level) / 2, 12), round((1 + level) / 2, 12)]


def _log(values: np.ndarray) -> np.ndarray:
    return np.log1p(np.maximum(values, 0))


def score_censored(
    forecasts: np.ndarray,
    observed: Any,
    level: float,
    bounds: np.ndarray,
    own: np.ndarray,
    judge: Callable[[np.ndarray, Any, float], Scores] = score,
) -> Scores:
    """For a series that has (n, 2) `bounds`. `own` are these reports', or NaN if they are exact.

    Scoring only the exact reports would favour forecasts that are too high. So all values within
    any bounds count as one, in forecasts and reports alike, which keeps the scores proper.
    """
    ends = bounds[np.argsort(bounds[:, 0])]
    reach = np.maximum.accumulate(ends[:, 1])
    first = np.append(True, ends[1:, 0] > reach[:-1])
    lows, highs = ends[first, 0], reach[np.append(first[1:], True)]

    def collapsed(values: Any, scale: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Any:
        values = scale(np.asarray(values, float))
        return values - np.clip(values[..., None], scale(lows), scale(highs)).sum(axis=-1)

    logged = partial(collapsed, scale=_log)
    plain = judge(forecasts, observed, level)
    scores = judge(collapsed(forecasts), collapsed(observed), level)
    shown = {key: plain[key] for key in ("median", "lower", "upper")}
    shown["observed"] = np.where(np.isnan(own[..., 0]), observed, np.nan)[()]
    shown["log_wis"] = (
        judge(logged(forecasts), logged(observed), level)["wis"] + 0 * plain["log_wis"]
    )
    return scores | shown | {"at_least": own[..., 0][()], "at_most": own[..., 1][()]}
