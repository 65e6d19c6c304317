"""The numbers behind a forecast's charts and tables, so that both show the same intervals."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._display.history_plots import Past, first_shown, pasts_of
from simcore.analysis._display.overlays import observed_in
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Variable
from simcore.analysis._ensembles.slabs import column_slabs
from simcore.analysis._ensembles.statistics import quantiles
from simcore.analysis._forecasting.ahead import covered, origin_of, whole_reports

MOST_PANELS = 120


@dataclass(frozen=True)
class Series:
    """One variable in one place, at the times after the origin at which it is whole.

    Attributes:
        unit: Such as "per week", for a count.
        fans: For each scenario, (5, times): the median, the interval's ends, and the quartiles.
    """

    name: str
    labels: Mapping[str, str]
    unit: str
    past: Past | None
    times: np.ndarray
    fans: Mapping[str, np.ndarray]


def labels_text(labels: Mapping[str, str]) -> str:
    """Codes such as 01 need the name of their stratum."""
    return ", ".join(
        text if text[:1].isalpha() else f"{key} {text}" for key, text in labels.items()
    )


def continues_data(ensemble: Ensemble) -> bool:
    """Whether the runs are a forecast, with a time after its origin and some reports to show."""
    if not ensemble.is_forecast or ensemble.times.dtype.kind not in "fiu":
        return False
    return bool(_observations(ensemble) and ensemble.times[-1] > origin_of(ensemble.dataset))


def series_of(
    ensemble: Ensemble,
    variables: Names | None,
    strata: Names | None,
    scenarios: list[str],
    level: float,
    data: pd.DataFrame | None = None,
) -> list[Series]:
    names = variables or _observations(ensemble) or ensemble.names[:1]
    chosen = ensemble.choose_variables(names, strata)
    if (count := sum(variable.size for variable in chosen)) > MOST_PANELS:
        cause = f"that would be {count:,} panels, and the limit is {MOST_PANELS}"
        if strata is not None or len(chosen) > MOST_PANELS:
            raise InputError(f"{cause}. Choose fewer variables or strata.")
        message = f"{cause}, so the strata are totalled. Select some, or name one to keep apart."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
        chosen = ensemble.choose_variables(names, ())
    found = [
        series
        for variable in chosen
        for series in _cells(ensemble, variable, scenarios, level, data, count == 1)
    ]
    if data is not None and not any(each.past and each.past.given for each in found):
        if strata is None and any(variable.strata for variable in chosen):  # data of the total
            return series_of(ensemble, variables, (), scenarios, level, data)
        raise InputError(
            f"no column of the data ({listing(data.columns)}) is named after a panel. "
            "Choose one variable (--variable), and one column (--column)."
        )
    return found


def _observations(ensemble: Ensemble) -> list[str]:
    return [n for n in ensemble.names if ensemble.dataset[n].attrs.get("kind") == "observation"]


def _cells(
    ensemble: Ensemble,
    variable: Variable,
    scenarios: list[str],
    level: float,
    data: pd.DataFrame | None,
    alone: bool,
) -> Iterator[Series]:
    shares, times = [0.5, (1 - level) / 2, (1 + level) / 2, 0.25, 0.75], ensemble.times
    fans = {}
    for scenario in scenarios:
        found = np.empty((len(shares), len(times) * variable.size))
        for places, slab in column_slabs(ensemble, variable, scenario):
            found[:, places] = quantiles(slab, shares)
        fans[scenario] = found.reshape(len(shares), len(times), -1)
    whole = whole_reports(ensemble.dataset, variable.name)
    whole = whole.all([dim for dim in whole.dims if dim not in ("time", *variable.strata)])
    sizes = {"time": len(times)} | {dim: len(own) for dim, own in variable.strata.items()}
    marks = whole.variable.set_dims(sizes).values.reshape(len(times), -1)
    unit = _unit(ensemble, covered(ensemble.dataset, variable.name)[marks.any(axis=1)])
    pasts = pasts_of(ensemble, variable)
    for at, (cell, past, kept) in enumerate(zip(variable.cells, pasts, marks.T, strict=True)):
        if data is not None and (column := _column(data, ensemble, variable, cell, alone)):
            past = _given(ensemble, variable, data[column])
        own = {scenario: fan[:, kept, at] for scenario, fan in fans.items()}
        yield Series(variable.name, cell, unit, past, times[kept], own)


def _unit(ensemble: Ensemble, spans: np.ndarray) -> str:
    if not (spans.size and (spans > 0).all()):
        return ""
    dated = ensemble.dates is not None
    if dated and (abs(spans - 29.5) < 2).all():
        return "per month"
    if not np.allclose(spans, spans[0]):
        return "since the last report"
    units = "days" if dated else str(ensemble.dataset["time"].attrs.get("units", "time units"))
    named = {1: units.removesuffix("s")} | ({7: "week"} if dated else {})
    return f"per {named.get(round(spans[0], 6), f'{spans[0]:g} {units}')}"


def _column(
    data: pd.DataFrame, ensemble: Ensemble, variable: Variable, cell: Mapping[str, str], alone: bool
) -> list[str]:
    """A column is named as cases[north] is, or by the labels alone."""
    observation, labels = ensemble.observation(variable.name), ", ".join(cell.values())
    names = [variable.name, *([observation.column] if observation else ())]
    names = [f"{name}[{labels}]" for name in names] + [labels] if cell else names
    names += list(data.columns) * (alone and data.shape[1] == 1)
    return [name for name in names if name in data][:1]


def _given(ensemble: Ensemble, variable: Variable, column: pd.DataFrame) -> Past:
    """Data that the caller gave, which may go on past the origin."""
    seen = observed_in(column, ensemble, variable)
    times, ends = seen.positions, seen.stretches[:, 1]
    values = seen.values.copy()
    values[np.searchsorted(times, ends)] = seen.levels
    if ensemble.start is not None:
        times = (times - np.datetime64(ensemble.start)) / np.timedelta64(1, "D")
    rows = ~(np.isnan(values) & np.isnan(seen.bounds[:, 0]))
    rows &= (times >= first_shown(ensemble, times[rows])) & (times <= ensemble.times[-1])
    return Past(times[rows], values[rows], values[rows], seen.bounds[rows], bool(ends.size), True)
