"""How a frame of series names its columns."""

import re
from collections.abc import Sequence


def column_name(series: str, labels: Sequence[str]) -> str:
    """The column for one stratum of a series, such as "cases[north, young]"."""
    return f"{series}[{', '.join(labels)}]" if labels else series


def plain_name(name: str) -> str:
    """The same for cases[young], Cases_Young and cases.young."""
    return " ".join(re.findall(r"[^\s_.,:\[\]()]+", name.casefold()))


def split_column(name: str) -> tuple[str, tuple[str, ...]]:
    """Undo `column_name`. A label with a comma in it comes back in pieces."""
    series, bracket, rest = name.partition("[")
    if not (series and bracket and rest.endswith("]")):
        return name, ()
    return series.strip(), tuple(label.strip() for label in rest[:-1].split(","))
