"""The weights of a pool's members: equal, given, or earned by earlier forecasts."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Format, fold, listing, located, read_table, shown, unknown
from simcore.analysis._filtering.regions import region_key
from simcore.analysis._series.columns import split_column

_WHO, _SCORE = "forecaster", "wis"
_LABELS = ["region", "variable", "series", "as_of"]


def weigh(weights: Any, names: Sequence[str], variables: Sequence[str], origin: Any) -> np.ndarray:
    """Shares that add up to 1. `origin` is the pool's, as a date if it has one."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(weights, pd.Series):
        weights = weights.to_dict()
    if isinstance(weights, list | tuple | np.ndarray):
        if len(weights) != len(names):
            raise InputError(f"there are {len(weights)} weights for {len(names)} forecasts.")
        weights = dict(zip(names, weights, strict=True))
    if not isinstance(weights, Mapping):
        scores = _scores(weights)
        return _earned({n: _own(scores, n, None) for n in names}, variables, origin)
    for name in weights.keys() - {*names}:
        raise unknown("member", name, names)
    if lacking := [name for name in names if name not in weights]:
        raise InputError(f"there is no weight for {listing(map(repr, lacking))}.")
    if not any(isinstance(each, Real) for each in weights.values()):
        return _earned({n: _own(_scores(weights[n]), n, "model") for n in names}, variables, origin)
    given = [weights[name] for name in names]
    if not (all(isinstance(w, Real) and 0 <= float(w) < math.inf for w in given) and any(given)):
        raise InputError(f"they must be numbers from 0 up, and not all 0, not {shown(given)}.")
    return np.array(given, dtype=float) / sum(given)


def _scores(given: Any) -> pd.DataFrame:
    scores = _read(given) if isinstance(given, str | os.PathLike) else given
    scores = getattr(scores, "scores", scores)
    if not isinstance(scores, pd.DataFrame):
        raise InputError(f"expected numbers, or a backtest or its scores, not {shown(given)}.")
    if not ({_WHO, _SCORE, "origin"} <= {*scores} and {"date", "time"} & {*scores}):
        raise InputError(f"scores need the columns {_WHO}, origin, date or time, and {_SCORE}.")
    return scores


def _read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Dates are read as those of data are, since a wrong guess would let later outcomes count."""
    columns: dict[str, Any] = {}
    with located(path):
        table = read_table(path, Format(adjustable=False))
        names = list(map(fold, table.columns))
        for position, name in enumerate(names):
            if name in ("origin", "date") and "date" in names:
                # Codes such as 45306 are read as dates only under a name that says so.
                columns[name] = table.dates(table.add(f"{name} date", table.text(position)))
            elif name in ("origin", "time", _SCORE):
                columns[name] = table.numbers(position)
            else:
                columns[name] = table.text(position)
    return pd.DataFrame(columns)


def _own(scores: pd.DataFrame, name: str, default: str | None) -> pd.DataFrame:
    known = list(scores[_WHO].unique())
    if name not in known and default not in known:
        raise InputError(
            f"the scores are of {listing(map(repr, known))}, and not of {name!r}. Name the "
            "members as those are, or give each its own backtest, as in {name: tested, ...}."
        )
    return scores[scores[_WHO] == (name if name in known else default)]


def _earned(scores: Mapping[str, pd.DataFrame], variables: Sequence[str], origin: Any) -> Any:
    """In inverse proportion to the mean score, over the settled tasks that all members share."""
    tables = {}
    for name, own in scores.items():
        with located(repr(name)):
            tables[name] = _settled(own, variables, origin)
    # A lone series may go by its observation's name in one table, and by "value" in another.
    several = any(own["variable"].nunique() > 1 for own in tables.values())
    keys = [*["variable"] * several, "place", "origin", "end"]
    columns = {name: own.groupby(keys)[_SCORE].mean() for name, own in tables.items()}
    shared = pd.concat(columns, axis=1, join="inner").dropna()
    if shared.empty:
        message = (
            "no forecast that all members share had its outcome by the origin, so the weights "
            "are equal."
        )
        warnings.warn(message, SimcoreWarning, stacklevel=4)
        return np.full(len(scores), 1 / len(scores))
    means = shared.mean().to_numpy()
    skill = (means == 0) * 1.0 if (means == 0).any() else 1 / means
    return skill / skill.sum()


def _settled(scores: pd.DataFrame, variables: Sequence[str], origin: Any) -> pd.DataFrame:
    """The scores of these variables whose outcomes were known, with their `place` and `end`."""
    dated = isinstance(origin, np.datetime64)
    if (column := "date" if dated else "time") not in scores:
        raise InputError(f"the forecasts have {column}s, but these scores do not.")
    own = scores.reindex(columns=_LABELS).astype(object).fillna("").astype(str)
    try:
        for name, source in {"origin": "origin", "end": column}.items():
            cells = scores[source]
            own[name] = pd.to_datetime(cells, format="ISO8601") if dated else pd.to_numeric(cells)
    except (TypeError, ValueError):
        raise InputError(f"the scores' origin and {column} must be {column}s.") from None
    if own.duplicated().any():
        raise InputError("some forecasts are scored twice.")
    own = own.assign(place=_places(own), **{_SCORE: scores[_SCORE].astype(float)})
    if (pooled := own["variable"].isin(variables)).any():
        own = own[pooled]
    return own[(own["end"] <= origin) & (own["origin"] < origin)]


def _places(scores: pd.DataFrame) -> list[str]:
    """The same text whether a place was a region, a stratum's label, or part of a column's name."""

    @cache
    def place(region: str, series: str, is_label: bool) -> str:
        outer = [region_key(label) for label in region.split(", ") if label]
        inner = [region_key(label) for label in split_column(series)[1] or [series] * is_label]
        return ", ".join(outer if inner == outer else outer + inner)

    varies = scores.groupby(["variable", "region"])["series"].transform("nunique") > 1
    return list(map(place, scores["region"], scores["series"], varies))
