import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_mean
from scipy import integrate, optimize, sparse, stats

from simcore import InputError, Model, Parameter, SimcoreWarning, Transition, load_model, simulate
from simcore.analysis import growth_rate, reproduction_number
from simcore.runners import run_ensemble


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-12)


def infection(hazard="beta * I / N", source="S", target="I"):
    return Transition(source, target, hazard=hazard, infection=True)


def sir(compartments=None, *, parameters=None, sections=None, **transitions):
    """beta is 0.5 and gamma 0.2. A transition given as None is left out."""
    usual = {"infection": infection(), "recovery": Transition("I", "R", hazard="gamma")}
    return Model(
        {"S": 990, "I": 10, "R": 0, **(compartments or {})},
        {name: each for name, each in (usual | transitions).items() if each},
        parameters={"beta": 0.5, "gamma": 0.2, **(parameters or {})},
        derived={"N": "S + I + R"},
        **sections or {},
    )


def dwell(law, target="R"):
    return Transition("I", target, dwell=law)


def test_sir_and_seir():
    assert reproduction_number("sir") == close(0.16 / 0.077)
    assert growth_rate("sir") == close(0.16 - 0.077)
    assert reproduction_number("seir") == close(1.8)
    r = growth_rate("seir")
    assert (1 + 5.2 * r) * (1 + 3 * r) == close(1.8)
    assert reproduction_number("seirs") == close(1.8)
    assert reproduction_number("boarding-school") == close(3.409493 / 1.981018)


def test_births_seasons_and_imports():
    assert reproduction_number("measles") == close(17 * 1.15)
    assert reproduction_number("measles", time=365.25 / 4) == close(17)
    vital = {f"death_{c}": Transition(c, None, hazard=0.05) for c in "SIR"}
    assert reproduction_number(sir(birth=Transition(None, "S", rate="0.05 * N"), **vital)) == close(
        2
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"infection": Transition("S", "I", rate="beta * S * I / N", infection=True)},
        {"infection": Transition("S + I", "2 I", rate="beta * S * I * N^-1", infection=True)},
        {"infection": infection("where(I > 0, beta * I / N, 0)")},
        {"infection": infection("beta * max(I, 0) / max(N, 1)")},
        {"infection": infection("beta * (1 - exp(-I / N))")},
        {"infection": infection("-log(1 - beta * I / N)")},
        {"infection": infection("1 - (1 - (1 - exp(-beta / 1000)))^I")},
        {"infection": infection("beta * I / (N + 50 * I) * (1 - R / N)")},
        {"infection": infection("beta * (I + 3) / N")},
        {"infection": infection("beta * I * sqrt(N) / 1000^1.5")},
        {"infection": Transition("S", "I", hazard="beta * I / N", noise=0.3, infection=True)},
        {"recovery": Transition("I", "R", rate="min(gamma * I, 5)")},
        {"recovery": Transition("I", "S", hazard="gamma")},
        {"waning": Transition("R", "S", hazard=1), "spillover": Transition("S", "I", hazard=0.01)},
        {"imports": Transition(None, "I", rate="1e-4 * N")},
        {"imports": Transition("S", "I", hazard=0.01, infection=True)},
    ],
    ids=lambda changes: str(next(iter(changes.values())).hazard),
)
def test_the_way_a_rate_is_written_makes_no_difference(changes):
    assert reproduction_number(sir(**changes)) == close(2.5)
    assert growth_rate(sir(**changes)) == close(0.3)


def test_the_recovered_are_returned_and_the_vaccinated_are_not():
    assert reproduction_number(sir({"S": 100, "R": 890})) == close(2.5)
    leaky = sir(
        {"S": 594, "V": 396},
        infection=infection("beta * I / (N + V)"),
        breakthrough=infection("0.25 * beta * I / (N + V)", "V"),
    )
    assert reproduction_number(leaky) == close(2.5 * (0.6 + 0.4 * 0.25))
    counted = sir({"C": 10}, infection=infection("beta * I / 1000", target="I + C"))
    assert reproduction_number(counted) == close(2.5)


def test_relapse_shedding_vectors_and_strains():
    relapsing = sir(relapse=Transition("R", "I", hazard=0.1), death=Transition("R", hazard=0.1))
    assert reproduction_number(relapsing) == close(5)
    water = sir(
        {"W": 70},
        infection=infection("beta * I / N + 0.001 * W"),
        shedding=Transition(None, "W", rate="3 * I + 1"),
        decay=Transition("W", hazard=2),
    )
    assert reproduction_number(water) == close(2.5 + 3 / 0.2 / 2)
    parts = {"infection": infection("beta * Y / N"), "dying": Transition("Y", "X", hazard=0.1)}
    both = sir({"X": 1999, "Y": 1}, biting=infection("0.3 * I / N", "X", "Y"), **parts)
    assert reproduction_number(both) == close((5 * 3) ** 0.5)
    hosts = sir({"X": 2000, "Y": 0}, biting=Transition("X", "Y", hazard="0.3 * I / N"), **parts)
    assert reproduction_number(hosts) == close(5 * 3)
    strains = sir(
        {"J": 0},
        second=infection("0.9 * J / 1000", target="J"),
        takeover=infection("0.9 * J / 1000", "I", "J"),
        clearing=Transition("J", "R", hazard=0.3),
    )
    assert reproduction_number(strains) == close(3)


def test_schedules_and_dates():
    timetable = {"at": [0, 10], "values": [0.5, "gamma / 2"], "between": "linear"}
    model = sir(parameters={"beta": timetable}, sections={"start": "2020-03-01"})
    found = [reproduction_number(model, time=at) for at in (None, "2020-03-06", 50)]
    assert found == close([2.5, 1.5, 0.5])
    assert reproduction_number(model, time=5, parameters={"gamma": [0.2, 0.5]}) == close(
        [1.5, 0.75]
    )
    with pytest.raises(InputError, match=r"parameters\.beta: .* does not cover"):
        reproduction_number(model, time=-1)


def test_a_rate_is_averaged_over_its_draw():
    law = stats.weibull_min(2.45, scale=6.26)
    parts = (law.expect(lambda x: max(2 / x, 0.2), lb=a, ub=b) for a, b in ((0, 10), (10, 99)))
    expected = 0.6 / (0.5 * sum(parts) + 0.1)
    # The corner of max() limits the quadrature.
    found = reproduction_number("interventions", parameters={"tracing": 0.5})
    assert found == pytest.approx(expected, rel=1e-3)
    r = growth_rate("interventions")
    assert (1 + r / law.expect(lambda x: 1 / x)) * (1 + 5 * r) == close(3)


def test_samples_of_numbers_and_arrays():
    declared = load_model("age-seir").parameters
    contacts = np.array(declared["contacts"].value)
    random = np.random.default_rng(1)
    q, sigma = random.uniform(0.01, 0.1, 50), random.uniform(0.5, 2, (50, 4))
    given = {"transmissibility": q, "susceptibility": sigma, "infectious_period": 2}
    expected = 2 * q * np.linalg.eigvals(sigma[:, :, None] * contacts).real.max(axis=1)
    assert reproduction_number("age-seir", parameters=given) == close(expected)
    r = growth_rate("age-seir", parameters=given)
    assert (1 + 3 * r) * (1 + 2 * r) == close(expected)
    with pytest.raises(InputError, match="same number of samples"):
        reproduction_number("sir", parameters={"beta": [1, 2], "gamma": [1, 2, 3]})


def patches(beta, travel, recovery=None):
    return sir(
        parameters={
            "beta": Parameter(beta, over="patch"),
            "M": Parameter(travel, over=("patch", "patch")),
        },
        sections={"strata": {"patch": len(beta)}},
        travel=Transition("I", "I", hazard=1, move="M"),
        recovery=recovery or Transition("I", "R", hazard="gamma"),
    )


@settings(max_examples=20)
@given(st.integers(2, 5), st.integers(0, 1000))
def test_moves_agree_with_matrices_written_by_hand(size, seed):
    random = np.random.default_rng(seed)
    beta, travel = random.uniform(0, 1, size), random.uniform(0, 0.5, (size, size))
    exits = np.diag(0.2 + travel.sum(axis=1)) - travel.T
    expected = np.linalg.eigvals(np.diag(beta) @ np.linalg.inv(exits)).real.max()
    model = patches(beta, travel)
    assert reproduction_number(model) == close(expected)
    assert growth_rate(model) == close(np.linalg.eigvals(np.diag(beta) - exits).real.max())


def test_large_sparse_models():
    def ring(size):
        return 0.01 * (sparse.eye(size, k=1) + sparse.eye(size, k=1 - size))

    assert reproduction_number(patches(np.full(10_000, 0.5), ring(10_000))) == close(2.5)
    beta, travel = np.random.default_rng(1).uniform(0.1, 0.5, 500), ring(500)
    travel = (travel + travel.T).toarray()
    model, exits = patches(beta, travel), 0.22 * np.eye(500) - travel
    root = np.sqrt(beta)
    expected = np.linalg.eigvalsh(root[:, None] * np.linalg.inv(exits) * root)[-1]
    assert reproduction_number(model) == close(expected)
    assert growth_rate(model) == close(np.linalg.eigvalsh(np.diag(beta) - exits)[-1])


def test_ageing_agrees_with_the_growth_of_the_ode():
    given = {"demography": 1, "E0": 1e-12}
    runs = simulate("age-severity", times=[0, 60, 61], parameters=given, tolerance=1e-11)
    exposed = runs.E.sum("age").values[0]
    assert growth_rate(runs)[0, 1:].mean().item() == pytest.approx(
        np.log(exposed[2] / exposed[1]), rel=1e-3
    )


LAWS = {
    "gamma(mean=5, shape=2.5)": stats.gamma(2.5, scale=2),
    "lognormal(meanlog=1.5, sdlog=0.6)": stats.lognorm(0.6, scale=np.exp(1.5)),
    "weibull(shape=1.7, scale=6)": stats.weibull_min(1.7, scale=6),
    "uniform(2, 9)": stats.uniform(2, 7),
}


def time_spent(survival, loss):
    edges = [0, 2, 4, 9, 50, 2000]
    pieces = pairwise(edges)
    return sum(integrate.quad(lambda t: survival(t) * np.exp(-loss * t), *p)[0] for p in pieces)


@pytest.mark.parametrize("law", LAWS)
def test_dwells_solve_the_euler_lotka_equation(law):
    assert reproduction_number(sir(recovery=dwell(law))) == close(0.5 * LAWS[law].mean())
    model = sir(recovery=dwell(law), death=Transition("I", hazard=0.1))
    assert reproduction_number(model) == close(0.5 * time_spent(LAWS[law].sf, 0.1))
    assert 0.5 * time_spent(LAWS[law].sf, 0.1 + growth_rate(model)) == close(1)
    racing = sir(recovery=dwell(law), isolation=dwell("empirical([4, 9], [1, 3])"))
    waiting = lambda t: LAWS[law].sf(t) * (0.25 * (t < 4) + 0.75 * (t < 9))  # noqa: E731
    assert reproduction_number(racing) == close(0.5 * time_spent(waiting, 0))


def test_fixed_dwells_branches_and_declines():
    model = sir(
        {"E": 0},
        infection=infection(target="E"),
        onset=Transition("E", {"I": 0.8, "R": 0.2}, dwell="fixed(3)"),
        death=Transition("E", hazard=0.1),
        recovery=dwell("fixed(4)"),
    )
    beta = np.array([0.05, 0.3, 2])
    scale = beta * 0.8 * np.exp(-0.3)
    assert reproduction_number(model, parameters={"beta": beta}) == close(4 * scale)
    r = growth_rate(model, parameters={"beta": beta})
    assert scale * np.exp(-3 * r) * -np.expm1(-4 * r) / r == close([1, 1, 1])
    slow = sir(recovery=dwell("gamma(mean=5, shape=2)"), parameters={"beta": 0.01})
    expected = optimize.brentq(lambda r: 0.01 * (1 - (1 + 2.5 * r) ** -2) / r - 1, -0.399, -0.01)
    assert growth_rate(slow) == close(expected)
    with pytest.warns(SimcoreWarning, match="not exponential"):
        heavy = sir(recovery=dwell("lognormal(mean=5, sd=2)"))
        assert np.isnan(growth_rate(heavy, parameters={"beta": [0.1, 0.5]})).tolist() == [1, 0]


def test_travellers_keep_their_clocks_as_they_would_their_stage():
    beta, travel = [0.9, 0.1, 0.3], [[0, 0.3, 0], [0.05, 0, 0.1], [0.2, 0, 0]]
    timed = patches(beta, travel, dwell("gamma(mean=5, shape=2)"))
    staged = timed.replace(
        compartments={**timed.compartments, "J": 0},
        transitions={
            "infection": infection("beta * (I + J) / N"),
            "progress": Transition("I", "J", hazard=0.4),
            "recovery": Transition("J", "R", hazard=0.4),
            **{f"travel_{c}": Transition(c, c, hazard=1, move="M") for c in "IJ"},
        },
    )
    assert reproduction_number(timed) == close(reproduction_number(staged))
    assert growth_rate(timed) == close(growth_rate(staged))


def test_simulated_individuals_grow_at_the_growth_rate():
    model = sir(
        {"S": 10**12, "I": 5},
        recovery=dwell("weibull(shape=3, scale=4)"),
        death=Transition("I", hazard=0.1),
    )
    runs = simulate(model, times=[15, 25], runs=200, seed=1)
    assert_mean(runs.I[:, 1] - np.exp(10 * growth_rate(model)) * runs.I[:, 0], 0)


def test_effective_number_is_r0_times_the_susceptible_share():
    runs = simulate(sir(), until=40, runs=3, seed=1, parameters={"beta": 0.6})
    found = reproduction_number(runs)
    assert found.dims == ("run", "time")
    assert found.values == close(3 * runs.S.values / 1000)
    assert growth_rate(runs).values == close(0.6 * runs.S.values / 1000 - 0.2)
    assert reproduction_number(runs.sel(run=1, time=7)).item() == close(found[1, 7].item())


def test_effective_number_follows_saturation_and_events():
    model = sir(
        infection=infection("beta * (1 - exp(-I / 100)) / 10"),
        sections={"events": {"lockdown": {"at": 5, "set": {"beta": 0.3}}}},
    )
    runs = simulate(model, until=9, method="ode", record=["S", "I", "beta"])
    incidence = runs.beta * runs.S * (1 - np.exp(-runs.I / 100)) / 10
    assert reproduction_number(runs).values == close((incidence / (0.2 * runs.I)).values)
    with pytest.raises(InputError, match="depend on beta, which the results do not hold") as caught:
        reproduction_number(simulate(model, until=9, method="ode"))
    advised = re.findall(r"'(\w+)'", str(caught.value))
    again = simulate(model, until=9, method="ode", record=advised)
    assert reproduction_number(again).values == close(reproduction_number(runs).values)


def test_effective_number_of_a_file_uses_its_scenarios_and_samples(tmp_path):
    scenarios = {"usual": {}, "treated": {"gamma": 0.2}, "known": {"beta": 0.3}}
    options = {"runs": 4, "seed": 1, "until": 20, "sample": "lhs", "jobs": 1}
    with run_ensemble("sir", tmp_path / "r.h5", scenarios=scenarios, **options) as runs:
        expected = runs.parameter_beta / runs.gamma * runs.S / 1000
        assert reproduction_number(tmp_path / "r.h5").values == close(expected.values)
        one = {"scenario": "treated", "run": 2}
        assert reproduction_number(runs.sel(one)).values == close(expected.sel(one).values)


def test_effective_number_needs_every_stratum():
    runs = simulate("age-seir", until=3, method="ode")
    assert reproduction_number(runs)[0, 0] == pytest.approx(reproduction_number("age-seir"), 1e-3)
    with pytest.raises(InputError, match="every age"):
        reproduction_number(runs.isel(age=[1, 0, 2, 3]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infection": Transition("S", "I", hazard="I")}, "no transition is marked"),
        ({"infection": infection("beta")}, "no chain of transmission"),
        ({"infection": Transition("S", "I", dwell="fixed(1)", infection=True)}, "needs a hazard"),
        ({"infection": infection("beta * I^0.97 / N")}, "transitions.infection: .* not finite"),
        ({"infection": infection("-beta * I / N")}, "transitions.infection: .* negative"),
        ({"infection": infection("beta * I / N / dt")}, "uses dt"),
        ({"recovery": None}, "never ends for some of those in I"),
        ({"recovery": dwell("gamma(mean=-1, shape=2)")}, "out of range"),
        (
            {
                "recovery": Transition("I", "R", hazard="1 / T"),
                "sections": {"draws": {"T": "exponential(mean=5)"}},
            },
            "transitions.recovery: .* not finite",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        reproduction_number(sir(**changes))
