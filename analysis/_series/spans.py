"""Reports whose table gives their first day as well as their last."""

import pandas as pd

from simcore.analysis._series.calendar import lump
from simcore.analysis._series.layout import Records
from simcore.analysis._series.log import Log

_DAY = pd.Timedelta(days=1)


def openings(records: Records, log: Log) -> pd.Series | None:
    """For each last day, the day after which its report starts, if the rows alone do not say."""
    if records.firsts is None or not isinstance(records.times, pd.DatetimeIndex):
        return None
    pairs = pd.DataFrame({"end": records.times, "first": records.firsts.normalize()})
    firsts = pairs.drop_duplicates().set_index("end")["first"].sort_index()
    if not firsts.index.is_unique or (firsts > firsts.index).any():
        log.repair(
            "First days are not used, since they follow the last or differ between series.",
            "If reports differ in length, read each series by itself with where (--where).",
        )
        return None
    # Some tables give the day on which one report ends as that on which the next starts.
    shared = (firsts.to_numpy()[1:] == firsts.index[:-1]).sum()
    opens = firsts if 2 * shared >= len(firsts) else firsts - _DAY
    tiled = (opens.to_numpy()[1:] == opens.index[:-1]).all()
    return None if tiled and len(opens) > 1 and _is_regular(opens) else opens


def _is_regular(opens: pd.Series) -> bool:
    ends = pd.DatetimeIndex(opens.index)
    return is_even(opens) or bool(ends.is_month_end.all() and opens.dt.is_month_end.all())


def is_even(opens: pd.Series) -> bool:
    return bool((opens.index - opens).nunique() == 1)


def with_gaps(times: pd.Index, opens: pd.Series) -> pd.Index:
    """Add a row for each stretch that no report covers."""
    later = opens[1:][opens.to_numpy()[1:] > opens.index[:-1]]
    return times.union(pd.DatetimeIndex(later, name=times.name).astype(times.dtype))


def note_starts(values: pd.DataFrame, opens: pd.Series, log: Log) -> None:
    """List the reports that do not start at the row before: the first, and any that overlap."""
    before = pd.Series(values.index, values.index).shift()
    for end, start in opens[opens != before[opens.index]].items():
        log.lumps += [lump(name, start, end, n) for name, n in values.loc[end].dropna().items()]
