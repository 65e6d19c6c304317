import numpy as np
import pandas as pd
import pytest

from simcore import Model, Parameter, Transition
from simcore.analysis import fit

COUNTS = [11, 8, 14, 9, 12, 7, 10, 13]


@pytest.fixture(scope="session")
def half_reported():
    """Events at rate k, of which half are reported. So each report is Poisson(k / 2)."""

    def build(prior="uniform(5, 50)", **sections):
        declaration = {
            "simulation": {"method": "binomial", "dt": 1},
            "parameters": {"k": Parameter(15, prior=prior)},
            "compartments": {"X": 0},
            "transitions": {"arrival": Transition(None, "X", rate="k")},
            "observations": {"cases": "binomial(n=arrival, p=0.5)"},
        }
        return Model(**declaration | sections)

    return build


@pytest.fixture(scope="session")
def steady(half_reported):
    """The same reports from an ODE, whose likelihood is exact and quick."""

    def build(prior="uniform(5, 50)", **sections):
        own = {"simulation": {"method": "ode"}, "observations": {"cases": "poisson(arrival / 2)"}}
        return half_reported(prior, **own | sections)

    return build


@pytest.fixture(scope="session")
def counts():
    return pd.DataFrame({"cases": COUNTS}, pd.Index(np.arange(1.0, 9), name="time"), dtype=float)


@pytest.fixture(scope="session")
def conjugate(half_reported, counts):
    """With a gamma(4, rate 0.2) prior, k's posterior is gamma(4 + 84, rate 0.2 + 8 / 2)."""
    return fit(half_reported("gamma(shape=4, rate=0.2)"), counts, seed=1, jobs=1)
