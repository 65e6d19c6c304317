"""Who the people are: the section [people], and their ids."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from simcore._declaration.columns import Columns
from simcore._declaration.parameters import file_path
from simcore._declaration.values import check_whole, freeze, from_table
from simcore._errors import InputError, located, shown
from simcore._tables.grid import clean
from simcore._tables.numbers import to_number

MAX_PEOPLE = 1_000_000_000
NOBODY = -1


@dataclass(frozen=True)
class People:
    """As declared. Once it has been read, any `rows` are `Columns` and there is no `file`."""

    count: Any = None
    file: Any = None
    rows: Any = None
    seed: Any = None

    @property
    def size(self) -> int:
        return self.count if self.rows is None else self.rows.head["rows"]

    @property
    def id_key(self) -> str:
        """The same wherever the ids are."""
        return "" if self.rows is None else self.rows.head["ids"]

    @property
    def ids(self) -> np.ndarray | None:
        """In rising order, as whole numbers or UTF-8. None stands for 0, 1, 2 and so on."""
        return self.rows.arrays["id"] if self.id_key else None

    def find_numbers(self, values: np.ndarray) -> np.ndarray:
        """The position of each of these ids, or NOBODY."""
        ids = self.ids
        if ids is not None and ids.dtype.kind == "S":
            distinct, codes = np.unique(values, return_inverse=True)
            return self.find_texts(f"{value:.16g}" for value in distinct)[codes]
        if ids is not None:
            return _positions(ids, values)
        known = (values >= 0) & (values < self.size)
        if values.dtype.kind == "f":
            known &= values == np.floor(values)
        positions = np.full(len(values), NOBODY, np.int32)
        np.copyto(positions, values, "unsafe", known)
        return positions

    def find_texts(self, texts: Iterable[str]) -> np.ndarray:
        ids = self.ids
        if ids is not None and ids.dtype.kind == "S":
            return _positions(ids, np.array([text.encode() for text in texts], "S"))
        return self.find_numbers(np.array([to_number(text, ".") for text in texts], float))

    def id_text(self, position: int) -> str:
        ids = self.ids
        own = int(position) if ids is None else ids[position].item()
        return shown(own.decode() if isinstance(own, bytes) else own)


@dataclass(frozen=True)
class Chosen:
    """The people with whom a compartment begins."""

    people: tuple[int | str, ...]


def read_people(table: Any, folder: Path) -> People | None:
    if table is None:
        return None
    if isinstance(table, Integral):
        table = {"count": table}
    given = People(rows=table) if hasattr(table, "columns") else from_table(People, table)
    seed = None if given.seed is None else check_whole("seed", given.seed, 0, 2**63 - 1)
    if sum(each is not None for each in (given.count, given.file, given.rows)) != 1:
        raise InputError("give exactly one of count, file and rows.")
    if given.count is not None:
        return People(check_whole("count", given.count, 1, MAX_PEOPLE), seed=seed)
    if isinstance(given.rows, Columns):
        return People(rows=given.rows, seed=seed)
    if isinstance(given.rows, str | Path):
        return People(rows=Columns.from_text(str(given.rows)), seed=seed)
    from simcore._declaration.people.people_tables import read_rows

    if given.file is None:
        return People(rows=read_rows(given.rows), seed=seed)
    with located(given.file):
        return People(rows=read_rows(file_path(folder, given.file)), seed=seed)


def is_chosen(count: Any) -> bool:
    return isinstance(count, Chosen) or (isinstance(count, Mapping) and [*count] == ["people"])


def read_chosen(count: Any) -> Chosen:
    ids = freeze(from_table(Chosen, count).people)
    ids = ids if isinstance(ids, tuple) else (ids,)
    for each in ids:
        if not isinstance(each, int | str) or isinstance(each, bool):
            raise InputError(f"people must be a list of ids, but it has {shown(each)}.")
    return Chosen(ids)


def find_chosen(people: People, chosen: Mapping[str, Chosen]) -> dict[str, np.ndarray]:
    """The positions of each compartment's people, in rising order."""
    found: dict[str, np.ndarray] = {}
    homes: dict[int, str] = {}
    for name, each in chosen.items():
        positions = people.find_texts(clean(str(own)) for own in each.people)
        for own, position in zip(each.people, positions.tolist(), strict=True):
            if position == NOBODY:
                raise InputError(f"compartments.{name}: {unknown_id(people, shown(own))}")
            if position in homes:
                raise InputError(
                    f"compartments.{name}: person {shown(own)} is in {homes[position]} already."
                )
            homes[position] = name
        found[name] = np.sort(positions)
    return found


def unknown_id(people: People, text: str) -> str:
    if people.rows is None:
        return f"nobody has the id {text}. The ids are 0 to {people.size - 1:,}."
    return f"nobody has the id {text} in the table of people."


def _positions(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    positions = np.searchsorted(ids, wanted).clip(max=len(ids) - 1).astype(np.int32)
    positions[ids[positions] != wanted] = NOBODY
    return positions
