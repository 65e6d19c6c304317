"""Absent times, and running totals turned into new counts."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from simcore._inputs import fold, set_option
from simcore.analysis._series.calendar import lump
from simcore.analysis._series.log import ABSENT_ADVICE, Log, first_of
from simcore.analysis._series.sums import carried_forward

ABSENT = ("missing", "zero", "skip")
FALLING = ("keep", "zero", "missing", "revise")
BACKLOG = ("first", "all", "none")

_TOTAL_NAME = re.compile(r"(\b|^)(a?cc?um|kumul|running|to date|totale?s?\b|gesamt|summe)")
_FEWEST_FOR_A_RHYTHM = 4


def rows_covered(present: pd.DataFrame, absent: str | None, log: Log) -> pd.DataFrame:
    """Mark the cells with no row that a series' next count covers.

    A region that reports weekly does so among daily ones as it would in a table of its own.
    """
    if absent == "skip":
        return ~present
    covered = np.zeros(present.shape, dtype=bool)
    ticks = present.index.to_numpy()
    for column, has in enumerate(present.to_numpy().T if absent is None else ()):
        rows = np.flatnonzero(has)
        gaps = np.diff(ticks[rows])
        if len(rows) < _FEWEST_FOR_A_RHYTHM or gaps.min() < 1.5 * np.diff(ticks).min():
            continue
        if 4 * (gaps == gaps.min()).sum() >= 3 * len(gaps):
            for row in rows:
                covered[(ticks > ticks[row] - gaps.min()) & (ticks < ticks[row]), column] = True
    marked = pd.DataFrame(covered, present.index, present.columns)
    if covered.any():
        log.repair(f"Series that report less often keep their own spacing: {first_of(marked)}.")
    return marked


def note_lumps(values: pd.DataFrame, marked: pd.DataFrame, ends: pd.DataFrame, log: Log) -> None:
    """List the marked counts as starting at the last of the `ends` before them, if there is one."""
    numbers = np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(ends, numbers, -1), axis=0)
    counts = values.to_numpy()
    for row, column in np.argwhere(marked.to_numpy() & ~np.isnan(counts)):
        before = latest[row - 1, column] if row else -1
        start = values.index[before] if before >= 0 else None
        log.lumps.append(
            lump(values.columns[column], start, values.index[row], counts[row, column])
        )


def fill_absent(
    values: pd.DataFrame,
    present: pd.DataFrame,
    covered: pd.DataFrame,
    absent: str | None,
    cumulative: bool,
    wanted: np.ndarray,
    log: Log,
) -> pd.DataFrame:
    """Deal with the cells that have no row in the file. Blank cells stay missing."""
    if absent == "zero":
        if (filled := ~present[wanted]).any(axis=None):
            log.repair(f"Times with no row count as zero: {first_of(filled)}.")
        return carried_forward(values, present) if cumulative else values.where(present, 0.0)
    inside = present.cummax() & present[::-1].cummax()[::-1]
    if (holes := (inside & ~present & ~covered)[wanted]).any(axis=None):
        log.repair(
            f"Times with no row are missing: {first_of(holes)}.", None if absent else ABSENT_ADVICE
        )
    if not cumulative and covered.any(axis=None):
        begun = present.shift(fill_value=False).cummax()
        note_lumps(values, present & begun & covered.shift(fill_value=False), ~covered, log)
        if absent is None:
            _note_first_lumps(values, present, covered, log)
    return values


def _note_first_lumps(
    values: pd.DataFrame, present: pd.DataFrame, covered: pd.DataFrame, log: Log
) -> None:
    """The first count of a series with a spacing of its own is as long as the others."""
    for name in covered.columns[covered.any()]:
        times = values.index[present[name]]
        if len(times) > 1 and not np.isnan(value := values.at[times[0], name]):
            start = times[0] - (times[1:] - times[:-1]).min()
            log.lumps.append(lump(name, start, times[0], value))


def new_counts(
    totals: pd.DataFrame,
    covered: pd.DataFrame,
    partial: pd.DataFrame,
    falling: str | None,
    backlog: str | None,
    wanted: np.ndarray,
    log: Log,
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
    return _settle_backlog(counts, totals.notna(), covered, partial, backlog, wanted, log)


def _settle_backlog(
    counts: pd.DataFrame,
    known: pd.DataFrame,
    covered: pd.DataFrame,
    partial: pd.DataFrame,
    backlog: str | None,
    wanted: np.ndarray,
    log: Log,
) -> pd.DataFrame:
    """Keep or drop each rise that has no total just before it, so covers more than its row."""

    def in_gap(marked: pd.DataFrame) -> pd.DataFrame:
        so_far = (marked & ~known).cumsum()
        return so_far > so_far.where(known).ffill().shift().fillna(0)

    first = known & (known.cumsum() == 1)
    later = known & ~known.shift(fill_value=False) & ~first
    expected, shared = later & ~in_gap(~covered), later & in_gap(partial)
    note_lumps(counts, expected, known, log)
    # One region's gap must not cost the cases of all the others.
    advice = set_option("backlog", '"all" or "none" to keep or drop every such count')
    for marked, kept, what in (
        (first, backlog != "none", "A first total includes all earlier cases"),
        (
            shared & ~expected,
            backlog in (None, "all"),
            "A rise after a missing sum covers that too",
        ),
        (later & ~shared & ~expected, backlog == "all", "A rise after a gap covers the gap too"),
    ):
        # A rise of zero after a gap is zero on every day of it.
        if (matters := marked & (counts != 0))[wanted].any(axis=None):
            outcome = "kept as one count" if kept else "left missing"
            where = first_of(matters[wanted])
            log.repair(f"{what}, and is {outcome}: {where}.", None if backlog else advice)
        if kept:
            note_lumps(counts, matters, known, log)
        else:
            counts = counts.mask(marked if backlog == "none" else matters)
    return counts


def note_oddities(values: pd.DataFrame, names: Iterable[str], log: Log) -> None:
    """Point out values that were left as they are, but do not look like new counts."""
    if (negative := values < 0).any(axis=None):
        log.notes.append(f"Some values are negative: {first_of(negative)}.")
    names = list(names)
    likely = [
        column
        for column, own in zip(values.columns, values.to_numpy().T, strict=True)
        if _like_totals(own[~np.isnan(own)], names[0] if len(names) == 1 else column)
    ]
    if likely:
        more = f" and {len(likely) - 1:,} more" if len(likely) > 1 else ""
        log.notes.append(
            f"Values hardly ever fall in {likely[0]}{more}. "
            "If these are running totals, cumulative (--cumulative) gives the new counts."
        )


def _like_totals(values: np.ndarray, name: str) -> bool:
    """New counts never fall either while an epidemic grows, so that alone is no sign."""
    steps = np.diff(values)
    if (steps > 0).sum() < 10 or 20 * (steps < 0).sum() > (steps > 0).sum():
        return False
    if _TOTAL_NAME.search(fold(name)):
        return True
    *earlier, last = (part.mean() for part in np.array_split(steps, 3))
    # Chance would make new counts fall often, where they rise by less than their noise.
    slow = (steps < np.sqrt(values[1:].clip(0))).sum() >= 15 + 4 * (steps < 0).sum()
    return bool(slow and (last < max(earlier) / 2 or np.median(abs(np.diff(steps))) > 1))
