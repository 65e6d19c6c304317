"""What a report says about several scenarios."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import listing
from simcore.analysis._display import labels, page
from simcore.analysis._display.factor_tables import FactorTables
from simcore.analysis._display.fans import begins_empty
from simcore.analysis._display.heat import (
    NEVER,
    UNRESOLVED,
    heat_of,
    percent,
    short_text,
    signed,
    time_text,
)
from simcore.analysis._display.limit_report import passing_section
from simcore.analysis._display.multiples import Curves
from simcore.analysis._display.page import Html, footnote, section, tag
from simcore.analysis._ensembles.compare import Baseline, comparison_table
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.grid import MOST_COLUMNS, Grid
from simcore.analysis._ensembles.headline import chance_text, outcome_label
from simcore.analysis._ensembles.measures import CHANCES, TIMES, Measures
from simcore.analysis._text import number_text, percent_text

TOO_FAR_APART = " The outputs are too far apart to show the peaks."
_MOST_ROWS = 300
_OPEN_MAPS = 3
_MAP_ORDER = ("final_size", "peak", "total", "final", "early_extinction", "peak_time")


def default_baseline(ensemble: Ensemble) -> Baseline:
    """In a grid, one scenario would be a fair baseline for few of the others."""
    factors = ensemble.factors
    if "baseline" not in ensemble.scenarios and factors.cross:
        choices = [{f: v} for v in ("baseline", "none") for f in reversed(factors.axes)]
        for levels in [*choices, {factors.axes[-1]: factors.levels[factors.axes[-1]][0]}]:
            try:
                return Baseline.chosen(ensemble, levels)
            except InputError:
                continue
    first = "baseline" if "baseline" in ensemble.scenarios else ensemble.scenarios[0]
    return Baseline.chosen(ensemble, first)


def outcome_texts(measures: Measures, row: Any) -> tuple[str, str]:
    """An outcome's median and interval, or a chance."""
    ensemble = measures.ensemble
    if row.scenario in measures.unresolved.get((row.variable, row.outcome), ()):
        return UNRESOLVED, ""
    if np.isnan(row.mean):
        return NEVER if row.outcome == "first_above" else "undefined", ""
    if row.outcome in CHANCES:
        return chance_text(row.mean, row.mc_error, ensemble.runs), ""
    median, lower, upper = (
        time_text(ensemble, value) if row.outcome in TIMES else number_text(value, 3)
        for value in (row.median, row.lower, row.upper)
    )
    return median, f"{lower} to {upper}"


def meanings(measures: Measures, outcomes: pd.DataFrame, scenarios: list[str]) -> str:
    ensemble, found = measures.ensemble, {*outcomes["outcome"]}
    names = {*outcomes.loc[outcomes["outcome"].isin(["peak", "above"]), "variable"]}
    counts = "".join(
        f" {each.name} is counted{labels.suffix(ensemble, each)}."
        for each in measures.variables
        if each.name in names and each.is_count and labels.suffix(ensemble, each)
    )
    limits = {*map(measures.threshold, scenarios)} if "early_extinction" in found else ()
    texts = {
        "above": "A chance is the share of runs that are above the limit at any output time; ± is "
        "its Monte Carlo error.",
        "first_above": "The time of passing is that of the first output above the limit, among "
        "the runs that pass it. It may have been at any time since the output before.",
        "peak": "Peaks are the highest values seen at the output times.",
        "peak_time": "An outbreak that never takes off peaks early.",
        "final_size": "The final size is the number of infections by the end.",
        "early_extinction": "An early extinction is an outbreak that ends after at most "
        f"{listing((f'{n:,}' for n in sorted(limits)), 4)} infections"
        f"{', by the size of the population' * (len(limits) > 1)}; ± is its Monte Carlo error.",
    }
    return " ".join(text for outcome, text in texts.items() if outcome in found) + counts


@dataclass
class ScenarioSections:
    """`drawn` is the variable that is followed over time, and `going` the unfinished outbreaks."""

    measures: Measures
    outcomes: pd.DataFrame
    scenarios: list[str]
    baseline: Baseline
    drawn: str
    level: float
    going: Collection[str] = ()

    @property
    def ensemble(self) -> Ensemble:
        return self.measures.ensemble

    @cached_property
    def variable(self) -> Variable:
        return self.ensemble.choose_variables([self.drawn], ())[0]

    @property
    def coarse(self) -> bool:
        return (self.drawn, "peak") in self.measures.unresolved

    @property
    def running(self) -> bool:
        """Whether to draw totals so far, since the counts would show false peaks."""
        return self.coarse and self.variable.kind == "transition" and bool(self.scenarios[1:])

    @cached_property
    def grid(self) -> Grid | None:
        if not (self.ensemble.factors.cross or self.baseline.levels or self.running):
            return None
        grid = Grid.of(self.ensemble, self.ensemble.scenarios, list(self.baseline.levels))
        return grid if len(grid.columns) <= MOST_COLUMNS and len(grid.rows) <= _MOST_ROWS else None

    def html(self) -> Html:
        ensemble, tables = self.ensemble, FactorTables(self.ensemble.factors)
        effects = comparison_table(self.measures, self.baseline.pairs(self.scenarios), self.level)
        kept = self.outcomes[["variable", "outcome"]].drop_duplicates()
        effects = kept.merge(effects)
        curves = Curves.of_variable(
            ensemble, self.variable, self.scenarios, self.level, self.running, self.measures.above
        )
        return tag(
            "div",
            tables.key(),
            tables.filters(),
            self._maps(tables, effects),
            self._changes(tables, effects),
            self._each(tables, curves.of),
            self._multiples(tables, curves),
            passing_section(self.measures, self.scenarios, self.grid),
        )

    def _label(self, variable: str, outcome: str) -> str:
        return outcome_label(variable, outcome, self.measures.above)

    def _maps(self, tables: FactorTables, effects: pd.DataFrame) -> Html:
        if not (self.grid and self.grid.across):
            return Html()
        maps: list[Html] = []
        groups: Any = self.outcomes.groupby(["variable", "outcome"], sort=False)
        ranks = {outcome: at for at, outcome in enumerate(_MAP_ORDER)}
        for (variable, outcome), rows in sorted(groups, key=lambda g: ranks.get(g[0][1], -1)):
            if rows["mean"].nunique() + rows["mean"].hasnans < 2 and outcome != "above":
                continue
            note = meanings(self.measures, rows, self.scenarios)
            if outcome == "first_above":
                heat, chances = heat_of(self.measures, rows), groups.get_group((variable, "above"))
                texts = [f"in {percent(100 * p)} of runs" * (p > 0) for p in chances["mean"]]
            elif outcome in CHANCES + TIMES:
                heat = heat_of(self.measures, rows)
                texts = [
                    self._doubt(row) if outcome in CHANCES else "" for row in rows.itertuples()
                ]
            else:
                own = effects[(effects["variable"] == variable) & (effects["outcome"] == outcome)]
                heat = heat_of(self.measures, rows, own, self.baseline)
                texts = [*map(short_text, rows["mean"])]
                like = " with the same other factors" * bool(self.baseline.levels)
                note += f" Each cell has the change from the baseline{like}, and under it the mean."
            if outcome == "final_size" and self.going:
                note += " † marks an outbreak that is still going at the end."
                marks = (" †" * (name in self.going) for name in rows["scenario"])
                texts = [text + mark for text, mark in zip(texts, marks, strict=True)]
            remarks = dict(zip(rows["scenario"], texts, strict=True))
            parts = (
                tag("summary", heat.title),
                footnote(note.strip()),
                tables.heat_map(self.grid, heat, remarks),
            )
            shown = not maps or (len(maps) < _OPEN_MAPS and outcome != "peak_time")
            maps.append(tag("details", *parts, class_="map", open="" if shown else None))
        return section("At a glance", *maps)

    def _doubt(self, row: Any) -> str:
        if row.mean in (0, 1):
            return f"of {self.ensemble.runs:,} runs"
        return f"± {number_text(100 * row.mc_error, 2)}" if np.isfinite(row.mc_error) else ""

    def _changes(self, tables: FactorTables, effects: pd.DataFrame) -> Html:
        rows: dict[str, list[str]] = {name: [] for name in self.baseline.pairs(self.scenarios)}
        headings: dict[str, None] = {}
        wanted = (effects["measure"] != "ratio") & (effects["outcome"] != "early_extinction")
        for row in effects[wanted].itertuples():
            averted, chance = row.measure == "percent_averted", row.outcome in CHANCES
            days = row.outcome in TIMES and self.ensemble.start is not None
            unit = ", %" * averted + ", days" * days + ", points" * chance
            headings[self._label(row.variable, row.outcome) + unit] = None
            unresolved = self.measures.unresolved.get((row.variable, row.outcome), set())
            if unresolved & {row.scenario, self.baseline.of[row.scenario]}:
                rows[row.scenario].append(tag("td", UNRESOLVED, class_="blank"))
            elif row.outcome == "first_above" and np.isnan(row.estimate):
                rows[row.scenario].append(tag("td", "no pair passes", class_="blank"))
            else:
                rows[row.scenario].append(_change(row, -1 if averted else 100 if chance else 1))
        if not headings:
            return Html()
        return section(
            f"Changes from {self.baseline.name}",
            tables.table(list(headings), rows),
            footnote(
                "The change in the mean, ± its Monte Carlo error, which more runs would shrink. "
                f"Below it, the range that holds {percent_text(self.level)} of the "
                "changes in single pairs of runs, which more runs would not narrow. A change of "
                "−20% is 20% averted."
                + " Times of passing are compared in the pairs in which both runs pass."
                * bool(self.measures.above)
            ),
        )

    def _each(self, tables: FactorTables, curves: dict[str, np.ndarray]) -> Html:
        own = self.baseline.of if self.baseline.levels else dict.fromkeys(curves, "")
        scales: dict[str | None, tuple[float, float]] = {}
        for name, curve in curves.items():
            finite, (bottom, top) = curve[np.isfinite(curve)], scales.get(own.get(name), (0, 0))
            scales[own.get(name)] = finite.min(initial=bottom), finite.max(initial=top)
        start = int(not self.running and begins_empty(self.ensemble, self.variable))
        times = self.ensemble.times[start:]
        rows: dict[str, list[str]] = {
            name: [tag("td", page.sparkline(times, curve[:, start:], *scales[own.get(name)]))]
            for name, curve in curves.items()
        }
        labels: dict[str, None] = {}
        for row in self.outcomes.itertuples():
            value = row.mean if row.outcome in CHANCES else row.median
            rows[row.scenario].append(page.cell(*outcome_texts(self.measures, row), value))
            labels[self._label(row.variable, row.outcome)] = None
        scale = "the scale of their baseline" if self.baseline.levels else "one scale"
        first = f"{self.drawn} {'so far' if self.running else 'over time'}"
        return section(
            "Outcomes of each scenario",
            tag("div", tables.table([first, *labels], rows), class_="each"),
            footnote(
                f"Medians, with the range that holds {percent_text(self.level)} of runs. The "
                f"small charts share {scale}."
            ),
        )

    def _multiples(self, tables: FactorTables, curves: Curves) -> Html:
        if not self.grid:
            return Html()
        caption = f"The total of {self.drawn} so far" if self.running else self.drawn
        caption += ", with the median at each time as a line." if curves.level else "."
        caption += " Each chart has its own scale." * (len(curves.panels(self.grid)) > 1)
        caption += TOO_FAR_APART * (self.coarse and not self.running)
        return section("Over time", curves.html(self.grid, caption, tables.levels))


def _change(row: Any, scale: int) -> Html:
    """A change in percent reads the same way as the change itself: down is negative."""
    unit = "%" * (scale < 0)
    lower, upper = (signed(scale * end, unit) for end in (row.lower, row.upper)[:: np.sign(scale)])
    error = f" ± {number_text(abs(scale) * row.mc_error, 2)}" if np.isfinite(row.mc_error) else ""
    spread = "" if row.outcome in CHANCES else f"{lower} to {upper}"
    return page.cell(signed(scale * row.estimate, unit) + error, spread, scale * row.estimate)
