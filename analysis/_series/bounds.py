"""Cutting a series at `since` and `through`, which may be dates where its times are numbers."""

from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Time, located, shown, to_date, to_time
from simcore.analysis._series.log import show_time


def dates_at(times: pd.Index, known: dict[float, pd.Timestamp]) -> dict[float, str]:
    """The date of every time, the added ones included, if the file has both."""
    if not known:
        return {}
    origin = min(known.values())
    seconds = np.interp(times, list(known), [(d - origin).total_seconds() for d in known.values()])
    dates = origin + pd.to_timedelta(np.rint(seconds), unit="s")
    if len(known) > 1 and all(date.is_month_end for date in known.values()):
        dates = dates.normalize() - pd.Timedelta(days=15) + pd.offsets.MonthEnd(0)
    return dict(zip(times.tolist(), map(show_time, dates), strict=True))


def within(
    times: pd.Index, since: Time | None, through: Time | None, dates: dict[float, pd.Timestamp]
) -> np.ndarray:
    wanted = np.ones(len(times), dtype=bool)
    for name, bound in (("since", since), ("through", through)):
        if bound is None:
            continue
        with located(name):
            scale, limit = _on_one_scale(times, bound, dates)
        wanted &= scale >= limit if name == "since" else scale <= limit
    if not wanted.any():
        raise InputError(
            "since and through leave nothing of the data, "
            f"which runs from {show_time(times[0])} to {show_time(times[-1])}."
        )
    return wanted


def _on_one_scale(
    times: pd.Index, bound: Time, dates: dict[float, pd.Timestamp]
) -> tuple[pd.Index, Any]:
    if not isinstance(times, pd.DatetimeIndex):
        try:
            return times, to_time(bound, None)
        except InputError:
            if not dates:
                raise InputError(f"the times are numbers, and {shown(bound)} is not.") from None
        times = pd.DatetimeIndex(list(dates_at(times, dates).values()))
    limit = pd.Timestamp(to_date(bound))
    return (times.normalize() if limit == limit.normalize() else times), limit
