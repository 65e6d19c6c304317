"""Assembling long tables from arrays over the cells of variables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcore.analysis._ensembles.ensemble import TOTALLED, Variable


class LongTable:
    """A table with the `leading` columns, one for each stratum that is kept, then the `rest`."""

    def __init__(
        self, leading: Sequence[str], variables: Iterable[Variable], rest: Sequence[str]
    ) -> None:
        strata = dict.fromkeys(stratum for variable in variables for stratum in variable.strata)
        self._headings = {s: f"{s}_stratum" if s in (*leading, *rest) else s for s in strata}
        headings = (*leading, *self._headings.values(), *rest)
        self._pieces: dict[str, list[np.ndarray]] = {heading: [] for heading in headings}

    def add(self, variable: Variable, columns: Mapping[str, Any], *, repeats: int = 1) -> None:
        """Add a row for each cell of the variable, `repeats` times over. Single values spread."""
        cells = variable.cells
        labels = {
            heading: np.tile(np.array([c.get(stratum, TOTALLED) for c in cells], object), repeats)
            for stratum, heading in self._headings.items()
        }
        given = {"variable": variable.name, **labels, **columns}
        for heading, pieces in self._pieces.items():
            value = given[heading]
            array = np.asarray(value, dtype=object if isinstance(value, str) else None)
            pieces.append(np.broadcast_to(array, len(cells) * repeats))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {k: np.concatenate(v or [np.empty(0)]) for k, v in self._pieces.items()}
        )
