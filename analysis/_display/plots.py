"""Fan charts of ensembles."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_choice, check_whole, listing
from simcore.analysis._display import labels, style
from simcore.analysis._display.fans import SHARE, draw_data, draw_runs, draw_shares, positions
from simcore.analysis._display.history_plots import draw_history
from simcore.analysis._display.overlays import (
    Data,
    observed_in,
    overlay_for,
    read_data,
)
from simcore.analysis._display.strata_maps import draw_strata_map
from simcore.analysis._ensembles.ensemble import (
    Ensemble,
    Names,
    Results,
    Scenarios,
    Variable,
    reading,
)
from simcore.analysis._ensembles.headline import main_variables
from simcore.analysis._ensembles.limits import Limits, shared_limit
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._ensembles.summarize import is_switch
from simcore.analysis._text import percent_text
from simcore.runners._store.contents import PAST

MOST_TRAJECTORIES = 1000
_MOST_DEFAULT_PANELS = 12
_PANELS_OF_A_MAP = 9  # the room that a map of strata takes


def plot_ensemble(
    results: Results,
    variable: str | None = None,
    *,
    scenarios: Scenarios | None = None,
    level: float = 0.95,
    bands: Literal["pointwise", "curves", "none"] = "pointwise",
    trajectories: int = 0,
    data: Data | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fan chart of one variable, totalled over strata within each run.

    For one stratum, select it first: `plot_ensemble(runs.sel(age="old"), "I")`. A variable
    that is only ever 0 or 1 is drawn as the share of runs in which it is 1.

    Args:
        results: A results file, or a dataset from `simulate` or `open_results`.
        variable: By default, the first infectious compartment, or a forecast's first series.
        scenarios: Up to six, by name or as in {"setting": "rural"}; by default the first six.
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
        names = drawn_scenarios(ensemble, scenarios)
        observed = None if table is None else observed_in(table, ensemble, chosen)
        ax = style.axes_or_new(ax)
        plain = bands == "pointwise" and not trajectories and observed is None and ensemble.runs > 1
        shares = plain and is_switch(ensemble, chosen, names)
        if shares:
            legend = draw_shares(ax, ensemble, chosen, names)
        else:
            legend = draw_runs(ax, ensemble, chosen, names, level, bands, int(trajectories))
        if observed is not None:
            legend += draw_data(ax, observed)
        elif not shares:
            legend += draw_history(ax, ensemble, chosen)
        measure = f", {SHARE}" if shares else labels.suffix(ensemble, chosen)
        style.dress(ax, positions(ensemble), "", labels.time_label(ensemble))
        ax.set_ylabel(style.label_text(chosen.name) + style.label_text(measure))
        if shares:
            ax.yaxis.set_major_formatter(style.numbers(percent_text))
        elif ensemble.dataset[chosen.name].dtype.kind == "i" and ax.get_yscale() == "linear":
            ax.locator_params(axis="y", integer=True, min_n_ticks=1)
        ax.margins(x=0.01)
        style.add_legend(ax, legend)
        return ax


def ensemble_figure(results: Results | Ensemble, *, titled: bool = False, **options: Any) -> Figure:
    """The panels of `ensemble_panels` in one picture."""
    with reading(results) as ensemble:
        drawn = ensemble_panels(ensemble, **options)
        draws, sizes = [draw for own in drawn for draw in own], {len(own) for own in drawn}
        # Each variable has a row of its strata, where they fit.
        across = max(sizes) if len(sizes) == 1 and drawn[1:] and 1 < max(sizes) <= 6 else 0
        alone = sizes == {1}
        figure, axes = style.panels(len(draws), alike=not alone, across=across, lead=alone)
        for ax, draw in zip(axes, draws, strict=True):
            draw(ax)
        style.label_edges(axes)
        style.share_legend(figure, axes, labels.figure_title(ensemble) * titled)
        return figure


def ensemble_panels(
    ensemble: Ensemble,
    *,
    variables: Names | None = None,
    strata: Names = (),
    scenarios: Scenarios | None = None,
    data: Data | None = None,
    above: Limits | None = None,
    **options: Any,
) -> list[list[Callable[[Axes], None]]]:
    """For each variable, what draws a panel for each of its strata, or one map of them all."""
    table = read_data(data)
    chosen = ensemble.choose_variables(variables, strata)
    if not variables:
        chosen = _default_variables(ensemble, chosen, table, bool(strata))
    names = drawn_scenarios(ensemble, scenarios)
    count = sum(variable.size for variable in chosen)

    def fan(variable: Variable, cell: dict[str, str], overlay: Data | None, ax: Axes) -> None:
        where = {key: ensemble.strata[key].index(label) for key, label in cell.items()}
        part = ensemble.dataset.isel(where)
        plot_ensemble(part, variable.name, scenarios=names, data=overlay, ax=ax, **options)
        ax.set_ylabel(SHARE if ax.get_ylabel().endswith(SHARE) else _measure(ensemble, variable))
        if not cell and (limit := shared_limit(ensemble, above, variable, names)) is not None:
            style.limit_line(ax, limit)
        name = variable.name if cell else labels.described(ensemble, variable)
        style.title(ax, name, *(f"{key} {label}" for key, label in cell.items()))

    def mapped(variable: Variable, ax: Axes) -> None:
        draw_strata_map(ax, ensemble, variable, names, _measure(ensemble, variable))
        style.title(ax, labels.described(ensemble, variable))

    drawn: list[list[Callable[[Axes], None]]] = []
    overlaid = False
    for variable in chosen:
        if variable.size > 1 and count > style.MOST_PANELS:
            if table is not None or options.get("trajectories") or "bands" in options:
                raise InputError(
                    f"that would be {count:,} panels, and the limit is {style.MOST_PANELS}. Choose "
                    "fewer variables or strata, or leave out bands, trajectories and data to get "
                    "a map of the means."
                )
            drawn.append([partial(mapped, variable)])
            continue
        cells = variable.cells
        overlays = [overlay_for(table, ensemble, variable.name, cell, count) for cell in cells]
        overlaid |= any(overlay is not None for overlay in overlays)
        drawn.append([partial(fan, variable, *pair) for pair in zip(cells, overlays, strict=True)])
    if table is not None and not overlaid:
        raise InputError(
            f"no column of the data ({listing(table.columns)}) is named after a panel. "
            "Choose one variable (--variable), and one column (--column)."
        )
    return drawn


def _measure(ensemble: Ensemble, variable: Variable) -> str:
    counted = variable.is_count or variable.reports_counts or variable.kind == "compartment"
    counted |= ensemble.dataset[variable.name].dtype.kind == "i"
    return style.label_text(("number" if counted else "value") + labels.suffix(ensemble, variable))


def _default_variables(
    ensemble: Ensemble, variables: list[Variable], data: pd.DataFrame | None, by_strata: bool
) -> list[Variable]:
    """Everything that fits on a page, beginning with the variables that matter most."""
    first = {*main_variables(ensemble), *(() if data is None else data.columns)}
    outbreak = find_outbreak(ensemble.model) if ensemble.model else None
    second = {*map(ensemble.recorded_as, outbreak.infections if outbreak else ())}
    second |= {variable.name for variable in variables if variable.kind == "observation"}
    if ensemble.dataset.attrs.get("content") == PAST:  # R(t) and walks
        first |= {variable.name for variable in variables if variable.kind == "value"}
    room = style.MOST_PANELS if by_strata else _MOST_DEFAULT_PANELS
    kept: list[Variable] = []
    for variable in sorted(variables, key=lambda v: (v.name not in first, v.name not in second)):
        room -= variable.size if variable.size <= style.MOST_PANELS else _PANELS_OF_A_MAP
        if room >= 0 or not kept:
            kept.append(variable)
    if left_out := [variable.name for variable in variables if variable not in kept]:
        message = f"there is no room for {listing(left_out)}. Choose variables to see them."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return sorted((v for v in variables if v in kept), key=lambda v: v.name not in first)


def drawn_scenarios(ensemble: Ensemble, scenarios: Scenarios | None) -> list[str]:
    names, most = ensemble.choose_scenarios(scenarios), len(style.COLOURS)
    if len(names) > most:
        if scenarios is not None:
            raise InputError(f"a chart can tell {most} scenarios apart, not {len(names)}.")
        message = (
            f"only the first {most} of {len(names)} scenarios are drawn. Choose some, or draw them "
            "all with plot_scenarios (--factor)."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return names[:most]
