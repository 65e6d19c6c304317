"""The look that all plots share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, dates, ticker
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
SHADES, CHANGES = "YlOrBr", "RdBu"
MOST_PANELS = 36
_LONGEST_LABEL, _LONGEST_TITLE = 48, 30

Legend = list[tuple[Artist, str]]


def label_text(text: object, most: int = _LONGEST_LABEL) -> str:
    """Users' text as a label: on one line, not too long, and never read as mathematics."""
    plain = cell_text(str(text))
    if len(plain) > most:
        half = most // 2
        plain = f"{plain[: half - 1]}…{plain[-half:]}"
    return plain.replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]


def panels(
    count: int, *, alike: bool = False, across: int = 0, lead: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, with a grid of axes.

    Panels that are `alike` can be smaller. With `lead`, the first takes up any spare places.
    """
    if count > MOST_PANELS:
        raise InputError(
            f"that would be {count:,} panels, and the limit is {MOST_PANELS}. "
            "Choose fewer variables or strata."
        )
    if alike and count > 3 and not across:
        near = math.ceil(math.sqrt(count) * 0.8)
        across = min(range(near, near + 2), key=lambda across: -count % across)
    across = across or (1 if count == 1 else 2 if count <= 8 else 3 if count <= 18 else 4)
    down = math.ceil(count / across)
    wide, high = (3.4, 2.4) if alike and across > 2 else (5, 3)
    size = (9, 4.5) if count == 1 else (wide * across, high * down + 0.5)
    figure, spare = Figure(figsize=size, layout="constrained"), lead * (-count % across)
    places = figure.add_gridspec(down, across)
    first = figure.add_subplot(places[0, : spare + 1])
    return figure, [first, *(figure.add_subplot(places[spare + at]) for at in range(1, count))]


def label_edges(axes: Sequence[Axes]) -> None:
    """Leave out the labels of axes that would repeat those of a neighbour."""
    places: list[Any] = [ax.get_subplotspec() for ax in axes]
    for at, (ax, place) in reversed(list(enumerate(zip(axes, places, strict=True)))):
        if place.num1 + place.get_gridspec().ncols <= places[-1].num2:
            ax.set_xlabel("")
        if not place.is_first_col() and ax.get_ylabel() == axes[at - 1].get_ylabel():
            ax.set_ylabel("")
    figure: Any = axes[0].figure
    figure.align_ylabels()


def lines(count: int) -> list[dict[str, Any]]:
    """Looks that tell lines apart. Many take their colours from a scale, in order."""
    if count <= len(COLOURS):
        pairs = list(zip(COLOURS, DASHES, strict=True))[:count]
    else:
        scale = map(colors.to_hex, colormaps["viridis"](np.linspace(0, 0.9, count)))
        pairs = [(colour, DASHES[at % 2]) for at, colour in enumerate(scale)]
    return [{"color": colour, "linestyle": dashes, "linewidth": 1.8} for colour, dashes in pairs]


def ink_on(background: str) -> str:
    """Black or white, whichever is easier to read."""
    luminance = np.power(colors.to_rgb(background), 2.2) @ [0.2126, 0.7152, 0.0722]
    return "#000000" if luminance > 0.22 else "#ffffff"


def numbers(text: Callable[[float], str] = lambda y: number_text(y, 7)) -> ticker.Formatter:
    return ticker.FuncFormatter(lambda y, _: text(round(y, 12)))


def dress(ax: Axes, x: np.ndarray, ylabel: str, xlabel: str = "time") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9")
    ax.set_axisbelow(True)
    ax.set_ylabel(label_text(ylabel))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(numbers())
        if ax.dataLim.y0 == ax.dataLim.y1 == 0:  # or else the axis runs from -0.04 to 0.04
            ax.update_datalim([(0, 1)], updatex=False)
            ax.autoscale_view(scalex=False)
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


def title(ax: Axes, *parts: str) -> None:
    """A panel's title, broken between its parts where it is long."""
    rows: list[str] = []
    for part in map(label_text, filter(None, parts)):
        if rows and len(rows[-1]) + len(part) < _LONGEST_TITLE:
            rows[-1] += f", {part}"
        else:
            rows.append(part)
    ax.set_title(",\n".join(rows), loc="left", fontsize="medium")


def heading(figure: Figure, text: str) -> None:
    rows = textwrap.wrap(label_text(text, 200), int(figure.get_figwidth() * 9.5))
    figure.suptitle("\n".join(rows), x=0.01, ha="left", fontsize="large", fontweight="bold")


def band(ax: Axes, x: np.ndarray, lower: Any, upper: Any, colour: str, alpha: float) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0)


def limit_line(ax: Axes, limit: float) -> None:
    ax.axhline(limit, color="black", linewidth=1)
    ax.annotate("limit", (1, limit), (0, 2), ax.get_yaxis_transform(), "offset points", ha="right")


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


def take_legends(axes: Sequence[Axes]) -> dict[str, Any]:
    """Remove the panels' legends, and return the handle of each label."""
    entries: dict[str, Any] = {}
    for ax in axes:
        if legend := ax.get_legend():
            labels = [text.get_text() for text in legend.get_texts()]
            entries |= dict(zip(labels, legend.legend_handles, strict=True))
            legend.remove()
    return entries


def share_legend(figure: Figure, axes: Sequence[Axes], title: str = "") -> None:
    """Replace the panels' legends with one where it hides nothing: above, or below a title."""
    if title:
        heading(figure, title)
    if not (entries := take_legends(axes)):
        return
    across = max(1, int(figure.get_figwidth() * 13 / (max(map(len, entries), default=0) + 8)))
    shared = figure.legend(
        list(entries.values()),
        ["label"] * len(entries),
        loc="outside lower center" if title else "outside upper center",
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
