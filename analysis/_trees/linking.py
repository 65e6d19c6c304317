"""From the rows of a line list to cases, each joined to the infection that caused it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import shown
from simcore.analysis._trees.meanings import Meanings

NO_ROW = -1


class Linked(NamedTuple):
    """`cases` has each one's `parent` row. `first` has those seen to be infected with no row."""

    cases: pd.DataFrame
    first: pd.DataFrame


def has_id(ids: pd.Series) -> np.ndarray:
    return (ids >= 0 if ids.dtype.kind == "i" else ids.notna()).to_numpy()


def link(rows: pd.DataFrame, meanings: Meanings | None, scenarios: list[str]) -> Linked:
    """Without `meanings`, every row is an infection, and nothing says when a case ends."""
    rows = rows.assign(scenario=pd.Categorical(rows["scenario"].astype(object), scenarios))
    order = np.lexsort((rows["time"], rows["run"], rows["scenario"].cat.codes))
    rows = rows.iloc[order].reset_index(drop=True)
    size, (person, source) = len(rows), _people(rows)

    def among(names: frozenset[str]) -> np.ndarray:
        return rows["transition"].isin(names).to_numpy()

    begins = among(meanings.infections) if meanings else np.ones(size, bool)
    # Recorded dates are often equal, and their order in the table means nothing.
    step = np.arange(size) if meanings else np.unique(rows["time"], return_inverse=True)[1]
    ends = among(meanings.endings) if meanings else ~begins
    history = _History(np.flatnonzero(begins | ends), person, step)
    at = np.flatnonzero(begins)
    # An infector's offspring belong to their latest infection, unless that was over: events can
    # move people with no row to show it.
    parent = history.latest(source[at], step[at])
    rowless = (source[at] >= 0) & (parent == NO_ROW)
    if not meanings:  # Onsets can come in another order than infections did.
        parent[rowless] = history.following(source[at][rowless], step[at][rowless])
    number = np.full(size + 1, NO_ROW)
    number[at] = np.arange(len(at))
    cases = rows.iloc[at].reset_index(drop=True)
    parent, times = number[parent], cases["time"].to_numpy()
    cases = cases.assign(
        generation=_generations(cases, parent),
        interval=np.where(parent >= 0, times - times[parent], np.nan),
        offspring=np.bincount(parent[parent >= 0], minlength=len(at)),
        censored=~ends[at] & (history.following(person[at], step[at]) == NO_ROW),
        parent=parent,
    )
    shown_at = np.flatnonzero(among(meanings.symptoms)) if meanings else at[:0]
    shown_at = shown_at[_History(at, person, step).latest(person[shown_at], shown_at) == NO_ROW]
    first = [
        rows.iloc[shown_at][["scenario", "run", "individual"]],
        cases.loc[rowless & (parent == NO_ROW), ["scenario", "run", "infector"]].rename(
            columns={"infector": "individual"}
        ),
    ]
    return Linked(cases, pd.concat(first).drop_duplicates())


def _people(rows: pd.DataFrame) -> list[np.ndarray]:
    """Numbers for individuals and infectors that differ between runs. Nobody is -1."""
    ids = pd.concat([rows["individual"], rows["infector"]], ignore_index=True)
    run = rows.groupby(["scenario", "run"], observed=True).ngroup().to_numpy(np.int64)
    codes = pd.factorize(np.tile(run, 2) * (len(ids) + 1) + pd.factorize(ids)[0] + 1)[0]
    return np.split(np.where(has_id(ids), codes, -1), 2)


class _History:
    """Some rows, for finding a person's nearest before or after a step."""

    def __init__(self, rows: np.ndarray, person: np.ndarray, step: np.ndarray) -> None:
        self._span = len(step) + 1
        keys = person[rows] * self._span + step[rows]
        order = np.argsort(keys, kind="stable")
        # One more at the end stands for nothing found, on either side.
        self._keys, self._rows = keys[order], np.append(rows[order], NO_ROW)
        self._people = np.append(person[rows][order], -2)

    def latest(self, person: np.ndarray, step: np.ndarray) -> np.ndarray:
        return self._found(person, step, -1)

    def following(self, person: np.ndarray, step: np.ndarray) -> np.ndarray:
        return self._found(person, step, 0)

    def _found(self, person: np.ndarray, step: np.ndarray, shift: int) -> np.ndarray:
        at = self._keys.searchsorted(person * self._span + step, "right") + shift
        return np.where(self._people[at] == person, self._rows[at], NO_ROW)


def _generations(cases: pd.DataFrame, parent: np.ndarray) -> np.ndarray:
    """By doubling, since one chain may be very long."""
    depth, above = has_id(cases["infector"]).astype(np.int64), parent.copy()
    for _ in range(len(parent).bit_length() + 1):
        going = np.flatnonzero(above >= 0)
        depth[going], above[going] = depth[going] + depth[above[going]], above[above[going]]
    for row in above[above >= 0][:1]:
        who: Any = cases["individual"].iloc[[row]].tolist()[0]
        raise InputError(f"the infectors go round in a circle, through {shown(who)}.")
    return depth


def joined(parts: list[Linked]) -> Linked:
    offsets = np.cumsum([0, *(len(part.cases) for part in parts)])
    for part, offset in zip(parts, offsets, strict=False):
        part.cases.loc[part.cases["parent"] >= 0, "parent"] += offset
    cases = pd.concat([part.cases for part in parts], ignore_index=True)
    return Linked(cases, pd.concat([part.first for part in parts], ignore_index=True))
