"""A forecast drawn as the continuation of its data, with a panel for each series."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcore import InputError
from simcore.analysis._display import style
from simcore.analysis._display.forecast_series import Series, labels_text, series_of
from simcore.analysis._display.history_plots import draw_past, placed
from simcore.analysis._display.overlays import Data, read_data
from simcore.analysis._display.plots import drawn_scenarios
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, Scenarios, reading
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._forecasting.ahead import chosen_labels, origin_of
from simcore.analysis._text import number_text, percent_text

_ALPHA = 0.22


def plot_forecast(
    results: Results,
    variables: Names | None = None,
    *,
    scenarios: Scenarios | None = None,
    strata: Names | None = None,
    level: float = 0.95,
    data: Data | None = None,
) -> Figure:
    """Draw the recent reports and the forecast that continues them, in a panel for each series.

    Args:
        results: A forecast or its file, from a fit, a filter or a pool.
        variables: By default, the observations.
        scenarios: Up to six scenarios; by default the first six.
        strata: The strata to keep apart; all by default, and `region` too.
        level: The share of runs in the band. A lone scenario gets a darker 50% band too.
        data: Reports to draw in place of those that the forecast holds, such as later ones. A
            column is named after its panel, as "cases[north]" or "north".

    Returns:
        The figure.
    """
    level, table = check_level(level), read_data(data)
    with reading(results) as ensemble:
        origin = origin_of(ensemble.dataset)
        if not ensemble.is_forecast or ensemble.times[-1] <= origin:
            raise InputError("these runs are no forecast past an origin. Use plot_ensemble.")
        names = drawn_scenarios(ensemble, scenarios)
        series = series_of(ensemble, variables, strata, names, level, table)
        count, several = len(series), len({each.name for each in series}) > 1
        across = count if count < 3 else math.ceil(math.sqrt(count * 0.6))
        down = math.ceil(count / across)
        wide, high = (9, 4.2) if count == 1 else (5, 3) if across < 3 else (3.1, 2)
        figure = Figure(figsize=(wide * across, high * down + 0.8), layout="constrained")
        axes = [figure.add_subplot(down, across, at + 1) for at in range(count)]
        for ax, each in zip(axes, series, strict=True):
            draw_series(ax, ensemble, each, level, named=several, ticks=int(wide * 0.7) + 2)
        what = "" if several else f" of {series[0].name} {series[0].unit}".rstrip()
        title = f"Forecast{what}{place_of(ensemble)}, from {moment_text(ensemble, origin)}"
        style.share_legend(figure, axes, title)
        return figure


def place_of(ensemble: Ensemble) -> str:
    """The region or label that all of the forecast is for, to follow its name."""
    place = labels_text(chosen_labels(ensemble.dataset))
    return place and f", {place}"


def moment_text(ensemble: Ensemble, time: float, *, year: bool = True) -> str:
    if ensemble.start is None:
        return f"time {number_text(time, 6)}"
    date = pd.Timestamp(placed(ensemble, time)[()])
    return f"{date.day} {date:%b}" + f" {date:%Y}" * year + f" {date:%H:%M}" * bool(time % 1)


def draw_series(
    ax: Axes,
    ensemble: Ensemble,
    series: Series,
    level: float,
    *,
    named: bool = False,
    ticks: int = 5,
) -> None:
    origin, past = origin_of(ensemble.dataset), series.past
    times, fans, alone = series.times, dict(series.fans), len(series.fans) == 1
    # The fan opens from the latest report, if that ends the interval before the first one's.
    last = None if past is None else past.last(origin)
    if past and last is not None and times.size and past.times[last] > 2 * origin - times[0] - 1e-9:
        times = np.append(past.times[last], times)
        fans = {name: np.insert(fan, 0, past.expected[last], axis=1) for name, fan in fans.items()}
    x, ahead = placed(ensemble, times), slice(len(times) - len(series.times), None)
    legend = draw_past(ax, ensemble, past)
    alpha = _ALPHA if len(fans) < 4 else _ALPHA / 2
    shares = [level, 0.5] if alone and level > 0.5 else [level]
    for (scenario, fan), look in zip(fans.items(), style.lines(len(fans)), strict=True):
        for lower, upper in fan[1:].reshape(2, 2, -1)[: len(shares)]:
            style.band(ax, x, lower, upper, look["color"], alpha)
            if len(x) == 1:
                ax.vlines(x, lower, upper, color=look["color"], alpha=alpha, linewidth=10)
        marks: dict[str, Any] = {"marker": "o" if len(x) < 15 else "", "markersize": 3.5}
        ax.plot(x, fan[0], zorder=3, markevery=ahead, **marks, **look)
        legend.append((Line2D([], [], **look), "median forecast" if alone else scenario))
    for depth, share in reversed(list(enumerate(shares, 1))):
        key = style.swatch(style.COLOURS[0] if alone else "0.3", depth * alpha)
        legend.append((key, f"{percent_text(share)} interval"))
    edge: Any = placed(ensemble, origin)
    ax.axvline(edge, color="0.55", linewidth=0.8, linestyle=":")
    style.dress(ax, x, "", str(ensemble.dataset["time"].attrs.get("units", "time")))
    _scale(ax, ensemble, series, ticks)
    style.title(ax, f"{series.name} {series.unit}".strip() * named, labels_text(series.labels))
    style.add_legend(ax, legend)


def _scale(ax: Axes, ensemble: Ensemble, series: Series, ticks: int) -> None:
    """Counts start from 0, and dates are those of reports, counted from the origin."""
    if ax.dataLim.y0 >= 0 and (series.unit or ax.dataLim.y0 < ax.dataLim.y1 / 2):
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    whole = ensemble.dataset[series.name].dtype.kind in "iu"
    ax.yaxis.set_major_locator(
        ticker.MaxNLocator(min(ticks + 1, 6), steps=[1, 2, 5, 10], integer=whole)
    )
    ax.margins(x=0.03)
    origin, gaps = origin_of(ensemble.dataset), np.diff(ensemble.times)
    step = gaps[min(1, len(gaps) - 1)] if gaps.size else 1
    span = ax.dataLim.x1 - ax.dataLim.x0
    if ensemble.start is None:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=step % 1 == 0))
    elif step % 1 == 0 and step < 28 and span < 400:
        apart = step * math.ceil(max(span, step) / (ticks * step))
        apart = 7 * math.ceil(apart / 7) if apart > 4 else apart
        opens = series.times[0] - step if series.times.size else origin
        # The forecast itself always gets a date, even where that costs the origin its own.
        anchor = dates.date2num(
            placed(ensemble, opens if opens + apart <= ensemble.times[-1] else ensemble.times[-1])
        )
        ax.xaxis.set_major_locator(ticker.MultipleLocator(apart, anchor % apart))
        ax.xaxis.set_major_formatter(lambda x, _: f"{dates.num2date(x):%d %b}".lstrip("0"))
