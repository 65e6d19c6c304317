"""From counts as authorities publish them to daily events. NaN is unobserved throughout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from simcore import InputError
from simcore._inputs import located, unknown
from simcore.analysis._incidence.daily import Calendar, as_list
from simcore.analysis._incidence.delays import Delay, at_least, daily_probabilities


def daily_events(
    table: pd.DataFrame, calendar: Calendar, cumulative: bool, beds: Any, stay: Delay | None
) -> pd.DataFrame:
    """Turn occupied beds into admissions, and running totals into daily counts."""
    if not isinstance(beds, Mapping):
        beds = dict.fromkeys(as_list(beds))
    if bool(beds) != (stay is not None):
        raise InputError("give beds and stay together: occupied beds need the length of a stay.")
    table = table.copy()
    if stay is not None:
        with located("stay"):
            in_bed = at_least(daily_probabilities(stay, "up"))[1:]
            if not len(in_bed):
                raise InputError("no stay lasts a day, so no bed would be seen occupied.")
    for region, through in beds.items():
        with located("beds"):
            if (region := str(region)) not in table:
                raise unknown("region", region, table.columns)
            last = len(table) if through is None else calendar.day(through)
        totals = _admitted_so_far(table.loc[:last, region], in_bed)
        table.loc[:last, region] = totals if cumulative else _differences(totals)
    return table.apply(_differences) if cumulative else table


def backdated(counts: pd.DataFrame, late_reports: np.ndarray) -> pd.DataFrame:
    """Move reports back to their days, scaling up a day whose later reports are missing."""
    later = [counts.shift(-lag) for lag in range(len(late_reports))]
    received = sum(share * part.fillna(0) for share, part in zip(late_reports, later, strict=True))
    covered = sum(share * part.notna() for share, part in zip(late_reports, later, strict=True))
    return counts.mask(counts.notna(), received / covered)


def _admitted_so_far(beds: pd.Series, in_bed: np.ndarray) -> pd.Series:
    """Undo the convolution of admissions with the chance of being in bed 0, 1, 2... days on.

    A gap is bridged for the sake of the days after it, but stays unobserved.
    """
    reported = beds.interpolate(limit_area="inside").dropna()
    admissions = lfilter([1], in_bed, reported.to_numpy()) if len(reported) else []
    return pd.Series(np.cumsum(admissions), reported.index).reindex(beds.index).where(beds.notna())


def _differences(totals: pd.Series) -> pd.Series:
    return totals.diff().clip(lower=0)
