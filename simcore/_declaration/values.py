"""Checks and conversions shared by every part of a declaration."""

import dataclasses
import datetime
import math
import unicodedata
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from simcore._dates import to_time
from simcore._declaration.columns import Columns
from simcore._declaration.movements import Movements
from simcore._errors import InputError, shown, unknown
from simcore._expressions.parser import KEYWORDS

T = TypeVar("T")
MAX_DEPTH = 32


class FrozenMapping(Mapping[str, T]):
    """An ordered mapping that cannot be changed, and can be hashed and pickled."""

    def __init__(self, items: Any = ()) -> None:
        self._items: dict[str, T] = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def freeze(value: Any, depth: int = 0) -> Any:
    """Copy nested data into immutable containers of plain Python values."""
    if depth > MAX_DEPTH:
        raise InputError(f"values are nested deeper than the limit of {MAX_DEPTH} levels.")
    if isinstance(value, np.datetime64 | np.ndarray) and value.dtype.kind == "M":
        value = value.astype("datetime64[us]")
    if isinstance(value, Mapping):
        return FrozenMapping((str(k), freeze(v, depth + 1)) for k, v in value.items())
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(freeze(item, depth + 1) for item in value)
    return value


def plain(value: Any) -> Any:
    """Turn declared values into what JSON and TOML hold, leaving out defaults."""
    if isinstance(value, Movements | Columns):
        return value.text
    if dataclasses.is_dataclass(value):
        return {
            field.metadata.get("key", field.name): plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != field.default
        }
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def from_table(kind: type[T], table: object) -> T:
    """Build one of the declaration's dataclasses from a table with its model file keys."""
    if isinstance(table, kind):
        return table
    fields: Any = dataclasses.fields(kind)  # type: ignore[arg-type]
    names = {field.metadata.get("key", field.name): field.name for field in fields}
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table with keys from {', '.join(names)}, not {shown(table)}.")
    for key in table:
        if key not in names:
            raise unknown("key", key, names, strict=True)
    return kind(**{names[key]: value for key, value in table.items()})


def check_name(name: object) -> str:
    """Return a declared name in the form that expressions use."""
    text = unicodedata.normalize("NFC", name) if isinstance(name, str) else ""
    if not text.isidentifier():
        raise InputError(
            f"{shown(name)} is not a valid name. Use letters, digits and underscores, "
            "and start with a letter."
        )
    if text in KEYWORDS:
        raise InputError(f"{text!r} is a word of the expression language. Choose another name.")
    return text


def check_flag(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false, not {shown(value)}.")
    return bool(value)


def check_choice(key: str, value: object, choices: tuple[str, ...], *, strict: bool = False) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(key, value, choices, strict=strict)
    return value


def check_whole(key: str, value: Any, least: int, most: float = math.inf) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not least <= value <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{key} must be a whole number {span}, not {shown(value)}.")
    return int(value)


def check_positive(key: str, value: Any) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(f"{key} must be a number above 0, not {shown(value)}.")
    return float(value)


def dates_as_times(value: Any, start: datetime.date | None) -> Any:
    """Replace the dates in frozen data by times, so that every spelling stores alike."""
    if isinstance(value, tuple):
        return tuple(dates_as_times(item, start) for item in value)
    if isinstance(value, Mapping):
        return FrozenMapping((key, dates_as_times(item, start)) for key, item in value.items())
    return to_time(value, start) if isinstance(value, datetime.date) else value
