"""The lines and bands of one fan chart."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simcore.analysis._display import style
from simcore.analysis._display.overlays import (
    Observed,
)
from simcore.analysis._ensembles.curves import curve_bands, some_runs
from simcore.analysis._ensembles.ensemble import (
    Ensemble,
    Variable,
)
from simcore.analysis._ensembles.summarize import means, pointwise_bands
from simcore.analysis._text import percent_text

SHARE = "share of runs at 1"
_ALPHA = 0.2


def draw_runs(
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
    shown = slice(begins_empty(ensemble, variable), None)
    x = positions(ensemble)[shown]
    alpha = _ALPHA if len(scenarios) < 4 else _ALPHA / 2
    legend: style.Legend = []
    for scenario, line in zip(scenarios, style.lines(len(scenarios)), strict=True):
        colour = line["color"]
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


def draw_shares(
    ax: Axes, ensemble: Ensemble, variable: Variable, scenarios: list[str]
) -> style.Legend:
    """The quantiles of a switch jump between 0 and 1, and their band covers everything."""
    shown, legend = slice(begins_empty(ensemble, variable), None), []
    for scenario, line in zip(scenarios, style.lines(len(scenarios)), strict=True):
        x, shares = positions(ensemble)[shown], means(ensemble, variable, scenario)[shown, 0]
        legend.append((ax.plot(x, shares, marker="o" if len(x) == 1 else "", **line)[0], scenario))
    if not variable.is_count:  # a rare event's shares are all small
        ax.set_ylim(-0.03, 1.03)
    return [*legend] if scenarios[1:] else []


def draw_data(ax: Axes, observed: Observed) -> style.Legend:
    legend: style.Legend = []
    if not (observed.levels.size and np.isnan(observed.values).all()):
        legend.append((style.dots(ax, observed.positions, observed.values), "data"))
    if observed.levels.size:
        ax.hlines(observed.levels, *observed.stretches.T, color="black", linewidth=2, zorder=4)
        legend.append((Line2D([], [], color="black", linewidth=2), "data, spread over their time"))
    return legend + style.censored(ax, observed.positions, observed.bounds)


def positions(ensemble: Ensemble) -> np.ndarray:
    return ensemble.times if ensemble.dates is None else ensemble.dates


def begins_empty(ensemble: Ensemble, variable: Variable) -> bool:
    """A first count that covers no interval is 0, which would look like a dip."""
    if len(ensemble.times) == 1:
        return False
    if observation := ensemble.observation(variable.name):
        return bool(observation.counts) and ensemble.opens_at_start
    if variable.reports_counts:
        return ensemble.opens_at_start
    return variable.kind == "transition" and not ensemble.spans[0]
