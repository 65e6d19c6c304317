"""Forecasters' skill and coverage by date, horizon and region."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcore import InputError
from simcore.analysis._display import style
from simcore.analysis._text import percent_text

_MOST_NAMED = 110
_GREY = "0.55"
_MARKERS = "os^Dv<"


def skill_figure(
    tables: Mapping[str, pd.DataFrame], names: list[str], against: str, level: float, *, log: bool
) -> Figure:
    """`tables` are those of `Backtest.compare`, by origin, by horizon, and perhaps by place.

    Places are sorted by the skill of the first of `names`.
    """
    score, (_, _, *places) = "relative_log_wis" if log else "relative_wis", tables
    lines = list(dict.fromkeys(key[:-1] for key in tables["horizon"].index))
    lines.sort(key=lambda line: names.index(line[0]))
    others = [line for line in lines if line[0] != against]
    if len(others) > len(style.COLOURS):
        raise InputError(
            f"that would be {len(others)} lines, and the limit is {len(style.COLOURS)}. Choose "
            "some with forecasters (--forecaster)."
        )
    looks: dict[tuple, dict[str, Any]] = {
        line: {"color": _GREY, "marker": "."} for line in lines if line not in others
    }
    for line, colour, marker in zip(others, style.COLOURS, _MARKERS, strict=False):
        looks[line] = {"color": colour, "marker": marker}
    figure = Figure(figsize=(12, 6 + 5.5 * len(places)), layout="constrained")
    grid = figure.add_gridspec(2 + 2 * len(places), 2, width_ratios=(3, 1))
    for key, table in tables.items():
        cells = (2, slice(None)) if key in places else (0, int(key == "horizon"))
        skill = figure.add_subplot(grid[cells])
        coverage = figure.add_subplot(grid[cells[0] + 1, cells[1]], sharex=skill)
        order = table.index.get_level_values(-1).unique().sort_values()
        if key in places:
            first = table.loc[(others or lines)[0], score].reindex(order)
            order = first.sort_values().index
        x = np.arange(len(order)) if key in places else order.to_numpy()
        for line, look in looks.items():
            own = table.loc[line].reindex(order)
            look = look | {"markersize": 4, "linewidth": 1.3 * (key not in places)}
            if line in others:
                skill.plot(*_broken(x, own[score]), **look)
            coverage.plot(*_broken(x, own["coverage"]), **look)
            hollow = {"markerfacecolor": "white", "linewidth": look["linewidth"] / 2}
            coverage.plot(*_broken(x, own["coverage_50"]), **look | hollow)
        _dress(skill, coverage, x, level, key)
        what = "WIS of log(x + 1)" if log else "WIS"
        title = f"{what} over that of {style.label_text(against)} (below 1 is better), by {key}"
        skill.set_title("By horizon" if key == "horizon" else title, loc="left", fontsize="medium")
        title = f"Coverage of {percent_text(level)} intervals (filled) and 50% ones (hollow)"
        coverage.set_title("" if key == "horizon" else title, loc="left", fontsize="medium")
        if key in places:
            named = slice(None, None, -(-len(x) // _MOST_NAMED))
            labels = [style.label_text(label) for label in order[named]]
            upright = sum(map(len, labels)) + len(labels) > 165
            coverage.set_xticks(x[named], labels, rotation=90 * upright, fontsize="x-small")
            for ax in (skill, coverage):
                ax.grid(axis="x", color="0.93")
                ax.set_xlim(-0.7, len(x) - 0.3)
    entries: style.Legend = [
        (Line2D([], [], **look), ", ".join(line)) for line, look in looks.items()
    ]
    style.add_legend(figure.axes[0], entries)
    style.share_legend(figure, figure.axes)
    return figure


def _broken(x: np.ndarray, y: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """No line is drawn across a long gap, such as a summer without rounds."""
    gaps = np.diff(x).astype(float)
    after = np.flatnonzero(gaps > 4 * np.median(gaps)) + 1 if len(gaps) else np.array([], int)
    return np.insert(x, after, x[after]), np.insert(y.to_numpy(), after, np.nan)


def _dress(skill: Axes, coverage: Axes, x: np.ndarray, level: float, key: str) -> None:
    skill.axhline(1, color=_GREY, linewidth=1.2, zorder=1)
    skill.set_yscale("log")
    low, high = skill.get_ylim()
    skill.set_ylim(min(low, 0.9), max(high, 1.1))
    steps = (1, 2, 3, 5) if high > 5 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)
    skill.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
    skill.yaxis.set_major_formatter("{x:g}")
    skill.yaxis.set_minor_locator(ticker.NullLocator())
    for nominal in (0.5, level):
        coverage.axhline(nominal, color="black", linewidth=0.8, linestyle=":", zorder=1)
    style.dress(skill, x, "", "")
    style.dress(coverage, x, "", key)
    skill.tick_params(labelbottom=False)
    skill.xaxis.get_offset_text().set_visible(False)
    coverage.set_ylim(-0.03, 1.03)
    coverage.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if key == "horizon":
        coverage.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
