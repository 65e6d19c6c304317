"""Parameters with a value for each run: as declared, (runs, *over), and as expressions see them."""

from typing import Any

import numpy as np

from simcore._declaration.strata import spread
from simcore._errors import InputError, unknown
from simcore._model import Model


def spread_runs(model: Model, name: str, value: Any, runs: int) -> np.ndarray:
    """Check (runs, *over) values, and give them one trailing axis for each stratum."""
    if name not in model._system.values:
        raise unknown("plain parameter", name, model._system.values)
    over = getattr(model.parameters[name], "over", ())
    array, shape = np.array(value, dtype=float), (runs, *(len(model.strata[s]) for s in over))
    if array.shape != shape:
        raise InputError(f"{name}: expected values of shape {shape}, not {array.shape}.")
    return spread(array, over, model.strata) if model.strata else array


def as_declared(model: Model, name: str, values: np.ndarray) -> np.ndarray:
    """The inverse of `spread_runs`."""
    over = getattr(model.parameters[name], "over", ())
    present = [stratum for stratum in model.strata if stratum in over]
    values = values.reshape(len(values), *(len(model.strata[stratum]) for stratum in present))
    return values.transpose(0, *(1 + present.index(stratum) for stratum in over))
