"""Small hubs and forecasts whose every value is known."""

import numpy as np
import pandas as pd
import xarray as xr

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
SATURDAYS = [str(day.date()) for day in pd.date_range("2024-12-21", periods=10, freq="7D")]
ORIGIN, ROUND = SATURDAYS[2:4]


def optional(*values):
    return {"required": None, "optional": list(values) or None}


def required(*values, others=None):
    return {"required": list(values), "optional": others}


def sample_type(compound=("reference_date", "location", "target"), count=10, **params):
    counts = {"min_samples_per_task": count, "max_samples_per_task": count}
    params = {"type": "character", "max_length": 4, **counts, **params}
    return {
        "output_type_id_params": params | {"compound_taskid_set": compound},
        "is_required": False,
        "value": {"type": "integer", "minimum": 0},
    }


def model_task(target="hosp", unit="week", outputs=None, **changes):
    """A change of None takes a task id or an output type out."""
    ids = {
        "reference_date": optional(*SATURDAYS[1:5]),
        "target": optional(target),
        "horizon": optional(-1, 0, 1, 2),
        "location": optional("US", "01", "02"),
        "target_end_date": optional(*SATURDAYS),
    } | changes
    value = {"type": "double", "minimum": 0}
    quantile = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": value}
    outputs = {"quantile": quantile, "sample": sample_type()} | (outputs or {})
    keys = {"target": target}
    return {
        "task_ids": {name: own for name, own in ids.items() if own},
        "output_type": {name: own for name, own in outputs.items() if own},
        "target_metadata": [{"target_id": target, "target_keys": keys, "time_unit": unit}],
    }


def hub(*tasks, round_id="reference_date", **changes):
    tasks = list(tasks) or [model_task(**changes)]
    return {
        "rounds": [{"round_id_from_variable": True, "round_id": round_id, "model_tasks": tasks}]
    }


def made_up(runs=40, weeks=4, labels=("01", "02"), dim="location", origin=ORIGIN, every=7, add=0):
    """Run k has k + 1000 × the week + 10,000 × the label's position. Four runs share a group."""
    steps, numbers = np.arange(weeks + 1), np.arange(runs)
    values = numbers[:, None, None] + 1000 * steps[:, None] + 10_000 * np.arange(len(labels)) + add
    coords = {"run": numbers, "time": 70.0 + every * steps, dim: list(labels)}
    coords["date"] = ("time", np.datetime64(origin, "s") + 86_400 * every * steps)
    coords["run_group"] = ("run", numbers % max(runs // 4, 1))
    cases = (("run", "time", dim), values, {"kind": "observation"})
    return xr.Dataset({"cases": cases}, coords, {"content": "forecast", "origin": 70.0})
