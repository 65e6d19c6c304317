"""Calendar dates as model time: days since the model's `start`."""

import datetime
import math
from numbers import Real
from typing import Any

import numpy as np

from simcore._errors import InputError, shown

Time = float | str | datetime.date


def to_date(value: object) -> datetime.datetime:
    """Read a date object or ISO text. A time zone is dropped: days are local days."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.date):
        value = value.isoformat()
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{shown(value)} is not a date such as 2020-03-01.") from None


def to_time(value: object, start: datetime.date | None) -> float:
    """Turn a number, a date, or the text of either into model time."""
    if isinstance(value, str | Real) and not isinstance(value, bool):
        try:
            time = float(value)
        except OverflowError:
            time = math.inf
        except ValueError:
            time = None
        if time is not None:
            if not math.isfinite(time):
                raise InputError(f"{shown(value)} is not a finite number.")
            return time
    try:
        date = to_date(value)
    except InputError:
        raise InputError(f"{shown(value)} is not a number or a date such as 2020-03-01.") from None
    if start is None:
        raise InputError(
            f"the date {date.date()} has no meaning until the model has a start, "
            "such as start = 2020-03-01."
        )
    return (date - to_date(start)) / datetime.timedelta(days=1)


def to_dates(times: Any, start: datetime.date) -> np.ndarray:
    """Turn model times into NumPy dates, to the second."""
    seconds = np.rint(np.asarray(times, dtype=float) * 86_400).astype("timedelta64[s]")
    return np.datetime64(start, "s") + seconds
