"""Parameters: numbers, arrays over strata, matrices, and schedules over time."""

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

from simcore._declaration.strata import Strata, is_matrix, read_array, read_entries, read_over
from simcore._declaration.values import (
    check_choice,
    check_positive,
    dates_as_times,
    freeze,
    from_table,
)
from simcore._errors import InputError, located, shown


class Unsaid(tuple):
    """No strata, where `over` was left out and not given as empty."""


UNSAID = Unsaid()


@dataclass(frozen=True)
class Parameter:
    """A parameter that needs more than a plain number.

    Attributes:
        value: A number, or with `over`, nested lists, a table by label, an array, a pandas
            object or a SciPy sparse matrix.
        over: The stratum or strata that it varies over. One stratum twice makes a matrix.
        prior: A distribution such as "uniform(0.1, 2)", for sampling and fitting. It may use
            other parameters. With `over`, it may be a list or a table with one for each label.
        entries: Instead of `value`, a sparse matrix as (row label, column label, value) triples.
        file: Instead of `value`, a CSV or xlsx file. The model keeps its values, not its path.
        column: The file's column of values, where it has several.
        walk: Makes the parameter a geometric random walk from `value`. This is the standard
            deviation of its logarithm over one unit of time: a number or an expression.
        walk_every: The time between the walk's steps.
        revert: The rate at which the walk's logarithm is pulled back to where the run began it:
            a number or an expression.
    """

    value: Any = None
    _: KW_ONLY
    over: Any = UNSAID
    prior: Any = None
    entries: Any = None
    file: str | Path | None = None
    column: str | None = None
    walk: str | float | None = None
    walk_every: float = 1
    revert: str | float | None = None


@dataclass(frozen=True)
class Schedule:
    """A parameter that follows a timetable.

    Attributes:
        at: Rising times or dates. Each may be an expression of parameters.
        values: The value at each: a number, an expression of parameters, or with `over`, an array.
        between: "step" holds each value until the next time, "linear" joins them, and "spline"
            is the smooth cubic through them.
        over: The strata that the values vary over.
        file: Instead of `at` and `values`, a CSV or xlsx table whose first column is the time.
        column: The file's column of values, where it has several.
        hold: Which ends hold their value outside the table: "last", "both" or "neither". A run
            that passes any other end is refused. The default is "last", or "neither" for a file.
        period: Repeats the table for ever in both directions: a number or an expression.
    """

    at: Any = None
    values: Any = None
    _: KW_ONLY
    between: str = "step"
    over: Any = ()
    file: str | Path | None = None
    column: str | None = None
    hold: str | None = None
    period: str | float | None = None


Declared = float | Parameter | Schedule
_SCHEDULE_KEYS = {"at", "values", "between", "hold"}


def read_parameter(
    name: str, declared: Any, strata: Strata, start: datetime.date | None, folder: Path
) -> Declared:
    """Check a parameter and put it in standard form, with any file read in."""
    if isinstance(declared, Mapping):
        keys = {*_SCHEDULE_KEYS, "period"}
        # A file with no strata to spread over can only be a table over time.
        timed = keys & set(declared) or ("file" in declared and "over" not in declared)
        declared = from_table(Schedule if timed else Parameter, declared)
    if isinstance(declared, Schedule):
        return _read_schedule(name, declared, strata, start, folder)
    given = declared if isinstance(declared, Parameter) else Parameter(declared)
    over = read_over(freeze(given.over), strata)
    value, entries = _unlabelled(given.value, over, strata), freeze(given.entries)
    if sum(source is not None for source in (value, entries, given.file)) != 1:
        raise InputError("give exactly one of value, entries and file.")
    if given.file is not None:
        from simcore._tables.parameters import read_array_file

        with located(given.file):
            axes = [(stratum, strata[stratum]) for stratum in over]
            value, entries = read_array_file(
                file_path(folder, given.file), axes, given.column, name
            )
    elif given.column is not None:
        raise InputError("column has no meaning without file.")
    elif hasattr(value, "tocoo") and is_matrix(over):
        value, entries = None, _sparse_entries(value, strata[over[0]])
    if entries is not None and not is_matrix(over):
        raise InputError('entries need a matrix, such as over = ["region", "region"].')
    if is_matrix(over) and (given.prior is not None or given.walk is not None):
        raise InputError("a matrix cannot be random. Multiply mix() by a parameter that is.")
    if given.revert is not None and given.walk is None:
        raise InputError("revert has no meaning without walk.")
    checked = Parameter(
        None if entries is not None else read_array(freeze(value), over, strata, start),
        over=over,
        prior=freeze(given.prior),
        entries=None if entries is None else read_entries(freeze(entries), over[0], strata),
        walk=freeze(given.walk),
        walk_every=check_positive("walk_every", given.walk_every),
        revert=freeze(given.revert),
    )
    return checked.value if checked == Parameter(checked.value) else checked


def overridden(old: Declared, new: Any) -> Any:
    """The declaration of a parameter given a new value. Its strata, prior and kind carry over."""
    if isinstance(new, Mapping) and not {"value", "file", "entries", *_SCHEDULE_KEYS} & set(new):
        new = freeze(new)  # values by label
    elif isinstance(new, Mapping | Parameter | Schedule):
        return new
    if isinstance(old, Parameter):
        return replace(old, value=new, entries=None)
    if not isinstance(old, Schedule):
        return new
    if isinstance(freeze(new), tuple):
        return replace(old, values=new)
    return replace(old, at=(0,), values=(new,), hold="both", period=None)


def _read_schedule(
    name: str, given: Schedule, strata: Strata, start: datetime.date | None, folder: Path
) -> Schedule:
    over = read_over(freeze(given.over), strata)
    if is_matrix(over):
        raise InputError("a matrix cannot follow a schedule. Multiply mix() by one that does.")
    at, values = given.at, given.values
    if given.file is not None:
        if at is not None or values is not None:
            raise InputError("give either file, or at and values.")
        from simcore._tables.parameters import read_schedule_file

        with located(given.file):
            axes = [(stratum, strata[stratum]) for stratum in over]
            at, values = read_schedule_file(file_path(folder, given.file), axes, given.column, name)
    at, values = dates_as_times(freeze(at), start), freeze(values)
    if not (isinstance(at, tuple) and isinstance(values, tuple) and at):
        raise InputError("a schedule needs the lists at and values, or a file.")
    if len(at) != len(values):
        raise InputError(f"at has {len(at)} times but values has {len(values)}.")
    hold, period = given.hold, freeze(given.period)
    if period is None:
        hold = hold or ("last" if given.file is None else "neither")
        check_choice("value of hold", hold, ("last", "both", "neither"), strict=True)
    elif hold is not None:
        raise InputError("hold has no meaning with period, since the schedule has no ends.")
    elif not isinstance(period, str):
        period = check_positive("period", period)
    return Schedule(
        at,
        tuple(v if isinstance(v, str) else read_array(v, over, strata, start) for v in values),
        between=check_choice(
            "value of between", given.between, ("step", "linear", "spline"), strict=True
        ),
        over=over,
        hold=hold,
        period=period,
    )


def file_path(folder: Path, file: object) -> Path:
    if not isinstance(file, str | Path) or "\0" in str(file):
        raise InputError(f"file must be a path in quotes, not {shown(file)}.")
    return folder / file


def _unlabelled(value: Any, over: tuple[str, ...], strata: Strata) -> Any:
    """Turn pandas and xarray labels into tables by label, so that they are checked, not dropped."""
    if hasattr(value, "to_pandas") and value.ndim in (1, 2):
        value = (value.transpose(*over) if set(value.dims) == set(over) else value).to_pandas()
    if not hasattr(value, "iloc"):
        return value
    if type(value.index).__name__ == "RangeIndex":
        return value.to_numpy()
    return value.to_dict("index") if value.ndim == 2 else value.to_dict()


def _sparse_entries(matrix: Any, labels: tuple[str, ...]) -> list[tuple[str, str, float]]:
    if matrix.shape != (len(labels),) * 2:
        raise InputError(f"the shape {matrix.shape} does not match the {len(labels)} labels.")
    entries = matrix.tocsr().tocoo()
    triples = zip(entries.row, entries.col, entries.data, strict=True)
    return [(labels[row], labels[column], float(weight)) for row, column, weight in triples]
