"""The regions, or the like, that a sum is over, and the rows that each of them lacks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simcore._inputs import MAX_CELLS, TOTAL, Table, fold
from simcore.analysis._series.labels import codes_of
from simcore.analysis._series.layout import Records
from simcore.analysis._series.log import ABSENT_ADVICE, Log, first_of
from simcore.analysis._series.repairs import rows_covered
from simcore.analysis._series.sums import Sums, sum_members

# A table that lacks or repeats more of its rows is a list, with a row only where there are cases.
_MOST_ABSENT, _MOST_REPEATED = 0.5, 0.1


@dataclass(frozen=True)
class Members:
    """The step in time and the member of each record, and each member's group and name."""

    steps: np.ndarray
    numbers: np.ndarray
    groups: np.ndarray
    names: list[str]

    @classmethod
    def of(
        cls,
        table: Table,
        records: Records,
        unused: list[int],
        steps: np.ndarray,
        groups: np.ndarray,
    ) -> Members | None:
        """None where no column of labels names them."""

        def numbered(columns: list[int], among: np.ndarray) -> np.ndarray:
            codes = codes_of(table, columns)[records.rows]
            return pd.factorize(codes * (among.max() + 1) + among)[0]

        places = steps * (groups.max() + 1) + groups
        sizes = {i: len(set(table.text(i))) for i in unused}
        across = records.layout == "times in columns"
        columns = [i for i in unused if across or sizes[i] < len(table)]
        most = numbered(columns, places).max()
        # Remarks and the like, which differ from time to time, must not split a region in two.
        for column in sorted(columns, key=lambda i: -sizes[i]):
            if numbered(rest := [i for i in columns if i != column], places).max() == most:
                columns = rest
        numbers = numbered(columns, groups)
        if not columns or (numbers.max() + 1) * (steps.max() + 1) > MAX_CELLS:
            return None
        firsts, cells = np.unique(numbers, return_index=True)[1], list(map(table.text, columns))
        names = [", ".join(own[row] for own in cells) for row in records.rows[firsts]]
        return cls(steps, numbers, groups[firsts], names)

    def add_up(
        self, records: Records, times: pd.Index, absent: str | None, cumulative: bool, log: Log
    ) -> tuple[list[Sums], np.ndarray]:
        """Each series' (times, groups) sums, and which of them have rows."""

        def gathered(values: np.ndarray | None) -> np.ndarray:
            cells = self.steps * len(self.names) + self.numbers
            return np.bincount(cells, values, len(times) * len(self.names)).reshape(len(times), -1)

        def in_any(marked: np.ndarray) -> np.ndarray:
            found = np.zeros((self.groups.max() + 1, len(times)), dtype=bool)
            np.logical_or.at(found, self.groups, marked.T)
            return found.T

        rows = gathered(None)
        has, present = rows > 0, in_any(rows > 0)
        lacking = present[:, self.groups] & ~has
        covered = np.zeros_like(has)
        if not cumulative and lacking.any():
            covered = rows_covered(pd.DataFrame(has, times, self.names), absent, Log()).to_numpy()
            # In a list of reports, a few labels keep a rhythm by chance.
            covered = covered & (2 * (covered & lacking).sum() > lacking.sum())
        if absent is None and covered.any():
            where = first_of(pd.DataFrame(covered, times, self.names))
            log.repair(
                f"Labels that report less often make each sum cover their own reports: {where}.",
                ABSENT_ADVICE,
            )
            lacking &= ~covered
        sparse = lacking.sum() > _MOST_ABSENT * (lacking | has).sum()
        listed = not cumulative and (sparse or (rows[has] > 1).mean() > _MOST_REPEATED)
        rule = absent or ("zero" if listed else None)
        sums = [
            sum_members(gathered(v), has, covered, self.groups, rule, cumulative)
            for v in records.values.values()
        ]
        self._warn_of_total(gathered(next(iter(records.values.values()))), log)
        unknown = np.isnan(sums[0].values)[:, self.groups] & (rule != "zero")
        for marked, outcome in (
            (unknown, "makes its sum missing"),
            (~unknown, "adds no cases to its sum"),
        ):
            if (marked & lacking).any():
                where = first_of(pd.DataFrame(marked & lacking, times, self.names))
                log.repair(
                    f"A label with no row {outcome}: {where}.", None if absent else ABSENT_ADVICE
                )
        sums = [replace(each, values=np.where(present, each.values, np.nan)) for each in sums]
        return sums, ~in_any(~has) if absent == "skip" else present & ~sums[0].waiting

    def _warn_of_total(self, values: np.ndarray, log: Log) -> None:
        """A country among its regions is known by being their sum, whatever its name."""
        values = np.nan_to_num(values)
        for group in np.flatnonzero(np.bincount(self.groups) > 2):
            own = np.flatnonzero(self.groups == group)
            largest = own[values[:, own].sum(axis=0).argmax()]
            whole, rest = values[:, largest], values[:, own].sum(axis=1) - values[:, largest]
            if len(set(whole)) > 2 and np.allclose(whole, rest, rtol=0.01):
                if not is_total(name := self.names[largest]):
                    log.repair(
                        f"The sums take in {name!r}, which equals all the other labels together.",
                        "If it is their total, leave it out with exclude (--exclude).",
                    )
                return


def is_total(label: str) -> bool:
    return bool(TOTAL.fullmatch(fold(label))) or fold(label) in ("all", "world")
