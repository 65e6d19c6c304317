"""Numbers and names as people read them."""

import datetime
import math
import unicodedata
from numbers import Integral, Real


def number_text(value: float, digits: int = 4) -> str:
    """Round to `digits` significant figures, but keep every digit of the whole part."""
    if math.isnan(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def cell_text(value: object) -> str:
    """A table's cell. Control characters are spelt out, so that they cannot steer a terminal."""
    if value is None or str(value) in ("NaT", "<NA>"):
        return ""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in str(value))


def percent_text(level: float) -> str:
    return f"{100 * level:.6g}%"
