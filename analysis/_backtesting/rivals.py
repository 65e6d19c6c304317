"""Other teams' forecasts, on the tasks of a backtest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import located
from simcore.analysis._backtesting.baseline import BASELINE
from simcore.analysis._backtesting.existing import scores_of
from simcore.analysis._backtesting.outcomes import Outcomes
from simcore.analysis._backtesting.tasks import read_forecasts
from simcore.analysis._backtesting.trials import Trial
from simcore.analysis._filtering.regions import region_key


class Rivals:
    """They are read and checked before the first fit, so that a slip in them costs no time."""

    def __init__(
        self, others: Any, target: Any, frame: pd.DataFrame, trials: Sequence[Trial], level: float
    ) -> None:
        self._outcomes = outcomes = Outcomes(frame)
        with located("others"):
            if outcomes.dated != (trials[0].case.model.start is not None):
                raise InputError("the model needs a start if the data have dates, and not if not.")
            # A region's reports begin with the first row of the table.
            origins = {(-1 if t.issue is None else t.issue, t.rows - 1) for t in trials}
            issues = {row: issue for issue, row in sorted(origins, reverse=True)}
            found, self.levels, self.notes = read_forecasts(others, outcomes, target, issues)
            found = [
                each.only(pd.MultiIndex.from_frame(each.tasks[["issue", "origin"]]).isin(origins))
                for each in found
            ]
            found = [each for each in found if len(each.tasks)]
            if not found:
                raise InputError(
                    "none was made from any of these origins. Give as origins their reference "
                    "dates if the data have issues, and otherwise the last rows that they saw."
                )
            for name in {n for f in found for n in f.tasks["forecaster"]} & {"model", BASELINE}:
                raise InputError(
                    f"the name {name!r} is taken. Give another, as in {{name: forecasts}}."
                )
            self._scores = scores_of(found, outcomes, level, self.levels)

    def beside(self, scores: pd.DataFrame) -> pd.DataFrame:
        """The backtest's scores, followed by the others' for the same tasks."""
        names = [key for key in ("region", "variable", "series") if key in scores]
        times = [key for key in ("as_of", "origin", "date", "time") if key in scores]
        tasks = scores.loc[scores["forecaster"] == "model", [*names, *times, "horizon"]]
        series = tasks[names].drop_duplicates()
        series["column"] = [self._column(row) for row in series.to_dict("records")]
        theirs = self._scores.drop(columns=["region", "variable", "series", "horizon"])
        theirs = (
            theirs.astype(tasks[times].dtypes).merge(tasks.merge(series)).drop(columns="column")
        )
        if theirs.empty:
            self.notes.append("No other forecast is for the same place and date as the model's.")
        return pd.concat([scores, theirs], ignore_index=True)

    def _column(self, row: Mapping[str, str]) -> int:
        known = self._outcomes.catalogue
        if "region" not in row:
            return int(np.argmax(known["series"] == row["series"]))
        labels = known["region"].where(known["region"] != "", known["series"]).map(region_key)
        named = known["variable"] == row["series"] if row["series"] else True
        return int(np.argmax((labels == region_key(row["region"])) & named))
