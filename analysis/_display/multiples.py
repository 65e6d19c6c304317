"""Small multiples: one variable over time, in a panel for each row of a grid of scenarios."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simcore.analysis._display import labels, page, style
from simcore.analysis._display.fans import SHARE, begins_empty, positions
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.grid import Grid, worded
from simcore.analysis._ensembles.headline import outcome_label
from simcore.analysis._ensembles.limits import Limits, shared_limit
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.summarize import is_switch, means, pointwise_bands
from simcore.analysis._text import percent_text


@dataclass(frozen=True)
class Curves:
    """Something over time in each scenario.

    Attributes:
        of: Each scenario's median and the ends of its interval, over time.
        level: The share of runs in the interval. Without one, all three are a share of the runs.
        skipped: How many of the first outputs cover no time.
        limit: Gives the limit that some scenarios share.
        ends: The range of shares that every panel shows.
    """

    ensemble: Ensemble
    label: str
    of: dict[str, np.ndarray]
    level: float | None = None
    skipped: int = 0
    limit: Callable[[list[str]], float | None] | None = None
    ends: tuple[float, float] | None = None

    @classmethod
    def of_variable(
        cls,
        ensemble: Ensemble,
        variable: Variable,
        scenarios: list[str],
        level: float,
        running: bool,
        above: Limits | None = None,
    ) -> "Curves":
        """A variable, or with `running`, its total so far."""

        def read(scenario: str) -> np.ndarray:
            median, (ends,) = pointwise_bands(ensemble, variable, scenario, [level], running)
            return np.array([median, *ends])

        if running:
            return cls(ensemble, f"{variable.name} so far", {s: read(s) for s in scenarios}, level)
        skipped = int(begins_empty(ensemble, variable))
        if ensemble.runs > 1 and is_switch(ensemble, variable, scenarios):
            shares = {s: means(ensemble, variable, s).T.repeat(3, axis=0) for s in scenarios}
            return cls(ensemble, f"{variable.name}, {SHARE}", shares, None, skipped)
        label = variable.name + labels.suffix(ensemble, variable)
        limit = partial(shared_limit, ensemble, above, variable)
        return cls(ensemble, label, {s: read(s) for s in scenarios}, level, skipped, limit)

    @classmethod
    def of_passing(cls, measures: Measures, variable: Variable, scenarios: list[str]) -> "Curves":
        """The share of all runs that have passed a limit by each time. It is NaN if unresolved."""
        ensemble, found = measures.ensemble, {}
        for scenario in scenarios:
            first = np.sort(measures.of(scenario, variable)["first_above"][0])
            shares = first.searchsorted(ensemble.times, side="right") / ensemble.runs
            found[scenario] = np.tile(np.where(np.isnan(first[-1]), np.nan, shares), (3, 1))
        label = outcome_label(variable.name, "above", measures.above)
        return cls(ensemble, f"chance of {label} so far", found, ends=(-0.03, 1.03))

    def panels(self, grid: Grid) -> list[tuple[Callable[[Axes], None], list[str]]]:
        """What draws each panel, and the scenarios in it."""
        grid = grid.as_lines(len(style.COLOURS))
        return [(partial(self._draw, grid, key), [*row.values()]) for key, row in grid.rows.items()]

    def html(self, grid: Grid, caption: str, levels: Callable[[list[str]], str]) -> page.Html:
        """The panels on a page. `levels` says what its filters know of some scenarios."""
        draws, rows = zip(*self.panels(grid), strict=True)
        if len(draws) > (most := style.MOST_PANELS):
            caption += (
                f" These are the first {most} of {len(draws)}; simcore plot draws any others."
            )
        charts = page.panels(draws[:most], caption, [*map(levels, rows[:most])])
        return page.join(page.tag("p", caption), charts)

    def _draw(self, grid: Grid, key: tuple[str, ...], ax: Axes) -> None:
        ensemble, row, shown = self.ensemble, grid.rows[key], slice(self.skipped, None)
        x = positions(ensemble)[shown]
        legend: style.Legend = []
        for column, look in zip(grid.columns, style.lines(len(grid.columns)), strict=True):
            if column in row:
                median, lower, upper = self.of[row[column]][:, shown]
                style.band(ax, x, lower, upper, look["color"], 0.12)
                ax.plot(x, median, marker="o" if len(x) == 1 else "", **look)
            if text := worded(grid.across, column) or "median" * bool(self.level):
                legend.append((Line2D([], [], **look), text))
        if ensemble.runs > 1 and self.level:
            legend.append((style.swatch("0.3", 0.15), f"{percent_text(self.level)} of runs"))
        if self.limit and (limit := self.limit([*row.values()])) is not None:
            style.limit_line(ax, limit)
        style.dress(ax, x, self.label, labels.time_label(ensemble))
        if self.ends:
            ax.set_ylim(self.ends)
        if not self.level:
            ax.yaxis.set_major_formatter(style.numbers(percent_text))
        style.title(ax, *grid.parts(key))
        style.add_legend(ax, legend)
        ax.margins(x=0.01)
