"""Pools, stages, branches, limits, supplies and levels."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_mean
from scipy.optimize import brentq

from simcore import InputError, Model, simulate
from simcore.analysis import growth_rate, reproduction_number
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._reproduction.overview import overview

close = partial(pytest.approx, rel=1e-8)


def way(source, target=None, hazard=None, **keys):
    return {"from": source, "to": target, "hazard": hazard, **keys}


def infection(hazard, source="S", target="I", **keys):
    return way(source, target, hazard, infection=True, **keys)


def pool(value):
    return {"over": [], "value": value}


def with_ways(model, **ways):
    return model.replace(transitions={**model.transitions, **ways})


def assert_alike(one, other):
    for dt in (None, 0.5):
        for measure in (reproduction_number, growth_rate):
            assert measure(one, dt=dt) == close(measure(other, dt=dt))


PEOPLE, BITTEN = np.array([2000, 3000, 5000]), np.array([0.5, 1, 1.2])
MALARIA = Model(
    {"S": "N - 10", "I": 10, "Sv": pool(99_000), "Ev": pool(0), "Iv": pool(1000)},
    {
        "infect": infection("b * psi * Iv / total(N)"),
        "recover": way("I", "S", 0.01),
        "emerge": way(None, "Sv", rate="mu * 100_000"),
        "bite": way("Sv", "Ev", "b * total(psi * I) / total(N)"),
        "mature": way("Ev", "Iv", "1 / 12"),
        "death": way(["Sv", "Ev", "Iv"], None, "mu"),
    },
    strata={"age": 3},
    parameters={
        "N": {"over": "age", "value": PEOPLE},
        "psi": {"over": "age", "value": BITTEN},
        "b": 0.05 / 3,
        "mu": 0.10536,
    },
)


def malaria_number(surviving):
    return (0.05 / 3) ** 2 * 1e5 * (PEOPLE @ BITTEN**2) / 1e8 * surviving / (0.01 * 0.10536)


@pytest.mark.parametrize(
    ("wait", "surviving"),
    [
        ({"hazard": "1 / 12"}, 1 / (1 + 12 * 0.10536)),
        ({"hazard": "1 / 12", "stages": 4}, (1 + 3 * 0.10536) ** -4),
        ({"dwell": "fixed(12)"}, np.exp(-12 * 0.10536)),
    ],
)
def test_a_pool_of_mosquitoes(wait, surviving):
    model = with_ways(MALARIA, mature=way("Ev", "Iv", **wait))
    assert reproduction_number(model) == close(malaria_number(surviving))
    both = with_ways(model, bite=infection(MALARIA.transitions["bite"].hazard, "Sv", "Ev"))
    assert reproduction_number(both) == close(malaria_number(surviving) ** 0.5)
    assert find_outbreak(model).infectious == ("I", "Iv")


def test_the_value_for_mosquitoes_and_for_samples():
    found = reproduction_number(MALARIA, parameters={"b": [0.05 / 3, 0.1 / 3]})
    assert found == pytest.approx([1.24586, 4 * 1.24586], rel=1e-5)


def test_leaving_a_pool_for_strata_and_coming_back():
    split = Model(
        {"S": pool(900), "E": pool(0), "I": 0, "R": pool(100)},
        {
            "infect": infection("total(w * I) / 1000", "S", "E"),
            "onset": way("E", "I", "h"),
            "recover": way("I", "R", 0.5),
        },
        strata={"kind": 2},
        parameters={"w": {"over": "kind", "value": [1, 3]}, "h": {"over": "kind", "value": [1, 2]}},
    )
    by_hand = Model(
        {"S": 1000, "E": 0, "A": 0, "B": 0},
        {
            "infect": infection("(A + 3 * B) / 1000", "S", "E"),
            "onset": way("E", {"A": "1 / 3", "B": "2 / 3"}, 3),
            "recover": way(["A", "B"], None, 0.5),
        },
    )
    assert reproduction_number(split) == close(2 * 7 / 3)
    assert_alike(split, by_hand)


def test_those_in_a_pool_are_returned_to_the_strata_in_proportion():
    model = Model(
        {"S": [100, 300], "I": 0, "R": pool(400)},
        {"infect": infection("w * total(I) / 800"), "recover": way("I", "R", 1)},
        strata={"age": 2},
        parameters={"w": {"over": "age", "value": [1, 3]}},
    )
    assert reproduction_number(model) == close((200 + 3 * 600) / 800)


STAGED = Model(
    {"S": 990, "E": 0, "A": 0, "I": 10, "R": 0},
    {
        "infect": infection("0.6 * (I + A / 2) / (S + E + A + I + R)", "S", "E"),
        "onset": way("E", {"A": "p", "I": "1 - p"}, "1 / 5", stages=3),
        "recover": way(["A", "I"], "R", "1 / 4", stages=2),
        "wane": way("R", "S", 0.01, stages=2),
        "death": way(["S", "E", "A", "I", "R"], None, "mu"),
    },
    parameters={"p": 0.3, "mu": 0.02},
)


def lotka(rate, p=0.3, mu=0.02):
    loss = rate + mu
    return 0.6 * (1 - p / 2) * (1 + loss * 5 / 3) ** -3 * (1 - (1 + loss * 2) ** -2) / loss


@settings(max_examples=8)
@given(st.floats(0, 1), st.floats(0.001, 0.1))
def test_stages_and_branches_meet_the_euler_lotka_equation(p, mu):
    model = STAGED.with_parameters({"p": p, "mu": mu})
    assert reproduction_number(model) == close(lotka(0, p, mu))
    assert lotka(growth_rate(model), p, mu) == close(1)


def test_stages_are_as_if_written_out():
    by_hand = Model(
        {"S": 1000, "I": 0, "J": 0},
        {
            "infect": infection("(I + J) / 1000"),
            "on": way("I", "J", 0.5),
            "off": way("J", None, 0.5),
            "death": way(["I", "J"], None, 0.1),
        },
    )
    staged = Model(
        {"S": 1000, "I": 0},
        {
            "infect": infection("I / 1000"),
            "off": way("I", None, 0.25, stages=2),
            "death": way("I", None, 0.1),
        },
    )
    assert_alike(staged, by_hand)
    assert_alike(with_ways(staged, death=way("I", rate="0.1 * I")), by_hand)
    contact = infection(None, "S + I", "2 I", rate="S * I / 1000")
    assert reproduction_number(with_ways(staged, infect=contact)) == close(
        reproduction_number(by_hand)
    )
    staged = with_ways(staged, old=way("S", None, 0.3, stages=3))
    by_hand = with_ways(by_hand, old=way("S", None, 0.9))
    assert_alike(staged, by_hand)
    assert_alike(with_ways(staged, infect=infection(None, rate="S * I / 1000")), by_hand)


def test_along_runs_the_totals_of_stages_are_enough():
    runs = simulate(STAGED, method="ode", until=60, every=20)
    everyone = runs.S + runs.E + runs.A + runs.I + runs.R
    assert reproduction_number(runs).values == close(lotka(0) * (runs.S / everyone).values)
    with pytest.raises(InputError, match="depend on E, which") as error:
        reproduction_number(runs.drop_vars("E"))
    assert "stage" not in str(error.value)


def test_hidden_names_are_never_shown():
    rows = dict(overview(STAGED))
    assert (rows["infected"], rows["emptied for R0"]) == ("E, A, I", "E, A, I, R")
    assert find_outbreak(STAGED).infected == ("E", "A", "I")
    with pytest.raises(InputError, match=r"^transitions.death: its rate .* negative"):
        reproduction_number(STAGED, parameters={"mu": -1})
    endless = with_ways(STAGED, recover=way("I", "R", 0, stages=2), death=way("S", None, 0))
    with pytest.raises(InputError, match="those in E, A, I, so"):
        reproduction_number(endless)
    with pytest.raises(InputError, match=r"^transitions.infect: with stages, it takes several"):
        reproduction_number(with_ways(STAGED, infect=infection("I / 1000", "S", "E", stages=2)))


def cholera(change="2 * I - 0.5 * W", hazard="0.3 * W / (1e4 + W)", **sections):
    return Model(
        {"S": 9990, "I": 10, "R": 0},
        {"infect": infection(hazard), "recover": way("I", "R", 0.2)},
        levels={"W": {"value": 500, "change": change}, **sections.pop("levels", {})},
        **sections,
    )


@pytest.mark.parametrize(
    "change",
    [
        "2 * I - 0.5 * W",
        "(4 * I - W) / 2",
        "W * (0.1 - 0.6) + I + I + 7",
        "2 * I - W * (0.5 + W / 9)",
    ],
)
def test_a_reservoir_held_in_a_level(change):
    model = cholera(change)
    assert reproduction_number(model) == close(0.3 * 2 / (0.2 * 0.5))
    assert reproduction_number(model, dt=1) == close(0.3 * 2 / (-np.expm1(-0.2) * 0.5))
    assert growth_rate(model) == close(np.linalg.eigvals([[-0.2, 0.3], [2, -0.5]]).max())
    assert dict(overview(model))["infected"] == "I, W"
    assert find_outbreak(model).infectious == ("W",)


def test_the_effective_number_reads_the_level():
    runs = simulate(cholera(), method="ode", until=10)
    assert reproduction_number(runs).values == close((6 * runs.S / (1e4 + runs.W)).values)


@pytest.mark.parametrize("decay", [0.5, 20])
def test_steps_grow_as_said_with_a_reservoir(decay):
    model = cholera("2 * decay * I - decay * W", "0.3 * W / 1e13", parameters={"decay": decay})
    runs = simulate(
        model, parameters={"S": 10**13}, method="binomial", dt=1, until=30, runs=400, seed=1
    )
    rate = growth_rate(model, parameters={"S": 10**13}, dt=1)
    assert_mean(runs.I[:, 30] - np.exp(10 * rate) * runs.I[:, 20], 0)

    def excess(z):
        kept, mean = np.exp(-decay), -np.expm1(-decay) / decay
        water = 2 * (mean - kept + z * (1 - mean)) / (z - kept)
        return np.exp(-0.2) + 0.3 * water - z

    assert rate == close(np.log(brentq(excess, 1, 3)))


def test_reservoirs_by_region_that_flow_downstream():
    river = np.array([[0, 0], [0.3, 0]])
    model = Model(
        {"S": 1000, "I": 0},
        {"infect": infection("W / 3000"), "recover": way("I", None, 0.2)},
        strata={"region": 2, "age": 3},
        levels={
            "W": {"value": 0, "over": "region", "change": "total(I, age) + mix(river, W) - d * W"}
        },
        parameters={
            "river": {"over": ["region", "region"], "value": river + 0.1 * river.T},
            "d": {"over": "region", "value": [0.5, 2]},
        },
    )
    stays = np.linalg.inv(np.diag([0.5, 2]) - river - 0.1 * river.T)
    assert reproduction_number(model) == close(5 * np.linalg.eigvals(stays).max())


def test_vectors_written_as_levels_and_levels_that_only_scale():
    levels = {
        "clean": {"value": 100, "change": "50 - 0.02 * I * clean - 0.5 * clean"},
        "care": {"value": 0.5, "change": "I - 0.001 * care"},
        "cases": {"value": 0, "change": "I"},
    }
    model = cholera("0.02 * I * clean - 0.5 * W", "3e-5 * W * exp(-care)", levels=levels)
    assert reproduction_number(model) == close(6 * np.exp(-0.5))
    assert find_outbreak(model).infected == ("I", "W")
    scaled = cholera("-I - 0.001 * W", "W * I / 5e7")
    assert (reproduction_number(scaled), growth_rate(scaled)) == close((0.5, -0.1))


def test_a_reservoir_that_multiplies_by_itself_has_only_a_growth_rate():
    model = cholera("2 * I + 0.1 * W")
    with pytest.raises(InputError, match="never ends"):
        reproduction_number(model)
    assert growth_rate(model) == close(np.linalg.eigvals([[-0.2, 0.3], [2, 0.1]]).max())


WARD = Model(
    {"S": 1000, "I": 0, "H": 0, "O": 0},
    {
        "infect": infection("(I + O) / 1000"),
        "admit": way("I", "H", 0.3, limit="beds - H"),
        "recover": way(["I", "H", "O"], None, 0.2),
    },
    parameters={"beds": 10},
)


def test_a_limit_is_held_open_or_full():
    beds = {"beds": [10, 0.5, 0]}
    assert reproduction_number(WARD, parameters=beds) == close([2, 5, 5])
    assert reproduction_number(WARD, parameters=beds, method="ode") == close([2, 2, 5])
    leaving = -np.expm1(-0.5)
    assert reproduction_number(WARD, parameters=beds, dt=1) == close(
        np.array([1, 2.5, 2.5]) / leaving
    )
    spilling = with_ways(WARD, admit=way("I", "H", 0.3, limit="beds - H", overflow="O"))
    assert reproduction_number(spilling, parameters=beds) == close([2, 5, 5])
    runs = simulate(WARD, parameters={"I": 1}, method="ode", times=[1, 9])
    assert runs.H[0, 1] == close(10)
    assert reproduction_number(runs).values[0] == close(runs.S.values[0] / 1000 * [2, 5])


def test_a_supply_counts_where_it_reaches_the_infected():
    model = Model(
        {"S": [400, 600], "I": 0, "V": 0},
        {
            "infect": infection("total(I) / 1000"),
            "recover": way("I", None, 0.5),
            "dose": way(["S", "I"], "V", supply="doses", priority="rank"),
        },
        strata={"age": 2},
        parameters={"doses": 60, "rank": {"over": "age", "value": [2, 1]}},
    )
    assert reproduction_number(model) == close(0.4 / 0.5 + 0.6 / 0.6)
    assert reproduction_number(model, parameters={"rank": 1}) == close(1 / 0.56)
    assert reproduction_number(model, parameters={"doses": 0}, dt=1) == close(-1 / np.expm1(-0.5))
    with pytest.raises(InputError, match=r"^transitions.dose: .* not worked out for steps"):
        reproduction_number(model, dt=1)
    with pytest.raises(InputError, match=r"^transitions.dose: .* served at once"):
        reproduction_number(with_ways(model, dose=way("I", "V", supply="doses")))
    assert reproduction_number(with_ways(model, dose=way("S", "V", supply="doses"))) == close(2)


def test_a_counter_is_not_infectious():
    model = Model(
        {"S": 99, "I": 1, "C": 0},
        {
            "infect": infection("(I + 1) * (1 + C / 50) / 100", "S", "I + C"),
            "end": way("I", None, 1),
        },
    )
    assert (find_outbreak(model).infectious, find_outbreak(model).infected) == (("I",), ("I",))
