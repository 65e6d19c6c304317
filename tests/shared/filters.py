import runpy

import pandas as pd
import pytest

from simcore import Model, Transition


@pytest.fixture(scope="session")
def arrivals():
    """Cases arise at the rate k and stay in X. Observations and values need no new kernel."""

    def build(observations=None, k=10, X=0, parameters=None, **sections):
        if not isinstance(observations, dict):
            observations = observations and {"y": observations}
        return Model(
            {"X": X},
            {"case": Transition(None, "X", rate="k")},
            parameters={"k": k, "a": 1, "b": 1, **(parameters or {})},
            observations=observations,
            **sections,
        )

    return build


@pytest.fixture(scope="session")
def table():
    def build(times, y=None, **columns):
        columns = columns if y is None else {"y": y, **columns}
        return pd.DataFrame(columns, index=pd.Index(times, name="time"), dtype=float)

    return build


@pytest.fixture(scope="session")
def gaussian(repository):
    """A linear Gaussian model of six regions, with its exact filter and smoother."""
    return runpy.run_path(repository / "benchmarks" / "gaussian.py")["Gaussian"]
