"""The `[scenarios]` table: named scenarios, bundles of parameters, and grids over both."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from simcore import InputError, Model
from simcore._inputs import check_name, freeze, located, settable, shown, unknown

MAX_SCENARIOS = 100_000


@dataclass(frozen=True)
class Entry:
    """A scenario, or a part of one, whose values the model has not checked yet."""

    name: str
    place: str
    values: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)


Bundles = Mapping[str, Mapping[str, Entry]]


def expand(table: Mapping[str, Any], model: Model) -> Iterator[Entry]:
    """List a table's scenarios in the order written, with a grid's last key changing fastest."""
    bundles = _read_bundles(table.get("bundles", {}), model)
    count = 0
    for name, item in table.items():
        if name == "grid":
            grids = item if isinstance(item, list | tuple) else [item]
            for number, grid in enumerate(grids, 1):
                place = f"grid {number}" if len(grids) > 1 else "grid"
                with located(place):
                    axes = [_axis(*pair, bundles, model) for pair in _table(grid).items()]
                    check_count(count := count + math.prod(map(len, axes)))
                    yield from (_joined(parts, place) for parts in product(*axes))
        elif name != "bundles":
            with located(name):
                check_count(count := count + 1)
                parts = [_part(*pair, bundles, model) for pair in _table(item).items()]
                joined = _joined(parts, "")
            yield Entry(str(name), str(name), joined.values, joined.labels)


def check_count(count: int) -> None:
    if count > MAX_SCENARIOS:
        raise InputError(
            f"this makes {count:,} scenarios; the limit is {MAX_SCENARIOS:,}. "
            "To explore many parameters, give them priors and use sample (--sample lhs)."
        )


def check_label(name: object, model: Model) -> str:
    if check_name(name) in settable(model):
        raise InputError(f"{name!r} is a parameter or a compartment, so it cannot be a label too.")
    return check_name(name)


def name_part(key: str, value: Any) -> str:
    """Such as "beta=0.2", the same however the number was written."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return f"{key}={int(value) if whole else value}"


def _read_bundles(table: Any, model: Model) -> Bundles:
    bundles: dict[str, dict[str, Entry]] = {}
    with located("bundles"):
        groups = _table(table)
    for group, members in groups.items():
        with located(f"bundles.{group}"):
            factor, read = check_label(group, model), {}
            for name, member in _table(members).items():
                with located(name):
                    parts = [_part(*pair, bundles, model) for pair in _table(member).items()]
                    own = Entry(f"{factor}={name}", "", labels={factor: str(name)})
                    whole = _joined([own, *parts], "")
                read[str(name)] = Entry(own.name, "", whole.values, whole.labels)
            bundles[factor] = read
    return bundles


def _part(key: str, value: Any, bundles: Bundles, model: Model) -> Entry:
    """What one key contributes: a bundle, a parameter's value, or labels."""
    if key in bundles:
        if not isinstance(value, str | int) or str(value) not in bundles[key]:
            raise unknown(f"{key} bundle", value, bundles[key])
        return bundles[key][str(value)]
    if key in settable(model) or key in model.derived:  # the model explains the latter
        return Entry("", "", {key: value})
    if key != "labels":
        raise unknown("parameter or key", key, [*settable(model), *bundles, "labels"])
    with located(key):
        labels = {check_label(k, model): read_label(v) for k, v in freeze(_table(value)).items()}
    return Entry("", "", labels=labels)


def read_label(value: Any) -> Any:
    value = value.isoformat() if isinstance(value, datetime.date) else value
    if (isinstance(value, str) and "\0" not in value) or (
        isinstance(value, int | float) and abs(value) <= 2**53
    ):
        return value
    raise InputError(f"a label is text, a number, true or false, not {shown(value)}.")


def _axis(key: str, given: Any, bundles: Bundles, model: Model) -> list[Entry]:
    """A list is a grid's axis. Anything else holds throughout the grid."""
    values = freeze(given)
    if not isinstance(values, tuple):
        return [_part(key, given, bundles, model)]
    if not values:
        raise InputError(f"{key} has no values.")
    parts = [_part(key, value, bundles, model) for value in values]
    if key in bundles:
        return parts
    if any(not isinstance(value, str | int | float | datetime.date) for value in values):
        raise InputError(
            f"{key} must list single values. Give arrays, schedules and labels names under "
            "[scenarios.bundles], and list the names."
        )
    return [Entry(name_part(key, v), "", p.values) for v, p in zip(values, parts, strict=True)]


def _joined(parts: Sequence[Entry], place: str) -> Entry:
    name = ",".join(part.name for part in parts if part.name)
    values: dict[str, Any] = {}
    labels: dict[str, Any] = {}
    for part in parts:
        for whole, new in ((values, part.values), (labels, part.labels)):
            for key in whole.keys() & new.keys():
                raise InputError(f"{key!r} is set twice, by a bundle and beside it. Keep one.")
            whole.update(new)
    if place and not name:
        raise InputError("a grid needs a list of values, such as beta = [0.2, 0.3].")
    return Entry(name, f"{place}: {name}", values, labels)


def _table(given: object) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"expected a table such as {{ beta = 0.2 }}, not {shown(given)}. "
            "Lists of values belong under [scenarios.grid]."
        )
    return given
