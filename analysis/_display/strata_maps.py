"""A variable in more strata than could each have a panel."""

import math

import numpy as np
from matplotlib import colors, dates
from matplotlib.axes import Axes

from simcore.analysis._display import style
from simcore.analysis._display.fans import begins_empty
from simcore.analysis._display.labels import time_label
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.summarize import means

_MOST_LABELS = 16
_MOST_ROWS = 300  # about as many as the picture has lines of pixels


def draw_strata_map(
    ax: Axes, ensemble: Ensemble, variable: Variable, scenarios: list[str], measure: str
) -> None:
    """A row for each stratum, coloured by its mean over time. Scenarios lie one below another."""
    first = int(begins_empty(ensemble, variable))
    step = math.ceil(variable.size * len(scenarios) / _MOST_ROWS)
    starts = np.arange(0, variable.size, step)
    sizes = np.diff(starts, append=variable.size)[:, None]
    # Neighbours that must share a row are averaged, so that none is skipped.
    blocks = [np.add.reduceat(means(ensemble, variable, s)[first:].T, starts) for s in scenarios]
    values = np.ma.masked_invalid(np.concatenate([block / sizes for block in blocks]))
    x = (ensemble.times if ensemble.dates is None else ensemble.dates)[first:]
    style.dress(ax, x, ", ".join(variable.strata), time_label(ensemble))
    ax.grid(False)
    # On a square-root scale, small places still show beside large ones.
    norm = colors.PowerNorm(0.5, vmin=0) if values.min(fill_value=0) >= 0 else None
    across = dates.date2num(x) if x.dtype.kind == "M" else x
    look = {"cmap": style.SHADES, "norm": norm, "shading": "nearest", "rasterized": True}
    mesh = ax.pcolormesh(across, np.arange(len(values)), values, **look)  # type: ignore[arg-type]
    bar = ax.figure.colorbar(mesh, ax=ax, label=style.label_text(f"mean {measure}".strip()))
    bar.formatter = style.numbers()
    cells = variable.cells
    rows = np.arange(0, len(starts), math.ceil(len(starts) * len(scenarios) / _MOST_LABELS))
    labels = [style.label_text(", ".join(cells[starts[row]].values())) for row in rows]
    tops = np.arange(len(scenarios)) * len(starts)
    ax.set_yticks((tops[:, None] + rows).ravel(), labels * len(scenarios), fontsize="x-small")
    ax.invert_yaxis()
    for top, name in zip(tops.tolist(), scenarios if scenarios[1:] else (), strict=False):
        ax.axhline(top - 0.5, color="black", linewidth=0.8)
        where, box = ax.get_yaxis_transform(), {"color": "white", "alpha": 0.7, "pad": 1}
        ax.text(0.99, top, style.label_text(name), transform=where, ha="right", va="top", bbox=box)
