"""Reading data as they were known, and keeping their earlier issues within reach."""

from __future__ import annotations

import os
import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Format, FrameTable, located, read_table, set_option
from simcore.analysis._series import completeness
from simcore.analysis._series.frames import Laid, lay_out
from simcore.analysis._series.steps import Options, read_laid
from simcore.analysis._series.versions import Versions, find_issues, is_asked, issue_columns


class Archive:
    """Reads each issue of a table once, with the same options."""

    def __init__(self, versions: Versions, options: Options, path: str | None) -> None:
        self.versions, self._options, self._path = versions, options, path
        self._frames: dict[tuple[int, bool], pd.DataFrame] = {}

    def read(self, issue: int, *, late: bool) -> pd.DataFrame:
        versions, first = self.versions, self.versions.label(0)
        with nullcontext() if self._path is None else located(self._path):
            table, how = versions.known(issue)
        frame = read_laid(Laid(table), self._options, self._path)
        if how is None and not is_asked(self._options):
            return frame
        self._frames[issue, self._is_cut] = frame.copy()
        which = "the latest issue," if self._options.as_of is None else "the issue"
        frame.attrs["notes"].append(
            f"This is {which} of {versions.label(issue)}; {versions.name!r} has {issue:,} "
            f"before it{f', from {first}' * bool(issue)}. {how or ''}".strip()
        )
        return self._marked(frame, issue, late=late)

    def again(self, issue: int, *, late: bool) -> pd.DataFrame:
        """As `read`, without its warnings."""
        return self._marked(self.quietly(issue, cut=True).copy(), issue, late=late)

    def quietly(self, issue: int, *, cut: bool) -> pd.DataFrame:
        """Without `cut`, it also has the rows that `since` and `through` leave out."""
        key = issue, cut and self._is_cut
        if key not in self._frames:
            options = self._options if cut else replace(self._options, since=None, through=None)
            with warnings.catch_warnings(), located(f"the issue of {self.versions.label(issue)}"):
                warnings.simplefilter("ignore", SimcoreWarning)
                laid = Laid(self.versions.known(issue)[0])
                self._frames[key] = read_laid(laid, options, self._path)
        return self._frames[key]

    @property
    def _is_cut(self) -> bool:
        return self._options.since is not None or self._options.through is not None

    def _marked(self, frame: pd.DataFrame, issue: int, *, late: bool) -> pd.DataFrame:
        issues = Issues(map(self.versions.label, range(issue + 1)))
        issues.archive = self
        if late:
            whole = self.quietly(issue, cut=False)
            shares = completeness.estimate(whole, self.versions.issues[: issue + 1], self._readable)
            rows = whole.index.get_indexer(frame.index)
            table = completeness.as_table(frame, shares[rows])
            frame.attrs["notes"].append(completeness.describe(table))
            frame.attrs["completeness"] = table
        frame.attrs |= {"as_of": issues[-1], "issues": issues}
        return frame

    def _readable(self, issue: int) -> pd.DataFrame | None:
        try:
            return self.quietly(issue, cut=False)
        except InputError:
            return None  # such as one from before the chosen region reported


class Issues(tuple[str, ...]):
    """`attrs["issues"]`: their dates. pandas copies attrs at every step, which this is spared."""

    archive: Archive

    def __deepcopy__(self, memo: Any) -> Issues:
        return self


def issues_of(data: Any) -> Issues | None:
    issues = getattr(data, "attrs", {}).get("issues")
    return issues if isinstance(issues, Issues) else None


def earlier(frame: pd.DataFrame, issue: int, *, late: bool, padded: bool = True) -> pd.DataFrame:
    """An issue of a frame that has been read, with the rows and columns that it still has.

    `padded` gives a blank column to each series that had not begun.
    """
    issues = frame.attrs["issues"]
    latest = issues.archive.quietly(len(issues) - 1, cut=True)
    found = issues.archive.again(issue, late=late)
    rows, columns = latest.index.get_indexer(frame.index), []
    for name, cells in zip(frame.columns, frame.to_numpy().T, strict=True):
        # A column that has been renamed is known by its values.
        names = [name] if name in latest.columns else latest.columns
        alike = [each for each in names if _agree(cells, latest[each].to_numpy()[rows])]
        if len(alike) != 1 or (rows < 0).any():
            raise InputError(
                f"{name!r} has been changed since it was read, so its earlier issues are unknown. "
                "Make the change in the table that has all the issues, or use the latest alone, "
                'with data.attrs.pop("issues").'
            )
        columns += alike
    attrs, blanked = found.attrs, frame.isna().to_numpy() & latest[columns].notna().to_numpy()[rows]
    begun = [padded or name in found.columns for name in columns]
    found = found.reindex(columns=columns)
    shares = completeness.shares_in(found)
    found = pd.DataFrame(found).set_axis(frame.columns, axis=1)
    if shares is not None:
        attrs["completeness"] = completeness.as_table(found, shares)
    if blanked.any():
        marks = pd.DataFrame(blanked, frame.index, frame.columns)
        found = found.mask(marks.reindex(found.index, fill_value=False))
    found = found.loc[~found.index.isin(latest.index.difference(frame.index)), begun]
    if found.empty:
        raise InputError(f"the issue of {issues[issue]} has none of these rows and series.")
    found.attrs = attrs
    return found


def _agree(cells: np.ndarray, others: np.ndarray) -> bool:
    return bool(((cells == others) | pd.isna(cells)).all())


def read(source: Any, given: Format, options: Options) -> pd.DataFrame:
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    with nullcontext() if path is None else located(path):
        if (issues := issues_of(source)) and is_asked(options):
            issue = len(issues) - 1
            if options.as_of is not None:
                issue = min(issue, issues.archive.versions.latest_by(options.as_of))
            late = options.late or "completeness" in source.attrs
            source = earlier(
                read_laid(lay_out(source, given), Options(), None), issue, late=late, padded=False
            )
        laid = lay_out(source, given) if path is None else Laid(read_table(path, given))
        table = laid.table if path else _with_issues(source, given, options)
        position = None if issues or not table else find_issues(table, options)
        if table and position is not None:
            versions = Versions(table, position, options)
            issue = len(versions.issues) - 1
            issue = issue if options.as_of is None else versions.latest_by(options.as_of)
        elif options.as_of is not None and not issues and len(laid.table):
            raise InputError(
                "as_of needs a column that says when each value was known. "
                + set_option("issue", "its name")
                + " To end the data at a date, set through (--through)."
            )
    if position is not None:
        return Archive(versions, options, path).read(issue, late=options.late)
    if options.late and not issues:
        message = "no column says when each value was known, so all reports are taken as final. "
        warnings.warn(message + set_option("issue", "its name"), SimcoreWarning, stacklevel=3)
    return read_laid(laid, options, path)


def _with_issues(data: Any, given: Format, options: Options) -> FrameTable | None:
    """A frame as the table that its file would be, if it may have a column of issues."""
    if not isinstance(data, pd.DataFrame | pd.Series) or issues_of(data):
        return None
    frame = pd.DataFrame(data)
    if not issue_columns([str(name) for name in (*frame.index.names, *frame.columns)], options):
        return None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    return FrameTable(frame.reset_index(drop=not any(frame.index.names)), given)
