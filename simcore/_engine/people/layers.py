"""A layer's arrays, in the form that `simcore._kernel.people.contacts` describes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simcore._declaration.columns import Columns
from simcore._engine.people.drawing import accumulated
from simcore._engine.tables.words import Tables
from simcore._errors import InputError
from simcore._expressions.matrix import Matrix
from simcore._shelf import Arrays, shelved

_FIELD_NAMES = {"weight": "weights", "start": "opens", "end": "closes"}


@dataclass(frozen=True)
class Links:
    """`blocks[a, b]` is the weight of each person of label b for one of label a."""

    arrays: Arrays
    period: float = 0.0
    blocks: np.ndarray | None = None

    def tables(self) -> Tables:
        tables, arrays = Tables(), self.arrays
        tables.update({_FIELD_NAMES.get(name, name): array for name, array in arrays.items()})
        tables.update({"grouped": "group_of" in arrays, "weighted": "weight" in arrays})
        tables.update({"timed": "start" in arrays, "period": self.period})
        tables.update({"label_count": 0 if self.blocks is None else len(self.blocks)})
        return tables

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each person, the weighted sum of their contacts' values."""
        first, members = self.arrays["first"], self.arrays["members"]
        if (groups := self.arrays.get("group_of")) is None:
            given = np.repeat(values, np.diff(first)) * self.arrays.get("weight", 1.0)
            return np.bincount(members, given, len(values))
        totals = np.bincount(groups, values, len(first) - 1)
        if (blocks := self.blocks) is not None:
            by_label = (blocks * totals[: len(blocks)]).sum(axis=1)
            return by_label[groups] - np.diag(blocks)[groups] * values
        return np.where(np.diff(first)[groups] > 1, totals[groups] - values, 0.0)

    def reached(self, people: int) -> np.ndarray:
        """Whether each person has any contact who can act on them."""
        if "group_of" in self.arrays:
            return self.sums(np.ones(people)) > 0
        found = np.zeros(people, bool)
        found[self.arrays["members"]] = True
        return found


def edge_links(edges: Columns, people: int) -> Links:
    arrays = edges.arrays
    _check_sound(arrays, people)

    def running() -> Arrays:
        wanted = {"cumulative": "weight", "latest": "end"}
        return {
            name: accumulated(arrays["first"], arrays[source], greatest=name == "latest")
            for name, source in wanted.items()
            if source in arrays
        }

    return Links({**arrays, **shelved(f"{edges.key}-running", running)}, edges.head["period"] or 0)


def _check_sound(arrays: Arrays, people: int) -> None:
    """Compiled code takes these on trust, and a stored model may have been edited."""
    first, members = arrays["first"], arrays["members"]
    extras = [array for name, array in arrays.items() if name in _FIELD_NAMES]
    sound = (
        first.dtype == members.dtype == np.int32
        and len(arrays) == 2 + len(extras)
        and ("start" in arrays) == ("end" in arrays)
        and (len(first), first[0], first[-1]) == (people + 1, 0, len(members))
        and (first[1:] >= first[:-1]).all()
        and 0 <= members.min(initial=0) <= members.max(initial=0) < people
        and all(array.dtype == float and array.shape == members.shape for array in extras)
    )
    if not sound:
        raise InputError("its stored edges are damaged.")


def grouped(members: np.ndarray, sizes: np.ndarray, people: int) -> dict[str, np.ndarray]:
    """Those who are no members are given a last group, which is empty."""
    group_of = np.full(people, len(sizes), np.int32)
    group_of[members] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    first = np.concatenate([[0], np.cumsum(sizes), [len(members)]]).astype(np.int32)
    return {"group_of": group_of, "first": first, "members": members.astype(np.int32)}


def groups_by(values: np.ndarray, among: np.ndarray) -> dict[str, np.ndarray]:
    """Equal values make a group, and a blank is in none."""
    members = np.flatnonzero(among & (values == values))
    members = members[np.argsort(values[members], kind="stable")]
    ordered = values[members]
    edges = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1, [len(members)]])
    return grouped(members, np.diff(edges), len(values))


def matrix_links(matrix: Matrix, labels: np.ndarray) -> Links:
    sizes, blocks = np.bincount(labels, minlength=matrix.size), np.zeros((matrix.size,) * 2)
    blocks[matrix.rows, matrix.columns] = matrix.weights / np.maximum(sizes, 1)[matrix.columns]
    others = np.maximum(sizes[:, None] - np.eye(matrix.size), 0)
    arrays = grouped(np.argsort(labels, kind="stable"), sizes, len(labels))
    return Links({**arrays, "cumulative": np.cumsum((blocks * others).T, axis=1)}, blocks=blocks)
