"""Splitting data into regions that are filtered apart, each with its own parameters."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import listing, located, read_table, settable, shown, unknown
from simcore.analysis._filtering.reports import Reports, line_up
from simcore.analysis._series.columns import split_column
from simcore.analysis._series.completeness import as_table, shares_in


@dataclass(frozen=True)
class Region:
    """The label is None where the data are not split."""

    label: str | None
    parameters: dict[str, float]
    t0: float
    reports: Reports


def align_regions(
    model: Model,
    frame: pd.DataFrame,
    t0: float,
    regions: Any,
    begin_at: float | None,
    first: str | None,
) -> list[Region]:
    """Each region's reports, from the time at which it begins. See `profile_over_time`."""
    own: Mapping[Any, dict[str, float]] = {None: {}}
    tables: Mapping[Any, Any] = {None: frame}
    if regions is not None:
        own = _read_regions(model, regions)
        tables = _split(frame, list(own))
    parts, never = [], []
    for label, table in tables.items():
        with in_region(label):
            if begin_at is None and first is None:
                parts.append(Region(label, own[label], t0, line_up(model, table, t0)))
            elif part := _from_report(
                label, own[label], line_up(model, table, -np.inf), begin_at, first
            ):
                parts.append(part)
            else:
                never.append(label)
    if not parts:
        reaching = "" if begin_at is None else f" of at least {begin_at:g}"
        raise InputError(f"the data have no report{reaching} with another after it.")
    if never:
        message = f"left out, with no reports after the one to begin at: {listing(never)}."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    return parts


def _from_report(
    label: str | None,
    parameters: dict[str, float],
    reports: Reports,
    begin_at: float | None,
    first: str | None,
) -> Region | None:
    values, *others = reports.values.values()
    if others or values[0].size > 1:
        raise InputError("begin_at and first_report need data with one series for each region.")
    reached = np.flatnonzero(values.ravel() >= (-np.inf if begin_at is None else begin_at))
    if not reached.size or np.isnan(values[reached[0] + 1 :]).all():
        return None
    row = reached[0]
    begun = {first: float(values.flat[row])} if first else {}
    return Region(label, parameters | begun, reports.times[row], reports.part(slice(row + 1, None)))


def in_region(label: str | None) -> Any:
    return nullcontext() if label is None else located(f"region {shown(label)}")


def _read_regions(model: Model, regions: Any) -> dict[str, dict[str, float]]:
    """Each region's parameters, from a table indexed by region, its file, or a list of labels."""
    if isinstance(regions, str | os.PathLike):
        with located(os.fspath(regions)):
            return _read_regions(model, _read_file(model, regions))
    if isinstance(regions, pd.Series):
        regions = regions.to_frame()
    elif isinstance(regions, list | tuple | pd.Index):
        regions = pd.DataFrame(index=regions)
    if not isinstance(regions, pd.DataFrame) or not len(regions):
        raise InputError(
            f"regions must be a table with a row for each region, or a list, not {shown(regions)}."
        )
    labels = [str(label) for label in regions.index]
    if repeated := [key for key, count in Counter(map(region_key, labels)).items() if count > 1]:
        raise InputError(f"the region {shown(repeated[0])} is listed twice.")
    found: dict[str, dict[str, float]] = {label: {} for label in labels}
    for name, column in regions.items():
        if name not in (known := settable(model)):
            raise unknown("parameter", name, known)
        for label, value in zip(labels, pd.to_numeric(column, errors="coerce"), strict=True):
            if not np.isfinite(value):
                raise InputError(f"the region {shown(label)} has no number for {name}.")
            found[label][name] = value
    return found


def _read_file(model: Model, path: str | os.PathLike[str]) -> pd.DataFrame:
    """The labels are in the first column that is no parameter. Other text is passed over."""
    table, known = read_table(path), list(settable(model))
    labels, columns = None, {}
    for column in table.columns:
        alike = [name for name in known if name.casefold() == column.casefold().replace(" ", "_")]
        name = alike[0] if len(alike) == 1 else column
        if name in known:
            columns[name] = table.numbers(column)
        elif labels is None:
            labels = table.text(column)
        elif any(table.text(column)) and table.is_numeric(column):
            hint = "Put the regions' labels in the first column."
            raise InputError(f"{unknown('parameter', column, known)} {hint}")
    if not labels:
        raise InputError("expected a row for each region, with its label in the first column.")
    return pd.DataFrame(columns, index=labels)


def _split(frame: pd.DataFrame, labels: list[str]) -> dict[str, pd.DataFrame]:
    """A region's columns are named by its label alone, or as in cases[label]."""
    owned: dict[str, dict[int, str]] = {}
    for position, column in enumerate(frame.columns):
        series, parts = split_column(column)
        owned.setdefault(region_key(", ".join(parts) or column), {})[position] = (
            series if parts else ""
        )
    tables, shares = {}, shares_in(frame)
    for label in labels:
        if region_key(label) not in owned:
            raise InputError(f"the data have no such region: {unknown('column', label, owned)}")
        columns = owned[region_key(label)]
        tables[label] = frame.iloc[:, list(columns)].set_axis(list(columns.values()), axis=1)
        names = {frame.columns[position]: name for position, name in columns.items()}
        tables[label].attrs["lumps"] = [
            each | {"series": names[each["series"]]} if each["series"] in names else each
            for each in frame.attrs["lumps"]
            if each["series"] in names or each["series"] not in frame.columns
        ]
        if shares is not None:
            tables[label].attrs["completeness"] = as_table(tables[label], shares[:, list(columns)])
    return tables


def region_key(label: str) -> str:
    """The same for 05315, and for the 5315 and 5315.0 that spreadsheets make of it."""
    label = label.strip().casefold()
    digits = label.removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdecimal() else label
