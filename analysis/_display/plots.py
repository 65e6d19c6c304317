"""Fan charts of ensembles."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_choice, check_whole, listing, to_dates, to_time
from simcore.analysis._display import style
from simcore.analysis._display.files import PathLike
from simcore.analysis._display.text import percent_text
from simcore.analysis._ensembles.curves import curve_bands, first_runs
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, Variable, reading
from simcore.analysis._ensembles.headline import main_variables
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._ensembles.summarize import pointwise_bands

Data: TypeAlias = pd.Series | pd.DataFrame | PathLike

MOST_TRAJECTORIES = 1000
_MOST_DEFAULT_PANELS = 12
_ALPHA = 0.2
_SAME_SPACING = 0.1  # months differ in length


def plot_ensemble(
    results: Results,
    variable: str | None = None,
    *,
    scenarios: Names | None = None,
    level: float = 0.95,
    bands: Literal["pointwise", "curves", "none"] = "pointwise",
    trajectories: int = 0,
    data: Data | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fan chart of one variable, totalled over strata within each run.

    For one stratum, select it first: `plot_ensemble(runs.sel(age="old"), "I")`.

    Args:
        results: A results file, or a dataset from `simulate` or `open_results`.
        variable: By default, the first infectious compartment, or a forecast's first series.
        scenarios: Up to six scenarios; by default the first six.
        level: The share of runs in the band. A lone scenario gets a darker 50% band too.
        bands: "pointwise" draws the median and the interval at each time. "curves" draws the
            most central run, and the envelope of the most central runs, which shows how high
            single runs peak. "none" leaves only the trajectories.
        trajectories: How many single runs to draw as thin lines.
        data: Observations to draw as dots, indexed by time or date: a series, or a table or its
            file. A table needs a column named after the variable, unless it has only one.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    level = check_level(level)
    check_choice("kind of bands", bands, ("pointwise", "curves", "none"))
    check_whole("trajectories", trajectories, 0, MOST_TRAJECTORIES)
    if bands == "none" and not trajectories:
        raise InputError("with no bands, ask for some trajectories, or there is nothing to draw.")
    table = _read(data)
    with reading(results) as ensemble:
        name = (main_variables(ensemble) or ensemble.names)[0] if variable is None else variable
        (chosen,) = ensemble.choose_variables([name], ())
        names = _drawn_scenarios(ensemble, scenarios)
        observed = None if table is None else _observed(table, ensemble, name)
        if observed is not None:
            _check_spacing(ensemble, chosen, *observed)
        ax = style.axes_or_new(ax)
        legend = _draw_runs(ax, ensemble, chosen, names, level, bands, int(trajectories))
        if observed is not None:
            legend.append((style.dots(ax, *observed), "data"))
        style.dress(ax, _positions(ensemble), _axis_label(ensemble, chosen))
        ax.margins(x=0.01)
        style.add_legend(ax, legend)
        return ax


def ensemble_figure(
    results: Results | Ensemble,
    *,
    variables: Names | None = None,
    strata: Names = (),
    scenarios: Names | None = None,
    data: Data | None = None,
    **options: Any,
) -> Figure:
    """A panel for each variable, and for each label of the strata that are kept apart."""
    table = _read(data)
    with reading(results) as ensemble:
        chosen = ensemble.choose_variables(variables, strata)
        if not variables:
            chosen = _default_variables(ensemble, chosen, table, bool(strata))
        names = _drawn_scenarios(ensemble, scenarios)
        cells = [(variable, cell) for variable in chosen for cell in variable.cells]
        overlays = [_overlay(table, ensemble, v.name, cell, len(cells)) for v, cell in cells]
        if table is not None and all(overlay is None for overlay in overlays):
            raise InputError(
                f"no column of the data ({listing(table.columns)}) is named after a panel. "
                "Choose one variable (--variable), and one column (--column)."
            )
        figure, axes = style.panels(len(cells))
        for ax, (variable, cell), overlay in zip(axes, cells, overlays, strict=True):
            where = {key: ensemble.strata[key].index(label) for key, label in cell.items()}
            part = ensemble.dataset.isel(where)
            plot_ensemble(part, variable.name, scenarios=names, data=overlay, ax=ax, **options)
            style.label_above(ax, *(f"{key} {label}" for key, label in cell.items()))
        style.share_legend(figure, axes)
        return figure


def _default_variables(
    ensemble: Ensemble, variables: list[Variable], data: pd.DataFrame | None, by_strata: bool
) -> list[Variable]:
    """Everything that fits on a page, with the variables that matter most among it."""
    first = {*main_variables(ensemble), *(() if data is None else data.columns)}
    outbreak = find_outbreak(ensemble.model) if ensemble.model else None
    second = {*map(ensemble.recorded_as, outbreak.infections if outbreak else ())}
    second |= {variable.name for variable in variables if variable.kind == "observation"}
    room = style.MOST_PANELS if by_strata else _MOST_DEFAULT_PANELS
    kept: list[Variable] = []
    for variable in sorted(variables, key=lambda v: (v.name not in first, v.name not in second)):
        room -= len(variable.cells)
        if room >= 0 or not kept:
            kept.append(variable)
    if left_out := [variable.name for variable in variables if variable not in kept]:
        message = f"there is no room for {listing(left_out)}. Choose variables to see them."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return [variable for variable in variables if variable in kept]


def _drawn_scenarios(ensemble: Ensemble, scenarios: Names | None) -> list[str]:
    names, most = ensemble.choose_scenarios(scenarios), len(style.COLOURS)
    if len(names) > most:
        if scenarios is not None:
            raise InputError(f"a chart can tell {most} scenarios apart, not {len(names)}.")
        message = f"only the first {most} of {len(names)} scenarios are drawn. Choose some by name."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return names[:most]


def _draw_runs(
    ax: Axes,
    ensemble: Ensemble,
    variable: Variable,
    scenarios: list[str],
    level: float,
    bands: str,
    trajectories: int,
) -> style.Legend:
    alone = len(scenarios) == 1
    levels = [level, 0.5] if alone and level > 0.5 else [level]
    shown = slice(_begins_empty(ensemble, variable) and len(ensemble.times) > 1, None)
    x = _positions(ensemble)[shown]
    alpha = _ALPHA if len(scenarios) < 4 else _ALPHA / 2
    legend: style.Legend = []
    for scenario, colour, dashes in zip(scenarios, style.COLOURS, style.DASHES, strict=False):
        line: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.8}
        if trajectories:
            runs = first_runs(ensemble, variable, scenario, trajectories)[:, shown]
            faint = min(0.8, 2 / np.sqrt(len(runs)))
            ax.plot(x, runs.T, color=colour, linewidth=0.6, alpha=faint)
        if bands != "none":
            find = curve_bands if bands == "curves" else pointwise_bands
            centre, envelopes = find(ensemble, variable, scenario, levels)
            for lower, upper in envelopes:
                style.band(ax, x, lower[shown], upper[shown], colour, alpha)
            ax.plot(x, centre[shown], zorder=3, marker="o" if len(x) == 1 else "", **line)
        if not alone:
            legend.append((Line2D([], [], **line), scenario))
    key = style.COLOURS[0] if alone else "0.3"
    if bands != "none" and ensemble.runs > 1:
        centre_name = "most central run" if bands == "curves" else "median"
        legend += [(Line2D([], [], color=key, linewidth=1.8), centre_name)] * alone
        for depth, share in reversed(list(enumerate(levels, 1))):
            text = "most central {} of runs" if bands == "curves" else "{} of runs"
            legend.append((style.swatch(key, depth * alpha), text.format(percent_text(share))))
    if trajectories:
        legend.append((Line2D([], [], color=key, linewidth=0.6), "single runs"))
    return legend


def _positions(ensemble: Ensemble) -> np.ndarray:
    return ensemble.times if ensemble.dates is None else ensemble.dates


def _begins_empty(ensemble: Ensemble, variable: Variable) -> bool:
    """A first count that covers no interval is 0, which would look like a dip."""
    if observation := ensemble.observation(variable.name):
        return bool(observation.counts) and ensemble.opens_at_start
    return variable.kind == "transition" and not ensemble.spans[0]


def _spans(ensemble: Ensemble, variable: Variable) -> np.ndarray:
    """The lengths of the intervals that a variable is counted over, if it is a count."""
    observation = ensemble.observation(variable.name)
    if observation and observation.interval:
        return np.array([observation.interval])
    return ensemble.spans[(ensemble.spans > 0) & (variable.is_count or variable.reports_counts)]


def _axis_label(ensemble: Ensemble, variable: Variable) -> str:
    steps = _spans(ensemble, variable)
    if not len(steps) or ensemble.has_gaps:
        return variable.name
    if not np.allclose(steps, steps[0]):
        return f"{variable.name} since the last output"
    unit = "time unit" if ensemble.dates is None else "day"
    return f"{variable.name} per {unit if steps[0] == 1 else f'{steps[0]:g} {unit}s'}"


def _check_spacing(
    ensemble: Ensemble, variable: Variable, positions: np.ndarray, values: np.ndarray
) -> None:
    """Weekly reports drawn over daily counts would make a good model look seven times too low."""
    spans, observation = _spans(ensemble, variable), ensemble.observation(variable.name)
    # Blank rows may be missing reports, or the days between weekly ones.
    both = [np.diff(np.unique(each)) for each in (positions[~np.isnan(values)], positions)]
    if not (spans.size and both[0].size) or (observation and observation.interval):
        return
    day = np.timedelta64(1, "D") if both[0].dtype.kind == "m" else 1
    theirs, ours = [np.median(gaps / day) for gaps in both], np.median(spans)
    if not np.isclose(theirs, ours, rtol=_SAME_SPACING).any():
        message = (
            f"{variable.name} is counted over intervals of {ours:g}, but the data are "
            f"{theirs[0]:g} apart. To compare like with like, run with --every {theirs[0]:g}."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)


def _read(data: Data | None) -> pd.DataFrame | None:
    if isinstance(data, str | os.PathLike):
        from simcore.analysis._series.read import read_series

        return read_series(data)
    if isinstance(data, pd.Series):
        return data.to_frame()
    if not isinstance(data, pd.DataFrame | None):
        raise InputError("data must be a pandas series or table indexed by time, or a file.")
    return data


def _overlay(
    data: pd.DataFrame | None, ensemble: Ensemble, name: str, cell: Mapping[str, str], panels: int
) -> pd.DataFrame | None:
    if data is None or panels == 1:
        return data
    column = _column(data, ensemble, name, f"[{', '.join(cell.values())}]" if cell else "")
    return data[[column]] if column in data else None


def _column(data: pd.DataFrame, ensemble: Ensemble, name: str, labels: str = "") -> str:
    """An observation's column need not have the name under which it is recorded."""
    observation = ensemble.observation(name)
    return (observation.column if observation and name + labels not in data else name) + labels


def _observed(data: pd.DataFrame, ensemble: Ensemble, name: str) -> tuple[np.ndarray, np.ndarray]:
    name = _column(data, ensemble, name)
    if name not in data and data.shape[1] != 1:
        raise InputError(
            f"the data have no column {name!r}. Choose one (--column) of: {listing(data.columns)}."
        )
    series = data[name] if name in data else data.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(series):
        raise InputError(f"the data's column {series.name!r} does not hold numbers.")
    values = series.to_numpy(float, na_value=np.nan)
    if pd.api.types.is_numeric_dtype(series.index):
        times = series.index.to_numpy(float)
        return (times if ensemble.start is None else to_dates(times, ensemble.start)), values
    if ensemble.start is None:
        raise InputError("the data have dates, but the runs have none. Give the model a start.")
    return to_dates(
        [to_time(date, ensemble.start) for date in series.index], ensemble.start
    ), values
