"""Parameters with a value for each run: as declared, (runs, *over), and as expressions see them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore._declaration.strata import spread
from simcore._errors import InputError, shown, unknown
from simcore._model import Model


def spread_runs(
    model: Model, name: str, value: Any, runs: int, *, finite: bool = False
) -> np.ndarray:
    """Check (runs, *over) values, and give them one trailing axis for each stratum."""
    if name not in model._system.values:
        raise unknown("plain parameter", name, model._system.values)
    over = getattr(model.parameters[name], "over", ())
    array = for_each_run(value, (runs, *(len(model.strata[stratum]) for stratum in over)))
    if finite and not np.isfinite(array).all():
        raise InputError("a parameter must be finite.")
    return spread(array, over, model.strata) if model.strata else array


def as_declared(model: Model, name: str, values: np.ndarray) -> np.ndarray:
    """The inverse of `spread_runs`."""
    over = getattr(model.parameters[name], "over", ())
    present = [stratum for stratum in model.strata if stratum in over]
    values = values.reshape(len(values), *(len(model.strata[stratum]) for stratum in present))
    return values.transpose(0, *(1 + present.index(stratum) for stratum in over))


def for_each_run(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A number or an array, spread to this shape. An array must have every axis."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, not {shown(value)}.") from None
    if array.shape == shape:
        return array
    # With fewer axes, a value for each run could be mistaken for one for each stratum.
    fits = array.ndim == len(shape) and all(
        n in (1, full) for n, full in zip(array.shape, shape, strict=True)
    )
    if array.ndim and not fits:
        raise InputError(f"expected a number or an array of shape {shape}, not {array.shape}.")
    return np.broadcast_to(array, shape).copy()


def has_axis_of_runs(model: Model, name: str, value: Any) -> bool:
    """Whether this is a plain parameter's value with one more axis than it has strata."""
    if name not in model._system.values or isinstance(value, str | Mapping):
        return False
    return np.array(value, dtype=object).ndim == 1 + len(model._system.scope.names[name].dims)
