"""Adding up reports into the longer intervals of a forecast, as the data's own would be."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore import SimcoreWarning
from simcore._inputs import listing, to_dates
from simcore._internals import Output
from simcore.analysis._filtering.coverage import adds_up
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.result import Fit
from simcore.analysis._forecasting.continuing import Runs
from simcore.analysis._forecasting.timetable import Timetable


@dataclass(frozen=True)
class Sums:
    """How one region's runs go from the `simulated` times to the forecast's.

    Attributes:
        summed: The outputs that are added up. The others are taken at the end of each interval.
        reported: For observations, the part of the first interval that is in the data.
        partial: The outputs that cover less than a whole interval, and the times at which they do.
    """

    simulated: np.ndarray
    times: np.ndarray
    summed: list[str]
    reported: Mapping[str, np.ndarray]
    partial: list[tuple[str, float]]

    @classmethod
    def of(
        cls,
        table: Timetable,
        outputs: Mapping[str, Output],
        reports: Reports,
        names: Mapping[str, str],
    ) -> Sums:
        """`names` has the name in the model of each observation's output."""
        seen = {name: o.observation for name, o in outputs.items() if o.observation}
        counting = {name: o for name, o in seen.items() if o.counts and not o.interval}
        tiling = [n for n, o in seen.items() if np.isclose(o.interval or 0, table.step)]
        counted = [name for name, o in outputs.items() if o.kind in ("transition", "event")]
        summing = all(map(adds_up, counting.values())) and bool(counting or tiling)
        longer = summing and len(table.reported) > len(table.times)
        tiling = [name for name in tiling if longer and adds_up(seen[name])]
        reported, partial = {}, []
        if table.opens < table.times[0]:
            for name in (*counting, *tiling):
                # A report with an interval reaches back past the origin by itself.
                end = table.reported[1] - table.step if name in tiling else table.times[0]
                part = _reported(reports, names[name], table.opens, end) if summing else None
                if part is None:
                    partial.append((name, float(table.times[1])))
                else:
                    reported[name] = part
            partial += [(name, float(table.times[1])) for name in counted]
        if table.cut_short:
            last = [name for name, o in seen.items() if o.counts] + counted
            partial += [(name, float(table.times[-1])) for name in last]
        simulated = table.reported if summing else table.times
        return cls(simulated, table.times, [*counted, *counting, *tiling], reported, partial)

    def apply(self, runs: Runs, outputs: Mapping[str, Output]) -> Runs:
        ends, runs = np.searchsorted(self.simulated, self.times), dict(runs)
        for name in outputs if len(self.simulated) > len(self.times) else ():
            if name in self.summed:
                runs[name] = np.add.reduceat(runs[name], np.append(0, ends[:-1] + 1), axis=1)
            else:
                runs[name] = runs[name][:, ends]
        for name, part in self.reported.items():
            first = runs[name][:, 1]
            part = np.rint(part) if first.dtype.kind == "i" else part
            first += np.resize(part, first.shape[1:]).astype(first.dtype)
        return runs


def notes_on_times(
    table: Timetable, sums: Mapping[str, Sums], outputs: Mapping[str, Output], fit: Fit
) -> dict[str, Any]:
    """What a hub's table needs to know, with a warning of reports that are not whole."""
    partial = [(name, time, region) for region, s in sums.items() for name, time in s.partial]
    for time in sorted({time for _, time, _ in partial}):
        short = [
            (name, region)
            for name, at, region in partial
            if at == time and outputs[name].observation
        ]
        if not short:
            continue
        names, regions = (dict.fromkeys(column) for column in zip(*short, strict=True))
        place = f" in {listing(regions, 6)}" if len(regions) < len(sums) else ""
        when = str(to_dates(time, fit.model.start))[:10] if fit.model.start else f"time {time:g}"
        cause = "the data do not give the rest"
        if table.cut_short and time == table.times[-1]:
            cause = "until falls inside it. Give horizon (--horizon) to end on a whole one"
        message = (
            f"{listing(names)} at {when}{place} is not that of a whole interval, since {cause}."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return {"calendar": json.dumps({"opens": table.opens, "partial": partial, "own": table.own})}


def _reported(reports: Reports, name: str, since: float, through: float) -> np.ndarray | None:
    """The sum of the data between two times, if they cover all of that in every stratum."""
    if np.isclose(since, through, rtol=1e-12):
        return np.zeros(1)
    if name not in reports.starts:
        return None
    values, starts = reports.completed(name), reports.starts[name]
    inside = (starts > since - 1e-6) & (reports.times < through + 1e-6)
    inside &= ~np.isnan(values).reshape(len(values), -1).any(axis=1)
    covered = (reports.times - starts)[inside].sum()
    return values[inside].sum(axis=0) if np.isclose(covered, through - since) else None
