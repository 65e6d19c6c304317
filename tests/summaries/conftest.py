import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot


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
    pyplot.close("all")
