"""Reading a table of people. They are put in the order of their ids, so the rows' order is lost."""

import re
import unicodedata
import warnings
from typing import Any

import numpy as np

from simcore._declaration.columns import Columns
from simcore._declaration.long_tables import find_column
from simcore._declaration.people.cells import Cells, Source, cells_of, number_text, open_source
from simcore._errors import InputError, SimcoreWarning, listing, shown
from simcore._shelf import checksum
from simcore._tables.grid import fold

MAX_LABELS, _MOST_WORDS = 10_000, 100


def read_rows(given: Any) -> Columns:
    source = open_source(given)
    if not (id_column := find_column("id", source.names)):
        raise InputError(
            f"the table needs a column id. It has {listing(map(shown, source.names)) or 'none'}."
        )
    if not len(source):
        raise InputError("the table has nobody in it.")
    ids, order = _sorted_ids(source, cells_of(source, id_column))
    counted = ids.dtype.kind == "i" and ids[0] == 0 and ids[-1] == len(ids) - 1
    arrays = {} if counted else {"id": ids}
    head: dict[str, Any] = {"rows": len(ids), "ids": "" if counted else checksum(arrays)}
    head["numbered"], head["traits"] = ids.dtype.kind == "i", {}
    for column in source.names:
        name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", column.strip()))
        if column == id_column or not name.strip("_"):
            continue
        if name in head["traits"]:
            raise InputError(f"two columns are called {name!r}.")
        cells = _one_spelling(source, cells_of(source, column), column)
        arrays[f"trait{len(head['traits'])}"] = cells.values[order].astype(float)
        head["traits"][name] = _described(source, cells, column)
    # Where a fault stands must not tell two spellings of one table apart.
    notes = {name: each.pop("notes") for name, each in head["traits"].items()}
    return Columns.of(head, arrays, notes)


def _sorted_ids(source: Source, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    if (row := cells.first_blank) is not None:
        raise InputError(f"{source.place(row)}: the id is blank.")
    values = cells.values
    if cells.labels is not None:
        ids = np.array([label.encode() for label in cells.labels], "S")[values.astype(int)]
    elif ((values >= 0) & (values == np.floor(values))).all():
        ids = values.astype(np.int64)
    else:
        ids = np.array([number_text(value).encode() for value in values], "S")
    order = np.argsort(ids, kind="stable")
    ids = ids[order]
    if len(repeats := np.flatnonzero(ids[1:] == ids[:-1])):
        at = repeats[np.argmin(order[repeats + 1])]
        raise InputError(
            f"{source.place(order[at + 1])}: the id {shown(cells.text(order[at]))} is on "
            f"{source.place(order[at])} too."
        )
    return ids, order


def _one_spelling(source: Source, cells: Cells, column: str) -> Cells:
    """Among a few labels, 'Nurse' and 'nurse.' are 'nurse'. Among many they may be codes."""
    if cells.labels is None or len(cells.labels) > _MOST_WORDS:
        return cells
    known = cells.values == cells.values
    counts = np.bincount(cells.values[known].astype(int), minlength=len(cells.labels))
    usual: dict[str, str] = {}
    forms = [fold(unicodedata.normalize("NFKC", label)).rstrip(".") for label in cells.labels]
    for at in np.argsort(-counts, kind="stable"):
        label = cells.labels[at]
        if usual.setdefault(forms[at], label) != label:
            place = source.place(int(np.argmax(cells.values == at)))
            message = f"{place}, column {column!r}: {label!r} is read as {usual[forms[at]]!r}."
            warnings.warn(message, SimcoreWarning, stacklevel=2)
    labels = tuple(sorted(usual.values()))
    positions = np.array([*(labels.index(usual[form]) for form in forms), np.nan])
    return Cells(positions[np.where(known, cells.values, -1).astype(int)], labels, cells.why)


def _described(source: Source, cells: Cells, column: str) -> dict[str, Any]:
    """Its labels, if it has few enough to be compared with one or to be a stratum."""
    values, blank = cells.values, cells.first_blank
    distinct, firsts = np.unique(values, return_index=True)
    firsts = firsts[distinct == distinct]
    few = len(firsts) <= MAX_LABELS and (values[firsts] == np.floor(values[firsts])).all()
    notes = {
        "why": cells.why,
        "blank": "" if blank is None else f"{source.place(blank)}, column {column!r} is blank",
        "places": [source.place(row) for row in firsts] if few else [],
    }
    labels = [cells.text(row) for row in firsts] if few else None
    return {
        "numeric": cells.labels is None,
        "labels": labels,
        "blank": blank is not None,
        "notes": notes,
    }
