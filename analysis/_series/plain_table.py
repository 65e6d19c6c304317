"""A table that is not a series, such as populations or contact patterns."""

import os

import pandas as pd

from simcore import _inputs
from simcore._inputs import Format, located


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read any CSV or xlsx table, however it was saved. The options are those of `read_series`.

    Columns of numbers become floats, with NaN for blanks. Others, and codes such as 05315, stay
    text.
    """
    given = Format(decimal=decimal, encoding=encoding, separator=separator, sheet=sheet)
    with located(path):
        table = _inputs.read_table(path, given)
        columns = [
            table.numbers(position) if table.is_numeric(position) else table.text(position)
            for position in range(len(table.columns))
        ]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(list(table.columns), axis=1)
