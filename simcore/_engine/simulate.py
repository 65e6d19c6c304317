"""Simulation in memory, on one core."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._dates import Time
from simcore._declaration.settings import Settings, resolve_settings, settings_among
from simcore._engine.line_lists import Events, events_table, join_events
from simcore._engine.memory import check_fits_memory
from simcore._engine.outputs import (
    Output,
    choose_outputs,
    coordinates,
    output_bytes,
    record_runs,
    warn_of_left_out,
)
from simcore._engine.preflight import check_start, warn_of_method
from simcore._engine.running.run_values import has_axis_of_runs
from simcore._engine.running.runs import Runs
from simcore._engine.seeds import new_seed
from simcore._engine.simulator import Simulator
from simcore._errors import InputError, listing
from simcore._loading.sources import load_model
from simcore._model import Model

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

ModelSource = Model | str | os.PathLike[str]


def prepare(
    model: ModelSource, parameters: Mapping[str, Any] | None = None, **settings: Any
) -> tuple[Model, Settings]:
    """Load a model and lay a caller's parameters and settings over it. The seed is never None."""
    model = load_model(model)
    resolved = resolve_settings({"seed": new_seed(), **model.simulation}, model.start, **settings)
    if resolved.method == "ode" and model.simulation.get("method") != "ode" and parameters:
        # Stored jobs hold the model in this form, and a resume compares it with theirs.
        model = model.replace(simulation={**model.simulation, "method": "ode", "tolerance": None})
    model = model.with_parameters(parameters)
    check_start(model, resolved)
    warn_of_method(model, resolved)
    return model, resolved


# Users call `simulate` in loops, and getting ready takes as long as a small run.
@lru_cache(maxsize=1)
def _made_ready(
    model: Model, settings: Settings
) -> tuple[Simulator, dict[str, Output], xr.Coordinates]:
    import pandas as pd
    import xarray as xr

    times, outputs = settings.output_times(), choose_outputs(model, settings)
    check_fits_memory(
        output_bytes(outputs, settings.runs, len(times)),
        "the results",
        "Record less, or stream them to a file with run_ensemble.",
    )
    # Built in full, since xarray's own checks would import Dask wherever it is installed.
    variables: dict[Any, Any] = {}
    indexes = {}
    for name, values in {"run": np.arange(settings.runs), **coordinates(model, times)}.items():
        if name == "date":
            variables[name] = xr.Variable("time", values[1], fastpath=True)
        else:
            array = np.asarray(values)
            indexes[name] = xr.indexes.PandasIndex(pd.Index(array), name, array.dtype)
            variables |= indexes[name].create_variables()
    labels = xr.Coordinates(variables, indexes)
    return Simulator(model, settings, varying=()), outputs, labels


def simulate(
    model: ModelSource,
    *,
    until: Time | None = None,
    every: float | None = None,
    times: Sequence[Time] | np.ndarray | None = None,
    runs: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    record: Sequence[str] | None = None,
    t0: Time | None = None,
    tolerance: float | None = None,
    max_events: int | None = None,
) -> xr.Dataset:
    """Simulate a model on one core. What is left out comes from its `[simulation]` table.

    Args:
        model: A model, its file, or a plug-in's name.
        until: The last output time.
        every: The interval between outputs; 1 by default.
        times: Rising output times, instead of `until` and `every`.
        runs: The number of runs; 1 by default.
        seed: Run k depends on this and k, not on the number of runs. Drawn if absent.
        method: "exact" (the default), "tau", "binomial" or "ode".
        dt: The longest step of "binomial".
        parameters: New values for parameters or initial counts.
        record: The names to keep: compartments, transitions, derived expressions, parameters,
            events, or totals such as "total(I)". By default, compartments and transitions.
        t0: The time at which runs begin; 0 by default.
        tolerance: The relative change in a rate that "tau" allows in a leap (0.03), or the
            relative error that "ode" allows in a step (1e-8).
        max_events: Stops an exploding run with an error; 1,000,000,000 by default.

    Returns:
        A dataset over (run, time) and then any strata. A compartment holds the state at each
        time, and a transition its count since the previous time. At the first, that is since t0 if
        this is at most one usual interval earlier, and otherwise 0. The attributes
        hold the method and the seed.
    """
    import xarray as xr

    model, settings = prepare(model, parameters, **settings_among(locals()))
    simulator, outputs, labels = _made_ready(model, replace(settings, seed=0))
    warn_of_left_out(model, settings)
    moments, numbers = labels.variables["time"].values, np.arange(settings.runs)
    arrays = record_runs(simulator, outputs, moments, numbers, settings.seed)
    used = {key: getattr(settings, key) for key in ("method", "seed", "dt", "tolerance")}
    results = xr.Dataset(
        {
            name: xr.Variable(
                ("run", "time", *o.dims), arrays[name], {"kind": o.kind}, fastpath=True
            )
            for name, o in outputs.items()
        },
        coords=labels,
        attrs={"model_name": model.name, **{k: v for k, v in used.items() if v is not None}},
    )
    # Analyses ask the model what its variables mean. Unlike an attribute, this is never saved.
    results.encoding.update(model=model, settings=settings)
    return results


def start(
    model: ModelSource,
    *,
    runs: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    t0: Time | None = None,
    tolerance: float | None = None,
    max_events: int | None = None,
) -> Runs:
    """Begin runs that a program advances, reads and changes as it goes.

    The arguments are those of `simulate`, and advancing through its output times gives its very
    runs. A plain parameter may also have a value for each run: an array of shape (runs, *over).
    """
    model = load_model(model)
    each = {n: v for n, v in (parameters or {}).items() if has_axis_of_runs(model, n, v)}
    shared = {name: value for name, value in (parameters or {}).items() if name not in each}
    model, settings = prepare(model, shared, **settings_among(locals()))
    simulator = Simulator(model, settings)
    check_fits_memory(16 * simulator.plan.kept_end * settings.runs, "the runs", "Use fewer.")
    begun = Runs(simulator, settings.runs, settings.seed, each)
    if not all(np.isfinite(begun[name]).all() for name in each):
        raise InputError(f"every value of {listing(each)} must be finite.")
    begun.advance(settings.t0)
    return begun


def line_list(
    model: ModelSource,
    *,
    until: Time | None = None,
    runs: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    t0: Time | None = None,
    max_events: int | None = None,
) -> pd.DataFrame:
    """List every event of some exact runs. The arguments are those of `simulate`.

    The runs have the distribution of `simulate`'s. For one seed they are the very same runs only
    in a model of people.

    Returns:
        The columns run, time, date (if the model has a start), transition, individual, and the
        strata that the individual was in. Individuals are numbered within each run and keep
        their number for life; -1 means that the transition moved nobody. With people, the
        individual is an id, responses are listed too, and there are the columns infector and layer.
    """
    if isinstance(model, str | os.PathLike) and os.fspath(model).endswith(".h5"):
        raise InputError(f"{model}: read a stored line list with simcore.runners.open_line_list.")
    model, settings = prepare(model, parameters, method="exact", **settings_among(locals()))
    simulator = Simulator(model, settings, line_list=True)
    times = replace(settings, every=max((settings.until or 0) - settings.t0, 1)).output_times()[-1:]
    pieces: list[Events] = []
    record_runs(simulator, {}, times, np.arange(settings.runs), settings.seed, events=pieces)
    table = events_table(model, join_events(pieces))
    table.attrs["seed"] = settings.seed
    if model.people:  # For `transmission_tree`, in the form that a results file has.
        parts = {
            "model": model.to_dict(),
            "settings": {**asdict(settings), "sample": None, "fixed": []},
            "scenarios": {"baseline": {"parameters": {}, "labels": {}}},
        }
        table.attrs |= {key: json.dumps(part) for key, part in parts.items()} | {"rows": len(table)}
    return table
