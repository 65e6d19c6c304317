"""The figure of a latent-infection fit."""

import pandas as pd
from matplotlib.figure import Figure

from simcore.analysis._display import style

_MOST_REGIONS = 4


def plot_latent(
    steps: pd.DataFrame,
    infected: pd.Series,
    active: pd.DataFrame,
    expected: pd.DataFrame,
    counts: pd.DataFrame,
) -> Figure:
    """`steps` has R on each day, and `infected` each region's total. The rest are day by region."""
    largest = infected.nlargest(_MOST_REGIONS).index
    figure, (reproduction, total, *regions) = style.panels(2 + len(largest))
    colour, days = style.COLOURS[0], active.index.to_numpy()
    reproduction.fill_between(
        steps.index, steps["lower"], steps["upper"], step="post", color=colour, alpha=0.2, lw=0
    )
    reproduction.plot(steps["estimate"], drawstyle="steps-post", color=colour)
    reproduction.axhline(1, color="0.3", linewidth=0.8, linestyle=":")
    style.dress(reproduction, days, "R")
    reproduction.set_ylim(bottom=min(0, steps["estimate"].min()))
    total.plot(active.sum(axis=1), color=colour)
    style.dress(total, days, "active infections, all regions")
    for ax, region in zip(regions, largest, strict=True):
        (line,) = ax.plot(expected[region], color=colour)
        style.add_legend(ax, [(line, "model"), (style.dots(ax, days, counts[region]), "data")])
        style.dress(ax, days, "daily count")
        ax.set_title(style.label_text(region), fontsize="medium")
    style.share_legend(figure, regions)
    return figure
