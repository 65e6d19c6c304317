"""Checking a submission against a hub's rules."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Table, listing, located, shown
from simcore.analysis._hubs.reading import FILE_NAME, ID, TYPE, VALUE, HubSource, table_of
from simcore.analysis._hubs.rules import (
    DAYS_IN,
    HORIZON,
    Choices,
    OutputType,
    Round,
    Rounds,
    Samples,
    Task,
    TasksSource,
    as_cell,
    read_rounds,
)

_PROBLEMS_SHOWN = 12


def check_submission(submission: HubSource, tasks: TasksSource) -> None:
    """Check a file or table against a hub's rules, and raise an InputError with all it breaks.

    Args:
        submission: A CSV or Parquet file for one round, or a DataFrame.
        tasks: The hub's tasks.json, its folder, or that file's content as a dict.
    """
    rounds = read_rounds(tasks)
    is_file = isinstance(submission, str | os.PathLike)
    with located(submission if is_file else "the table"):
        table = table_of(submission)
        path = Path(submission if is_file else "")
        named = FILE_NAME.fullmatch(path.stem)
        cells = {name: list(map(str, table.text(name))) for name in table.columns}
        rows = pd.DataFrame(cells, index=pd.Index(table.lines, name=table.row_word), dtype=object)
        rules = _round_of(rows, rounds, named[1] if named else None)
        rules.check_file_name(path)
        refuse([*_name(named), *_form(path, table, rows, rules), *problems_in(rows, rules)])


def refuse(problems: list[str]) -> None:
    if problems := list(dict.fromkeys(problems)):
        more = [f"and {len(problems) - _PROBLEMS_SHOWN} more."] * (len(problems) > _PROBLEMS_SHOWN)
        lines = "".join(f"\n- {line}" for line in (*problems[:_PROBLEMS_SHOWN], *more))
        raise InputError(f"the hub would refuse this submission:{lines}")


def _name(named: re.Match[str] | None) -> Iterator[str]:
    """A name that does not begin with a date is taken for a draft's."""
    if named and not re.fullmatch(r"\w+-\w+(\.\w+)?", named[2], re.ASCII):
        yield f"its name must be {named[1]}-TEAM-MODEL, with only letters, digits and _ in each."


def _form(path: Path, table: Table, rows: pd.DataFrame, rules: Round) -> Iterator[str]:
    """We read past much that a hub does not, such as titles, semicolons and padded cells."""
    if table.encoding is None and table.sheet is None:  # a DataFrame, or Parquet
        return
    if path.suffix.lower() != ".csv" or not (table.encoding or "").startswith("utf-8"):
        yield "the file must be a .csv in UTF-8, or a .parquet."
        return
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        lines, read = csv.reader(file), chain([rows.columns], rows.itertuples(index=False))
        for written in filter(None, lines):
            if written != list(next(read, ())):
                yield (
                    f"line {lines.line_num} is not plain CSV. Use commas, with no titles, notes "
                    "or spaces around cells."
                )
                return
    yield from _misspelt(rows, rules)


def _misspelt(rows: pd.DataFrame, rules: Round) -> Iterator[str]:
    """A hub compares ids as text, so 1.0 is no horizon. R itself writes some numbers as 1e-04."""
    numeric = [
        (name, rows) for name in rules.columns if any(t.ids[name].numbers for t in rules.tasks)
    ]
    if TYPE in rows:
        kinds = {n for task in rules.tasks for n, each in task.outputs.items() if each.ids.numbers}
        numeric.append((ID, rows[rows[TYPE].isin(kinds)]))
    for name, own in numeric:
        if name in own:
            spelt = _spelt(own[name], Choices((), (), numbers=True))
            wrong = (spelt != own[name]) & (spelt != "") & ~own[name].str.contains(r"\de[-+]\d")
            if wrong.any():
                cell, proper = own[name][wrong].iloc[0], spelt[wrong].iloc[0]
                yield f"{name} must be written as {proper}, not as {cell} {_first(own[wrong])}."


def _round_of(rows: pd.DataFrame, rounds: Rounds, named: str | None) -> Round:
    if rows.empty:
        raise InputError("there are no rows.")
    column = next((each.column for each in rounds if each.column in rows), None)
    if column is None:
        return rounds[0] if rounds[0].column else rounds.find(named)
    first, *others = rows[column].unique()
    if others:
        refuse([f"a file is for one round, but {column} has {listing([first, *others], 4)}."])
    return rounds.find(first)


def problems_in(rows: pd.DataFrame, rules: Round) -> Iterator[str]:
    """`rows` hold text, except that their values may be numbers."""
    columns = [*rules.columns, TYPE, ID, VALUE]
    if absent := [name for name in columns if name not in rows]:
        yield f"it lacks the columns {listing(absent)}."
    if extra := [name for name in rows if name not in columns]:
        yield f"the hub has no columns {listing(map(repr, extra))}."
    if absent:
        return
    left, ids = rows[columns], []
    for task in rules.tasks:
        spelt = left.assign(**{name: _spelt(left[name], task.ids[name]) for name in task.ids})
        inside = np.all([spelt[name].isin(task.ids[name].allowed) for name in task.ids], axis=0)
        taken = {}
        for name, output in task.outputs.items():
            own = spelt[inside & (spelt[TYPE] == name)]
            if not output.samples:
                own = own.assign(**{ID: _spelt(own[ID], output.ids)})
                own = own[own[ID].isin(output.ids.allowed)]
            taken[name], left = own, left.drop(own.index)
            if len(own):
                yield from _values(own, name, output, rules)
                yield from _dates(own, task, rules)
            if len(own) and output.samples:
                yield from _samples(own, output.samples, rules)
                ids += list(own[ID].unique())
        yield from _missing(taken, task, rules)
    if len(ids) > len({*ids}):
        yield "samples of different model tasks share ids."
    yield from _strays(left, rules)


def _spelt(cells: pd.Series, choices: Choices) -> pd.Series:
    distinct = pd.Series(cells.unique(), dtype=object)
    spelt = distinct.where(distinct.isin(choices.allowed) | (distinct != "NA"), "")
    if choices.numbers:
        numbers = pd.to_numeric(distinct, errors="coerce").astype(float)
        spelt = spelt.where(numbers.isna(), numbers.map(as_cell))
    return cells.map(dict(zip(distinct, spelt, strict=True))).astype(object)


def _first(rows: pd.DataFrame) -> str:
    """Where a problem is: the first of its rows, and how many there are."""
    place = f"{rows.index.name} {rows.index[0]}: " if rows.index.name else ""
    cells = [f"{key} {cell}" for key, cell in rows.iloc[0].items() if cell != ""]
    return f"({place}{', '.join(cells)}{f'; and {len(rows) - 1:,} more' * (len(rows) > 1)})"


def _strays(rows: pd.DataFrame, rules: Round) -> Iterator[str]:
    """Explain rows that fit no task by the one that they come nearest to."""
    faults = []
    for task in rules.tasks:
        wrong = {n: ~_spelt(rows[n], c).isin(c.allowed) for n, c in task.ids.items()}
        # A target says best which task was meant, so a wrong one counts for most.
        keys = {key for target in task.targets.values() for key in target.keys}
        weighed = pd.DataFrame({n: wrong[n] * (9 if n in keys else 2) for n in wrong})
        faults.append(weighed.assign(**{TYPE: ~rows[TYPE].isin(task.outputs) * 1, ID: 0.5}))
    nearest = np.argmin([each.sum(axis=1) for each in faults], axis=0)
    for number, (task, fault) in enumerate(zip(rules.tasks, faults, strict=True)):
        for column, own in rows.groupby(fault.idxmax(axis=1)[nearest == number]):
            if column == ID:
                own = own[own[TYPE] == own[TYPE].iloc[0]]
                allowed = task.outputs[own[TYPE].iloc[0]].ids.allowed
            else:
                allowed = tuple(task.outputs) if column == TYPE else task.ids[column].allowed
            takes = "only a blank" if allowed == ("",) else listing(allowed, 8)
            cells = listing(map(repr, own[column].unique()), 5)
            yield f"{column} has {cells}, where the hub takes {takes} {_first(own)}."


def _values(rows: pd.DataFrame, name: str, output: OutputType, rules: Round) -> Iterator[str]:
    values = pd.to_numeric(rows[VALUE], errors="coerce").astype(float)
    finite = np.isfinite(values)
    faults = {
        "rows are repeated": rows.duplicated([*rules.columns, ID]),
        "values must be numbers": ~finite,
        f"{name} values must be whole": finite & (values % 1 != 0) & output.integer,
        f"{name} values must be at least {output.minimum:g}": values < output.minimum,
        f"{name} values must be at most {output.maximum:g}": values > output.maximum,
    }
    tasks = rows.groupby(rules.columns, sort=False).ngroup()
    if name in ("quantile", "cdf"):
        order = rows[ID].map(output.ids.allowed.index).sort_values(kind="stable").index
        falls = values[order].groupby(tasks[order]).diff() < 0
        faults[f"{name} values must not fall as their ids rise"] = falls[rows.index]
    if name == "pmf":
        totals = values.groupby(tasks).transform("sum")
        faults["probabilities must add up to 1"] = abs(totals - 1) > 1.5e-8
    for cause, wrong in faults.items():
        if wrong.any():
            yield f"{cause} {_first(rows[wrong])}."


def _dates(rows: pd.DataFrame, task: Task, rules: Round) -> Iterator[str]:
    """A hub's weeks may end some days off its round's date, but never whole weeks off."""
    units = {target.unit for target in task.targets.values()}
    days = DAYS_IN.get(units.pop() or "") if len(units) == 1 else None
    if not (days and rules.column and rules.end and HORIZON in task.ids):
        return
    made, ends = (
        pd.to_datetime(rows[name], format="%Y-%m-%d", errors="coerce")
        for name in (rules.column, rules.end)
    )
    slips = (ends - made).dt.days - days * pd.to_numeric(rows[HORIZON], errors="coerce")
    if (slips := slips.dropna()).size:
        usual = slips.mode()[0] if slips.mode()[0] % days else 0
        if (wrong := slips != usual).any():
            rule = f"{rules.column} + {days} days × {HORIZON}" + f" {usual:+g} days" * bool(usual)
            yield f"{rules.end} must be {rule} {_first(rows.loc[slips.index[wrong]])}."


def _samples(rows: pd.DataFrame, samples: Samples, rules: Round) -> Iterator[str]:
    for cell in rows[ID].unique():
        if cell in ("", "NA") or (samples.integer and not re.fullmatch(r"-?\d+(\.0*)?", cell)):
            kind = "a whole number" if samples.integer else "given"
            yield f"a sample's id must be {kind}, not {shown(cell)}."
            break
        if len(cell) > samples.longest:
            yield f"the sample id {shown(cell)} has more than {samples.longest:g} characters."
            break
    counts = rows.groupby(rules.columns, sort=False).size()
    if (wrong := ~counts.between(samples.fewest, samples.most)).any():
        wanted = " to ".join(map(str, dict.fromkeys([samples.fewest, samples.most])))
        found = counts[wrong].rename("has").reset_index()
        yield f"each task needs {wanted} samples {_first(found)}."
    if samples.compound is None:
        return
    # A sample may be joint over more than the hub asks, but must be whole along the rest.
    fixed = [name for name in rules.columns if name in samples.compound]
    along = [name for name in rules.columns if name not in (*fixed, *rules.derived)]
    if along:
        lengths = rows.groupby([*fixed, ID], sort=False)[VALUE].transform("size")
        if (wrong := lengths < len(rows[along].drop_duplicates())).any():
            varied = listing(name for name in along if rows[name].nunique() > 1)
            yield f"each sample must cover every {varied} that any does {_first(rows[wrong])}."


def _missing(taken: dict[str, pd.DataFrame], task: Task, rules: Round) -> Iterator[str]:
    """Whatever is optional and given brings with it all that is required."""
    free = {n: c for n, c in task.ids.items() if n not in rules.derived and not c.is_blank}
    given = pd.concat([rows[list(free)] for rows in taken.values()])
    if all(choices.required for choices in free.values()):
        given = pd.concat([given, pd.DataFrame([{n: c.required[0] for n, c in free.items()}])])
    for name, output in task.outputs.items():
        columns = free | ({} if output.ids.is_blank else {ID: output.ids})
        present = taken[name][list(columns)].drop_duplicates()
        wanted = pd.concat([present, given] if output.required else [present]).drop_duplicates()
        for column, choices in reversed(columns.items()):
            if choices.required:
                others = wanted.drop(columns=column).drop_duplicates()
                more = others.merge(pd.DataFrame({column: choices.required}), how="cross")
                wanted = pd.concat([wanted, more]).drop_duplicates()
        if ID in columns and output.ids.required:
            wanted = wanted.dropna()
        keys = [column for column in columns if column != ID or output.ids.required]
        found = wanted[keys].drop_duplicates().astype(object)
        found = found.merge(present[keys].drop_duplicates(), how="left", indicator=True)
        if len(lacking := found[found.pop("_merge") == "left_only"]):
            yield f"required {name} rows are missing {_first(lacking)}."
