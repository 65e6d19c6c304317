"""Parameters from files: vectors, matrices, grids, and schedules over time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simcore._errors import InputError, listing, located, unknown
from simcore._tables.dates import is_date
from simcore._tables.files import read_table
from simcore._tables.grid import fold
from simcore._tables.labels import Labels
from simcore._tables.margins import TIME_NAMES
from simcore._tables.numbers import is_number
from simcore._tables.table import Table

Axes = Sequence[tuple[str, Sequence[str]]]
Entries = list[tuple[str, str, float]]

_PAIR_NAMES = (("from", "to"), ("origin", "destination"), ("source", "target"), ("row", "column"))


def read_array_file(
    path: Path, axes: Axes, column: str | None, name: str
) -> tuple[np.ndarray | None, Entries | None]:
    """Read an array over `axes`: its values, or else the entries of a sparse matrix."""
    if not axes:
        raise InputError('a file of values needs the strata it covers, such as over = "age".')
    table = read_table(path)
    strata = [Labels(*axis) for axis in axes]
    is_matrix = len(axes) == 2 and axes[0][0] == axes[1][0]
    if column is None and (bare := _read_bare(table, strata)) is not None:
        return bare, None
    if not len(table):
        raise InputError("the table has no rows below its header.")
    if column is None and len(strata) == 1 and _heads_columns(table, strata[0]) and len(table) == 1:
        return _read_across(table, strata[0], [])[0], None
    if column is None and len(strata) == 2 and (grid := _read_grid(table, strata)) is not None:
        return grid, None
    if len(strata) == 1 and len(table.columns) == 1 and table.is_numeric(0):
        _check_shape((len(table),), strata)
        return table.numbers(column or 0, blanks=False), None
    keys = _pair_columns(table, strata[0]) if is_matrix else _label_columns(table, strata, [])
    headless = len(table.columns) == len(keys) + 1 and all(
        labels.find(table.columns[key]) is not None
        for key, labels in zip(keys, strata, strict=True)
    )
    rows = range(-headless, len(table))
    values = table.numbers(_value_column(table, column, name, keys), rows=rows, blanks=False)
    cells = _locate(table, keys, strata, rows)
    if not is_matrix:
        return _fill(cells, values, strata), None
    labels = strata[0].labels
    return None, [(labels[i], labels[j], float(v)) for (i, j), v in zip(cells, values, strict=True)]


def read_schedule_file(
    path: Path, axes: Axes, column: str | None, name: str
) -> tuple[list[Any], np.ndarray]:
    """Read rising times or dates, and the value over `axes` at each."""
    table = read_table(path)
    if not len(table):
        raise InputError("the table has no rows below its header.")
    strata = [Labels(*axis) for axis in axes]
    time = _time_column(table)
    times: list[Any] = (
        table.dates(time) if table.is_dated(time) else table.numbers(time, blanks=False).tolist()
    )
    at = sorted(set(times))
    clock = Labels("time", [str(moment).removesuffix(" 00:00:00") for moment in at])
    steps = dict(zip(at, range(len(at)), strict=True))
    wide = column is None and len(strata) == 1 and _heads_columns(table, strata[0])
    if wide:
        keys, strata, values = [], [], _read_across(table, strata[0], [time])
    else:
        keys = _label_columns(table, strata, [time])
        values = table.numbers(_value_column(table, column, name, [time, *keys]), blanks=False)
    rows = range(len(table))
    indices = [[steps[moment] for moment in times]]
    indices += [
        _indices(table, key, labels, rows) for key, labels in zip(keys, strata, strict=True)
    ]
    cells = _distinct(table, indices, [clock, *strata], rows)
    return at, _fill(cells, values, [clock, *strata])


def _time_column(table: Table) -> int:
    """The first column, unless it is no time and another is named as one."""
    names = [fold(name) for name in table.columns]
    named = [i for i, name in enumerate(names) if name in TIME_NAMES or table.is_dated(i)]
    time = named[0] if named else 0
    if is_number(table.columns[time]) or is_date(table.columns[time]):
        raise InputError(f"line {table.header_line} must name the columns, as in time,value.")
    if not (named or table.is_numeric(0)):
        raise InputError(
            "the first column must hold times or dates. For a value in each stratum, "
            'name the stratum, as in over = "age".'
        )
    return time


def _read_bare(table: Table, strata: list[Labels]) -> np.ndarray | None:
    """Read a file of numbers alone, in the order of the model's labels."""
    width, height = len(table.columns), len(table) + 1
    if 2 * sum(map(is_number, table.columns)) <= width or not table.is_numeric(0):
        return None
    shape: tuple[int, ...] = (height, width)
    if len(strata) == 1 and 1 in shape:
        shape = (height * width,)
    # Labels may be numbers too: across the top, or at the start of each row of a list.
    known = [strata[-1].find(cell) is not None for cell in table.columns]
    listed = width == len(strata) + 1 and all(known[:-1])
    headed = width > 1 and all(known[1:]) and len(set(table.columns)) == width
    fits = shape == tuple(map(len, strata)) and all(map(is_number, table.columns))
    if (listed or headed) and not fits:
        return None
    _check_shape(shape, strata)
    rows = range(-1, len(table))
    columns = [table.numbers(i, rows=rows, blanks=False) for i in range(width)]
    return np.column_stack(columns).reshape(shape)


def _check_shape(shape: tuple[int, ...], strata: list[Labels]) -> None:
    if shape != tuple(map(len, strata)):
        wanted = " by ".join(f"{len(labels)} ({labels.stratum})" for labels in strata)
        raise InputError(
            f"the shape does not match: the file has {' by '.join(map(str, shape))} values, "
            f"but the model needs {wanted}."
        )


def _heads_columns(table: Table, labels: Labels) -> bool:
    headings = [name for i, name in enumerate(table.columns) if table.is_numeric(i)]
    return 2 * labels.count_in(headings) > min(len(labels), len(table.columns))


def _read_across(table: Table, labels: Labels, others: list[int]) -> np.ndarray:
    """Read the columns that are headed by labels, in the model's order."""
    found: dict[int, int] = {}
    for position, heading in enumerate(table.columns):
        index = labels.find(heading)
        if position in others:
            continue
        with located(table.place(-1, position)):
            if index in found:
                raise InputError(f"{labels.stratum} {heading!r} is given twice.")
            if index is not None:
                found[index] = position
            elif heading and fold(heading) not in ("total", "sum") and table.is_numeric(position):
                raise unknown(f"{labels.stratum} label", heading, labels.labels)
    if missing := [label for index, label in enumerate(labels.labels) if index not in found]:
        raise InputError(f"there is no column for {labels.stratum} {listing(map(repr, missing))}.")
    return np.column_stack([table.numbers(found[i], blanks=False) for i in range(len(labels))])


def _read_grid(table: Table, strata: list[Labels]) -> np.ndarray | None:
    """Read a table with one stratum across the top and the other down the side."""
    across = max((1, 0), key=lambda axis: strata[axis].count_in(table.columns) / len(strata[axis]))
    top, side = strata[across], strata[1 - across]
    if not _heads_columns(table, top):
        width = len(table.columns)
        square = width > 3 and width - len(table) in (0, 1)
        if square and all(map(table.is_numeric, range(1, width))):
            raise InputError(
                f"the columns are headed {listing(table.columns, 6)}, but the {len(top)} labels "
                f"of {top.stratum} are {listing(top.labels, 6)}. Make them agree."
            )
        return None
    if fold(table.columns[0]) == fold(top.stratum) != fold(side.stratum):
        top, side, across = side, top, 1 - across  # both strata have the same labels
    if len(table.columns) == len(top) == top.count_in(table.columns):
        # With no labels down the side, a matrix's rows are in the order of its columns.
        _check_shape((len(table), len(top)), [side, top])
        grid = _read_across(table, top, [])
        if top.stratum == side.stratum:
            grid = grid[np.argsort([top.find(heading) or 0 for heading in table.columns])]
    else:
        keys = _label_columns(table, [side], [])
        cells = _locate(table, keys, [side], range(len(table)))
        grid = _fill(cells, _read_across(table, top, keys), [side])
    return grid if across else grid.T


def _label_columns(table: Table, strata: list[Labels], others: list[int]) -> list[int]:
    """For each stratum, the column named after it or else the one with most of its labels."""
    keys: list[int] = []
    for labels in strata:
        free = [i for i in range(len(table.columns)) if i not in (*others, *keys)]
        scores = {
            i: (
                (found := labels.count_in(table.text(i))) > 0
                and fold(table.columns[i]) == fold(labels.stratum),
                found,
            )
            for i in free
        }
        best = max(free, key=scores.__getitem__, default=None)
        if best is None or not scores[best][1]:
            texts = [i for i in free if len(table) and not table.is_numeric(i)]
            seen = f" The file has {listing(table.text(texts[0]), 6)}." if texts else ""
            raise InputError(
                f"no column holds the labels of {labels.stratum} "
                f"({listing(labels.labels, 6)}).{seen}"
            )
        keys.append(best)
    return keys


def _pair_columns(table: Table, labels: Labels) -> list[int]:
    """The columns with the row and column labels of a matrix's entries."""
    names = [fold(name) for name in table.columns]
    for row, column in _PAIR_NAMES:
        if row in names and column in names:
            return [names.index(row), names.index(column)]
    return sorted(_label_columns(table, [labels, labels], []))


def _value_column(table: Table, column: str | None, name: str, keys: list[int]) -> int:
    if column is not None:
        return table.position(str(column))
    if table.find(name) is not None and table.position(name) not in keys:
        return table.position(name)
    free = [i for i in range(len(table.columns)) if i not in keys]
    numeric = [i for i in free if table.is_numeric(i) and any(table.text(i))] or free
    numeric = [i for i in numeric if table.columns[i]] or numeric
    if not numeric:
        raise InputError("the table has no column of values.")
    if len(numeric) > 1:
        names = [table.columns[i] for i in numeric]
        raise InputError(
            f"the values could be in any of the columns {listing(names)}. "
            f'Choose one, as in column = "{names[0]}".'
        )
    return numeric[0]


def _indices(table: Table, key: int, labels: Labels, rows: range) -> list[int]:
    cells = [*table.text(key), table.columns[key]]
    indices = []
    for row in rows:
        index = labels.find(cells[row])
        if index is None:
            with located(table.place(row, key)):
                raise unknown(f"{labels.stratum} label", cells[row], labels.labels)
        indices.append(index)
    return indices


def _locate(
    table: Table, keys: list[int], strata: list[Labels], rows: range
) -> list[tuple[int, ...]]:
    """The place in the array of each row of the table."""
    indices = [_indices(table, key, labels, rows) for key, labels in zip(keys, strata, strict=True)]
    return _distinct(table, indices, strata, rows)


def _distinct(
    table: Table, indices: list[list[int]], strata: list[Labels], rows: range
) -> list[tuple[int, ...]]:
    lines = [*table.lines, table.header_line]
    seen: dict[tuple[int, ...], int] = {}
    for row, cell in zip(rows, zip(*indices, strict=True), strict=True):
        if seen.setdefault(cell, row) != row:
            raise InputError(
                f"lines {lines[seen[cell]]} and {lines[row]} both give {_describe(cell, strata)}."
            )
    return list(seen)


def _fill(cells: list[tuple[int, ...]], values: np.ndarray, strata: list[Labels]) -> np.ndarray:
    shape = tuple(map(len, strata))
    given = set(cells)
    for cell in np.ndindex(shape):
        if cell not in given:
            raise InputError(f"there is no value for {_describe(cell, strata)}.")
    array = np.empty(shape + values.shape[1:])
    array[tuple(np.transpose(cells))] = values
    return array


def _describe(cell: tuple[int, ...], strata: list[Labels]) -> str:
    pairs = zip(cell, strata, strict=True)
    return ", ".join(f"{labels.stratum} {labels.labels[index]!r}" for index, labels in pairs)
