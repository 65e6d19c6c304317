"""A hub's rules for a submission, from its tasks.json of any schema version."""

from __future__ import annotations

import json
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from simcore import InputError
from simcore._inputs import (
    MAX_MODEL_BYTES,
    decode,
    listing,
    located,
    read_bytes,
    shown,
    to_date,
    unknown,
)
from simcore.analysis._hubs.reading import ENDS, FILE_NAME, ORIGINS

TasksSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]

HORIZON, SAMPLE = "horizon", "sample"
DAYS_IN = {"day": 1, "week": 7}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_cell(value: object) -> str:
    """One spelling for what the rules list and a file holds. A blank is ""."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{round(value, 12) + 0.0:.15g}"
    return "" if value is None else unicodedata.normalize("NFC", str(value))


@dataclass(frozen=True)
class Choices:
    """The cells that a column may have. Those of `numbers` match however they are spelt."""

    required: tuple[str, ...]
    allowed: tuple[str, ...]
    numbers: bool = False

    @property
    def is_blank(self) -> bool:
        return self.allowed == ("",)


BLANK = Choices((), ("",))


@dataclass(frozen=True)
class Samples:
    """`compound` names the task ids that one sample keeps fixed, if the hub says."""

    fewest: int
    most: int
    compound: tuple[str, ...] | None
    integer: bool
    longest: float


@dataclass(frozen=True)
class OutputType:
    ids: Choices
    required: bool
    integer: bool
    minimum: float
    maximum: float
    samples: Samples | None


@dataclass(frozen=True)
class Target:
    """`keys` are the cells that name it, and `unit` is that of its horizons."""

    keys: Mapping[str, str]
    unit: str | None


@dataclass(frozen=True)
class Task:
    """One of a round's `model_tasks`. It has choices for every column of the round."""

    ids: Mapping[str, Choices]
    outputs: Mapping[str, OutputType]
    targets: Mapping[str, Target]


@dataclass(frozen=True)
class Round:
    """`column` holds the round's date, and the `derived` columns follow from others."""

    name: str
    column: str | None
    tasks: Sequence[Task]
    derived: frozenset[str]

    @property
    def columns(self) -> list[str]:
        return list(self.tasks[0].ids)

    @property
    def end(self) -> str | None:
        """The column of the date that is forecast."""
        return next((name for name in ENDS if name in self.columns), None)

    @property
    def dates(self) -> list[str]:
        if self.column is None:
            return [self.name] if _ISO_DATE.fullmatch(self.name) else []
        cells = {cell for task in self.tasks for cell in task.ids[self.column].allowed}
        return sorted(cells - {""})

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.targets))

    def check_targets(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.targets:
                raise unknown("target", name, self.targets)

    def check_file_name(self, path: Path) -> None:
        if (named := FILE_NAME.fullmatch(path.stem)) and named[1] not in (self.name, *self.dates):
            date = listing(self.dates) or self.name
            raise InputError(f"the file is named for {named[1]}, but its round is {date}.")

    def on(self, date: str) -> Round:
        """The round as it is on one of its dates."""
        if (column := self.column) is None:
            return self
        tasks = [
            replace(task, ids={**task.ids, column: Choices((date,), (date,))})
            for task in self.tasks
            if date in task.ids[column].allowed
        ]
        return replace(self, tasks=tasks)


class Rounds(list[Round]):
    def find(self, given: object) -> Round:
        """The round of this date or name."""
        dates = sorted({date for each in self for date in each.dates})
        if given is None and len(dates) > 1:
            raise InputError(
                f"the hub has rounds from {dates[0]} to {dates[-1]}. Name one with reference_date "
                "(--reference-date)."
            )
        for each in self:
            if (given is None or str(given) == each.name) and len(each.dates) < 2:
                return each.on(each.dates[0]) if each.dates else each
        date = str(given) if str(given) in dates else to_date(given).date().isoformat()
        for each in self:
            if date in each.dates:
                return each.on(date)
        near = [d for d in dates if d < date][-1:] + [d for d in dates if d > date][:1]
        known = near or [each.name for each in self]
        raise InputError(f"the hub has no round on {date}. The nearest: {listing(known)}.")


def read_rounds(source: TasksSource) -> Rounds:
    if isinstance(source, Mapping):
        with located("tasks"):
            return _rounds(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"tasks must be a hub's tasks.json, not {shown(source)}.")
    path = Path(source)
    if path.is_dir():
        path = (path / "hub-config" if (path / "hub-config").is_dir() else path) / "tasks.json"
    with located(path):
        text = decode(read_bytes(path, limit=MAX_MODEL_BYTES))
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}.") from None
        return _rounds(content)


def _rounds(content: Any) -> Rounds:
    try:
        rounds = Rounds(_round(each, content) for each in content["rounds"])
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"this is not a hub's tasks.json: it lacks the key {error}.") from None
    except (TypeError, AttributeError, IndexError, OverflowError, ValueError):
        raise InputError(
            "this is not a hub's tasks.json: it does not keep to the schema."
        ) from None
    if not rounds:
        raise InputError("the hub has no rounds.")
    return rounds


def _round(given: Mapping[str, Any], hub: Mapping[str, Any]) -> Round:
    columns = list(dict.fromkeys(n for task in given["model_tasks"] for n in task["task_ids"]))
    if not columns:
        raise InputError(f"the round {shown(given['round_id'])} has no task ids.")
    name, column = str(given["round_id"]), next((n for n in ORIGINS if n in columns), None)
    if given.get("round_id_from_variable") and (column := name) not in columns:
        raise InputError(f"the round_id {shown(name)} is not among the task ids.")
    derived = {*_listed(given.get("derived_task_ids", hub.get("derived_task_ids")))}
    derived |= {*ENDS} if HORIZON in columns else set()
    tasks = [_task(task, columns) for task in given["model_tasks"]]
    return Round(name, column, tasks, frozenset(derived & {*columns}))


def _task(given: Mapping[str, Any], columns: Sequence[str]) -> Task:
    ids = {name: _choices(given["task_ids"].get(name)) for name in columns}
    for name in {*ORIGINS, *ENDS} & {*ids}:
        for cell in ids[name].allowed:
            if cell and (not _ISO_DATE.fullmatch(cell) or not to_date(cell)):
                raise InputError(f"{name} has {shown(cell)}, which is no date like 2020-03-01.")
    outputs = {name: _output_type(each) for name, each in given["output_type"].items()}
    if "quantile" in outputs and not outputs["quantile"].ids.numbers:
        raise InputError("the levels of quantiles must be numbers.")
    targets = {
        as_cell(each["target_id"]): Target(
            {key: as_cell(_listed(cell)[0]) for key, cell in (each["target_keys"] or {}).items()},
            each.get("time_unit"),
        )
        for each in given.get("target_metadata") or ()
    }
    named = ids["target"].allowed if "target" in ids else ()
    return Task(ids, outputs, targets or {name: Target({"target": name}, None) for name in named})


def _output_type(given: Mapping[str, Any]) -> OutputType:
    ids, value = given.get("output_type_id", given.get("type_id")), given["value"]
    samples, required = None, bool(ids and ids.get("required"))
    if params := given.get("output_type_id_params"):
        compound, required = params.get("compound_taskid_set"), params.get("is_required", False)
        samples = Samples(
            int(params["min_samples_per_task"]),
            int(params["max_samples_per_task"]),
            None if compound is None else tuple(_listed(compound)),
            params["type"] == "integer",
            float(params.get("max_length") or math.inf),
        )
    limits = [(value.get("minimum"), -math.inf), (value.get("maximum"), math.inf)]
    low, high = (default if limit is None else float(limit) for limit, default in limits)
    # Before version 4, a type was required if any of its ids was.
    required = bool(given.get("is_required", required))
    return OutputType(_choices(ids), required, value["type"] == "integer", low, high, samples)


def _choices(given: Mapping[str, Any] | None) -> Choices:
    required, optional = (_listed((given or {}).get(key)) for key in ("required", "optional"))
    if all(value in (None, "NA") for value in (*required, *optional)):
        return BLANK
    allowed = dict.fromkeys(map(as_cell, (*required, *optional)))
    numbers = all(type(value) in (int, float) for value in (*required, *optional))
    ordered = sorted(allowed, key=float) if numbers else allowed
    return Choices(tuple(map(as_cell, required)), tuple(ordered), numbers)


def _listed(given: Any) -> list[Any]:
    """R writes a list of one as its value alone."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
