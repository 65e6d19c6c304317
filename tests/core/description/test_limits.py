"""Limits that steps overshoot."""

import pytest

from simcore import Model, SimcoreWarning, simulate
from simcore._engine.simulate import prepare
from simcore._internals import doubts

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


def test_steps_overshoot_and_say_so():
    model = ward("0.44 * free")
    with pytest.warns(SimcoreWarning, match="The key limit holds"):
        assert simulate(model, until=5, method="binomial", dt=1, seed=1).H.sum("age").max() > 100
    assert simulate(model, until=5, seed=1).H.sum("age").max() == 100
