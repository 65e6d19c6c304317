"""The reading flags, shared by every command that takes a data file."""

import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simcore import InputError
from simcore._inputs import listing, shown
from simcore.cli._flags import Flags
from simcore.cli._output import note

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def _flag(name: str, kind: Any, metavar: str | None, text: str) -> inspect.Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind if kind is bool else kind | None, option],
    )


_FLAGS = (
    _flag("time", list[str], "COLUMN", "The column of times or dates. Repeat for year and week."),
    _flag("column", list[str], "[NAME=]COLUMN", "A column to read, and its new name. Repeatable."),
    _flag("by", list[str], "COLUMN", 'Give each of its labels a column; "" joins all. Repeatable.'),
    _flag("where", list[str], "COLUMN=VALUE", "Keep only these rows. Repeatable."),
    _flag("exclude", list[str], "COLUMN=VALUE", "Leave out these rows. Repeatable."),
    _flag("since", str, "T", "The first time or date of the data to keep."),
    _flag("through", str, "T", "The last time or date of the data to keep."),
    _flag("cumulative", bool, None, "The data are running totals; use the new counts."),
    _flag("falling", str, "HOW", "When a total falls: keep, zero, missing or revise."),
    _flag("backlog", str, "WHICH", "Rises over several intervals to keep: first, all or none."),
    _flag("absent", str, "HOW", "Times with no row: missing, zero or skip."),
    _flag("repeated", str, "HOW", "Rows with the same time: refuse, sum, first or last."),
    _flag("missing", list[str], "MARK", "A further mark for a missing value. Repeatable."),
    _flag("date_order", str, "ORDER", "dmy, mdy or ymd, where the dates do not show it."),
    _flag("year", int, "YEAR", "The year of the earliest date, where dates or weeks have none."),
    _flag("decimal", str, "MARK", "The decimal mark, where the numbers do not show it."),
    _flag("encoding", str, "NAME", "The data's encoding, if not Unicode or Western European."),
    _flag("separator", str, "MARK", "The character between cells, or tab."),
    _flag("sheet", str, "NAME", "The sheet of a workbook."),
    _flag("weeks", str, "RULE", "How weeks are numbered: iso or cdc."),
    _flag("dated", str, "WHEN", "Whether a date is the start or the end of its week or month."),
    _flag("count", bool, None, "Each row is one case; count the rows."),
    _flag("as_of", str, "DATE", "Read the data as they were known then."),
    _flag("issue", str, "COLUMN", "The column that says when each value was known."),
    _flag("late", bool, None, "Allow for late reports, as past revisions show them."),
)


class Reading(Flags):
    @classmethod
    def declared(cls) -> list[inspect.Parameter]:
        return list(_FLAGS)

    @property
    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as keywords of `read_series`."""
        return _keywords(super().keywords)

    @property
    def flags(self) -> dict[str, Any]:
        """The same, by the names of the flags."""
        return {
            "column" if name == "columns" else name.replace("_", "-"): value
            for name, value in self.keywords.items()
        }

    def read(self, path: Path, **options: Any) -> "pd.DataFrame":
        """Read a data file, and say on standard error how it was read."""
        from simcore.analysis import read_series

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = read_series(path, **self.keywords | options)
        warned = [str(warning.message) for warning in caught]
        for line in _account(data):
            if not any(line.strip() in warning for warning in warned):
                note(line)
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        return data


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None and value != []}
    if columns := given.pop("column", None):
        pairs = [(text.partition("=")[0], text.split("=", 1)[-1]) for text in columns]
        if len(dict(pairs)) < len(pairs):
            raise InputError("--column gives one name twice.")
        given["columns"] = dict(pairs) if any("=" in text for text in columns) else columns
    if len(given.get("time", ())) == 1:
        (given["time"],) = given["time"]
    if "by" in given:
        given["by"] = [column for column in given["by"] if column]
    for name in {"where", "exclude"} & given.keys():
        conditions: dict[str, list[str]] = {}
        for text in given[name]:
            column, equals, value = text.partition("=")
            if not equals:
                raise InputError(f"--{name} takes COLUMN=VALUE, not {shown(text)}.")
            conditions.setdefault(column, []).append(value)
        given[name] = conditions
    return given


def _account(data: "pd.DataFrame") -> list[str]:
    from simcore.analysis._series.log import show_time

    how = data.attrs
    saved = f"sheet {how['sheet']!r}"
    if how["sheet"] is None:
        saved = f"{how['encoding']}, {_SEPARATORS.get(how['separator'], repr(how['separator']))}"
    missing = int(data.isna().to_numpy().sum())
    details = [
        f"{len(data):,} rows from {show_time(data.index[0])} to {show_time(data.index[-1])}; "
        f"{data.shape[1]:,} series ({listing(data.columns, 6)}); {missing:,} missing.",
        *(f"Skipped {row}" for row in how["skipped"][:10]),
        *([f"Skipped {len(how['skipped']) - 10:,} more rows."] * (len(how["skipped"]) > 10)),
        *how["notes"],
        *how["repairs"],
    ]
    return [f"Read {how['path']}: {saved}, {how['layout']}.", *(f"  {line}" for line in details)]
