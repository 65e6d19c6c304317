"""The core's ways of reading and checking what users give, for runners, analysis and the CLI.

They reach the core only through its public names, this module and `_internals`.
"""

from typing import TYPE_CHECKING

from simcore._lazy import lazy_exports

if TYPE_CHECKING:
    from simcore._dates import Time, to_date, to_dates, to_time
    from simcore._declaration.sections import settable
    from simcore._declaration.values import (
        check_choice,
        check_flag,
        check_name,
        check_positive,
        check_whole,
        freeze,
        plain,
    )
    from simcore._errors import listing, located, shown, unknown
    from simcore._tables import Format, Table, read_table
    from simcore._tables.dates import from_serial, is_date, month_number
    from simcore._tables.frame import FrameTable
    from simcore._tables.grid import MAX_CELLS, fold
    from simcore._tables.labels import loose
    from simcore._tables.margins import DATE_NAME, TIME_NAMES, TOTAL
    from simcore._tables.numbers import is_number, to_bounds, to_number
    from simcore._tables.options import set_option
    from simcore._tables.periods import MONTHS_IN, unit_mentioned, unit_named
    from simcore._text import MAX_MODEL_BYTES, decode, read_bytes
    from simcore._toml import read_toml

__getattr__, __dir__ = lazy_exports(__name__)
