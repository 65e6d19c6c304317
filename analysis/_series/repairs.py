"""Absent times, and running totals turned into new counts."""

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import MAX_CELLS, set_option
from simcore.analysis._series.log import Log, first_of, show_time

ABSENT = ("missing", "zero", "skip")
FALLING = ("keep", "zero", "missing", "revise")
BACKLOG = ("first", "all", "none")

# How far a gap may be from a whole number of steps, since fractions of a year come rounded.
_STEP_TOLERANCE = 0.05


def complete_times(times: pd.Index, absent: str | None, log: Log) -> pd.Index:
    """Add the times that a regular series leaves out. Uneven times are left as they are."""
    if absent == "skip" or len(times) < 2:
        return times
    dated = isinstance(times, pd.DatetimeIndex)
    if dated and (months := _months(times)) is not None:
        return months
    ticks = (
        times.to_numpy().astype("datetime64[us]").astype(np.int64) if dated else times.to_numpy()
    )
    gaps = np.diff(ticks)
    step = gaps.min()
    if absent is not None and gaps.dtype.kind == "i":
        step = np.gcd.reduce(gaps)
    step = gaps[gaps < 1.5 * step].mean() if gaps.dtype.kind == "f" else step
    steps = np.rint(gaps / step)
    regular = np.abs(gaps / step - steps).max() < (
        _STEP_TOLERANCE if gaps.dtype.kind == "f" else 1e-9
    )
    if not regular or (absent is None and 2 * (steps == 1).sum() < len(steps)):
        advice = set_option("absent", '"missing" or "zero" if times were left out, or else "skip"')
        log.repair(
            "The times are uneven, so each count covers all the time since the row before.",
            advice if absent is None else "No times were added.",
        )
        return times
    if steps.sum() > MAX_CELLS // 50:
        last = show_time(times[int(np.argmax(gaps)) + 1])
        raise InputError(
            f"over {MAX_CELLS // 50:,} times are absent, most of them just before {last}. "
            "Correct that time. Or: " + set_option("absent", '"skip"')
        )
    added = [
        times[i] + (times[i + 1] - times[i]) // int(steps[i]) * k
        if gaps.dtype.kind == "i"
        else times[i] + gaps[i] * k / steps[i]
        for i in np.flatnonzero(steps > 1)
        for k in range(1, int(steps[i]))
    ]
    return times.union(pd.Index(added, dtype=times.dtype, name=times.name)) if added else times


def _months(times: pd.DatetimeIndex) -> pd.Index | None:
    """The whole calendar of a monthly, quarterly or yearly series, or None for any other."""
    ends = bool(times.is_month_end.all())
    if not (ends or times.day.nunique() == 1) or (times != times.normalize()).any():
        return None
    months = (times.year * 12 + times.month).to_numpy()
    offsets = range(0, months[-1] - months[0] + 1, np.gcd.reduce(np.diff(months)))
    dates = pd.DatetimeIndex([times[0] + pd.DateOffset(months=k) for k in offsets], name=times.name)
    return dates + pd.offsets.MonthEnd(0) if ends else dates


def fill_absent(
    values: pd.DataFrame,
    present: pd.DataFrame,
    absent: str | None,
    cumulative: bool,
    wanted: np.ndarray,
    log: Log,
) -> pd.DataFrame:
    """Deal with the cells that have no row in the file. Blank cells stay missing."""
    if absent == "zero":
        if (filled := ~present[wanted]).any(axis=None):
            log.repair(f"Times with no row count as zero: {first_of(filled)}.")
        if not cumulative:
            return values.where(present, 0.0)
        # Carry each total forward, but not across a blank, after which it is unknown.
        carried = values.fillna(np.inf).where(present).ffill().fillna(0.0)
        return carried.replace(np.inf, np.nan)
    inside = present.cummax() & present[::-1].cummax()[::-1]
    if (holes := (inside & ~present)[wanted]).any(axis=None):
        advice = set_option(
            "absent",
            '"zero" if there were no cases, "skip" if the next row covers them, or "missing"',
        )
        log.repair(f"Times with no row are missing: {first_of(holes)}.", None if absent else advice)
    return values


def new_counts(
    totals: pd.DataFrame, falling: str | None, backlog: str | None, wanted: np.ndarray, log: Log
) -> pd.DataFrame:
    """Turn running totals into the rise since the row before."""
    log.repair("Running totals are turned into new counts.")

    def rises(totals: pd.DataFrame) -> pd.DataFrame:
        return totals - totals.ffill().shift().fillna(0.0)

    counts = rises(totals)
    falls = counts < 0
    if falling == "revise":
        counts = rises(totals[::-1].cummin()[::-1])
    elif falling in ("zero", "missing"):
        counts = counts.mask(falls, 0.0 if falling == "zero" else np.nan)
    if falls[wanted].any(axis=None) or (falling == "revise" and falls.any(axis=None)):
        outcome = {
            "zero": "count as zero",
            "missing": "are missing",
            "revise": "are taken off the days before",
        }.get(falling or "", "give negative counts")
        advice = set_option("falling", '"zero", "missing", "revise" or "keep"')
        where = first_of(falls if falling == "revise" else falls[wanted])
        log.repair(f"Falls in a total {outcome}: {where}.", None if falling else advice)
    return _settle_backlog(counts, totals.notna(), backlog, wanted, log)


def _settle_backlog(
    counts: pd.DataFrame, known: pd.DataFrame, backlog: str | None, wanted: np.ndarray, log: Log
) -> pd.DataFrame:
    """Keep or drop each rise that has no total just before it, so covers an unknown time."""
    unanchored = known & ~known.shift(fill_value=False)
    first = known & (known.cumsum() == 1)
    advice = set_option("backlog", '"all" or "none" to keep or drop every such count')
    for marked, kept, what in (
        (first, backlog != "none", "A first total includes all earlier cases"),
        (unanchored & ~first, backlog == "all", "A rise after a gap covers the gap too"),
    ):
        if (matters := (marked & (counts != 0))[wanted]).any(axis=None):
            outcome = "kept as one count" if kept else "left missing"
            log.repair(
                f"{what}, and is {outcome}: {first_of(matters)}.", None if backlog else advice
            )
        if not kept:
            # A rise of zero after a gap is zero on every day of it.
            counts = counts.mask(marked & ((counts != 0) | (backlog == "none")))
    return counts


def note_oddities(values: pd.DataFrame, log: Log) -> None:
    """Point out values that were left as they are, but do not look like new counts."""
    if (negative := values < 0).any(axis=None):
        log.notes.append(f"Some values are negative: {first_of(negative)}.")
    steps = values.ffill().diff()
    rising = ((steps > 0).sum() >= 10) & ((steps < 0).sum() * 20 <= (steps > 0).sum())
    if rising.any():
        more = f" and {rising.sum() - 1:,} more" if rising.sum() > 1 else ""
        log.notes.append(
            f"Values hardly ever fall in {rising.idxmax()}{more}. "
            "If these are running totals, cumulative (--cumulative) gives the new counts."
        )
