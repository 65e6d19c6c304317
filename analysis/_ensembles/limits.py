"""The limits, such as a number of beds, that runs are asked whether they pass."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr

from simcore import InputError
from simcore._inputs import listing, located, shown, unknown
from simcore._internals import system_of
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.runners._store.request import DRAWN

Limits = Mapping[str, float | str]


def check_limits(ensemble: Ensemble, above: Limits | None) -> dict[str, float | str]:
    if above is None:
        return {}
    with located("above"):
        if not isinstance(above, Mapping):
            raise InputError(
                f'expected a limit for each variable, as in {{"H": 100}}, not {shown(above)}.'
            )
        ensemble.choose_names(list(above))
        for limit in above.values():
            if isinstance(limit, str):
                parameters = ensemble.model.parameters if ensemble.model else ()
                if limit not in parameters:
                    raise unknown("parameter", limit, parameters)
            elif isinstance(limit, bool) or not isinstance(limit, Real) or not math.isfinite(limit):
                raise InputError(f"a limit is a number or a parameter's name, not {shown(limit)}.")
    return dict(above)


def limit_values(
    ensemble: Ensemble, scenario: str, variable: Variable, limit: float | str
) -> np.ndarray:
    """The limit over (run, cell). A parameter has each scenario's value, and each run's draw."""
    dataset, sizes = ensemble.dataset, {s: len(labels) for s, labels in variable.strata.items()}
    if not isinstance(limit, str):
        return np.broadcast_to(float(limit), (ensemble.runs, variable.size))
    model = ensemble.model_in(scenario)
    system, declared = system_of(model), model.parameters[limit]
    assigned = {node.value[1] for each in system.triggers.values() for node in each.assignments}
    regional = ensemble.request and any(limit in own for own in ensemble.request.regions.values())
    over = getattr(declared, "over", ())
    walks = getattr(declared, "walk", None) is not None
    if limit not in system.values or limit in assigned or walks or regional:
        raise InputError(
            f"above: {limit!r} changes in the course of a run, or between the fits of regions. "
            f"Record a derived value such as {variable.name} - {limit}, and ask if it is above 0."
        )
    if len({*over}) < len(over) or not {*over} <= sizes.keys():
        raise InputError(
            f"above: {limit!r} has a value for each {listing(over)}, and {variable.name} here has "
            "not. Keep those strata apart (--strata), or give a number."
        )
    if DRAWN + limit in dataset.variables:
        values = dataset.variables[DRAWN + limit]
        if "scenario" in values.dims:
            values = values.isel(scenario=ensemble.scenarios.index(scenario))
    else:
        whole = np.broadcast_to(system.values[limit], system.evaluator.shape(frozenset(over)))
        labels = {s: list(map(str, model.strata[s])) for s in model.strata if s in over}
        array = xr.DataArray(whole.reshape([*map(len, labels.values())]), labels, list(labels))
        values = array.sel({s: list(variable.strata[s]) for s in over}).variable
    return values.set_dims({"run": ensemble.runs, **sizes}).values.reshape(ensemble.runs, -1)


def shared_limit(
    ensemble: Ensemble, above: Limits | None, variable: Variable, scenarios: list[str]
) -> float | None:
    """A variable's limit, if it has the same one in every run of these scenarios."""
    if not above or variable.name not in above:
        return None
    each = [limit_values(ensemble, name, variable, above[variable.name]) for name in scenarios]
    ends = {float(end) for own in each for end in (own.min(), own.max())}
    return ends.pop() if len(ends) == 1 else None
