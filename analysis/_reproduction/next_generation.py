"""Reproduction numbers and growth rates, from the transitions marked as infections.

The method is the next-generation matrix of Diekmann, Heesterbeek and Metz (1990), as van den
Driessche and Watmough (2002) set it out for compartments.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from simcore import InputError, Model
from simcore._inputs import Time, listing, located, to_time
from simcore._internals import (
    ModelSource,
    check_settings,
    prepare,
    resolve_settings,
    spread,
    system_of,
)
from simcore.analysis._reproduction.disease_free import DiseaseFree
from simcore.analysis._reproduction.generation_matrix import Matrices
from simcore.analysis._reproduction.spectrum import MOST_DENSE_STATES, leading_rate, spectral_radius
from simcore.analysis._reproduction.steps import step_taken
from simcore.analysis._reproduction.transmission import Transmission

if TYPE_CHECKING:
    import xarray as xr

Measure = Callable[[Matrices], np.ndarray]

_BATCH_VALUES = 2**20
_RESULT_ENDINGS = (".h5", ".hdf5", ".nc")
_THREADS = ThreadpoolController()  # they cost more than they save on such small matrices


def reproduction_number(
    source: ModelSource | xr.Dataset,
    /,
    *,
    parameters: Mapping[str, Any] | None = None,
    time: Time | None = None,
    method: str | None = None,
    dt: float | None = None,
) -> Any:
    """Return a model's R0, or the effective reproduction number along simulated runs.

    R0 belongs to the initial population, with everyone who is or has been infected returned to
    the susceptibles. Schedules and `t` are held at their values at `time`. No event or
    transfer happens.
    The effective number holds each run's state and parameters as they are at each output time.

    Args:
        source: A model, its file or a plug-in's name; or results, as a dataset or a file.
        parameters: New values for a model's parameters. A value with one more axis in front than
            the parameter has is a set of samples, as in `{"beta": [0.2, 0.3, 0.4]}`.
        time: The time or date at which to take a model's rates; its `t0` by default.
        method: "binomial" gives the number for the steps that the model or the results take,
            which lengthen every stay. Otherwise it belongs to continuous time.
        dt: Gives the number for binomial steps of this length.

    Returns:
        A float, or an array with one value for each sample. For results, a `DataArray` over any
        scenarios, run and time.
    """
    return _measure("reproduction_number", spectral_radius, source, parameters, time, method, dt)


def growth_rate(
    source: ModelSource | xr.Dataset,
    /,
    *,
    parameters: Mapping[str, Any] | None = None,
    time: Time | None = None,
    method: str | None = None,
    dt: float | None = None,
) -> Any:
    """Return the rate r at which infections grow as exp(r t). It is above 0 where R is above 1.

    The arguments and the result are those of `reproduction_number`. The doubling time is
    log(2) / r.
    """
    return _measure("growth_rate", leading_rate, source, parameters, time, method, dt)


def _measure(
    name: str,
    measure: Measure,
    source: Any,
    parameters: Any,
    time: Time | None,
    method: str | None,
    dt: float | None,
) -> Any:
    is_file = isinstance(source, str | os.PathLike) and Path(source).suffix in _RESULT_ENDINGS
    if is_file or hasattr(source, "data_vars"):
        if parameters is not None or time is not None:
            raise InputError("results hold their own parameters and times. Leave those out.")
        return _along_runs(measure, source, method, dt).rename(name)
    model, settings = prepare(source, method="ode")
    given = {} if parameters is None else dict(parameters)
    samples = _samples(model, given)
    model, _ = prepare(model, {k: v for k, v in given.items() if k not in samples}, method="ode")
    system, step = system_of(model), _step(model.simulation, model, method, dt)
    values = {**system.values, **samples}
    fixed = {name: value for name, value in system.values.items() if name not in samples}
    transmission = Transmission(system, fixed, step, whole=is_whole(model.simulation, method, dt))
    with located("time"):
        moment = settings.t0 if time is None else to_time(time, model.start)
    state = DiseaseFree(transmission.roles, values, settings.t0).counts
    runs = max(map(len, samples.values()), default=1)
    found = _over_points(measure, transmission, values | state, runs, np.array([moment]))
    return found[:, 0] if samples else found.item()


def _step(
    declared: Mapping[str, Any], model: Model, method: str | None, dt: float | None
) -> float | None:
    """The length of the steps that were asked about, or None for continuous time."""
    check_settings({"method": method, "dt": dt}, None)
    if dt is not None and method not in (None, "binomial"):
        raise InputError(f"dt applies to the method 'binomial', not to {method!r}.")
    if dt is not None or method != "binomial":
        return dt
    return step_taken(resolve_settings(declared, model.start, method=method))


def is_whole(declared: Mapping[str, Any], method: str | None, dt: float | None) -> bool:
    return dt is not None or (method or declared.get("method")) != "ode"


def _samples(model: Model, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The values that have an axis of samples, as (samples, *strata)."""
    samples = {}
    for name in given.keys() & system_of(model).values.keys():
        over = getattr(model.parameters[name], "over", ())
        try:
            array = np.asarray(given[name], dtype=float)
        except (TypeError, ValueError):
            continue  # not plain numbers: the model reads it, or says what is wrong
        if array.ndim == len(over) + 1:
            shape = tuple(len(model.strata[stratum]) for stratum in over)
            if array.shape[1:] != shape or not len(array) or not np.isfinite(array).all():
                wanted = listing(("samples", *shape))
                raise InputError(f"{name}: expected finite values of shape ({wanted}).")
            samples[name] = spread(array, over, model.strata)
    if len(set(map(len, samples.values()))) > 1:
        lengths = listing(f"{name} has {len(array)}" for name, array in sorted(samples.items()))
        raise InputError(f"every parameter needs the same number of samples, but {lengths}.")
    return samples


def _along_runs(
    measure: Measure, results: Any, method: str | None, dt: float | None
) -> xr.DataArray:
    import xarray as xr

    from simcore.analysis._ensembles.ensemble import reading
    from simcore.runners._store.request import DRAWN

    if isinstance(results, xr.Dataset):
        for axis in ("scenario", "run", "time"):
            if axis in results.coords and axis not in results.dims:
                return _along_runs(measure, _with_axis(results, axis), method, dt).squeeze(axis)
    with reading(results) as ensemble:
        request, runs, times = ensemble.request, ensemble.dataset, ensemble.times
        if request is None or ensemble.is_forecast:
            raise InputError(
                "these results do not hold the model and parameters that made them. "
                "Use those of simulate or run_ensemble."
            )
        scenarios = {scenario.name: scenario for scenario in request.scenarios}
        step = _step(vars(request.settings), request.model, method, dt)
        found = np.empty((len(ensemble.scenarios), ensemble.runs, len(times)))
        for position, name in enumerate(ensemble.scenarios):
            model = scenarios[name].apply(request.model)
            system, given = system_of(model), scenarios[name].parameters
            # The runs of a smoothed past have a fit's draws.
            estimated = [n for n in system.values if DRAWN + n in runs.coords and n not in given]
            drawn = request.priors(scenarios[name]) or estimated
            varying = {
                *drawn,
                *(n.value[1] for t in system.triggers.values() for n in t.assignments),
            }
            fixed = {key: value for key, value in system.values.items() if key not in varying}
            whole = is_whole(vars(request.settings), method, dt)
            transmission = Transmission(system, fixed, step, whole=whole)
            recorded = _recorded(transmission, ensemble.names)
            size = max(
                1, _BATCH_VALUES // (len(times) * math.prod(system.evaluator.sizes.values()))
            )
            for first in range(0, ensemble.runs, size):
                place = {"scenario": position, "run": slice(first, first + size)}
                part = runs.isel(place, missing_dims="ignore")
                values = system.values | {
                    key: _laid_out(part[DRAWN + key], model, key, "run") for key in drawn
                }
                state = {key: _laid_out(part[key], model, key, "run", "time") for key in recorded}
                # Only the totals of stages matter, so the first may stand for them all.
                for key in state.keys() & system.compartments.keys():
                    leading, *later = system.compartments[key]
                    state |= {leading: state[key]} | dict.fromkeys(later, 0 * state[key][:1, :1])
                found[position, first : first + size] = _over_points(
                    measure, transmission, values | state, part.sizes["run"], times
                )
        dims = [dim for dim in ("scenario", "run", "time") if dim in runs.dims]
        coords = {k: v.variable.load() for k, v in runs.coords.items() if {*v.dims} <= {*dims}}
        return xr.DataArray(found if "scenario" in dims else found[0], coords, dims)


def _with_axis(results: xr.Dataset, axis: str) -> xr.Dataset:
    """Undo the selection of a single scenario, run or time."""
    widened = results.expand_dims(axis)
    widened.encoding = results.encoding
    return widened


def _recorded(transmission: Transmission, present: list[str]) -> list[str]:
    """The names that must come from the results: compartments, levels, and what events set."""
    system = transmission.system
    changed = {node for trigger in system.triggers.values() for node in trigger.assignments}
    used = transmission.symbols
    names = system.declared({n.value[1] for n in used if n.value[0] in ("compartment", "level")})
    names += [n.value[1] for n in used if n.value[0] == "parameter" and n in changed]
    if missing := [name for name in names if name not in present]:
        raise InputError(
            f"the rates of infection depend on {listing(missing)}, which the results do not hold. "
            f"Run them again with record = {names}."
        )
    return names


def _laid_out(array: xr.DataArray, model: Model, name: str, *leading: str) -> np.ndarray:
    over = tuple(s for s in model.strata if s in system_of(model).scope.names[name].dims)
    for stratum in over:
        if stratum not in array.dims or tuple(array[stratum].values) != model.strata[stratum]:
            raise InputError(f"the results need every {stratum}, in the model's order.")
    array = array.expand_dims([dim for dim in leading if dim not in array.dims])
    return spread(array.transpose(*leading, *over).values.astype(float), over, model.strata)


def _over_points(
    measure: Measure,
    transmission: Transmission,
    values: Mapping[str, np.ndarray],
    runs: int,
    times: np.ndarray,
) -> np.ndarray:
    """Measure at each (run, time). Before its strata, a value has no axis, runs, or both."""
    system, rank = transmission.system, len(transmission.system.dims)
    arrays = {node: weights[None, None] for node, weights in transmission.constants.items()}
    for node in transmission.symbols:
        kind, name = node.value
        if kind == "time":
            arrays[node] = times.reshape(1, -1, *[1] * rank)
        elif kind == "parameter" and name in system.schedules:
            with located(f"parameters.{name}"):
                knots = system.schedules[name]
                curve = knots.evaluate(system.evaluator, lambda used: values[used.value[1]])
                curve.check_covers(times.min(), times.max())
            arrays[node] = np.stack([curve.value_at(time) for time in times], axis=1)
        elif kind in ("compartment", "level", "parameter"):
            array = np.asarray(values[name])
            arrays[node] = np.expand_dims(array, tuple(range(array.ndim - rank, 2)))
    found = np.empty(runs * len(times))
    width = transmission.size * max(transmission.size, 200 * bool(transmission.dwells))
    size = 1 if transmission.size > MOST_DENSE_STATES else math.ceil(_BATCH_VALUES / width)
    for first in range(0, len(found), size):
        run, time = np.divmod(np.arange(first, min(first + size, len(found))), len(times))
        batch = {
            node: array[0]
            if array.shape[:2] == (1, 1)
            else array[run % len(array), time % array.shape[1]]
            for node, array in arrays.items()
        }
        with np.errstate(all="ignore"), _THREADS.limit(limits=1):
            found[first : first + size] = measure(Matrices(transmission, batch, len(run)))
    return found.reshape(runs, len(times))
