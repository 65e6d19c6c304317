"""Fan charts of ensembles."""

from __future__ import annotations

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_choice, check_whole, listing
from simcore.analysis._display import style
from simcore.analysis._display.overlays import (
    Data,
    Observed,
    observed_in,
    overlay_for,
    read_data,
    spans_of,
)
from simcore.analysis._ensembles.curves import curve_bands, some_runs
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, Variable, reading
from simcore.analysis._ensembles.headline import main_variables
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._ensembles.summarize import pointwise_bands
from simcore.analysis._text import percent_text
from simcore.runners._store.contents import PAST

MOST_TRAJECTORIES = 1000
_MOST_DEFAULT_PANELS = 12
_ALPHA = 0.2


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
    table = read_data(data)
    with reading(results) as ensemble:
        name = (main_variables(ensemble) or ensemble.names)[0] if variable is None else variable
        (chosen,) = ensemble.choose_variables([name], ())
        names = _drawn_scenarios(ensemble, scenarios)
        observed = None if table is None else observed_in(table, ensemble, chosen)
        ax = style.axes_or_new(ax)
        legend = _draw_runs(ax, ensemble, chosen, names, level, bands, int(trajectories))
        if observed is not None:
            legend += _draw_data(ax, observed)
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
    table = read_data(data)
    with reading(results) as ensemble:
        chosen = ensemble.choose_variables(variables, strata)
        if not variables:
            chosen = _default_variables(ensemble, chosen, table, bool(strata))
        names = _drawn_scenarios(ensemble, scenarios)
        cells = [(variable, cell) for variable in chosen for cell in variable.cells]
        overlays = [overlay_for(table, ensemble, v.name, cell, len(cells)) for v, cell in cells]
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
    if ensemble.dataset.attrs.get("content") == PAST:  # R(t) and walks
        first |= {variable.name for variable in variables if variable.kind == "value"}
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
            runs = some_runs(ensemble, variable, scenario, trajectories)[:, shown]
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


def _draw_data(ax: Axes, observed: Observed) -> style.Legend:
    legend: style.Legend = []
    if not (observed.levels.size and np.isnan(observed.values).all()):
        legend.append((style.dots(ax, observed.positions, observed.values), "data"))
    if observed.levels.size:
        ax.hlines(observed.levels, *observed.stretches.T, color="black", linewidth=2, zorder=4)
        legend.append((Line2D([], [], color="black", linewidth=2), "data, spread over their time"))
    return legend + style.censored(ax, observed.positions, observed.bounds)


def _positions(ensemble: Ensemble) -> np.ndarray:
    return ensemble.times if ensemble.dates is None else ensemble.dates


def _begins_empty(ensemble: Ensemble, variable: Variable) -> bool:
    """A first count that covers no interval is 0, which would look like a dip."""
    if observation := ensemble.observation(variable.name):
        return bool(observation.counts) and ensemble.opens_at_start
    return variable.kind == "transition" and not ensemble.spans[0]


def _axis_label(ensemble: Ensemble, variable: Variable) -> str:
    steps, sizes = spans_of(ensemble, variable), ensemble.dataset[variable.name].sizes
    added = [stratum for stratum in ensemble.strata if sizes.get(stratum, 1) > 1]
    if added and variable.kind == "value":  # a sum of rates must not pass for one
        return f"{variable.name}, added up over {listing(added)}"
    if not len(steps) or ensemble.has_gaps:
        return variable.name
    if not np.allclose(steps, steps[0]):
        return f"{variable.name} since the last output"
    unit = "time unit" if ensemble.dates is None else "day"
    return f"{variable.name} per {unit if steps[0] == 1 else f'{steps[0]:g} {unit}s'}"
