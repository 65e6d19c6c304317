"""Plots of a fit: the data against the prediction, and what the search saw."""

from __future__ import annotations

import math
import os
import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcore import InputError, SimcoreWarning
from simcore._inputs import check_choice, located, shown
from simcore.analysis._display import style
from simcore.analysis._display.files import PathLike
from simcore.analysis._display.household_plots import draw_households
from simcore.analysis._ensembles.ensemble import Names, chosen
from simcore.analysis._fitting.result import BAYESIAN, LOG_LIKELIHOOD, Fit, RegionalFits
from simcore.analysis._fitting.store import is_fit_file, open_fit
from simcore.analysis._text import percent_text

KINDS = ("prediction", "estimate", "trace")
_BLUE = style.COLOURS[0]
_MOST_TRACE_POINTS = 1000


def plot_fit(
    fit: Fit | PathLike,
    variable: str | None = None,
    *,
    kind: Literal["prediction", "estimate", "trace"] = "prediction",
    ax: Axes | None = None,
) -> Axes:
    """Draw one view of a fit.

    Args:
        fit: A fit, or its file.
        variable: What to draw; by default the first that there is. Strata are written as in
            "cases[young]".
        kind: "prediction" draws an observed series against its prediction from the earlier
            data, or the path of a parameter that varies in time. "estimate" draws a parameter's
            posterior or profile likelihood. "trace" follows a parameter, or "log-likelihood",
            along the search.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    found = read_fit(fit)
    if isinstance(found, RegionalFits):
        raise InputError(f"there is a fit for each region. Choose one: fit[{next(iter(found))!r}].")
    names = drawable(found, check_choice("kind of plot", kind, KINDS))
    if not names:
        raise InputError(f"this fit by {found.algorithm!r} has no {kind} to draw.")
    (name,) = chosen("variable", [names[0] if variable is None else variable], names)
    ax = style.axes_or_new(ax)
    draw = {"prediction": _draw_prediction, "estimate": _draw_estimate, "trace": _draw_trace}
    style.add_legend(ax, draw[kind](ax, found, name))
    return ax


def holds_fit(path: PathLike) -> bool:
    with located(path):
        return is_fit_file(os.path.expanduser(path))


def read_fit(fit: Fit | RegionalFits | PathLike) -> Fit | RegionalFits:
    if isinstance(fit, str | os.PathLike):
        return open_fit(fit)
    if not isinstance(fit, Fit | RegionalFits):
        raise InputError(f"expected a fit or its file, not {shown(type(fit).__name__)}.")
    return fit


def drawable(fit: Fit, kind: str) -> list[str]:
    """The variables that have this kind of plot."""
    if kind == "prediction":
        return list(_series(fit))
    if kind == "trace":
        return list(fit.traces.columns) if len(fit.traces) else []
    if fit.algorithm in BAYESIAN:
        return list(fit.draws.columns) if len(fit.draws) else []
    return list(fit.profiles["parameter"].unique()) if len(fit.profiles) else []


def fit_panels(
    fit: Fit | RegionalFits, kinds: tuple[str, ...], variables: Names | None = None
) -> list[tuple[str, Fit, str, str]]:
    """The region, fit, kind and variable of each plot that there is."""
    regions = fit if isinstance(fit, RegionalFits) else {"": fit}
    found = [
        (region, one, kind, name)
        for kind in kinds
        for region, one in regions.items()
        for name in drawable(one, kind)
    ]
    known = dict.fromkeys(name for *_, name in found)
    wanted = chosen("variable", variables, known) if variables else known
    return [panel for panel in found if panel[-1] in wanted]


def fit_figure(panels: list[tuple[str, Fit, Any, str]]) -> Figure:
    if not panels:
        raise InputError("this fit has nothing to draw.")
    if len(panels) > (most := style.MOST_PANELS):
        region = panels[most][0]
        other = f", or draw a region as in plot_fit(open_fit(FILE)[{region!r}])" if region else ""
        message = (
            f"only the first {most} of {len(panels):,} panels are drawn. Choose variables{other}."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=2)
        panels = panels[:most]
    figure, axes = style.panels(len(panels))
    for ax, (region, fit, kind, name) in zip(axes, panels, strict=True):
        plot_fit(fit, name, kind=kind, ax=ax)
        style.label_above(ax, region)
    style.share_legend(figure, axes)
    return figure


def _series(fit: Fit) -> dict[str, pd.DataFrame]:
    """The rows of each observed series and each path, by labels such as cases[young]."""
    if fit._of_households:
        return {"households": fit.predictions}
    found = {}
    for table in (fit.predictions, fit.paths):
        keys = ["variable", *(stratum for stratum in fit.model.strata if stratum in table)]
        for (name, *labels), rows in table.groupby(keys, sort=False) if len(table) else ():
            cell = ", ".join(filter(None, labels))
            found[f"{name}[{cell}]" if cell else name] = rows
    return found


def _draw_prediction(ax: Axes, fit: Fit, name: str) -> style.Legend:
    rows = _series(fit)[name]
    if fit._of_households:
        return draw_households(ax, rows, fit.level)
    x = rows["date" if "date" in rows else "time"].to_numpy()
    style.band(ax, x, rows["lower"], rows["upper"], _BLUE, 0.25)
    legend: style.Legend = [
        (ax.plot(x, rows["median"], color=_BLUE, linewidth=1.8)[0], "median"),
        (style.swatch(_BLUE, 0.25), f"{percent_text(fit.level)} interval"),
    ]
    if "observed" in rows:
        legend.append((style.dots(ax, x, rows["observed"]), "data"))
    if "at_least" in rows:
        legend += style.censored(ax, x, rows[["at_least", "at_most"]].to_numpy())
    style.dress(ax, x, name)
    return legend


def _draw_estimate(ax: Axes, fit: Fit, name: str) -> style.Legend:
    if fit.algorithm in BAYESIAN:
        x = fit.draws[name].to_numpy()
        bins = min(40, max(10, math.isqrt(len(x))))
        ax.hist(x, bins=bins, density=True, color="0.55", zorder=2)
        style.dress(ax, x, "posterior density", name)
    else:
        rows = fit.profiles[fit.profiles["parameter"] == name].sort_values("value")
        x = rows["value"].to_numpy()
        ax.plot(x, rows["log_likelihood"], ".", color="0.4")
        ax.plot(x, rows["smoothed"], color="0.2", linewidth=1)
        style.dress(ax, x, "profile log-likelihood", name)
    estimate, lower, upper = fit.estimates.loc[name, ["estimate", "lower", "upper"]]
    legend: style.Legend = [(ax.axvline(estimate, color=style.COLOURS[1], zorder=3), "estimate")]
    if not np.isnan([lower, upper]).any():
        ends = np.clip([lower, upper], *ax.get_xlim())  # an interval may have no end
        ax.axvspan(ends[0], ends[1], color=_BLUE, alpha=0.25, linewidth=0, zorder=1)
        legend.append((style.swatch(_BLUE, 0.25), f"{percent_text(fit.level)} interval"))
    return legend


def _draw_trace(ax: Axes, fit: Fit, name: str) -> style.Legend:
    legend: style.Legend = []
    chains = fit.traces[name].groupby(level="chain")
    for index, (chain, values) in enumerate(chains):
        values = values.iloc[:: math.ceil(len(values) / _MOST_TRACE_POINTS)]
        x = values.index.get_level_values("iteration").to_numpy()
        colour = style.COLOURS[index % len(style.COLOURS)]
        line = ax.plot(x, values.to_numpy(), color=colour, linewidth=0.7, alpha=0.8)[0]
        if len(chains) <= len(style.COLOURS):
            legend.append((line, f"chain {chain}"))
    finite = fit.traces[name][np.isfinite(fit.traces[name])]
    if name == LOG_LIKELIHOOD and len(finite):
        # A search starts far below its end, which would flatten all the rest.
        top, floor = finite.max(), finite.quantile(0.1)
        if floor < top and finite.min() < top - 3 * (top - floor):
            ax.set_ylim(top - 3 * (top - floor), top + 0.1 * (top - floor))
    style.dress(ax, x, name, "iteration")
    return legend
