"""A transmission tree, and the tables that come from it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import to_dates
from simcore.analysis._display.presentation import Presented
from simcore.analysis._trees.contacts import contacts_at_risk
from simcore.analysis._trees.dispersion import dispersion
from simcore.analysis._trees.linking import Linked, has_id
from simcore.analysis._trees.sources import Source
from simcore.runners._store.line_lists import choose_runs, choose_scenarios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_INFECTOR, NO_LAYER = "(no infector)", "(unknown)"
_CASES = ["scenario", "run", "time", "individual", "infector", "layer", "transition"]
_CASES += ["generation", "interval", "offspring", "censored", "counted"]


@dataclass(frozen=True, eq=False, repr=False)
class TransmissionTree(Presented):
    """The result of `transmission_tree`. Each table pools the runs of a scenario."""

    _source: Source
    _linked: Linked
    _every: float

    @cached_property
    def cases(self) -> pd.DataFrame:
        """Each infection, with its `generation`, the `interval` since its infector's, and its
        `offspring`. It is `censored` if it may have more, and `counted` if in the estimates."""
        cases = self._linked.cases
        return self._dated(cases[[name for name in _CASES if name in cases]].copy())

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The mean `R`, `variance` and negative-binomial `dispersion` of the counted cases'
        offspring, and the mean and standard deviation of the intervals to those."""
        rows, intervals = [], self.generation_intervals
        for name, cases in self._by_scenario():
            offspring = cases.loc[cases["counted"], "offspring"]
            own = intervals.loc[intervals["scenario"] == name, "interval"]
            rows.append(
                {
                    "scenario": name,
                    "cases": len(cases),
                    "censored": cases["censored"].sum(),
                    "counted": len(offspring),
                    "R": offspring.mean(),
                    "variance": offspring.var(),
                    "dispersion": dispersion(offspring.to_numpy()),
                    "interval_mean": own.mean(),
                    "interval_sd": own.std(),
                }
            )
        return pd.DataFrame(rows)

    @cached_property
    def offspring(self) -> pd.DataFrame:
        """How many of the counted `cases`, and what `share`, had each number of `offspring`."""
        parts = []
        for name, cases in self._by_scenario():
            counts = np.bincount(cases.loc[cases["counted"], "offspring"])
            columns = {"offspring": np.arange(len(counts)), "cases": counts}
            parts.append(
                pd.DataFrame({"scenario": name, **columns, "share": counts / counts.sum()})
            )
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def generation_intervals(self) -> pd.DataFrame:
        """Each infection that a counted case caused, with the `interval` between the two."""
        cases = self._linked.cases
        parent = cases["parent"].to_numpy()
        own = self.cases[(parent >= 0) & cases["counted"].to_numpy()[parent]]
        later = ["generation", "offspring", "censored", "counted"]
        return own.drop(columns=later).reset_index(drop=True)

    @cached_property
    def reproduction(self) -> pd.DataFrame:
        """`R`, the mean offspring of the `cases` infected from each `time` until the next.

        Where any are `censored`, it is too low.
        """
        cases = self._linked.cases
        # Rounding keeps a time such as 0.3 out of the period before it.
        periods = np.floor((cases["time"] / self._every).round(9)) * self._every
        table = cases.groupby(["scenario", periods], observed=True).agg(
            cases=("offspring", "size"),
            R=("offspring", "mean"),
            standard_error=("offspring", "sem"),
            censored=("censored", "sum"),
        )
        return self._dated(table.reset_index())

    @cached_property
    def layers(self) -> pd.DataFrame:
        """The `infections` in each layer, their `share` of all, and two attack rates.

        `attack_rate` is the share of everyone who was first infected there. `contacts` counts the
        pairs of a counted case and a contact who had not been infected before that case was, and
        `secondary_attack_rate` is the share of those in which the case infected the contact there.
        """
        source, parts = self._source, []
        people = source.request.model.people if source.request and not source.edited else None
        for name, cases in self._by_scenario():
            layer = self._layers_of(cases)
            counts = layer.value_counts(sort=False)
            table = pd.DataFrame({"infections": counts, "share": counts / (len(cases) or np.nan)})
            firsts = layer[~cases.duplicated(["run", "individual"])].value_counts()
            table["attack_rate"] = firsts / (people.size * len(source.runs) if people else np.nan)
            pairs = pd.DataFrame(self._contacts(name), ["contacts", "passed"], dtype=float).T
            table["contacts"] = pairs["contacts"]
            table["secondary_attack_rate"] = pairs["passed"] / pairs["contacts"]
            table = table[(counts > 0) | ~counts.index.isin([NO_INFECTOR, NO_LAYER])]
            parts.append(table.rename_axis("layer").reset_index())
            parts[-1].insert(0, "scenario", name)
        return pd.concat(parts, ignore_index=True).astype({"layer": str})

    def plot(
        self, *, scenario: str | None = None, run: int | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw one run against time, coloured by layer: by default, the first that has a case."""
        from simcore.analysis._display.tree_plot import plot_tree

        source, cases = self._source, self._linked.cases
        cases = cases[cases["scenario"].isin(choose_scenarios(scenario, source.scenarios))]
        cases = cases[cases["run"].isin(choose_runs(run, source.runs))]
        if cases.empty:
            raise InputError("nobody was infected there, so there is no tree to draw.")
        name, number = cases[["scenario", "run"]].iloc[0]
        cases = cases[(cases["scenario"] == name) & (cases["run"] == number)]
        parent = np.where(cases["parent"] < 0, -1, cases["parent"] - cases.index[0])
        title = [name] * (len(source.scenarios) > 1) + [f"run {number}"] * bool(source.runs.any())
        return plot_tree(
            cases.assign(
                parent=parent, layer=self._layers_of(cases), caused=has_id(cases["infector"])
            ),
            begin=source.request.settings.t0 if source.request else cases["time"].min(),
            start=source.start,
            title=", ".join([*title, f"{len(cases):,} case{'s' * (len(cases) > 1)}"]),
            ax=ax,
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        # The layers are left out, since they may need every run's network drawn again.
        text = "Offspring of the counted cases, and the generation intervals to them."
        return [(text, self.summary.set_index("scenario"))]

    def _by_scenario(self) -> list[tuple[str, pd.DataFrame]]:
        cases = self._linked.cases
        rows = cases.groupby("scenario", observed=True).indices
        return [(name, cases.iloc[rows.get(name, [])]) for name in self._source.scenarios]

    def _layers_of(self, cases: pd.DataFrame) -> pd.Series:
        layer = cases["layer"].astype("category")
        added = [name for name in (NO_LAYER, NO_INFECTOR) if name not in layer.cat.categories]
        layer = layer.cat.add_categories(added)
        return layer.mask(layer.isna() & ~has_id(cases["infector"]), NO_INFECTOR).fillna(NO_LAYER)

    def _contacts(self, scenario: str) -> dict[str, Any]:
        if not self._source.request or self._source.edited:
            return {}
        try:
            return contacts_at_risk(self._source, self._linked, scenario)
        except InputError as error:
            message = f"there are no secondary attack rates: {error}"
            warnings.warn(message, SimcoreWarning, stacklevel=4)
            return {}

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        if start := self._source.start:
            table.insert(list(table).index("time") + 1, "date", to_dates(table["time"], start))
        return table
