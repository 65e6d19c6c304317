"""A scenario that changes nothing gives the baseline's very runs."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import every_method, run, stochastic

from simcore import Model, Transition
from simcore.runners import run_ensemble

TRANSITIONS = {
    "infection": Transition("S", "I", hazard="c * 0.5 * I / N"),
    "recovery": Transition("I", "R", hazard=0.25),
}
PLAIN = Model(
    {"S": "N - 10", "I": 10, "R": 0},
    TRANSITIONS,
    parameters={"c": 1, "N": 200_000, "effect": 0, "day": 20, "gap": 7},
)
# Steps and outputs that fall on none of the knots and events.
SETTINGS = {"until": 60, "every": 7, "runs": 8, "dt": 0.3}
FLAT = [
    {"at": [0, 20], "values": [1, 1]},
    {"at": [3.3, 20.1, 20.1, 41], "values": [1, 1, 1, 1], "hold": "both"},
    {"at": [0, "day + 0.4"], "values": [1, "1 - effect"]},
    {"at": [0, 20.5, 33], "values": [1, 1, 1], "between": "linear"},
    {"at": [0, 20.5], "values": [1, "1 - effect"], "between": "linear"},
    {"at": [0, 20.5, 33], "values": [1, "1 - effect", 1], "between": "spline"},
    *({"at": [1, 5.5], "values": [1, 1], "between": b, "period": 9.1} for b in ("step", "spline")),
]
MEASURES = {
    "scaled": {"at": "day", "set": {"c": "c * (1 - effect)"}},
    "lifted": {"at": "2 * day", "set": {"c": 1}},
    "threshold": {"when": "t >= day + 1", "set": {"c": "1 - effect"}},
    "doses": {
        "every": "gap",
        "set": {"S": "S - min(100 * effect, S)", "R": "R + min(S, 100 * effect)"},
    },
}


def assert_same_runs(one, other):
    for name in ("S", "I", "R", "infection"):
        np.testing.assert_array_equal(one[name].values, other[name].values)


@every_method
@pytest.mark.parametrize("schedule", FLAT)
def test_a_flat_schedule(method, schedule):
    flat = run(PLAIN, method, parameters={"c": schedule}, **SETTINGS)
    assert_same_runs(run(PLAIN, method, **SETTINGS), flat)


@every_method
@pytest.mark.parametrize("between", ["step", "linear"])
def test_knots_added_where_a_schedule_is_flat(method, between):
    def under(at, values):
        schedule = {"at": at, "values": values, "between": between}
        return run(PLAIN, method, parameters={"c": schedule}, **SETTINGS)

    assert_same_runs(
        under([0, 20, 30], [1, 1, 0.4]), under([0, 5.5, 20, 30, 44.4], [1, 1, 1, 0.4, 0.4])
    )


@every_method
@settings(max_examples=10)
@given(day=st.floats(0.1, 70), gap=st.floats(0.5, 9))
def test_measures_of_no_effect_at_any_time(method, day, gap):
    record = ["S", "I", "R", "infection", *MEASURES]
    moved = {"parameters": {"day": day, "gap": gap}, "record": record}
    found = run(PLAIN.replace(events=MEASURES), method, **moved, **SETTINGS)
    assert_same_runs(run(PLAIN, method, **SETTINGS), found)
    # They are still counted, as the same measures are when they work.
    moved["parameters"]["effect"] = 0.01
    working = run(PLAIN.replace(events=MEASURES), method, **moved, **SETTINGS)
    xr.testing.assert_equal(found[list(MEASURES)], working[list(MEASURES)])


@every_method
def test_an_event_that_undoes_another_is_not_idle(method):
    events = {"on": {"at": 10, "set": {"c": "1 - effect"}}, "off": {"at": 20, "set": {"c": 1}}}
    given = {"parameters": {"effect": 0.5}, "record": ["c"], "times": [5, 15, 25]}
    assert run(PLAIN.replace(events=events), method, **given).c[0].values.tolist() == [1, 0.5, 1]


@stochastic
def test_with_strata_dwells_and_draws(method):
    recovery = Transition("I", "R", dwell="gamma(mean=4, shape=2)")
    model = PLAIN.replace(
        strata={"age": 2},
        transitions={**TRANSITIONS, "recovery": recovery},
        draws={"dosed": "binomial(n=S, p=effect)"},
        events={"doses": {"at": "day", "set": {"S": "S - dosed", "R": "R + dosed"}}},
    ).with_parameters({"N": 500})
    other = {"day": 11.1, "c": FLAT[1]}
    assert_same_runs(
        run(model, method, **SETTINGS), run(model, method, parameters=other, **SETTINGS)
    )


def test_in_an_ensemble_each_run_is_judged_by_its_own_draw(tmp_path):
    effect = {"value": 0, "prior": "uniform(-1, 0.9)"}
    model = PLAIN.replace(
        parameters={**PLAIN.parameters, "effect": effect, "N": 2000},
        events={"measure": {"at": "day", "set": {"c": "c * (1 - max(effect, 0))"}}},
    )
    scenarios = {"baseline": {}, "moved": {"day": 12.5}}
    options = {"runs": 40, "until": 60, "seed": 1, "jobs": 1, "sample": "random"}
    with run_ensemble(model, tmp_path / "runs.h5", scenarios=scenarios, **options) as runs:
        same = (runs.I[0] == runs.I[1]).all("time").values
        assert (same == (runs.parameter_effect.values[0] <= 0)).all() and 0 < same.sum() < 40
