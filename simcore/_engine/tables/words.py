"""The Python side of the kernel's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore._kernel.layout import FIELDS

_POSITIONS = {name: position for position, name in enumerate(FIELDS)}
_ARRAY_TYPES = {"bytes": np.uint8, "ints": np.int32, "longs": np.int64, "floats": np.float64}


class Tables:
    """One word for each field, and the arrays whose addresses they hold. Unset fields are 0."""

    def __init__(self, like: "Tables | None" = None) -> None:
        self.words: np.ndarray = like.words.copy() if like else np.zeros(len(FIELDS), np.int64)
        self.values: dict[str, Any] = dict(like.values) if like else {}

    def update(self, fields: Mapping[str, Any]) -> None:
        for name, value in fields.items():
            kind, position = FIELDS[name], _POSITIONS[name]
            if kind in _ARRAY_TYPES:
                value = np.ascontiguousarray(value, _ARRAY_TYPES[kind])
                self.words[position] = value.ctypes.data
            else:
                self.words.view(np.float64 if kind == "float" else np.int64)[position] = value
            self.values[name] = value

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


def aligned_zeros(count: int) -> np.ndarray:
    """Zeros that start on a boundary wide enough for any row of lanes."""
    buffer = np.zeros(count + 32)
    return buffer[-buffer.ctypes.data % 256 // 8 :][:count]
