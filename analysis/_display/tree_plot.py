"""The picture of a transmission tree."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from simcore._inputs import to_dates
from simcore.analysis._display import style

_MOST_NAMED, _MOST_AS_VECTORS = 40, 5000


def plot_tree(
    cases: pd.DataFrame, *, begin: float, start: datetime.date | None, title: str, ax: Axes | None
) -> Axes:
    """`cases` are one run's. One that is `caused` and has no `parent` row had a first case's."""
    ax, count = style.axes_or_new(ax), len(cases)
    parent = cases["parent"].to_numpy().copy()
    rowless = cases["caused"].to_numpy() & (parent < 0)
    codes, firsts = pd.factorize(cases["infector"][rowless])
    parent[rowless] = count + codes
    parent = np.append(parent, np.full(len(firsts), -1))
    times = np.append(cases["time"], np.full(len(firsts), begin))
    moments = to_dates(times, start) if start else times
    points = np.column_stack([dates.date2num(moments) if start else times, _heights(parent)])

    names, layer = cases["layer"].cat.categories, cases["layer"].cat.codes.to_numpy()
    # The last two names are for an unknown layer and for no infector.
    palette = [*_palette(len(names) - 2), style.COLOURS[0] if len(names) == 2 else "0.55", "black"]
    colours = to_rgba_array(palette)[layer]
    size = float(np.clip(2500 / count, 2, 40))
    width, many = float(np.clip(12 / np.sqrt(count), 0.35, 1.4)), count > _MOST_AS_VECTORS
    caused = np.flatnonzero(parent >= 0)
    # An elbow: along the infector's own row, and then across to the case at its time.
    corners = np.column_stack([points[caused, 0], points[parent[caused], 1]])
    for ends, colour in (
        ((points[parent[caused]], corners), "0.8"),
        ((corners, points[caused]), colours[caused]),
    ):
        lines = list(np.stack(ends, axis=1))
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, rasterized=many))
    faces = np.where(cases["censored"].to_numpy()[:, None], 1.0, colours)
    look: dict[str, Any] = {"linewidths": width, "zorder": 3, "rasterized": many}
    x, y = points.T
    ax.scatter(x[:count], y[:count], size, facecolors=faces, edgecolors=colours, **look)
    ax.scatter(x[count:], y[count:], max(size, 10), color="black", marker="s", **look)
    if len(points) <= _MOST_NAMED:
        for name, point in zip([*cases["individual"], *firsts], points, strict=True):
            text = style.label_text(name)
            ax.annotate(text, point, (4, 3), textcoords="offset points", fontsize="x-small")

    legend: style.Legend = [(_mark(palette[at]), names[at]) for at in np.unique(layer)]
    if len(names) == 2:  # a table without layers
        legend = [(mark, "case" if n == names[0] else n) for mark, n in legend]
    legend += [(_mark("black", "s"), "first case")] * bool(len(firsts))
    legend += [(_mark("0.3", fill="none"), "may infect more")] * bool(cases["censored"].any())
    style.dress(ax, moments, "", "time of infection")
    style.add_legend(ax, legend)
    if box := ax.get_legend():
        box.set_loc("upper left")
        box.set_bbox_to_anchor((1, 1))
    ax.set_title(style.label_text(title), loc="left", fontsize="medium")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.set_ylim(points[:, 1].max() * 1.02 + 0.7, -0.02 * points[:, 1].max() - 0.7)
    return ax


def _heights(parent: np.ndarray) -> np.ndarray:
    """A row for each case, with its latest offspring nearest below it, so that no lines cross."""
    children: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for child, above in enumerate(parent.tolist()):
        children[above].append(child)
    heights, waiting = np.zeros(len(parent)), children[-1][::-1]
    for row in range(len(parent)):
        heights[node := waiting.pop()] = row
        waiting += children[node]
    return heights


def _palette(count: int) -> list:
    if count <= len(style.COLOURS):
        return list(style.COLOURS[:count])
    return [tuple(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def _mark(colour: str, marker: str = "o", fill: str = "full") -> Line2D:
    return Line2D([], [], color=colour, marker=marker, fillstyle=fill, linestyle="")  # type: ignore[arg-type]
