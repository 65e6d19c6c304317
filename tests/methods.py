"""Running a test under each method."""

import pytest

from simcore import simulate

STOCHASTIC = ["exact", "tau", "binomial"]
stochastic = pytest.mark.parametrize("method", STOCHASTIC)
every_method = pytest.mark.parametrize("method", [*STOCHASTIC, "ode"])
event_by_event = pytest.mark.parametrize("method", ["exact", "tau"])


def run(model, method="exact", *, dt=0.01, seed=1, **settings):
    """Simulate with a seed. `dt` applies only where it has a meaning."""
    step = {"dt": dt} if method == "binomial" else {}
    return simulate(model, method=method, seed=seed, **step, **settings)


def last(results, name):
    return results[name].values[:, -1]
