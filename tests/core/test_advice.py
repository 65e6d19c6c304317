"""What a message advises can be done, and gives the right answer."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean

from simcore import InputError, Model, SimulationError, load_model, simulate
from simcore._internals import method_refusals
from simcore.analysis import fit
from simcore.runners import run_ensemble

FILE = """\
name = "decay"
[simulation]
until = 2
method = "exact"
[strata]
age = ["young", "old"]
[parameters]
k = { value = 0.5, prior = "uniform(0.1, 2)" }
c = { at = [0, 5], values = [1, 1], between = "step" }
n = { over = "age", value = { young = 1000, old = 2000 } }
[compartments]
X = "n"
Y = 0
[transitions]
loss = { from = "X", to = "Y", hazard = "k * exp(c - 1) * (age == 'old')" }
[observations]
y = "poisson(loss)"
"""


def refusal(save, text):
    with pytest.raises(InputError) as caught:
        load_model(save(text.encode(), "m.toml"))
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "others", "listed"),
    [
        ("poisson", "nbinomial bbinomial zipoisson truncnormal", "negbin"),
        ("uniform", "invgamma truncnormal halfcauchy logitnormal lnormal betaprime", "weibull"),
        ("step", "cubic nearest loglinear", "linear"),
        ("exact", "sde rk4 multinomial extract", "binomial"),
        ("exp", "asin acos atan asinh erf exp2 expm log1 gamma logsumexp sigmoid", "total"),
        ("hazard", "capacity ceiling rated hazard_ratio", "dwell"),
        ("between", "repeat revert", "hold"),
    ],
)
def test_what_does_not_exist_gets_a_list_and_no_guess(save, old, others, listed):
    for other in others.split():
        message = refusal(save, FILE.replace(old, other))
        assert "Did you mean" not in message and re.search(f"Choose from: .*{listed}", message)


@pytest.mark.parametrize("name", ["sirs", "seird", "sis"])
def test_another_model_is_not_offered(name):
    with pytest.raises(InputError, match=r"'\. Choose from: .*seirs"):
        load_model(name)


@pytest.mark.parametrize("name", ["I2", "beta_V", "I²"])
def test_a_sibling_is_not_taken_for_a_slip(name):
    with pytest.raises(InputError) as caught:
        Model({"I1": 1}, {"go": {"to": "I1", "rate": name}}, parameters={"beta": 1})
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize("odd", "\u00a0\u200b\u2011\ufeff\u00ad\u3000")
def test_an_odd_character_anywhere_is_named_or_harmless(save, odd):
    clean = load_model(save(FILE.encode(), "m.toml"))._system
    for place in {m.start() for m in re.finditer(r"\b|[ \n=\"]|(?<=00)", FILE)}:
        if '"young"' in FILE[place - 6 : place + 6] or '"old"' in FILE[place - 4 : place + 4]:
            continue  # a label may hold anything; its uses are then what is refused
        try:
            found = load_model(save((FILE[:place] + odd + FILE[place:]).encode(), "m.toml"))
        except InputError as error:
            assert unicodedata.name(odd).lower() in str(error), FILE[:place]
        else:
            assert found._system.flows["loss"].rate is clean.flows["loss"].rate


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ('["young"', '["young\u00a0"', "Did you mean .*no-break space"),
        ('from = "X"', 'from = "\u0425"', "cyrillic capital letter ha"),
        ("k * exp", "k² * exp", "superscript two"),
        ("until = 2", "until = \u22122", "minus sign"),
        ("Y = 0", "Y = 1,000", "as 1500 or 0.25"),
        ("Y = 0", "Y = .5", "a digit on each side"),
        ("Y = 0", 'Y = "1 000"', "nothing between its digits"),
        ("Y = 0", 'Y = "5%"', "as a share"),
        ("Y = 0", 'Y = "3!"', "lgamma"),
        ("Y = 0", 'Y = "LOG(100)"', "log10"),
        ("Y = 0", 'Y = { file = "C:\\data\\y.csv" }', "/ in place of"),
        ("[compartments]", "start = 2020-03-01\n[compartments]", "goes at the top"),
    ],
)
def test_the_advice_fits_the_slip(save, old, new, advice):
    assert re.search(advice, refusal(save, FILE.replace(old, new, 1)))


def decay(count, **loss):
    return Model(
        {"X": count},
        {"loss": {"from": "X", **(loss or {"hazard": "k"})}},
        parameters={"k": {"value": 0.5, "prior": "uniform(0.1, 2)"}},
        observations={"y": "normal(mean=X, sd=0.001)"},
    )


def test_fractional_counts_run_wherever_ode_is_asked_for(tmp_path):
    model, expected = decay(0.7), pytest.approx(0.7 / np.e, rel=1e-6)
    for options in ({}, {"method": "tau"}, {"method": "binomial", "dt": 1}):
        with pytest.raises(InputError, match=r"X: the count 0\.7 is not a whole number.*'ode'"):
            simulate(model, until=2, **options)
    assert simulate(model, until=2, method="ode").X[0, -1].item() == expected
    data = pd.DataFrame({"y": 0.7 * np.exp(-0.3 * np.arange(1, 6))}, index=range(1, 6))
    assert fit(model, data, method="ode", seed=1).parameters["k"] == pytest.approx(0.3, rel=1e-3)
    options = {"scenarios": {"few": {"X": 0.7}}, "until": 2, "jobs": 1}
    with pytest.raises(InputError, match=r"scenario 'few': .* not a whole number"):
        run_ensemble(decay(5), tmp_path / "r.h5", **options)
    assert not [*tmp_path.iterdir()]
    with run_ensemble(decay(5), tmp_path / "r.h5", method="ode", **options) as runs:
        assert runs.X.values.ravel()[-1] == expected


@pytest.mark.parametrize(
    "transitions",
    [
        {"a": {"hazard": 1, "noise": 0.1}},
        {"a": {"dwell": "fixed(1)"}, "b": {"from": "2 X", "rate": "X * (X - 1)"}},
        {"a": {"hazard": 1, "noise": 0.1}, "b": {"from": "2 X", "rate": "X * (X - 1)"}},
        {"a": {"rate": "X - 3", "reversible": True}},
        {"a": {"rate": "X - 3", "reversible": True}, "b": {"dwell": "fixed(1)"}},
    ],
)
def test_a_refusal_names_just_the_methods_that_run_the_model(transitions):
    refusals = method_refusals(
        Model({"X": 5}, {n: {"from": "X"} | t for n, t in transitions.items()})
    )
    able = [method for method, refusal in refusals.items() if not refusal]
    for message in filter(None, refusals.values()):
        assert re.findall(r"'(\w+)'", message.rpartition(". ")[2]) == able


def test_a_drain_that_is_guarded_as_advised_stops_at_zero():
    with pytest.raises(SimulationError, match=r"'loss'") as caught:
        simulate(decay(2.5, rate="k"), until=9, method="ode")
    guard = re.search(r"where\(.*?\)", str(caught.value))[0].replace("...", "k")
    found = simulate(decay(2.5, rate=guard), until=9, method="ode").X[0]
    assert found.values == pytest.approx(np.maximum(2.5 - 0.5 * np.arange(10), 0), abs=2e-6)


def test_a_net_rate_that_is_marked_as_advised_runs_backward():
    with pytest.raises(SimulationError, match="reversible = true"):
        simulate(decay(1, rate="X - 3"), until=1, method="ode")
    found = simulate(decay(1, rate="X - 3", reversible=True), until=1, method="ode")
    assert found.X[0, 1].item() == pytest.approx(3 - 2 / np.e)


def test_a_dwell_before_a_quick_move_is_a_dwell_that_moves():
    def model(**transitions):
        roads = {"over": ["town", "town"], "value": [[0, 1], [0, 0]]}
        counts = {"X": [1000, 0], "Away": 0, "Y": 0}
        return Model(counts, transitions, parameters={"roads": roads}, strata={"town": 2})

    wait = {"from": "X", "dwell": "uniform(1, 3)"}
    with pytest.raises(InputError, match="left at once"):
        model(trip=wait | {"to": "Y", "move": "roads"})
    trip = {"from": "Away", "to": "Y", "hazard": 1e9, "move": "roads"}
    runs = simulate(model(wait=wait | {"to": "Away"}, trip=trip), until=2, runs=20, seed=1)
    assert_mean(runs.Y[:, 2, 1], 500, variance=250)
