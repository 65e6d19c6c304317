"""Reading forecasts in the hubverse's layout, from files, folders and DataFrames."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import (
    Format,
    FrameTable,
    Table,
    fold,
    listing,
    located,
    read_table,
    shown,
    to_number,
    unknown,
)

HubSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

MODEL, TYPE, ID, VALUE = "model", "output_type", "output_type_id", "value"
# The names that hubs give to the day of a round, and to the day forecast. The first is ours.
ORIGINS = ("reference_date", "origin_date", "forecast_date", "nowcast_date")
ENDS = ("target_end_date", "target_date")
_OLDER = {"model_id": MODEL, "type": TYPE, "type_id": ID, "quantile": ID}
_LEVEL = re.compile(r"q(0?[.,]\d+)")
_ENDINGS = (".csv", ".csv.gz", ".parquet")
FILE_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-(.+)")


def read_quantiles(
    source: HubSource | Sequence[HubSource], target: str | None = None
) -> pd.DataFrame:
    """The quantile forecasts of one target, with a row for each and a column for each level.

    The index has `model`, `reference_date`, and whichever the files have of `horizon`,
    `target_end_date`, `location` and other task ids. Dates are timestamps, or numbers if the
    files have times; `horizon` is a number; the rest is text. A level that a forecast lacks is
    NaN. `target` may be left out if only one has quantiles, and is the result's attrs["target"].
    """
    parts, targets = [], set()
    for place, model, table in _tables(source):
        with located(place):
            rows = rows_of(table)
            if TYPE in rows:
                rows = rows[rows[TYPE].str.lower() == "quantile"]
            if "target" in rows:
                targets.update(rows["target"].unique())
                rows = rows if target is None else rows[rows["target"] == target]
            if len(rows):
                parts.append(_by_level(rows if MODEL in rows else rows.assign(model=model)))
    if target is None and len(targets) > 1:
        raise InputError(
            f"there are quantiles of several targets: {listing(map(repr, sorted(targets)))}. "
            "Name one with target (--target)."
        )
    if not parts:
        if targets:
            raise unknown("target", target, sorted(targets))
        raise InputError("the hub's forecasts hold no quantiles.")
    table = pd.concat(parts, ignore_index=True).drop(columns="target", errors="ignore")
    levels = sorted(name for name in table if isinstance(name, float))
    keys = [name for name in table if name not in levels and table[name].notna().any()]
    _refuse_repeats(table, keys)
    table = table.set_index(keys)[levels].astype(float)
    table.columns = pd.Index(levels, dtype=float, name="quantile")
    table.attrs["target"] = target or next(iter(targets), None)
    return table


def table_of(source: HubSource) -> Table:
    if isinstance(source, pd.DataFrame):
        named = any(name is not None for name in source.index.names)
        return FrameTable(source.reset_index(drop=not named), Format(adjustable=False))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a hub's file, folder or DataFrame, not {shown(source)}.")
    if Path(source).suffix.lower() != ".parquet":
        return read_table(source)
    try:
        return table_of(pd.read_parquet(source))
    except ImportError:
        raise InputError("reading Parquet needs pyarrow. Run: pip install pyarrow") from None
    except (OSError, ValueError) as error:
        raise InputError(f"this cannot be read as Parquet: {error}") from None


def rows_of(table: Table) -> pd.DataFrame:
    """The file's rows by their lines. Values are numbers, dates are ISO, and a blank is ""."""
    names = [fold(name).replace(" ", "_") for name in table.columns]
    names = [name if _OLDER.get(name) in names else _OLDER.get(name, name) for name in names]
    levels = {name: _LEVEL.fullmatch(name) for name in names}
    if not (any(levels.values()) or {TYPE, ID, VALUE} <= {*names}):
        raise InputError(
            f"a hub's forecasts need the columns {TYPE}, {ID} and {VALUE}, or one for each "
            f"quantile, such as q0.5. These are {listing(table.columns)}."
        )
    columns: dict[Any, Any] = {}
    for position, name in enumerate(names):
        if names.index(name) != position:
            raise InputError(f"{table.header_place}: two columns are called {name!r}.")
        if not name or name.startswith("unnamed:"):  # numbers of rows, from R or pandas
            continue
        if level := levels[name]:
            columns[float(level[1].replace(",", "."))] = table.numbers(position)
        elif name == VALUE:
            columns[name] = table.numbers(position)
        else:
            columns[name] = _cells(table, position, dated=name in (*ORIGINS, *ENDS))
    return pd.DataFrame(columns, index=table.lines)


def _cells(table: Table, position: int, *, dated: bool) -> np.ndarray:
    cells = np.array(list(map(str, table.text(position))), dtype=object)
    # NA is also Namibia, so it is a blank only where no other code of that kind stands.
    kinds = set(cells)
    codes = any(re.fullmatch("[A-Z]{2}", cell) for cell in kinds - {"NA", "US"})
    blanks = [cell for cell in kinds if cell.lower() in ("na", "nan", "<na>", "null")]
    cells[pd.Series(cells).isin([] if codes else blanks)] = ""
    if dated and table.is_dated(position):
        rows = np.flatnonzero(cells != "")
        dates = pd.DatetimeIndex(table.dates(position, rows=rows.tolist()))
        cells[rows] = np.datetime_as_string(dates.to_numpy(), "D")
    return cells


def numbers_in(cells: pd.Series) -> pd.Series:
    """Levels or horizons, which share their column with text. What is no number is NaN."""
    found = {cell: to_number(cell.replace(",", "."), ".") for cell in cells.unique()}
    return cells.map(found).astype(float).round(12)


def _tables(source: HubSource | Sequence[HubSource]) -> Iterator[tuple[object, str, Table]]:
    """Each table, with its place and the model that its file's name gives."""
    if isinstance(source, list | tuple):
        for each in source:
            yield from _tables(each)
    elif not isinstance(source, str | os.PathLike):
        yield "the hub's table", "hub", table_of(source)
    else:
        for path in _files(Path(source)):
            stem = re.sub(r"(?i)(\.gz)?\.(csv|parquet|xlsx)(\.gz)?$", "", path.name)
            with located(path):
                table = table_of(path)
            yield path, named[2] if (named := FILE_NAME.fullmatch(stem)) else stem, table


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    folder = path / "model-output" if (path / "model-output").is_dir() else path
    files = sorted(
        file
        for file in folder.rglob("*")
        if file.name.lower().endswith(_ENDINGS) and not file.name.startswith(".")
    )
    if not files:
        raise InputError(f"{folder}: this folder holds no CSV or Parquet files.")
    return files


def _by_level(rows: pd.DataFrame) -> pd.DataFrame:
    for names in (ORIGINS, ENDS):
        rows = rows.rename(columns={next((n for n in names if n in rows), ""): names[0]})
    if ORIGINS[0] not in rows:
        raise InputError(f"no column gives the round's date, as {listing(ORIGINS)} would.")
    keys = [n for n in rows if isinstance(n, str) and n not in (MODEL, TYPE, ID, VALUE)]
    keys = [MODEL, *keys]
    if VALUE in rows:
        levels = numbers_in(rows[ID])
        if (wrong := ~levels.between(0, 1)).any():
            line = wrong.idxmax()
            raise InputError(f"line {line}: {shown(rows[ID][line])} is no level from 0 to 1.")
        rows = rows.assign(**{ID: levels})
        _refuse_repeats(rows, [*keys, ID])
        rows = rows.pivot(index=keys, columns=ID, values=VALUE).reset_index()
    rows = rows[[*keys, *(name for name in rows if isinstance(name, float))]]
    for name in {ORIGINS[0], ENDS[0], "horizon"} & {*keys}:
        cells = rows[name]
        rows = rows.assign(**{name: numbers_in(cells)})
        if name != "horizon" and rows[name].isna().all() and (cells != "").any():
            rows[name] = pd.to_datetime(cells, format="%Y-%m-%d", errors="coerce")
        if (wrong := rows[name].isna() & (cells != "")).any():
            kind = "number" if name == "horizon" else "date"
            raise InputError(f"{name} has {shown(cells[wrong].iloc[0])}, which is not a {kind}.")
    return rows


def _refuse_repeats(rows: pd.DataFrame, keys: Sequence[str]) -> None:
    if (again := rows.duplicated(keys)).any():
        first = rows[again].iloc[0]
        task = ", ".join(f"{key} {str(first[key]).removesuffix(' 00:00:00')}" for key in keys)
        raise InputError(f"a forecast is given twice: {task}.")
