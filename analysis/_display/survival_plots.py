"""The figure of a survival-convolution fit."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcore import InputError
from simcore.analysis._display import style

_SURVIVAL_PANELS = {"cases": "daily cases", "total": "total cases", "latent": "latent", "R": "R"}
# An interval may diverge, so the axis stops at this multiple of the largest estimate.
_HEADROOM = 3


def plot_survival(
    data: pd.Series, projections: Mapping[float, pd.DataFrame], knots: pd.Index, threshold: float
) -> Figure:
    """The last of `knots` is the last fitted day."""
    if not projections:
        raise InputError("give at least one slope factor.")
    figure, axes = style.panels(len(_SURVIVAL_PANELS))
    legend: style.Legend = []
    for ax, (variable, label) in zip(axes, _SURVIVAL_PANELS.items(), strict=True):
        curves = {factor: table.loc[variable] for factor, table in projections.items()}
        looks = zip(cycle(style.COLOURS), cycle(style.DASHES))
        for (factor, curve), (colour, dashes) in zip(curves.items(), looks, strict=False):
            # The projections part only after the fitted days.
            own = curve if factor == next(iter(curves)) else curve.loc[knots[-1] :]
            style.band(ax, own.index.to_numpy(), own["lower"], own["upper"], colour, 0.15)
            (line,) = ax.plot(own["estimate"], color=colour, linestyle=dashes)
            if ax is axes[0]:
                legend.append((line, "model" if factor == 1 else f"last slope × {factor:g}"))
        days = curve.index
        highest = max(c["estimate"].replace(np.inf, 0).max() for c in curves.values())
        if variable == "cases":
            seen = data.loc[: days[-1]]
            legend += _observations(ax, seen, knots[-1])
            highest = max(highest, seen.max())
        for knot in knots[:-1]:
            marker = ax.axvline(knot, color="0.7", linewidth=0.8)
        style.dress(ax, days.to_numpy(), label)
        ax.set_ylim(0, min(ax.get_ylim()[1], _HEADROOM * highest) or 1)
    legend.append((ax.axhline(threshold, color="0.3", linewidth=0.8, linestyle=":"), "threshold"))
    if len(knots) > 1:
        legend.append((marker, "knot"))
    style.add_legend(axes[0], legend)
    style.share_legend(figure, axes)
    return figure


def _observations(ax: Axes, data: pd.Series, last_fitted: object) -> style.Legend:
    fitted, held_out = data[data.index <= last_fitted], data[data.index > last_fitted]
    legend: style.Legend = [(style.dots(ax, fitted.index, fitted), "fitted")]
    if held_out.notna().any():
        (rings,) = ax.plot(held_out, "o", color="0.3", markersize=3.5, fillstyle="none")
        legend.append((rings, "held out"))
    return legend
