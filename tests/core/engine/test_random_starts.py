"""Initial counts that are drawn."""

import numpy as np
import pytest
from methods import every_method, last, run, stochastic
from sampling import assert_distribution
from scipy import stats

import simcore
from simcore import InputError, Model, SimulationError, Transition
from simcore.analysis import reproduction_number

DEATH = Model(
    {"I": "poisson(mean)"}, {"death": Transition("I", hazard=0.5)}, parameters={"mean": 10}
)
SIR = Model(
    {"S": "N - seeds", "I": "seeds", "R": 0},
    {
        "infection": Transition("S", "I", hazard="0.005 * I", infection=True),
        "recovery": Transition("I", "R", hazard=0.25),
    },
    parameters={"N": 100, "p": 0.055},
    draws={"seeds": "binomial(n=N, p=p)"},
)


@every_method
@pytest.mark.parametrize("herds", [0, 64], ids=["plain", "islands"])
def test_survivors_of_a_poisson_start_are_poisson(method, herds):
    model = DEATH.replace(strata={"herd": herds}) if herds else DEATH
    runs = run(model, method, times=[0, 1], runs=2048 // (herds or 1), dt=0.5)
    first, survivors = runs.I.values[:, 0].ravel(), last(runs, "I").ravel()
    assert_distribution(first.astype(int), stats.poisson(10))
    if method == "ode":
        assert survivors == pytest.approx(first * np.exp(-0.5))
    else:
        assert_distribution(survivors, stats.poisson(10 * np.exp(-0.5)))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("binomial(20, 0.3)", stats.binom(20, 0.3)),
        ("gamma(mean=6, shape=2)", stats.gamma(2, scale=3)),
        ("lognormal(median=5, sdlog=0.5)", stats.lognorm(0.5, scale=5)),
        ("uniform(2, 5)", stats.uniform(2, 3)),
        ("empirical([2, 0, 1], [1, 1, 2])", stats.binom(2, 0.5)),
    ],
)
def test_each_family(text, law):
    runs = simcore.start(DEATH, runs=2000, seed=1, method="ode", parameters={"I": text})
    assert_distribution(runs["I"], law)


@pytest.mark.parametrize("text", ["fixed(4)", "normal(4, 0)", "binomial(4, 1)", "uniform(4, 4)"])
def test_a_draw_without_spread(text):
    assert (simcore.start(DEATH, runs=9, seed=1, parameters={"I": text})["I"] == 4).all()


@stochastic
def test_runs_are_those_begun_from_the_same_counts(method):
    options = {"runs": 20, "seed": 1, "method": method} | (
        {"dt": 0.5} if method == "binomial" else {}
    )
    drawn = simcore.start(SIR, **options)
    assert (drawn["S + I"] == 100).all() and len(set(drawn["I"])) > 3
    by_hand = SIR.replace(draws={}, parameters={"N": 100, "seeds": 1})
    given = simcore.start(by_hand, parameters={"seeds": drawn["I"]}, **options)
    drawn.advance(10)
    given.advance(10)
    assert (drawn["R"] == given["R"]).all()


def test_a_run_depends_on_the_seed_and_its_number_and_scenarios_are_paired():
    def first(runs=50, seed=1, **parameters):
        return simcore.start(DEATH, runs=runs, seed=seed, parameters=parameters)["I"]

    assert (first()[:7] == first(7)).all() and (first() != first(seed=2)).any()
    assert set(first(mean=10.5) - first()) == {0, 1}
    assert (first(mean=np.tile([10, 0], 25)) == first() * np.tile([1, 0], 25)).all()


def test_stages_dwells_and_levels():
    model = Model(
        {"E": "poisson(10)", "I": "poisson(10)"},
        {
            "onset": {"from": "E", "hazard": 1, "stages": 2},
            "end": {"from": "I", "dwell": "fixed(1)"},
        },
    )
    runs = run(model, times=[0, 1], runs=1000)
    assert (last(runs, "end") == runs.I[:, 0]).all() and (runs.E[:, 0] != runs.I[:, 0]).any()
    assert_distribution(last(runs, "E"), stats.poisson(10 * stats.gamma.sf(1, 2, scale=0.5)))
    water = Model({}, levels={"water": {"value": "normal(0, 2)", "change": "-water"}})
    found = last(run(water, "ode", times=[1], runs=1000), "water")
    assert_distribution(found, stats.norm(0, 2 / np.e))


def test_the_reproduction_number_uses_the_mean():
    assert reproduction_number(SIR) == pytest.approx(2)
    assert reproduction_number(SIR, parameters={"S": "poisson(50.5)", "I": 0}) == pytest.approx(
        1.01
    )


def test_a_negative_count_fails_its_run():
    model = SIR.replace(draws={"seeds": "poisson(95)"})
    with pytest.raises(SimulationError, match=r"run \d+ .* 'S' negative. Bound them.* S = -"):
        run(model, until=1, runs=50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gamma(mean=10, shape=2)", r"not a whole number. Use round\(\)"),
        ("poisson(-1)", r"out of range: poisson\(-1\)"),
        ("poisson(I)", "cannot use the compartment 'I'"),
        ("1 + poisson(3)", r"a distribution under \[draws\]"),
        ("normal(-5, 1)", "the count -5 is negative"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"compartments.I: .*{message}"):
        run(DEATH, until=1, parameters={"I": text})
