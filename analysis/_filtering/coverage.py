"""The stretch of model time that each report counts, and the reports that no stretch fits."""

from __future__ import annotations

import datetime
import math

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._internals import AGGREGATES, COUNTED_OVER_TIME, Node, Observation, first_opening, fold
from simcore.analysis._series.calendar import EVER, Calendar, has_dates, is_backlog

# The share of a report's length by which it may start before the runs do.
_SLACK = 0.01
BEFORE_T0 = (
    "counts events from before the model begins, so it is not used. Set an earlier t0 to use it"
)
_FIRST_TOTAL = "is a first total, which covers an unknown time, so it is not used"
_UNLIKE = "covers a longer time than other strata's reports do, so it is not used"
_APART = "give each stratum an observation of its own, as in poisson(onset['north'])"


def adds_up(observation: Observation) -> bool:
    """Whether the sum of some reports is a report of their whole time. That of ratios is not."""

    def degree(node: Node, args: list[float]) -> float:
        if not node.uses & set(COUNTED_OVER_TIME):
            return 0
        if node.op in ("add", "subtract", "negative", *AGGREGATES):
            return max(args)
        if node.op == "multiply" or (node.op == "divide" and not args[1]):
            return sum(args)
        return 1 if node.op == "symbol" else math.inf

    growth = fold(observation.arguments[0], degree)
    return growth == 1 or (growth > 0 and observation.whole)


def usual_starts(observation: Observation, times: np.ndarray, t0: float) -> np.ndarray:
    """Where the engine opens each report's window unless it is told otherwise."""
    if observation.interval:
        return times - observation.interval
    return np.append(first_opening(times, t0), times[:-1])


def first_start(
    frame: pd.DataFrame, times: np.ndarray, start: datetime.date | None
) -> float | None:
    """When the first row starts, if its dates follow a calendar that says so."""
    period = frame.attrs.get("period")
    if start is None or not has_dates(frame) or (len(times) == 1 and period is None):
        return None
    before, *ends = Calendar.of(times, start, period).at(np.arange(-len(times), 1))
    return float(before) if np.allclose(ends, times, rtol=0, atol=1e-4) else None


def settle_starts(
    usual: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    lumps: np.ndarray,
    t0: float,
    *,
    dated: bool,
) -> tuple[np.ndarray, list[tuple[np.ndarray, str]]]:
    """One start for each row of (rows, cells) values, and the cells to leave out, with the cause.

    `dated` says that the `usual` starts are a calendar's. Otherwise they may be cut off at `t0`.
    """
    slack = _SLACK * np.nan_to_num(times - usual, posinf=0)
    first = np.zeros(values.shape, dtype=bool)
    lumps = lumps.copy()
    for row, cell in np.argwhere(lumps == EVER):
        later = values[row + 1 :, cell]
        if np.isnan(later).all():
            lumps[row, cell] = t0
            continue
        lumps[row, cell] = np.nan
        first[row, cell] = usual[row] > t0 + slack[row] or is_backlog(values[row, cell], later)
    own = np.where(np.isnan(lumps), usual[:, None], lumps)
    known = (dated | ~np.isnan(lumps)) & (own < (t0 - slack)[:, None])
    early = (known | (times == t0)[:, None]) & (np.nan_to_num(values) != 0)
    used = ~(np.isnan(values) | first | early)
    starts = np.where(used.any(axis=1), np.where(used, own, -np.inf).max(axis=1), usual)
    unlike = used & (own < (starts - slack)[:, None])
    return starts, [(early, BEFORE_T0), (first & ~early, _FIRST_TOTAL), (unlike, _UNLIKE)]


def refuse_rarer_strata(
    unused: list[tuple[np.ndarray, str]], values: np.ndarray, columns: list[str], name: str
) -> None:
    """An odd lump can be left out, but not most of a stratum's reports."""
    unlike = next(marked for marked, cause in unused if cause == _UNLIKE).sum(axis=0)
    for cell in np.flatnonzero((unlike > 1) & (2 * unlike > (~np.isnan(values)).sum(axis=0)))[:1]:
        raise InputError(
            f"most reports of {columns[cell]!r} cover a longer time than those of other strata, "
            f"and {name!r} counts all its strata over the same time. Sum the others over the same "
            f"periods. Or {_APART}."
        )


def blank_rows(
    columns: list[str], name: str, times: np.ndarray, values: np.ndarray, lumps: np.ndarray
) -> str | None:
    """The doubt about a count among blank rows, which may be a week's but is taken as a day's."""
    present = ~np.isnan(values)
    for cell in np.flatnonzero(np.isnan(lumps).all(axis=0)):
        gaps = np.diff(np.flatnonzero(present[:, cell]))
        if len(gaps) > 1 and gaps.min() > 1 and not (gaps % gaps.min()).any():
            interval = f"interval = {np.diff(times[present[:, cell]]).min():g}"
            advice = (
                f"give the observation {interval}. That holds for every region, so where others "
                "report more often, give the table a row for each region and report, with no blanks"
            )
            if np.diff(np.flatnonzero(present.any(axis=1))).min() < gaps.min():
                advice = f"{_APART}, and that one {interval}"
            return (
                f"{columns[cell] or name!r} has a value only every {gaps.min()} rows, and each is "
                f"taken to cover its own row. If it covers them all, {advice}."
            )
    return None


def rhythm(present: np.ndarray) -> int:
    """The most common number of rows from one value to the next."""
    gaps = np.diff(np.flatnonzero(present))
    return int(np.bincount(gaps).argmax()) if len(gaps) else 1
