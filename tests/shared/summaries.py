import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simcore import load_model
from simcore.analysis import fit
from simcore.runners import run_ensemble


@pytest.fixture(scope="session")
def dataset():
    """Make runs by hand. `new` is a transition, `rate` a value, and the rest compartments."""

    def make(scenarios=None, start=None, strata=None, **arrays):
        leading = ["scenario"] * bool(scenarios) + ["run", "time"]
        kinds, variables = {"new": "transition", "rate": "value"}, {}
        for name, values in arrays.items():
            dims = [*leading, *(strata or ())][: np.ndim(values)]
            variables[name] = (dims, np.array(values), {"kind": kinds.get(name, "compartment")})
        runs = xr.Dataset(variables, coords=strata)
        runs.coords["time"] = np.arange(runs.sizes["time"], dtype=float)
        if scenarios:
            runs.coords["scenario"] = scenarios
        if start:
            runs.coords["date"] = ("time", pd.date_range(start, periods=runs.sizes["time"]))
        return runs

    return make


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A results file with dates, sampled parameters and awkward names."""
    path = tmp_path_factory.mktemp("summaries") / "runs.h5"
    model = load_model("sir").replace(name="<img src=x onerror=alert(1)>", start="2020-03-01")
    scenarios = {
        "baseline": {},
        "=1+1": {"gamma": 0.1},
        "</td><script>alert(1)</script>": {"N": 500},
    }
    options = {"runs": 600, "every": 5, "seed": 1, "sample": "lhs", "jobs": 1}
    run_ensemble(model, path, scenarios=scenarios, parameters={"I0": 2}, **options).close()
    return path


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """The file of a quick fit, to data with a gap."""
    path = tmp_path_factory.mktemp("summaries") / "fit.h5"
    model = load_model("sir").replace(observations={"cases": "poisson(mean=infection)"})
    cases = [21, 43, 85, 130, np.nan, 145, 95, 60]
    data = pd.DataFrame({"cases": cases}, index=range(10, 90, 10))
    fit(model, data, algorithm="trajectory", seed=1, jobs=1, out=path)
    return path
