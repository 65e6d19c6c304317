"""A line list as it is given: by simcore, with its model, or as a user's own table."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Format, FrameTable, Table, listing, read_table, shown, unknown
from simcore.runners._store.line_lists import (
    RunNumbers,
    Scenarios,
    StoredLineList,
    choose_runs,
    choose_scenarios,
)
from simcore.runners._store.request import Request
from simcore.runners._store.stored import is_stored

COLUMNS = ("individual", "infector", "time", "date", "layer", "run", "scenario", "transition")
_BASELINE = "baseline"
_ADVICE = re.compile(r"(?<=\. )[^.]*\(--(?!column).*", re.DOTALL)
_PLAIN_FILE = "Save it as UTF-8 CSV, with plain numbers and dates such as 2020-03-01."


@dataclass(frozen=True)
class Source:
    """`tables` hold whole runs. If `edited`, rows have gone or come since simcore listed them."""

    tables: Iterable[pd.DataFrame]
    scenarios: list[str]
    runs: np.ndarray
    start: datetime.date | None
    request: Request | None = None
    file: Any = None
    edited: bool = False


def open_source(
    given: Any, scenarios: Scenarios, runs: RunNumbers, columns: Mapping[str, str] | None
) -> Source:
    listed = isinstance(given, pd.DataFrame) and {"model", "rows"} <= given.attrs.keys()
    if columns and (listed or is_stored(given)):
        raise InputError("columns is for a table of your own. simcore's line lists need none.")
    if is_stored(given):
        file = StoredLineList(given, scenarios, runs)
        request = file.request
        return Source(file.tables(), file.scenarios, file.runs, request.model.start, request, given)
    if listed:
        return _from_simcore(given, scenarios, runs)
    try:
        rows, start = _own_rows(_as_table(given), columns or {})
    except InputError as error:
        # The readers of tables advise options that only a series has.
        raise InputError(_ADVICE.sub(_PLAIN_FILE, str(error))) from None
    names = choose_scenarios(scenarios, list(rows["scenario"].unique()))
    numbers = choose_runs(runs, np.unique(rows["run"]))
    return Source([_chosen(rows, names, numbers)], names, numbers, start)


def _as_table(given: Any) -> Table:
    if isinstance(given, pd.DataFrame):
        return FrameTable(given, Format())
    if isinstance(given, str | os.PathLike) and "\0" not in str(given):
        return read_table(given, Format())
    raise InputError(
        "expected a line list: a table, its CSV or xlsx file, or a results file, "
        f"not {shown(type(given).__name__)}."
    )


def _from_simcore(table: pd.DataFrame, scenarios: Scenarios, runs: RunNumbers) -> Source:
    request, held = Request.from_attributes(table.attrs), table.attrs.get("chosen", {})
    needed = ["run", "time", "transition"]
    needed += ["individual", "infector", "layer"] * bool(request.model.people)
    for name in needed + ["scenario"] * bool(held):
        if name not in table:
            raise InputError(f"the line list has lost its column {name}. Give it whole.")
    known = np.array(held["runs"].split(), np.int64) if held else np.arange(request.settings.runs)
    names = choose_scenarios(scenarios, held.get("scenarios", [_BASELINE]))
    numbers, edited = choose_runs(runs, known), len(table) != table.attrs["rows"]
    rows = table.assign(scenario=table["scenario"] if held else _BASELINE)
    rows.attrs = {}
    # The first order tells apart events at one moment, and the index keeps it through a sort.
    rows = _chosen(rows.sort_index(kind="stable"), names, numbers)
    return Source([rows], names, numbers, request.model.start, request, edited=edited)


def _chosen(rows: pd.DataFrame, scenarios: list[str], runs: np.ndarray) -> pd.DataFrame:
    return rows[rows["scenario"].isin(scenarios) & rows["run"].isin(runs)]


def _own_rows(
    table: Table, renamed: Mapping[str, str]
) -> tuple[pd.DataFrame, datetime.date | None]:
    if not isinstance(renamed, Mapping):
        raise InputError('columns must be a mapping such as {"individual": "case_ID"}.')
    for name in renamed.keys() - {*COLUMNS}:
        raise unknown("column of a line list", name, COLUMNS)
    found = {name: renamed[name] if name in renamed else table.find(name) for name in COLUMNS}
    at = {name: table.position(own) for name, own in found.items() if own is not None}
    if "date" in renamed and "time" not in renamed:
        at.pop("time", None)
    if not ({"individual", "infector"} <= at.keys() and {"time", "date"} & at.keys()):
        raise InputError(
            "a line list needs the columns individual, infector, and time or date. It has "
            f"{listing(map(shown, table.columns)) or 'none'}. Name yours with columns "
            "(--column individual=case_ID). Of simcore's models, only those with [people] "
            "have infectors."
        )
    if not len(table):
        raise InputError("the line list has no rows.")
    if "transition" in at and len({*table.text(at["transition"])}) > 1:
        raise InputError(
            "the table has several transitions, and no model to tell which are infections. Give "
            "the results file, or keep only the infections and drop the column transition."
        )
    for name in [name for name in ("individual", "time", "run", "scenario") if name in at]:
        _refuse_blanks(table, at[name])
    start = None
    if "time" in at and not table.is_dated(at["time"]):
        times = table.numbers(at["time"])
    else:
        _refuse_blanks(table, column := at.get("time", at.get("date", 0)))
        dates = np.array(table.dates(column), "datetime64[s]")
        first = dates.min().astype("datetime64[D]")
        times, start = (dates - first) / np.timedelta64(1, "D"), first.item()
    runs = table.numbers(at["run"]) if "run" in at else np.zeros(len(table))
    for row in np.flatnonzero(~np.isfinite(times) | ~(runs >= 0) | (runs != np.floor(runs)))[:1]:
        raise InputError(
            f"{_line(table, row)}: a time must be finite, and a run a whole number from 0."
        )
    individual, infector = _ids(table, at["individual"], at["infector"])
    rows = pd.DataFrame(
        {
            "scenario": table.text(at["scenario"]) if "scenario" in at else _BASELINE,
            "run": runs.astype(np.int64),
            "time": times,
            "individual": individual,
            "infector": infector,
            "layer": pd.Categorical(
                _texts(table, at["layer"]) if "layer" in at else [None] * len(table)
            ),
        }
    )
    for row in np.flatnonzero(rows.duplicated(["scenario", "run", "time", "individual"]))[:1]:
        raise InputError(f"{_line(table, row)}: {shown(_plain(individual[row]))} is listed twice.")
    for row in np.flatnonzero(np.asarray(individual == infector))[:1]:
        raise InputError(
            f"{_line(table, row)}: {shown(_plain(individual[row]))} infects themselves."
        )
    return rows, start


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _line(table: Table, row: int) -> str:
    return f"{table.row_word} {table.lines[row]}"


def _refuse_blanks(table: Table, column: int) -> None:
    """Among names, NA may be one."""
    blank = (
        table.is_blank(column) if table.is_numeric(column) else [not t for t in table.text(column)]
    )
    for row in np.flatnonzero(blank)[:1]:
        raise InputError(f"{table.place(row, column)} is blank. Fill it in, or drop the row.")


def _texts(table: Table, column: int, known: Iterable[str] = ()) -> list[str | None]:
    """A mark such as NA is a blank, unless it is known as a name."""
    names, pairs = set(known), zip(table.text(column), table.is_blank(column), strict=True)
    return [None if blank and text not in names else str(text) for text, blank in pairs]


def _ids(table: Table, individual: int, infector: int) -> tuple[Any, Any]:
    """As simcore lists them. A column with blanks is often saved as 45.0, and the other as 45."""
    if table.is_numeric(individual) and table.is_numeric(infector):
        with suppress(InputError):  # some are names after all
            values = np.array(
                [table.numbers(individual), np.nan_to_num(table.numbers(infector), nan=-1)]
            )
            if (values[0] >= 0).all() and (
                (values >= -1) & (values < 2**53) & (values % 1 == 0)
            ).all():
                return values[0].astype(np.int64), values[1].astype(np.int64)

    def tidy(text: str | None) -> str | None:
        return (
            text[:-2] if text and text.endswith(".0") and text[:-2].lstrip("-").isdigit() else text
        )

    own = [tidy(str(text)) for text in table.text(individual)]
    sources = [tidy(text) for text in _texts(table, infector, table.text(individual))]
    if "-1" not in own:
        sources = [None if text == "-1" else text for text in sources]
    ids = sorted({text for text in (*own, *sources) if text is not None})
    if all(t.isascii() and t.isdigit() and len(t) < 19 and str(int(t)) == t for t in ids):
        numbers = np.array([int(text or -1) for text in (*own, *sources)])
        return numbers[: len(own)], numbers[len(own) :]
    return pd.Categorical(own, ids), pd.Categorical(sources, ids)
