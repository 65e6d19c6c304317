"""Scenarios on a page by their factors: columns, filters and heat maps."""

import json
from collections.abc import Iterable, Mapping, Sequence

from simcore.analysis._display import page, style
from simcore.analysis._display.heat import Heat
from simcore.analysis._display.page import Html, tag
from simcore.analysis._ensembles.factors import Factors
from simcore.analysis._ensembles.grid import Grid

_MOST_FACTORS = 8
_MOST_PARAMETERS = 20
_MOST_LEVELS = 200  # in a filter's menu
_FEW_SCENARIOS = 6
_FEW_COLUMNS = 3  # which fit beside their row's name on a phone
_NOT_SET = "–"


class FactorTables:
    def __init__(self, factors: Factors) -> None:
        self._factors = factors
        self._place = {name: at for at, name in enumerate(factors.scenarios)}
        many = len(factors.scenarios) > _FEW_SCENARIOS or factors.cross
        shown = factors.varying if many or all(factors.spelt) else []
        if any(factors.spelt):  # the parameters in bundles would repeat them
            own = {*factors.axes, *factors.named, *factors.labels}
            shown = [name for name in shown if name in own]
        self._shown = shown[:_MOST_FACTORS]
        # A name that the columns spell out is left out.
        self._spelt = [spelt and 0 < len(shown) <= _MOST_FACTORS for spelt in factors.spelt]
        self._menus = {
            name: {level: at for at, level in enumerate(levels)}
            for name in self._shown
            if many and len(levels := factors.distinct(name)) <= _MOST_LEVELS
        }

    def key(self) -> Html:
        """The parameters that each name stands for, which the columns do not show."""
        factors, tables = self._factors, []
        hidden = {
            name: [level or ("the model's" if own is None else "its own") for level, own in column]
            for name, column in factors.settings.items()
            if name not in self._shown and column.count(column[0]) < len(column)
        }
        names = {name: factors.levels[name] for name in self._shown if name in factors.labels}
        for heading, levels in (names or {"Scenario": factors.scenarios}).items():
            own = {
                name: dict(pairs)
                for name, texts in hidden.items()
                if len(pairs := {*zip(levels, texts, strict=True)}) == len({*levels})
            }
            if 0 < len(own) <= _MOST_PARAMETERS and len({*levels}) <= _MOST_LEVELS:
                rows = [
                    [level or _NOT_SET, *(tag("td", texts[level]) for texts in own.values())]
                    for level in dict.fromkeys(levels)
                ]
                tables.append(page.table([heading, *own], rows))
        summary = tag("summary", "What the names stand for")
        return tag("details", summary, *tables, class_="key") if tables else Html()

    def filters(self) -> Html:
        """The script fills this. Without it, there is nothing to see that would not work."""
        menus = [[name, [level or _NOT_SET for level in own]] for name, own in self._menus.items()]
        return tag("div", class_="filters", data_factors=json.dumps(menus)) if menus else Html()

    def levels(self, scenarios: Iterable[str]) -> str:
        """The place in each menu of the level that these scenarios share, if they share one."""
        places, found = [self._place[name] for name in scenarios], []
        for name, ranks in self._menus.items():
            own = {self._factors.levels[name][at] for at in places}
            found.append(ranks[own.pop()] if len(own) == 1 else None)
        return json.dumps(found, separators=(",", ":"))

    def table(self, headings: Sequence[str], cells: Mapping[str, Sequence[str]]) -> Html:
        """A row for each scenario, which begins with its factors, and any name of its own."""
        factors, named, rows = self._factors, not all(self._spelt), []
        for name, own in cells.items():
            at = self._place[name]
            words = ["" if self._spelt[at] else name] * named
            first, *rest = words + [factors.levels[f][at] or _NOT_SET for f in self._shown]
            rows.append([first, *map(_level_cell, rest), *own])
        leading = ["Scenario"] * named + self._shown
        levels = [self.levels([name]) for name in cells]
        table = page.table([*leading, *headings], rows, levels, len(leading), stacks=True)
        return table if named else tag("div", table, class_="by-factor")

    def heat_map(self, grid: Grid, heat: Heat, remarks: Mapping[str, str]) -> Html:
        """A table with colours, which needs no script and can be read aloud or copied."""
        columns = {
            column: self.levels(row[column] for row in grid.rows.values() if column in row)
            for column in grid.columns
        }

        def cell(name: str | None, column: str) -> Html:
            levels = columns[column]
            if name is None:
                return tag("td", data_levels=levels)
            look = f"background:{heat.colour(name)};color:{style.ink_on(heat.colour(name))}"
            text = heat.brief(name), tag("small", remarks[name])
            return tag("td", *text, style=look, data_levels=levels, data_of=column or _NOT_SET)

        head = (
            tag("th", c or _NOT_SET, scope="col", data_levels=own) for c, own in columns.items()
        )
        rows = (
            tag(
                "tr",
                tag("th", ", ".join(grid.parts(key)), scope="row"),
                *(cell(row.get(column), column) for column in columns),
                data_levels=self.levels(row.values()),
            )
            for key, row in grid.rows.items()
        )
        corner = tag("th", f"{grid.across} →" * bool(grid.across))
        table = tag("table", tag("thead", tag("tr", corner, *head)), tag("tbody", *rows))
        return tag("div", table, class_="table heat" + " wraps" * (len(columns) > _FEW_COLUMNS))


def _level_cell(level: str) -> Html:
    try:
        return tag("td", level, class_="words", data_value=float(level))
    except ValueError:
        return tag("td", level, class_="words")
