"""Falls in a running total that take back no cases: a new year's count, or a slip."""

import numpy as np
import pandas as pd

from simcore._inputs import set_option
from simcore.analysis._series.calendar import is_backlog
from simcore.analysis._series.log import Log, first_of

_LONGEST_DIP = 7


def mended(
    totals: pd.DataFrame,
    dates: pd.DatetimeIndex | None,
    falling: str | None,
    wanted: np.ndarray,
    log: Log,
) -> pd.DataFrame:
    """Carry totals on past New Year, and with `falling="missing"` leave out those that dip."""
    values = totals.to_numpy(dtype=float, copy=True)
    dips, restarts = np.zeros((2, *values.shape), dtype=bool)
    for column in np.flatnonzero((totals.ffill().diff() < 0).any()):
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        known = values[rows, column]
        for at in (np.flatnonzero(np.diff(known) < 0) + 1).tolist():
            if length := _dip(known, at):
                dips[rows[at : at + length], column] = True
            elif falling == "keep" or dates is None or rows[at] - rows[at - 1] > 1:
                continue  # after a gap, the old year's last cases are unknown
            elif _restarts(known, at, dates[rows]):
                restarts[rows[at], column] = True
                values[rows[at:], column] += known[at - 1]

    def first(marked: np.ndarray) -> str:
        return first_of(pd.DataFrame(marked, totals.index, totals.columns))

    if restarts[wanted].any():
        log.repair(
            f"Totals that start again at New Year are counted from zero: {first(restarts)}.",
            None if falling else set_option("falling", '"keep" if these are corrections'),
        )
    if falling == "missing":
        values[dips] = np.nan
        if dips[wanted].any():
            log.repair(f"Totals that drop and come straight back are missing: {first(dips)}.")
    elif (falling == "zero" and dips[wanted].any()) or (falling == "revise" and dips.any()):
        harm = "wipe out earlier counts" if falling == "revise" else "count their cases again"
        log.repair(
            f"Totals that drop and come straight back {harm}: {first(dips)}.",
            set_option("falling", '"missing" if they are slips'),
        )
    return pd.DataFrame(values, totals.index, totals.columns)


def _dip(known: np.ndarray, at: int) -> int:
    """How many totals from this one lie far below those on either side, as a blank saved as 0."""
    back = np.flatnonzero(known[at : at + _LONGEST_DIP + 1] >= known[at - 1])
    if not back.size:
        return 0
    end = at + back[0]
    around = np.append(np.diff(known[:at])[-2:], np.diff(known[end:])[:1])
    depth = known[at - 1] - known[at:end].max()
    deep = 2 * depth > known[at - 1] and around.size and is_backlog(depth, around)
    return int(back[0]) if deep else 0


def _restarts(known: np.ndarray, at: int, dates: pd.DatetimeIndex) -> bool:
    # The last week of a year may end on its successor's third day.
    new_year = (dates[at - 1] - pd.Timedelta(days=3)).year < dates[at].year
    around = np.append(np.diff(known[at:])[:2], np.diff(known[:at])[-1:])
    return bool(new_year and 2 * known[at] < known[at - 1] and not is_backlog(known[at], around))
