"""The rows of a table of transfers, in a form that is small, unchanging and quick to compare."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from simcore._errors import InputError, unknown

OUTSIDE = -1
MAX_ROWS = 100_000_000
MAX_MOVED = 10**15

_COLUMNS = {
    "time": np.float64,
    "source": np.int32,
    "target": np.int32,
    "count": np.float64,
    "choice": np.int32,
    "line": np.int32,
}
_STORED_TYPES = ("<i1", "<i2", "<i4", "<f8")
# Copies of a model that reach a process one by one share their table.
_unpacked: WeakValueDictionary[str, Movements] = WeakValueDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class Movements:
    """Rows in the order in which they apply.

    Attributes:
        labels: What `source` and `target` are positions in, unless they are OUTSIDE.
        choices: What `choice` is a position in: the labels that rows pick of other strata.
        line: Where each row stood, for messages, and `word` is what to call that.
    """

    labels: tuple[str, ...]
    choices: tuple[Mapping[str, str], ...]
    word: str
    time: np.ndarray
    source: np.ndarray
    target: np.ndarray
    count: np.ndarray
    choice: np.ndarray
    line: np.ndarray

    def __post_init__(self) -> None:
        for name, kind in _COLUMNS.items():
            column = np.ascontiguousarray(getattr(self, name), kind)
            column.flags.writeable = False
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Movements) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"<{len(self):,} rows>"

    def place(self, row: int) -> str:
        return f"{self.word} {self.line[row]}"

    @cached_property
    def first_rows(self) -> dict[tuple[int, str], int]:
        """The first row of each choice and way: "arrive", "leave" or "move"."""
        ways = ("move", "arrive", "leave")
        kinds = 3 * self.choice + (self.source == OUTSIDE) + 2 * (self.target == OUTSIDE)
        found, rows = np.unique(kinds, return_index=True)
        return {(int(k) // 3, ways[k % 3]): int(row) for k, row in zip(found, rows, strict=True)}

    def over(self, stratum: str, labels: tuple[str, ...]) -> Movements:
        """The same rows, for a stratum that may since have been given other labels."""
        if labels == self.labels:
            return self
        known = {label: position for position, label in enumerate(labels)}
        positions = np.array([*(known.get(label, len(labels)) for label in self.labels), OUTSIDE])
        ends = np.column_stack([self.source, self.target])
        for row, end in np.argwhere(positions[ends] == len(labels))[:1]:
            cause = unknown(f"{stratum} label", self.labels[ends[row, end]], labels)
            raise InputError(f"{self.place(row)}: {cause}")
        source, target = positions[ends].T
        return replace(self, labels=labels, source=source, target=target)

    @cached_property
    def text(self) -> str:
        """As `Model.to_dict` gives it. A compressor's output could differ between machines."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        columns["line"] = self.line - np.arange(len(self))
        head = {"format": 1, "labels": self.labels, "choices": self.choices, "word": self.word}
        return json.dumps(head | {name: _pack(column) for name, column in columns.items()})

    @staticmethod
    def from_text(text: str) -> Movements:
        if (found := _unpacked.get(text)) is None:
            try:
                found = _unpacked[text] = _from_text(text)
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                raise InputError(
                    "rows must be columns, or the unchanged text that a stored model holds. "
                    "A path goes under file."
                ) from None
            found.__dict__["text"] = text
        return found


def _from_text(text: str) -> Movements:
    stored = json.loads(text)
    columns = {name: _unpack(*stored[name]) for name in _COLUMNS}
    columns["line"] = columns["line"] + np.arange(len(columns["time"]))
    choices = tuple({str(s): str(label) for s, label in c.items()} for c in stored["choices"])
    labels = tuple(map(str, stored["labels"]))
    time, source, target, count, choice, _ = columns.values()
    # Compiled code takes these on trust.
    sound = (
        stored["format"] == 1
        and all(len(column) == len(time) for column in columns.values())
        and np.isfinite(time).all()
        and (time[1:] >= time[:-1]).all()
        and all(((c >= OUTSIDE) & (c < len(labels))).all() for c in (source, target))
        and (np.maximum(source, target) > OUTSIDE).all()
        and ((count >= 0) & (count <= MAX_MOVED) & (count == np.floor(count))).all()
        and ((choice >= 0) & (choice < len(choices))).all()
    )
    if not sound:
        raise ValueError
    return Movements(labels, choices, str(stored["word"]), **columns)


def _pack(column: np.ndarray) -> list[str]:
    """The values, and if they come in long runs, the length of each."""
    starts = np.flatnonzero(np.append(len(column) > 0, column[1:] != column[:-1]))
    if 4 * len(starts) > len(column):
        return [_encode(column)]
    return [_encode(column[starts]), _encode(np.diff(starts, append=len(column)))]


def _encode(values: np.ndarray) -> str:
    with np.errstate(invalid="ignore"):
        kind = next(kind for kind in _STORED_TYPES if (values.astype(kind) == values).all())
    return kind + base64.b64encode(values.astype(kind).tobytes()).decode()


def _unpack(values: str, lengths: str | None = None) -> np.ndarray:
    if lengths is None:
        return _decode(values)
    repeats = _decode(lengths)
    if repeats.sum() > MAX_ROWS:
        raise ValueError
    return np.repeat(_decode(values), repeats)


def _decode(text: str) -> np.ndarray:
    kind = _STORED_TYPES[_STORED_TYPES.index(text[:3])]
    return np.frombuffer(base64.b64decode(text[3:], validate=True), kind)
