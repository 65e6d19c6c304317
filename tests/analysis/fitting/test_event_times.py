"""An event whose time is estimated happens once in every run."""

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, Parameter
from simcore.analysis import fit, forecast
from simcore.analysis._fitting.problem import Problem

DATA = pd.DataFrame({"cases": [10] * 4 + [60] + [110] * 3}, range(1, 9))


@pytest.fixture(params=[{"at": "day"}, {"when": "t >= day"}])
def stepped(half_reported, request):
    return half_reported(
        parameters={"day": Parameter(2, prior="uniform(1, 7)")},
        compartments={"X": 0, "V": 0},
        transitions={"arrival": {"to": "X", "rate": "20 + 200 * V"}},
        events={"step": {**request.param, "set": {"V": "V + 1"}}},
        simulation={"method": "exact"},
    )


def test_it_does_in_iterated_filtering_and_in_a_forecast(stepped, monkeypatch):
    seen, particle_pass = set(), Problem.particle_pass

    def watched(problem, block, *groups, **options):
        done = particle_pass(problem, block, *groups, **options)
        if "before" in options and np.isfinite(done.log_likelihoods).all():
            seen.update(block.read(stepped._system.scope.names["V"]))
        return done

    monkeypatch.setattr(Problem, "particle_pass", watched)
    found = fit(stepped, DATA, iterations=8, chains=2, particles=100, seed=1, jobs=1)
    assert seen == {1}
    assert 4 < found.estimates.lower["day"] < 4.5 < found.estimates.upper["day"] < 5
    assert (forecast(found, runs=20, seed=1, jobs=1)["V"] == 1).all()
    with pytest.raises(InputError, match="'step', which has happened"):
        forecast(found, scenarios={"later": {"day": 10}})
