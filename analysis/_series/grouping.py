"""Choosing rows by their labels, and turning each region's rows into columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import (
    MAX_CELLS,
    Table,
    fold,
    listing,
    located,
    loose,
    set_option,
    unknown,
)
from simcore.analysis._series.columns import column_name
from simcore.analysis._series.labels import LABEL_NAME
from simcore.analysis._series.layout import Records
from simcore.analysis._series.log import Log, show_time
from simcore.analysis._series.members import Members, is_total

REPEATED = ("refuse", "sum", "first", "last")


@dataclass(frozen=True)
class Spread:
    """Values by time and column, and whether each has a row. The others are as in `Sums`."""

    values: pd.DataFrame
    present: pd.DataFrame
    partial: pd.DataFrame
    waiting: pd.DataFrame


def select_rows(
    table: Table, where: Mapping[str, Any], exclude: Mapping[str, Any], log: Log
) -> np.ndarray:
    """Mark the rows that match every entry of `where` and none of `exclude`."""
    kept = np.ones(len(table), dtype=bool)
    for conditions, wanted in ((where, True), (exclude, False)):
        for column, given in conditions.items():
            cells = table.text(str(column))
            several = isinstance(given, Iterable) and not isinstance(given, str)
            labels = list(dict.fromkeys(cells))
            matched: set[str] = set()
            for value in map(str, given if several else [given]):
                found = {value} & {*labels} or {x for x in labels if loose(x) == loose(value)}
                if not found and wanted:
                    with located(f"column {column!r}"):
                        raise unknown("value", value, labels)
                if not found:
                    log.repair(f"No row has {value!r} under {column!r}.", "Check exclude.")
                matched |= found
            kept &= np.array([(cell in matched) == wanted for cell in cells])
    if not kept.any():
        raise InputError("no row is left after where and exclude.")
    if not kept.all():
        log.notes.append(f"where and exclude keep {kept.sum():,} of {len(kept):,} rows.")
    return kept


def find_groups(table: Table, records: Records, chosen: Sequence[int], log: Log) -> list[int]:
    """The fewest columns of labels that tell apart the rows which share a time.

    `chosen` are the columns that `where` chose rows by.
    """
    labels = pd.DataFrame({i: _labels(table, records, i) for i in records.labels})
    varying = [i for i in records.labels if labels[i].nunique() > 1]

    def repeats(columns: list[int]) -> int:
        return int(labels[columns].assign(time=records.times).duplicated().sum())

    if records.layout == "times in rows" and records.times.nunique() > 1:
        # Neither remarks nor row numbers make a series.
        varying = [i for i in varying if labels[i].all() and not labels[i].is_unique]
    if not varying:
        return []
    least = repeats(varying)
    # Regions stay apart even where, by chance, no two share a time.
    regions = [i for i in varying if i in chosen or LABEL_NAME.fullmatch(fold(table.columns[i]))]
    for column in varying[::-1]:
        if repeats(rest := [i for i in varying if i != column]) == least:
            varying = rest
    varying = varying or regions[:1]
    if varying:
        names = listing(repr(table.columns[i]) for i in varying)
        log.notes.append(f"Each label of {names} has a column of its own.")
    return varying


def spread(
    table: Table,
    records: Records,
    by: Sequence[int],
    log: Log,
    *,
    named: bool,
    repeated: str,
    absent: str | None,
    cumulative: bool,
) -> Spread:
    """Give each series, for each of the labels `by`, a column."""
    steps, times = pd.factorize(records.times, sort=True)
    cells = [table.text(i) for i in by]
    numbers: dict[tuple[str, ...], int] = {}
    of_row = {
        row: numbers.setdefault(tuple(column[row] for column in cells), len(numbers))
        for row in dict.fromkeys(records.rows.tolist())
    }
    groups = np.array([of_row[row] for row in records.rows.tolist()])
    _warn_of_spellings(list(numbers), log)
    size = len(times) * len(numbers)
    if size * len(records.values) > MAX_CELLS:
        raise InputError(f"the series would have more than the limit of {MAX_CELLS:,} values.")
    places = steps * len(numbers) + groups
    counts = np.bincount(places, minlength=size)
    unused = [i for i in records.labels if i not in by]
    if counts.max() == 1:
        _note_order(steps, groups, log)
    elif not records.counted:
        _report_repeats(table, records, places, counts, repeated, log)
        if repeated == "sum":
            _warn_of_totals(table, records, unused, log)
    if unused:
        log.notes.append(
            f"Columns of labels left out: {listing(table.columns[i] for i in unused)}."
        )
    present = (counts > 0).reshape(len(times), -1)
    blocks = [
        _gather(v, places, size, repeated).reshape(present.shape) for v in records.values.values()
    ]
    blocks = [np.where(present, block, np.nan) for block in blocks]
    partial = waiting = [np.zeros_like(present)] * len(blocks)
    if repeated == "sum" and not records.counted:
        if members := Members.of(table, records, unused, steps, groups):
            sums, present = members.add_up(records, times, absent, cumulative, log)
            blocks, partial = [s.values for s in sums], [s.partial for s in sums]
            waiting = [s.waiting for s in sums]
        elif cumulative and len(set(counts[counts > 0])) > 1:
            log.repair(
                "Some times have fewer rows than others, so their sums of totals may fall short.",
                "Add a column that says whose each total is.",
            )
    bare = len(records.values) == 1 and not named
    names = []
    for series in records.values:
        for group in numbers:
            labels = [label for label in group if label] or ["(blank)"] * bool(group)
            names.append(", ".join(labels) if bare and labels else column_name(series, labels))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two series would be called {twice!r}. Fill in the blank labels.")
    index = times.rename(records.times.name)
    arrays = (blocks, [present] * len(blocks), partial, waiting)
    return Spread(*(pd.DataFrame(np.hstack(parts), index, names) for parts in arrays))


def _note_order(steps: np.ndarray, groups: np.ndarray, log: Log) -> None:
    order = np.argsort(groups, kind="stable")
    if ((np.diff(steps[order]) < 0) & (np.diff(groups[order]) == 0)).any():
        log.notes.append("The rows are sorted by time.")


def _labels(table: Table, records: Records, position: int) -> np.ndarray:
    return np.array(table.text(position), dtype=object)[records.rows]


def _warn_of_spellings(groups: list[tuple[str, ...]], log: Log) -> None:
    seen: dict[tuple[str, ...], tuple[str, ...]] = {}
    for group in groups:
        if (other := seen.setdefault(tuple(map(loose, group)), group)) != group:
            log.repair(
                f"{', '.join(other)!r} and {', '.join(group)!r} are kept as separate labels.",
                "If they are one, spell them alike.",
            )
            return


def _warn_of_totals(table: Table, records: Records, summed_over: list[int], log: Log) -> None:
    for position in summed_over:
        labels = sorted(set(_labels(table, records, position)))
        totals = [x for x in labels if is_total(x)]
        if totals and len(labels) > 1:
            log.repair(
                f"The sums take in the rows with {totals[0]!r} under {table.columns[position]!r}.",
                "If those are totals already, leave them out with exclude (--exclude).",
            )


def _gather(values: np.ndarray, places: np.ndarray, size: int, repeated: str) -> np.ndarray:
    if repeated == "sum":
        return np.bincount(places, values, size)  # a sum with a blank in it is unknown
    order = slice(None, None, -1 if repeated == "last" else 1)
    distinct, first = np.unique(places[order], return_index=True)
    gathered = np.full(size, np.nan)
    gathered[distinct] = values[order][first]
    return gathered


def _report_repeats(
    table: Table, records: Records, places: np.ndarray, counts: np.ndarray, repeated: str, log: Log
) -> None:
    shared = counts[places] > 1
    a, b = np.flatnonzero(places == places[np.argmax(shared)])[:2]
    first, second = records.rows[a], records.rows[b]
    if repeated == "refuse":
        lines = f"{table.row_word}s {table.lines[first]} and {table.lines[second]} both give"
        if first == second:
            lines = "two columns give"
        differing = [
            repr(table.columns[i])
            for i in records.labels
            if (cells := table.text(i))[first] != cells[second]
            and (len(set(cells)) < len(cells) or records.layout == "times in columns")
        ]
        apart = f" They differ in {listing(differing)}." if differing else ""
        raise InputError(
            f"{lines} {show_time(records.times[a])}.{apart} "
            + set_option("repeated", '"sum", "first" or "last"')
            + " To keep regions apart, name their column in by (--by). If each row is one case, "
            "set count (--count)."
        )
    outcome = "are summed" if repeated == "sum" else f"give way to the {repeated} of them"
    log.repair(f"Rows that repeat a time {outcome}: {len(set(records.rows[shared])):,} rows.")
    for series, values in records.values.items():
        if repeated == "sum" and (negative := shared & (values < 0)).any():
            line = table.lines[records.rows[np.argmax(negative)]]
            log.repair(
                f"The sums of {series} take in negative values: {negative.sum():,} in all, "
                f"from {table.row_word} {line}.",
                "If these are retractions, leave them out with exclude (--exclude).",
            )
