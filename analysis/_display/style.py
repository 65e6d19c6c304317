"""The look that all plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simcore import InputError
from simcore._inputs import located, unknown
from simcore.analysis._display.files import PathLike, replacing
from simcore.analysis._text import cell_text, number_text

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes help in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MOST_PANELS = 36
_LONGEST_LABEL = 48

Legend = list[tuple[Artist, str]]


def label_text(text: object) -> str:
    """Users' text as a label: on one line, not too long, and never read as mathematics."""
    plain = cell_text(str(text))
    if len(plain) > _LONGEST_LABEL:
        half = _LONGEST_LABEL // 2
        plain = f"{plain[: half - 1]}…{plain[-half:]}"
    return plain.replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, with a grid of axes."""
    if count > MOST_PANELS:
        raise InputError(
            f"that would be {count:,} panels, and the limit is {MOST_PANELS}. "
            "Choose fewer variables or strata."
        )
    across = 1 if count == 1 else 2 if count <= 8 else 3 if count <= 18 else 4
    down = math.ceil(count / across)
    size = (9, 4.5) if count == 1 else (5 * across, 3 * down)
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def dress(ax: Axes, x: np.ndarray, ylabel: str, xlabel: str = "time") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9")
    ax.set_axisbelow(True)
    ax.set_ylabel(label_text(ylabel))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(
            ticker.FuncFormatter(lambda y, _: number_text(round(y, 12), 7))
        )
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(label_text(xlabel))


def label_above(ax: Axes, *details: str) -> None:
    """Make the y label a panel's title, where a name such as I is easier to read."""
    parts = [ax.get_ylabel(), *map(label_text, filter(None, details))]
    ax.set_title(", ".join(parts), loc="left", fontsize="medium")
    ax.set_ylabel("")


def band(ax: Axes, x: np.ndarray, lower: Any, upper: Any, colour: str, alpha: float) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0)


def swatch(colour: str, alpha: float) -> Patch:
    return Patch(color=colour, alpha=alpha, linewidth=0)


def dots(ax: Axes, x: Any, y: Any) -> Line2D:
    size = 4.5 if len(y) < 60 else 2.5
    return ax.plot(x, y, "o", color="black", markersize=size, zorder=4)[0]


def censored(ax: Axes, x: np.ndarray, bounds: np.ndarray) -> Legend:
    """A bar between each pair of bounds, or an arrowhead at the one that there is."""
    low, high = bounds.T
    look: dict[str, Any] = {
        "color": "black",
        "markerfacecolor": "none",
        "linestyle": "",
        "zorder": 4,
    }
    legend: Legend = []
    if (both := np.isfinite(bounds).all(axis=1)).any():
        ax.vlines(x[both], low[both], high[both], color="black", linewidth=1, zorder=4)
        ax.plot(np.tile(x[both], 2), bounds[both].T.ravel(), marker="_", markersize=4, **look)
        legend.append((Line2D([], [], marker="|", markersize=9, **look), "data within a range"))
    for open_end, limit, marker, side in ((low, high, "v", "below"), (high, low, "^", "above")):
        if (rows := np.isinf(open_end)).any():
            (line,) = ax.plot(x[rows], limit[rows], marker=marker, markersize=5, **look)
            legend.append((line, f"data {side} a limit"))
    return legend


def add_legend(ax: Axes, entries: Legend) -> None:
    # Matplotlib drops labels that start with an underscore, so the text is put in afterwards.
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["label"] * len(entries), frameon=False, fontsize="small")
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label_text(label))


def share_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """Replace the panels' legends with one above them all, where it hides nothing."""
    entries: dict[str, Any] = {}
    for ax in axes:
        if legend := ax.get_legend():
            labels = [text.get_text() for text in legend.get_texts()]
            entries |= dict(zip(labels, legend.legend_handles, strict=True))
            legend.remove()
    across = max(1, int(figure.get_figwidth() * 13 / (max(map(len, entries), default=0) + 8)))
    shared = figure.legend(
        list(entries.values()),
        ["label"] * len(entries),
        loc="outside upper center",
        ncols=across,
        frameon=False,
    )
    for text, label in zip(shared.get_texts(), entries, strict=True):
        text.set_text(label)


def picture_format(out: PathLike) -> str:
    ending = Path(out).suffix.lower().removeprefix(".")
    if ending not in {*FigureCanvasBase.get_supported_filetypes()} - {"pgf"}:
        with located(out):
            raise unknown("kind of picture", ending, ("png", "svg", "pdf"))
    return ending


def save_figure(figure: Figure, out: PathLike) -> None:
    with replacing(out) as draft:
        figure.savefig(draft, format=picture_format(out), dpi=150)
