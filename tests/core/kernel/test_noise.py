import numpy as np
import pytest
from methods import last, run
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import InputError, Model, Transition

NOISY = Model(
    {"X": 10**12},
    {"loss": Transition("X", hazard=1, noise="sigma")},
    parameters={"sigma": 0.3},
    strata={"patch": 2},
)
REDRAWN = Model(
    {"X": 0},
    {"arrival": Transition(None, "X", rate="level / dt")},
    draws={"level": "gamma(shape=0.5, scale=6)"},
)


@pytest.mark.parametrize("dt", [1, 0.05])
def test_gamma_noise_adds_up_alike_at_any_step(dt):
    exposure = -np.log(last(run(NOISY, "binomial", dt=dt, until=2, runs=10_000), "X") / 1e12)
    assert_distribution(exposure, stats.gamma(2 / 0.09, scale=0.09))
    assert_mean((exposure[:, 0] - 2) * (exposure[:, 1] - 2), 0)


def test_noise_of_zero_is_none():
    counts = last(
        run(NOISY, "binomial", dt=0.5, until=1, runs=5000, parameters={"sigma": 0, "X": 100}), "X"
    )
    assert_distribution(counts, stats.binom(100, np.exp(-1)))


def test_a_draw_is_fresh_at_each_step():
    counts = last(run(REDRAWN, "binomial", dt=0.25, until=1, runs=20_000), "X")
    assert_distribution(counts, stats.nbinom(2, 1 / 7))


@pytest.mark.parametrize("method", ["exact", "tau", "ode"])
def test_methods_without_a_fixed_step_refuse_noise(method):
    with pytest.raises(
        InputError, match=f"transitions.loss: the method '{method}' does not support noise"
    ):
        run(NOISY, method, until=1)
    with pytest.raises(InputError, match="does not support the draw 'level'"):
        run(REDRAWN, method, until=1)
