"""How complete the latest reports are, to judge by the revisions of earlier ones.

A *share* is a report over its final value. Arrays of shares are (rows, columns, 2): its mean, and
its standard deviation beyond the chance of which cases were counted in time.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcore import SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._series.calendar import has_dates, plain_time
from simcore.analysis._series.censored import filled, split_censored

# Reports are final once they are both this many rows and this many days old.
_FINAL_ROWS, _FINAL_DAYS, _MOST_ROWS = 12, 56, 200
# An issue's weight halves over this many later ones, or these days if that is longer.
_HALF_LIFE, _HALF_LIFE_DAYS, _HALF_LIVES = 6, 21, 4
# A count of this size has half the weight of a large one.
_SMALL_COUNT = 20
# Shares are brought within so many standard deviations of their series' median, or this part of it.
_FURTHEST, _NEAREST = 5, 0.25
# The number of its own revisions at which a series' spread counts as much as that of all.
_POOLED = 4
_LEAST_SHARE = 0.01


def estimate(
    frame: pd.DataFrame, issues: pd.Index, read: Callable[[int], pd.DataFrame | None]
) -> np.ndarray:
    """The shares of a frame that is the last of `issues`. `read` gives the earlier ones."""
    values = split_censored(frame)[0][::-1]
    shares = np.tile([1.0, 0.0], (*values.shape, 1))
    times, moments, in_days = _on_one_scale(frame, issues, read)
    if len(times) < 2 or not (back := _comparable(times, moments)):
        return shares
    ages, half_life = _FINAL_ROWS, float(_HALF_LIFE)
    if in_days:
        ages = int(np.clip((times > times[-1] - _FINAL_DAYS).sum(), ages, _MOST_ROWS))
        spacing = np.median(-np.diff(moments[[-1, *back.values()]]))
        half_life = max(half_life, _HALF_LIFE_DAYS / max(spacing, 1))
    behind = np.array(list(back))[: round(_HALF_LIVES * half_life)]
    first = np.full((len(behind), ages, values.shape[1]), np.nan)
    for seen, rows in zip(first, behind, strict=True):
        if (then := read(back[rows])) is not None:
            then = pd.DataFrame(split_censored(then)[0], then.index, then.columns)
            own = then.reindex(frame.index[::-1][rows : rows + ages], columns=frame.columns)
            seen[: len(own)] = own.to_numpy()
    weights = 0.5 ** (np.arange(len(behind)) / half_life)
    counts = (np.nan_to_num(values) % 1 == 0).all(axis=0)
    stalled, columns = _stalled(values, first, behind), np.arange(values.shape[1])
    first = np.where(behind[:, None, None] > stalled, first, np.nan)
    # Later values are not final either, so the oldest age comes first and corrects them.
    for age in reversed(range(min(ages, len(values)))):
        used = behind + age < len(values)
        later = behind[used] + age
        mean, sd = np.moveaxis(shares[(later[:, None] - stalled).clip(0), columns], -1, 0)
        final = values[later] / mean
        shares[age] = _of_one_age(first[used, age], final, mean, sd / mean, weights[used], counts)
    return shares[(np.arange(len(values))[:, None] - stalled).clip(0), columns][::-1]


def _stalled(values: np.ndarray, first: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """For how many rows each series has had no report and no revision, and so has not aged."""
    stalled = np.zeros(values.shape[1], int)
    for column, rows in enumerate(np.isnan(values).argmin(axis=0)):
        for then in first[behind == rows, :, column]:
            now = values[rows : rows + len(then), column]
            stalled[column] = rows * np.array_equal(then[: len(now)], now, equal_nan=True)
    return stalled


def _on_one_scale(
    frame: pd.DataFrame, issues: pd.Index, read: Callable[[int], pd.DataFrame | None]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The times of the rows and the issues, and whether they are in days."""

    def days(dates: Any) -> np.ndarray:
        return pd.DatetimeIndex(dates).to_julian_date().to_numpy()

    def times(table: pd.DataFrame) -> np.ndarray:
        if isinstance(table.index, pd.DatetimeIndex):
            return days(table.index)
        return (
            days([table.attrs["dates"][t] for t in table.index])
            if dated
            else table.index.to_numpy(float)
        )

    dated = has_dates(frame)
    if dated and isinstance(issues, pd.DatetimeIndex):
        return times(frame), days(issues), True
    # Versions that are only numbered are dated by their newest rows.
    dated = isinstance(frame.index, pd.DatetimeIndex)
    ends = [-np.inf if (then := read(i)) is None else times(then)[-1] for i in range(len(issues))]
    return times(frame), np.array(ends), dated


def _comparable(times: np.ndarray, moments: np.ndarray) -> dict[int, int]:
    """By rows back, the issue that came as long after that row as the last did after the last."""
    found = {}
    for rows, (time, gap) in enumerate(zip(times[-2::-1], np.diff(times)[::-1], strict=True), 1):
        misses = abs(moments[:-1] - time - (moments[-1] - times[-1]))
        if len(misses) and misses.min() < gap / 2:
            found[rows] = len(misses) - 1 - int(misses[::-1].argmin())
    return found


@np.errstate(all="ignore")
def _of_one_age(
    seen: np.ndarray,
    final: np.ndarray,
    known: np.ndarray,
    doubt: np.ndarray,
    recency: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """(columns, 2) shares from (issues, columns) reports, and what their final values seem to be.

    Those were worked out from a `known` share of them, and have a relative error of `doubt`.
    """
    valid = (final > 0) & (seen >= 0)
    if not valid.any():
        return np.array([1.0, 0.0])
    final = np.where(valid, final, 1)
    weights = valid * recency[:, None] * final / (final + _SMALL_COUNT * counts)
    ratios = _trimmed(np.where(valid, seen / final, 1), weights, counts / final)
    some = valid.any(axis=0)
    parts = np.where(some, weights / weights.sum(axis=0), 0)
    own = (parts * ratios).sum(axis=0)
    overall = np.average(ratios, weights=weights)
    level = np.where(some, own, overall)
    chance = counts * level * abs(1 - level / known) / final
    # Each series' variance from issue to issue, drawn toward that of all.
    freedom = np.where(some, 1 / (parts**2).sum(axis=0) - 1, 0)
    scatter = (parts * (ratios - own) ** 2).sum(axis=0) * (freedom + 1)
    scatter -= freedom * (parts * chance).sum(axis=0)
    guess = (min(overall, abs(1 - overall)) / 2) ** 2  # worth one revision, for want of any
    guess += np.average((ratios - overall) ** 2, weights=weights)
    pooled = max(scatter.sum() + guess, 0) / (freedom.sum() + 1)
    variance = ((scatter + _POOLED * pooled) / (freedom + _POOLED)).clip(0)
    # Each series' mean, drawn toward that of all by as much as it is in doubt.
    error = np.where(some, (parts**2 * (variance + chance)).sum(axis=0), np.inf) + 1e-18
    between = np.sum((own[some] - overall) ** 2 - error[some]) / max(some.sum() - 1, 1)
    between = max(between, 0) * (some.sum() > 1)
    precision = 1 / (between + error)
    centre = np.average(own, weights=precision) if between else overall
    trust = between * precision
    mean = centre + trust * (own - centre)
    unsure = between * (1 - trust) + (1 - trust) ** 2 * max(
        1 / precision.sum(), _swings(ratios - own, weights)
    )
    still = np.where(some, (parts * doubt**2).sum(axis=0), np.average(doubt**2, weights=weights))
    return np.column_stack([mean.clip(_LEAST_SHARE), np.sqrt(variance + unsure + still * mean**2)])


def _swings(misses: np.ndarray, weights: np.ndarray) -> float:
    """The variance of the mean of all series, which a holiday may make late together."""
    parts = weights.sum(axis=1) / weights.sum()
    by_issue = np.nan_to_num((weights * misses).sum(axis=1) / weights.sum(axis=1))
    alike = (parts**2).sum()
    return float(parts @ by_issue**2 * alike / max(1 - alike, 1e-9))


def _trimmed(ratios: np.ndarray, weights: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Bring in those that are far out, as when a report was blank or mistyped."""

    def quantile(values: np.ndarray, share: float, axis: int | None) -> np.ndarray:
        return np.quantile(values, share, axis, weights=weights + 1e-12, method="inverted_cdf")

    enough = (weights > 0).sum(axis=0) > 2
    middle = np.where(enough, quantile(ratios, 0.5, 0), quantile(ratios, 0.5, None))
    misses = abs(ratios - middle)
    # Three quarters of a normal are within 1.15 standard deviations.
    sd = np.maximum(enough * quantile(misses, 0.75, 0), quantile(misses, 0.75, None)) / 1.15
    reach = np.maximum(_FURTHEST * sd, _NEAREST * middle) + 3 * np.sqrt(chance)
    return ratios.clip(middle - reach, middle + reach)


def as_table(frame: pd.DataFrame, shares: np.ndarray) -> dict[str, list]:
    """`attrs["completeness"]`: the columns of a table of the rows in doubt, in JSON's types."""
    shares, values = shares.round(6), filled(*split_censored(frame))
    unsettled = (shares != (1, 0)).any(axis=(1, 2))
    columns, rows = np.nonzero((unsettled[:, None] & ~np.isnan(values)).T)
    ends = {row: plain_time(frame.index[row]) for row in set(rows.tolist())}
    return {
        "series": [str(name) for name in frame.columns.to_numpy()[columns]],
        "end": [ends[row] for row in rows.tolist()],
        "age": (len(frame) - 1 - rows).tolist(),
        "value": values[rows, columns].tolist(),
        "share": shares[rows, columns, 0].tolist(),
        "sd": shares[rows, columns, 1].tolist(),
    }


def describe(table: Mapping[str, list]) -> str:
    if not table["share"]:
        return "No revision shows that the latest reports are incomplete."
    medians = pd.DataFrame(table).groupby("age")[["share", "sd"]].median()[:3]
    shares = ", ".join(f"{share:.2f} (sd {sd:.2f})" for share, sd in medians.to_numpy())
    return (
        f"From the latest back, reports are typically these shares of their final values: {shares}."
    )


def shares_in(frame: pd.DataFrame) -> np.ndarray | None:
    """Undo `as_table`. A column that has since been renamed is known by its values."""
    table = frame.attrs.get("completeness")
    if not table or not table["share"]:
        return None
    places = {plain_time(label): row for row, label in enumerate(frame.index)}
    rows = np.array([places.get(end, -1) for end in table["end"]])
    if (rows < 0).all():
        return None
    series, reported = np.array(table["series"]), np.array(table["value"])
    found, values = np.column_stack([table["share"], table["sd"]]), filled(*split_censored(frame))
    entries = {name: (series == name) & (rows >= 0) for name in dict.fromkeys(table["series"])}
    shares, unknown = np.tile([1.0, 0.0], (*frame.shape, 1)), []
    for column, name in enumerate(frame.columns):
        for own in [entries[name]] if name in entries else entries.values():
            cells = values[rows[own], column]
            if own.any() and ((cells == reported[own]) | np.isnan(cells)).all():
                shares[rows[own], column] = found[own]
                break
        else:
            unknown += [name] * (not np.isnan(values[rows[rows >= 0], column]).all())
    if changed := [name for name in unknown if name in entries or len(unknown) == frame.shape[1]]:
        message = (
            f"the latest values of {listing(map(repr, changed), 6)} are not those that were read, "
            "so they are taken as final. Make any changes in the table that has all the issues."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=5)
    return shares
