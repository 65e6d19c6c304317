"""Limits that steps overshoot, and pools that strata would multiply."""

import pickle

import pytest

from simcore import InputError, Model, Parameter, SimcoreWarning, simulate
from simcore._engine.simulate import prepare
from simcore._internals import check_ready, doubts
from simcore.analysis import reproduction_number

pytestmark = pytest.mark.filterwarnings("error")


def ward(hazard=None, **admit):
    return Model(
        {"C": 500, "H": 0, "O": 0, "U": 0},
        {
            "admit": {"from": "C", "to": "H", **({"hazard": hazard} if hazard else {}), **admit},
            "overflow": {"from": "C", "to": "O", "hazard": "0.44 * (1 - free)"},
        },
        parameters={"beds": 100},
        derived={"free": "total(H) < beds", "N": "C + H + O"},
        strata={"age": 3},
    )


def gates(model):
    return [doubt for doubt in doubts(model) if "shuts off" in doubt]


@pytest.mark.parametrize(
    "model",
    [
        *map(
            ward,
            [
                "0.44 * free",
                "where(H + U >= beds, 0, 0.44)",
                "0.44 * (1 - (beds <= H))",
                "0.44 * (not H > 99)",
                "(t > 3 and H / N < 0.1) / 2",
                "(H != beds)",
                "max(0, 1 - H / beds)",
                "clip(beds - total(H), 0, 1)",
                "1 - min(1, H / beds)",
                "0.44 * (C > 50)",
                "0.44 * (C / N > 0.3)",
            ],
        ),
        ward(rate="min(C, max(beds - H, 0))"),
    ],
    ids=lambda model: model.transitions["admit"].hazard,
)
def test_a_limit_that_a_step_can_pass_gets_a_warning(model):
    (found,) = gates(model)
    assert found.startswith("transitions.admit:")
    for options in ({"method": "binomial", "dt": 1}, {"method": "tau"}):
        with pytest.warns(SimcoreWarning, match="limit can be passed"):
            prepare(model, **options)
    prepare(model)


@pytest.mark.parametrize(
    "model",
    [
        *map(ward, ["t < 5", "H > 0", "U < beds", "where(N > 0, H / N, 0)", "H / max(N, 1)"]),
        *(ward(rate=rate) for rate in ["5 * (C > 0)", "5 * (C >= 1)", "min(C, 5)", "max(C, 0)"]),
        ward(rate="C * max(C - 1, 0)", **{"from": "2 C"}),
        ward("where(C + O > 0, 1, 0)", to=None),
    ],
)
def test_guards_and_other_switches_get_none(model):
    assert not gates(model)


def test_the_advised_method_keeps_to_the_limit():
    model = ward("0.44 * free")
    with pytest.warns(SimcoreWarning, match="'exact' keeps to it"):
        assert simulate(model, until=5, method="binomial", dt=1, seed=1).H.sum("age").max() > 100
    assert simulate(model, until=5, seed=1).H.sum("age").max() == 100


def malaria(vectors, people=(20, 30), bite="total(I, age) / 100", emerge="40"):
    return Model(
        {"S": {"over": "age", "value": people}, "I": 0, **vectors},
        {
            "infect": {"from": "S", "to": "I", "hazard": "total(Y, age) / 100", "infection": True},
            "recover": {"from": "I", "to": "S", "hazard": 1},
            "bite": {"from": "X", "to": "Y", "hazard": bite},
            "emerge": {"to": "X", "rate": emerge},
            **{f"die_{name}": {"from": name, "hazard": 0.1} for name in "XY"},
        },
        strata={"age": 2, "region": 2},
    )


@pytest.mark.parametrize("pool", [{"over": [], "value": 400}, Parameter(400, over=())])
def test_a_compartment_over_no_strata_is_refused(pool):
    with pytest.raises(InputError, match=r"compartments.X: over = \[\] is not supported"):
        malaria({"X": pool, "Y": 0})
    assert Model({"X": pool}) == Model({"X": Parameter(400)}) == Model({"X": 400})


def test_a_pool_beside_a_stratum_is_refused_but_still_opens():
    model = malaria({name: {"over": "region", "value": [400, 0]} for name in "XY"})
    for use in (check_ready, prepare, reproduction_number):
        with pytest.raises(InputError, match=r"X: its over leaves out age.*own X, Y.*beside I, S"):
            use(model)
    assert pickle.loads(pickle.dumps(model)) == model


def test_a_pool_that_is_shared_out_as_advised_has_the_r0_of_one_pool():
    shared = malaria({"X": "400 / 2", "Y": 0}, emerge="40 / 2")
    assert reproduction_number(shared) == pytest.approx(50 / 100 * 400 / 100 / 0.1)


def test_counts_that_are_only_repeated_keep_their_meaning():
    model = malaria({"X": 200, "Y": Parameter(0)})
    check_ready(model)
    (doubt,) = doubts(model)
    assert "S: its over leaves out region" in doubt and 'S = "S_start"' in doubt
    advised = model.replace(
        parameters={"S_start": model.compartments["S"]},
        compartments={**model.compartments, "S": "S_start"},
    )
    assert not doubts(advised) and reproduction_number(advised) == reproduction_number(model)
