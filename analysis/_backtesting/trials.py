"""A backtest's origins, and the data that each may see."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, freeze, located, to_time
from simcore.analysis._backtesting.outcomes import Outcomes
from simcore.analysis._filtering.coverage import rhythm
from simcore.analysis._filtering.regions import align_regions
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.cases import WHOLE
from simcore.analysis._fitting.single import Case
from simcore.analysis._series.issues import earlier, issues_of

Origins = Sequence[Time] | str | None
_ORIGINS, _FEWEST_ROWS = 5, 3


@dataclass(frozen=True)
class Trial:
    """One region from one origin.

    Attributes:
        case: What is fitted.
        final: What it is scored against, of which so many `rows` end by the origin.
        issue: The position of the issue that it sees, if the data have issues.
    """

    name: str
    region: str
    case: Case
    final: Reports
    rows: int
    issue: int | None = None


def plan_trials(
    whole: Mapping[str, Case], frame: pd.DataFrame, origins: Origins, horizon: int
) -> tuple[list[Trial], dict[str, str]]:
    """Those of each region in the order of time, and why any others cannot be made."""
    if issues_of(frame):
        return _by_issue(whole, frame, origins, horizon)
    reported = np.any([rows for c in whole.values() for rows in c.reports.present.values()], axis=0)
    ends = _rows_before(next(iter(whole.values())), origins, horizon, reported)
    return [
        Trial(
            _name(region, f"from {case.reports.label(rows - 1)}"),
            region,
            replace(case, reports=case.reports.head(rows), path=(*case.path, rows)),
            case.reports,
            rows,
        )
        for region, case in whole.items()
        for rows in ends
    ], {}


def _name(region: str, origin: str) -> str:
    return f"{region}, {origin}" if region else origin


def _is_all(origins: Origins) -> bool:
    return [each for each in _listed(origins) if isinstance(each, str)] == ["all"]


def _listed(origins: Origins) -> tuple[Any, ...]:
    given = freeze(origins)
    if given == ():
        raise InputError("origins is empty. Give a time or date, or leave it out.")
    return given if isinstance(given, tuple) else (given,)


def _by_issue(
    whole: Mapping[str, Case], frame: pd.DataFrame, origins: Origins, horizon: int
) -> tuple[list[Trial], dict[str, str]]:
    trials, failed, labels = [], {}, frame.attrs["issues"]
    for issue in _issues(Outcomes(frame), origins, horizon):
        origin = f"as of {labels[issue]}"
        try:
            seen = earlier(frame, issue, late="completeness" in frame.attrs)
        except InputError as error:
            failed[origin] = str(error)
            continue
        for region, reports in _lined_up(whole, seen).items():
            name, case = _name(region, origin), whole[region]
            if isinstance(reports, str):
                failed[name] = reports
            elif (same := np.flatnonzero(case.reports.times == reports.times[-1])).size:
                rows = int(same[0]) + 1
                own = replace(case, reports=reports, path=(*case.path, rows, issue))
                trials.append(Trial(name, region, own, case.reports, rows, issue))
            else:
                failed[name] = "the last issue has no row at the time at which this one ends."
    order = {region: place for place, region in enumerate(whole)}
    return sorted(trials, key=lambda trial: order[trial.region]), failed


def _lined_up(whole: Mapping[str, Case], frame: pd.DataFrame) -> dict[str, Reports | str]:
    """Each region's reports in an issue, or what is wrong with them."""
    first, labels = next(iter(whole.values())), None if WHOLE in whole else list(whole)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimcoreWarning)  # the last issue gave them already
            parts = align_regions(first.model, frame, first.settings.t0, labels, None, None)
    except InputError as error:
        if len(whole) == 1:
            return dict.fromkeys(whole, str(error))
        return {name: _lined_up({name: case}, frame)[name] for name, case in whole.items()}
    return {part.label or WHOLE: part.reports for part in parts}


def _issues(outcomes: Outcomes, origins: Origins, horizon: int) -> list[int]:
    issues, last = outcomes.frame.attrs["issues"], len(outcomes.times) - 1
    if origins is None or _is_all(origins):
        ends = {issue: outcomes.last_row(issue) for issue in range(len(issues))}
        usable = [issue for issue, row in ends.items() if _FEWEST_ROWS <= row + 1 <= last]
        if not usable:
            raise InputError(
                f"a backtest needs an issue with {_FEWEST_ROWS} rows, and a later one with more."
            )
        if origins is not None:
            return usable
        usable = [i for i in usable if last // 3 <= ends[i] <= last - horizon] or usable[-1:]
        return sorted({usable[round(i)] for i in np.linspace(0, len(usable) - 1, _ORIGINS)})
    found = set()
    for origin in _listed(origins):
        issue = min(issues.archive.versions.latest_by(origin, "origins"), len(issues) - 1)
        if outcomes.last_row(issue) == last:
            raise InputError(f"origins: no row is newer than those that were known by {origin}.")
        found.add(issue)
    return sorted(found)


def _rows_before(case: Case, origins: Origins, horizon: int, reported: np.ndarray) -> list[int]:
    """How many rows of the data each origin may see."""
    times = case.reports.times
    if origins is None or _is_all(origins):
        fewest = max(_FEWEST_ROWS, len(times) // 3)
        if len(times) <= fewest:
            raise InputError(f"a backtest needs more than {fewest} rows of data.")
        if origins is not None:
            return [rows for rows in range(fewest, len(times)) if reported[rows - 1]]
        spread = np.linspace(fewest, max(fewest, len(times) - horizon * rhythm(reported)), _ORIGINS)
        if rhythm(reported) == 1:
            return sorted({round(rows) for rows in spread})
        ends = np.flatnonzero(reported) + 1
        return sorted(set(ends[(np.searchsorted(ends, spread, "right") - 1).clip(0)].tolist()))
    found = set()
    for origin in _listed(origins):
        with located("origins"):
            time = to_time(origin, case.model.start)
            rows = int(np.searchsorted(times, time + 1e-9 * max(abs(time), 1)))
            if not 0 < rows < len(times):
                raise InputError(
                    f"{origin} needs data up to it and after it, but they run from "
                    f"{case.reports.label(0)} to {case.reports.label(len(times) - 1)}."
                )
        found.add(rows)
    return sorted(found)
