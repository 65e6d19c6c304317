"""Small multiples: one variable over time, in a panel for each row of a grid of scenarios."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simcore.analysis._display import labels, style
from simcore.analysis._display.fans import SHARE, begins_empty, positions
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.grid import Grid, worded
from simcore.analysis._ensembles.summarize import is_switch, means, pointwise_bands
from simcore.analysis._text import percent_text


class Curves:
    """A variable in each scenario, or with `running`, its total so far.

    Attributes:
        of: Each scenario's median and the ends of its interval, over time.
        shares: Whether the variable is a switch, so that all three are the share of runs at 1.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        variable: Variable,
        scenarios: list[str],
        level: float,
        running: bool,
    ) -> None:
        self._ensemble, self._variable, self._level, self._running = (
            ensemble,
            variable,
            level,
            running,
        )
        self.shares = not running and ensemble.runs > 1 and is_switch(ensemble, variable, scenarios)
        self.of = {name: self._read(name) for name in scenarios}

    def _read(self, scenario: str) -> np.ndarray:
        chosen = self._ensemble, self._variable, scenario
        if self.shares:
            return means(*chosen).T.repeat(3, axis=0)
        median, (ends,) = pointwise_bands(*chosen, [self._level], self._running)
        return np.array([median, *ends])

    def panels(
        self, grid: Grid, limit: float | None = None
    ) -> list[tuple[Callable[[Axes], None], list[str]]]:
        """What draws each panel, and the scenarios in it."""
        grid = grid.as_lines(len(style.COLOURS))
        return [
            (partial(self._draw, grid, key, limit), [*row.values()])
            for key, row in grid.rows.items()
        ]

    def _draw(self, grid: Grid, key: tuple[str, ...], limit: float | None, ax: Axes) -> None:
        ensemble, variable, row = self._ensemble, self._variable, grid.rows[key]
        shown = slice(int(not self._running and begins_empty(ensemble, variable)), None)
        x = positions(ensemble)[shown]
        legend: style.Legend = []
        for column, look in zip(grid.columns, style.lines(len(grid.columns)), strict=True):
            if column in row:
                median, lower, upper = self.of[row[column]][:, shown]
                style.band(ax, x, lower, upper, look["color"], 0.12)
                ax.plot(x, median, marker="o" if len(x) == 1 else "", **look)
            if text := worded(grid.across, column) or "median" * (not self.shares):
                legend.append((Line2D([], [], **look), text))
        if ensemble.runs > 1 and not self.shares:
            legend.append((style.swatch("0.3", 0.15), f"{percent_text(self._level)} of runs"))
        if limit is not None and not (self._running or self.shares):
            style.limit_line(ax, limit)
        measure = " so far" if self._running else labels.suffix(ensemble, variable)
        label = variable.name + (f", {SHARE}" if self.shares else measure)
        style.dress(ax, x, label, labels.time_label(ensemble))
        if self.shares:
            ax.yaxis.set_major_formatter(style.numbers(percent_text))
        style.title(ax, *grid.parts(key))
        style.add_legend(ax, legend)
        ax.margins(x=0.01)
