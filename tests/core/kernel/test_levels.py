"""Real-valued states."""

import numpy as np
import pytest
from methods import last, run
from sampling import assert_mean, assert_variance
from scipy import integrate, stats

from simcore import InputError, Model, SimulationError, Transition, start

with_levels = pytest.mark.parametrize("method", ["ode", "binomial", "tau"])
SEWAGE = Model(
    {"I": "n"},
    {"recover": Transition("I", hazard="gamma")},
    levels={"water": {"value": 0, "change": "2 * I - decay * water"}},
    parameters={"n": 50, "gamma": 0, "decay": 3},
)
CHOLERA = Model(
    {"S": 1_000_000, "I": 0},
    {
        "infect": Transition("S", "I", hazard="0.2 * water / (1e5 + water)"),
        "recover": Transition("I", hazard=0.2),
    },
    levels={"water": {"value": 3000, "change": "0.1 * I - 0.5 * water"}},
)


@with_levels
@pytest.mark.parametrize("decay", [0.1, 30])
def test_a_steady_source_whatever_the_step(method, decay):
    water = run(SEWAGE, method, dt=1, until=5, parameters={"decay": decay}).water[0]
    np.testing.assert_allclose(water, -100 / decay * np.expm1(-decay * np.arange(6)), rtol=1e-6)


@pytest.mark.parametrize("method", ["binomial", "tau"])
@pytest.mark.parametrize("n", [3, 100_000])
def test_the_time_that_people_spend_shedding(method, n):
    given = {"n": n, "gamma": 0.5, "decay": 0}
    water = last(run(SEWAGE, method, times=[50], runs=500, parameters=given), "water")
    assert_mean(water, 4 * n)
    assert_variance(water, 16 * n)


@with_levels
def test_a_level_that_drives_infection(method):
    def slopes(_, y):
        infections = 0.2 * y[2] / (1e5 + y[2]) * y[0]
        return [-infections, infections - 0.2 * y[1], 0.1 * y[1] - 0.5 * y[2]]

    expected = integrate.solve_ivp(slopes, (0, 20), [1e6, 0, 3000], rtol=1e-11, atol=1e-9).y[:, -1]
    results = run(CHOLERA, method, dt=0.002, times=[20], runs=30)
    for name, value in zip(("S", "I", "water"), expected, strict=True):
        if method == "ode":
            np.testing.assert_allclose(last(results, name), value, rtol=1e-6)
        else:
            assert_mean(last(results, name), value)


@with_levels
def test_strata_signs_pulses_and_events(method):
    model = Model(
        {"X": 1},
        {"stay": Transition("X", hazard=0)},
        strata={"place": 70},
        levels={
            "own": {"value": "-place", "change": "-X - 100 * (2.3 < t < 2.31)"},
            "shared": {"value": 0, "over": [], "change": "total(X) / 70"},
        },
        events={"flush": {"when": "shared > 2.9999", "set": {"shared": -5}}},
    )
    results = run(model, method, dt=1, times=[0, 4])
    np.testing.assert_allclose(last(results, "own")[0], -np.arange(70) - 5, atol=1e-5)
    np.testing.assert_allclose(last(results, "shared"), [-4], atol=2e-4)


def test_a_program_reads_sets_and_resamples_a_level():
    runs = start(SEWAGE, runs=2, seed=1, method="tau", parameters={"water": 7, "decay": 0})
    assert runs["water"].tolist() == [7, 7]
    runs.set({"water": [0.5, -1]})
    runs.resample([1, 0])
    runs.advance(1)
    np.testing.assert_allclose(runs["water"], [99, 100.5])


def test_exact_refuses_levels_and_names_the_methods_that_take_them():
    with pytest.raises(InputError, match=r"levels.water: .*'exact'.*'tau' or 'binomial' or 'ode'"):
        run(SEWAGE, until=1)


@with_levels
def test_a_change_that_is_not_a_number_is_named(method):
    model = SEWAGE.replace(levels={"water": {"value": 0, "change": "I / decay"}})
    with pytest.raises(SimulationError, match="the change of the level 'water' is inf"):
        run(model, method, until=1, parameters={"decay": 0})


@with_levels
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_level_is_as_accurate_in_any_units(method, unit):
    changes = {
        "fed": "u * I - 5 * fed",
        "pulsed": "100 * u * (2.3 < t < 2.31)",
        "residue": "u * (0.1 * I + 0.2 * I) - u * 0.3 * I",
        **{f"x{n}": f"x{n - 1} - x{n}" if n else "u - x0" for n in range(8)},
    }
    model = SEWAGE.replace(
        levels={name: {"value": 0, "change": change} for name, change in changes.items()},
        parameters={"n": 50, "gamma": 0, "u": unit},
    )
    results, times = run(model, method, dt=1, until=4).isel(run=0) / unit, np.arange(5)
    np.testing.assert_allclose(results.fed, -10 * np.expm1(-5 * times), rtol=1e-6)
    np.testing.assert_allclose(results.pulsed, times > 2, atol=1e-5)
    np.testing.assert_allclose(results.residue, 0, atol=1e-12)
    np.testing.assert_allclose(results.x7, stats.gamma(8).cdf(times), rtol=1e-5)
