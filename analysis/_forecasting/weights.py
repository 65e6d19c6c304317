"""The weights of a pool's members: equal, given, or earned by earlier forecasts."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing, located, shown, unknown
from simcore.analysis._series.plain_table import read_table

_WHO, _SCORE = "forecaster", "wis"
_TASK = ("region", "variable", "series", "as_of", "origin", "horizon")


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
    scores = read_table(given) if isinstance(given, str | os.PathLike) else given
    scores = getattr(scores, "scores", scores)
    if not isinstance(scores, pd.DataFrame):
        raise InputError(f"expected numbers, or a backtest or its scores, not {shown(given)}.")
    if not ({_WHO, _SCORE, "origin"} <= {*scores} and {"date", "time"} & {*scores}):
        raise InputError(f"scores need the columns {_WHO}, origin, date or time, and {_SCORE}.")
    return scores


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
    keys = [key for key in (*_TASK, "date", "time") if all(key in s for s in scores.values())]
    columns = {}
    for name, own in scores.items():
        with located(repr(name)):
            own = _settled(own, origin)
            if "variable" in own and own["variable"].isin(variables).any():
                own = own[own["variable"].isin(variables)]
            if own.duplicated(keys).any():
                raise InputError(f"some forecasts are scored twice, by {listing(keys)}.")
            columns[name] = own.set_index(keys)[_SCORE].astype(float)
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


def _settled(scores: pd.DataFrame, origin: Any) -> pd.DataFrame:
    dated = isinstance(origin, np.datetime64)
    if (column := "date" if dated else "time") not in scores:
        raise InputError(f"the forecasts have {column}s, but these scores do not.")
    try:
        read: Any = pd.to_datetime if dated else pd.to_numeric
        scores = scores.assign(**{name: read(scores[name]) for name in ("origin", column)})
    except (TypeError, ValueError):
        raise InputError(f"the scores' origin and {column} must be {column}s.") from None
    return scores[(scores[column] <= origin) & (scores["origin"] < origin)]
