"""Scores of forecasts, and their means over the tasks that the forecasters share."""

from __future__ import annotations

import html
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcore import InputError
from simcore._inputs import listing, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHO, _MODEL, _BASELINE = "forecaster", "model", "baseline"
_TASK = ("region", "variable", "series", "as_of", "origin", "date", "time")
_SCORES = ["wis", "crps", "coverage_50", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest` and `score_forecasts`.

    Attributes:
        scores: A row for each forecaster ("model", "baseline" or another), origin, series and
            horizon.
        warnings: What went wrong at each origin, and what was left out.
        seed: The seed that was used.
        level: The interval of `coverage`.
    """

    scores: pd.DataFrame
    warnings: tuple[str, ...]
    seed: int
    level: float = 0.95

    @property
    def summary(self) -> pd.DataFrame:
        """Mean scores by variable and horizon. A `relative_wis` below 1 beats the baseline.

        With forecasters other than a model and the baseline, it is `compare("horizon")`.
        """
        if set(self.scores[_WHO]) != {_MODEL, _BASELINE}:
            return self.compare("horizon")
        means = self.compare(["variable", "horizon"])
        own, flat = means.loc[_MODEL], means.loc[_BASELINE]
        table = own[[*_SCORES, "relative_wis", "forecasts"]].join(
            flat[_SCORES].add_prefix("baseline_")
        )
        return table.join(own[["log_wis", "relative_log_wis"]])

    def compare(
        self,
        by: Any = (),
        *,
        against: str = _BASELINE,
        forecasters: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Each forecaster's mean scores, over the tasks that all of them have.

        Args:
            by: Columns of `scores`, such as "horizon", "origin" or "region", or a Series of labels
                for its rows, such as seasons. Several variables are always kept apart.
            against: The forecaster by whose means `relative_wis` and `relative_log_wis` divide.
            forecasters: Those to compare with it. Fewer may share more tasks.
        """
        shared = self._shared(against, forecasters)
        keys = list(by) if isinstance(by, list | tuple) else [by]
        named = [key for key in keys if isinstance(key, str)]
        for key in named:
            if key not in shared or key == _WHO:
                raise unknown("column", key, [c for c in (*_TASK, "horizon") if c in shared])
        if "variable" not in named and shared["variable"].nunique() > 1:
            keys.insert(0, "variable")
        groups = shared.groupby([_WHO, *keys])
        means = groups[[*_SCORES, "log_wis"]].mean()
        own = means[["wis", "log_wis"]]
        yardstick = own.loc[against].reindex(own.index.droplevel(0)) if keys else own.loc[against]
        relative = (own / yardstick.to_numpy()).add_prefix("relative_")
        return pd.concat([relative, means], axis=1).assign(forecasts=groups.size())

    def plot(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        against: str = _BASELINE,
        forecasters: Sequence[str] | None = None,
        log: bool = False,
    ) -> Figure:
        """Draw skill and coverage by date, horizon and region, as `compare` gives them.

        Args:
            out: A .png, .svg or .pdf file to write.
            log: Show the skill on the scale of log(x + 1).
        """
        from simcore.analysis._display.skill_plots import skill_figure
        from simcore.analysis._display.style import save_figure

        places = [key for key in ("region", "series") if key in self.scores]
        places = [key for key in places if self.scores.groupby("variable")[key].nunique().max() > 1]
        tables = {
            key: self.compare(key, against=against, forecasters=forecasters)
            for key in ("origin", "horizon", *places[:1])
        }
        figure = skill_figure(
            tables, list(self.scores[_WHO].unique()), against, self.level, log=log
        )
        if out is not None:
            save_figure(figure, out)
        return figure

    def _shared(self, against: str, forecasters: Sequence[str] | None) -> pd.DataFrame:
        known = list(self.scores[_WHO].unique())
        chosen = [forecasters] if isinstance(forecasters, str) else forecasters or known
        for name in (chosen := list(dict.fromkeys([*chosen, against]))):
            if name not in known:
                raise unknown(_WHO, name, known)
        scores = self.scores[self.scores[_WHO].isin(chosen)]
        tasks = scores.groupby([key for key in _TASK if key in scores], dropna=False)
        if not (shared := tasks[_WHO].transform("size") == len(chosen)).any():
            fewest = listing(map(repr, scores[_WHO].value_counts().index[::-1]), 3)
            raise InputError(
                f"no task was forecast by all of {fewest}. Choose some with forecasters "
                "(--forecaster) in compare or plot."
            )
        return scores[shared]

    def _shown(self, form: str) -> tuple[str, list[str]]:
        notes = [f"Warning: {text}" for text in self.warnings]
        try:
            plain = set(self.scores[_WHO]) == {_MODEL, _BASELINE}
            table = self.summary if plain else self.compare()
        except InputError as error:
            return "", [f"Warning: {error}", *notes]
        return getattr(table, form)(float_format="{:.3g}".format), notes

    def __repr__(self) -> str:
        table, notes = self._shown("to_string")
        return "\n".join([table, *notes])

    def _repr_html_(self) -> str:
        table, notes = self._shown("to_html")
        return "".join([table, *(f"<p>{html.escape(text)}</p>" for text in notes)])
