"""Many scenarios in one picture: small multiples and heat maps over their factors."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._display import labels, style
from simcore.analysis._display.heat import Heat, heat_of
from simcore.analysis._display.multiples import Curves
from simcore.analysis._ensembles.compare import Baseline, comparison_table
from simcore.analysis._ensembles.ensemble import (
    Ensemble,
    Names,
    Results,
    Scenarios,
    Variable,
    reading,
)
from simcore.analysis._ensembles.factors import Levels
from simcore.analysis._ensembles.grid import MOST_COLUMNS, Grid
from simcore.analysis._ensembles.headline import main_variables
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import OUTBREAK, Measures
from simcore.analysis._ensembles.outcomes import outcome_table
from simcore.analysis._ensembles.statistics import check_level

_MOST_ROWS = 120
_NARROW = 'Choose some scenarios, as in --scenario setting=rural or {"setting": "rural"}.'


def plot_scenarios(
    results: Results,
    variable: str | None = None,
    *,
    outcome: str | None = None,
    factors: Names = (),
    scenarios: Scenarios | None = None,
    baseline: str | Levels | None = None,
    above: Limits | None = None,
    level: float = 0.95,
) -> Figure:
    """Draw many scenarios by their factors: a variable over time, or a heat map of an outcome.

    One factor gives the lines of each panel, or the columns of the heat map. Each combination of
    the others has a panel, or a row. Strata are totalled within each run.

    Args:
        results: A results file, or its dataset.
        variable: By default, the one with a limit, or the first infectious compartment.
        outcome: One of those of `outcomes`, such as "final_size", to draw as a heat map.
        factors: The factor of the lines or columns, then any that should lead the others. By
            default the baseline's, or the last of the grid.
        scenarios: The scenarios, by name or as in {"setting": "rural"}; all by default.
        baseline: As in `compare`. The heat map then shows each scenario's change.
        above: A limit, as in {"H": 100}. The panels then show the chance of having passed it by
            each time, and the outcomes "above" and "first_above" can be drawn.
        level: The share of runs in the bands of the panels.

    Returns:
        The figure.
    """
    level = check_level(level)
    outcome = outcome or ("above" if above and baseline is not None else None)
    if baseline is not None and outcome is None:
        raise InputError("a baseline applies to a heat map. Choose its outcome (--outcome).")
    with reading(results) as ensemble:
        names = ensemble.choose_scenarios(scenarios)
        against = None if baseline is None else Baseline.chosen(ensemble, baseline)
        first = [factors] if isinstance(factors, str) else list(factors)
        grid = Grid.of(ensemble, names, first or list(against.levels if against else ()))
        most = _MOST_ROWS if outcome else style.MOST_PANELS
        if len(grid.rows) > most or len(grid.columns) > MOST_COLUMNS:
            kinds = ("rows", "columns") if outcome else ("panels", "lines")
            raise InputError(
                f"that would be {len(grid.rows):,} {kinds[0]} of {len(grid.columns):,} {kinds[1]}, "
                f"and the limits are {most} and {MOST_COLUMNS}. {_NARROW}"
            )
        if variable is None and not above:
            whole = outcome in ("final_size", "early_extinction")
            variable = OUTBREAK.name if whole else (main_variables(ensemble) or ensemble.names)[0]
        if not (outcome or above):
            (drawn,) = ensemble.choose_variables([str(variable)], ())
            running = _is_too_coarse(ensemble, drawn, names)
            return _multiples_figure(
                Curves.of_variable(ensemble, drawn, names, level, running), grid
            )
        variables = None if variable is None else [variable]
        measures = Measures(ensemble, variables, [outcome or "first_above"], above=above)
        if measures.variables[1:]:
            found = listing(each.name for each in measures.variables)
            raise InputError(f"a plot over factors shows one variable, not {found}.")
        table = outcome_table(measures, names, level)
        effects = comparison_table(measures, against.pairs(names), level) if against else None
        blank = measures.unresolved.get(
            (measures.variables[0].name, outcome or "first_above"), set()
        )
        if table["mean"].isna().all() and blank >= {*names}:
            raise InputError(measures.caveats[0])
        for caveat in measures.caveats + (against.caveats(names) if against else []):
            warnings.warn(caveat, SimcoreWarning, stacklevel=2)
        if outcome is None:
            return _multiples_figure(
                Curves.of_passing(measures, measures.variables[0], names), grid
            )
        return _heat_figure(grid, heat_of(measures, table, effects, against))


def needs_multiples(ensemble: Ensemble, scenarios: Scenarios | None) -> bool:
    """Whether there are too many scenarios for one chart, but not for one picture."""
    names = ensemble.choose_scenarios(scenarios)
    return (
        len(names) > len(style.COLOURS) and len(Grid.of(ensemble, names).rows) <= style.MOST_PANELS
    )


def _multiples_figure(curves: Curves, grid: Grid) -> Figure:
    draws = curves.panels(grid)
    figure, axes = style.panels(len(draws), alike=True)
    for ax, (draw, _) in zip(axes, draws, strict=True):
        draw(ax)
    style.label_edges(axes)
    style.share_legend(figure, axes, labels.figure_title(curves.ensemble))
    return figure


def _is_too_coarse(ensemble: Ensemble, variable: Variable, scenarios: list[str]) -> bool:
    """Whether a count would show false peaks. Its total so far is right at any output time."""
    if variable.kind != "transition" or ensemble.has_gaps:
        return False
    measures = Measures(ensemble, [variable.name], ["peak"])
    return any(measures.of(name, variable) and measures.unresolved for name in scenarios)


def _heat_figure(grid: Grid, heat: Heat) -> Figure:
    rows = [", ".join(map(style.label_text, grid.parts(key))) for key in grid.rows]
    names = [[row.get(column) for column in grid.columns] for row in grid.rows.values()]
    values = pd.DataFrame(names).map(lambda name: heat.values.get(name, np.nan)).to_numpy(float)
    texts = [[heat.brief(name) if name else "" for name in row] for row in names]
    cell = 0.25 + 0.08 * max(6, *(len(text) for row in texts for text in row))
    cell = max(cell, 4.5 / len(grid.columns))
    width = 2 + 0.085 * max(map(len, rows)) + cell * len(grid.columns)
    figure = Figure(figsize=(width, 1.7 + 0.3 * max(len(rows), 4)), layout="constrained")
    ax, shades = figure.add_subplot(), colormaps[heat.shades].with_extremes(bad="white")
    mesh = ax.pcolormesh(values, cmap=shades, norm=heat.norm, edgecolors="white", linewidth=1)
    for (down, across), value in np.ndenumerate(values):
        ink = style.ink_on(colors.to_hex(shades(heat.norm(value))))
        where = across + 0.5, down + 0.5
        ax.text(*where, texts[down][across], ha="center", va="center", color=ink, size="small")
    headings = [style.label_text(column) for column in grid.columns]
    slant: dict[str, Any] = (
        {"rotation": 35, "ha": "left"} if 0.085 * max(map(len, headings)) > cell else {}
    )
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.set_xticks(np.arange(len(headings)) + 0.5, headings, **slant)
    ax.set_yticks(np.arange(len(rows)) + 0.5, rows)
    ax.set_xlabel(style.label_text(grid.across))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.invert_yaxis()
    bar = figure.colorbar(mesh, aspect=10 + len(rows))
    bar.formatter = style.numbers(heat.text)
    seen = values[np.isfinite(values)]
    if heat.shades.startswith(style.CHANGES) and seen.any():
        # The colours are centred on no change, but the changes may all go one way.
        ends = np.clip([seen.min(initial=0), seen.max(initial=0)], heat.norm.vmin, heat.norm.vmax)
        bar.ax.set_ylim(*ends)
    style.heading(figure, heat.title)
    return figure
