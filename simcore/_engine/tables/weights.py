"""The weights of matrices that depend on parameters, worked out for each run.

A run's row `WEIGHTS` holds their address, so neighbours with the same parameters share one set,
and resampling copies none.
"""

from collections.abc import Mapping

import numpy as np

from simcore._declaration.system import System
from simcore._engine.memory import check_fits_memory
from simcore._expressions.computed import distinct_rows


def weight_count(system: System) -> int:
    return sum(len(matrix.rows) for matrix in system.computed)


def weights_of_runs(
    system: System, values: Mapping[str, np.ndarray], columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """The table, which must be kept alive, and an address in it for each column of a block."""
    given = [np.atleast_2d(matrix.side_by_side(matrix.among(values))) for matrix in system.computed]
    runs = max(map(len, given))
    sets, which = distinct_rows(np.hstack([np.broadcast_to(g, (runs, g.shape[1])) for g in given]))
    check_fits_memory(
        16 * len(sets) * weight_count(system),
        f"the matrices of {len(sets):,} runs",
        "Use fewer runs or particles, or matrices with fewer links.",
    )
    inputs = np.hsplit(sets, np.cumsum([each.shape[1] for each in given])[:-1])
    table = np.hstack([m.checked(m.table(x)) for m, x in zip(system.computed, inputs, strict=True)])
    return table, np.resize(table.ctypes.data + which * table.strides[0], columns)
