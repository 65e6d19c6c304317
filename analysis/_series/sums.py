"""Sums over regions and other labels, in which a row that is absent is not a zero."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcore.analysis._series.calendar import is_backlog


@dataclass(frozen=True)
class Sums:
    """(times, groups) sums.

    `partial` marks those of which only some members are known, and `waiting` those that the next
    sum covers.
    """

    values: np.ndarray
    partial: np.ndarray
    waiting: np.ndarray


def carried_forward(totals: pd.DataFrame, present: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    """Carry each total to the times with no row, but not across a blank, which is unknown."""
    return totals.fillna(np.inf).where(present).ffill().fillna(0.0).replace(np.inf, np.nan)


def sum_members(
    values: np.ndarray,
    present: np.ndarray,
    covered: np.ndarray,
    groups: np.ndarray,
    absent: str | None,
    cumulative: bool,
) -> Sums:
    """Add up (times, members) values, of which each member belongs to one of the `groups`.

    `covered` marks the absent rows that a member's next one covers.
    """

    def by_group(array: np.ndarray) -> np.ndarray:
        total = np.zeros((groups.max() + 1, len(array)))
        np.add.at(total, groups, array.T)
        return total.T

    values = np.where(present, values, np.nan)
    some = by_group(~np.isnan(values)) > 0
    if absent == "zero":
        zeroed = np.where(present, values, 0.0)
        values = carried_forward(pd.DataFrame(values), present).to_numpy() if cumulative else zeroed
    elif cumulative and absent is None:
        # A region's rows often begin with its first cases, before which its total was 0.
        for member, first in enumerate(present.argmax(axis=0)):
            if first and not is_backlog(values[first, member], np.diff(values[first:, member])):
                values[:first, member] = values[first, member] * 0
    # The next row of an absent member covers this time, so the others must wait for it.
    sums, waiting = by_group(np.where(covered, 0.0, values)), by_group(covered) > 0
    sums[0, waiting[0]] = np.nan  # that member's first count may start before the others' rows do
    for row in np.flatnonzero(waiting[:-1].any(axis=1)):
        sums[row + 1, waiting[row]] += sums[row, waiting[row]]
    sums[waiting] = np.nan
    return Sums(sums, some & np.isnan(sums), waiting)
