"""Scenarios from a TOML file, or from a table with a row for each."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import is_date, is_number, located, read_toml, unknown
from simcore.runners._scenarios.serial_dates import as_dates
from simcore.runners._scenarios.tables import (
    Entry,
    check_count,
    check_label,
    expand,
    name_part,
    read_label,
    settable,
)

_NAME_COLUMNS = ("scenario", "name")
_LABEL = "labels."
_FLAGS = {"true": True, "false": False}


def read_scenario_file(path: Path, model: Model) -> Iterator[Entry]:
    if path.suffix.lower() != ".toml":
        return _read_rows(path, model)
    content = read_toml(path)
    if "scenarios" not in content:
        return expand(content, model)
    for key in content.keys() - {"scenarios"}:
        raise InputError(f"{key!r} is outside [scenarios]. Move it there, or remove it.")
    if not isinstance(content["scenarios"], dict):
        raise InputError("write [scenarios] with single brackets, then NAME = { beta = 0.2 }.")
    return expand(content["scenarios"], model)


def frame_as_entries(frame: Any, model: Model) -> Iterator[Entry]:
    """A DataFrame's index names the scenarios if it is text, and no column does."""
    named = any(_role(str(column), model) == "name" for column in frame.columns)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif frame.index.dtype.kind == "O" and not named:
        frame = frame.reset_index(names="scenario")
    cells = frame.astype(object).where(frame.notna(), None)
    columns = [(str(name), column.tolist()) for name, column in cells.items()]
    return _entries(columns, [f"row {number}" for number in range(len(frame))], model)


def _read_rows(path: Path, model: Model) -> Iterator[Entry]:
    from simcore._inputs import read_table

    table, columns = read_table(path), []
    if table.skipped:  # what looks like a total or a footnote may be meant as a scenario
        message = f"{path}: not read as scenarios: {'; '.join(table.skipped)}."
        warnings.warn(message, SimcoreWarning, stacklevel=2)
    for position, name in enumerate(table.columns):
        text = table.text(position)
        if not name and any(text == [str(n + row) for row in range(len(text))] for n in (0, 1)):
            continue  # the row numbers that pandas and R write
        with located(f"line {table.header_line}"):
            role = _role(name := name or "scenario", model)
        cells: list[Any] = [cell or None for cell in text]
        if role == "label" and {cell.lower() for cell in text if cell} <= _FLAGS.keys():
            cells = [_FLAGS.get(cell.lower()) for cell in text]
        elif role == "value" and model.start and any(map(is_date, text)):
            # A spreadsheet leaves dates as text beside those that it has turned into numbers.
            dated = [row for row, cell in enumerate(text) if is_date(cell) and not is_number(cell)]
            others = sorted(set(range(len(text))) - set(dated))
            read = [
                *table.dates(position, rows=dated),
                *table.numbers(position, rows=others).tolist(),
            ]
            cells = [
                None if cell != cell else cell
                for _, cell in sorted(zip(dated + others, read, strict=True))
            ]
        elif role == "value" or (role == "label" and table.is_numeric(position)):
            cells = [None if np.isnan(n) else n for n in table.numbers(position).tolist()]
        columns.append((name, cells))
    return _entries(columns, [f"line {line}" for line in table.lines], model)


def _role(column: str, model: Model) -> str:
    if column in settable(model) or column in model.derived:  # the model explains the latter
        return "value"
    if column.lower() in _NAME_COLUMNS:
        return "name"
    if column.lower().startswith(_LABEL):
        return "label"
    error = unknown("parameter", column, [*settable(model), "scenario"])
    raise InputError(f"{error} A column that only describes is headed {_LABEL}NAME.")


def _entries(
    columns: Sequence[tuple[str, Sequence[Any]]], places: Sequence[str], model: Model
) -> Iterator[Entry]:
    check_count(len(places))
    roles: dict[str, dict[str, Sequence[Any]]] = {"name": {}, "label": {}, "value": {}}
    for column, cells in columns:
        role = _role(column, model)
        key = {"name": "scenario", "value": column}.get(role) or check_label(
            column[len(_LABEL) :], model
        )
        if key in roles[role]:
            raise InputError(f"two columns give {key!r}. Keep one.")
        if role == "value" and (dates := as_dates(key, cells, model)):
            row, date = next(iter(dates.items()))
            message = f"{places[row]}: {key} = {cells[row]:.10g} is read as the date {date.date()}."
            warnings.warn(f"{message} Save dates in that form.", SimcoreWarning, stacklevel=2)
            cells = [dates.get(row, cell) for row, cell in enumerate(cells)]
        roles[role][key] = cells
    for row, place in enumerate(places):
        names, labels, values = (_filled(cells, row) for cells in roles.values())
        with located(place):
            labels = {key: read_label(label) for key, label in labels.items()}
        name = ",".join(name_part(*pair) for pair in {**labels, **values}.items()) or "baseline"
        yield Entry(
            str(names.get("scenario", "")) if roles["name"] else name, place, values, labels
        )


def _filled(columns: Mapping[str, Sequence[Any]], row: int) -> dict[str, Any]:
    return {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
