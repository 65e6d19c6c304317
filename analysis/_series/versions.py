"""A table in which each row says when it was known, and the rows that stood at any such time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Table, Time, fold, located, shown, to_date, to_time
from simcore.analysis._series.clock import find_clock, time_columns
from simcore.analysis._series.frames import Laid
from simcore.analysis._series.labels import find_labels, is_label, is_line_list
from simcore.analysis._series.layout import time_headings
from simcore.analysis._series.log import Log, show_time
from simcore.analysis._series.steps import Options, find_records, named_time_columns

_NAMES = (
    re.compile(r"(data )?(as ?of|issued?|version|vintage|snapshot|release|datenstand)( ?date)?"),
    # Beside this one a reference date is the day of the event, and elsewhere that of a round.
    re.compile(r"report date"),
    re.compile(r"reference date"),
)
_SAMPLE_ROWS = 2000


def issue_columns(names: Sequence[str], options: Options) -> list[str]:
    """Those whose names say that they may hold issues, best first."""
    if options.issue:
        return [options.issue]
    used = [*options.time, *(options.by or ()), *options.where, *options.exclude]
    used = [fold(str(name)) for name in (*used, *(options.columns or {}).values())]
    patterns = list(_NAMES)
    if not is_asked(options):  # these may be the dates of a line list, or of additions
        patterns = (
            []
            if options.count
            else patterns[:1] + patterns[2:] * ("report date" not in map(fold, names))
        )
    free = [name for name in names if fold(name) not in used]
    return [name for each in patterns for name in free if each.fullmatch(fold(name))]


def is_asked(options: Options) -> bool:
    return options.as_of is not None or options.late or options.issue is not None


def find_issues(table: Table, options: Options) -> int | None:
    """The position of the column of issues, if the table has one beside its times."""
    for position in map(table.position, issue_columns(table.columns, options)):
        if options.issue:
            return position
        top = table.part(range(min(len(table), 100)), range(table.width))
        timed = options.time or time_headings(top) or any(time_columns(top, [position]))
        if timed and (top.is_dated(position) or (is_asked(options) and top.is_numeric(position))):
            return position
    return None


class Versions:
    """Nothing that is worked out for an issue looks at the rows of a later one.

    Attributes:
        issues: The rising dates or numbers at which rows became known.
    """

    def __init__(self, table: Table, position: int, options: Options) -> None:
        self.table, self.name, self._options = table, table.columns[position], options
        self._position = position
        self._others = [i for i in range(table.width) if i != position]
        self._codes = cache(lambda i: pd.factorize(np.array(table.text(i), dtype=object))[0])
        firsts = np.unique(self._codes(position), return_index=True)[1]
        distinct = table.part(firsts.tolist(), [position])
        # Codes such as 20240115 and 45306 are read as dates only under a name that says so.
        coded = all(re.fullmatch(r"\d{5}|\d{8}", cell) for cell in distinct.text(0))
        column = distinct.add("date", distinct.text(0)) if coded else 0
        if distinct.is_dated(column) or not distinct.is_numeric(0, codes=True):
            values: pd.Index = pd.DatetimeIndex(distinct.dates(column, period_end=True))
        else:
            values = pd.Index(distinct.numbers(0, blanks=False))
        ranks, self.issues = pd.factorize(values, sort=True)
        self._ranks = ranks[self._codes(position)]

    def __reduce__(self) -> tuple:
        return Versions, (self.table, self._position, self._options)

    def label(self, issue: int) -> str:
        return show_time(self.issues[issue]).removeprefix("time ")

    def latest_by(self, as_of: Time, option: str = "as_of") -> int:
        issues = self.issues
        with located(option):
            if isinstance(issues, pd.DatetimeIndex):
                limit = pd.Timestamp(to_date(as_of))
                known = (issues.normalize() if limit == limit.normalize() else issues) <= limit
            else:
                known = issues <= to_time(as_of, None)
            if not known.any():
                raise InputError(
                    f"nothing was known by {shown(as_of)}: the first issue is {self.label(0)}."
                )
        return int(known.sum()) - 1

    def known(self, issue: int) -> tuple[Table, str | None]:
        """The table as it stood, and how the issues make it up, or None if none revises another."""
        rows = np.flatnonzero(self._ranks <= issue)
        ranks = self._ranks[rows]
        times, labels, counted = self._keys(rows, issue)
        keys = self._joined([*times, *labels], rows)
        standing, how = _is_latest(keys, ranks), "Each value is that of its latest issue."
        if standing.all():
            return self._part(rows), None
        whole = self._is_whole(rows, keys, standing, issue)
        if (counted and not whole) or (not counted and self._adds(rows, times, labels)):
            table, how = self._part(rows), "The rows of each issue add to the earlier ones."
            if whole:
                table.doubts[how] = "If they replace them, leave out repeated (--repeated)."
            return table, how
        if whole:
            series, own = self._joined(labels, rows), ranks == issue
            # A series that an issue leaves out altogether has not been withdrawn.
            standing &= own | ~np.isin(series, series[own])
            how = "It is a whole snapshot."
        # A revision takes the place of the row that it revises, so columns keep their order.
        places = np.full(keys.max() + 1, len(rows))
        np.minimum.at(places, keys, np.arange(len(rows)))
        return self._part(rows[standing][np.argsort(places[keys[standing]], kind="stable")]), how

    def _part(self, rows: np.ndarray) -> Table:
        return self.table.part(rows.tolist(), self._others)

    def _joined(self, positions: Sequence[int], rows: np.ndarray) -> np.ndarray:
        """A small number for each row, which is the same where all these columns are."""
        joined = np.zeros(len(rows), dtype=np.int64)
        for position in positions:
            codes = self._codes(position)[rows]
            joined = joined * (codes.max() + 1) + codes
            joined = pd.factorize(joined)[0] if joined.max() > len(rows) else joined
        return joined

    def _named(self, *names: Sequence[str]) -> list[int]:
        return [self.table.position(str(name)) for each in names for name in each]

    def _keys(self, rows: np.ndarray, issue: int) -> tuple[list[int], list[int], bool]:
        """The columns of times and of labels that say what a row is about, and if it is a case."""
        sizes = np.bincount(self._ranks[rows])[::-1].cumsum()
        rows = rows[self._ranks[rows] >= issue - np.searchsorted(sizes, _SAMPLE_ROWS)]
        # The first issue has every series, even where later ones hold only changes.
        rows = np.union1d(rows, np.flatnonzero(self._ranks == 0)[:_SAMPLE_ROWS])
        sample, options, place = self._part(rows), self._options, self._others.index
        asked = self._named(options.by or (), list(options.where), list(options.exclude))
        taken = [place(i) for i in asked if i != self._position]
        time, free = named_time_columns(sample, options.time), list(range(sample.width))
        series = [] if options.count else [*map(sample.position, (options.columns or {}).values())]
        if not time and (across := time_headings(sample)):
            times, counted = [], False
            found = [i for i in free if i not in across and is_label(sample, i)]
        else:
            clock = find_clock(
                sample, time, list(range(len(rows))), taken, series, prefer_numbers=False
            )
            times = [i for i in (clock.column, *clock.parts, clock.season) if i in free]
            free = [i for i in free if i not in (*times, *clock.others, *series)]
            moments = self._joined([self._position, *(self._others[i or 0] for i in times)], rows)
            moment = sample.add("", [*map(str, moments)])
            found = find_labels(sample, moment, free, taken)
            rest = [i for i in free if i not in (*found, *taken)]
            counted = options.count or (not series and is_line_list(sample, moment, found, rest))
        clocks = [self._others[i or 0] for i in times]
        labels = sorted({self._others[i] for i in (*found, *taken)})

        def distinct(columns: list[int]) -> int:
            return len(np.unique(self._joined([self._position, *clocks, *columns], rows)))

        # A remark such as "provisional" may change, and must not make another row of it.
        for label in [i for i in labels[::-1] if i not in self._named(options.by or ())]:
            varies = len(np.unique(self._codes(label)[rows])) > 1
            if varies and distinct(rest := [i for i in labels if i != label]) == distinct(labels):
                labels = rest
        return clocks, [] if counted else labels, counted

    def _is_whole(
        self, rows: np.ndarray, keys: np.ndarray, standing: np.ndarray, issue: int
    ) -> bool:
        """Whether an issue has most rows, repeats some unchanged, and goes back to the start."""
        own = self._ranks[rows] == issue
        if 2 * own.sum() <= standing.sum():
            return False
        before = rows[~own][_is_latest(keys[~own], self._ranks[rows[~own]])]
        cells = self._joined(self._others, np.append(before, rows[own]))
        if not np.isin(cells[len(before) :], cells[: len(before)]).any():
            return False
        if own.sum() == standing.sum():
            return True
        options = replace(self._options, where={}, exclude={})
        records, _ = find_records(Laid(self._part(rows[standing])), options, Log())
        return records.times[own[standing][records.rows]].min() == records.times.min()

    def _adds(self, rows: np.ndarray, times: list[int], labels: list[int]) -> bool:
        """Whether repeats are to be summed, though only those of different issues could be."""
        if self._options.repeated != "sum":
            return False
        by = labels if self._options.by is None else self._named(self._options.by)
        return len(np.unique(self._joined([self._position, *times, *by], rows))) == len(rows)


def _is_latest(keys: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    latest = np.zeros(keys.max() + 1, dtype=int)
    np.maximum.at(latest, keys, ranks)
    return ranks == latest[keys]
