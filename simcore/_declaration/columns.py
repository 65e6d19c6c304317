"""Long columns of numbers as part of a model: unchanging, and quick to compare and to pass on."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from simcore._errors import InputError
from simcore._shelf import Arrays, checksum, fetch, is_large, shelved

_STORED_TYPE = re.compile(r"<i4|<i8|<f8|\|S\d+")
# Copies of a model that reach a process one by one share their columns.
_known: WeakValueDictionary[str, Columns] = WeakValueDictionary()


class Columns:
    """`head` is all that checking a model needs. Large arrays are stored as only their checksum.

    `notes` say where things stood in the file, for messages. They are not stored or compared.
    """

    def __init__(
        self, head: Mapping[str, Any], key: str, arrays: Arrays | None, notes: Any = None
    ) -> None:
        self.head, self.key, self._arrays, self.notes = head, key, arrays, notes or {}
        self._inline = arrays is not None and not is_large(arrays)

    @staticmethod
    def of(head: Mapping[str, Any], arrays: Arrays, notes: Any = None) -> Columns:
        key = checksum(arrays, json.dumps(head))
        kept = shelved(key, lambda: arrays) if is_large(arrays) else arrays
        for array in kept.values():
            array.flags.writeable = False
        found = _known[key] = Columns(head, key, kept, notes)
        return found

    @property
    def at_hand(self) -> bool:
        return self._arrays is not None

    @property
    def arrays(self) -> Arrays:
        if self._arrays is None:
            self._arrays = fetch(self.key)
        if self._arrays is None:
            raise InputError(
                "its table is too large to be stored with the model, and is not in the cache "
                "here. Run the model from its own file or program again. Workers on other "
                "machines need SIMCORE_CACHE_DIR to name a folder that they share."
            )
        return self._arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Columns) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return f"<{self.head['rows']:,} rows>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Columns.from_text, (self.text,)

    @cached_property
    def text(self) -> str:
        """As `Model.to_dict` gives it."""
        stored = {"format": 1, "checksum": self.key, "head": self.head}
        if self._inline:
            stored["arrays"] = {
                name: [array.dtype.str, base64.b64encode(array.tobytes()).decode()]
                for name, array in self.arrays.items()
            }
        return json.dumps(stored)

    @staticmethod
    def from_text(text: str) -> Columns:
        try:
            stored = json.loads(text)
            key, head = stored["checksum"], stored["head"]
            if stored["format"] != 1 or not re.fullmatch("[0-9a-f]{40}", key):
                raise ValueError
            if (found := _known.get(key)) is not None and found.head == head:
                return found
            if "arrays" not in stored:
                return _known.setdefault(key, Columns(head, key, None))
            arrays = {name: _decoded(*packed) for name, packed in stored["arrays"].items()}
            if (found := Columns.of(head, arrays)).key != key:
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                "expected columns, or the unchanged text that a stored model holds. "
                "A path goes under file."
            ) from None
        return found


def _decoded(kind: str, text: str) -> np.ndarray:
    if not _STORED_TYPE.fullmatch(kind):
        raise ValueError
    return np.frombuffer(base64.b64decode(text, validate=True), kind)
